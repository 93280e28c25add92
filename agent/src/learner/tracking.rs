//! Regret matching+ (Tammelin 2014) that forgets, for costs that drift with demand.

use isobar_wire::Cost;
use serde::{Deserialize, Serialize};

use super::{Strategy, largest, stay_or_leave};

/// The share of regret kept from one round to the next.
const MEMORY: f64 = 0.5;
/// Every agent sees the same error. If all corrected it at once they would overshoot together.
const MOVE_PROBABILITY: f64 = 0.5;

/// Follows a moving optimum, and moves only when that saves more than a move costs.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Tracking {
    /// Discounted regret for not having played each action instead of `held`.
    regrets: Vec<f64>,
    held: u16,
}

impl Tracking {
    /// A learner with no regrets.
    pub fn new(actions: usize) -> Self {
        Self { regrets: vec![0.0; actions], held: 0 }
    }

    /// Learns from one round and writes the next strategy.
    pub fn learn(&mut self, cost: &Cost, strategy: &mut Strategy) {
        let memory = if std::mem::replace(&mut self.held, cost.applied) == cost.applied {
            MEMORY
        } else {
            0.0
        };
        self.regrets.iter_mut().for_each(|regret| *regret *= memory);
        let mut total = 0.0;
        for &(other, what_if) in &cost.what_ifs {
            let regret = &mut self.regrets[usize::from(other)];
            *regret = (*regret + cost.cost - what_if - cost.move_cost).max(0.0);
            total += *regret;
        }
        // An action whose what-if failed this round is not one to move to.
        let priced = |b: usize| {
            total > 0.0 && cost.what_ifs.iter().any(|what_if| usize::from(what_if.0) == b)
        };
        stay_or_leave(cost, strategy, |b| {
            if priced(b) { MOVE_PROBABILITY * self.regrets[b] / total } else { 0.0 }
        });
    }

    /// The largest recent regret per round, net of the cost of moving.
    pub fn regret(&self) -> f64 {
        largest(&self.regrets) * (1.0 - MEMORY)
    }

    pub(super) fn fits(&self, n: usize) -> bool {
        self.regrets.len() == n
    }
}
