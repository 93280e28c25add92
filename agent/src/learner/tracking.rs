//! Regret matching+ (Tammelin 2014) that forgets, for costs that drift with demand.

use isobar_wire::Cost;
use serde::{Deserialize, Serialize};

use super::{Strategy, largest, stay_or_leave};

isobar_host::tuning! {
    /// The share of regret kept from one round to the next. Older regret is for another demand.
    regret_kept_per_round: f64 = 0.5,
    /// Every agent sees the same error. If all corrected it at once they would overshoot
    /// together.
    move_probability: f64 = 0.5,
    /// Regrets are raised to this power, which favours the best move over a merely better one.
    regret_exponent: i32 = 3,
    /// The best action is far if the longest step gains this many times the one before it. For
    /// a quadratic cost, a third step does so once the best is over three steps away.
    far_gain_ratio: f64 = 1.15,
}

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
        Self {
            regrets: vec![0.0; actions],
            held: 0,
        }
    }

    /// Learns from one round and writes the next strategy.
    pub fn learn(&mut self, cost: &Cost, strategy: &mut Strategy) {
        let has_moved = std::mem::replace(&mut self.held, cost.applied) != cost.applied;
        let kept = if has_moved {
            0.0
        } else {
            TUNING.regret_kept_per_round
        };
        self.regrets.iter_mut().for_each(|regret| *regret *= kept);
        for &(other, what_if) in &cost.what_ifs {
            let regret = &mut self.regrets[usize::from(other)];
            *regret = (*regret + cost.cost - what_if - cost.move_cost).max(0.0);
        }
        // An action with no what-if in this round is not one to move to.
        let weight = |b: usize| {
            let priced = cost
                .what_ifs
                .binary_search_by_key(&b, |what_if| usize::from(what_if.0));
            priced.map_or(0.0, |_| self.regrets[b].powi(TUNING.regret_exponent))
        };
        let total: f64 = cost.allowed.iter().map(|&b| weight(usize::from(b))).sum();
        let moves = if self.is_far(cost) {
            1.0
        } else {
            TUNING.move_probability
        };
        stay_or_leave(cost, strategy, |b| {
            if total > 0.0 {
                moves * weight(b) / total
            } else {
                0.0
            }
        });
    }

    /// Whether the cost still falls steeply at the longest step allowed. The best action then lies
    /// well beyond reach, and there is little risk in every agent moving at once.
    fn is_far(&self, cost: &Cost) -> bool {
        let steep = |outer: &(u16, f64), inner: &(u16, f64)| {
            let longest = outer.0.abs_diff(cost.applied) > inner.0.abs_diff(cost.applied);
            longest
                && cost.cost - inner.1 > cost.move_cost
                && cost.cost - outer.1 > TUNING.far_gain_ratio * (cost.cost - inner.1)
        };
        // A stop lies apart from the speeds.
        let are_neighbours = |pair: &&[(u16, f64)]| pair[1].0 - pair[0].0 == 1;
        let pairs = || cost.what_ifs.windows(2).filter(are_neighbours);
        let is_far_below = || pairs().next().is_some_and(|low| steep(&low[0], &low[1]));
        let is_far_above = || {
            pairs()
                .next_back()
                .is_some_and(|top| steep(&top[1], &top[0]))
        };
        cost.ordered && (is_far_below() || is_far_above())
    }

    /// The largest recent regret per round, net of the cost of moving.
    pub fn regret(&self) -> f64 {
        largest(&self.regrets) * (1.0 - TUNING.regret_kept_per_round)
    }

    pub(super) fn fits(&self, n: usize) -> bool {
        self.regrets.len() == n
    }
}
