//! Modbus: what to ask next, how much of a line that takes, and the connection that carries it.

mod blocks;
mod budget;
mod line;
mod poller;

use std::sync::Arc;

use isobar_control::scenario::site::format::Table;
use tokio::time::timeout_at;

pub use budget::LineLoad;
pub(crate) use line::Line;
pub use poller::{Exchange, Poller, Step};

use crate::shared::Shared;

/// One request to one unit. A bit travels as a word that is 0 or 1.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Request {
    /// So many registers or bits from this address.
    Read(Table, u16, u16),
    /// These words from this address.
    Write(Table, u16, Vec<u16>),
}

/// Serves one `[[device]]` for as long as the field's runtime lives.
pub(crate) async fn serve(mut poller: Poller, mut line: Line, shared: Arc<Shared>) {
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
