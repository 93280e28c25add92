//! What is wanted, what a state of the zone costs each pump, and what other speeds would cost.

mod handover;
mod pricing;
mod targets;
mod what_ifs;

pub use pricing::Pricing;
pub use targets::{Target, Targets};
pub(crate) use what_ifs::{Candidates, Situation};
