//! The controllers that a study can run.

use std::fmt;
use std::str::FromStr;

use isobar_agent::{Controller, Rule};
use isobar_host::text::named;

use crate::subject::Subject;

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
            Subject::Water(spec) if spec.tank_ids().is_empty() => {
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
        let learners = Controller::ALL.map(Self::Learner);
        named(
            "controller",
            name,
            &[&learners[..], &Self::BASELINES].concat(),
        )
    }
}

/// Any controller. [`Contender`] is a released type, and can gain no variant.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Entrant {
    /// One agent for each player.
    Learner(Rule),
    /// Never a [`Contender::Learner`].
    Baseline(Contender),
    /// The flow-compensated loop, which stages pumps in a fixed order.
    FlowPi,
    /// Start and stop levels for each tariff period, tuned by simulation.
    Triggers,
}

impl Entrant {
    /// Whether it has no meaning in a game.
    pub fn needs_water(self) -> bool {
        matches!(
            self,
            Self::FlowPi | Self::Triggers | Self::Baseline(Contender::Pi | Contender::File)
        )
    }
}

impl From<Contender> for Entrant {
    fn from(contender: Contender) -> Self {
        match contender {
            Contender::Learner(controller) => Self::Learner(controller.into()),
            baseline => Self::Baseline(baseline),
        }
    }
}

impl fmt::Display for Entrant {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Learner(rule) => rule.fmt(f),
            Self::Baseline(contender) => contender.fmt(f),
            Self::FlowPi => f.write_str("flow-pi"),
            Self::Triggers => f.write_str("triggers"),
        }
    }
}

impl FromStr for Entrant {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        let learners = Rule::ALL.iter().copied().map(Self::Learner);
        let baselines = Contender::BASELINES.map(Self::Baseline);
        let all: Vec<Self> = learners
            .chain(baselines)
            .chain([Self::FlowPi, Self::Triggers])
            .collect();
        named("controller", name, &all)
    }
}
