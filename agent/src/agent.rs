//! The agent's state machine: which costs to learn from, and when to start afresh.

use isobar_wire::{Action, Cost, Feedback, Round};
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;
use serde::{Deserialize, Serialize};

use crate::learner::{Controller, Learner, Rule, Strategy};

/// How many earlier runs are remembered, so that their stragglers are not taken for a new run.
const PAST_RUNS: usize = 8;

/// One player. The same seed, id and costs always give the same actions.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Agent {
    controller: Option<Rule>,
    seed: u64,
    rng: Pcg64Mcg,
    learning: Option<Learning>,
    past_runs: Vec<(u64, Round)>,
    answer: Action,
    learned: u64,
}

/// A learner, and the problem that it is learning.
#[derive(Debug, Clone, Serialize, Deserialize)]
struct Learning {
    learner: Learner,
    objective: u32,
    actions: u16,
    feedback: Feedback,
}

impl Agent {
    /// With no controller named, it uses `tracking` for a pump and `robust` for a game.
    ///
    /// The id is mixed into the seed, so agents may share a seed and still draw independently.
    pub fn new(id: &str, controller: Option<Controller>, seed: u64) -> Self {
        Self::with_rule(id, controller.map(Rule::from), seed)
    }

    /// An agent with any learner, or with the default one. Its id is mixed into the seed.
    pub fn with_rule(id: &str, controller: Option<Rule>, seed: u64) -> Self {
        // FNV-1a, which unlike the standard hasher is the same in every release.
        let id = id.bytes().fold(0xcbf2_9ce4_8422_2325, |hash, byte| {
            (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3)
        });
        let seed = seed ^ id;
        let rng = Pcg64Mcg::seed_from_u64(seed);
        Self {
            controller,
            seed,
            rng,
            learning: None,
            past_runs: Vec::new(),
            answer: Action::default(),
            learned: 0,
        }
    }

    /// Sets the number that tells this process from any other agent for the same pump.
    pub fn set_instance(&mut self, instance: u64) {
        self.answer.instance = instance;
    }

    /// Whether it would like a mediator's advice.
    pub fn wants_advice(&self) -> bool {
        self.controller == Some(Rule::Mediated)
    }

    /// How many costs it has learned from, over all runs.
    pub fn learned(&self) -> u64 {
        self.learned
    }

    /// Whether `other` was made with the same id, controller and seed.
    pub fn same_settings(&self, other: &Self) -> bool {
        (self.controller, self.seed) == (other.controller, other.seed)
    }

    /// Whether state that came from a file is safe to go on from.
    pub(crate) fn is_sound(&self) -> bool {
        self.learning.as_ref().is_none_or(|learning| {
            let drawable = |&(action, chance): &(u16, f64)| {
                action < learning.actions && chance > 0.0 && chance <= 1.0
            };
            learning.learner.fits(usize::from(learning.actions))
                && self.answer.strategy.iter().all(drawable)
        })
    }

    /// Learns from a valid cost and answers it.
    ///
    /// A repeat of the latest cost gets the same answer and teaches nothing. An older one gets
    /// none.
    pub fn handle(&mut self, cost: &Cost) -> Option<&Action> {
        self.handle_advised(cost, None)
    }

    /// Learns from a valid cost that may come with advice, and answers it as [`Self::handle`] does.
    /// Only `mediated` heeds the advice.
    pub fn handle_advised(&mut self, cost: &Cost, advice: Option<u16>) -> Option<&Action> {
        let same_run = self.learning.is_some() && cost.run == self.answer.run;
        if same_run && cost.round <= self.answer.round {
            return (cost.round == self.answer.round).then_some(&self.answer);
        }
        if !same_run && !self.follow_run(cost) {
            return None;
        }
        let as_asked = same_run
            && cost.round == self.answer.round.next()
            && cost.applied == self.answer.action;
        let learning = match &mut self.learning {
            Some(learning) if same_run && learning.suits(cost) => learning,
            learning => {
                self.answer.strategy.clear();
                learning.insert(Learning::new(self.controller, cost))
            }
        };
        let strategy = &mut self.answer.strategy;
        if !as_asked {
            strategy.clear();
        }
        let is_kept = if cost.feedback == Feedback::Paused {
            strategy.clear();
            false
        } else {
            self.learned += 1;
            learning.learner.revise(cost, advice, strategy)
        };
        if !is_kept {
            keep_allowed(strategy, cost);
        }
        self.answer.action = draw(strategy, self.rng.random());
        self.answer.regret = learning.learner.regret();
        (self.answer.run, self.answer.round) = (cost.run, cost.round);
        Some(&self.answer)
    }

    /// Moves to the run of `cost`, unless it is a straggler from a run that was left.
    fn follow_run(&mut self, cost: &Cost) -> bool {
        let is_straggler = |&(run, last): &(u64, Round)| run == cost.run && cost.round <= last;
        if self.past_runs.iter().any(is_straggler) {
            return false;
        }
        if self.learning.is_some() {
            self.past_runs.retain(|&(run, _)| run != self.answer.run);
            self.past_runs
                .insert(0, (self.answer.run, self.answer.round));
            self.past_runs.truncate(PAST_RUNS);
        }
        self.rng = Pcg64Mcg::seed_from_u64(self.seed);
        true
    }
}

impl Learning {
    fn new(controller: Option<Rule>, cost: &Cost) -> Self {
        let controller = controller.unwrap_or(Controller::default_for(cost.ordered).into());
        Self {
            learner: Learner::new(controller, cost),
            objective: cost.objective,
            actions: cost.actions,
            feedback: cost.feedback,
        }
    }

    fn suits(&self, cost: &Cost) -> bool {
        (self.objective, self.actions) == (cost.objective, cost.actions)
            && (cost.feedback == self.feedback || cost.feedback == Feedback::Paused)
    }
}

/// Keeps only allowed actions and scales them to sum to 1. If none is left, it stays as near to
/// the applied action as it may.
fn keep_allowed(strategy: &mut Strategy, cost: &Cost) {
    let all_allowed = cost.allowed.len() == usize::from(cost.actions);
    strategy.retain(|(action, weight)| {
        *weight > 0.0 && (all_allowed || cost.allowed.binary_search(action).is_ok())
    });
    let total: f64 = strategy.iter().map(|entry| entry.1).sum();
    if total.is_normal() {
        let scale = total.recip();
        strategy
            .iter_mut()
            .for_each(|entry| entry.1 = (entry.1 * scale).min(1.0));
    } else {
        let allowed = cost.allowed.iter().copied();
        let nearest = allowed.min_by_key(|action| action.abs_diff(cost.applied));
        strategy.clear();
        strategy.push((nearest.unwrap_or(cost.applied), 1.0));
    }
}

/// The action that a uniform number picks. It counts rather than searches, since a branch on a
/// random number is always mispredicted.
fn draw(strategy: &Strategy, uniform: f64) -> u16 {
    let (mut sum, mut passed) = (0.0, 0);
    for &(_, probability) in strategy {
        sum += probability;
        passed += usize::from(sum <= uniform);
    }
    strategy
        .get(passed)
        .or(strategy.last())
        .map_or(0, |entry| entry.0)
}
