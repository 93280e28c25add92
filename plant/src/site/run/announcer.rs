//! Makes the plant's announcements, and the last will of each of its connections.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use isobar_host::clock::unix_us;
use isobar_wire::{Publisher, Site};
use tokio::time::Instant;

use crate::site::round::{Announcement, PlantState, Seniority, Status};

/// The link's task and the round loop share it.
pub struct Announcer {
    run: u64,
    pub start: Instant,
    connection: AtomicU64,
    commanding: AtomicBool,
    topic: String,
    /// Held while a message is queued, so that none follows the farewell.
    has_stopped: Mutex<bool>,
}

impl Announcer {
    /// A live plant repeats its announcement this often, so that a viewer need trust nothing
    /// retained.
    pub const INTERVAL: Duration = Duration::from_secs(1);

    pub fn new(site: &Site, run: u64) -> Self {
        Self {
            run,
            start: Instant::now(),
            connection: AtomicU64::new(0),
            commanding: AtomicBool::new(false),
            topic: site.status(),
            has_stopped: Mutex::new(false),
        }
    }

    pub fn set_commanding(&self, commanding: bool) {
        self.commanding.store(commanding, Ordering::Relaxed);
    }

    /// The last will for the next attempt to connect.
    pub fn next_will(&self) -> Vec<u8> {
        self.connection.fetch_add(1, Ordering::Relaxed);
        self.message(PlantState::Lost, self.run / 1000)
    }

    /// Publishes the plant's state, unless it has said that it stopped.
    pub fn announce(&self, state: PlantState, publisher: &Publisher) {
        let mut has_stopped = self
            .has_stopped
            .lock()
            .unwrap_or_else(PoisonError::into_inner);
        if !*has_stopped {
            publisher.retain(&self.topic, self.message(state, unix_us() / 1000));
            *has_stopped = state == PlantState::Stopped;
        }
    }

    fn message(&self, state: PlantState, timestamp_ms: u64) -> Vec<u8> {
        let seniority = Seniority {
            connection: self.connection.load(Ordering::Relaxed),
            commanding: self.commanding.load(Ordering::Relaxed).into(),
            uptime_ms: self.start.elapsed().as_millis() as u64,
        };
        Announcement {
            status: Status::new(self.run, state, timestamp_ms),
            seniority: Some(seniority),
        }
        .encode()
    }
}
