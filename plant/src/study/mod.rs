//! Controllers side by side on the same disturbances, in one process with no broker.

mod baselines;
mod results;

use std::fmt;
use std::path::Path;
use std::str::FromStr;
use std::sync::Arc;

use anyhow::{Context, Result, bail};
use isobar_agent::{Agent, Controller};
use isobar_equilibrium::{Game, security_strategy};
use isobar_wire::{Cost, Round};
use rand::SeedableRng;
use rand::distr::{Distribution, weighted::WeightedIndex};
use rand_pcg::Pcg64Mcg;
use rayon::prelude::*;

pub use results::Results;

use crate::game::{Disturbances, Match};
use crate::process::{Choice, FeedbackMode, Process};
use crate::record::{Heading, Outcome, Recorder};
use crate::subject::Subject;
use baselines::Baseline;
use isobar_control::scenario::Scenario;
use isobar_control::simulator::Simulator;
use isobar_control::zone::{Zone, ZoneOptions};

/// A learner, or a baseline that runs in the plant.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Contender {
    /// One agent for each player.
    Learner(Controller),
    /// Full speed, or in a game each player's first action.
    Fixed,
    /// A central PI loop with a dead band, and one speed for all pumps.
    Pi,
    /// Each player's security strategy, from the model.
    Minimax,
    /// The best joint action, knowing the next disturbance. It may break the ramp and idle with no
    /// flow.
    Optimum,
    /// The network file's own controls.
    File,
}

impl Contender {
    const BASELINES: [Self; 5] = [
        Self::Fixed,
        Self::Pi,
        Self::Minimax,
        Self::Optimum,
        Self::File,
    ];

    /// Those that a study runs when none is named.
    pub fn defaults(subject: &Subject) -> Vec<Self> {
        match subject {
            Subject::Water(scenario) if scenario.tank_ids().is_empty() => {
                vec![Self::Learner(Controller::Tracking), Self::Pi, Self::Fixed]
            }
            Subject::Water(_) => vec![Self::Learner(Controller::Tracking), Self::File],
            Subject::Game(..) => [
                Controller::Robust,
                Controller::Pcrm,
                Controller::PcrmPrinted,
            ]
            .map(Self::Learner)
            .to_vec(),
        }
    }
}

impl fmt::Display for Contender {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Learner(controller) => controller.name(),
            Self::Fixed => "fixed",
            Self::Pi => "pi",
            Self::Minimax => "minimax",
            Self::Optimum => "optimum",
            Self::File => "file",
        })
    }
}

impl FromStr for Contender {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        let all = || {
            Controller::ALL
                .map(Self::Learner)
                .into_iter()
                .chain(Self::BASELINES)
        };
        all()
            .find(|contender| contender.to_string() == name)
            .ok_or_else(|| {
                format!(
                    "not a controller (the controllers: {})",
                    all()
                        .map(|known| known.to_string())
                        .collect::<Vec<_>>()
                        .join(", ")
                )
            })
    }
}

/// A baseline's next joint action in a game.
type Profile<'a> = dyn FnMut(&Match) -> Vec<usize> + 'a;

/// What all the runs of a study share.
#[derive(Clone)]
pub struct Study {
    /// What is controlled.
    pub subject: Subject,
    /// What the learners are told.
    pub feedback: FeedbackMode,
    /// How a game's disturbances are picked.
    pub disturbances: Disturbances,
    /// The length of each run.
    pub rounds: u64,
}

/// Agents that hear their costs directly.
pub fn learners<P: Process>(
    process: &P,
    controller: Controller,
    seed: u64,
) -> impl FnMut(&mut P, &[Cost], &mut [Choice]) -> Result<()> + use<P> {
    let mut agents: Vec<Agent> = process
        .players()
        .iter()
        .map(|id| Agent::new(id, Some(controller), seed))
        .collect();
    move |_, costs, choices| {
        for ((agent, cost), choice) in agents.iter_mut().zip(costs).zip(choices) {
            *choice = Choice::Act(
                agent
                    .handle(cost)
                    .context("an agent refused a fresh cost")?
                    .action,
            );
        }
        Ok(())
    }
}

/// Runs a process for some rounds under a rule that turns costs into choices.
pub fn play<P: Process>(
    mut process: P,
    heading: Heading,
    rounds: u64,
    folder: Option<&Path>,
    mut choose: impl FnMut(&mut P, &[Cost], &mut [Choice]) -> Result<()>,
) -> Result<Outcome> {
    let mut recorder = Recorder::new(heading, process.state(), folder)?;
    let mut costs = vec![Cost::default(); process.players().len()];
    let mut choices = vec![Choice::Act(0); costs.len()];
    for round in (0..rounds).map(Round) {
        process.measure(round)?;
        process.price(&mut costs);
        costs.iter_mut().for_each(|cost| cost.round = round);
        choose(&mut process, &costs, &mut choices)?;
        process.apply(&choices)?;
        recorder.round(process.state(), None);
    }
    let (outcome, written) = recorder.finish(process.state(), true);
    written.map(|()| outcome)
}

impl Study {
    /// A study with the subject's own feedback and length.
    pub fn of(subject: Subject) -> Self {
        Self {
            feedback: subject.feedback(),
            disturbances: Disturbances::Random,
            rounds: subject.rounds(),
            subject,
        }
    }

    /// Runs each contender on each seed, on all cores. The first seed's record goes to
    /// `folder/<controller>`, and the others' to `seed-N` inside that.
    pub fn compare(
        &self,
        contenders: &[Contender],
        seeds: &[u64],
        folder: Option<&Path>,
    ) -> Result<Results> {
        if let (Subject::Game(..), Some(odd)) = (
            &self.subject,
            contenders
                .iter()
                .find(|c| matches!(c, Contender::Pi | Contender::File)),
        ) {
            bail!("the controller {odd} needs a water network");
        }
        let run = |contender: Contender, seed: u64| {
            let mut folder = folder.map(|folder| folder.join(contender.to_string()));
            if let Some(folder) = &mut folder {
                folder.extend((seed != seeds[0]).then(|| format!("seed-{seed}")));
                std::fs::create_dir_all(&folder)
                    .with_context(|| format!("cannot write to {}", folder.display()))?;
            }
            let mut outcome = self.run(contender, seed, folder.as_deref())?;
            if seed != seeds[0] {
                // Only the first seed is drawn.
                outcome.trace = Default::default();
            }
            Ok(outcome)
        };
        let runs = contenders
            .par_iter()
            .map(|&contender| seeds.par_iter().map(|&seed| run(contender, seed)).collect());
        Ok(Results(runs.collect::<Result<_>>()?))
    }

    /// One run.
    pub fn run(&self, contender: Contender, seed: u64, folder: Option<&Path>) -> Result<Outcome> {
        let heading = Heading {
            site: self.subject.site().to_string(),
            controller: contender.to_string(),
            feedback: self.feedback,
            seed,
        };
        match &self.subject {
            Subject::Water(scenario) => self.run_water(scenario, contender, heading, folder),
            Subject::Game(game, _) => self.run_game(game, contender, heading, folder),
        }
    }

    fn run_water(
        &self,
        scenario: &Arc<Scenario>,
        contender: Contender,
        heading: Heading,
        folder: Option<&Path>,
    ) -> Result<Outcome> {
        let mut scenario = Arc::clone(scenario);
        if contender == Contender::Optimum {
            for limits in &mut Arc::make_mut(&mut scenario).limits {
                (limits.ramp, limits.min_flow_lps) = (limits.ladder.len(), None);
            }
        }
        let speeds = match contender {
            Contender::File => None,
            Contender::Fixed => Some(
                scenario
                    .limits
                    .iter()
                    .map(|limits| limits.ladder[limits.top()])
                    .collect(),
            ),
            _ => Some(scenario.initial_speeds()),
        };
        let options = ZoneOptions {
            feedback: self.feedback,
            skip_what_ifs: speeds.is_none(),
            shadow: false,
        };
        let zone = Zone::new(
            &scenario,
            Box::new(Simulator::new(&scenario, heading.seed, speeds)?),
            options,
        )?;
        let mut baseline: Box<dyn Baseline> = match contender {
            Contender::Learner(controller) => {
                let agents = learners(&zone, controller, heading.seed);
                return play(zone, heading, self.rounds, folder, agents);
            }
            Contender::Fixed | Contender::File => Box::new(baselines::FullSpeed),
            Contender::Pi => Box::new(baselines::Pi::new(&scenario)?),
            Contender::Minimax => Box::new(baselines::Minimax::new(&scenario)?),
            Contender::Optimum => Box::new(baselines::Optimum::new(&scenario)?),
        };
        play(
            zone,
            heading,
            self.rounds,
            folder,
            |zone, offers, choices| baseline.choose(zone, offers, choices),
        )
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
            Contender::Learner(controller) => {
                let agents = learners(&played, controller, heading.seed);
                return play(played, heading, self.rounds, folder, agents);
            }
            Contender::Minimax => {
                let mixes =
                    players.map(|player| Ok(WeightedIndex::new(security_strategy(game, player)?)?));
                let (mixes, mut rng) = (
                    mixes.collect::<Result<Vec<_>>>()?,
                    Pcg64Mcg::seed_from_u64(!heading.seed),
                );
                Box::new(move |_| mixes.iter().map(|mix| mix.sample(&mut rng)).collect())
            }
            Contender::Optimum => {
                let total = |d, joint| {
                    players
                        .clone()
                        .map(|player| game.cost(d, joint, player))
                        .sum::<f64>()
                };
                let best = |d| {
                    (0..game.joint_count())
                        .min_by(|&a, &b| total(d, a).total_cmp(&total(d, b)))
                        .unwrap_or(0)
                };
                let best: Vec<Vec<usize>> = (0..game.disturbances().len())
                    .map(|d| game.profile(best(d)))
                    .collect();
                Box::new(move |played| best[played.upcoming()].clone())
            }
            Contender::Fixed => Box::new(move |_| vec![0; players.len()]),
            Contender::Pi | Contender::File => {
                bail!("the controller {contender} needs a water network")
            }
        };
        play(
            played,
            heading,
            self.rounds,
            folder,
            |played, _, choices| {
                choices
                    .iter_mut()
                    .zip(profile(played))
                    .for_each(|(choice, action)| *choice = Choice::Act(action as u16));
                Ok(())
            },
        )
    }
}
