//! What a field protocol must do, and what it is given to do it with.

use std::sync::Arc;

use anyhow::Result;
use isobar_control::equipment::Stamp;
use isobar_scenario::wiring::{FieldChannel, FieldWiring};
use isobar_wire::Access;
use tokio::runtime::Handle;

use crate::board::Board;
use crate::failure::Failure;
use crate::shared::Shared;

/// One way to reach points. A channel is named by its place among the site's.
///
/// Its tasks run between rounds: they keep the latest values, and carry out the orders on the
/// board. No method but [`Self::start`] may wait.
pub trait Protocol: Send + Sync {
    /// The key that puts a point on this protocol.
    fn key() -> &'static str
    where
        Self: Sized;

    /// Checks the keys in a point's `other`, when its file is read.
    fn check(_channel: &FieldChannel) -> Result<()>
    where
        Self: Sized,
    {
        Ok(())
    }

    /// The topics on the SCADA broker that a point reads or is written to, for the broker's ACL.
    fn topics(_channel: &FieldChannel) -> Vec<String>
    where
        Self: Sized,
    {
        Vec::new()
    }

    /// Starts its connections for these channels, of which there is at least one.
    fn start(site: &Connections<'_>, channels: &[usize]) -> Result<Self>
    where
        Self: Sized;

    /// A channel's value in SI or, for a command, how its last write went.
    fn value(&self, channel: usize, board: &Board) -> Result<f64, Failure>;

    /// When a channel's value was measured, if its source says.
    fn stamp(&self, _channel: usize) -> Option<Stamp> {
        None
    }

    /// Takes the values that a later one overtook: each one's age in seconds, and its value in SI.
    fn take_backlog(&self, _channel: usize) -> Vec<(f64, f64)> {
        Vec::new()
    }
}

/// What a site's protocols share.
pub struct Connections<'a> {
    pub wiring: &'a Arc<FieldWiring>,
    /// The board, where the round leaves its orders.
    pub shared: &'a Arc<Shared>,
    /// The field's thread.
    pub runtime: &'a Handle,
    /// The SCADA broker, if one was given.
    pub broker: Option<&'a Access>,
    /// Who the plant is on that broker.
    pub identity: &'a str,
}

impl Connections<'_> {
    /// Runs a task that serves `what` for as long as the field lives. If it ends or panics, the
    /// next round fails, so that the plant is restarted and does not live on deaf.
    pub fn spawn(&self, what: String, task: impl Future<Output = ()> + Send + 'static) {
        let (task, shared) = (self.runtime.spawn(task), Arc::clone(self.shared));
        self.runtime.spawn(async move {
            let _ = task.await;
            let _ = shared.ended.set(what);
        });
    }
}

/// Runs a future on the field's thread and blocks for it. The caller may be in another runtime.
pub fn wait_on(runtime: &Handle, future: impl Future<Output = ()> + Send + 'static) {
    let (done, finished) = std::sync::mpsc::channel::<()>();
    runtime.spawn(async move {
        future.await;
        drop(done);
    });
    let _ = finished.recv();
}
