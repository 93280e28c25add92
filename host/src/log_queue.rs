//! Standard error behind a queue. A log on a stalled disk, or a pipe that nobody reads, would
//! otherwise stop whichever thread logs next.

use std::io::{self, Write};
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

/// So many bytes may wait. Later lines are dropped, and counted.
const MOST_WAITING: usize = 256 * 1024;
/// At the end of a program, the lines that are waiting get this long.
const LAST_WAIT: Duration = Duration::from_secs(2);

struct Queue {
    /// Until then, lines are written directly.
    is_in_use: bool,
    waiting: Vec<u8>,
    is_writing: bool,
    dropped: u64,
}

static QUEUE: Mutex<Queue> = Mutex::new(Queue {
    is_in_use: false,
    waiting: Vec::new(),
    is_writing: false,
    dropped: 0,
});
static CHANGED: Condvar = Condvar::new();

fn queue() -> MutexGuard<'static, Queue> {
    QUEUE.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Takes one whole line in each write.
pub struct Stderr;

impl Write for Stderr {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        let mut queue = queue();
        if !queue.is_in_use {
            drop(queue);
            io::stderr().write_all(line)?;
        } else if queue.waiting.len() < MOST_WAITING {
            queue.waiting.extend_from_slice(line);
            CHANGED.notify_all();
        } else {
            queue.dropped += 1;
        }
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Starts the thread that writes. If there can be none, lines are still written directly.
pub fn start() {
    let mut queue = queue();
    queue.is_in_use = queue.is_in_use || std::thread::Builder::new().spawn(write_each).is_ok();
}

fn write_each() {
    while let Ok(mut ready) = CHANGED.wait_while(queue(), |queue| queue.waiting.is_empty()) {
        let lines = std::mem::take(&mut ready.waiting);
        let dropped = std::mem::take(&mut ready.dropped);
        ready.is_writing = true;
        drop(ready);
        if dropped > 0 {
            tracing::warn!(
                "{dropped} lines of this log were dropped while it could not be written"
            );
        }
        let _ = io::stderr().write_all(&lines);
        queue().is_writing = false;
        CHANGED.notify_all();
    }
}

/// Waits until all lines are written, within a limit.
pub fn drain() {
    let is_busy = |queue: &mut Queue| queue.is_writing || !queue.waiting.is_empty();
    drop(CHANGED.wait_timeout_while(queue(), LAST_WAIT, is_busy));
}
