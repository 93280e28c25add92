//! Trigger levels: what a utility can set in its own PLC, and the rival that a plan must beat.
//!
//! Each pump watches one tank, and has a level to start at and one to stop at for each period of
//! its tariff. `calendar` finds the periods, `genes` lays the levels out as numbers, and `tuner`
//! tunes those on whole simulations.

mod calendar;
mod genes;
mod tuner;

use isobar_control::plan::{Breach, Script};
use isobar_hydraulics::{Metres, Speed};

pub use calendar::{Calendar, Period, Span};
pub use tuner::{TriggerTask, tune_triggers};

/// One pump's levels through one period.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Levels {
    /// It starts under this, in the period's first hour and in its last.
    pub start_m: [f64; 2],
    /// It stops over this.
    pub stop_m: [f64; 2],
    /// The speed that it starts at.
    pub speed: Speed,
}

/// One pump's levels at one time.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Switch {
    /// It starts under this.
    pub start: Metres,
    /// It stops over this.
    pub stop: Metres,
    /// The speed that it starts at.
    pub speed: Speed,
}

/// One pump's settings.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct PumpTriggers {
    /// The tank that it watches, as a place among the network's. `None` if it may never stop.
    pub tank: Option<usize>,
    /// Its tariff.
    pub calendar: Calendar,
    /// One for each of the calendar's periods.
    pub levels: Vec<Levels>,
}

impl PumpTriggers {
    /// Its levels at a time, in whole centimetres.
    pub fn at(&self, time_s: u64) -> Switch {
        let (period, share) = self.calendar.at(time_s);
        let levels = &self.levels[period];
        let between =
            |[first, last]: [f64; 2]| Metres(in_centimetres(first + share * (last - first)));
        Switch {
            start: between(levels.start_m),
            stop: between(levels.stop_m),
            speed: levels.speed,
        }
    }
}

fn in_centimetres(level_m: f64) -> f64 {
    (100.0 * level_m).round() / 100.0
}

/// A zone's trigger levels.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Triggers {
    /// One for each of the scenario's pumps.
    pub pumps: Vec<PumpTriggers>,
    /// They were tuned for a PLC that looks at the levels at least this often.
    pub step_s: u64,
    /// The limits that they break under the file's own demand.
    pub breaches: Vec<Breach>,
}

impl Script for Triggers {
    fn steer(&self, time_s: u64, levels: &[Metres], speeds: &mut [Speed]) {
        // As under EPANET's rules, nothing is switched before the first step.
        if time_s == 0 {
            return;
        }
        for (pump, speed) in self.pumps.iter().zip(speeds) {
            let switch = pump.at(time_s);
            match pump.tank.map(|tank| levels[tank]) {
                Some(level) if level > switch.stop => *speed = Speed::OFF,
                Some(level) if level >= switch.start => {}
                _ => *speed = switch.speed,
            }
        }
    }
}
