//! The plant's side of the protocol. These cores do no I/O and are handed the time.

mod claim;
mod collector;

pub use claim::{Claim, Standing, Status, Tenure};
pub use collector::{Collector, Counts, Seat, Step};
