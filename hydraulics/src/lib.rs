//! A safe wrapper of the EPANET engine, in SI units whatever the file's.
//!
//! Never ask "what if?" of a [`Simulation`]: an extra solve changes the course of the run, even if
//! the speed is put back. Give its [`Conditions`] to a [`WhatIf`], which has an engine of its own.

mod automation;
#[allow(unsafe_code)]
mod engine;
mod level_rules;
mod measured;
mod model;
mod network;
mod outage;
mod rule_clock;
mod simulation;
mod snapshot;
mod solver;
mod source;
mod timed;
mod units;
mod what_if;

pub use automation::{Automation, Trigger};
pub use engine::{Error, report_crashes};
pub use level_rules::LevelRule;
pub use measured::{LinkKind, Measured};
pub use model::{Demand, Draw, Duty, LEAK_REFERENCE, Plan, Solution, Storage};
pub use network::{Link, Network, Node, Pattern, PumpModel, Tank};
pub use simulation::Simulation;
pub use snapshot::Snapshot;
pub use timed::{Prices, Timed};
pub use units::{Metres, Speed};
pub use what_if::{Conditions, WhatIf};
