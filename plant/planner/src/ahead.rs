//! One plan from a scenario's start, for a user to read and to check in EPANET.

use anyhow::Result;
use isobar_control::plan::{Breach, Timetable};
use isobar_control::scenario::Setup;
use isobar_control::scenario::planning::PlanSpec;
use isobar_hydraulics::Metres;
use rand::SeedableRng;
use rand_pcg::Pcg64Mcg;
use rayon::prelude::*;

use crate::descent::Descent;
use crate::engines::Engines;
use crate::merit::{breaches, lacking_m3};
use crate::problem::{Due, Problem};
use crate::rehearsal::Rehearsal;
use crate::rules::Rules;
use crate::schedule::Schedule;
use crate::search::{Search, budget, closing_passes, the_files_way};
use crate::sensitivity::Freedom;

/// Schedules are found at the longer step, and made to keep their limits at the shorter.
const SEARCH_STEP_S: u64 = 1200;
const FINAL_STEP_S: u64 = 60;
/// The share of the work that goes to the search.
const SEARCH_SHARE: f64 = 0.75;
/// Room left at each limit, for an EPANET that solves less exactly than ours.
const LEVEL_MARGIN_M: f64 = 0.003;
const PRESSURE_MARGIN_M: f64 = 0.02;

/// A schedule that still breaks a limit is mended under penalties that are heavier by these
/// factors.
const SEVERITIES: [f64; 5] = [3.0, 10.0, 30.0, 100.0, 300.0];
/// At the final step, each generation tries this many random changes.
const TRIMS: usize = 20;
const MOST_GENERATIONS: u64 = 50;

/// A plan, and the step at which it keeps its limits.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Planned {
    /// The plan. It lists any limit that it breaks.
    pub timetable: Timetable,
    /// The hydraulic step.
    pub step_s: u64,
}

/// Plans from time 0. `progress` is told the share of the work that is done.
pub fn plan_ahead(
    setup: &Setup,
    spec: PlanSpec,
    progress: &(dyn Fn(f64) + Sync),
) -> Result<Planned> {
    let rules = Rules::new(setup, spec)?;
    let engines = Engines::new(&rules);
    let mut fine = Problem::new(&rules, rules.start.clone(), FINAL_STEP_S, &setup.tariff);
    let exact = dues(&fine, 0.0);
    (fine.dues, fine.pressure_margin_m) = (dues(&fine, LEVEL_MARGIN_M), PRESSURE_MARGIN_M);
    let mut coarse = fine.clone();
    coarse.step_s = SEARCH_STEP_S;

    let budget = budget(&fine);
    let has_speeds = rules.has_speeds();
    let whole = budget as f64 * (1.0 + if has_speeds { SEARCH_SHARE / 2.0 } else { 0.0 });
    let progress = |work: u64| progress((work as f64 / whole).min(1.0));
    let search = |problem| Search {
        descent: Descent {
            problem,
            engines: &engines,
        },
        progress: &progress,
    };
    let seeds = seeds(&coarse, &engines)?;
    let mut found = search(&coarse).run(seeds.clone(), (SEARCH_SHARE * budget as f64) as u64)?;
    found.dedup_by(|a, b| a.schedule == b.schedule);

    let until = engines.work() + ((1.0 - SEARCH_SHARE) * budget as f64) as u64;
    let candidates = found
        .into_iter()
        .take(2)
        .map(|rehearsal| rehearsal.schedule);
    let best = finish(&search(&fine), candidates.collect(), until)?;
    // The file's own way is the one to beat.
    let best = best.or_better(Rehearsal::run(&fine, &engines, seeds[0].clone())?);

    let mut timetable = timetable(&fine, &best);
    timetable
        .breaches
        .extend(exact.iter().filter_map(|due| unmet(&fine, &best, due)));
    Ok(Planned {
        timetable,
        step_s: FINAL_STEP_S,
    })
}

/// The file's own way, and every pump always on.
pub(crate) fn seeds(problem: &Problem<'_>, engines: &Engines) -> Result<Vec<Schedule>> {
    let always = problem
        .rules
        .pumps
        .iter()
        .map(|pump| vec![pump.nominal; problem.ticks]);
    Ok(vec![
        the_files_way(problem, engines, None)?,
        Schedule(always.collect()),
    ])
}

/// Makes schedules keep their limits at the final step, and trims the best.
fn finish(search: &Search<'_>, candidates: Vec<Schedule>, until: u64) -> Result<Rehearsal> {
    let Descent { problem, engines } = search.descent;
    let settle = |schedule| {
        search.descent.through(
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
    best = mend(search.descent, best)?;
    for generation in (0..MOST_GENERATIONS).take_while(|_| engines.work() < until) {
        (search.progress)(engines.work());
        let trim = |line: u64| {
            let mut rng = Pcg64Mcg::seed_from_u64(2 * generation + line);
            let at = if line == 0 {
                &best
            } else {
                &lines[lines.len() - 1]
            };
            let at = search.anneal(at.clone(), TRIMS, 0.0, &mut rng)?;
            search
                .descent
                .through(at, &[Freedom::edges(0.25), Freedom::edges(0.1).mending()])
        };
        lines = (0..2).into_par_iter().map(trim).collect::<Result<_>>()?;
        best = lines.iter().cloned().fold(best, Rehearsal::or_better);
    }
    Ok(best)
}

/// Gives up some of the saving, if need be, to keep every limit.
fn mend(descent: Descent<'_>, mut best: Rehearsal) -> Result<Rehearsal> {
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
    for severity in SEVERITIES {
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
    Ok(best)
}

/// Each tank ends no lower than it began, and each reservoir gets what it is owed.
pub(crate) fn dues(problem: &Problem<'_>, margin_m: f64) -> Vec<Due> {
    let (rules, window) = (problem.rules, problem.windows() - 1);
    let tanks = rules
        .tanks
        .iter()
        .zip(problem.start.levels())
        .enumerate()
        .map(|(tank, (limits, start))| {
            let level_m = limits.end_m.unwrap_or(start.0) + margin_m;
            rules.network.volume_m3(
                tank,
                Metres(level_m.min(rules.network.tanks[tank].max_level.0)),
            )
        });
    let days = problem.hours(problem.ticks) / 24.0;
    let volumes = tanks.chain(rules.reservoirs.iter().map(|(_, owed_m3)| owed_m3 * days));
    volumes
        .enumerate()
        .map(|(store, volume_m3)| Due {
            store,
            window,
            volume_m3,
            weight: 1.0,
        })
        .collect()
}

fn unmet(problem: &Problem<'_>, rehearsal: &Rehearsal, due: &Due) -> Option<Breach> {
    let (network, lacking_m3) = (&problem.rules.network, lacking_m3(due, &rehearsal.windows));
    let what = match network.tanks.get(due.store) {
        Some(tank) => {
            let (id, level_m) = (
                &network.nodes[tank.node].id,
                rehearsal.windows[due.window].levels[due.store].0,
            );
            let wanted_m = problem.rules.tanks[due.store]
                .end_m
                .unwrap_or(problem.start.levels()[due.store].0);
            (wanted_m.min(tank.max_level.0) - level_m > 1e-3).then(|| {
                format!("tank {id} ends at {level_m:.2} m, under its end_m of {wanted_m:.2} m")
            })
        }
        None => {
            let node =
                network.reservoirs()[problem.rules.reservoirs[due.store - network.tanks.len()].0];
            let id = &network.nodes[node].id;
            (lacking_m3 > 1e-3 * due.volume_m3.abs().max(1.0))
                .then(|| format!("reservoir {id} is short by {lacking_m3:.0} m³"))
        }
    };
    what.map(|what| Breach::new(problem.time_s(problem.ticks), what))
}

/// A rehearsed schedule, as a zone follows it.
pub(crate) fn timetable(problem: &Problem<'_>, rehearsal: &Rehearsal) -> Timetable {
    let (
        rules,
        Rehearsal {
            schedule,
            windows,
            merit,
        },
    ) = (problem.rules, rehearsal);
    let changes = |(rungs, pump): (&Vec<u16>, &crate::rules::Pump)| {
        let ticks = (0..rungs.len()).filter(|&tick| tick == 0 || rungs[tick] != rungs[tick - 1]);
        ticks
            .map(|tick| (problem.time_s(tick), pump.ladder[usize::from(rungs[tick])]))
            .collect()
    };
    let mut timetable = Timetable::default();
    (timetable.start_s, timetable.end_s) = (problem.time_s(0), problem.time_s(problem.ticks));
    timetable.changes = schedule.0.iter().zip(&rules.pumps).map(changes).collect();
    let pieces = windows.iter().flat_map(|window| &window.pieces);
    timetable.levels = pieces
        .map(|piece| (piece.start.time_s, piece.start.levels().to_vec()))
        .collect();
    timetable.levels.extend(
        windows
            .last()
            .map(|last| (timetable.end_s, last.levels.clone())),
    );
    timetable.bill = merit.bill;
    timetable.breaches = breaches(problem, schedule, windows);
    timetable
}
