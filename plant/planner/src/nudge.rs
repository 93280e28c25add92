//! The last few millimetres. The programme rounds its changes to whole ticks, and so may miss a
//! limit by less than it can see. Here each start and stop is moved in turn, and simulated.

use std::ops::RangeInclusive;

use anyhow::Result;
use rayon::prelude::*;

use crate::descent::Descent;
use crate::merit::first_trouble;
use crate::problem::Problem;
use crate::rehearsal::Rehearsal;
use crate::schedule::{Schedule, stretches};
use crate::starts::mend;

isobar_host::tuning! {
    /// Moves are of so many ticks, the next size being tried once none of the last helps.
    size_ticks: [usize; 3] = [1, 3, 8],
    /// Moves come at most this long before the limit is broken.
    reach_s: f64 = 12.0 * 3600.0,
    /// So many are tried side by side. It does not follow the threads, so that the result does not.
    batch: usize = 4,
}

/// A start or stop that comes earlier or later.
#[derive(Clone, Copy)]
struct Nudge {
    pump: usize,
    tick: usize,
    is_later: bool,
}

/// Takes each move that helps, from the first broken limit to the last, or until the engines have
/// done this much work.
pub fn nudge(descent: Descent<'_>, mut at: Rehearsal, until: u64) -> Result<Rehearsal> {
    let mut from = 0;
    while let Some(window) = first_trouble(descent.problem, &at.windows, from) {
        match nudged(descent, &at, window, until)? {
            Some(better) => at = better,
            None => from = window + 1,
        }
    }
    Ok(at)
}

/// A schedule that is better for one move, near the end of this window if possible.
fn nudged(
    descent: Descent<'_>,
    at: &Rehearsal,
    window: usize,
    until: u64,
) -> Result<Option<Rehearsal>> {
    let Descent { problem, engines } = descent;
    let last = problem.window(window).end;
    let nudges = nudges(
        &at.schedule,
        last.saturating_sub(problem.ticks_in(TUNING.reach_s))..=last,
    );
    let helps = |next: &Rehearsal| {
        next.merit.service < at.merit.service && next.merit.total() < at.merit.total()
    };
    for size in TUNING.size_ticks {
        for batch in nudges
            .chunks(TUNING.batch)
            .take_while(|_| engines.work() < until)
        {
            let made =
                |nudge: &Nudge| at.vary(problem, engines, nudge.made(problem, &at.schedule, size));
            let tried: Vec<Rehearsal> = batch.par_iter().map(made).collect::<Result<_>>()?;
            if let Some(better) = tried.into_iter().filter(helps).reduce(Rehearsal::or_better) {
                return Ok(Some(better));
            }
        }
    }
    Ok(None)
}

/// Those in these ticks, the latest first. A plan's two ends count as starts or stops too.
fn nudges(schedule: &Schedule, ticks: RangeInclusive<usize>) -> Vec<Nudge> {
    let mut nudges = Vec::new();
    for (pump, rungs) in schedule.0.iter().enumerate() {
        for stretch in stretches(rungs) {
            nudges.push(Nudge {
                pump,
                tick: stretch.ticks.start,
                is_later: true,
            });
            nudges.push(Nudge {
                pump,
                tick: stretch.ticks.end,
                is_later: false,
            });
        }
    }
    nudges.retain(|nudge| ticks.contains(&nudge.tick));
    nudges.sort_by_key(|nudge| std::cmp::Reverse(nudge.tick));
    nudges
}

impl Nudge {
    fn made(self, problem: &Problem<'_>, old: &Schedule, size: usize) -> Schedule {
        let Self {
            pump,
            tick,
            is_later,
        } = self;
        let (ticks, nearest) = if is_later {
            (tick..tick + size, tick)
        } else {
            (tick.saturating_sub(size)..tick, tick - 1)
        };
        let mut schedule = old.clone();
        if problem.rules.pumps[pump].can_stop {
            schedule.set(problem.rules, pump, ticks, old.0[pump][nearest] == 0);
            mend(problem, &mut schedule, true);
        }
        schedule
    }
}
