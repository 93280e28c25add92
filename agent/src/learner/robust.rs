//! A search for an action with no regret under any disturbance, inside a regret budget.
//!
//! `docs/theory.md` has the argument for its guarantee.

use isobar_wire::Cost;
use serde::{Deserialize, Serialize};

use super::stationary::Stationary;
use super::{Strategy, larger, largest, stay_or_leave};

isobar_host::tuning! {
    /// The regret allowed to the search, in largest differences of cost, times the root of the
    /// round count. Growing no faster, it lets the regret per round fall to 0.
    budget_spreads: f64 = 1.0,
    /// The chance of a redraw after a round with regret. Under 1, so that one player can move
    /// while the others stay.
    redraw_probability: f64 = 0.5,
    /// A solve takes time cubic in the actions, so its answer is kept for a round for each this
    /// many of that cube, or until it has let the peak rise by one round's worth.
    cubed_actions_per_round: u64 = 16,
    /// However many the actions, an answer is kept no longer than this, as the regrets move on.
    most_rounds_between_solves: u64 = 64,
}

/// Differences of cost below this share of the largest are rounding, not regret.
const ROUNDING_SHARE: f64 = 1e-12;

/// Stays while a round shows no regret and otherwise may redraw. While its cumulative regret is
/// over budget it plays regret matching+ instead.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Robust {
    rounds: u64,
    /// Cumulative conditional regrets, floored at 0 after each round, row by row.
    regrets: Vec<f64>,
    /// The largest entry of each row.
    peaks: Vec<f64>,
    /// The largest regret of all.
    peak: f64,
    /// The largest difference of costs seen.
    spread: f64,
    stationary: Stationary,
    /// The round and the peak at the last solve.
    solved: (u64, f64),
    /// Whether the last strategy was that solution, over all actions.
    #[serde(skip)]
    is_stationary: bool,
}

impl Robust {
    /// A learner with no regrets.
    pub fn new(actions: usize) -> Self {
        Self {
            rounds: 0,
            regrets: vec![0.0; actions * actions],
            peaks: vec![0.0; actions],
            peak: 0.0,
            spread: 0.0,
            stationary: Stationary::new(actions),
            solved: (0, 0.0),
            is_stationary: false,
        }
    }

    /// Learns from one round and writes the next strategy.
    pub fn learn(&mut self, cost: &Cost, strategy: &mut Strategy) {
        strategy.clear();
        self.revise(cost, strategy);
    }

    /// Learns from one round, given its last strategy or an empty one. True if that is kept.
    pub(super) fn revise(&mut self, cost: &Cost, strategy: &mut Strategy) -> bool {
        let (n, lost) = (self.peaks.len(), self.add_regrets(cost));
        let was_stationary = std::mem::take(&mut self.is_stationary) && strategy.len() == n;
        if self.peak <= TUNING.budget_spreads * self.spread * (self.rounds as f64).sqrt() {
            let redraw = if lost > ROUNDING_SHARE * self.spread {
                TUNING.redraw_probability
            } else {
                0.0
            };
            let each = redraw / cost.allowed.len() as f64;
            stay_or_leave(cost, strategy, |_| each);
            return false;
        }
        self.is_stationary = cost.allowed.len() == n;
        let (solved_round, solved_peak) = self.solved;
        let kept_rounds = n.pow(3) as u64 / TUNING.cubed_actions_per_round;
        if self.rounds >= solved_round + kept_rounds.min(TUNING.most_rounds_between_solves)
            || self.peak > solved_peak + self.spread
        {
            self.stationary.solve(&self.regrets);
            self.solved = (self.rounds, self.peak);
        } else if was_stationary && self.is_stationary {
            return true;
        }
        self.stationary.write(&cost.allowed, strategy);
        false
    }

    /// Adds a round to the regrets, and returns the largest regret in that round.
    fn add_regrets(&mut self, cost: &Cost) -> f64 {
        self.rounds += 1;
        let (n, a) = (self.peaks.len(), usize::from(cost.applied));
        let row = &mut self.regrets[a * n..][..n];
        let (mut gained, mut lost) = (0.0, 0.0);
        let mut add = |regret: &mut f64, what_if: f64| {
            let loss = cost.cost - what_if;
            *regret = larger(0.0, *regret + loss);
            (gained, lost) = (larger(gained, -loss), larger(lost, loss));
            *regret
        };
        self.peaks[a] = if cost.what_ifs.len() == n {
            // What-ifs rise by action, so with all of them there is no need to look each up.
            let pairs = row.iter_mut().zip(&cost.what_ifs);
            let regrets = pairs.map(|(regret, what_if)| add(regret, what_if.1));
            regrets.fold(0.0, larger)
        } else {
            for &(b, what_if) in &cost.what_ifs {
                add(&mut row[usize::from(b)], what_if);
            }
            largest(row)
        };
        // Looking through them all is quicker than a branch that cannot be predicted.
        self.peak = largest(&self.peaks);
        self.spread = larger(self.spread, lost + gained);
        lost
    }

    /// An upper bound on the largest conditional regret per round.
    pub fn regret(&self) -> f64 {
        self.peak / self.rounds.max(1) as f64
    }

    pub(super) fn fits(&self, n: usize) -> bool {
        self.regrets.len() == n * n && self.peaks.len() == n && self.stationary.fits(n)
    }
}
