//! A file of state that a thread keeps up to date, so that no disk ever delays its owner.

use std::fs;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use crate::{disk, files};

/// A write that failed is tried again this often.
const RETRY: Duration = Duration::from_secs(2);
/// Such a write waits for the disk's own flush, which a sound memory card can take seconds over.
const OVERDUE: Duration = Duration::from_secs(15);

/// Only the latest contents wait to be written. Dropping it waits for them, within a limit.
pub struct KeptFile(Arc<Shared>);

struct Shared {
    /// What it holds and where, for messages.
    name: String,
    state: Mutex<State>,
    changed: Condvar,
}

#[derive(Default)]
struct State {
    waiting: Option<Vec<u8>>,
    /// When the write that is under way began.
    writing_since: Option<Instant>,
    /// The contents that are waiting have been tried.
    has_failed: bool,
    failure: Option<String>,
    is_closed: bool,
}

impl KeptFile {
    /// Starts the thread. `what` names the contents in messages.
    pub fn new(path: PathBuf, what: &str) -> io::Result<Self> {
        let shared = Arc::new(Shared {
            name: format!("{what} {}", path.display()),
            state: Mutex::default(),
            changed: Condvar::new(),
        });
        let writer = Arc::clone(&shared);
        std::thread::Builder::new().spawn(move || writer.write_each(&path))?;
        Ok(Self(shared))
    }

    /// Has the file replaced as soon as the disk allows. It never waits.
    pub fn write(&self, contents: Vec<u8>) {
        let mut state = self.0.state();
        (state.waiting, state.has_failed) = (Some(contents), false);
        self.0.changed.notify_all();
    }

    /// Waits until the latest contents have been written or refused, but not past a stall.
    pub fn wait(&self) {
        let is_busy = |state: &mut State| {
            state.writing_since.is_some() || (state.waiting.is_some() && !state.has_failed)
        };
        let state = self.0.state();
        let so_far = state.writing_since.map(|since| since.elapsed());
        let limit = disk::LAST_WRITE.saturating_sub(so_far.unwrap_or_default());
        drop(self.0.changed.wait_timeout_while(state, limit, is_busy));
    }

    /// Why the file is out of date, if it is.
    pub fn failure(&self) -> Option<String> {
        let state = self.0.state();
        let is_stalled = state
            .writing_since
            .is_some_and(|since| since.elapsed() > OVERDUE);
        let stall = || format!("cannot write {}: the disk does not answer", self.0.name);
        is_stalled.then(stall).or_else(|| state.failure.clone())
    }
}

impl Drop for KeptFile {
    fn drop(&mut self) {
        self.wait();
        self.0.state().is_closed = true;
        self.0.changed.notify_all();
    }
}

impl Shared {
    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn write_each(&self, path: &Path) {
        while let Some(contents) = self.next_contents() {
            let written = fs::create_dir_all(path.parent().unwrap_or(Path::new("")))
                .and_then(|()| files::replace(path, &contents));
            let describe = |error| format!("cannot write {}: {error}", self.name);
            let failure = written.err().map(describe);
            let had_failed = self.state().failure.is_some();
            match &failure {
                Some(failure) if !had_failed => tracing::warn!("{failure}; control goes on"),
                None if had_failed => tracing::info!("{} is being written again", self.name),
                _ => {}
            }
            let mut state = self.state();
            if failure.is_some() && state.waiting.is_none() {
                (state.waiting, state.has_failed) = (Some(contents), true);
            }
            (state.failure, state.writing_since) = (failure, None);
            self.changed.notify_all();
        }
    }

    /// Waits for new contents, or for the time to try the last again. `None` once it is closed.
    fn next_contents(&self) -> Option<Vec<u8>> {
        let is_empty = |state: &mut State| state.waiting.is_none() && !state.is_closed;
        let state = self.changed.wait_while(self.state(), is_empty).ok()?;
        let is_resting = |state: &mut State| state.has_failed && !state.is_closed;
        let (mut state, _) = self
            .changed
            .wait_timeout_while(state, RETRY, is_resting)
            .ok()?;
        if state.is_closed {
            return None;
        }
        state.writing_since = Some(Instant::now());
        state.waiting.take()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_could_not_be_written_is_written_later_with_no_further_call() -> io::Result<()> {
        let folder = tempfile::tempdir()?;
        let (obstacle, path) = (folder.path().join("state.new"), folder.path().join("state"));
        fs::create_dir(&obstacle)?;
        let file = KeptFile::new(path.clone(), "the state")?;
        for contents in [b"old", b"new"] {
            file.write(contents.to_vec());
        }
        file.wait();
        assert!(
            file.failure()
                .is_some_and(|cause| cause.contains("the state"))
        );

        fs::remove_dir(&obstacle)?;
        let is_failing = |state: &mut State| state.failure.is_some();
        drop(
            file.0
                .changed
                .wait_timeout_while(file.0.state(), 20 * RETRY, is_failing),
        );
        assert_eq!((fs::read(&path)?, file.failure()), (b"new".to_vec(), None));
        Ok(())
    }
}
