//! What a network does under its own controls.

use std::collections::BTreeSet;
use std::sync::Arc;

use anyhow::{Result, ensure};
use isobar_hydraulics::{Conditions, Duty, Network, Plan, Simulation, Solution, Speed, WhatIf};

use super::tuning::{BAND_QUANTILE, DELIVERING_SHARE, LEAST_FLOW_SHARE, SLOWEST_SPEED};

/// Twice in each hour of a usual demand pattern.
const STEP_S: u64 = 1800;
/// Pumps are tried at speeds of so many parts in this.
const SPEED_PARTS: u8 = 20;
/// A week shows every tank's cycle. A large network gets two days, to keep `init` quick.
const DAYS: u64 = 7;
const DAYS_IF_LARGE: u64 = 2;
const LARGE_NODES: usize = 1000;
/// How many instants each pump is tried at.
const TRIALS: usize = 4;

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

/// What a pump can do.
pub struct PumpSurvey {
    /// At nominal speed.
    pub rated: Duty,
    /// The slowest speed tried at which it delivers a tenth of that.
    pub slowest: Speed,
    /// Its speed at time 0.
    pub initial: Speed,
    /// The fastest that the file runs it.
    pub fastest: Speed,
    /// Whether the file ever has it stopped, or has the means to stop it.
    pub stops: bool,
    /// Whether the file ever has it turning with no flow.
    pub idles: bool,
}

/// The converged instants of a run with every pump and node in the plan.
pub struct Survey {
    network: Arc<Network>,
    plan: Plan,
    zones: Vec<usize>,
    pub days: u64,
    instants: Vec<(Conditions, Solution)>,
}

impl Survey {
    pub fn run(network: &Arc<Network>) -> Result<Self> {
        let plan = Plan {
            pumps: network.pumps().collect(),
            nodes: (0..network.nodes.len()).collect(),
            draws: Vec::new(),
        };
        let days = if network.nodes.len() > LARGE_NODES {
            DAYS_IF_LARGE
        } else {
            DAYS
        };
        let mut simulation = Simulation::new(network, &plan, STEP_S, false)?;
        let mut instants = Vec::new();
        for _ in 0..days * 86_400 / STEP_S {
            let solution = simulation.solve()?;
            if solution.converged {
                instants.push((simulation.conditions()?, solution));
            }
            simulation.advance()?;
        }
        ensure!(
            !instants.is_empty(),
            "{}: EPANET never converges on it",
            network.name
        );
        Ok(Self {
            network: Arc::clone(network),
            plan,
            zones: zones(network),
            days,
            instants,
        })
    }

    pub fn pressures(&self, node: usize) -> Samples {
        Samples::new(
            self.instants
                .iter()
                .map(|(_, solution)| solution.pressures[node].0),
        )
    }

    pub fn final_level(&self, tank: usize) -> f64 {
        self.instants
            .last()
            .map_or(0.0, |(_, solution)| solution.tanks[tank].level.0)
    }

    /// Tries each of these pumps at falling speeds, at a few instants of the run.
    pub fn pumps(&self, links: &[usize]) -> Result<Vec<PumpSurvey>> {
        let mut what_if = WhatIf::new(
            &self.network,
            &Plan {
                nodes: Vec::new(),
                ..self.plan.clone()
            },
        )?;
        let mut survey = |&link: &usize| -> Result<PumpSurvey> {
            let pump = self
                .plan
                .pumps
                .iter()
                .position(|&other| other == link)
                .unwrap_or(0);
            let delivering: Vec<_> = self
                .instants
                .iter()
                .filter(|(_, solution)| solution.pumps[pump].flow_lps > 0.0)
                .collect();
            let instants = if delivering.is_empty() {
                self.instants.iter().collect()
            } else {
                delivering
            };
            let (mut rated, mut slowest) = (Duty::default(), SPEED_PARTS);
            for (conditions, solution) in instants.iter().step_by(instants.len().div_ceil(TRIALS)) {
                what_if.load(conditions)?;
                let mut speeds: Vec<Speed> = solution.pumps.iter().map(|duty| duty.speed).collect();
                let mut at = |parts: u8| {
                    speeds[pump] = speed_of(parts);
                    what_if
                        .solve(&speeds)
                        .map(|solution| solution.pumps[pump])
                        .unwrap_or_default()
                };
                let full = at(SPEED_PARTS);
                rated = if full.flow_lps > rated.flow_lps {
                    full
                } else {
                    rated
                };
                while speed_of(slowest).0 > SLOWEST_SPEED
                    && at(slowest - 1).flow_lps > DELIVERING_SHARE * rated.flow_lps
                {
                    slowest -= 1;
                }
            }
            let speeds = || {
                self.instants
                    .iter()
                    .map(|(_, solution)| solution.pumps[pump].speed.0)
            };
            let (initial, fastest) = (
                Speed(speeds().next().unwrap_or(0.0)),
                Speed(speeds().fold(1.0, f64::max)),
            );
            let stops =
                self.network.links[link].automations > 0 || speeds().any(|speed| speed == 0.0);
            let mut duties = self
                .instants
                .iter()
                .map(|(_, solution)| solution.pumps[pump]);
            let idles = duties.any(|duty| {
                duty.speed.is_running() && duty.flow_lps <= LEAST_FLOW_SHARE * rated.flow_lps
            });
            Ok(PumpSurvey {
                rated,
                slowest: speed_of(slowest),
                initial,
                fastest,
                stops,
                idles,
            })
        };
        links.iter().map(&mut survey).collect()
    }

    /// In each zone, the consumer with the lowest pressure. The lowest of all comes first.
    pub fn critical_nodes(&self) -> Vec<usize> {
        let nodes = &self.network.nodes;
        let has_consumers = nodes.iter().any(|node| node.has_demand);
        let candidates = (0..nodes.len())
            .filter(|&node| nodes[node].has_demand || (!has_consumers && nodes[node].is_junction));
        let mut lowest: Vec<(usize, f64)> = candidates
            .map(|node| (node, self.pressures(node).quantile(BAND_QUANTILE)))
            .collect();
        lowest.sort_by(|a, b| a.1.total_cmp(&b.1));
        let mut seen = BTreeSet::new();
        lowest
            .into_iter()
            .map(|(node, _)| node)
            .filter(|&node| seen.insert(self.zones[node]))
            .collect()
    }

    /// The pumps that lift water into a node's zone, and those that feed them with no tank between.
    pub fn feeders(&self, node: usize) -> Vec<usize> {
        let (network, mut feeders, mut fed) = (&self.network, Vec::new(), vec![self.zones[node]]);
        while let Some(zone) = fed.pop() {
            for link in network.pumps() {
                let (from, to) = network.links[link].ends;
                if self.zones[to] == zone && !feeders.contains(&link) {
                    feeders.push(link);
                    let is_stored = network
                        .tanks
                        .iter()
                        .any(|tank| self.zones[tank.node] == self.zones[from]);
                    fed.extend((!is_stored).then_some(self.zones[from]));
                }
            }
        }
        feeders
    }
}

fn speed_of(parts: u8) -> Speed {
    Speed(f64::from(parts) / f64::from(SPEED_PARTS))
}

/// For each node, a number that it shares with all that it reaches without passing a pump.
fn zones(network: &Network) -> Vec<usize> {
    fn root(parents: &mut [usize], mut node: usize) -> usize {
        while parents[node] != node {
            parents[node] = parents[parents[node]];
            node = parents[node];
        }
        node
    }
    let mut parents: Vec<usize> = (0..network.nodes.len()).collect();
    for link in network.links.iter().filter(|link| !link.is_pump) {
        let (from, to) = (
            root(&mut parents, link.ends.0),
            root(&mut parents, link.ends.1),
        );
        parents[from] = to;
    }
    (0..parents.len())
        .map(|node| root(&mut parents, node))
        .collect()
}
