//! Importance-weighted regrets for a player that hears only its own cost, after Hart and
//! Mas-Colell, *A Reinforcement Procedure Leading to Correlated Equilibrium* (2001).

use isobar_wire::Cost;
use serde::{Deserialize, Serialize};

use super::Strategy;

isobar_host::tuning! {
    /// The share of play spent exploring, which then falls with the cube root of the round
    /// count. That rate balances what exploring costs against the estimates' error.
    first_exploring_share: f64 = 0.7,
    /// The share of a surprise that an action's typical cost takes up, as the others' play
    /// drifts.
    typical_cost_gain: f64 = 0.1,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Estimate {
    /// Each action's recent cost. Weighting only the surprise keeps the estimate unbiased, cuts
    /// its variance, and makes it blind to an offset in the costs.
    typical: Vec<f64>,
    /// Whether any cost has been heard.
    has_heard_cost: bool,
}

impl Estimate {
    pub(super) fn new(actions: usize) -> Self {
        Self {
            typical: vec![0.0; actions],
            has_heard_cost: false,
        }
    }

    /// Adds `scale` times this round's estimated conditional regrets to a square matrix.
    pub(super) fn add_losses(
        &mut self,
        cost: &Cost,
        drawn_from: &Strategy,
        scale: f64,
        regrets: &mut [f64],
    ) {
        if !std::mem::replace(&mut self.has_heard_cost, true) {
            self.typical.fill(cost.cost);
        }
        let surprise = cost.cost - self.typical[usize::from(cost.applied)];
        let guess = |(action, probability): (u16, f64)| {
            let is_played = action == cost.applied;
            self.typical[usize::from(action)]
                + if is_played {
                    surprise / probability
                } else {
                    0.0
                }
        };
        for &a in drawn_from {
            let row = usize::from(a.0) * self.typical.len();
            for &b in drawn_from {
                regrets[row + usize::from(b.0)] += scale * a.1 * (guess(a) - guess(b));
            }
        }
        self.typical[usize::from(cost.applied)] += TUNING.typical_cost_gain * surprise;
    }

    /// Mixes a decaying share of uniform play into a strategy that lists every allowed action.
    pub(super) fn explore(rounds: u64, strategy: &mut Strategy) {
        let share = TUNING.first_exploring_share / (rounds as f64).cbrt();
        let uniform = share / strategy.len() as f64;
        strategy
            .iter_mut()
            .for_each(|entry| entry.1 = (1.0 - share) * entry.1 + uniform);
    }

    pub(super) fn fits(&self, n: usize) -> bool {
        self.typical.len() == n
    }
}
