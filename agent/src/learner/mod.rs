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
mod controller;
mod estimate;
mod mediated;
mod obedience;
mod optimistic;
mod pcrm;
mod probing;
mod robust;
mod stationary;
mod tracking;

use std::fmt;
use std::str::FromStr;

use isobar_wire::{Cost, Feedback};
use serde::{Deserialize, Serialize};

pub use bandit::Bandit;
pub use controller::Controller;
use mediated::Mediated;
use optimistic::Optimistic;
pub use pcrm::{Normaliser, Pcrm};
pub use probing::Probing;
pub use robust::Robust;
pub use tracking::Tracking;

/// Actions in rising order, each with its probability.
pub type Strategy = Vec<(u16, f64)>;

/// Declares [`Rule`] from a row for each variant, with its name on the command line.
macro_rules! rules {
    ($($(#[$doc:meta])+ $rule:ident = $name:literal,)+) => {
        /// Any learner. [`Controller`] is a released type, and can gain no variant.
        #[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
        #[non_exhaustive]
        pub enum Rule {
            $($(#[$doc])+ $rule,)+
        }

        impl Rule {
            /// Every one.
            pub const ALL: &[Self] = &[$(Self::$rule),+];

            /// The name on the command line.
            pub fn name(self) -> &'static str {
                match self { $(Self::$rule => $name,)+ }
            }
        }
    };
}

// A checkpoint holds a rule's place in this table. So the first four are in `Controller`'s order,
// and a new one goes at the end.
rules! {
    /// As [`Controller::Tracking`].
    Tracking = "tracking",
    /// As [`Controller::Robust`].
    Robust = "robust",
    /// As [`Controller::Pcrm`].
    Pcrm = "pcrm",
    /// As [`Controller::PcrmPrinted`].
    PcrmPrinted = "pcrm-printed",
    /// Takes the plant's advice while it does not regret that, and else is `robust`.
    Mediated = "mediated",
    /// Predictive regret matching+, which expects each round to be like the last.
    Optimistic = "optimistic",
}

impl fmt::Display for Rule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl FromStr for Rule {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        isobar_host::text::named("learner", name, Self::ALL)
    }
}

/// Declares [`Learner`] from a row for each type, with the three methods that every type must have.
macro_rules! learners {
    ($($variant:ident($state:ty),)+) => {
        /// The state of whichever learner is in use.
        #[derive(Debug, Clone, Serialize, Deserialize)]
        pub(crate) enum Learner {
            $($variant($state),)+
        }

        impl Learner {
            /// Learns from one round and writes the next strategy. On entry, `strategy` is what the
            /// applied action was drawn from, or empty if it was imposed.
            #[inline]
            fn learn(&mut self, cost: &Cost, strategy: &mut Strategy) {
                match self { $(Self::$variant(state) => state.learn(cost, strategy),)+ }
            }

            /// Its own estimate of its regret per round: finite, and not negative.
            #[inline]
            pub(crate) fn regret(&self) -> f64 {
                match self { $(Self::$variant(state) => state.regret(),)+ }
            }

            /// Whether tables that came from a checkpoint have the size for this many actions.
            pub(crate) fn fits(&self, actions: usize) -> bool {
                match self { $(Self::$variant(state) => state.fits(actions),)+ }
            }
        }
    };
}

// A checkpoint holds a learner's place in this table, so a new one goes at the end.
learners! {
    Tracking(Tracking),
    Probing(Probing),
    Robust(Robust),
    Bandit(Bandit),
    Pcrm(Pcrm),
    Mediated(Mediated),
    Optimistic(Optimistic),
}

impl Learner {
    /// The learner that a rule means, for the feedback and the actions of this cost.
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

    /// Learns from a round that may come with advice. True if `strategy` is kept as it is.
    #[inline]
    pub(crate) fn revise(
        &mut self,
        cost: &Cost,
        advice: Option<u16>,
        strategy: &mut Strategy,
    ) -> bool {
        match self {
            Self::Robust(robust) => return robust.revise(cost, strategy),
            Self::Mediated(mediated) => mediated.learn_advised(cost, advice, strategy),
            learner => learner.learn(cost, strategy),
        }
        false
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
    let chance = |b: u16| {
        if b == cost.applied {
            0.0
        } else {
            leave(b.into())
        }
    };
    strategy.extend(cost.allowed.iter().map(|&b| (b, chance(b))));
    let left: f64 = strategy.iter().map(|entry| entry.1).sum();
    if let Ok(position) = cost.allowed.binary_search(&cost.applied) {
        // Rounding must not give a chance of staying to a rule that has none.
        strategy[position].1 = if left > 1.0 - 1e-12 { 0.0 } else { 1.0 - left };
    }
}
