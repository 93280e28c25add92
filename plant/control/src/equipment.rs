//! What a zone reads and writes: the simulator, or real drives and sensors.

use anyhow::Result;
use isobar_hydraulics::{Conditions, Metres, Solution};
use isobar_wire::Round;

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

/// Pumps and sensors.
pub trait Equipment: Send {
    /// Measures a round.
    fn read(&mut self, round: Round) -> Result<Reading>;

    /// Passes on the guards' commands.
    fn write(&mut self, commands: &[Command]) -> Result<()>;

    /// The pressure at every node of the network, if a model gives it.
    fn pressure_map(&self) -> Option<Vec<Metres>>;

    /// The whole zone's demand at the last reading, where a meter gives it.
    fn metered_demand_lps(&self) -> Option<f64> {
        None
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
