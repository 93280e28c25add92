//! The two messages by which an agent gets a mediator's advice.
//!
//! The plant sends [`Advised`] only to an agent that has sent [`Ask`], so one that knows neither
//! never sees it. A plant that knows neither ignores the `Ask`.

use serde::{Deserialize, Serialize};

use crate::message::require;
use crate::{Cost, DecodeError, Message};

/// Agent to plant, on its presence topic and never retained: it would like advice.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Ask {
    /// Differs for each start of the agent, as [`crate::Action::instance`] does.
    pub instance: u64,
}

impl Ask {
    /// From the agent with this instance number.
    pub fn new(instance: u64) -> Self {
        Self { instance }
    }
}

/// Plant to agent, in place of a plain [`Cost`]: a cost, and the action that is advised.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Advised {
    /// What the round cost.
    pub cost: Cost,
    /// One of the allowed actions. The agent is free to take another.
    pub advice: u16,
}

impl Advised {
    /// A cost with advice.
    pub fn new(cost: Cost, advice: u16) -> Self {
        Self { cost, advice }
    }

    /// Reads either of the messages that a cost topic carries.
    pub fn decode_either(bytes: &[u8]) -> Result<(Cost, Option<u16>), DecodeError> {
        if bytes.get(1) == Some(&Self::KIND) {
            Self::decode(bytes).map(|advised| (advised.cost, Some(advised.advice)))
        } else {
            Cost::decode(bytes).map(|cost| (cost, None))
        }
    }
}

impl Message for Ask {
    const KIND: u8 = 4;

    fn validate(&self) -> Result<(), DecodeError> {
        Ok(())
    }
}

impl Message for Advised {
    const KIND: u8 = 5;

    fn validate(&self) -> Result<(), DecodeError> {
        self.cost.validate()?;
        require(
            self.cost.allowed.contains(&self.advice),
            "the advice must be an allowed action",
        )
    }
}
