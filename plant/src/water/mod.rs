//! A pressure zone: its equipment, its targets, its costs and its guards.

mod advice;
pub mod as_game;
mod demand;
mod equipment;
mod pricing;
mod simulator;
mod targets;
mod twin;
mod watch;
mod zone;

pub use equipment::{Equipment, Reading};
pub use pricing::Pricing;
pub use simulator::Simulator;
pub use targets::{Target, Targets};
pub use twin::{Question, Twin};
pub use watch::{EMPTY, TOLERANCE};
pub use zone::{Zone, ZoneOptions};
