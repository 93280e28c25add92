//! The cost of a state of the network to each pump.

use isobar_hydraulics::{Metres, Solution};

use super::Target;
use crate::scenario::Scenario;

/// 1 L/s in m³ an hour.
const M3_PER_HOUR: f64 = 3.6;
/// Each tenth over a pump's most flow costs as much as no flow at all.
const RUN_OUT_STEEPNESS: f64 = 10.0;

/// The cost function of one round.
pub struct Pricing<'a> {
    scenario: &'a Scenario,
    targets: &'a [Target],
    /// The cost of one kW to each pump.
    power: Vec<f64>,
}

impl<'a> Pricing<'a> {
    /// The cost function at this time into the network file's run.
    pub fn new(scenario: &'a Scenario, targets: &'a [Target], time_s: u64) -> Self {
        let cost = &scenario.file.cost;
        let mut power = vec![cost.power; scenario.file.pumps.len()];
        if let Some(network) = scenario.network.as_ref().filter(|_| cost.use_prices) {
            let tariffs = || {
                scenario
                    .plan
                    .pumps
                    .iter()
                    .map(|&link| network.links[link].tariff.as_ref())
            };
            // Prices count relative to their mean, so that the other weights keep their unit of kW.
            let mean = tariffs().flatten().map(|tariff| tariff.mean()).sum::<f64>()
                / tariffs().flatten().count() as f64;
            for (weight, tariff) in power.iter_mut().zip(tariffs()) {
                *weight *= tariff.map_or(1.0, |tariff| tariff.at(time_s) / mean);
            }
        }
        Self {
            scenario,
            targets,
            power,
        }
    }

    /// What one pump pays. NaN if a value that it depends on is missing.
    pub fn cost(&self, pump: usize, state: &Solution) -> f64 {
        let own = self.power[pump] * state.pumps[pump].power_kw;
        // Another pump's dead meter must not stop this one from learning.
        let all = || {
            self.power
                .iter()
                .zip(&state.pumps)
                .map(|(weight, duty)| weight * duty.power_kw.max(0.0))
                .sum()
        };
        self.service(state)
            + if self.scenario.file.cost.shared_power && own.is_finite() {
                all()
            } else {
                own
            }
    }

    /// The sum of what all pumps pay.
    pub fn total(&self, state: &Solution) -> f64 {
        (0..self.power.len())
            .map(|pump| self.cost(pump, state))
            .sum()
    }

    /// The part that every pump pays: pressure error, tanks running low, and pumps off their
    /// curves.
    fn service(&self, state: &Solution) -> f64 {
        let Scenario {
            file,
            network,
            tanks,
            limits,
            ..
        } = self.scenario;
        let mut cost = 0.0;
        for ((node, target), &pressure) in file.nodes.iter().zip(self.targets).zip(&state.pressures)
        {
            cost += node.weight
                * target
                    .narrowed(Metres(node.band_margin_m))
                    .error(pressure)
                    .0
                    .powi(2);
        }
        for (spec, &tank) in file.tanks.iter().zip(tanks) {
            let area_m2 = network
                .as_ref()
                .map_or(f64::NAN, |network| network.tanks[tank].area_m2);
            let storage = state.tanks[tank];
            let shortfall = spec.target_m
                - storage.level.0
                - storage.inflow_lps * M3_PER_HOUR * file.cost.look_ahead_h / area_m2;
            cost += spec.weight * shortfall.clamp(0.0, f64::MAX).powi(2);
        }
        for ((pump, limits), duty) in file.pumps.iter().zip(limits).zip(&state.pumps) {
            if duty.speed.is_running() {
                let starved = limits
                    .min_flow_lps
                    .map_or(0.0, |least| 1.0 - duty.flow_lps / least);
                // At run-out EPANET's power falls towards zero, while a real pump cavitates.
                let run_out = pump.max_flow_lps.map_or(0.0, |most| {
                    RUN_OUT_STEEPNESS * (duty.flow_lps / (most * duty.speed.0) - 1.0)
                });
                cost += file.cost.no_flow * starved.max(run_out).max(0.0);
            }
        }
        cost
    }
}
