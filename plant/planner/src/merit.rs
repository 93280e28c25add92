//! One figure for a schedule: its bill, and a penalty for each limit that it breaks.
//!
//! A penalty must outweigh what breaking its limit would save, and no more, or the search could
//! never pass through a schedule that is a little out.

use std::sync::Arc;

use isobar_control::plan::Breach;
use isobar_scenario::spec::Watched;
use isobar_scenario::values::Time;

use crate::problem::{Problem, VolumeTarget, Worth};
use crate::schedule::{Schedule, stretches};
use crate::starts::StartRules;
use crate::window::{Closest, Window};

isobar_host::tuning! {
    /// Each m³ that a store lacks costs this many times what one usually costs to lift.
    short_water_factor: f64 = 12.0,
    /// Each metre under a floor, in each window, costs this share of a day's bill.
    low_pressure_share: f64 = 0.1,
    /// So much for each hour of a pump that is off its curve, or of a network with no solution.
    strain_share: f64 = 0.1,
    /// So much for each start too many, and each run or rest that is too short.
    bad_start_share: f64 = 0.05,
    /// A start that should have been left spare counts as this many more.
    spare_start: usize = 2,
    /// A pressure that is further out than this counts by its logarithm: the node is cut off, and
    /// the figure means little.
    far_out_m: f64 = 5.0,
}

/// How good a schedule is. Less is better.
#[derive(Debug, Clone, Copy, Default)]
pub struct Merit {
    /// Energy and the demand charge.
    pub bill: f64,
    /// What is better avoided, and breaks no limit: starts, strain, and water that is not in store
    /// at the end.
    pub wear: f64,
    /// For limits on water and pressure.
    pub service: f64,
    /// For limits on starts.
    pub starts: f64,
}

impl Merit {
    pub fn of(problem: &Problem<'_>, schedule: &Schedule, windows: &[Arc<Window>]) -> Self {
        let (day, mut merit) = (problem.day_cost(), Self::default());
        let past = |closest: &Closest| (-closest.room_m).max(0.0);
        for window in windows {
            merit.bill += window.cost;
            merit.wear += strain_price(problem) * (window.strain_h + window.unsolved_h);
            merit.service += pressure_price(problem) * softened_m(past(&window.pressure));
            for (tank, closest) in window.reserves.iter().enumerate() {
                merit.service += level_price(problem, tank) * past(closest);
            }
            for (interlock, closest) in window.interlocks.iter().enumerate() {
                merit.service += interlock_price(problem, interlock) * softened_m(past(closest));
            }
        }
        for due in &problem.dues {
            merit.service += due_price(problem, due) * lacking_m3(due, windows).max(0.0);
        }
        for worth in &problem.worths {
            merit.wear += worth.price * unstored_m3(worth, windows).max(0.0);
        }
        merit.bill += problem.demand_charge * (peak_kw(windows) - problem.paid_peak_kw).max(0.0);
        for (pump, rungs) in schedule.0.iter().enumerate() {
            let (rules, all) = (StartRules::of(problem, pump), stretches(rungs));
            let worn = rules.starts(&all).len()
                + TUNING.spare_start * rules.sparing(problem).excess(&all).len();
            merit.wear += problem.start_wear * day * worn as f64 / schedule.0.len() as f64;
            merit.starts += TUNING.bad_start_share
                * problem.severity.max(1.0)
                * day
                * (rules.excess(&all).len() + rules.short(&all).len()) as f64;
        }
        merit
    }

    /// Without the limits on starts.
    pub fn relaxed(self) -> f64 {
        self.bill + self.wear + self.service
    }

    pub fn total(self) -> f64 {
        self.relaxed() + self.starts
    }

    /// For choosing among finished schedules. One that keeps every limit beats any that does not.
    pub fn rank(self) -> (bool, f64) {
        (self.service + self.starts > 0.0, self.total())
    }
}

/// From some window on, the first in which water or pressure is past a limit, or within its margin.
pub fn first_trouble(problem: &Problem<'_>, windows: &[Arc<Window>], from: usize) -> Option<usize> {
    let unmet = problem
        .dues
        .iter()
        .filter(|due| lacking_m3(due, windows) > 0.0);
    let past = (from..windows.len()).find(|&window| windows[window].is_past_a_limit());
    let windows = unmet.map(|due| due.window);
    windows.filter(|window| *window >= from).chain(past).min()
}

pub fn peak_kw(windows: &[Arc<Window>]) -> f64 {
    windows
        .iter()
        .map(|window| window.peak_kw)
        .fold(0.0, f64::max)
}

pub fn lacking_m3(due: &VolumeTarget, windows: &[Arc<Window>]) -> f64 {
    due.volume_m3 - windows[due.window].volumes_m3[due.store]
}

pub fn unstored_m3(worth: &Worth, windows: &[Arc<Window>]) -> f64 {
    worth.up_to_m3 - windows[windows.len() - 1].volumes_m3[worth.tank]
}

pub fn softened_m(past_m: f64) -> f64 {
    if past_m <= TUNING.far_out_m {
        past_m
    } else {
        TUNING.far_out_m * (1.0 + (past_m / TUNING.far_out_m).ln())
    }
}

/// For each metre, in each window.
pub fn pressure_price(problem: &Problem<'_>) -> f64 {
    TUNING.low_pressure_share * problem.severity * problem.day_cost()
}

/// For each pump-hour.
pub fn strain_price(problem: &Problem<'_>) -> f64 {
    TUNING.strain_share * problem.day_cost() / problem.rules.pumps.len() as f64
}

/// For each metre of a tank's level. A small tank counts like one of middling size: its water is
/// cheap, and its consumers matter as much.
pub fn level_price(problem: &Problem<'_>, tank: usize) -> f64 {
    let tanks = &problem.rules.network.tanks;
    let mean_m2 = tanks.iter().map(|tank| tank.area_m2).sum::<f64>() / tanks.len() as f64;
    TUNING.short_water_factor
        * problem.severity
        * problem.water_cost()
        * tanks[tank].area_m2.max(mean_m2)
}

/// For each m³ that a store lacks when it is due.
pub fn due_price(problem: &Problem<'_>, due: &VolumeTarget) -> f64 {
    let store = due.store;
    due.weight
        * match problem.rules.network.tanks.get(store) {
            Some(tank) => level_price(problem, store) / tank.area_m2.max(0.01),
            None => TUNING.short_water_factor * problem.severity * problem.water_cost(),
        }
}

/// For each metre past an interlock, in each window.
pub fn interlock_price(problem: &Problem<'_>, interlock: usize) -> f64 {
    match problem.rules.interlocks[interlock].watched {
        Watched::Tank(tank) => level_price(problem, tank),
        _ => pressure_price(problem),
    }
}

/// Each limit that a schedule breaks, margins aside, at the first time that it does.
pub fn breaches(
    problem: &Problem<'_>,
    schedule: &Schedule,
    windows: &[Arc<Window>],
) -> Vec<Breach> {
    /// Less than this is rounding.
    const TRIFLE_M: f64 = 1e-3;
    let (rules, network) = (problem.rules, &problem.rules.network);
    let mut found = Vec::new();
    let first = |closest: &dyn Fn(&Window) -> Closest, margin_m: f64| {
        windows
            .iter()
            .map(|window| closest(window))
            .find(|closest| closest.room_m + margin_m < -TRIFLE_M)
    };
    if let Some(Closest {
        room_m,
        time_s,
        node,
        is_upper,
    }) = first(&|window| window.pressure, problem.pressure_margin_m)
    {
        let (id, by_m) = (&network.nodes[node].id, -room_m - problem.pressure_margin_m);
        let limit = if is_upper {
            "over its hard maximum"
        } else {
            "under its least pressure"
        };
        found.push(Breach::new(
            time_s,
            format!("node {id} is {by_m:.2} m {limit}"),
        ));
    }
    for (tank, limits) in rules.tanks.iter().enumerate() {
        let reserve_m = limits.reserve_m.min(problem.start.levels()[tank].0);
        if let Some(closest) = first(
            &|window| window.reserves[tank],
            problem.reserves_m[tank] - reserve_m,
        ) {
            let id = &network.nodes[network.tanks[tank].node].id;
            found.push(Breach::new(
                closest.time_s,
                format!("tank {id} falls under its reserve of {reserve_m:.2} m"),
            ));
        }
    }
    for (index, interlock) in rules.interlocks.iter().enumerate() {
        let closest = first(
            &|window| window.interlocks[index],
            problem.interlock_margins_m[index],
        );
        found.extend(closest.map(|closest| {
            Breach::new(
                closest.time_s,
                match interlock.pumps[..] {
                    [] => interlock.cause.clone(),
                    _ => format!("a pump runs while {}", interlock.cause),
                },
            )
        }));
    }
    for (pump, rungs) in schedule.0.iter().enumerate() {
        let (limits, all, id) = (
            StartRules::of(problem, pump),
            stretches(rungs),
            &rules.pumps[pump].id,
        );
        if let Some(&tick) = limits.excess(&all).first() {
            let most = problem.starts_per_day;
            found.push(Breach::new(
                problem.time_s(tick),
                format!("pump {id} starts more often than it may ({most} a day)"),
            ));
        }
        if let Some(&(index, _)) = limits.short(&all).first() {
            let (ticks, what) = (
                &all[index].ticks,
                if all[index].is_running {
                    "runs"
                } else {
                    "rests"
                },
            );
            let length = Time(problem.hours(ticks.len()) * 3600.0);
            found.push(Breach::new(
                problem.time_s(ticks.start),
                format!("pump {id} {what} for only {length}"),
            ));
        }
    }
    found.sort_by_key(|breach| breach.time_s);
    found
}
