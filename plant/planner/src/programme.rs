//! The linear programme that chooses a set of changes.
//!
//! Its columns are the hours spent in each alternative, and the extra water in each store at the
//! end of each window. Its rows carry that water forward, and keep the limits. Every limit has a
//! slack at the price of its penalty, so there is always a solution.

use std::collections::BTreeMap;

use highs::{Col, HighsModelStatus, RowProblem, Sense};
use isobar_scenario::spec::Watched;

use crate::engines::EnginePool;
use crate::merit::{
    due_price, interlock_price, lacking_m3, level_price, pressure_price, unstored_m3,
};
use crate::problem::Problem;
use crate::rehearsal::Rehearsal;
use crate::sensitivity::{Alternative, Change, Freedom, Linear, NEAR_M, Slope};
use crate::window::Closest;

/// A day's bill in the programme's own unit, which suits the solver's tolerances.
const DAY_COST: f64 = 1000.0;
/// The solver refuses smaller entries.
const NEGLIGIBLE: f64 = 1e-8;
isobar_host::tuning! {
    /// Each hour of change costs this share of a day's bill among the pumps, so that a tie changes
    /// nothing.
    change_share: f64 = 2e-4,
    /// While a broken limit is repaired, it costs this share: more than an hour of any pump saves.
    repair_change_share: f64 = 0.15,
    /// What a full tank takes in to make up for a shortfall is dearer than usual by this factor.
    refill_factor: f64 = 1.5,
    /// The programme aims this far inside each limit, for what it cannot see.
    aim_m: f64 = 0.002,
    /// It also aims inside by this many ticks of a tank's inflow, since it is rounded to ticks.
    rounding_ticks: f64 = 0.8,
    /// Solving costs about as much as this many links' iterations for each entry.
    work_per_entry: u64 = 15,
    /// It costs this many more, once.
    work_per_solve: u64 = 4000,
}

type Terms = Vec<(Col, f64)>;

/// For each window, the hours to spend in each of its alternatives. `None` if the solver fails.
pub fn choose(
    problem: &Problem<'_>,
    engines: &EnginePool,
    rehearsal: &Rehearsal,
    linear: &[Linear],
    freedom: Freedom,
) -> Option<Vec<Vec<f64>>> {
    // HiGHS never returns from a cost that is NaN.
    let costs = linear.iter().flat_map(|linear| {
        let changes = linear
            .alternatives
            .iter()
            .map(|alternative| alternative.cost);
        changes.chain(linear.slopes.iter().map(|slope| slope.cost_per_hour))
    });
    if !costs
        .chain([rehearsal.merit.total(), problem.day_cost()])
        .all(f64::is_finite)
    {
        return None;
    }
    let mut programme = Programme {
        problem,
        rehearsal,
        linear,
        lp: RowProblem::default(),
        scale: DAY_COST / problem.day_cost(),
        hours: Vec::new(),
        water: Vec::new(),
        entries: 0,
    };
    programme.add_alternatives(freedom);
    for window in 0..linear.len() {
        programme.carry_water(window);
        programme.keep_limits(window);
        programme.part_like_pumps(window);
    }
    programme.keep_dues();
    programme.keep_order();
    engines.count(TUNING.work_per_solve + TUNING.work_per_entry * programme.entries);

    let mut model = programme.lp.try_optimise(Sense::Minimise).ok()?;
    model.try_set_option("presolve", "off").ok()?;
    model
        .try_set_option("simplex_iteration_limit", 200_000)
        .ok()?;
    let solved = model.try_solve().ok()?;
    let solution = (solved.status() == HighsModelStatus::Optimal).then(|| solved.get_solution())?;
    let values = |columns: &Vec<Col>| columns.iter().map(|&column| solution[column]).collect();
    Some(programme.hours.iter().map(values).collect())
}

struct Programme<'a> {
    problem: &'a Problem<'a>,
    rehearsal: &'a Rehearsal,
    linear: &'a [Linear],
    lp: RowProblem,
    scale: f64,
    /// By window, and then by alternative or store.
    hours: Vec<Vec<Col>>,
    water: Vec<Vec<Col>>,
    entries: u64,
}

impl<'a> Programme<'a> {
    fn row(&mut self, bounds: std::ops::RangeInclusive<f64>, terms: Terms) {
        let mut merged: BTreeMap<usize, (Col, f64)> = BTreeMap::new();
        for (column, value) in terms {
            merged.entry(column.index()).or_insert((column, 0.0)).1 += value;
        }
        let kept: Terms = merged
            .into_values()
            .filter(|term| term.1.abs() > NEGLIGIBLE)
            .collect();
        self.entries += kept.len() as u64;
        self.lp.add_row(bounds, kept);
    }

    /// `terms` must come to `least`, or each unit that they lack costs `price`.
    fn soft_row(&mut self, least: f64, mut terms: Terms, price: f64) {
        terms.push((self.lp.add_column(price * self.scale, 0.0..), 1.0));
        self.row(least..=f64::INFINITY, terms);
    }

    fn alternatives(
        &self,
        window: usize,
    ) -> impl Iterator<Item = (&'a Alternative, Col)> + use<'a> {
        self.linear[window]
            .alternatives
            .iter()
            .zip(self.hours[window].clone())
    }

    fn slopes(&self, window: usize) -> &'a [Slope] {
        let mut known = self.linear[..=window]
            .iter()
            .map(|linear| &linear.slopes[..]);
        known.rfind(|slopes| !slopes.is_empty()).unwrap_or_default()
    }

    fn add_alternatives(&mut self, freedom: Freedom) {
        let (problem, pumps) = (self.problem, self.problem.rules.pumps.len());
        let mut by_pump = vec![Terms::new(); pumps];
        for linear in self.linear {
            let mut columns = Vec::new();
            for alternative in &linear.alternatives {
                let inertia = if freedom.only_mends {
                    TUNING.repair_change_share
                } else {
                    TUNING.change_share
                };
                let cost = alternative.cost * self.scale + inertia * DAY_COST / pumps as f64;
                let column = self
                    .lp
                    .add_column(cost, 0.0..=problem.hours(alternative.ticks.len()));
                if !matches!(alternative.change, Change::Speed(_)) {
                    by_pump[alternative.pump].push((column, 1.0));
                }
                columns.push(column);
            }
            self.hours.push(columns);
        }
        let days = (problem.hours(problem.ticks) / 24.0).max(1.0);
        for terms in by_pump {
            self.row(0.0..=freedom.hours * days, terms);
        }
    }

    /// Each store's balance. Levels act on flows as they are at the window's end, which is stable
    /// however closely two tanks are joined.
    fn carry_water(&mut self, window: usize) {
        let (problem, rules) = (self.problem, self.problem.rules);
        let (hours, slopes) = (
            problem.hours(problem.window(window).len()),
            self.slopes(window),
        );
        let happened = &self.rehearsal.windows[window];
        let column = |store: usize| {
            let cost = slopes
                .get(store)
                .map_or(0.0, |slope| slope.cost_per_hour * hours);
            let full_m3 = rules
                .network
                .tanks
                .get(store)
                .map(|tank| rules.network.volume_m3(store, tank.max_level));
            let room_m3 = full_m3.map_or(f64::INFINITY, |full_m3| {
                (full_m3 - happened.volumes_m3[store]).max(0.0)
            });
            self.lp
                .add_column(cost * self.scale, f64::NEG_INFINITY..=room_m3)
        };
        let water: Vec<Col> = (0..rules.stores()).map(column).collect();
        for store in 0..rules.stores() {
            let mut terms = vec![(water[store], 1.0)];
            terms.extend(self.water.last().map(|before| (before[store], -1.0)));
            let by_level = slopes
                .iter()
                .zip(&water)
                .filter(|(slope, _)| !slope.inflows_m3_h.is_empty());
            terms.extend(
                by_level.map(|(slope, &column)| (column, -hours * slope.inflows_m3_h[store])),
            );
            terms.extend(
                self.alternatives(window)
                    .map(|(alternative, column)| (column, -alternative.inflows_m3_h[store].1)),
            );
            if store < rules.tanks.len() {
                // A full tank turns water away, and takes it again if it has had less.
                let cost = problem.water_cost() * self.scale;
                terms.push((self.lp.add_column(cost, 0.0..), 1.0));

                let refused_m3 = happened.full_h[store] * self.most_inflow_m3_h(store) / 2.0;
                if refused_m3 > 0.0 {
                    terms.push((
                        self.lp
                            .add_column(TUNING.refill_factor * cost, 0.0..=refused_m3),
                        -1.0,
                    ));
                }
            }
            self.row(0.0..=0.0, terms);
        }
        self.water.push(water);
    }

    /// The extra water in a tank at a moment of a window, times `factor`. If the moment is a start
    /// or a stop, it moves with it.
    fn water_at(&self, window: usize, tank: usize, time_s: u64, factor: f64) -> Terms {
        let problem = self.problem;
        let mut terms: Terms = window
            .checked_sub(1)
            .map(|before| (self.water[before][tank], factor))
            .into_iter()
            .collect();
        let next = (window + 1 < self.linear.len()).then(|| self.alternatives(window + 1));
        for (alternative, column) in self.alternatives(window).chain(next.into_iter().flatten()) {
            let (inflow, added) = alternative.inflows_m3_h[tank];
            let (inflow, added) = (inflow * factor, added * factor);
            let (from_s, to_s) = (
                problem.time_s(alternative.ticks.start),
                problem.time_s(alternative.ticks.end),
            );
            let is_now = |tick| problem.time_s(tick) == time_s;
            let effect = match alternative.change {
                Change::Later(tick) if is_now(tick) && added < 0.0 => {
                    (inflow + added).clamp(added, 0.0)
                }
                Change::Earlier(tick) if is_now(tick) && added > 0.0 => (-inflow).clamp(0.0, added),
                _ => added * (time_s.clamp(from_s, to_s) - from_s) as f64 / (to_s - from_s) as f64,
            };
            terms.push((column, effect));
        }
        terms
    }

    /// What rounding a start or stop to a tick may put in a store, or leave out of it.
    fn rounding_m3(&self, store: usize) -> f64 {
        TUNING.rounding_ticks * self.problem.hours(1) * self.most_inflow_m3_h(store)
    }

    fn most_inflow_m3_h(&self, store: usize) -> f64 {
        let inflows = self
            .rehearsal
            .windows
            .iter()
            .filter_map(|window| window.most_inflow_m3_h.get(store));
        inflows.copied().fold(0.0, f64::max)
    }

    /// Keeps a tank's level from a limit. `sign` is 1 for a lower one.
    fn keep_level(&mut self, window: usize, tank: usize, closest: Closest, sign: f64, price: f64) {
        let (problem, level_m) = (self.problem, self.rehearsal.windows[window].levels[tank].0);
        let per_m3 = sign / problem.rules.area_m2(tank, level_m);
        let terms = self.water_at(window, tank, closest.time_s, per_m3);
        self.soft_row(
            TUNING.aim_m + self.rounding_m3(tank) * per_m3.abs() - closest.room_m,
            terms,
            price,
        );
    }

    fn keep_limits(&mut self, window: usize) {
        let (problem, rules, happened) = (
            self.problem,
            self.problem.rules,
            &self.rehearsal.windows[window],
        );
        for (tank, &closest) in happened.reserves.iter().enumerate() {
            self.keep_level(window, tank, closest, 1.0, level_price(problem, tank));
        }
        for (index, interlock) in rules.interlocks.iter().enumerate() {
            let Watched::Tank(tank) = interlock.watched else {
                continue;
            };
            let mut closest = happened.interlocks[index];
            if closest.room_m.is_infinite() {
                // None of its pumps runs, and one may be started. Water that others bring is free
                // to go past the limit.
                let room_m =
                    interlock.room_m(happened.levels[tank].0) - problem.interlock_margins_m[index];
                let may_start = self
                    .alternatives(window)
                    .any(|(other, _)| interlock.pumps.contains(&other.pump));
                if room_m < 0.0 || !may_start {
                    continue;
                }
                (closest.room_m, closest.time_s) =
                    (room_m, problem.time_s(problem.window(window).end));
            }
            let sign = if interlock.is_upper { -1.0 } else { 1.0 };
            self.keep_level(window, tank, closest, sign, interlock_price(problem, index));
        }
        let Closest { room_m, time_s, .. } = happened.pressure;
        if room_m.abs() < NEAR_M {
            let all = self.slopes(window).iter().enumerate();
            let slopes = all.filter(|(_, slope)| slope.room_m != 0.0);
            let mut terms: Terms = slopes
                .flat_map(|(tank, slope)| self.water_at(window, tank, time_s, slope.room_m))
                .collect();
            let holds = |ticks: &std::ops::Range<usize>| {
                (problem.time_s(ticks.start)..problem.time_s(ticks.end)).contains(&time_s)
            };
            let speeds = self.alternatives(window).filter(|(other, _)| {
                matches!(other.change, Change::Speed(_)) && holds(&other.ticks)
            });
            terms.extend(
                speeds.map(|(other, column)| {
                    (column, other.room_m / problem.hours(other.ticks.len()))
                }),
            );
            self.soft_row(TUNING.aim_m - room_m, terms, pressure_price(problem));
        }
    }

    fn keep_dues(&mut self) {
        for due in &self.problem.dues {
            let lacking_m3 = lacking_m3(due, &self.rehearsal.windows);
            let terms = vec![(self.water[due.window][due.store], 1.0)];
            self.soft_row(
                lacking_m3 + self.rounding_m3(due.store) / 2.0,
                terms,
                due_price(self.problem, due),
            );
        }
        for worth in &self.problem.worths {
            let terms = vec![(self.water[self.linear.len() - 1][worth.tank], 1.0)];
            self.soft_row(
                unstored_m3(worth, &self.rehearsal.windows),
                terms,
                worth.price,
            );
        }
    }

    /// Two pumps that fill one store get in each other's way, which no what-if of one alone shows.
    /// So in one piece only one of them starts and one stops. Nor does a pump make two changes.
    fn part_like_pumps(&mut self, window: usize) {
        #[derive(PartialEq, Eq, PartialOrd, Ord)]
        enum Rivals {
            Pump(usize),
            Store { store: usize, is_running: bool },
        }
        let mut groups: BTreeMap<(usize, usize, Rivals), Terms> = BTreeMap::new();
        for (alternative, column) in self.alternatives(window) {
            let Alternative {
                pump,
                ticks,
                is_running,
                inflows_m3_h,
                ..
            } = alternative;
            let sign = if *is_running { -1.0 } else { 1.0 };
            let gains = inflows_m3_h
                .iter()
                .map(|inflow| sign * inflow.1)
                .enumerate();
            let filled = gains
                .max_by(|a, b| a.1.total_cmp(&b.1))
                .filter(|_| !matches!(alternative.change, Change::Speed(_)));
            let store = filled.map(|(store, _)| Rivals::Store {
                store,
                is_running: *is_running,
            });
            for rivals in store.into_iter().chain([Rivals::Pump(*pump)]) {
                groups
                    .entry((ticks.start, ticks.end, rivals))
                    .or_default()
                    .push((column, 1.0));
            }
        }
        for ((start, end, _), terms) in groups.into_iter().filter(|(_, terms)| terms.len() > 1) {
            self.row(0.0..=self.problem.hours(end - start), terms);
        }
    }

    /// A start or stop cannot move into a piece without crossing those before it.
    fn keep_order(&mut self) {
        /// A pump, the tick of its start or stop, and whether that comes later.
        type Move = (usize, usize, bool);
        let mut chains: BTreeMap<Move, Vec<(&Alternative, Col)>> = BTreeMap::new();
        for (alternative, column) in
            (0..self.linear.len()).flat_map(|window| self.alternatives(window))
        {
            let (tick, is_later) = match alternative.change {
                Change::Later(tick) => (tick, true),
                Change::Earlier(tick) => (tick, false),
                Change::New | Change::Speed(_) => continue,
            };
            chains
                .entry((alternative.pump, tick, is_later))
                .or_default()
                .push((alternative, column));
        }
        for ((_, mut reached, is_later), mut chain) in chains {
            if !is_later {
                chain.reverse();
            }
            let mut nearer: Option<(Col, f64)> = None;
            for (Alternative { ticks, .. }, column) in chain {
                let (near, far) = if is_later {
                    (ticks.start, ticks.end)
                } else {
                    (ticks.end, ticks.start)
                };
                let share = (column, 1.0 / self.problem.hours(ticks.len()));
                if near != reached {
                    self.row(0.0..=0.0, vec![share]);
                } else if let Some((before, per_hour)) = nearer {
                    self.row(f64::NEG_INFINITY..=0.0, vec![share, (before, -per_hour)]);
                }
                (nearer, reached) = (Some(share), far);
            }
        }
    }
}
