//! A last word if the engine crashes. It is C, in our process, and reads users' files.

use std::ffi::c_int;
use std::sync::atomic::{AtomicU8, AtomicUsize, Ordering::Relaxed};

const SIGNALS: [c_int; 5] = [
    libc::SIGSEGV,
    libc::SIGBUS,
    libc::SIGFPE,
    libc::SIGILL,
    libc::SIGABRT,
];
const MAX_NAME: usize = 1024;

/// The last network that was opened. A signal handler may neither lock nor allocate.
static NAME: [AtomicU8; MAX_NAME] = [const { AtomicU8::new(0) }; MAX_NAME];
static LENGTH: AtomicUsize = AtomicUsize::new(0);

pub(super) fn name_network(name: &str) {
    for (slot, byte) in NAME.iter().zip(name.bytes()) {
        slot.store(byte, Relaxed);
    }
    LENGTH.store(name.len().min(MAX_NAME), Relaxed);
}

/// From now on, a crash after a network has been opened prints an error that names it, and exits
/// with 1. It replaces the process's handlers of fatal signals, so it is for a program's `main`.
pub fn report_crashes() {
    for signal in SIGNALS {
        // SAFETY: all zeros is a valid `sigaction`, and the handler makes only calls that are
        // allowed in one.
        unsafe {
            let mut action: libc::sigaction = std::mem::zeroed();
            action.sa_sigaction = last_word as extern "C" fn(c_int) as usize;
            action.sa_flags = libc::SA_ONSTACK | libc::SA_RESETHAND;
            libc::sigaction(signal, &action, std::ptr::null_mut());
        }
    }
}

extern "C" fn last_word(signal: c_int) {
    let length = LENGTH.load(Relaxed);
    if length == 0 {
        // SAFETY: it takes no pointer. The handler has been reset, so this ends the process.
        unsafe { libc::raise(signal) };
        return;
    }
    let name: [u8; MAX_NAME] = std::array::from_fn(|index| NAME[index].load(Relaxed));
    let cause = b": the program crashed with this network open, most likely inside EPANET\n";
    for part in [b"error: ".as_slice(), &name[..length], cause] {
        // SAFETY: the pointer and the length are those of a live slice.
        unsafe { libc::write(libc::STDERR_FILENO, part.as_ptr().cast(), part.len()) };
    }
    // SAFETY: it takes no pointer, and runs no destructor on memory that may be damaged.
    unsafe { libc::_exit(1) }
}
