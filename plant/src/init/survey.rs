//! What a network does under its own controls.

use std::sync::Arc;

use anyhow::{Result, ensure};
use isobar_control::account::WaterAccount;
use isobar_hydraulics::{Conditions, Duty, Network, Plan, Simulation, Snapshot, Speed, WhatIf};

use super::zones::Zones;

/// Instants are kept twice in each hour of a usual demand pattern, and solved more often than that.
const STEP_S: u64 = 600;
const STEPS_BETWEEN_INSTANTS: u64 = 3;
/// A week shows every tank's cycle.
pub const DAYS: u64 = 7;
const DAY_S: u64 = 86_400;

/// Samples of one value, sorted.
pub struct Samples(Vec<f64>);

impl Samples {
    pub fn new(values: impl Iterator<Item = f64>) -> Self {
        let mut values: Vec<f64> = values.collect();
        values.sort_by(f64::total_cmp);
        Self(values)
    }

    pub fn median(&self) -> f64 {
        self.quantile(0.5)
    }

    /// The value under which this share of the samples lie. 0 if there are none.
    pub fn quantile(&self, share: f64) -> f64 {
        self.0
            .get((share * self.0.len().saturating_sub(1) as f64).round() as usize)
            .copied()
            .unwrap_or(0.0)
    }
}

/// A week under the file's own controls.
pub struct Survey {
    pub network: Arc<Network>,
    pub zones: Zones,
    /// Every pump, and no node.
    plan: Plan,
    /// Those that converged.
    pub instants: Vec<(Conditions, Snapshot)>,
    pub water: WaterAccount,
}

impl Survey {
    pub fn run(network: &Arc<Network>) -> Result<Self> {
        let plan = Plan {
            pumps: network.pumps().collect(),
            ..Plan::default()
        };
        let mut simulation = Simulation::new(network, &plan, STEP_S, false)?;
        let mut water = WaterAccount::new(network, &simulation.levels()?);
        let (mut now, mut instants) = (Snapshot::default(), Vec::new());
        for step in 0..DAYS * DAY_S / STEP_S {
            simulation.solve_into(&mut now)?;
            if now.converged && step.is_multiple_of(STEPS_BETWEEN_INSTANTS) {
                instants.push((simulation.conditions()?, now.clone()));
            }
            simulation.advance_with(&mut now, |now, time_s, length_s| {
                water.add(now, time_s, length_s)
            })?;
        }
        water.close(&simulation.levels()?, simulation.time_s());
        ensure!(!instants.is_empty(), "EPANET never converges on it");
        Ok(Self {
            network: Arc::clone(network),
            zones: Zones::of(network),
            plan,
            instants,
            water,
        })
    }

    /// A junction's pressure, or a tank's level.
    pub fn pressures(&self, node: usize) -> Samples {
        Samples::new(self.instants.iter().map(|(_, now)| now.pressures_m[node]))
    }

    /// The lowest that a junction's pressure has been.
    pub fn lowest_m(&self, node: usize) -> f64 {
        let consumers = &self.water.consumers;
        match consumers.binary_search_by_key(&node, |consumer| consumer.node) {
            Ok(place) => consumers[place].pressure_m,
            Err(_) => self.pressures(node).quantile(0.0),
        }
    }

    /// A pump's place among all of them.
    pub fn place(&self, link: usize) -> usize {
        self.plan
            .pumps
            .iter()
            .position(|&other| other == link)
            .unwrap_or(0)
    }

    /// What a pump did at each instant.
    pub fn duties(&self, link: usize) -> impl Iterator<Item = Duty> {
        let place = self.place(link);
        self.instants.iter().map(move |(_, now)| now.pumps[place])
    }

    /// An engine for asking about its instants.
    pub fn what_if(&self) -> Result<WhatIf> {
        Ok(WhatIf::new(&self.network, &self.plan)?)
    }

    /// A day with these pumps always at these speeds, and the others under the file.
    pub fn day_at(&self, pumps: Vec<usize>, speeds: &[Speed]) -> Result<WaterAccount> {
        let mut simulation = Simulation::new(
            &self.network,
            &Plan {
                pumps,
                ..Plan::default()
            },
            3600,
            true,
        )?;
        let (mut water, mut now) = (
            WaterAccount::new(&self.network, &simulation.levels()?),
            Snapshot::default(),
        );
        simulation.set_speeds(speeds)?;
        while simulation.time_s() < DAY_S {
            simulation.solve()?;
            simulation.advance_with(&mut now, |now, time_s, length_s| {
                water.add(now, time_s, length_s)
            })?;
        }
        water.close(&simulation.levels()?, DAY_S);
        Ok(water)
    }
}
