//! Conditional regret matching on estimated regrets, for games with cost-only feedback.

use isobar_wire::Cost;
use serde::{Deserialize, Serialize};

use super::estimate::Estimate;
use super::stationary::Stationary;
use super::{Strategy, largest};

/// Plays the balance of its estimated regrets, and explores less as time goes on.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Bandit {
    rounds: u64,
    /// Cumulative, and not floored at 0: a floor would turn the estimates' noise into regret.
    regrets: Vec<f64>,
    estimate: Estimate,
    stationary: Stationary,
}

impl Bandit {
    /// A learner with no regrets.
    pub fn new(actions: usize) -> Self {
        Self {
            rounds: 0,
            regrets: vec![0.0; actions * actions],
            estimate: Estimate::new(actions),
            stationary: Stationary::new(actions),
        }
    }

    /// Learns from one round and writes the next strategy.
    pub fn learn(&mut self, cost: &Cost, strategy: &mut Strategy) {
        self.rounds += 1;
        self.estimate
            .add_losses(cost, strategy, 1.0, &mut self.regrets);
        self.stationary.solve(&self.regrets);
        self.stationary.write(&cost.allowed, strategy);
        Estimate::explore(self.rounds, strategy);
    }

    /// The largest estimated regret per round.
    pub fn regret(&self) -> f64 {
        largest(&self.regrets) / self.rounds.max(1) as f64
    }

    pub(super) fn fits(&self, n: usize) -> bool {
        self.regrets.len() == n * n && self.estimate.fits(n) && self.stationary.fits(n)
    }
}
