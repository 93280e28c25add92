//! Controllers side by side on the same disturbances, in one process with no broker.

mod baselines;
mod comparison;
mod contender;
mod limit;
mod results;
mod verdict;

use std::path::Path;

use anyhow::Result;
use isobar_agent::Controller;
use isobar_control::zone::{Zone, ZoneOptions};
use isobar_equilibrium::Objective;
use isobar_games::Agents;
use isobar_planner::Rolling;
use isobar_scenario::ZoneSpec;
use isobar_wire::{Cost, Round};

pub(crate) use comparison::Comparison;
pub use contender::Contender;
pub(crate) use contender::Entrant;
pub(crate) use limit::Limit;
pub use results::Results;
pub(crate) use results::{PLAN, TRIGGERS};
pub(crate) use verdict::{FILE, HARM_M, LOW_M, Side, Verdict, is_harmed};

use crate::game::Disturbances;
use crate::process::{Choice, FeedbackMode, Process};
use crate::progress::Progress;
use crate::site::record::{Heading, Outcome, Recorder};
use crate::subject::Subject;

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

/// Gives a zone its planner, if its scenario has `[plan]`.
pub(crate) fn with_plans(zone: Zone, spec: &ZoneSpec, feedback: FeedbackMode) -> Result<Zone> {
    // An agent that is told only what it paid could never find the planned speed.
    let Some(settings) = spec.file.plan.filter(|_| feedback == FeedbackMode::Full) else {
        return Ok(zone);
    };
    Ok(zone.with_planner(Box::new(Rolling::start(spec, settings)?), settings))
}

/// A simulated zone for agents. In their shadow, the network file's own controls have the pumps.
pub(crate) fn simulated_zone(spec: &ZoneSpec, seed: u64, options: ZoneOptions) -> Result<Zone> {
    let speeds = (!options.shadow).then(|| spec.initial_speeds());
    let zone = Zone::on_simulator(spec, seed, speeds, options)?;
    with_plans(zone, spec, options.feedback)
}

/// Agents that hear their costs directly.
pub fn learners<P: Process>(
    process: &P,
    controller: Controller,
    seed: u64,
) -> impl FnMut(&mut P, &[Cost], &mut [Choice]) -> Result<()> + use<P> {
    let mut agents = Agents::of(&process.players(), &[controller.into()], seed);
    move |_, costs, choices| agents.hear(costs, &[], choices)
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
        let entrants: Vec<Entrant> = contenders.iter().copied().map(Entrant::from).collect();
        self.comparison().compare(&entrants, seeds, folder)
    }

    /// One run.
    pub fn run(&self, contender: Contender, seed: u64, folder: Option<&Path>) -> Result<Outcome> {
        self.comparison().run(contender.into(), seed, folder)
    }

    fn comparison(&self) -> Comparison {
        Comparison {
            input: self.subject.clone().into(),
            feedback: self.feedback,
            disturbances: self.disturbances,
            objective: Objective::Total,
            rounds: self.rounds,
            progress: Progress::hidden(),
        }
    }
}
