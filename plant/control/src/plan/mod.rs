//! A rolling plan, as a zone sees it: what it tells a planner, and what it gets back. The planner
//! itself is in `isobar-planner`.

mod follower;
mod forecast;

use std::sync::Arc;

use anyhow::Result;
use isobar_hydraulics::{Conditions, Metres, Speed};
use isobar_scenario::tariff::Tariff;

pub(crate) use follower::{Follower, RoundView};

use crate::cost::Targets;

/// Something that makes plans, one for each request and in their order.
pub trait Planner: Send {
    /// Asks for a plan, and returns at once.
    fn ask(&mut self, outlook: Outlook);

    /// The plan last asked for, if it is ready. With `wait`, it always is.
    fn answer(&mut self, wait: bool) -> Option<Result<Timetable>>;
}

/// Runs a simulation's pumps as timers or a PLC would: with true levels, and past no guard.
pub trait Script: Send + Sync {
    /// Changes the speeds in force for the round that begins at this time.
    fn steer(&self, time_s: u64, levels: &[Metres], speeds: &mut [Speed]);
}

impl Script for Timetable {
    fn steer(&self, time_s: u64, _: &[Metres], speeds: &mut [Speed]) {
        for (pump, speed) in speeds.iter_mut().enumerate() {
            *speed = self.speed(pump, time_s);
        }
    }
}

/// What a pump has been doing.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct PumpOutlook {
    /// Its speed now.
    pub speed: Speed,
    /// False while it has failed, or is in hand mode.
    pub is_ours: bool,
    /// Since it last started or stopped.
    pub switched_ago_s: f64,
    /// Its starts in the last day, the earliest first.
    pub starts_ago_s: Vec<f64>,
}

/// All that a plan is made from.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Outlook {
    /// The network now, with the demand that is forecast.
    pub conditions: Conditions,
    /// Seconds since the run began.
    pub run_s: f64,
    /// The plan can change nothing sooner than this.
    pub delay_s: u64,
    /// One for each pump under an agent.
    pub pumps: Vec<PumpOutlook>,
    /// The pressures that are wanted.
    pub targets: Targets,
    /// The prices.
    pub tariff: Arc<Tariff>,
    /// The highest power so far in the period of the demand charge.
    pub paid_peak_kw: f64,
    /// What has flowed into each of the network's reservoirs. Empty if nothing measures that.
    pub reservoirs_m3: Vec<f64>,
    /// What consumers have taken beyond the file's demand.
    pub extra_demand_m3: f64,
}

/// A limit that a plan breaks.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Breach {
    /// When it first does, in seconds into the network file's run.
    pub time_s: u64,
    /// Such as `tank T1 falls under its reserve of 0.50 m`.
    pub what: String,
}

impl Breach {
    /// A breach.
    pub fn new(time_s: u64, what: String) -> Self {
        Self { time_s, what }
    }
}

/// A plan. Times are seconds into the network file's run.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Timetable {
    /// The instant that it was made from.
    pub start_s: u64,
    /// Its end.
    pub end_s: u64,
    /// For each pump: its speed at the start, and each change.
    pub changes: Vec<Vec<(u64, Speed)>>,
    /// The tanks' levels as it expects them.
    pub levels: Vec<(u64, Vec<Metres>)>,
    /// The bill that it expects. With no prices, a kWh counts as 1.
    pub bill: f64,
    /// The limits that even the best plan found breaks.
    pub breaches: Vec<Breach>,
}

impl Timetable {
    /// The same plan, with every time in it later by this much.
    fn later_by(mut self, shift_s: u64) -> Self {
        let changes = self
            .changes
            .iter_mut()
            .flatten()
            .map(|change| &mut change.0);
        let levels = self.levels.iter_mut().map(|point| &mut point.0);
        let breaches = self.breaches.iter_mut().map(|breach| &mut breach.time_s);
        let times_s = changes.chain(levels).chain(breaches);
        for time_s in times_s.chain([&mut self.start_s, &mut self.end_s]) {
            *time_s += shift_s;
        }
        self
    }

    /// A pump's speed at a time.
    pub fn speed(&self, pump: usize, time_s: u64) -> Speed {
        let changes = &self.changes[pump];
        changes[changes
            .partition_point(|change| change.0 <= time_s)
            .saturating_sub(1)]
        .1
    }

    /// When a pump next starts or stops, if it does.
    pub fn next_switch_s(&self, pump: usize, time_s: u64) -> Option<u64> {
        let runs = self.speed(pump, time_s).is_running();
        let mut later = self.changes[pump].iter().filter(|change| change.0 > time_s);
        later
            .find(|change| change.1.is_running() != runs)
            .map(|change| change.0)
    }

    /// The level that it expects a tank to have.
    pub fn level(&self, tank: usize, time_s: u64) -> Metres {
        let next = self
            .levels
            .partition_point(|point| point.0 <= time_s)
            .clamp(1, self.levels.len() - 1);
        let (before, after) = (&self.levels[next - 1], &self.levels[next]);
        let share =
            (time_s.clamp(before.0, after.0) - before.0) as f64 / (after.0 - before.0) as f64;
        Metres(before.1[tank].0 + share * (after.1[tank] - before.1[tank]).0)
    }
}
