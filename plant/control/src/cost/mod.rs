//! What is wanted, and what a state of the zone, or a set of running pumps, costs.

mod lineup;
mod pricing;
mod situation;
mod targets;

pub(crate) use lineup::{Lineup, Settled, alternatives};
pub use pricing::Pricing;
pub(crate) use situation::Situation;
pub use targets::{Target, Targets};
