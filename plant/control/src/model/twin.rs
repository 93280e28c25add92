//! The network file as a model.

use std::time::Duration;

use anyhow::Result;
use isobar_hydraulics::{Conditions, Metres, Solution};

use super::{Engines, Mirror, Model, Trial};
use crate::equipment::Reading;
use crate::scenario::Scenario;

/// Predicts by solving the network with EPANET.
pub struct Twin {
    engines: Engines,
    /// Works out each round's conditions from measurements. Without it, the equipment gives them.
    mirror: Option<Mirror>,
    conditions: Option<Conditions>,
}

impl Twin {
    /// A twin for equipment that knows its own conditions, as a simulator does.
    pub fn told(scenario: &Scenario, lanes: usize) -> Result<Self> {
        Ok(Self {
            engines: Engines::new(scenario.model()?, &scenario.plan, lanes)?,
            mirror: None,
            conditions: None,
        })
    }

    /// A twin that has only measurements to go by.
    pub fn mirrored(scenario: &Scenario, lanes: usize) -> Result<Self> {
        let mirror = Some(Mirror::new(scenario)?);
        Ok(Self {
            mirror,
            ..Self::told(scenario, lanes)?
        })
    }
}

impl Model for Twin {
    fn follow(&mut self, reading: &mut Reading, metered_demand_lps: Option<f64>) {
        if let Some(mirror) = &mut self.mirror {
            mirror.complete(reading, metered_demand_lps);
        }
        self.conditions.clone_from(&reading.conditions);
    }

    fn is_ready(&self) -> bool {
        self.conditions.is_some()
    }

    fn solve(&mut self, trials: &[Trial]) -> Vec<Option<Solution>> {
        match &self.conditions {
            Some(conditions) => self.engines.solve(conditions, trials),
            None => vec![None; trials.len()],
        }
    }

    fn pressure_map(&self) -> Option<Vec<Metres>> {
        self.mirror.as_ref()?.pressures()
    }

    fn engine_time(&self) -> Duration {
        self.engines.engine_time()
    }
}
