//! One plan to be made: from which instant, at which prices, and to what end.

use isobar_control::cost::Targets;
use isobar_hydraulics::Conditions;
use isobar_scenario::tariff::Tariff;
use isobar_scenario::values::Time;

use crate::rules::{Bounds, Rules};

/// Limits are watched, and levels linearised, in windows of about this length.
const WINDOW_S: u64 = 3600;

/// Just enough that no start is made for nothing.
const START_WEAR: f64 = 0.0003;

/// What a pump did before the plan begins. Times are in ticks before its start.
#[derive(Debug, Clone, Default)]
pub struct Past {
    pub is_running: bool,
    pub since: usize,
    /// Its starts in the last day, the earliest first.
    pub starts: Vec<usize>,
    /// Somebody else has it, or it has failed, so the plan cannot change it.
    pub is_held: bool,
}

/// A store must hold this much when a window ends.
#[derive(Debug, Clone, Copy)]
pub struct VolumeTarget {
    pub store: usize,
    pub window: usize,
    /// For a reservoir, what has flowed in since the plan's start.
    pub volume_m3: f64,
    /// The share of the usual penalty for lacking it.
    pub weight: f64,
}

/// Each m³ that a tank holds at a plan's end, up to some volume, is worth a price. That is no limit:
/// a plan may as well go without the water, and pay.
#[derive(Debug, Clone, Copy)]
pub struct Worth {
    pub tank: usize,
    pub up_to_m3: f64,
    pub price: f64,
}

/// A plan's task. Time goes in ticks from its start.
#[derive(Clone)]
pub struct Problem<'a> {
    pub rules: &'a Rules,
    pub start: Conditions,
    pub tick_s: u64,
    pub ticks: usize,
    pub window_ticks: usize,
    /// The longest hydraulic step.
    pub step_s: u64,
    /// These first ticks are already decided.
    pub frozen: usize,
    /// For each pump. With `None` the plan repeats, and so comes after its own end.
    pub past: Option<Vec<Past>>,
    pub starts_per_day: usize,
    /// So many of those are better left unplanned, for what the day may bring.
    pub spare_starts: usize,
    /// The cost of a start, as a share of one pump's part of a day's bill.
    pub start_wear: f64,
    /// No run or rest is planned shorter than this, whatever its pump allows.
    pub least_ticks: usize,
    /// For each of the network's pumps, the sum of its prices before each tick.
    pub price_sums: Vec<Vec<f64>>,
    /// The mean size of a price.
    pub usual_price: f64,
    pub demand_charge: f64,
    /// Power up to this adds nothing to the demand charge.
    pub paid_peak_kw: f64,
    /// For each window, the bounds of the scenario's own nodes.
    pub node_bounds: Vec<Vec<Bounds>>,
    /// For each tank, the level to stay over.
    pub reserves_m: Vec<f64>,
    /// For each interlock, the room to leave.
    pub interlock_margins_m: Vec<f64>,
    pub pressure_margin_m: f64,
    pub dues: Vec<VolumeTarget>,
    pub worths: Vec<Worth>,
    /// Multiplies every penalty for water and pressure.
    pub severity: f64,
}

impl<'a> Problem<'a> {
    /// A task with the scenario's own limits, no margin and nothing due.
    pub fn new(rules: &'a Rules, start: Conditions, tick_s: u64, tariff: &Tariff) -> Self {
        let ticks = ((rules.settings.horizon_h * 3600.0 / tick_s as f64).round() as usize).max(1);
        Self::lasting(ticks, rules, start, tick_s, tariff)
    }

    /// The same for this many ticks, whatever the scenario's horizon.
    pub fn lasting(
        ticks: usize,
        rules: &'a Rules,
        start: Conditions,
        tick_s: u64,
        tariff: &Tariff,
    ) -> Self {
        let (price_sums, usual_price) = prices(rules, tariff, start.time_s, tick_s, ticks);
        let levels = rules.tanks.iter().zip(start.levels());
        let mut problem = Self {
            rules,
            tick_s,
            ticks,
            window_ticks: (WINDOW_S / tick_s).max(1) as usize,
            step_s: tick_s,
            frozen: 0,
            past: None,
            starts_per_day: rules.settings.starts_per_day,
            price_sums,
            usual_price,
            demand_charge: tariff.demand_charge(),
            paid_peak_kw: 0.0,
            node_bounds: Vec::new(),
            // A tank that starts under its reserve cannot be blamed for that.
            reserves_m: levels
                .map(|(tank, level)| tank.reserve_m.min(level.0))
                .collect(),
            interlock_margins_m: vec![0.0; rules.interlocks.len()],
            pressure_margin_m: 0.0,
            dues: Vec::new(),
            worths: Vec::new(),
            severity: 1.0,
            spare_starts: 0,
            start_wear: START_WEAR,
            least_ticks: 0,
            start,
        };
        problem.follow(
            &Targets::of(&rules.spec.file, 0.0, 0.0),
            problem.start.time_s as f64,
        );
        problem
    }

    /// Takes the nodes' bounds from these targets as they will be. `run_s` is the start's time
    /// into the run.
    pub fn follow(&mut self, targets: &Targets, run_s: f64) {
        let (spec, mut targets) = (&self.rules.spec, targets.clone());
        let bounds = |window: usize| {
            let ahead_s = (window * self.window_ticks) as u64 * self.tick_s;
            let clock_s = (self.start.time_s + ahead_s + self.rules.network.start_clock_s) as f64;
            targets.advance(&spec.file, run_s + ahead_s as f64, clock_s % Time::DAY_S);
            let placed = spec.file.nodes.iter().zip(&spec.places.nodes);
            let nodes = placed.zip(targets.current());
            let bounds = nodes.map(|((keys, &node), target)| {
                let wanted_m = (keys.weight > 0.0).then_some(target.low.0);
                // A set point counts as a floor: power alone keeps a plan from going over it.
                let top_m =
                    (keys.weight > 0.0 && target.low < target.high).then_some(target.high.0);
                Bounds {
                    node,
                    low_m: wanted_m
                        .into_iter()
                        .chain(keys.hard_min_m)
                        .fold(f64::NEG_INFINITY, f64::max),
                    high_m: top_m
                        .into_iter()
                        .chain(keys.hard_max_m)
                        .fold(f64::INFINITY, f64::min),
                }
            });
            bounds.collect()
        };
        self.node_bounds = (0..self.windows()).map(bounds).collect();
    }

    pub fn windows(&self) -> usize {
        self.ticks.div_ceil(self.window_ticks)
    }

    pub fn window(&self, window: usize) -> std::ops::Range<usize> {
        window * self.window_ticks..((window + 1) * self.window_ticks).min(self.ticks)
    }

    /// A tick's time in the network file's run.
    pub fn time_s(&self, tick: usize) -> u64 {
        self.start.time_s + tick as u64 * self.tick_s
    }

    pub fn hours(&self, ticks: usize) -> f64 {
        (ticks as u64 * self.tick_s) as f64 / 3600.0
    }

    /// The fewest ticks that last this long.
    pub fn ticks_in(&self, seconds: f64) -> usize {
        (seconds / self.tick_s as f64).ceil() as usize
    }

    /// The mean price to one of the network's pumps between two times.
    pub fn price(&self, place: usize, from_s: u64, to_s: u64) -> f64 {
        let first = (((from_s - self.start.time_s) / self.tick_s) as usize).min(self.ticks - 1);
        let last = ((to_s - self.start.time_s).div_ceil(self.tick_s) as usize)
            .clamp(first + 1, self.ticks);
        (self.price_sums[place][last] - self.price_sums[place][first]) / (last - first) as f64
    }

    /// Whether the plan may change what this pump does.
    pub fn is_free(&self, pump: usize) -> bool {
        self.past.as_ref().is_none_or(|past| !past[pump].is_held)
    }

    /// About what a day costs.
    pub fn day_cost(&self) -> f64 {
        self.rules.day_kwh * self.usual_price
    }

    /// About what a cubic metre costs to lift.
    pub fn water_cost(&self) -> f64 {
        self.rules.kwh_per_m3 * self.usual_price
    }
}

/// Running sums of each pump's prices, and their mean size. With no prices, a kWh costs 1. A pump
/// that alone has none pays the mean of the others, or it would seem to run for nothing.
fn prices(
    rules: &Rules,
    tariff: &Tariff,
    start_s: u64,
    tick_s: u64,
    ticks: usize,
) -> (Vec<Vec<f64>>, f64) {
    let of_pump = |link| -> Option<Vec<f64>> {
        let price =
            |tick: usize| tariff.mean_price(Some(link), start_s + tick as u64 * tick_s, tick_s);
        (0..ticks).map(price).collect()
    };
    let own: Vec<Option<Vec<f64>>> = rules.network.pumps().map(of_pump).collect();
    let known = || own.iter().flatten().flatten();
    let mean = known().map(|price| price.abs()).sum::<f64>() / known().count() as f64;
    let usual = if mean > 0.0 { mean } else { 1.0 };
    let sums = |prices: &Option<Vec<f64>>| {
        let price = |tick| {
            prices
                .as_ref()
                .map_or(usual, |prices: &Vec<f64>| prices[tick])
        };
        let mut sums = vec![0.0];
        (0..ticks).for_each(|tick| sums.push(sums[tick] + price(tick)));
        sums
    };
    (own.iter().map(sums).collect(), usual)
}
