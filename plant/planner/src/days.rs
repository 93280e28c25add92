//! A plan for several days. A search of them all at once would spread its work too thinly, so each
//! day is first planned from the end of the last, and brings the tanks back to their levels.

use anyhow::Result;
use isobar_scenario::values::Time;

use crate::descent::Descent;
use crate::engines::EnginePool;
use crate::merit::peak_kw;
use crate::problem::{Past, Problem, VolumeTarget};
use crate::rehearsal::Rehearsal;
use crate::schedule::{Schedule, stretches};
use crate::search::budget;
use crate::starts::StartRules;
use crate::task::{coarse, mend, search_work, seeds, solve};

/// A later day begins from the schedule of the day before, so it gets only this share of the first
/// day's work.
const LATER_DAY: f64 = 0.6;
/// For each day, the share that goes to the search of them all, which moves pumping between days.
const ALL_DAYS: f64 = 0.1;

/// The last day also takes what is left over.
fn days(whole: &Problem<'_>) -> usize {
    (whole.ticks / whole.ticks_in(Time::DAY_S)).max(1)
}

/// A plan for one day repeats. In a longer one every pump counts as having rested before, so that
/// the last day owes nothing to the first.
pub fn past(whole: &Problem<'_>) -> Option<Vec<Past>> {
    let rested = Past {
        since: whole.ticks,
        ..Past::default()
    };
    (days(whole) > 1).then(|| vec![rested; whole.rules.pumps.len()])
}

/// All the work of [`day_by_day`].
pub fn work(whole: &Problem<'_>) -> u64 {
    let shares = match days(whole) {
        1 => 1.0,
        days => 1.0 + LATER_DAY * (days - 1) as f64 + ALL_DAYS * days as f64,
    };
    search_work(whole, (shares * budget(whole) as f64) as u64)
}

/// The best schedule for a problem of any length.
pub fn day_by_day(engines: &EnginePool, whole: &Problem<'_>) -> Result<Rehearsal> {
    let days = days(whole);
    let share = |share: f64| (share * budget(whole) as f64) as u64;
    let plain = seeds(&coarse(whole), engines)?;
    if days == 1 {
        return solve(engines, whole, plain, budget(whole));
    }

    let files_way = Rehearsal::run(whole, engines, plain[0].clone())?;
    let (mut chain, day_ticks) = (files_way.clone(), whole.ticks_in(Time::DAY_S));
    for first in (0..days).map(|day| day * day_ticks) {
        let is_last = first + 2 * day_ticks > whole.ticks;
        let ticks = first..if is_last {
            whole.ticks
        } else {
            first + day_ticks
        };
        let problem = part(whole, &chain, &ticks);
        let mut seeds = seeds(&coarse(&problem), engines)?;
        if first > 0 {
            let again = |rungs: &Vec<u16>| {
                let day_before = rungs[first - day_ticks..first].iter().copied();
                day_before.cycle().take(ticks.len()).collect()
            };
            seeds[1] = Schedule(chain.schedule.0.iter().map(again).collect());
            seeds.reverse();
        }
        let day = solve(
            engines,
            &problem,
            seeds,
            share(if first > 0 { LATER_DAY } else { 1.0 }),
        )?;
        let mut schedule = chain.schedule.clone();
        for (rungs, planned) in schedule.0.iter_mut().zip(&day.schedule.0) {
            rungs[ticks.clone()].copy_from_slice(planned);
        }
        chain = chain.vary(whole, engines, schedule)?;
    }

    let chain = mend(
        Descent {
            problem: whole,
            engines,
        },
        chain,
    )?;
    let best = solve(
        engines,
        whole,
        vec![chain.schedule],
        share(ALL_DAYS * days as f64),
    )?;
    Ok(best.or_better(files_way))
}

/// The problem of these ticks, after what a rehearsal does before them.
fn part<'a>(
    whole: &Problem<'a>,
    before: &Rehearsal,
    ticks: &std::ops::Range<usize>,
) -> Problem<'a> {
    let (rules, window) = (whole.rules, ticks.start / whole.window_ticks);
    let start = before.windows[window].pieces[0].start.clone();
    let mut part = Problem::lasting(ticks.len(), rules, start, whole.tick_s, &rules.spec.tariff);
    part.pressure_margin_m = whole.pressure_margin_m;
    part.reserves_m.clone_from(&whole.reserves_m);
    part.paid_peak_kw = peak_kw(&before.windows[..window]);
    let due = |due: &VolumeTarget| {
        let given_m3 = window
            .checked_sub(1)
            .map_or(0.0, |last| before.windows[last].volumes_m3[due.store]);
        let volume_m3 = if due.store < rules.tanks.len() {
            due.volume_m3
        } else {
            due.volume_m3 * ticks.end as f64 / whole.ticks as f64 - given_m3
        };
        VolumeTarget {
            window: part.windows() - 1,
            volume_m3,
            ..*due
        }
    };
    part.dues = whole.dues.iter().map(due).collect();
    let past = |(pump, rungs): (usize, &Vec<u16>)| {
        let all = stretches(&rungs[..ticks.start]);
        let starts = StartRules::of(whole, pump).starts(&all);
        Past {
            is_running: all[all.len() - 1].is_running,
            since: all[all.len() - 1].ticks.len(),
            starts: starts.iter().map(|tick| ticks.start - tick).collect(),
            is_held: false,
        }
    };
    part.past = match ticks.start {
        0 => whole.past.clone(),
        _ => Some(before.schedule.0.iter().enumerate().map(past).collect()),
    };
    part
}
