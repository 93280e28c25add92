//! Conditional regret, from the plant's own what-ifs and never from a learner's estimate.

use isobar_wire::Cost;

/// One player's sums of `cost(a) - cost(b)` over the rounds in which it played `a`.
#[derive(Debug, Clone)]
pub struct Regret {
    actions: usize,
    sums: Vec<f64>,
    plays: Vec<u64>,
    rounds: u64,
}

impl Regret {
    /// No rounds yet.
    pub fn new(actions: usize) -> Self {
        Self {
            actions,
            sums: vec![0.0; actions * actions],
            plays: vec![0; actions],
            rounds: 0,
        }
    }

    /// Adds a round, from a cost that still has its what-ifs.
    #[inline]
    pub fn add(&mut self, cost: &Cost) {
        let applied = usize::from(cost.applied);
        let row = &mut self.sums[applied * self.actions..][..self.actions];
        if cost.what_ifs.len() == row.len() {
            // What-ifs rise by action, so with all of them there is no need to look each up.
            for (sum, &(_, what_if)) in row.iter_mut().zip(&cost.what_ifs) {
                *sum += cost.cost - what_if;
            }
        } else {
            for &(other, what_if) in &cost.what_ifs {
                row[usize::from(other)] += cost.cost - what_if;
            }
        }
        self.plays[applied] += 1;
        self.rounds += 1;
    }

    /// The largest time-averaged conditional regret, floored at 0.
    pub fn largest(&self) -> f64 {
        self.sums.iter().copied().fold(0.0, f64::max) / self.rounds.max(1) as f64
    }

    /// The share of rounds in which each action was played.
    pub fn average_strategy(&self) -> Vec<f64> {
        self.plays
            .iter()
            .map(|&plays| plays as f64 / self.rounds.max(1) as f64)
            .collect()
    }
}
