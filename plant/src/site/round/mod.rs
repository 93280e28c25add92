//! The plant's side of the protocol. These cores do no I/O and are handed the time.

mod announcement;
mod claim;
mod collector;

pub(crate) use announcement::{Announcement, Seniority};
pub use announcement::{PlantState, Status};
pub use claim::{Claim, Standing};
pub use collector::{Collector, Counts, Seat, Step};

/// The released name of [`PlantState`].
pub use PlantState as Tenure;
