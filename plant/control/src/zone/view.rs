//! What records, monitors and operators see of a zone, and the little that they may change.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use isobar_hydraulics::{Conditions, Metres};
use isobar_scenario::ZoneSpec;
use isobar_scenario::file::ModelSource;

use super::Zone;
use crate::equipment::Reading;
use crate::feedback::FeedbackMode;
use crate::model::{Deadline, Estimator, Memory};

impl Zone {
    /// Its description.
    pub fn spec(&self) -> &Arc<ZoneSpec> {
        &self.spec
    }

    /// The round as it is scored: what really happened in a simulation, and else the reading.
    pub fn truth(&self) -> &Reading {
        self.details.truth.as_ref().unwrap_or(&self.reading)
    }

    /// Whether its readings are the truth, now, so that there is nothing to estimate.
    pub fn is_ideal(&self) -> bool {
        self.is_ideal
    }

    /// Its estimate, and what is known of its sensors.
    pub fn estimator(&self) -> &Estimator {
        &self.estimator
    }

    /// What the agents are being told now.
    pub fn feedback(&self) -> FeedbackMode {
        let is_believed = match self.estimator.source() {
            Some(ModelSource::Network) => !self.model.distrusted,
            source => source.is_some(),
        };
        if is_believed && !self.regrets.is_empty() {
            self.options.feedback
        } else {
            FeedbackMode::CostOnly
        }
    }

    /// The pressure at every node of the network, if a model gives it.
    pub fn pressure_map(&self) -> Option<Vec<Metres>> {
        self.equipment
            .pressure_map()
            .or_else(|| self.estimator.pressure_map())
    }

    /// The level over which a limit stops the pumps of one of the network's tanks, if one does.
    pub fn highest_level_m(&self, tank: usize) -> Option<f64> {
        let maximum = self.spec.tank_keys(tank).and_then(|keys| keys.hard_max_m);
        maximum.or(self.interlocks.highest_level_m(tank))
    }

    /// The next round's conditions, if it is simulated. Only the `optimum` baseline may ask.
    pub fn foresee(&mut self) -> Result<Option<Conditions>> {
        self.equipment.foresee(self.round.next())
    }

    /// The time spent inside EPANET's solver so far, on all threads.
    pub fn engine_time(&self) -> Duration {
        self.equipment.engine_time() + self.estimator.engine_time()
    }

    /// The time in the network file's run, which selects energy prices.
    pub fn model_time_s(&self) -> u64 {
        let truth = self.truth();
        truth
            .conditions
            .as_ref()
            .map_or(truth.clock_s as u64, |conditions| conditions.time_s)
    }

    /// Leaves out the what-ifs that have not been begun when this deadline passes.
    pub fn stop_what_ifs_when(&mut self, deadline: Deadline) {
        self.estimator.stop_at(&deadline);
    }

    /// Overrides a node's set point, or with `None` goes back to its schedule.
    pub fn override_set_point(&mut self, node: &str, value: Option<Metres>) -> Result<()> {
        self.targets.take_set_point(&self.spec.file, node, value)
    }

    /// Goes on from what an earlier run learned.
    pub fn recall(&mut self, memory: &Memory) -> Result<()> {
        self.estimator.recall(memory)
    }
}
