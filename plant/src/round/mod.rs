//! The plant's side of the protocol. These cores do no I/O and are handed the time.

mod claim;
mod collector;

pub use claim::{Claim, PlantState, Standing, Status};
pub use collector::{Collector, Counts, Seat, Step};

/// The released name of [`PlantState`].
pub use PlantState as Tenure;
