//! The learners. Each turns one round's costs into a mixed strategy for the next.
//!
//! | Controller | Full feedback | Cost only |
//! |---|---|---|
//! | `tracking` | [`Tracking`] | [`Probing`] for a pump, [`Bandit`] for a game |
//! | `robust` | [`Robust`] | [`Bandit`] |
//! | `pcrm`, `pcrm-printed` | [`Pcrm`] | [`Pcrm`] on estimated costs |
//! | `mediated` | `Mediated`, over [`Robust`] | `Mediated`, over [`Bandit`] |
//! | `optimistic` | `Optimistic` | `Optimistic` on estimated costs |

mod bandit;
mod estimate;
mod mediated;
mod obedience;
mod optimistic;
mod pcrm;
mod probing;
mod robust;
mod rule;
mod stationary;
mod tracking;

use std::fmt;
use std::str::FromStr;

use isobar_wire::{Cost, Feedback};
use serde::{Deserialize, Serialize};

pub use bandit::Bandit;
use mediated::Mediated;
use optimistic::Optimistic;
pub use pcrm::{Normaliser, Pcrm};
pub use probing::Probing;
pub use robust::Robust;
pub use rule::Rule;
pub use tracking::Tracking;

/// Actions in rising order, each with its probability.
pub type Strategy = Vec<(u16, f64)>;

/// Four of the learners, by the names that users know. [`Rule`] has them all.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Controller {
    /// Forgetful regret matching, for costs that drift. The default for pumps.
    Tracking,
    /// Seeks an action with no regret under any disturbance. The default for games.
    Robust,
    /// The paper's recursion, with a normaliser that leaves a chance of staying.
    Pcrm,
    /// The paper's Algorithm 1 to the letter. It does not converge.
    PcrmPrinted,
}

impl Controller {
    /// Every one.
    pub const ALL: [Self; 4] = [Self::Tracking, Self::Robust, Self::Pcrm, Self::PcrmPrinted];

    /// The default for a pump (`ordered` actions) or a game.
    pub fn default_for(ordered: bool) -> Self {
        if ordered {
            Self::Tracking
        } else {
            Self::Robust
        }
    }

    /// The name on the command line.
    pub fn name(self) -> &'static str {
        match self {
            Self::Tracking => "tracking",
            Self::Robust => "robust",
            Self::Pcrm => "pcrm",
            Self::PcrmPrinted => "pcrm-printed",
        }
    }
}

impl fmt::Display for Controller {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl FromStr for Controller {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        let found = Self::ALL
            .into_iter()
            .find(|controller| controller.name() == name);
        found.ok_or_else(|| {
            format!(
                "not a learner (the learners: {})",
                Self::ALL.map(Self::name).join(", ")
            )
        })
    }
}

/// A checkpoint holds its place in this list, so a new one goes at the end.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) enum Learner {
    Tracking(Tracking),
    Probing(Probing),
    Robust(Robust),
    Bandit(Bandit),
    Pcrm(Pcrm),
    Mediated(Mediated),
    Optimistic(Optimistic),
}

impl Learner {
    pub(crate) fn new(rule: Rule, cost: &Cost) -> Self {
        let actions = usize::from(cost.actions);
        match (rule, cost.feedback == Feedback::Full) {
            (Rule::Mediated, _) => Self::Mediated(Mediated::new(cost)),
            (Rule::Optimistic, _) => Self::Optimistic(Optimistic::new(actions)),
            (Rule::Pcrm, _) => Self::Pcrm(Pcrm::new(actions, Normaliser::Inertial)),
            (Rule::PcrmPrinted, _) => Self::Pcrm(Pcrm::new(actions, Normaliser::RowSum)),
            (Rule::Tracking, true) => Self::Tracking(Tracking::new(actions)),
            (Rule::Tracking, false) if cost.ordered => Self::Probing(Probing::default()),
            (Rule::Robust, true) => Self::Robust(Robust::new(actions)),
            (Rule::Tracking | Rule::Robust, false) => Self::Bandit(Bandit::new(actions)),
        }
    }

    /// On entry, `strategy` is what the applied action was drawn from, or empty if it was imposed.
    /// True if the learner keeps it as it is.
    #[inline]
    pub(crate) fn learn(
        &mut self,
        cost: &Cost,
        advice: Option<u16>,
        strategy: &mut Strategy,
    ) -> bool {
        match self {
            Self::Tracking(learner) => learner.learn(cost, strategy),
            Self::Probing(learner) => learner.learn(cost, strategy),
            Self::Robust(learner) => return learner.revise(cost, strategy),
            Self::Bandit(learner) => learner.learn(cost, strategy),
            Self::Pcrm(learner) => learner.learn(cost, strategy),
            Self::Mediated(learner) => learner.learn(cost, advice, strategy),
            Self::Optimistic(learner) => learner.learn(cost, strategy),
        }
        false
    }

    /// Whether its tables have the size for this many actions.
    pub(crate) fn fits(&self, actions: usize) -> bool {
        match self {
            Self::Tracking(learner) => learner.fits(actions),
            Self::Probing(_) => true,
            Self::Robust(learner) => learner.fits(actions),
            Self::Bandit(learner) => learner.fits(actions),
            Self::Pcrm(learner) => learner.fits(actions),
            Self::Mediated(learner) => learner.fits(actions),
            Self::Optimistic(learner) => learner.fits(actions),
        }
    }

    #[inline]
    pub(crate) fn regret(&self) -> f64 {
        match self {
            Self::Tracking(learner) => learner.regret(),
            Self::Probing(learner) => learner.regret(),
            Self::Robust(learner) => learner.regret(),
            Self::Bandit(learner) => learner.regret(),
            Self::Pcrm(learner) => learner.regret(),
            Self::Mediated(learner) => learner.regret(),
            Self::Optimistic(learner) => learner.regret(),
        }
    }
}

/// One instruction, where `f64::max` takes several to deal with NaN.
fn larger(a: f64, b: f64) -> f64 {
    if b > a { b } else { a }
}

/// The largest value, or 0 if none is positive.
fn largest(values: &[f64]) -> f64 {
    values.iter().copied().fold(0.0, larger)
}

/// Gives each other allowed action the probability `leave(action)`, and staying the rest.
fn stay_or_leave(cost: &Cost, strategy: &mut Strategy, leave: impl Fn(usize) -> f64) {
    strategy.clear();
    strategy.extend(cost.allowed.iter().map(|&b| {
        (
            b,
            if b == cost.applied {
                0.0
            } else {
                leave(usize::from(b))
            },
        )
    }));
    let left: f64 = strategy.iter().map(|entry| entry.1).sum();
    if let Ok(position) = cost.allowed.binary_search(&cost.applied) {
        // Rounding must not give a chance of staying to a rule that has none.
        strategy[position].1 = if left > 1.0 - 1e-12 { 0.0 } else { 1.0 - left };
    }
}
