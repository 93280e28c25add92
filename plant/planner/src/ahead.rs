//! One plan from a scenario's start, for a user to read and to check in EPANET.

use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use anyhow::Result;
use isobar_control::plan::{Breach, Timetable};
use isobar_hydraulics::Metres;
use isobar_scenario::ZoneSpec;
use isobar_scenario::file::PlanKeys;

use crate::days::{day_by_day, past, work};
use crate::engines::EnginePool;
use crate::merit::{breaches, lacking_m3};
use crate::problem::{Problem, VolumeTarget};
use crate::rehearsal::Rehearsal;
use crate::rules::Rules;

isobar_host::tuning! {
    /// The step at which a plan keeps its limits.
    final_step_s: u64 = 60,
    /// Room left at each level's limit, for an EPANET that solves less exactly than ours.
    level_margin_m: f64 = 0.003,
    /// Room left at each pressure's limit, for the same reason.
    pressure_margin_m: f64 = 0.02,
}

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
    spec: &ZoneSpec,
    settings: PlanKeys,
    progress: &(dyn Fn(f64) + Sync),
) -> Result<Planned> {
    let rules = Rules::new(spec, settings)?;
    let engines = EnginePool::new(&rules);
    let mut fine = Problem::new(
        &rules,
        rules.start.clone(),
        TUNING.final_step_s,
        &spec.tariff,
    );
    fine.past = past(&fine);
    let exact = dues(&fine, 0.0);
    (fine.dues, fine.pressure_margin_m) =
        (dues(&fine, TUNING.level_margin_m), TUNING.pressure_margin_m);
    let whole = work(&fine) as f64;
    let best = watched(
        || day_by_day(&engines, &fine),
        || progress(share_done(engines.work() as f64 / whole)),
    )?;

    let mut timetable = timetable(&fine, &best);
    timetable
        .breaches
        .extend(exact.iter().filter_map(|due| unmet(&fine, &best, due)));
    Ok(Planned {
        timetable,
        step_s: TUNING.final_step_s,
    })
}

/// Does some work, and calls `look` several times a second until it is done.
fn watched<T>(work: impl FnOnce() -> T, look: impl Fn() + Sync) -> T {
    const INTERVAL: Duration = Duration::from_millis(200);
    let (working, done) = mpsc::channel::<()>();
    std::thread::scope(|scope| {
        let look = &look;
        scope.spawn(move || {
            while done.recv_timeout(INTERVAL) == Err(RecvTimeoutError::Timeout) {
                look();
            }
        });
        let _working = working;
        work()
    })
}

/// From the share of the expected work. Mending a broken limit comes on top of that and has no
/// known end, so the last tenth is only ever approached.
fn share_done(of_expected: f64) -> f64 {
    const SURE: f64 = 0.9;
    if of_expected <= SURE {
        of_expected
    } else {
        1.0 - (1.0 - SURE) * SURE / of_expected
    }
}

/// Each tank ends no lower than it began, and each reservoir gets what it is owed.
pub(crate) fn dues(problem: &Problem<'_>, margin_m: f64) -> Vec<VolumeTarget> {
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
        .map(|(store, volume_m3)| VolumeTarget {
            store,
            window,
            volume_m3,
            weight: 1.0,
        })
        .collect()
}

fn unmet(problem: &Problem<'_>, rehearsal: &Rehearsal, due: &VolumeTarget) -> Option<Breach> {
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
