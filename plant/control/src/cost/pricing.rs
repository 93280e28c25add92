//! The cost of a state of the network to each pump.

use std::borrow::Cow;

use isobar_hydraulics::{Metres, Solution};
use isobar_scenario::ZoneSpec;
use isobar_scenario::tariff::Tariff;

use super::targets::Target;

/// 1 L/s in m³ an hour.
const M3_PER_HOUR: f64 = 3.6;
/// Each tenth over a pump's most flow costs as much as no flow at all.
const RUN_OUT_STEEPNESS: f64 = 10.0;

/// The cost function of one round.
pub struct Pricing<'a> {
    spec: Cow<'a, ZoneSpec>,
    targets: &'a [Target],
    /// The cost of one kW to each pump.
    power: Vec<f64>,
}

impl<'a> Pricing<'a> {
    /// The cost function at this time into the network file's run, at that file's prices.
    pub fn of(spec: &'a ZoneSpec, targets: &'a [Target], time_s: u64) -> Self {
        Self::at_file_prices(Cow::Borrowed(spec), targets, time_s)
    }

    pub(crate) fn at_file_prices(
        spec: Cow<'a, ZoneSpec>,
        targets: &'a [Target],
        time_s: u64,
    ) -> Self {
        let cost = &spec.file.cost;
        let mut power = vec![cost.power; spec.file.pumps.len()];
        if let Some(network) = spec.network.as_ref().filter(|_| cost.use_prices) {
            let links = spec.places.pumps.iter().map(|&link| &network.links[link]);
            let tariffs = || links.clone().map(|link| link.tariff.as_ref());
            // Prices count relative to their mean, so that the other weights keep their unit of kW.
            let mean = tariffs().flatten().map(|tariff| tariff.mean()).sum::<f64>()
                / tariffs().flatten().count() as f64;
            for (weight, tariff) in power.iter_mut().zip(tariffs()) {
                *weight *= tariff.map_or(1.0, |tariff| tariff.at(time_s) / mean);
            }
        }
        Self {
            spec,
            targets,
            power,
        }
    }

    /// The cost function under a tariff of the scenario's own, in place of the network file's prices.
    pub(crate) fn with_tariff(mut self, tariff: &Tariff, time_s: u64) -> Self {
        let cost = &self.spec.file.cost;
        if cost.use_prices && !tariff.is_the_files() {
            let hourly = (0..24).filter_map(|hour| tariff.price(None, time_s + hour * 3600));
            let mean = hourly.map(f64::abs).sum::<f64>() / 24.0;
            // Without a plan, a negative price must not drive pressure up.
            let share = tariff
                .price(None, time_s)
                .map(|price| price / mean)
                .filter(|share| share.is_finite());
            self.power.fill(cost.power * share.unwrap_or(1.0).max(0.0));
        }
        self
    }

    /// What one pump pays. NaN if a value that it depends on is missing.
    pub fn cost(&self, pump: usize, state: &Solution) -> f64 {
        let own = self.power[pump] * state.pumps[pump].power_kw;
        let is_shared = self.spec.file.cost.shared_power && own.is_finite();
        self.service(state) + if is_shared { self.power(state) } else { own }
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
        let (file, network) = (&self.spec.file, &self.spec.network);
        let mut cost = self.pressure_error(state);
        for (keys, tank) in self.spec.listed_tanks() {
            let area_m2 = network
                .as_ref()
                .map_or(f64::NAN, |network| network.tanks[tank].area_m2);
            let storage = state.tanks[tank];
            let shortfall = keys.target_m
                - storage.level.0
                - storage.inflow_lps * M3_PER_HOUR * file.cost.look_ahead_h / area_m2;
            cost += keys.weight * shortfall.clamp(0.0, f64::MAX).powi(2);
        }
        (0..state.pumps.len()).fold(cost, |cost, pump| cost + self.off_curve(pump, state))
    }

    /// The charge for pressures that are off their targets.
    pub(crate) fn pressure_error(&self, state: &Solution) -> f64 {
        let file = &self.spec.file;
        let mut cost = 0.0;
        for ((node, target), &pressure) in file.nodes.iter().zip(self.targets).zip(&state.pressures)
        {
            let target = target.narrowed(Metres(node.band_margin_m));
            cost += node.weight * target.error(pressure).0.powi(2);
        }
        cost
    }

    /// The charge for a pump that turns with too little flow, or too much.
    fn off_curve(&self, pump: usize, state: &Solution) -> f64 {
        let (file, duty) = (&self.spec.file, state.pumps[pump]);
        if !duty.speed.is_running() {
            return 0.0;
        }
        let least_lps = self.spec.limits[pump].min_flow_lps;
        let starved = least_lps.map_or(0.0, |least| 1.0 - duty.flow_lps / least);
        // At run-out EPANET's power falls towards zero, while a real pump cavitates.
        let excess = |most: f64| duty.flow_lps / (most * duty.speed.0) - 1.0;
        let run_out = file.pumps[pump]
            .max_flow_lps
            .map_or(0.0, |most| RUN_OUT_STEEPNESS * excess(most));
        file.cost.no_flow * starved.max(run_out).max(0.0)
    }

    /// What all pumps' power costs.
    pub(crate) fn power(&self, state: &Solution) -> f64 {
        let pumps = self.power.iter().zip(&state.pumps);
        // Another pump's dead meter must not stop this one from learning.
        pumps
            .map(|(weight, duty)| weight * duty.power_kw.max(0.0))
            .sum()
    }

    /// What a state costs the zone as a whole.
    pub fn zone(&self, state: &Solution) -> f64 {
        self.service(state) + self.power(state)
    }

    /// By how much the pumps could lower every pressure: the least room over a band's lower end,
    /// or the mean error at the set points.
    pub fn surplus_m(&self, state: &Solution) -> f64 {
        let (mut room_m, mut errors_m, mut weights) = (f64::INFINITY, 0.0, 0.0);
        let nodes = self.spec.file.nodes.iter().zip(self.targets);
        let nodes = nodes.zip(&state.pressures);
        for ((node, target), &pressure) in nodes.filter(|((node, _), _)| node.weight > 0.0) {
            let over_m = (pressure - target.narrowed(Metres(node.band_margin_m)).low).0;
            if target.low == target.high {
                errors_m += node.weight * over_m;
                weights += node.weight;
            } else {
                room_m = room_m.min(over_m);
            }
        }
        if weights > 0.0 {
            room_m.min(errors_m / weights)
        } else {
            room_m
        }
    }

    /// Whether any node is held at one pressure, and not in a band.
    pub(crate) fn has_set_point(&self) -> bool {
        self.targets.iter().any(|target| target.low == target.high)
    }

    /// What an error of 1 m costs at the node that counts most.
    pub(crate) fn metre(&self) -> f64 {
        let nodes = self.spec.file.nodes.iter();
        nodes.map(|node| node.weight).fold(0.0, f64::max)
    }
}

#[cfg(test)]
mod tests {
    use crate::tests::{assert_near, at, state, two_pumps};

    #[test]
    fn a_pump_pays_for_squared_error_for_power_and_for_any_pump_that_is_starved() {
        let cases = [
            ("", 25.0, 10.0, 8.0),
            ("", 26.0, 10.0, 8.0 + 2.0),
            ("", 23.0, 10.0, 8.0 + 8.0),
            ("shared_power = true", 25.0, 10.0, 8.0 + 5.0),
            ("no_flow = 40", 25.0, 0.5, 8.0 + 30.0),
            ("no_flow = 40", 25.0, 2.0, 8.0),
        ];
        for (keys, hill_m, east_lps, west_pays) in cases {
            let mut state = state(hill_m, [0.8, 0.5]);
            state.pumps[1].flow_lps = east_lps;
            assert_near(
                at(&two_pumps(keys), &state, 0.0, |now| {
                    now.pricing.cost(0, &state)
                }),
                west_pays,
            );
        }
    }

    #[test]
    fn a_dead_power_meter_leaves_only_its_own_pump_without_a_cost() {
        let mut state = state(25.0, [0.8, 0.5]);
        state.pumps[1].power_kw = f64::NAN;
        at(&two_pumps("shared_power = true"), &state, 0.0, |now| {
            assert_near(now.pricing.cost(0, &state), 8.0);
            assert!(now.pricing.cost(1, &state).is_nan());
        });
    }
}
