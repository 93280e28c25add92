//! The runs of a study.

use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result, anyhow};
use isobar_control::zone::{Zone, ZoneOptions};
use isobar_equilibrium::{Game, Objective, security_strategy};
use isobar_games::Agents;
use isobar_planner::{TriggerTask, Triggers, tune_triggers};
use isobar_scenario::ZoneSpec;
use isobar_wire::Cost;
use rand::SeedableRng;
use rand::distr::{Distribution, weighted::WeightedIndex};
use rand_pcg::Pcg64Mcg;
use rayon::prelude::*;

use super::baselines::{self, Baseline};
use super::{Contender, Entrant, Results, play, simulated_zone};
use crate::game::{Disturbances, Match};
use crate::process::{Choice, FeedbackMode, Process};
use crate::progress::Progress;
use crate::site::record::{Heading, Outcome};
use crate::subject::Input;

/// The steps in which the tuning of trigger levels is counted.
const TUNING_STEPS: u64 = 1000;

/// A baseline's next joint action in a game.
type Profile<'a> = dyn FnMut(&Match) -> Vec<usize> + 'a;

/// A [`super::Study`] of all that a file says, and of any controller.
pub(crate) struct Comparison {
    pub input: Input,
    pub feedback: FeedbackMode,
    pub disturbances: Disturbances,
    /// A mediator's.
    pub objective: Objective,
    pub rounds: u64,
    /// Counts the rounds of all runs.
    pub progress: Progress,
}

impl Comparison {
    /// Runs each entrant on each seed, on all cores.
    pub fn compare(
        &self,
        entrants: &[Entrant],
        seeds: &[u64],
        folder: Option<&Path>,
    ) -> Result<Results> {
        if let Input::Game(..) = self.input
            && let Some(odd) = entrants.iter().find(|entrant| entrant.needs_water())
        {
            return Err(needs_water(odd));
        }
        let triggers = self.triggers_for(entrants)?;
        let run = |entrant: Entrant, seed: u64| {
            let mut folder = folder.map(|folder| folder.join(entrant.to_string()));
            if let Some(folder) = &mut folder {
                folder.extend((seed != seeds[0]).then(|| format!("seed-{seed}")));
                std::fs::create_dir_all(&folder)
                    .with_context(|| format!("cannot write to {}", folder.display()))?;
            }
            let mut outcome = self.run_with(entrant, triggers.as_ref(), seed, folder.as_deref())?;
            if seed != seeds[0] {
                // Only the first seed is drawn.
                outcome.trace.forget_curves();
            }
            Ok(outcome)
        };
        let runs = entrants
            .par_iter()
            .map(|&entrant| seeds.par_iter().map(|&seed| run(entrant, seed)).collect());
        Ok(Results(runs.collect::<Result<_>>()?))
    }

    pub fn run(&self, entrant: Entrant, seed: u64, folder: Option<&Path>) -> Result<Outcome> {
        self.run_with(
            entrant,
            self.triggers_for(&[entrant])?.as_ref(),
            seed,
            folder,
        )
    }

    /// Trigger levels, if they are among the entrants. They are tuned once, for all seeds.
    fn triggers_for(&self, entrants: &[Entrant]) -> Result<Option<Arc<Triggers>>> {
        let spec = match &self.input {
            Input::Water(spec) if entrants.contains(&Entrant::Triggers) => spec,
            _ => return Ok(None),
        };
        let task = TriggerTask {
            settings: spec.file.plan.unwrap_or_default(),
            run_s: self.rounds.saturating_mul(spec.file.round_s),
            may_slope: true,
            least_noise: 0.0,
        };
        let progress = Progress::new("tuning trigger levels", TUNING_STEPS);
        let show = |share| progress.set((share * TUNING_STEPS as f64) as u64);
        let triggers = tune_triggers(spec, task, &show).context(spec.name.clone())?;
        Ok(Some(Arc::new(triggers)))
    }

    fn run_with(
        &self,
        entrant: Entrant,
        triggers: Option<&Arc<Triggers>>,
        seed: u64,
        folder: Option<&Path>,
    ) -> Result<Outcome> {
        let heading = Heading {
            site: self.input.subject().site().to_string(),
            controller: entrant.to_string(),
            feedback: self.feedback,
            seed,
        };
        match (&self.input, entrant) {
            (Input::Water(spec), Entrant::Learner(rule)) => {
                let options = ZoneOptions {
                    feedback: self.feedback,
                    ..ZoneOptions::default()
                };
                let zone = simulated_zone(spec, seed, options)?;
                let mut agents = Agents::of(&zone.players(), &[rule], seed);
                self.play(zone, heading, folder, |_, costs, choices| {
                    agents.hear(costs, &[], choices)
                })
            }
            (Input::Water(spec), Entrant::Triggers) => {
                let triggers = triggers.context("the trigger levels have not been tuned")?;
                let zone = Zone::under_script(spec, seed, triggers.clone())?;
                self.play(zone, heading, folder, |_, _, _| Ok(()))
            }
            (Input::Water(spec), _) => self.run_baseline(spec, entrant, heading, folder),
            (Input::Game(game, _), Entrant::Learner(rule)) => {
                let played = Match::new(game, self.feedback, self.disturbances, seed)?
                    .with_objective(self.objective);
                let mut agents = Agents::new(&played, &[rule], seed);
                self.play(played, heading, folder, |played, costs, choices| {
                    agents.answer(played, costs, choices)
                })
            }
            (Input::Game(game, _), Entrant::Baseline(contender)) => {
                self.run_game(game, contender, heading, folder)
            }
            (Input::Game(..), _) => Err(needs_water(entrant)),
        }
    }

    fn play<P: Process>(
        &self,
        process: P,
        heading: Heading,
        folder: Option<&Path>,
        mut choose: impl FnMut(&mut P, &[Cost], &mut [Choice]) -> Result<()>,
    ) -> Result<Outcome> {
        let (mut rounds, batch) = (0_u64, self.rounds.div_ceil(1000));
        let counted = |process: &mut P, costs: &[Cost], choices: &mut [Choice]| {
            rounds += 1;
            if rounds.is_multiple_of(batch) {
                self.progress.add(batch);
            }
            choose(process, costs, choices)
        };
        play(process, heading, self.rounds, folder, counted)
    }

    /// A baseline has the same sensors and drives as the agents, and always has the network file.
    fn run_baseline(
        &self,
        spec: &ZoneSpec,
        entrant: Entrant,
        heading: Heading,
        folder: Option<&Path>,
    ) -> Result<Outcome> {
        let mut spec = spec.clone();
        spec.file.model.source = None;
        let mut speeds = Some(spec.initial_speeds());
        let mut baseline: Box<dyn Baseline> = match entrant {
            Entrant::FlowPi => Box::new(baselines::FlowPi::new(&spec)?),
            Entrant::Baseline(Contender::Pi) => Box::new(baselines::Pi::new(&spec)?),
            Entrant::Baseline(Contender::Minimax) => Box::new(baselines::Minimax::new(&spec)?),
            Entrant::Baseline(Contender::Optimum) => {
                for limits in &mut spec.limits {
                    (limits.ramp, limits.min_flow_lps) = (limits.ladder.len(), None);
                }
                Box::new(baselines::Optimum::new(&spec)?)
            }
            Entrant::Baseline(Contender::File) => {
                speeds = None;
                Box::new(baselines::FullSpeed)
            }
            _ => {
                let limits = spec.limits.iter();
                speeds = Some(limits.map(|limits| limits.ladder[limits.top()]).collect());
                Box::new(baselines::FullSpeed)
            }
        };
        let options = ZoneOptions {
            feedback: self.feedback,
            skip_what_ifs: speeds.is_none(),
            shadow: false,
        };
        let zone = Zone::on_simulator(&spec, heading.seed, speeds, options)?.for_baseline();
        self.play(zone, heading, folder, |zone, offers, choices| {
            baseline.choose(zone, offers, choices)
        })
    }

    fn run_game(
        &self,
        game: &Arc<Game>,
        contender: Contender,
        heading: Heading,
        folder: Option<&Path>,
    ) -> Result<Outcome> {
        let played = Match::new(game, self.feedback, self.disturbances, heading.seed)?;
        let players = 0..game.players().len();
        let mut profile: Box<Profile<'_>> = match contender {
            Contender::Minimax => {
                let mixes =
                    players.map(|player| Ok(WeightedIndex::new(security_strategy(game, player)?)?));
                let mixes = mixes.collect::<Result<Vec<_>>>()?;
                let mut rng = Pcg64Mcg::seed_from_u64(!heading.seed);
                Box::new(move |_| mixes.iter().map(|mix| mix.sample(&mut rng)).collect())
            }
            Contender::Optimum => {
                let cost = |d, joint| move |player| game.cost(d, joint, player);
                let total = |d, joint| players.clone().map(cost(d, joint)).sum::<f64>();
                let best = |d| {
                    let joints = 0..game.joint_count();
                    let cheapest = joints.min_by(|&a, &b| total(d, a).total_cmp(&total(d, b)));
                    game.profile(cheapest.unwrap_or(0))
                };
                let best: Vec<Vec<usize>> = (0..game.disturbances().len()).map(best).collect();
                Box::new(move |played| best[played.upcoming()].clone())
            }
            Contender::Fixed | Contender::Learner(_) => Box::new(move |_| vec![0; players.len()]),
            Contender::Pi | Contender::File => return Err(needs_water(contender)),
        };
        self.play(played, heading, folder, |played, _, choices| {
            choices
                .iter_mut()
                .zip(profile(played))
                .for_each(|(choice, action)| *choice = Choice::Act(action as u16));
            Ok(())
        })
    }
}

fn needs_water(controller: impl std::fmt::Display) -> anyhow::Error {
    anyhow!("the controller {controller} needs a water network")
}
