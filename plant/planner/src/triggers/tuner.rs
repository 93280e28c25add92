//! Tuning trigger levels on whole simulations, by CMA-ES (Hansen, arXiv 1604.00772).
//!
//! Each generation meets new demand noise, so the levels fit none of it in particular, and none is
//! the noise of a run that they are later judged on.

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use anyhow::{Result, anyhow, ensure};
use cmaes::{CMAESOptions, DVector};
use isobar_control::simulator::demand;
use isobar_host::clock::DAY_S;
use isobar_hydraulics::Demand;
use isobar_scenario::ZoneSpec;
use isobar_scenario::file::PlanKeys;
use rayon::prelude::*;

use super::genes::{Layout, tanks_to_watch};
use super::{Calendar, Triggers};
use crate::ahead::dues;
use crate::engines::EnginePool;
use crate::merit::{Merit, breaches};
use crate::problem::{Past, Problem};
use crate::rehearsal::Rehearsal;
use crate::rules::Rules;

isobar_host::tuning! {
    /// A trial lasts a week, for the weekend's prices and demand. Under prices that never repeat, it
    /// lasts as long as the run, up to the second figure.
    trial_days: [u64; 2] = [7, 14],
    /// Levels are looked at each round, but in a trial no more often than this.
    least_step_s: u64 = 150,
    /// The solver's work for all trials, in the units of [`EnginePool::work`].
    work: f64 = 2e9,
    /// That makes no fewer trials than the first figure, and no more than the second.
    trials: [f64; 2] = [300.0, 5000.0],
    /// The share of them that is spent before slopes are tuned too.
    stepped_share: f64 = 0.3,
    /// How widely the search begins, as a share of a tank's usable depth: stepped, and sloped.
    first_spreads: [f64; 2] = [0.22, 0.15],
    /// So many kinds of noise are taken in turn by the generations, and so many more choose among
    /// the finalists.
    noises: [usize; 2] = [24, 5],
    /// The search's centre becomes a finalist so many times in each stage.
    finalists: usize = 8,
    /// Their seeds count down from here, far from those that users give.
    first_seed: u64 = u64::MAX / 3,
    /// A broken limit counts this many times what it does in a plan.
    severity: f64 = 2.0,
    /// Any day on which water or pressure is past a limit also costs this share of a day's
    /// bill, however little it is past.
    bad_day_share: f64 = 0.03,
    /// Both count for the first of these shares when the search begins, and the second when it ends.
    /// Strict from the start, it would shy from the limits, and the best levels lie along them.
    strictness: [f64; 2] = [0.01, 4.0],
    /// The trials in a generation. Fewer are misled by the jumps that a start more or less makes.
    population: usize = 24,
    /// Numbers outside this range mean nothing more, so they are pulled back.
    useful: [f64; 2] = [-0.3, 1.1],
}

/// What to tune for.
#[derive(Debug, Clone, Copy)]
pub struct TriggerTask {
    /// The starts a day, the least pressure and the effort.
    pub settings: PlanKeys,
    /// The length of the run that the levels are for.
    pub run_s: u64,
    /// Whether levels may rise or fall through a period.
    pub may_slope: bool,
    /// The demand noise to be ready for, if the scenario has less.
    pub least_noise: f64,
}

/// The best trigger levels that can be found. They know the prices and the network file's demand,
/// but none of the scenario's events or measured demand. `progress` is told the share that is done.
pub fn tune_triggers(
    spec: &ZoneSpec,
    task: TriggerTask,
    progress: &(dyn Fn(f64) + Sync),
) -> Result<Triggers> {
    let mut spec = spec.clone();
    spec.series = None;
    spec.file.events.clear();
    spec.file.demand.noise = spec.file.demand.noise.max(task.least_noise);
    spec.file.round_s *= TUNING.least_step_s.div_ceil(spec.file.round_s);
    ensure!(
        !spec.network()?.tanks.is_empty(),
        "trigger levels need a tank, and the network has none"
    );
    let rules = Rules::new(&spec, task.settings)?;
    let engines = EnginePool::new(&rules);
    let calendar = |&link: &usize| {
        let price_at = |time_s| spec.tariff.price(Some(link), time_s).unwrap_or(0.0);
        Calendar::of(price_at, task.run_s, rules.network.start_clock_s)
    };
    let calendars = Vec::from_iter(rules.plan.pumps.iter().map(calendar));
    let [usual_s, longest_s] = TUNING.trial_days.map(|days| days * DAY_S);
    let repeats = calendars.iter().all(|calendar| calendar.cycle_s.is_some());
    let trial_s = if repeats {
        usual_s
    } else {
        task.run_s.clamp(usual_s, longest_s)
    };
    let tuner = Tuner::new(&rules, &engines, trial_s);

    let choices = tanks_to_watch(&rules, &engines)?;
    let firsts = choices.iter().map(|tanks| tanks[0]).collect();
    let stepped = tuner.choose_tanks(
        Layout::stepped(&rules, calendars, firsts, spec.file.round_s),
        &choices,
    )?;
    let trials = tuner.affordable_trials(&stepped)?;
    let sloped = Some(stepped.sloped()).filter(|_| task.may_slope);
    let share = sloped.as_ref().map_or(1.0, |_| TUNING.stepped_share);
    let stage = Stage {
        trials,
        spread: TUNING.first_spreads[0],
        shares: 0.0..share,
        progress,
    };
    let mut numbers = tuner.improve(&stepped, stepped.first_guess(), stage)?;
    if let Some(sloped) = &sloped {
        let stage = Stage {
            trials,
            spread: TUNING.first_spreads[1],
            shares: share..1.0,
            progress,
        };
        numbers.resize(sloped.first_guess().len(), 0.0);
        numbers = tuner.improve(sloped, numbers, stage)?;
    }
    tuner.with_breaches(sloped.unwrap_or(stepped).triggers(&numbers))
}

/// One run of the optimiser.
struct Stage<'a> {
    /// Those of all stages together.
    trials: f64,
    spread: f64,
    /// Its part of the whole search.
    shares: Range<f64>,
    progress: &'a (dyn Fn(f64) + Sync),
}

/// How much broken limits count once this share of the search is done.
fn strictness(done: f64) -> f64 {
    let [first, last] = TUNING.strictness;
    first * (last / first).powf(done)
}

struct Tuner<'a> {
    problem: Problem<'a>,
    engines: &'a EnginePool,
    /// Each is the demand of one trial. The last few are kept for the finalists, and the very
    /// last is the network file's own.
    noises: Vec<Vec<Demand>>,
}

impl<'a> Tuner<'a> {
    fn new(rules: &'a Rules, engines: &'a EnginePool, trial_s: u64) -> Self {
        let (spec, step_s) = (&rules.spec, rules.spec.file.round_s);
        let ticks = (trial_s / step_s) as usize;
        let mut problem = Problem::lasting(ticks, rules, rules.start.clone(), step_s, &spec.tariff);
        let rested = |speed: &isobar_hydraulics::Speed| Past {
            is_running: speed.is_running(),
            since: ticks,
            ..Past::default()
        };
        problem.past = Some(spec.initial_speeds().iter().map(rested).collect());
        problem.severity = TUNING.severity;
        problem.reserves_m = rules.tanks.iter().map(|tank| tank.reserve_m).collect();
        // Tanks may end anywhere, as their water has a price. Reservoirs get what they are owed.
        problem.dues = dues(&problem, 0.0).split_off(rules.tanks.len());
        let noise = |number| {
            demand::of_run(
                spec,
                &rules.network,
                TUNING.first_seed - number as u64,
                ticks,
            )
        };
        let plain = vec![rules.start.demand.clone(); ticks];
        Self {
            noises: (0..TUNING.noises.iter().sum())
                .map(noise)
                .chain([plain])
                .collect(),
            problem,
            engines,
        }
    }

    /// The bill, less the worth of the water left in store, and with each penalty.
    fn score(&self, triggers: &Triggers, noise: usize, strictness: f64) -> Result<f64> {
        let (problem, rules) = (&self.problem, self.problem.rules);
        let trial = Rehearsal::steered(problem, self.engines, triggers, &self.noises[noise])?;
        let last = trial
            .windows
            .last()
            .map(|window| &window.volumes_m3[..rules.tanks.len()]);
        let stored_m3: f64 = last.unwrap_or_default().iter().sum();
        let days = trial.windows.chunks(24);
        let bad_days = days
            .filter(|day| day.iter().any(|window| window.is_past_a_limit()))
            .count();
        let Merit {
            bill,
            wear,
            service,
            starts,
        } = trial.merit;
        let penalty =
            service + starts + TUNING.bad_day_share * problem.day_cost() * bad_days as f64;
        Ok(bill + wear - problem.water_cost() * stored_m3 + strictness * penalty)
    }

    /// The mean score under the noises that no generation has met.
    fn final_score(&self, triggers: &Triggers, strictness: f64) -> Result<f64> {
        let noises = (TUNING.noises[0]..self.noises.len()).into_par_iter();
        let scores: Vec<f64> = noises
            .map(|noise| self.score(triggers, noise, strictness))
            .collect::<Result<_>>()?;
        Ok(scores.iter().sum::<f64>() / scores.len() as f64)
    }

    /// Lets each pump in turn watch whichever of its tanks does best under the first guess.
    fn choose_tanks(&self, mut best: Layout<'a>, choices: &[Vec<usize>]) -> Result<Layout<'a>> {
        let score =
            |layout: &Layout<'_>| self.score(&layout.triggers(&layout.first_guess()), 0, 1.0);
        let mut least = score(&best)?;
        for (pump, tanks) in choices.iter().enumerate() {
            for &tank in &tanks[1..] {
                let mut other = best.clone();
                other.tanks[pump] = tank;
                let theirs = score(&other)?;
                if theirs < least {
                    (best, least) = (other, theirs);
                }
            }
        }
        Ok(best)
    }

    fn affordable_trials(&self, layout: &Layout<'_>) -> Result<f64> {
        let before = self.engines.work();
        self.score(&layout.triggers(&layout.first_guess()), 0, 1.0)?;
        let trials = TUNING.work / (self.engines.work() - before).max(1) as f64;
        Ok(trials.clamp(TUNING.trials[0], TUNING.trials[1]) * self.problem.rules.settings.effort)
    }

    /// Numbers that are no worse than these.
    fn improve(
        &self,
        layout: &Layout<'_>,
        numbers: Vec<f64>,
        stage: Stage<'_>,
    ) -> Result<Vec<f64>> {
        if numbers.is_empty() {
            return Ok(numbers);
        }
        let Range { start, end } = stage.shares;
        let size = TUNING.population;
        let generations = ((end - start) * stage.trials / size as f64).ceil() as usize;
        let done =
            |generation: usize| start + (end - start) * generation as f64 / generations as f64;
        let generation = AtomicUsize::new(0);
        let objective = |numbers: &DVector<f64>| {
            let generation = generation.load(Relaxed);
            let triggers = layout.triggers(numbers.as_slice());
            let score = self.score(
                &triggers,
                generation % TUNING.noises[0],
                strictness(done(generation)),
            );
            let [least, most] = TUNING.useful;
            let strayed = numbers
                .iter()
                .map(|number| (number - number.clamp(least, most)).powi(2));
            let score = score
                .ok()
                .filter(|score| score.is_finite())
                .unwrap_or(f64::MAX);
            score + self.problem.day_cost() * strayed.sum::<f64>()
        };
        let options = CMAESOptions::new(numbers.clone(), stage.spread).population_size(size);
        let search = options.seed(0).build(objective);
        let mut search =
            search.map_err(|cause| anyhow!("the optimiser cannot start: {cause:?}"))?;
        let judge = |numbers: &[f64]| self.final_score(&layout.triggers(numbers), strictness(end));
        let mut best = (judge(&numbers)?, numbers);
        for left in (0..generations).rev() {
            // Its own reasons to stop assume the same objective in each generation.
            let _ = search.next_parallel();
            (stage.progress)(done(generation.fetch_add(1, Relaxed) + 1));
            if left.is_multiple_of(generations.div_ceil(TUNING.finalists))
                || left < TUNING.finalists
            {
                let lucky = search.current_best_individual().map(|best| &best.point);
                for finalist in lucky.into_iter().chain([search.mean()]) {
                    let score = judge(finalist.as_slice())?;
                    if score < best.0 {
                        best = (score, finalist.as_slice().to_vec());
                    }
                }
            }
        }

        Ok(best.1)
    }

    /// Lists the limits that the levels break under the network file's own demand.
    fn with_breaches(&self, mut triggers: Triggers) -> Result<Triggers> {
        let plain = &self.noises[self.noises.len() - 1];
        let trial = Rehearsal::steered(&self.problem, self.engines, &triggers, plain)?;
        triggers.breaches = breaches(&self.problem, &trial.schedule, &trial.windows);
        Ok(triggers)
    }
}
