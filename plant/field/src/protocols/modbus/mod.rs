//! Modbus: what to ask next, how much of a line that takes, and the connection that carries it.

mod blocks;
mod budget;
mod line;
mod poller;

use std::sync::Arc;

use anyhow::Result;
use isobar_scenario::file::Table;
use isobar_scenario::wiring::{FieldChannel, FieldWiring, Place};
use tokio::time::timeout_at;

pub use budget::LineLoad;
use line::Line;
pub use poller::{Exchange, Poller, Step};

use crate::board::Board;
use crate::failure::Failure;
use crate::protocol::{Connections, Protocol};
use crate::shared::Shared;

/// Points in registers, with one connection and one [`Poller`] for each `[[device]]`.
pub(crate) struct Modbus(Arc<FieldWiring>);

impl Protocol for Modbus {
    fn key() -> &'static str {
        "device"
    }

    fn start(site: &Connections<'_>, _: &[usize]) -> Result<Self> {
        for (place, device) in site.wiring.devices.iter().enumerate() {
            let (poller, line) = (Poller::new(site.wiring, place), Line::new(device.clone()));
            let task = serve(poller, line, Arc::clone(site.shared));
            site.spawn(format!("device {}", device.id), task);
        }
        Ok(Self(Arc::clone(site.wiring)))
    }

    fn value(&self, channel: usize, board: &Board) -> Result<f64, Failure> {
        value(board, channel, &self.0.channels[channel])
    }
}

/// A register's value in SI, as its poller left it. For one that is written, whether it was taken.
pub fn value(board: &Board, index: usize, channel: &FieldChannel) -> Result<f64, Failure> {
    let unreachable = |cause: &str| Err(Failure::Unreachable(cause.to_owned()));
    if let Place::Register(device, register) = channel.place
        && let Some(failure) = board.silent.get(&(device, register.unit_id))
    {
        return Err(failure.clone());
    }
    if channel.quantity.is_written() {
        // A device's new commands go before its readings.
        return match board.written(index) {
            Ok(_) if board.is_undelivered(index) => unreachable("the command did not get through"),
            outcome => outcome,
        };
    }
    match board.inputs.get(&index) {
        Some((reading, raw)) if *reading == board.reading => {
            channel.measure(raw.clone()?).map_err(Failure::Bad)
        }
        _ => unreachable("its device did not answer in time"),
    }
}

/// One request to one unit. A bit travels as a word that is 0 or 1.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Request {
    /// So many registers or bits from this address.
    Read(Table, u16, u16),
    /// These words from this address.
    Write(Table, u16, Vec<u16>),
}

/// Serves one `[[device]]` for as long as the field's runtime lives.
async fn serve(mut poller: Poller, mut line: Line, shared: Arc<Shared>) {
    let mut asked = shared.asked.subscribe();
    loop {
        asked.mark_unchanged();
        let step = {
            let mut board = shared.board();
            let had_reading = board.has_reading();
            let step = poller.next(&mut board, shared.now());
            if board.has_reading() && !had_reading {
                shared.answered.send_replace(());
            }
            step
        };
        match step {
            Step::Ask(exchange) => {
                let reply = line.call(exchange.unit_id, &exchange.request).await;
                poller.finish(&mut shared.board(), exchange, reply, shared.now());
            }
            Step::Wait(until) => drop(timeout_at(shared.start + until, asked.changed()).await),
        }
    }
}
