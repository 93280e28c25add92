//! What a network does under its own controls.

use std::sync::Arc;

use anyhow::{Result, ensure};
use isobar_hydraulics::{Conditions, Duty, Network, Plan, Snapshot, WhatIf};
use isobar_planner::Run;

use super::zones::Zones;

/// Instants are kept twice in each hour of a usual demand pattern.
const INSTANT_S: u64 = 1800;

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
        let place = (share * self.0.len().saturating_sub(1) as f64).round();
        self.0.get(place as usize).copied().unwrap_or(0.0)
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
    pub run: Run,
}

impl Survey {
    pub fn run(network: &Arc<Network>) -> Result<Self> {
        let plan = Plan {
            pumps: network.pumps().collect(),
            ..Plan::default()
        };
        let mut instants = Vec::new();
        let run = Run::of_file(network, |conditions, now| {
            if now.converged && conditions.time_s.is_multiple_of(INSTANT_S) {
                instants.push((conditions.clone(), now.clone()));
            }
        })?;
        ensure!(!instants.is_empty(), "EPANET never converges on it");
        Ok(Self {
            network: Arc::clone(network),
            zones: Zones::of(network),
            plan,
            instants,
            run,
        })
    }

    /// A junction's pressure, or a tank's level.
    pub fn pressures(&self, node: usize) -> Samples {
        Samples::new(self.instants.iter().map(|(_, now)| now.pressures_m[node]))
    }

    /// The lowest that a junction's pressure has been.
    pub fn lowest_m(&self, node: usize) -> f64 {
        self.run
            .water
            .lowest_at(node)
            .unwrap_or_else(|| self.pressures(node).quantile(0.0))
    }

    /// A pump's place among all of them.
    pub fn place(&self, link: usize) -> usize {
        let mut links = self.plan.pumps.iter();
        links.position(|&other| other == link).unwrap_or(0)
    }

    /// What a pump did at each instant.
    pub fn duties(&self, link: usize) -> impl Iterator<Item = Duty> {
        let place = self.place(link);
        self.instants.iter().map(move |(_, now)| now.pumps[place])
    }

    /// Whether any reservoir takes water from these pumps, or would give more if they gave less.
    /// Then pumping less would only move water about, and look like a saving.
    pub fn has_floating_reservoir(&self, pumps: &[usize]) -> bool {
        let outlets = || pumps.iter().map(|&link| self.network.links[link].ends.1);
        let (nodes, inflows_m3) = (self.network.reservoirs(), &self.run.water.reservoirs_m3);
        let floats = |(&node, &m3): (&usize, &f64)| m3 > 1.0 || self.zones.joins(node, outlets());
        nodes.len() > 1 && nodes.iter().zip(inflows_m3).any(floats)
    }

    /// An engine for asking about its instants.
    pub fn what_if(&self) -> Result<WhatIf> {
        Ok(WhatIf::new(&self.network, &self.plan)?)
    }
}
