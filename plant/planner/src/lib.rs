//! The day's plan for pumps that fill tanks: when to run each, and how fast.
//!
//! This crate is internal, and may change in any release. [`plan_ahead`] makes one plan, and
//! [`Rolling`] makes them again and again for a zone. [`tune_triggers`] tunes their rival.
//!
//! Only a whole simulation ever judges a schedule, so a plan obeys all that EPANET knows: full
//! tanks, valves, and the controls that stay with the file. The search goes round this loop:
//!
//! | Module | Step |
//! |---|---|
//! | `rehearsal`, `merit` | simulate a schedule, and add its bill to a penalty for each broken limit |
//! | `sensitivity` | ask what each small change would do: a pump on or off for longer, or faster |
//! | `programme` | choose the best set of those changes, by a linear programme |
//! | `descent` | make them, and begin again with smaller ones |
//! | `search` | do that from several beginnings, and from shaken copies of the best so far |
//! | `nudge` | move single starts and stops, for a limit that is missed by a hair |
//! | `worth` | in a rolling plan, price the water that is left at its end |
//! | `task`, `days` | search at a long step and finish at a short one, a day at a time |
//!
//! Effort is counted in the solver's iterations and never in seconds, so a plan is the same on any
//! machine and with any number of threads.

mod ahead;
mod baseline;
mod days;
mod descent;
mod engines;
mod merit;
mod nudge;
mod problem;
mod programme;
mod rehearsal;
mod revision;
mod rolling;
mod rules;
mod schedule;
mod search;
mod sensitivity;
mod shake;
mod starts;
mod task;
mod triggers;
mod window;
mod worker;
mod worth;

pub use ahead::{Planned, plan_ahead};
pub use baseline::{ReferenceRuns, Run};
pub use triggers::{
    Calendar, Levels, Period, PumpTriggers, Span, Switch, TriggerTask, Triggers, tune_triggers,
};
pub use worker::Rolling;
