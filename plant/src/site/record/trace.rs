//! The curves of a run, thinned as it goes so that they take the same memory at any length.

use std::collections::VecDeque;

use super::Audit;
use crate::process::State;
use isobar_control::regret::Regret;
use isobar_control::zone::Zone;

/// The most nodes, players or tanks that are followed. `rounds.csv` has them all.
pub const SHOWN: usize = 12;
/// The timeline holds between half this many points and this many.
const MAX_POINTS: usize = 720;
/// About 45 samples for each tenfold of rounds.
const SAMPLE_GROWTH: u64 = 20;
/// How many set-point changes are kept round by round, and how many rounds before and in all.
const CHANGES: (usize, usize, usize) = (3, 15, 60);

/// One quantity over one or more rounds.
#[derive(Debug, Clone, Copy)]
pub struct Spread {
    /// Its least value.
    pub min: f64,
    /// Its greatest.
    pub max: f64,
    sum: f64,
    count: f64,
}

impl Spread {
    fn of(value: f64) -> Self {
        let known = value.is_finite();
        Self {
            min: value,
            max: value,
            sum: if known { value } else { 0.0 },
            count: f64::from(u8::from(known)),
        }
    }

    /// Its mean. NaN if it was never known.
    pub fn mean(self) -> f64 {
        self.sum / self.count
    }

    fn absorb(&mut self, other: Self) {
        let (min, max) = (self.min.min(other.min), self.max.max(other.max));
        *self = Self {
            min,
            max,
            sum: self.sum + other.sum,
            count: self.count + other.count,
        };
    }
}

/// A network over one or more rounds.
#[derive(Debug, Clone)]
pub struct Point {
    /// When they began.
    pub time_s: f64,
    /// The energy so far, at their end.
    pub kwh: f64,
    /// For each node: its pressure, and the two ends of its target.
    pub nodes: Vec<[Spread; 3]>,
    /// For each pump.
    pub speeds: Vec<Spread>,
    /// For each tank.
    pub levels: Vec<Spread>,
}

impl Point {
    fn of(zone: &Zone, kwh: f64) -> Self {
        let values = &zone.truth().values;
        let pressure = |pressure: f64| if values.converged { pressure } else { f64::NAN };
        let pressures = values.pressures.iter();
        let nodes = pressures.zip(zone.targets.current()).take(SHOWN);
        Self {
            time_s: zone.reading.time_s,
            kwh,
            nodes: nodes
                .map(|(now, target)| [pressure(now.0), target.low.0, target.high.0].map(Spread::of))
                .collect(),
            speeds: values
                .pumps
                .iter()
                .take(SHOWN)
                .map(|duty| Spread::of(duty.speed.0))
                .collect(),
            levels: values
                .tanks
                .iter()
                .take(SHOWN)
                .map(|tank| Spread::of(tank.level.0))
                .collect(),
        }
    }

    fn absorb(&mut self, later: &Self) {
        self.kwh = later.kwh;
        let at_nodes = self.nodes.iter_mut().flatten();
        let ours = at_nodes.chain(&mut self.speeds).chain(&mut self.levels);
        let later_nodes = later.nodes.iter().flatten();
        let theirs = later_nodes.chain(&later.speeds).chain(&later.levels);
        ours.zip(theirs)
            .for_each(|(ours, theirs)| ours.absorb(*theirs));
    }
}

/// What goes with a [`Point`] of the timeline.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Totals {
    /// The price of a kWh.
    pub price: Spread,
    /// The lowest pressure of any consumer.
    pub lowest_m: Spread,
    /// The energy of all pumps so far, and its cost.
    pub kwh: f64,
    pub cost: f64,
}

impl Totals {
    fn of(zone: &Zone) -> Self {
        let used = zone.bill().total();
        Self {
            price: Spread::of(zone.price_now().unwrap_or(f64::NAN)),
            lowest_m: Spread::of(zone.water().map_or(f64::NAN, |water| water.latest_lowest_m)),
            kwh: used.kwh,
            cost: used.cost.unwrap_or(f64::NAN),
        }
    }

    fn and(mut self, later: Self) -> Self {
        self.price.absorb(later.price);
        self.lowest_m.absorb(later.lowest_m);
        Self {
            price: self.price,
            lowest_m: self.lowest_m,
            ..later
        }
    }
}

/// The state of learning after some number of rounds.
#[derive(Debug, Clone)]
pub struct Sample {
    /// How many.
    pub rounds: u64,
    /// Each player's true regret.
    pub regrets: Vec<f64>,
    /// Each player's average strategy.
    pub strategies: Vec<Vec<f64>>,
    /// In a game, the latest actions.
    pub actions: Vec<usize>,
    /// In a game, the gap.
    pub gap: Option<f64>,
}

/// All that a report draws of one run.
#[derive(Debug, Clone, Default)]
pub struct Trace {
    /// Each player's id, and the names of its actions.
    pub players: Vec<(String, Vec<String>)>,
    /// The nodes' ids.
    pub nodes: Vec<String>,
    /// The tanks' ids.
    pub tanks: Vec<String>,
    /// The whole run, evenly spaced.
    pub timeline: Vec<Point>,
    /// The rounds around each of the first changes of set point.
    pub changes: Vec<Vec<Point>>,
    /// The whole run, evenly spaced on a logarithmic axis.
    pub samples: Vec<Sample>,
    /// One for each point of the timeline.
    pub(crate) totals: Vec<Totals>,
    /// The accounts at the end of a run on a network.
    pub(crate) audit: Option<Audit>,
    /// Each point of the timeline covers two to this power of rounds.
    halvings: u32,
    recent: VecDeque<Point>,
    objective: u32,
    next_sample: u64,
}

impl Trace {
    pub(super) fn new(state: State<'_>) -> Self {
        let mut trace = Self::default();
        match state {
            State::Water(zone) => {
                let spec = zone.spec();
                let pumps = spec.file.pumps.iter().zip(&spec.limits).take(SHOWN);
                trace.players = pumps
                    .map(|(pump, limits)| (pump.id.clone(), limits.labels()))
                    .collect();
                let nodes = spec.file.nodes.iter().take(SHOWN);
                trace.nodes = nodes.map(|node| node.id.clone()).collect();
                let tanks = spec.tank_ids().into_iter().take(SHOWN);
                trace.tanks = tanks.map(str::to_owned).collect();
            }
            State::Game(played) => {
                let players = played.game().players().iter().take(SHOWN);
                trace.players = players
                    .map(|player| (player.name.clone(), player.actions.clone()))
                    .collect();
            }
            State::Opaque => {}
        }
        trace
    }

    pub(super) fn add(&mut self, rounds: u64, state: State<'_>, kwh: f64) {
        if rounds >= self.next_sample {
            self.sample(rounds, state);
        }
        let State::Water(zone) = state else { return };
        let point = Point::of(zone, kwh);
        match self.timeline.last_mut().zip(self.totals.last_mut()) {
            Some((last, totals)) if !(rounds - 1).is_multiple_of(1 << self.halvings) => {
                last.absorb(&point);
                *totals = totals.and(Totals::of(zone));
            }
            _ => {
                if self.timeline.len() == MAX_POINTS {
                    self.halve();
                }
                self.timeline.push(point.clone());
                self.totals.push(Totals::of(zone));
            }
        }
        let changed = std::mem::replace(&mut self.objective, zone.targets.objective())
            != self.objective
            && rounds > 1;
        let (most, before, length) = CHANGES;
        if changed && self.changes.len() < most {
            self.changes.push(self.recent.iter().cloned().collect());
        }
        self.changes
            .iter_mut()
            .filter(|change| change.len() < length)
            .for_each(|change| change.push(point.clone()));
        self.recent.push_back(point);
        self.recent
            .drain(..self.recent.len().saturating_sub(before));
    }

    /// Drops the curves, and keeps the accounts.
    pub(crate) fn forget_curves(&mut self) {
        *self = Self {
            audit: self.audit.take(),
            ..Self::default()
        };
    }

    fn halve(&mut self) {
        let merge = |pair: &[Point]| {
            let mut first = pair[0].clone();
            first.absorb(&pair[1]);
            first
        };
        self.timeline = self.timeline.chunks_exact(2).map(merge).collect();
        let pairs = self.totals.chunks_exact(2);
        self.totals = pairs.map(|pair| pair[0].and(pair[1])).collect();
        self.halvings += 1;
    }

    pub(super) fn sample(&mut self, rounds: u64, state: State<'_>) {
        self.next_sample = rounds + 1 + rounds / SAMPLE_GROWTH;
        let (regrets, actions, gap) = match state {
            _ if rounds == 0
                || self
                    .samples
                    .last()
                    .is_some_and(|last| last.rounds == rounds) =>
            {
                return;
            }
            State::Water(zone) if !zone.regrets.is_empty() => (&zone.regrets[..], Vec::new(), None),
            State::Game(played) => (
                played.regrets(),
                played.played().to_vec(),
                Some(played.gap()),
            ),
            _ => return,
        };
        let shown = || regrets.iter().take(SHOWN);
        let (regrets, strategies) = (
            shown().map(Regret::largest).collect(),
            shown().map(Regret::average_strategy).collect(),
        );
        self.samples.push(Sample {
            rounds,
            regrets,
            strategies,
            actions,
            gap,
        });
    }
}
