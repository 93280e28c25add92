//! An agent's own regret for taking advice, and how much of it is too much.

use isobar_wire::Cost;
use serde::{Deserialize, Serialize};

use super::{Strategy, largest};

isobar_host::tuning! {
    /// The regret allowed, in standard deviations of what honest advice could give by chance.
    budget_deviations: f64 = 3.0,
    /// With only the incurred cost, a regret shows only if other actions are tried. They get
    /// this share of play, which then falls with the cube root of the round count.
    first_testing_share: f64 = 0.2,
}

/// Square tables have a row for each advice, and a column for each action.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Obedience {
    actions: usize,
    /// What each advice has cost beyond each other action, summed over the rounds that took it.
    regrets: Vec<f64>,
    /// The largest difference of costs seen.
    spread: f64,
    /// `None` under full feedback.
    tests: Option<Tests>,
}

/// What is known from trying other actions.
#[derive(Debug, Clone, Serialize, Deserialize)]
struct Tests {
    /// How often each was tried, and its mean cost.
    tried: Vec<(u64, f64)>,
    /// The squares of the weighted surprises in its cost, summed: the variance of its estimate.
    variances: Vec<f64>,
    /// The least and the most that it has paid.
    paid: Option<(f64, f64)>,
}

impl Obedience {
    pub fn new(actions: usize, has_what_ifs: bool) -> Self {
        let cells = actions * actions;
        let tests = || Tests {
            tried: vec![(0, 0.0); cells],
            variances: vec![0.0; cells],
            paid: None,
        };
        Self {
            actions,
            regrets: vec![0.0; cells],
            spread: 0.0,
            tests: (!has_what_ifs).then(tests),
        }
    }

    /// Adds a round that took this advice, with its action drawn from this strategy.
    pub fn add(&mut self, advice: u16, cost: &Cost, drawn_from: &Strategy) {
        let first = usize::from(advice) * self.actions;
        let regrets = &mut self.regrets[first..][..self.actions];
        let Some(tests) = &mut self.tests else {
            for &(other, what_if) in &cost.what_ifs {
                regrets[usize::from(other)] += cost.cost - what_if;
                self.spread = self.spread.max((cost.cost - what_if).abs());
            }
            return;
        };
        let Some(&(played, chance)) = drawn_from.iter().find(|entry| entry.0 == cost.applied)
        else {
            return;
        };
        let (least, most) = tests.paid.unwrap_or((cost.cost, cost.cost));
        let (least, most) = (least.min(cost.cost), most.max(cost.cost));
        tests.paid = Some((least, most));
        self.spread = most - least;

        // Each action's cost is guessed as its mean. Adding the surprise in the one that was
        // played, over its chance, makes all the guesses unbiased.
        let tried = &mut tests.tried[first..][..self.actions];
        let played = usize::from(played);
        let untried = least.midpoint(most);
        let mean = |(count, mean): (u64, f64)| if count > 0 { mean } else { untried };
        let weighted = (cost.cost - mean(tried[played])) / chance;
        let guess =
            |action: usize| mean(tried[action]) + if action == played { weighted } else { 0.0 };
        for (other, regret) in regrets.iter_mut().enumerate() {
            *regret += guess(usize::from(advice)) - guess(other);
        }
        tests.variances[first + played] += weighted * weighted;
        let (count, mean) = &mut tried[played];
        *count += 1;
        *mean += (cost.cost - *mean) / *count as f64;
    }

    /// Whether the regret for this advice is within budget. The budget grows, so advice that is
    /// refused is tried again later.
    pub fn trusts(&self, advice: u16, rounds: u64) -> bool {
        let first = usize::from(advice) * self.actions;
        let by_chance = TUNING.budget_deviations * self.spread * (rounds as f64).sqrt();
        let by_error = |cell: usize| {
            self.tests.as_ref().map_or(0.0, |tests| {
                // A wrong mean goes uncorrected from one test to the next.
                let between_tests = self.actions as f64 / testing_share(rounds);
                TUNING.budget_deviations * tests.variances[cell].sqrt()
                    + self.spread * between_tests
            })
        };
        (first..first + self.actions).all(|cell| self.regrets[cell] <= by_chance + by_error(cell))
    }

    /// The strategy that takes this advice.
    pub fn write(&self, advice: u16, rounds: u64, allowed: &[u16], strategy: &mut Strategy) {
        let share = self.tests.as_ref().map_or(0.0, |_| testing_share(rounds));
        let chance = |action: u16| {
            share / allowed.len() as f64 + if action == advice { 1.0 - share } else { 0.0 }
        };
        strategy.clear();
        strategy.extend(allowed.iter().map(|&action| (action, chance(action))));
    }

    /// The largest regret, summed over rounds.
    pub fn largest(&self) -> f64 {
        largest(&self.regrets)
    }

    pub fn fits(&self, n: usize) -> bool {
        let has_cells =
            |tests: &Tests| tests.tried.len() == n * n && tests.variances.len() == n * n;
        self.actions == n
            && self.regrets.len() == n * n
            && self.tests.as_ref().is_none_or(has_cells)
    }
}

fn testing_share(rounds: u64) -> f64 {
    TUNING.first_testing_share / (rounds as f64).cbrt()
}
