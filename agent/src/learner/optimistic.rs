//! Smooth predictive regret matching+ (Farina, Grand-Clément, Kroer, Lee and Luo, *Regret
//! Matching+: (In)Stability and Fast Convergence in Games*, 2023), with one copy for each action as
//! in Blum and Mansour's reduction (*From External to Internal Regret*, 2007).

use std::iter::zip;

use isobar_wire::{Cost, Feedback};
use serde::{Deserialize, Serialize};

use super::estimate::Estimate;
use super::stationary::Stationary;
use super::{Strategy, largest};

isobar_host::tuning! {
    /// What a regret as large as any difference of costs adds to a weight. So the costs' unit
    /// does not matter.
    step_per_spread: f64 = 1.0,
}

/// Square tables have a row for each copy, and a column for each action.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Optimistic {
    actions: usize,
    rounds: u64,
    /// Each copy's regrets. No entry is negative, and each row adds up to at least 1.
    weights: Vec<f64>,
    /// Each copy's strategy.
    mixes: Vec<f64>,
    /// The conditional regrets, summed. For display only.
    regrets: Vec<f64>,
    /// The largest difference of costs seen.
    spread: f64,
    estimate: Estimate,
    stationary: Stationary,
}

impl Optimistic {
    pub fn new(actions: usize) -> Self {
        let even = vec![1.0 / actions as f64; actions * actions];
        Self {
            actions,
            rounds: 0,
            weights: even.clone(),
            mixes: even,
            regrets: vec![0.0; actions * actions],
            spread: 0.0,
            estimate: Estimate::new(actions),
            stationary: Stationary::new(actions),
        }
    }

    /// Learns from one round and writes the next strategy.
    pub fn learn(&mut self, cost: &Cost, strategy: &mut Strategy) {
        self.rounds += 1;
        let (n, losses) = (self.actions, self.losses(cost, strategy));
        let step = TUNING.step_per_spread / self.spread.max(f64::MIN_POSITIVE.sqrt());
        let mixes = self.mixes.chunks_exact_mut(n);
        let copies = self.weights.chunks_exact_mut(n).zip(mixes);
        for ((weights, mix), losses) in copies.zip(losses.chunks_exact(n)) {
            let expected: f64 = zip(&*mix, losses).map(|(share, loss)| share * loss).sum();
            let advance = |weights: &mut [f64]| {
                for (weight, loss) in zip(&mut *weights, losses) {
                    *weight += step * (loss - expected);
                }
                project(weights);
            };
            advance(weights);
            // It predicts that the next round will bring these losses again.
            mix.copy_from_slice(weights);
            advance(mix);
            let total: f64 = mix.iter().sum();
            mix.iter_mut().for_each(|share| *share /= total);
        }
        zip(&mut self.regrets, &losses).for_each(|(regret, loss)| *regret += loss);
        self.stationary.solve(&self.mixes);
        self.stationary.write(&cost.allowed, strategy);
        if cost.feedback != Feedback::Full {
            Estimate::explore(self.rounds, strategy);
        }
    }

    /// For each pair: the chance that it had of the first action, times what that costs beyond the
    /// second.
    fn losses(&mut self, cost: &Cost, drawn_from: &Strategy) -> Vec<f64> {
        let (n, mut losses) = (self.actions, vec![0.0; self.actions * self.actions]);
        if cost.feedback != Feedback::Full {
            self.estimate.add_losses(cost, drawn_from, 1.0, &mut losses);
            self.spread = losses
                .iter()
                .map(|loss| loss.abs())
                .fold(self.spread, f64::max);
            return losses;
        }
        let mut costs = vec![cost.cost; n];
        for &(action, what_if) in &cost.what_ifs {
            costs[usize::from(action)] = what_if;
        }
        let least = costs.iter().copied().fold(f64::INFINITY, f64::min);
        self.spread = costs
            .iter()
            .fold(self.spread, |most, cost| most.max(cost - least));
        let imposed = drawn_from.is_empty().then_some((cost.applied, 1.0));
        for &(action, chance) in drawn_from.iter().chain(&imposed) {
            let action = usize::from(action);
            for (loss, other) in losses[action * n..][..n].iter_mut().zip(&costs) {
                *loss = chance * (costs[action] - other);
            }
        }
        losses
    }

    /// The largest expected conditional regret per round.
    pub fn regret(&self) -> f64 {
        largest(&self.regrets) / self.rounds.max(1) as f64
    }

    pub fn fits(&self, n: usize) -> bool {
        let tables = [&self.weights, &self.mixes, &self.regrets];
        self.actions == n
            && tables.iter().all(|table| table.len() == n * n)
            && self.estimate.fits(n)
            && self.stationary.fits(n)
    }
}

/// Moves to the nearest point that has no negative entry and adds up to at least 1. Keeping away
/// from 0 is what makes the strategy change smoothly.
fn project(weights: &mut [f64]) {
    let mut lift = 0.0;
    if weights.iter().map(|weight| weight.max(0.0)).sum::<f64>() < 1.0 {
        let mut sorted = weights.to_vec();
        sorted.sort_by(|a, b| b.total_cmp(a));
        let mut sum = 0.0;
        lift = f64::INFINITY;
        for (count, weight) in (1_u32..).zip(sorted) {
            sum += weight;
            lift = lift.min((1.0 - sum) / f64::from(count));
        }
    }
    weights
        .iter_mut()
        .for_each(|weight| *weight = (*weight + lift).max(0.0));
}

#[cfg(test)]
mod tests {
    use super::project;

    #[test]
    fn weights_are_projected_onto_the_orthant_without_its_corner() {
        for (mut weights, nearest) in [
            ([2.0, -1.0, 0.5], [2.0, 0.0, 0.5]),
            ([0.25, -3.0, -0.25], [0.75, 0.0, 0.25]),
        ] {
            project(&mut weights);
            assert_eq!(weights, nearest);
        }
    }
}
