//! The baselines' own copy of the network.

use std::sync::Arc;

use anyhow::Result;
use isobar_control::model::{Engines, Trial};
use isobar_control::scenario::Scenario;
use isobar_hydraulics::{Conditions, Solution};

/// Joint actions are dealt out to this many engines, which bounds the cores that one run uses.
const LANES: usize = 8;

/// Solves the network for joint actions.
pub struct Solver {
    scenario: Arc<Scenario>,
    engines: Engines,
}

impl Solver {
    pub fn new(scenario: &Arc<Scenario>) -> Result<Self> {
        Ok(Self {
            scenario: Arc::clone(scenario),
            engines: Engines::new(scenario.model()?, &scenario.plan, LANES)?,
        })
    }

    /// The state under each profile, which is one action for each pump.
    pub fn solve(
        &mut self,
        conditions: &Conditions,
        profiles: &[Vec<u16>],
    ) -> Vec<Option<Solution>> {
        let trial = |(index, profile): (usize, &Vec<u16>)| {
            let actions = profile.iter().zip(&self.scenario.limits);
            let speeds = actions.map(|(&action, limits)| limits.ladder[usize::from(action)]);
            Trial::new(index * LANES / profiles.len(), speeds.collect())
        };
        let trials: Vec<Trial> = profiles.iter().enumerate().map(trial).collect();
        self.engines.solve(conditions, &trials)
    }
}
