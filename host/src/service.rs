//! Being a well-behaved service: stop signals, and systemd's readiness and watchdog.

use std::time::Duration;

use anyhow::Result;
use sd_notify::NotifyState;
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::time::{Interval, MissedTickBehavior};

/// The process as its supervisor sees it. Must be made within a tokio runtime.
pub struct Service {
    interrupt: Signal,
    terminate: Signal,
    watchdog: Option<Interval>,
}

impl Service {
    /// Takes over SIGINT and SIGTERM.
    pub fn new() -> Result<Self> {
        let watchdog = sd_notify::watchdog_enabled().map(|limit| {
            let mut ticks = tokio::time::interval((limit / 3).max(Duration::from_millis(1)));
            ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
            ticks
        });
        Ok(Self {
            interrupt: signal(SignalKind::interrupt())?,
            terminate: signal(SignalKind::terminate())?,
            watchdog,
        })
    }

    /// Tells systemd that start-up is over. Does nothing outside systemd.
    pub fn ready(&self) {
        let _ = sd_notify::notify(&[NotifyState::Ready]);
    }

    /// Completes on a request to stop. Safe to cancel.
    ///
    /// The watchdog is fed only while this is awaited, so it fires if the main loop hangs.
    pub async fn stopped(&mut self) {
        loop {
            let tick = async {
                match &mut self.watchdog {
                    Some(ticks) => ticks.tick().await,
                    None => std::future::pending().await,
                }
            };
            tokio::select! {
                _ = self.interrupt.recv() => break,
                _ = self.terminate.recv() => break,
                _ = tick => drop(sd_notify::notify(&[NotifyState::Watchdog])),
            }
        }
        let _ = sd_notify::notify(&[NotifyState::Stopping]);
    }
}
