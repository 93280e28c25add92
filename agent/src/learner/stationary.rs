//! The strategy at which the flow of regret into each action equals the flow out.
//!
//! It meets Blackwell's condition against any opponent (Hart and Mas-Colell 2000, Theorem A). It
//! is found by the elimination of Grassmann, Taksar and Heyman (1985), which never subtracts.

use serde::{Deserialize, Serialize};

use super::{Strategy, largest};

/// A flow this small, relative to the largest, joins every pair of actions so that the answer is
/// unique.
const LEAST_FLOW: f64 = 1e-9;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Stationary {
    weights: Vec<f64>,
    #[serde(skip)]
    rates: Vec<f64>,
}

impl Stationary {
    pub(super) fn new(actions: usize) -> Self {
        Self {
            weights: vec![1.0; actions],
            rates: Vec::new(),
        }
    }

    /// Solves for the positive parts of a square matrix of regrets.
    pub(super) fn solve(&mut self, regrets: &[f64]) {
        let n = self.weights.len();
        let scale = largest(regrets).max(f64::MIN_POSITIVE).recip();
        self.rates.clear();
        self.rates.extend(
            regrets
                .iter()
                .map(|regret| regret.max(0.0) * scale + LEAST_FLOW),
        );
        for k in (1..n).rev() {
            let (kept, eliminated) = self.rates.split_at_mut(k * n);
            let eliminated = &eliminated[..k];
            let per_outflow = eliminated.iter().sum::<f64>().recip();
            for row in kept.chunks_exact_mut(n) {
                row[k] *= per_outflow;
                let through = row[k];
                row.iter_mut()
                    .zip(eliminated)
                    .for_each(|(rate, onward)| *rate += through * onward);
            }
        }
        self.weights[0] = 1.0;
        for k in 1..n {
            self.weights[k] = (0..k)
                .map(|i| self.weights[i] * self.rates[i * n + k])
                .sum();
        }
    }

    /// Writes the latest solution, over the allowed actions.
    pub(super) fn write(&self, allowed: &[u16], strategy: &mut Strategy) {
        let weight = |&b: &u16| self.weights[usize::from(b)];
        let scale = allowed.iter().map(weight).sum::<f64>().recip();
        strategy.clear();
        strategy.extend(allowed.iter().map(|b| (*b, weight(b) * scale)));
    }

    pub(super) fn fits(&self, n: usize) -> bool {
        self.weights.len() == n
    }
}
