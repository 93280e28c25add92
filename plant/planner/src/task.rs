//! One whole search: at a long hydraulic step first, and then at the problem's own.

use anyhow::Result;
use rand::SeedableRng;
use rand_pcg::Pcg64Mcg;
use rayon::prelude::*;

use crate::descent::Descent;
use crate::engines::EnginePool;
use crate::nudge::nudge;
use crate::problem::Problem;
use crate::rehearsal::Rehearsal;
use crate::schedule::Schedule;
use crate::search::{budget, closing_passes, the_files_way};
use crate::sensitivity::Freedom;

isobar_host::tuning! {
    /// The search begins at this coarse hydraulic step, which is quick.
    search_step_s: u64 = 1200,
    /// The share of the work that is done at that step.
    search_share: f64 = 0.75,
    /// A schedule that still breaks a limit is mended under penalties that are heavier by these
    /// factors.
    severities: [f64; 5] = [3.0, 10.0, 30.0, 100.0, 300.0],
    /// A schedule that is nudged has its penalties made heavier by this factor.
    nudging_severity: f64 = 30.0,
    /// Nudging may take this share of a whole search's work on top.
    nudging_share: f64 = 0.25,
    /// At the final step, each generation tries this many random changes.
    trims: usize = 20,
    /// There are no more generations than this, however much work is left.
    most_generations: u64 = 50,
}

/// The work that a search with this budget really takes. Speeds come on top.
pub fn search_work(problem: &Problem<'_>, budget: u64) -> u64 {
    let speeds = if problem.rules.has_speeds() {
        TUNING.search_share / 2.0
    } else {
        0.0
    };
    (budget as f64 * (1.0 + speeds)) as u64
}

/// The best schedule that can be found from these. It is never worse than the first.
pub fn solve(
    engines: &EnginePool,
    fine: &Problem<'_>,
    seeds: Vec<Schedule>,
    budget: u64,
) -> Result<Rehearsal> {
    let coarse = coarse(fine);
    let descent = |problem| Descent { problem, engines };
    let until = |share: f64| engines.work() + (share * budget as f64) as u64;
    let to_beat = seeds[0].clone();
    let mut found = descent(&coarse).search(seeds, until(TUNING.search_share))?;
    found.dedup_by(|a, b| a.schedule == b.schedule);

    let candidates = found.into_iter().take(2).map(|found| found.schedule);
    let best = finish(
        descent(fine),
        candidates.collect(),
        until(1.0 - TUNING.search_share),
    )?;
    Ok(best.or_better(Rehearsal::run(fine, engines, to_beat)?))
}

/// The same problem at the search's step.
pub fn coarse<'a>(fine: &Problem<'a>) -> Problem<'a> {
    Problem {
        step_s: TUNING.search_step_s,
        ..fine.clone()
    }
}

/// The file's own way, and every pump always on.
pub fn seeds(problem: &Problem<'_>, engines: &EnginePool) -> Result<Vec<Schedule>> {
    let pumps = problem.rules.pumps.iter();
    let always = pumps.map(|pump| vec![pump.nominal; problem.ticks]);
    Ok(vec![
        the_files_way(problem, engines, None)?,
        Schedule(always.collect()),
    ])
}

/// Makes schedules keep their limits at the final step, and trims the best.
fn finish(descent: Descent<'_>, candidates: Vec<Schedule>, until: u64) -> Result<Rehearsal> {
    let Descent { problem, engines } = descent;
    let settle = |schedule| {
        descent.through(
            Rehearsal::run(problem, engines, schedule)?,
            &closing_passes(0.6, 0),
        )
    };
    let mut lines: Vec<Rehearsal> = candidates
        .into_par_iter()
        .map(settle)
        .collect::<Result<_>>()?;
    let mut best = lines
        .iter()
        .cloned()
        .fold(lines[0].clone(), Rehearsal::or_better);
    best = mend(descent, best)?;
    if best.merit.rank().0 {
        // Trimming would trade a limit for money.
        return Ok(best);
    }
    for generation in (0..TUNING.most_generations).take_while(|_| engines.work() < until) {
        let trim = |line: u64| {
            let mut rng = Pcg64Mcg::seed_from_u64(2 * generation + line);
            let at = if line == 0 {
                &best
            } else {
                &lines[lines.len() - 1]
            };
            let at = descent.anneal(at.clone(), TUNING.trims, 0.0, &mut rng)?;
            descent.through(at, &[Freedom::edges(0.25), Freedom::edges(0.1).mending()])
        };
        lines = (0..2).into_par_iter().map(trim).collect::<Result<_>>()?;
        for line in &lines {
            let is_promising = line.merit.total() < best.merit.total();
            let line = if is_promising {
                nudged(descent, line.clone(), until)?
            } else {
                line.clone()
            };
            best = best.or_better(line);
        }
    }
    Ok(best)
}

/// A schedule after nudges, under heavy penalties.
fn nudged(descent: Descent<'_>, at: Rehearsal, until: u64) -> Result<Rehearsal> {
    let severe = &Problem {
        severity: TUNING.nudging_severity,
        ..descent.problem.clone()
    };
    let at = nudge(
        Descent {
            problem: severe,
            ..descent
        },
        at.judged(severe),
        until,
    )?;
    Ok(at.judged(descent.problem))
}

/// Gives up some of the saving, if need be, to keep every limit.
pub fn mend(descent: Descent<'_>, mut best: Rehearsal) -> Result<Rehearsal> {
    let Descent { problem, engines } = descent;
    let ways = [
        [
            Freedom::edges(0.5),
            Freedom::edges(0.2),
            Freedom::edges(0.2),
        ]
        .map(Freedom::mending),
        [
            Freedom::anywhere(1.5),
            Freedom::edges(0.7),
            Freedom::edges(0.3),
        ]
        .map(Freedom::mending),
    ];
    let work = (TUNING.nudging_share * budget(problem) as f64) as u64;
    let until = engines.work() + work;
    for severity in TUNING.severities {
        best = nudged(descent, best, until)?;
        if !best.merit.rank().0 {
            break;
        }
        let severe = &Problem {
            severity,
            ..problem.clone()
        };
        let (descent, at) = (
            Descent {
                problem: severe,
                engines,
            },
            best.clone().judged(severe),
        );
        let rungs = u16::from(problem.rules.has_speeds());
        let tried = ways
            .par_iter()
            .map(|passes| descent.through(at.clone(), &passes.map(|pass| pass.with_rungs(rungs))));
        let tried: Vec<Rehearsal> = tried.collect::<Result<_>>()?;
        best = tried
            .into_iter()
            .fold(at, Rehearsal::or_better)
            .judged(problem);
    }
    nudged(descent, best, engines.work() + work)
}
