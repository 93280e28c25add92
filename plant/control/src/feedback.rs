//! What an agent is told, and what it answers.

use isobar_wire::{Cost, Feedback};

pub use isobar_scenario::file::FeedbackMode;

use crate::regret::Regret;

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

/// An agent's choices in a round, whether or not the round could be priced.
pub struct Offer<Allowed> {
    /// Changes whenever the objective does.
    pub objective: u32,
    /// How many actions the agent has.
    pub actions: usize,
    /// For a pump, whose actions lie on a scale: what a change of action must save.
    pub move_cost: Option<f64>,
    /// The action in force.
    pub applied: usize,
    /// The actions that it may ask for next, rising.
    pub allowed: Allowed,
}

/// What a round cost an agent.
pub struct Price<WhatIfs> {
    /// For the action in force.
    pub paid: f64,
    /// For other actions, rising.
    pub what_ifs: WhatIfs,
}

/// Writes an agent's message, but for its run and round. Nothing else does, so this shows all that
/// an agent can ever know. With no price, its learning is paused.
///
/// `regret` gets the what-ifs even where `mode` keeps them from the agent.
pub fn write_cost(
    message: &mut Cost,
    offer: Offer<impl Iterator<Item = u16>>,
    price: Option<Price<impl Iterator<Item = (u16, f64)>>>,
    mode: FeedbackMode,
    regret: Option<&mut Regret>,
) {
    message.objective = offer.objective;
    message.actions = offer.actions as u16;
    message.ordered = offer.move_cost.is_some();
    message.move_cost = offer.move_cost.unwrap_or(0.0);
    message.applied = offer.applied as u16;
    message.allowed.clear();
    message.allowed.extend(offer.allowed);
    message.what_ifs.clear();
    let Some(price) = price else {
        message.feedback = Feedback::Paused;
        message.cost = 0.0;
        return;
    };
    message.feedback = Feedback::Full;
    message.cost = price.paid;
    message.what_ifs.extend(price.what_ifs);
    if let Some(regret) = regret {
        regret.add(message);
    }
    mode.censor(message);
}
