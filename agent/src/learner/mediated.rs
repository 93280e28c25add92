//! Obeying a mediator, with no need to trust it.
//!
//! Each round is either obeyed or left to a fallback learner, which sees only its own rounds. So
//! the whole regret is the sum of two parts, each of order √t. `docs/theory.md` has the argument.

use isobar_wire::{Cost, Feedback, Round};
use serde::{Deserialize, Serialize};

use super::obedience::Obedience;
use super::{Learner, Rule, Strategy};

/// Takes any advice that it does not yet regret having taken.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Mediated {
    obedience: Obedience,
    fallback: Box<Learner>,
    /// What the fallback will play when it next has a round.
    waiting: Strategy,
    /// The advice that is being taken, and the round that it is for.
    taken: Option<(Round, u16)>,
    rounds: u64,
    fallback_rounds: u64,
}

impl Mediated {
    pub fn new(cost: &Cost) -> Self {
        Self {
            obedience: Obedience::new(usize::from(cost.actions), cost.feedback == Feedback::Full),
            fallback: Box::new(Learner::new(Rule::Robust, cost)),
            waiting: Strategy::new(),
            taken: None,
            rounds: 0,
            fallback_rounds: 0,
        }
    }

    /// Learns from a round that came with no advice.
    pub fn learn(&mut self, cost: &Cost, strategy: &mut Strategy) {
        self.learn_advised(cost, None, strategy);
    }

    /// Learns from one round and writes the next strategy.
    pub fn learn_advised(&mut self, cost: &Cost, advice: Option<u16>, strategy: &mut Strategy) {
        self.rounds += 1;
        let was_obeyed = |&(round, _): &(Round, u16)| round == cost.round && !strategy.is_empty();
        if let Some((_, taken)) = self.taken.take().filter(was_obeyed) {
            self.obedience.add(taken, cost, strategy);
        } else {
            self.fallback_rounds += 1;
            self.fallback.revise(cost, None, strategy);
            self.waiting.clone_from(strategy);
        }
        let is_good = |advice: &u16| {
            cost.allowed.contains(advice) && self.obedience.trusts(*advice, self.rounds)
        };
        match advice.filter(is_good) {
            Some(advice) => {
                self.taken = Some((cost.round.next(), advice));
                self.obedience
                    .write(advice, self.rounds, &cost.allowed, strategy);
            }
            None => strategy.clone_from(&self.waiting),
        }
    }

    /// An upper bound on its regret per round, or under cost-only feedback an estimate of one.
    pub fn regret(&self) -> f64 {
        let of_fallback = self.fallback.regret() * self.fallback_rounds as f64;
        (self.obedience.largest() + of_fallback) / self.rounds.max(1) as f64
    }

    pub fn fits(&self, n: usize) -> bool {
        let is_drawable =
            |&(action, weight): &(u16, f64)| usize::from(action) < n && weight.is_finite();
        matches!(*self.fallback, Learner::Robust(_) | Learner::Bandit(_))
            && self.fallback.fits(n)
            && self.obedience.fits(n)
            && self.waiting.iter().all(is_drawable)
            && self.taken.is_none_or(|(_, advice)| usize::from(advice) < n)
    }
}
