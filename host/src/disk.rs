//! Starting up on a disk that is full, read-only or stalled. None of those may keep pumps waiting.

use std::fs::{self, File, TryLockError};
use std::io::{self, ErrorKind};
use std::path::Path;
use std::sync::mpsc;
use std::time::Duration;

use anyhow::{Context, Result};

use crate::files;

/// A disk that takes longer than this over one small write counts as stalled.
pub const STALL: Duration = Duration::from_secs(2);
/// At the end of a run, what is still unwritten is given up after this.
pub const LAST_WRITE: Duration = Duration::from_secs(10);
/// The error number of a failed input or output, for which Rust has no kind.
const EIO: i32 = 5;

/// Whether an error is the disk's, and not a mistake in a path or its rights.
pub fn is_fault(error: &io::Error) -> bool {
    use ErrorKind::{FileTooLarge, QuotaExceeded, ReadOnlyFilesystem, StorageFull, TimedOut};
    let kinds = [
        StorageFull,
        QuotaExceeded,
        FileTooLarge,
        ReadOnlyFilesystem,
        TimedOut,
    ];
    kinds.contains(&error.kind()) || error.raw_os_error() == Some(EIO)
}

/// Does some work on a file, but waits no longer than [`STALL`]. It may still be done later.
fn unless_stalled<T: Send + 'static>(
    path: &Path,
    work: fn(&Path) -> io::Result<T>,
) -> io::Result<T> {
    let ((done, outcome), path) = (mpsc::channel(), path.to_owned());
    std::thread::Builder::new().spawn(move || done.send(work(&path)).ok())?;
    let stalled = |_| io::Error::new(ErrorKind::TimedOut, "the disk does not answer");
    outcome.recv_timeout(STALL).map_err(stalled)?
}

/// What came of asking for a lock.
pub enum Lock {
    /// It is ours while the file is open. There is no file where the disk could not make one.
    Ours(Option<File>),
    /// Another process has it.
    Taken,
}

/// Locks a file, which is made if need be, with its folder.
pub fn lock(path: &Path) -> io::Result<Lock> {
    let create = |path: &Path| {
        fs::create_dir_all(path.parent().unwrap_or(Path::new("")))?;
        File::create(path)
    };
    // A file that is there can be locked with no write.
    let opened = unless_stalled(path, create).or_else(|error| {
        is_fault(&error)
            .then(|| File::open(path).ok())
            .flatten()
            .ok_or(error)
    });
    match opened {
        Err(error) if is_fault(&error) => {
            tracing::warn!("cannot make {}: {error}; control goes on", path.display());
            Ok(Lock::Ours(None))
        }
        Err(error) => Err(error),
        Ok(file) => Ok(match file.try_lock() {
            Err(TryLockError::WouldBlock) => Lock::Taken,
            _ => Lock::Ours(Some(file)),
        }),
    }
}

/// Renames a file that cannot be used, and says what became of it.
pub fn set_aside(path: &Path) -> Result<String> {
    match unless_stalled(path, files::set_aside) {
        Ok(aside) => Ok(format!("is set aside as {}", aside.display())),
        Err(error) if is_fault(&error) => Ok(format!("cannot be set aside ({error})")),
        Err(error) => Err(error).with_context(|| format!("cannot set {} aside", path.display())),
    }
}
