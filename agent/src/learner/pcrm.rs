//! Perturbed conditional regret matching: Algorithm 1 of Misra, Wisniewski, Kallesøe and Bujorianu,
//! *Robust Correlated Equilibrium: Definition and Computation* (arXiv 2311.17592).

use isobar_wire::{Cost, Feedback};
use serde::{Deserialize, Serialize};

use super::estimate::Estimate;
use super::{Strategy, largest, stay_or_leave};

/// What a row of regrets is divided by to give the chances of switching.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Normaliser {
    /// As printed: the row's own sum. Any regret forces a switch, and none gives a uniform draw.
    RowSum,
    /// As in Hart and Mas-Colell (2000): a bound on the sum, which leaves a chance of staying.
    Inertial,
}

/// The paper's learner.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Pcrm {
    normaliser: Normaliser,
    actions: usize,
    rounds: u64,
    /// The modified regrets after the latest round, row by row.
    regrets: Vec<f64>,
    /// The same, one round earlier.
    earlier: Vec<f64>,
    /// The largest difference of costs seen.
    spread: f64,
    estimate: Estimate,
}

impl Pcrm {
    /// A learner with no regrets.
    pub fn new(actions: usize, normaliser: Normaliser) -> Self {
        let zeros = vec![0.0; actions * actions];
        let estimate = Estimate::new(actions);
        Self {
            normaliser,
            actions,
            rounds: 0,
            regrets: zeros.clone(),
            earlier: zeros,
            spread: 0.0,
            estimate,
        }
    }

    /// The modified regret for having played each action (row) and not another (column).
    pub fn regrets(&self) -> &[f64] {
        &self.regrets
    }

    /// Learns from one round and writes the next strategy.
    pub fn learn(&mut self, cost: &Cost, strategy: &mut Strategy) {
        self.rounds += 1;
        let (n, a, step) = (self.actions, usize::from(cost.applied), 1.0 / self.rounds as f64);
        // R(t) = (1 - 1/t) R(t-1) + loss/t + (R(t-1) - R(t-2))/t = R(t-1) + (loss - R(t-2))/t
        for (now, earlier) in self.regrets.iter_mut().zip(&mut self.earlier) {
            (*now, *earlier) = (*now - step * *earlier, *now);
        }
        if cost.feedback == Feedback::Full {
            for &(b, what_if) in &cost.what_ifs {
                self.regrets[a * n + usize::from(b)] += step * (cost.cost - what_if);
                self.spread = self.spread.max((cost.cost - what_if).abs());
            }
        } else {
            self.estimate.add_losses(cost, strategy, step, &mut self.regrets);
            self.spread = self.estimate.spread();
        }
        self.regrets.iter_mut().for_each(|regret| *regret = regret.max(0.0));

        let row = &self.regrets[a * n..][..n];
        let sum: f64 = cost.allowed.iter().map(|&b| row[usize::from(b)]).sum();
        let choices = cost.allowed.len() as f64;
        let mu = match self.normaliser {
            Normaliser::RowSum => sum,
            Normaliser::Inertial => {
                (self.spread * (choices - 1.0)).max(2.0 * sum).max(f64::MIN_POSITIVE)
            }
        };
        stay_or_leave(cost, strategy, |b| if mu > 0.0 { row[b] / mu } else { 1.0 / choices });
        if cost.feedback != Feedback::Full {
            Estimate::explore(self.rounds, strategy);
        }
    }

    /// The largest modified regret.
    pub fn regret(&self) -> f64 {
        largest(&self.regrets)
    }

    pub(super) fn fits(&self, n: usize) -> bool {
        self.actions == n
            && self.regrets.len() == n * n
            && self.earlier.len() == n * n
            && self.estimate.fits(n)
    }
}
