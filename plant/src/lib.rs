//! The plant: it measures a network or a game, prices each round, tells each agent its own cost,
//! and lets their answers through a guard.
//!
//! Start at [`process::Process`], which a [`water::Zone`] and a [`game::Match`] implement, and at
//! [`run::Rounds`], which drives one over MQTT. [`study`] drives the same cores with no broker.

pub mod cli;
mod desk;
pub mod game;
pub mod process;
mod progress;
mod released;
mod site;
pub mod subject;
pub mod table;

pub use desk::{init, report, study};
pub use released::{alarm, bridge, guard, regret, scenario, water};
pub use site::{local, monitor, provision, record, round, run};
