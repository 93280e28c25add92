//! What is wanted, what a state of the zone costs each pump, and what other speeds would cost.

mod changeover;
mod handover;
mod lineup;
mod pricing;
mod response;
mod screen;
mod sharing;
mod staging;
mod targets;
mod what_ifs;

pub(crate) use lineup::{Lineup, Settled, alternatives};
pub use pricing::Pricing;
pub(crate) use screen::Screen;
pub(crate) use staging::Staging;
pub use targets::{Target, Targets};
pub(crate) use what_ifs::{Candidates, Situation, Switches};
