//! The one trait behind which a matrix game, the simulator and the bridge look alike.

use std::fmt;
use std::str::FromStr;

use anyhow::{Result, bail};
use isobar_hydraulics::Metres;
use isobar_wire::{Cost, Feedback, Round};
use serde::{Deserialize, Serialize};

use crate::game::Match;
use crate::water::Zone;

/// What the plant is asked to tell its agents.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum FeedbackMode {
    /// The cost incurred, and what other actions would have cost.
    #[default]
    Full,
    /// Only the cost incurred.
    CostOnly,
}

impl FeedbackMode {
    /// Takes out of a cost whatever this mode does not tell.
    pub fn censor(self, cost: &mut Cost) {
        if self == Self::CostOnly && cost.feedback == Feedback::Full {
            cost.feedback = Feedback::CostOnly;
            cost.what_ifs.clear();
        }
    }
}

impl fmt::Display for FeedbackMode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if *self == Self::Full { "full" } else { "cost-only" })
    }
}

impl FromStr for FeedbackMode {
    type Err = &'static str;

    fn from_str(name: &str) -> Result<Self, Self::Err> {
        [Self::Full, Self::CostOnly].into_iter().find(|mode| mode.to_string() == name).ok_or("write full or cost-only")
    }
}

/// What one player's agent did in a round.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Choice {
    /// It asked for this action.
    Act(u16),
    /// It gave no valid answer.
    Silent {
        /// How many rounds in a row, counting this one.
        rounds: u32,
        /// Whether the plant itself has no broker.
        broker_lost: bool,
    },
}

/// A process as records and monitors see it.
#[derive(Clone, Copy)]
pub enum State<'a> {
    /// A water network, simulated or real.
    Water(&'a Zone),
    /// A matrix game.
    Game(&'a Match),
    /// Something with nothing to show.
    Opaque,
}

/// Something that agents control. Each round calls `measure`, `price` and `apply`, in that order.
pub trait Process: Send {
    /// The ids of the agents.
    fn players(&self) -> Vec<String>;

    /// Finds out what happens in this round under the actions in force.
    fn measure(&mut self, round: Round) -> Result<()>;

    /// Fills in each player's message, but for its run and round.
    fn price(&mut self, costs: &mut [Cost]);

    /// Guards the choices, and puts them in force for the next round.
    fn apply(&mut self, choices: &[Choice]) -> Result<()>;

    /// The round as last measured and applied.
    fn state(&self) -> State<'_>;

    /// Overrides a node's set point, or with `None` goes back to its schedule.
    fn set_point(&mut self, node: &str, _value: Option<Metres>) -> Result<()> {
        bail!("there is no node {node:?}")
    }
}
