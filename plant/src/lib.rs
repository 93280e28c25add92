//! The plant: it measures a network or a game, prices each round, tells each agent its own cost,
//! and lets their answers through a guard.
//!
//! Start at [`process::Process`], which a [`water::Zone`] and a [`game::Match`] implement, and at
//! [`run::Rounds`], which drives one over MQTT. [`study`] drives the same cores with no broker.

mod as_game;
pub mod cli;
pub mod game;
pub mod init;
pub mod local;
pub mod monitor;
mod new_site;
pub mod process;
mod progress;
pub mod provision;
pub mod record;
mod released;
pub mod report;
pub mod round;
pub mod run;
mod schedule;
pub mod study;
pub mod subject;
pub mod table;

pub use released::{alarm, bridge, guard, regret, scenario, water};
