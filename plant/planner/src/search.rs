//! The search for a whole new plan, within a budget of work.

use anyhow::Result;
use isobar_hydraulics::{Simulation, Snapshot, Speed};
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;
use rayon::prelude::*;

use crate::descent::Descent;
use crate::engines::{EnginePool, LONGEST_STEP_S};
use crate::merit::peak_kw;
use crate::problem::Problem;
use crate::rehearsal::Rehearsal;
use crate::schedule::Schedule;
use crate::sensitivity::Freedom;
use crate::shake::shaken;

isobar_host::tuning! {
    /// The share of attempts that anneal.
    annealed_share: f64 = 0.3,
    /// The moves of each such attempt.
    annealing_moves: usize = 200,
    /// Their heat at the start of the search, as a share of a day's bill.
    first_heat: f64 = 0.002,
    /// The other attempts shake the schedule up to this often.
    most_shakes: usize = 3,
    /// This share of those relax it first.
    relaxed_share: f64 = 0.5,
    /// The work for a plan with one pump.
    one_pump_work: f64 = 2.5e7,
    /// The work grows with the number of pumps to this power.
    work_exponent: f64 = 1.4,
    /// It grows no further than this, so that a large network is planned in minutes.
    most_work: f64 = 8e8,
    /// The most schedules that are improved side by side. It does not follow the number of threads,
    /// so that the result does not either.
    most_lines: usize = 8,
}

/// The work that a whole search may take.
pub fn budget(problem: &Problem<'_>) -> u64 {
    let switchable = problem.rules.pumps.len() as f64;
    ((TUNING.one_pump_work * switchable.powf(TUNING.work_exponent)).min(TUNING.most_work)
        * problem.rules.settings.effort) as u64
}

/// What the network file's own controls would do from the problem's start.
pub fn the_files_way(
    problem: &Problem<'_>,
    engines: &EnginePool,
    speeds: Option<&[Speed]>,
) -> Result<Schedule> {
    let rules = problem.rules;
    let mut simulation =
        Simulation::new(&rules.network, &rules.plan, LONGEST_STEP_S, false)?.hurried()?;
    simulation.restore(&problem.start)?;
    speeds
        .map(|speeds| simulation.set_speeds(speeds))
        .transpose()?;
    let (mut now, mut schedule) = (Snapshot::default(), vec![Vec::new(); rules.pumps.len()]);
    let end_s = problem.time_s(problem.ticks);
    while simulation.time_s() < end_s {
        simulation.solve_into(&mut now)?;
        let reached_s =
            simulation.step_towards((simulation.time_s() + problem.step_s).min(end_s))?;
        for (rungs, pump) in schedule.iter_mut().zip(&rules.pumps) {
            // A run is rounded up, so that it still reaches the level that ended it.
            let rung = pump.rung(now.pumps[pump.place].speed);
            let ticks = (reached_s - problem.start.time_s
                + if rung > 0 {
                    problem.tick_s - 1
                } else {
                    problem.tick_s / 2
                })
                / problem.tick_s;
            rungs.resize((ticks as usize).clamp(rungs.len(), problem.ticks), rung);
        }
    }
    engines.count_iterations(simulation.iterations());
    Ok(Schedule(schedule))
}

impl Descent<'_> {
    /// The best few schedules that can be found from these, until the engines have done this work.
    /// The best comes first.
    pub fn search(self, seeds: Vec<Schedule>, until: u64) -> Result<Vec<Rehearsal>> {
        let Descent { problem, engines } = self;
        let (began, has_speeds) = (engines.work(), problem.rules.has_speeds());
        let first = |seed| self.through(Rehearsal::run(problem, engines, seed)?, &passes(6.0, 0));
        let mut lines = sorted(seeds.into_par_iter().map(first).collect::<Result<_>>()?);
        // Speeds are held until all else is settled, so that they can only improve on fixed ones.
        let descents = until.saturating_sub(began) / (engines.work() - began).max(1);
        let width = (descents as usize / 4).clamp(2, TUNING.most_lines);
        lines = self.evolve(lines, width, 0, until)?;
        if has_speeds {
            let with_speeds = |line| self.through(line, &passes(3.0, 3));
            lines.truncate(2);
            lines = sorted(
                lines
                    .into_par_iter()
                    .map(with_speeds)
                    .collect::<Result<_>>()?,
            );
            lines = self.evolve(lines, width, 2, until + until.saturating_sub(began) / 2)?;
        }
        Ok(lines)
    }

    /// Tries to improve each of the best schedules in turn, again and again.
    fn evolve(
        self,
        mut lines: Vec<Rehearsal>,
        width: usize,
        rungs: u16,
        until: u64,
    ) -> Result<Vec<Rehearsal>> {
        let (engines, began) = (self.engines, self.engines.work());
        let (mut generation, mut last_work) = (0_u64, 0);
        while engines.work() + last_work / 2 < until && generation < 400 {
            let before = engines.work();
            let done = (before - began) as f64 / (until - began) as f64;
            // The worse lines give way to copies of the better ones as the work runs out.
            let kept =
                ((width as f64 * (1.0 - done).powi(2)).ceil() as usize).clamp(1, lines.len());
            let improve = |line: usize| {
                let mut rng =
                    Pcg64Mcg::seed_from_u64(generation * TUNING.most_lines as u64 + line as u64);
                let parent = &lines[line % kept];
                let child = self.attempt(parent, rungs, done, &mut rng)?;
                Ok(if line < kept {
                    child.or_better(parent.clone())
                } else {
                    child
                })
            };
            lines = sorted(
                (0..width)
                    .into_par_iter()
                    .map(improve)
                    .collect::<Result<_>>()?,
            );
            (generation, last_work) = (generation + 1, engines.work() - before);
        }
        Ok(lines)
    }

    /// One try at a better schedule. It may well be worse.
    fn attempt(
        self,
        parent: &Rehearsal,
        rungs: u16,
        done: f64,
        rng: &mut Pcg64Mcg,
    ) -> Result<Rehearsal> {
        let Descent { problem, engines } = self;
        let mut at = parent.clone();
        let choice: f64 = rng.random();
        let mut passes = if choice < TUNING.annealed_share {
            at = self.anneal(
                at,
                TUNING.annealing_moves,
                TUNING.first_heat * (1.0 - done),
                rng,
            )?;
            closing_passes(0.3, 0)
        } else {
            let mut schedule = at.schedule.clone();
            for _ in 0..rng.random_range(0..=TUNING.most_shakes) {
                schedule = shaken(problem, &schedule, 6.0, rng);
            }
            at = at.vary(problem, engines, schedule)?;
            let hours = rng.random_range(1.0..4.0);
            if rng.random::<f64>() < TUNING.relaxed_share {
                passes(hours, rungs)
            } else {
                closing_passes(hours, rungs)
            }
        };
        if problem.demand_charge > 0.0 {
            let peak_kw = peak_kw(&parent.windows);
            let cap_kw = (peak_kw * rng.random_range(0.5..1.3)).max(problem.paid_peak_kw);
            passes.iter_mut().for_each(|pass| pass.cap_kw = cap_kw);
        }
        self.through(at, &passes)
    }

    /// Makes random changes, and keeps those that help, or that harm by about `heat` times a day's
    /// bill or less.
    pub fn anneal(
        self,
        mut at: Rehearsal,
        moves: usize,
        heat: f64,
        rng: &mut Pcg64Mcg,
    ) -> Result<Rehearsal> {
        let Descent { problem, engines } = self;
        for step in 0..moves {
            let next = at.vary(problem, engines, shaken(problem, &at.schedule, 3.0, rng))?;
            let cooled = heat * (1.0 - step as f64 / moves as f64);
            let allowance = -cooled * problem.day_cost() * rng.random::<f64>().max(1e-9).ln();
            if next.merit.total() <= at.merit.total() + allowance {
                at = next;
            }
        }
        Ok(at)
    }
}

fn sorted(mut lines: Vec<Rehearsal>) -> Vec<Rehearsal> {
    lines.sort_by(|a, b| a.merit.total().total_cmp(&b.merit.total()));
    lines
}

/// Passes that may rearrange a schedule, from changes of this many hours down.
fn passes(hours: f64, rungs: u16) -> Vec<Freedom> {
    let sizes = std::iter::successors(Some(hours), |hours| Some(hours * 0.75))
        .take_while(|&hours| hours >= 1.0);
    let opening = sizes.map(|hours| Freedom::anywhere(hours).with_rungs(rungs));
    opening.chain(closing_passes(1.5, rungs.min(1))).collect()
}

/// Passes that only move starts and stops, from this many hours down to minutes.
pub fn closing_passes(hours: f64, rungs: u16) -> Vec<Freedom> {
    let sizes = std::iter::successors(Some(hours), |hours| Some(hours * 0.55))
        .take_while(|&hours| hours >= 0.08);
    sizes
        .map(|hours| Freedom::edges(hours).with_rungs(if hours > 0.4 { rungs } else { 0 }))
        .collect()
}
