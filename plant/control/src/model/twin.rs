//! The network file as a model.

use std::time::Duration;

use anyhow::Result;
use isobar_hydraulics::{Conditions, Metres, Solution, Speed};
use isobar_scenario::ZoneSpec;

use super::{Deadline, Doubt, Engines, Mirror, Model, Trial};
use crate::equipment::{Details, Reading};

/// A network file's pump curves and pipes are taken to give a change to within this share.
const DOUBT: f64 = 0.07;

/// Predicts by solving the network with EPANET.
pub struct Twin {
    engines: Engines,
    /// Works out each round's conditions from measurements. Without it, the equipment gives them.
    mirror: Option<Mirror>,
    /// The network's node at each gauge.
    outlets: Vec<usize>,
    conditions: Option<Conditions>,
    sees_demand: bool,
}

impl Twin {
    pub fn new(
        spec: &ZoneSpec,
        mirror: Option<Mirror>,
        gauged_pumps: &[usize],
        lanes: usize,
    ) -> Result<Self> {
        let network = spec.network()?;
        let outlet = |&pump: &usize| network.links[spec.places.pumps[pump]].ends.1;
        Ok(Self {
            engines: Engines::new(network, &spec.places, lanes)?.impatient(),
            mirror,
            outlets: gauged_pumps.iter().map(outlet).collect(),
            conditions: None,
            sees_demand: false,
        })
    }
}

impl Model for Twin {
    fn follow(&mut self, reading: &mut Reading, _: &[Speed], details: &Details) {
        if let Some(mirror) = &mut self.mirror {
            mirror.set_links(&details.links);
            mirror.complete(reading, details.demand_lps);
        }
        self.conditions.clone_from(&reading.conditions);
        let values = &reading.values;
        let is_metered = values.pumps.iter().all(|duty| duty.flow_lps.is_finite());
        // Where tanks hold the pressure, their levels show what demand has done to it.
        self.sees_demand = is_metered
            || details.demand_lps.is_some_and(f64::is_finite)
            || !values.tanks.is_empty();
    }

    fn stop_at(&mut self, deadline: &Deadline) {
        self.engines.stop_at(deadline);
    }

    fn is_out_of_time(&self) -> bool {
        self.engines.is_out_of_time()
    }

    fn gauges(&self) -> Vec<Metres> {
        if self.outlets.is_empty() {
            return Vec::new();
        }
        let map = self.pressure_map().unwrap_or_default();
        let at = |&node: &usize| map.get(node).copied().unwrap_or(Metres(f64::NAN));
        self.outlets.iter().map(at).collect()
    }

    fn sees_demand(&self) -> bool {
        self.sees_demand
    }

    fn knows_pressure(&self) -> bool {
        true
    }

    fn can_compare_lineups(&self) -> bool {
        true
    }

    fn doubt(&self, present: &Solution, predicted: &Solution) -> Doubt {
        Doubt::as_share(DOUBT, present, predicted)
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
