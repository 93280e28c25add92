//! Perturbed conditional regret matching: Algorithm 1 of Misra, Wisniewski, Kallesøe and Bujorianu,
//! *Robust Correlated Equilibrium: Definition and Computation* (arXiv 2311.17592).

use isobar_wire::{Cost, Feedback};
use serde::{Deserialize, Serialize};

use super::estimate::Estimate;
use super::stationary::Stationary;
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
    /// The modified regrets after the round before the latest.
    earlier: Vec<f64>,
    /// The largest difference of costs seen.
    spread: f64,
    estimate: Estimate,
    stationary: Stationary,
}

impl Pcrm {
    /// A learner with no regrets.
    pub fn new(actions: usize, normaliser: Normaliser) -> Self {
        let zeros = vec![0.0; actions * actions];
        Self {
            normaliser,
            actions,
            rounds: 0,
            regrets: zeros.clone(),
            earlier: zeros,
            spread: 0.0,
            estimate: Estimate::new(actions),
            stationary: Stationary::new(actions),
        }
    }

    /// The modified regret for having played each action (row) and not another (column).
    pub fn regrets(&self) -> &[f64] {
        &self.regrets
    }

    /// Learns from one round and writes the next strategy.
    pub fn learn(&mut self, cost: &Cost, strategy: &mut Strategy) {
        self.rounds += 1;
        let (n, a) = (self.actions, usize::from(cost.applied));
        let step = 1.0 / self.rounds as f64;
        // R(t) = (1 - 1/t) R(t-1) + loss/t + (R(t-1) - R(t-2))/t = R(t-1) + (loss - R(t-2))/t
        for (now, earlier) in self.regrets.iter_mut().zip(&mut self.earlier) {
            (*now, *earlier) = (*now - step * *earlier, *now);
        }
        if cost.feedback == Feedback::Full {
            for &(b, what_if) in &cost.what_ifs {
                self.regrets[a * n + usize::from(b)] += step * (cost.cost - what_if);
                self.spread = self.spread.max((cost.cost - what_if).abs());
            }
            self.regrets
                .iter_mut()
                .for_each(|regret| *regret = regret.max(0.0));
        } else {
            // Estimates are not floored: that would turn their noise into regret.
            self.estimate
                .add_losses(cost, strategy, step, &mut self.regrets);
        }

        let row = &self.regrets[a * n..][..n];
        let positive = |b: usize| row[b].max(0.0);
        let sum: f64 = cost.allowed.iter().map(|&b| positive(b.into())).sum();
        let choices = cost.allowed.len() as f64;
        let mut switch = |mu: f64| {
            let chance = |b| {
                if mu > 0.0 {
                    positive(b) / mu
                } else {
                    1.0 / choices
                }
            };
            stay_or_leave(cost, strategy, chance)
        };
        match (self.normaliser, cost.feedback) {
            (Normaliser::RowSum, _) => switch(sum),
            (Normaliser::Inertial, Feedback::Full) => {
                let bound = (self.spread * (choices - 1.0)).max(2.0 * sum);
                switch(bound.max(f64::MIN_POSITIVE))
            }
            // Inertia would hold on to every exploratory action, so play where the chain would
            // settle.
            (Normaliser::Inertial, _) => {
                self.stationary.solve(&self.regrets);
                self.stationary.write(&cost.allowed, strategy);
            }
        }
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
            && self.stationary.fits(n)
    }
}
