//! The board, as the round's thread and the connections' tasks share it.

use std::sync::{Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::Duration;

use tokio::sync::watch;
use tokio::time::Instant;

use crate::Board;

pub struct Shared {
    board: Mutex<Board>,
    pub start: Instant,
    /// The round has asked for a reading, or given new orders.
    pub asked: watch::Sender<()>,
    /// A device has finished a reading.
    pub answered: watch::Sender<()>,
    /// What the first task to end was serving. None of them should ever end.
    pub ended: OnceLock<String>,
}

impl Shared {
    pub fn new(board: Board) -> Self {
        Self {
            board: Mutex::new(board),
            start: Instant::now(),
            asked: watch::Sender::new(()),
            answered: watch::Sender::new(()),
            ended: OnceLock::new(),
        }
    }

    pub fn board(&self) -> MutexGuard<'_, Board> {
        self.board.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn now(&self) -> Duration {
        self.start.elapsed()
    }
}
