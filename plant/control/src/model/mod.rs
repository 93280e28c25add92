//! What the zone would do at other speeds.
//!
//! A [`Model`] sees what the equipment measured, and nothing else. Equipment never holds one.

mod engines;
mod mirror;
mod trust;
mod twin;

use std::collections::BTreeMap;
use std::time::Duration;

use isobar_hydraulics::{Metres, Solution, Speed};

pub use engines::Engines;
pub use mirror::Mirror;
pub use trust::ModelState;
pub use twin::Twin;

use crate::equipment::Reading;

/// Speeds to predict for.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Trial {
    /// Trials that are alike should share a lane: a solver starts each from the one before it.
    pub lane: usize,
    /// One for each pump.
    pub speeds: Vec<Speed>,
}

impl Trial {
    /// The lane for the speeds in force.
    pub const PRESENT_LANE: usize = 0;
    /// The lane for all pumps at full speed.
    pub const FULL_SPEED_LANE: usize = 1;

    /// A trial in a lane.
    pub fn new(lane: usize, speeds: Vec<Speed>) -> Self {
        Self { lane, speeds }
    }

    /// The lane for one pump's what-ifs.
    pub fn lane_of(pump: usize) -> usize {
        Self::FULL_SPEED_LANE + 1 + pump
    }
}

/// Predicts a zone's state in the present round.
pub trait Model: Send {
    /// Moves to a new round. It may fill in what the reading lacks, and add an alarm.
    fn follow(&mut self, reading: &mut Reading, metered_demand_lps: Option<f64>);

    /// Whether it has what it needs to predict this round.
    fn is_ready(&self) -> bool;

    /// One state for each trial, or `None` where it has no answer.
    fn solve(&mut self, trials: &[Trial]) -> Vec<Option<Solution>>;

    /// The pressure at every node of the network, if it knows the network.
    fn pressure_map(&self) -> Option<Vec<Metres>> {
        None
    }

    /// The time that it has spent inside EPANET's solver, on all threads.
    fn engine_time(&self) -> Duration {
        Duration::ZERO
    }
}

impl dyn Model + '_ {
    /// The state under each named trial. A trial with no answer is left out.
    pub fn predict<Name: Ord>(&mut self, trials: Vec<(Name, Trial)>) -> BTreeMap<Name, Solution> {
        let (names, trials): (Vec<Name>, Vec<Trial>) = trials.into_iter().unzip();
        let answers = names.into_iter().zip(self.solve(&trials));
        answers
            .filter_map(|(name, state)| Some((name, state?)))
            .collect()
    }

    /// The state under one trial.
    pub fn predict_one(&mut self, trial: Trial) -> Option<Solution> {
        self.solve(&[trial]).pop().flatten()
    }
}

/// Adds to a prediction the model's error at the present speeds, so that the error leaves no
/// offset.
pub fn correct(predicted: &mut Solution, modelled: &Solution, measured: &Solution) {
    for ((pressure, model), real) in predicted
        .pressures
        .iter_mut()
        .zip(&modelled.pressures)
        .zip(&measured.pressures)
    {
        *pressure = *pressure + (*real - *model);
    }
    let corrected = |value: f64, model: f64, real: f64| {
        if real.is_finite() {
            value + real - model
        } else {
            value
        }
    };
    for ((duty, model), real) in predicted
        .pumps
        .iter_mut()
        .zip(&modelled.pumps)
        .zip(&measured.pumps)
    {
        // A stopped pump draws nothing, however wrong the model was about it.
        if duty.speed.is_running() {
            duty.power_kw = corrected(duty.power_kw, model.power_kw, real.power_kw).max(0.0);
            duty.flow_lps = corrected(duty.flow_lps, model.flow_lps, real.flow_lps).max(0.0);
        }
    }
    for ((tank, model), real) in predicted
        .tanks
        .iter_mut()
        .zip(&modelled.tanks)
        .zip(&measured.tanks)
    {
        (tank.level, tank.inflow_lps) = (
            real.level,
            corrected(tank.inflow_lps, model.inflow_lps, real.inflow_lps),
        );
    }
}
