//! The mediator: it learns the costs from the rounds, solves for an equilibrium now and then, and
//! draws a joint action in each round. `docs/theory.md` has the argument for what that reaches.

use anyhow::Result;
use isobar_equilibrium::{Objective, solve};
use isobar_wire::Cost;
use rand::distr::{Distribution, weighted::WeightedIndex};
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;

use crate::tables::{News, Tables};

isobar_host::tuning! {
    /// While any cost is unknown, it explores in every round until it has had this many for
    /// each joint action and disturbance. Then the share falls as 1/t, in case some agent never
    /// lets one be played.
    exploring_rounds_per_entry: f64 = 8.0,
    /// Between two solves the round count grows by this factor, unless the last cost has just
    /// come in. So a long match has few solves.
    rounds_growth_between_solves: f64 = 1.25,
    /// With no RCE, the average game counts this many times √t as much as any one disturbance.
    /// With more, chance in the disturbances' counts would break its ties.
    mean_weight_per_root_round: f64 = 0.5,
    /// The most that the average game can count for, and still be resolved by the solver.
    most_mean_weight: f64 = 1e4,
}

/// Keeps its draws apart from the disturbances', which have the same seed.
const SEED_MASK: u64 = 0x6d65_6469_6174_6f72;

/// One match's mediator.
pub struct Mediator {
    tables: Tables,
    /// `None` if it was given its distribution.
    objective: Option<Objective>,
    rng: Pcg64Mcg,
    rounds: u64,
    /// The joint actions that may yet have an unknown cost, and the round since which it has been
    /// exploring them.
    unknown: Vec<usize>,
    exploring_since: u64,
    distribution: Option<WeightedIndex<f64>>,
    /// Whether the tables have an RCE. `None` if they have changed since they were last solved.
    has_rce: Option<bool>,
    /// The round from which another solve is due.
    solve_at: u64,
    has_failed: bool,
    advice: Vec<u16>,
}

impl Mediator {
    /// For players with so many actions each.
    pub fn new(actions: Vec<usize>, objective: Objective, seed: u64) -> Self {
        Self {
            tables: Tables::new(actions),
            objective: Some(objective),
            rng: Pcg64Mcg::seed_from_u64(seed ^ SEED_MASK),
            rounds: 0,
            unknown: Vec::new(),
            exploring_since: 0,
            distribution: None,
            has_rce: None,
            solve_at: 0,
            has_failed: false,
            advice: Vec::new(),
        }
    }

    /// From now on it learns nothing, and draws from these weights, one for each joint action.
    pub fn insist(&mut self, weights: &[f64]) -> Result<()> {
        anyhow::ensure!(
            weights.len() == self.tables.joints(),
            "advice needs one weight for each joint action"
        );
        (self.objective, self.distribution) = (None, Some(WeightedIndex::new(weights)?));
        Ok(())
    }

    /// Takes in a round, and gives each player's advice for the next. Empty if it has none.
    pub fn advise(&mut self, disturbance: usize, messages: &[Cost]) -> &[u16] {
        self.rounds += 1;
        let mut joint = None;
        if let Some(objective) = self.objective {
            self.learn(disturbance, messages);
            joint = self.explore();
            // With no RCE, the advice also rests on how often each disturbance occurs.
            let is_stale = self.has_rce != Some(true);
            if joint.is_none() && is_stale && self.rounds >= self.solve_at {
                self.solve(objective);
            }
        }
        let joint = joint.or_else(|| Some(self.distribution.as_ref()?.sample(&mut self.rng)));
        self.advice.clear();
        if let Some(joint) = joint {
            self.advice.extend(self.tables.profile(joint));
        }
        &self.advice
    }

    fn learn(&mut self, disturbance: usize, messages: &[Cost]) {
        let news = self.tables.add(disturbance, messages);
        if news > News::None {
            self.has_rce = None;
        }
        if news == News::Disturbance {
            self.unknown = (0..self.tables.joints()).collect();
            self.exploring_since = self.rounds;
        }
    }

    /// A joint action with an unknown cost, if this round is to explore.
    fn explore(&mut self) -> Option<usize> {
        while !self.unknown.is_empty() {
            let place = self.rng.random_range(0..self.unknown.len());
            if !self.tables.knows(self.unknown[place]) {
                let entries = self.tables.joints() * self.tables.disturbances();
                let free = TUNING.exploring_rounds_per_entry * entries as f64;
                let share = free / (self.rounds - self.exploring_since + 1) as f64;
                return (self.rng.random::<f64>() < share).then(|| self.unknown[place]);
            }
            self.unknown.swap_remove(place);
            if self.unknown.is_empty() {
                self.solve_at = 0;
            }
        }
        None
    }

    /// If the solver fails, the last distribution stands.
    fn solve(&mut self, objective: Objective) {
        self.solve_at = (self.rounds as f64 * TUNING.rounds_growth_between_solves).ceil() as u64;
        match self.best_distribution(objective) {
            Ok((best, exists)) => (self.distribution, self.has_rce) = (Some(best), Some(exists)),
            Err(error) if !self.has_failed => {
                self.has_failed = true;
                tracing::warn!("the mediator found no new advice, and will try again: {error:#}");
            }
            Err(_) => {}
        }
    }

    /// What to draw advice from, and whether that is an RCE of the tables.
    fn best_distribution(&self, objective: Objective) -> Result<(WeightedIndex<f64>, bool)> {
        if self.has_rce != Some(false) {
            let plain = solve(&self.tables.game()?, objective)?;
            if plain.exists {
                return Ok((WeightedIndex::new(plain.distribution)?, true));
            }
        }
        let weight = TUNING.mean_weight_per_root_round * (self.rounds as f64).sqrt();
        let game = self
            .tables
            .game_with_mean(weight.min(TUNING.most_mean_weight))?;
        let nearest = solve(&game, objective)?;
        Ok((WeightedIndex::new(nearest.distribution)?, false))
    }
}
