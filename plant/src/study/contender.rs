//! The controllers that a study can run.

use std::fmt;
use std::str::FromStr;

use isobar_agent::Controller;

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

/// Any controller. [`Contender`] is a released type, and can gain no variant.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Entrant {
    Released(Contender),
    /// The flow-compensated loop, which stages pumps in a fixed order.
    FlowPi,
}

const FLOW_PI: &str = "flow-pi";

impl Entrant {
    /// Whether it has no meaning in a game.
    pub fn needs_water(self) -> bool {
        matches!(
            self,
            Self::FlowPi | Self::Released(Contender::Pi | Contender::File)
        )
    }
}

impl fmt::Display for Entrant {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Released(contender) => contender.fmt(f),
            Self::FlowPi => f.write_str(FLOW_PI),
        }
    }
}

impl FromStr for Entrant {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        if name == FLOW_PI {
            return Ok(Self::FlowPi);
        }
        let listed = |error: String| error.replace(", pi,", &format!(", pi, {FLOW_PI},"));
        name.parse().map(Self::Released).map_err(listed)
    }
}
