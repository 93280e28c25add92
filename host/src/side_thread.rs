//! A thread whose tasks go on while the round's thread is busy.

use std::io;

use tokio::runtime::{Builder, Handle};
use tokio::sync::oneshot;

/// A tokio runtime on a thread of its own. Dropping it ends its tasks, and waits for none.
pub struct SideThread {
    runtime: Handle,
    _stop: oneshot::Sender<()>,
}

impl SideThread {
    /// Starts a thread with this name.
    pub fn start(name: &str) -> io::Result<Self> {
        let runtime = Builder::new_current_thread().enable_all().build()?;
        let (handle, (stop, stopped)) = (runtime.handle().clone(), oneshot::channel());
        let thread = std::thread::Builder::new().name(name.to_owned());
        thread.spawn(move || drop(runtime.block_on(stopped)))?;
        Ok(Self {
            runtime: handle,
            _stop: stop,
        })
    }

    /// Where to spawn its tasks.
    pub fn runtime(&self) -> &Handle {
        &self.runtime
    }
}
