//! What can be asked of the estimator once it has taken in a round.

use std::collections::BTreeMap;
use std::time::Duration;

use anyhow::Result;
use isobar_hydraulics::{Metres, Solution, Speed};
use isobar_scenario::file::ModelSource;

use super::corrected::Corrected;
use super::{Estimator, NodeEstimate};
use crate::model::{Deadline, Doubt, LevelEstimate, Memory, Trial};

/// A learned model whose recent surprises are over this is not believed about other lineups.
const LINEUP_SURPRISE_M: f64 = 1.5;

impl Estimator {
    /// The best guess at the present state. It is the reading itself where no model can do better.
    pub fn state(&self) -> &Solution {
        &self.state
    }

    /// What is known of each node's sensor.
    pub fn nodes(&self) -> &[NodeEstimate] {
        &self.nodes
    }

    /// What is known of the level of one of the network's tanks, if it has a sensor that can fail.
    pub fn level(&self, tank: usize) -> Option<LevelEstimate> {
        self.levels.as_ref()?.estimate(tank)
    }

    /// The pumps that fill one of the network's tanks, if its sensor can fail.
    pub(crate) fn fillers(&self, tank: usize) -> &[usize] {
        self.levels
            .as_ref()
            .map_or(&[], |levels| levels.fillers(tank))
    }

    /// Whether the equipment says that a sensor has failed, and not which.
    pub(crate) fn is_blind(&self) -> bool {
        self.is_blind
    }

    /// The last speed that each pump was known to have.
    pub fn speeds(&self) -> &[Speed] {
        &self.speeds
    }

    /// Whether every node's value is new in this round.
    pub fn has_only_news(&self) -> bool {
        self.nodes.iter().all(|node| node.is_news)
    }

    /// The model in use, if it has what it needs for this round.
    pub fn source(&self) -> Option<ModelSource> {
        let is_ready = self.models.active().model.is_ready();
        is_ready.then(|| self.models.source())
    }

    /// Whether the model in use has a present state to predict changes from.
    pub fn can_predict(&self) -> bool {
        self.models.active().present.is_some()
    }

    /// Whether it sees a change of demand before any pressure is read.
    pub fn sees_demand(&self) -> bool {
        self.models.active().model.sees_demand()
    }

    /// Whether it can be believed about other sets of running pumps.
    pub fn can_compare_lineups(&self) -> bool {
        let active = self.models.active();
        let is_twin = self.models.source() == ModelSource::Network;
        active.model.can_compare_lineups() && (is_twin || active.surprise_m() < LINEUP_SURPRISE_M)
    }

    /// The estimated state, changed as the model says, for each named trial. A trial with no answer
    /// is left out.
    pub fn predict<Name: Ord>(&mut self, trials: Vec<(Name, Trial)>) -> BTreeMap<Name, Solution> {
        let (names, trials): (Vec<Name>, Vec<Trial>) = trials.into_iter().unzip();
        let Corrected { model, present, .. } = self.models.active_mut();
        let Some(present) = present else {
            return BTreeMap::new();
        };
        let corrected = |(name, answer): (Name, Option<Solution>)| {
            let mut predicted = answer?;
            correct(&mut predicted, present, &self.state);
            Some((name, predicted))
        };
        let answers = names.into_iter().zip(model.solve(&trials));
        answers.filter_map(corrected).collect()
    }

    /// The estimated state, changed as the model says for one trial.
    pub fn predict_one(&mut self, trial: Trial) -> Option<Solution> {
        self.predict(vec![((), trial)]).remove(&())
    }

    /// Once this deadline has passed, a twin predicts nothing but the present state.
    pub(crate) fn stop_at(&mut self, deadline: &Deadline) {
        self.models
            .each()
            .for_each(|each| each.model.stop_at(deadline));
    }

    /// Whether the model in use has met that deadline.
    pub(crate) fn is_out_of_time(&self) -> bool {
        self.models.active().model.is_out_of_time()
    }

    /// What the model in use says of the present, before any correction.
    pub(crate) fn modelled(&self) -> Option<&Solution> {
        self.models.active().present.as_ref()
    }

    /// Whether that model works out the pumps' power, and does not just repeat their meters.
    pub(crate) fn models_power(&self) -> bool {
        self.models.active().model.models_power()
    }

    /// How far a prediction of this round may be off.
    pub(crate) fn doubt(&self, predicted: &Solution) -> Doubt {
        self.models.active().model.doubt(&self.state, predicted)
    }

    /// What the twin alone says that the pumps would draw at these speeds.
    pub fn twin_power_kw(&mut self, speeds: Vec<Speed>) -> Option<f64> {
        let trial = Trial::new(Trial::FULL_SPEED_LANE, speeds);
        let state = self.models.twin_mut()?.model.solve(&[trial]).pop()??;
        Some(state.power_kw())
    }

    /// What has been learned, to be kept across a restart. `None` if no model learns.
    pub fn memory(&self) -> Option<Memory> {
        self.models.memory()
    }

    /// Goes on from what an earlier run learned.
    pub fn recall(&mut self, memory: &Memory) -> Result<()> {
        self.models.recall(memory)
    }

    /// The twin's pressure at every node of the network.
    pub fn pressure_map(&self) -> Option<Vec<Metres>> {
        self.models.twin()?.model.pressure_map()
    }

    /// The time that the twin has spent inside EPANET's solver.
    pub fn engine_time(&self) -> Duration {
        self.models
            .twin()
            .map(|twin| twin.model.engine_time())
            .unwrap_or_default()
    }
}

/// Adds to a prediction the model's error at the present speeds, so that the error leaves no
/// offset.
fn correct(predicted: &mut Solution, modelled: &Solution, measured: &Solution) {
    let pressures = modelled.pressures.iter().zip(&measured.pressures);
    for (pressure, (model, real)) in predicted.pressures.iter_mut().zip(pressures) {
        *pressure = *pressure + (*real - *model);
    }
    let corrected = |value: f64, model: f64, real: f64| {
        if real.is_finite() {
            value + real - model
        } else {
            value
        }
    };
    let duties = modelled.pumps.iter().zip(&measured.pumps);
    for (duty, (model, real)) in predicted.pumps.iter_mut().zip(duties) {
        // A stopped pump draws nothing, however wrong the model was about it.
        if duty.speed.is_running() {
            duty.power_kw = corrected(duty.power_kw, model.power_kw, real.power_kw).max(0.0);
            duty.flow_lps = match corrected(duty.flow_lps, model.flow_lps, real.flow_lps) {
                // The model knows no flows, so a pump that runs is taken to keep its own.
                unknown if unknown.is_nan() && real.speed.is_running() => real.flow_lps,
                flow_lps => flow_lps.clamp(0.0, f64::MAX),
            };
        }
    }
    let tanks = modelled.tanks.iter().zip(&measured.tanks);
    for (tank, (model, real)) in predicted.tanks.iter_mut().zip(tanks) {
        tank.level = real.level;
        tank.inflow_lps = corrected(tank.inflow_lps, model.inflow_lps, real.inflow_lps);
    }
}
