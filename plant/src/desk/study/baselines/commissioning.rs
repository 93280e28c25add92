//! Setting up `flow-pi` as a good engineer would, with the network file to try things on.
//!
//! Every set of pumps that matters is solved over the day's range of demand, at the one speed that
//! holds the pressure. That gives the best order to start the pumps in, the flows to start them
//! at, and each stage's line of speed² against flow².

use std::collections::BTreeMap;

use anyhow::{Context, Result};
use isobar_control::cost::{Pricing, Targets};
use isobar_control::equipment::Equipment;
use isobar_control::model::{Engines, Fit, Trial};
use isobar_control::simulator::Simulator;
use isobar_hydraulics::{Conditions, Solution, Speed};
use isobar_scenario::ZoneSpec;
use isobar_scenario::values::Time;
use isobar_wire::Round;

isobar_host::tuning! {
    /// How many demands are tried.
    demands: usize = 48,
    /// They reach this far beyond the day's least and greatest.
    beyond_share: f64 = 0.15,
    /// The day's demand is sampled this often.
    sample_s: usize = 900,
    /// Halving the range of speeds this often finds one to a few parts in ten thousand.
    halvings: usize = 11,
    /// A stage must hold the pressure this far under its top speed, as the agents' lineups must.
    speed_reserve: f64 = 0.005,
    /// The gain is measured over this change of speed.
    speed_nudge: f64 = 0.01,
}

/// One set of running pumps.
#[derive(Debug, Clone)]
pub struct Stage {
    pub running: Vec<bool>,
    /// Over this flow, the next stage is better.
    pub up_to_lps: f64,
    /// speed² = c₀ + c₁·(flow / [`Commissioning::scale_lps`])²
    pub line: [f64; 2],
    /// Metres for each unit of speed².
    pub gain_m: f64,
}

pub struct Commissioning {
    /// By rising flow.
    pub stages: Vec<Stage>,
    pub scale_lps: f64,
}

/// A set of pumps at one demand.
#[derive(Debug, Clone, Copy)]
struct Point {
    speed: f64,
    flow_lps: f64,
    cost: f64,
    gain_m: f64,
}

struct Bench<'a> {
    spec: &'a ZoneSpec,
    pricing: Pricing<'a>,
    engines: Engines,
    /// By rising demand, each with the share of the day that is nearest to it.
    demands: Vec<(Conditions, f64)>,
    solved: BTreeMap<Vec<bool>, Vec<Point>>,
}

impl Commissioning {
    pub fn of(spec: &ZoneSpec) -> Result<Self> {
        let targets = Targets::of(&spec.file, 0.0, 0.0);
        let mut bench = Bench {
            spec,
            pricing: Pricing::of(spec, targets.current(), 0),
            engines: Engines::new(spec.network()?, &spec.places, 1)?,
            demands: demands(spec)?,
            solved: BTreeMap::new(),
        };
        let order = bench.best_order();
        let stages = bench.stages(&order);
        let all = bench.points(&vec![true; spec.limits.len()]);
        let scale_lps = all
            .iter()
            .map(|point| point.flow_lps)
            .fold(f64::MIN_POSITIVE, f64::max);
        Ok(Self {
            stages: bench.fit(stages, scale_lps),
            scale_lps,
        })
    }
}

/// The network at the hour of its greatest demand, scaled over the whole day's range.
fn demands(spec: &ZoneSpec) -> Result<Vec<(Conditions, f64)>> {
    let network = spec.network()?;
    let times = (0..Time::DAY_S as u64).step_by(TUNING.sample_s);
    let day: Vec<(u64, f64)> = times
        .map(|time_s| (time_s, network.demand_lps(time_s)))
        .collect();
    let peak = day.iter().copied().max_by(|a, b| a.1.total_cmp(&b.1));
    let (peak_s, peak_lps) = peak.unwrap_or_default();
    let shares: Vec<f64> = day
        .iter()
        .map(|(_, demand_lps)| demand_lps / peak_lps.max(f64::MIN_POSITIVE))
        .collect();
    let lowest = (1.0 - TUNING.beyond_share) * shares.iter().copied().fold(1.0, f64::min);
    let step = (1.0 + TUNING.beyond_share - lowest) / (TUNING.demands - 1) as f64;

    let first = Simulator::of(spec, 0, Some(spec.initial_speeds()))?.read(Round(0))?;
    let conditions = first
        .conditions
        .context("the simulator gave no conditions")?;
    let demand = |place: usize| {
        let mut conditions = conditions.clone();
        conditions.time_s = peak_s;
        conditions.demand.factor = lowest + step * place as f64;
        let is_nearest = |share: &&f64| ((**share - lowest) / step).round() as usize == place;
        (
            conditions,
            shares.iter().filter(is_nearest).count() as f64 / shares.len() as f64,
        )
    };
    Ok((0..TUNING.demands).map(demand).collect())
}

impl Bench<'_> {
    /// The sets that an order runs through. Pumps that may not stop are in all of them.
    fn stages(&self, order: &[usize]) -> Vec<Vec<bool>> {
        let limits = self.spec.limits.iter();
        let mut running: Vec<bool> = limits.map(|limits| limits.switching.is_none()).collect();
        let mut stages = Vec::from_iter(running.contains(&true).then(|| running.clone()));
        for &pump in order {
            running[pump] = true;
            stages.push(running.clone());
        }
        stages
    }

    /// From each pump as the first, swaps two places while that lowers the day's cost.
    fn best_order(&mut self) -> Vec<usize> {
        let limits = &self.spec.limits;
        let pumps: Vec<usize> = (0..limits.len())
            .filter(|&pump| limits[pump].switching.is_some())
            .collect();
        let mut best = (self.day_cost(&pumps), pumps.clone());
        for first in 0..pumps.len() {
            let mut order = pumps.clone();
            order.rotate_left(first);
            let mut cost = self.day_cost(&order);
            let mut has_improved = true;
            while std::mem::take(&mut has_improved) {
                for (a, b) in (0..order.len()).flat_map(|a| (0..a).map(move |b| (a, b))) {
                    order.swap(a, b);
                    match self.day_cost(&order) {
                        tried if tried < cost => (cost, has_improved) = (tried, true),
                        _ => order.swap(a, b),
                    }
                }
            }
            if cost < best.0 {
                best = (cost, order);
            }
        }
        best.1
    }

    fn day_cost(&mut self, order: &[usize]) -> f64 {
        let tables: Vec<Vec<Point>> = self
            .stages(order)
            .iter()
            .map(|stage| self.points(stage))
            .collect();
        let cheapest = |place: usize| {
            tables
                .iter()
                .map(|table| table[place].cost)
                .fold(f64::MAX, f64::min)
        };
        self.demands
            .iter()
            .enumerate()
            .map(|(place, (_, share))| share * cheapest(place))
            .sum()
    }

    /// Gives each stage the demands at which it is cheapest, and fits its line to those.
    fn fit(&mut self, sets: Vec<Vec<bool>>, scale_lps: f64) -> Vec<Stage> {
        let tables: Vec<Vec<Point>> = sets.iter().map(|set| self.points(set)).collect();
        let mut served = vec![Vec::new(); sets.len()];
        let mut stage = 0;
        for place in 0..self.demands.len() {
            stage += super::least(tables[stage..].iter().map(|table| table[place].cost));
            served[stage].push(place);
        }
        let stage = |((running, table), places): ((Vec<bool>, &Vec<Point>), Vec<usize>)| {
            let (first, last) = (*places.first()?, *places.last()?);
            let next = table
                .get(last + 1)
                .map_or(f64::INFINITY, |point| point.flow_lps);
            let mut line = Fit::new([(0.0, 10.0); 2]);
            let points = &table[first.saturating_sub(1)..=last];
            let (low, high) = speed_range(self.spec, &running);
            // A point at either end of the range is not on the line.
            let is_free = |point: &&Point| {
                (low + TUNING.speed_nudge / 10.0..high - TUNING.speed_nudge / 10.0)
                    .contains(&point.speed)
            };
            let any_free = points.iter().filter(is_free).count() > 1;
            for point in points.iter().filter(|point| !any_free || is_free(point)) {
                let features = [1.0, (point.flow_lps / scale_lps).powi(2)];
                line.update(
                    &features,
                    point.speed.powi(2) - line.value(&features),
                    TUNING.speed_nudge.powi(2),
                );
            }
            Some(Stage {
                running,
                up_to_lps: table[last].flow_lps.midpoint(next),
                line: [line.weights[0], line.weights[1]],
                gain_m: super::mean(points.iter().map(|point| point.gain_m)).max(1.0),
            })
        };
        let tabled = sets.into_iter().zip(&tables);
        tabled.zip(served).filter_map(stage).collect()
    }

    /// A set of pumps at each demand.
    fn points(&mut self, running: &[bool]) -> Vec<Point> {
        if let Some(known) = self.solved.get(running) {
            return known.clone();
        }
        let unsolved = Point {
            speed: f64::NAN,
            flow_lps: 0.0,
            cost: f64::MAX,
            gain_m: 0.0,
        };
        let point = |place| self.hold(running, place).unwrap_or(unsolved);
        let points: Vec<Point> = (0..TUNING.demands).map(point).collect();
        self.solved.insert(running.to_vec(), points.clone());
        points
    }

    fn hold(&mut self, running: &[bool], place: usize) -> Option<Point> {
        let (mut low, mut high) = speed_range(self.spec, running);
        for _ in 0..TUNING.halvings {
            let middle = low.midpoint(high);
            let state = self.solve(running, middle, place)?;
            *(if self.pricing.surplus_m(&state) < 0.0 {
                &mut low
            } else {
                &mut high
            }) = middle;
        }
        let (state, slower) = (
            self.solve(running, high, place)?,
            self.solve(running, high - TUNING.speed_nudge, place)?,
        );
        let fall_m = self.pricing.surplus_m(&state) - self.pricing.surplus_m(&slower);
        Some(Point {
            speed: high,
            flow_lps: state.pumps.iter().map(|duty| duty.flow_lps).sum(),
            cost: self.pricing.zone(&state),
            gain_m: fall_m / (high.powi(2) - (high - TUNING.speed_nudge).powi(2)),
        })
    }

    fn solve(&mut self, running: &[bool], speed: f64, place: usize) -> Option<Solution> {
        let pumps = running.iter().zip(&self.spec.limits);
        let speeds = pumps.map(|(&runs, limits)| {
            let (low, high) = (
                limits.ladder[limits.slowest()].0,
                limits.ladder[limits.top()].0,
            );
            if runs {
                Speed(speed.clamp(low - TUNING.speed_nudge, high))
            } else {
                Speed::OFF
            }
        });
        self.engines
            .solve(&self.demands[place].0, &[Trial::new(0, speeds.collect())])
            .pop()?
    }
}

/// The common speeds that are open to a set of pumps.
fn speed_range(spec: &ZoneSpec, running: &[bool]) -> (f64, f64) {
    let members = || {
        let pumps = spec.limits.iter().zip(running);
        pumps.filter(|(_, runs)| **runs).map(|(limits, _)| limits)
    };
    let low = members()
        .map(|limits| limits.ladder[limits.slowest()].0)
        .fold(f64::MAX, f64::min);
    let high = members()
        .map(|limits| limits.ladder[limits.top()].0 - TUNING.speed_reserve)
        .fold(low, f64::max);
    (low, high)
}
