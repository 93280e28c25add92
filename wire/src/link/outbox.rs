//! The messages that wait to be sent. They all go in one write.
//!
//! A system call for each message would wake the broker each time.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};

use rumqttc::Packet;
use tokio::sync::Notify;

/// Enough for a cost and the monitoring of each of several thousand pumps in one burst.
const MOST_WAITING: usize = 32 * 1024;

#[derive(Default)]
pub(super) struct Outbox {
    /// Whether the link is up. It changes only under the lock, so no message outlives its link.
    is_open: AtomicBool,
    waiting: Mutex<Vec<Packet>>,
    filled: Notify,
}

impl Outbox {
    fn lock(&self) -> MutexGuard<'_, Vec<Packet>> {
        self.waiting.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn is_open(&self) -> bool {
        self.is_open.load(Ordering::Relaxed)
    }

    /// Drops what is waiting, and says whether it was open before.
    pub fn set_open(&self, is_open: bool) -> bool {
        let mut waiting = self.lock();
        waiting.clear();
        self.is_open.swap(is_open, Ordering::Relaxed)
    }

    /// Queues a message, and says whether it could.
    pub fn push(&self, message: Packet) -> bool {
        let mut waiting = self.lock();
        let fits = self.is_open() && waiting.len() < MOST_WAITING;
        if fits {
            waiting.push(message);
            self.filled.notify_one();
        }
        fits
    }

    /// Completes once there may be something to send. Safe to cancel.
    pub async fn filled(&self) {
        self.filled.notified().await;
    }

    /// Takes what is waiting.
    pub fn take(&self) -> Vec<Packet> {
        std::mem::take(&mut *self.lock())
    }
}
