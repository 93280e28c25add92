//! The messages between plant and agent: a version byte, a kind byte, then a postcard body.
//!
//! postcard has no schema evolution. A change to any field here needs a new version byte, and the
//! old one must still be read.

use std::fmt;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

const VERSION: u8 = 1;

/// The most actions that one player can have. A learner's memory grows with its square.
pub const MAX_ACTIONS: u16 = 512;
/// The largest magnitude of a cost, far enough below overflow that sums of costs stay finite.
pub const MAX_COST: f64 = 1e18;
/// The longest message, in bytes.
pub const MAX_MESSAGE: usize = 8 * 1024;

/// The number of a round within a run, from 0.
#[derive(
    Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
pub struct Round(pub u64);

impl Round {
    /// The round after this one.
    pub fn next(self) -> Self {
        Self(self.0.saturating_add(1))
    }
}

impl fmt::Display for Round {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// How much a [`Cost`] tells.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Feedback {
    /// The round could not be priced. Learn nothing, and answer all the same.
    #[default]
    Paused,
    /// Only the cost incurred.
    CostOnly,
    /// The cost incurred, and what other actions would have cost.
    Full,
}

/// Plant to agent: what one round cost this agent, and what it may do next.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Cost {
    /// Differs for each start of the plant.
    pub run: u64,
    /// The round that was priced.
    pub round: Round,
    /// Changes whenever the objective does, such as on a new set point.
    pub objective: u32,
    /// How many actions the agent has. They are numbered from 0.
    pub actions: u16,
    /// Whether the actions lie on a scale, as pump speeds do, so that neighbours are alike.
    pub ordered: bool,
    /// The action really in force, which may not be the one that the agent asked for.
    pub applied: u16,
    /// Which of the next two fields mean anything.
    pub feedback: Feedback,
    /// What `applied` cost.
    pub cost: f64,
    /// What other actions would have cost, in rising order of action.
    pub what_ifs: Vec<(u16, f64)>,
    /// What a change of action is worth avoiding, in units of cost.
    pub move_cost: f64,
    /// The actions that the plant will accept as an answer, in rising order.
    pub allowed: Vec<u16>,
}

/// Agent to plant: the action for the round after the one that it answers.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Action {
    /// Copied from the cost.
    pub run: u64,
    /// Copied from the cost.
    pub round: Round,
    /// Differs for each start of the agent, so that two agents for one pump can be told apart.
    pub instance: u64,
    /// One of the allowed actions.
    pub action: u16,
    /// The agent's own estimate of its regret. For display only.
    pub regret: f64,
    /// The probabilities that `action` was drawn from, in rising order of action. For display only.
    pub strategy: Vec<(u16, f64)>,
}

/// Agent to plant, retained: whether the agent is connected. Its last will says that it is not.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Presence {
    /// Differs for each start of the agent, as [`Action::instance`] does.
    pub instance: u64,
    /// False in the last will and on a clean stop.
    pub online: bool,
}

/// Why bytes are not a message.
#[derive(Debug, thiserror::Error, PartialEq, Eq)]
pub enum DecodeError {
    /// Over [`MAX_MESSAGE`].
    #[error("the message has {0} bytes; the limit is {MAX_MESSAGE}")]
    TooLong(usize),
    /// From a later release, or not ours at all.
    #[error("the message has version {0}; this release reads version {VERSION}")]
    Version(u8),
    /// Cut short, of another kind, or followed by more bytes.
    #[error("the bytes are not a whole message of the kind that this topic carries")]
    Malformed,
    /// Well formed, but a value breaks a rule.
    #[error("invalid message: {0}")]
    Invalid(&'static str),
}

/// A message that travels between plant and agent.
pub trait Message: Serialize + DeserializeOwned {
    /// The second byte.
    const KIND: u8;

    /// Checks what the types cannot.
    fn validate(&self) -> Result<(), DecodeError>;

    /// The bytes to publish.
    fn encode(&self) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(128);
        bytes.extend([VERSION, Self::KIND]);
        postcard::to_extend(self, bytes).expect("plain data always serialises into a Vec")
    }

    /// Reads and validates bytes from the network.
    fn decode(bytes: &[u8]) -> Result<Self, DecodeError> {
        if bytes.len() > MAX_MESSAGE {
            return Err(DecodeError::TooLong(bytes.len()));
        }
        match bytes {
            [VERSION, kind, body @ ..] if *kind == Self::KIND => {
                match postcard::take_from_bytes::<Self>(body) {
                    Ok((message, [])) => message.validate().map(|()| message),
                    _ => Err(DecodeError::Malformed),
                }
            }
            [] | [VERSION, ..] => Err(DecodeError::Malformed),
            [version, ..] => Err(DecodeError::Version(*version)),
        }
    }
}

pub(crate) fn require(holds: bool, rule: &'static str) -> Result<(), DecodeError> {
    if holds {
        Ok(())
    } else {
        Err(DecodeError::Invalid(rule))
    }
}

fn rises_below(actions: impl Iterator<Item = u16>, count: u16) -> bool {
    actions.chain([count]).is_sorted_by(|a, b| a < b)
}

impl Message for Cost {
    const KIND: u8 = 1;

    fn validate(&self) -> Result<(), DecodeError> {
        require(
            (1..=MAX_ACTIONS).contains(&self.actions),
            "there must be 1 to 512 actions",
        )?;
        require(
            self.applied < self.actions,
            "the applied action does not exist",
        )?;
        require(!self.allowed.is_empty(), "no action is allowed")?;
        require(
            rises_below(self.allowed.iter().copied(), self.actions),
            "allowed actions must exist and rise",
        )?;
        require(
            rises_below(self.what_ifs.iter().map(|w| w.0), self.actions),
            "what-if actions must exist and rise",
        )?;
        require(
            self.feedback == Feedback::Full || self.what_ifs.is_empty(),
            "what-ifs need full feedback",
        )?;
        require(
            (0.0..=MAX_COST).contains(&self.move_cost),
            "the move cost must be from 0 to 1e18",
        )?;
        let mut costs = self.what_ifs.iter().map(|w| w.1).chain([self.cost]);
        require(
            costs.all(|cost| cost.abs() <= MAX_COST),
            "costs must be from -1e18 to 1e18",
        )
    }
}

impl Message for Action {
    const KIND: u8 = 2;

    fn validate(&self) -> Result<(), DecodeError> {
        require(
            self.regret.is_finite() && self.regret >= 0.0,
            "regret must be finite and not negative",
        )?;
        require(
            rises_below(self.strategy.iter().map(|s| s.0), MAX_ACTIONS),
            "strategy actions must exist and rise",
        )?;
        require(
            self.strategy.iter().all(|s| (0.0..=1.0).contains(&s.1)),
            "probabilities must be from 0 to 1",
        )
    }
}

impl Message for Presence {
    const KIND: u8 = 3;

    fn validate(&self) -> Result<(), DecodeError> {
        Ok(())
    }
}
