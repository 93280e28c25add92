//! What a zone reads and writes: the simulator, or real drives and sensors.

use anyhow::Result;
use isobar_hydraulics::{Conditions, Measured, Metres, Solution};
use isobar_wire::Round;

use crate::account::{PumpStep, WaterAccount};
use crate::alarm::Alarm;
use crate::guard::{Command, Mode};

/// One round's measurements.
#[derive(Debug, Clone, Default)]
pub struct Reading {
    /// Seconds since the run began.
    pub time_s: f64,
    /// Seconds since midnight, for schedules.
    pub clock_s: f64,
    /// A value that could not be read is NaN, which no comparison or cost lets through.
    pub values: Solution,
    /// Who has each pump.
    pub modes: Vec<Mode>,
    /// Whether a sensor that all pumps rely on has failed.
    pub blind: bool,
    /// For each pump, whether one of its own sensors has failed.
    pub pump_blind: Vec<bool>,
    /// What the equipment finds wrong.
    pub alarms: Vec<Alarm>,
    /// The same instant for a model, if there is one and it has its inputs.
    pub conditions: Option<Conditions>,
}

/// When a value was measured, as its source says.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Stamp {
    /// By the source's clock. Only a change matters: it marks a new value.
    pub measured_s: f64,
    /// How long ago that is.
    pub age_s: f64,
}

impl Stamp {
    /// A stamp.
    pub fn new(measured_s: f64, age_s: f64) -> Self {
        Self { measured_s, age_s }
    }
}

/// One value of a batch that a logger has uploaded.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct OldSample {
    /// The place among the nodes and then the gauges.
    pub point: usize,
    /// How long ago it was measured.
    pub age_s: f64,
    /// The pressure.
    pub value_m: f64,
}

impl OldSample {
    /// A value that is newer than this is no part of a batch, even if a later one overtook it.
    pub const LEAST_AGE_S: f64 = 600.0;
}

/// What equipment may know of a round beyond its [`Reading`].
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Details {
    /// The whole zone's demand, where a meter gives it.
    pub demand_lps: Option<f64>,
    /// One for each of [`Fittings::gauged_pumps`]. NaN where it failed.
    pub discharges: Vec<Metres>,
    /// For each node and then each gauge. It may be empty.
    pub stamps: Vec<Option<Stamp>>,
    /// One for each of [`Fittings::measured_links`]. `None` where it could not be read.
    pub links: Vec<Option<Measured>>,
    /// The pumps that have tripped, with nobody at their panel.
    pub tripped: Vec<usize>,
    /// The pumps that someone has stopped on site, and has yet to start or release.
    pub stopped_on_site: Vec<usize>,
    /// The pumps that low suction has cut out.
    pub cut_out: Vec<usize>,
    /// The pumps that are told to run, and whose drives have gone to sleep.
    pub asleep: Vec<usize>,
    /// Pressures that were measured long ago and have only now come, the oldest first.
    pub backlog: Vec<OldSample>,
    /// The time of day and date at a real site, in seconds since 1970.
    pub unix_s: Option<i64>,
    /// What really happened, where a simulator's sensors say otherwise. It is for scores alone.
    pub truth: Option<Reading>,
}

/// What equipment has, which never changes in a run.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Fittings {
    /// Its readings are the truth, now, and its drives obey at once.
    pub is_ideal: bool,
    /// The pumps that have a pressure gauge at their outlet.
    pub gauged_pumps: Vec<usize>,
    /// The pumps whose power is only worked out from their speed.
    pub without_power_meter: Vec<usize>,
    /// The network's links whose state it measures.
    pub measured_links: Vec<usize>,
}

/// Pumps and sensors.
pub trait Equipment: Send {
    /// Measures a round.
    fn read(&mut self, round: Round) -> Result<Reading>;

    /// Passes on the guards' commands.
    fn write(&mut self, commands: &[Command]) -> Result<()>;

    /// Resets a pump's fault with the next write.
    fn reset(&mut self, _pump: usize) {}

    /// Restarts a drive that sleeps although its pump is needed.
    fn wake(&mut self, _pump: usize) {}

    /// Before the first round: an earlier run left a pump stopped on site, or cut out.
    fn keep_stopped(&mut self, _pump: usize, _is_stopped_on_site: bool, _is_cut_out: bool) {}

    /// The pressure at every node of the network, if a model gives it.
    fn pressure_map(&self) -> Option<Vec<Metres>>;

    /// What it knows of the last reading besides.
    fn details(&self) -> Details {
        Details::default()
    }

    /// What every pump of the network does in the round last read. Only a simulator knows.
    fn steps(&self) -> Option<&[PumpStep]> {
        None
    }

    /// Where all the water has gone, to the end of that round. Only a simulator knows.
    fn water(&self) -> Option<&WaterAccount> {
        None
    }

    /// The sensors that it has beyond those that every zone has.
    fn fittings(&self) -> Fittings {
        Fittings::default()
    }

    /// The time that it has spent inside EPANET's solver.
    fn engine_time(&self) -> std::time::Duration {
        std::time::Duration::ZERO
    }

    /// The next round's conditions, which only a simulator can know.
    fn foresee(&mut self, _round: Round) -> Result<Option<Conditions>> {
        Ok(None)
    }
}
