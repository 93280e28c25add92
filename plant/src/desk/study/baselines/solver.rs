//! The baselines' own copy of the network.

use anyhow::Result;
use isobar_control::model::{Engines, Trial};
use isobar_hydraulics::{Conditions, Solution};
use isobar_scenario::ZoneSpec;

/// Joint actions are dealt out to this many engines, which bounds the cores that one run uses.
const LANES: usize = 8;

/// Solves the network for joint actions.
pub struct Solver {
    spec: ZoneSpec,
    engines: Engines,
}

impl Solver {
    pub fn new(spec: &ZoneSpec) -> Result<Self> {
        Ok(Self {
            spec: spec.clone(),
            engines: Engines::new(spec.network()?, &spec.places, LANES)?,
        })
    }

    /// The state under each profile, which is one action for each pump.
    pub fn solve(
        &mut self,
        conditions: &Conditions,
        profiles: &[Vec<u16>],
    ) -> Vec<Option<Solution>> {
        let trial = |(index, profile): (usize, &Vec<u16>)| {
            let actions = profile.iter().zip(&self.spec.limits);
            let speeds = actions.map(|(&action, limits)| limits.ladder[usize::from(action)]);
            Trial::new(index * LANES / profiles.len(), speeds.collect())
        };
        let trials: Vec<Trial> = profiles.iter().enumerate().map(trial).collect();
        self.engines.solve(conditions, &trials)
    }
}
