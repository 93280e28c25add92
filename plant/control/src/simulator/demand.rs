//! The simulator's disturbances. They depend on the seed alone, never on what the pumps do.

use isobar_hydraulics::{Demand, Draw, Network};
use isobar_scenario::ZoneSpec;
use isobar_scenario::file::{EventType, SeriesUnit};
use rand::{Rng, SeedableRng};
use rand_distr::StandardNormal;
use rand_pcg::Pcg64Mcg;

pub(super) struct Consumers {
    rng: Pcg64Mcg,
    /// AR(1), with unit variance.
    noise: f64,
    regime: usize,
}

impl Consumers {
    pub fn new(seed: u64) -> Self {
        let mut rng = Pcg64Mcg::seed_from_u64(seed);
        Self {
            noise: rng.sample(StandardNormal),
            regime: 0,
            rng,
        }
    }

    /// The next round's demand.
    pub fn next(&mut self, spec: &ZoneSpec, network: &Network, time_s: u64) -> Demand {
        let (keys, round_s) = (&spec.file.demand, spec.file.round_s as f64);
        let memory = (-round_s / keys.noise_time_s).exp();
        self.noise = memory * self.noise
            + (1.0 - memory * memory).sqrt() * self.rng.sample::<f64, _>(StandardNormal);
        if !keys.regimes.is_empty() && self.rng.random::<f64>() < round_s / keys.regime_time_s {
            self.regime = self.rng.random_range(0..keys.regimes.len());
        }
        let regime = keys
            .regimes
            .get(self.regime)
            .map_or(1.0, |regime| regime.factor);
        let mut demand = planned(spec, network, time_s);
        demand.factor *= regime * (1.0 + keys.noise * self.noise).max(0.0);
        demand
    }
}

/// The demand of each round of a run with this seed.
pub fn of_run(spec: &ZoneSpec, network: &Network, seed: u64, rounds: usize) -> Vec<Demand> {
    let mut consumers = Consumers::new(seed);
    let times_s = (0..rounds as u64).map(|round| round * spec.file.round_s);
    times_s
        .map(|time_s| consumers.next(spec, network, time_s))
        .collect()
}

/// The part of the demand that is not random: the measured series and the events.
pub fn planned(spec: &ZoneSpec, network: &Network, time_s: u64) -> Demand {
    let file = &spec.file;
    let factor = spec.series.as_ref().map_or(1.0, |series| {
        let (value, modelled_lps) = (
            series.at(time_s as f64),
            network.demand_lps(time_s).max(1e-9),
        );
        match file.demand.series_unit {
            SeriesUnit::Factor => value,
            SeriesUnit::Lps => value / modelled_lps,
            SeriesUnit::CubicMetresPerHour => value / 3.6 / modelled_lps,
        }
    });
    let draw = |&node: &usize| {
        let here = || {
            file.events
                .iter()
                .filter(|event| event.node == network.nodes[node].id)
        };
        let flow = |kind| {
            here()
                .filter(|event| event.is(kind, time_s as f64))
                .filter_map(|event| event.flow_lps)
                .sum()
        };
        Draw {
            fixed_lps: flow(EventType::Fire),
            leak_lps: flow(EventType::Burst),
        }
    };
    let scalings = file
        .events
        .iter()
        .filter(|event| event.is(EventType::Demand, time_s as f64));
    Demand {
        factor: scalings
            .filter_map(|event| event.factor)
            .fold(factor, |all, each| all * each),
        draws: spec.places.draws.iter().map(draw).collect(),
    }
}
