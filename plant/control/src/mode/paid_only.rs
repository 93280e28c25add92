//! A round with no what-ifs. Each agent must probe for itself.

use super::pricer::{Allowed, Move, Predicted, Pricer};
use crate::cost::Situation;

/// Why there are none.
#[derive(Clone, Copy)]
pub(crate) enum PaidOnly {
    NoModel,
    /// The model lacks a reading, or has yet to learn enough.
    ModelNotReady,
}

impl Pricer for PaidOnly {
    fn describe(&self) -> &'static str {
        match self {
            Self::NoModel => "paid-only: there is no model to say what other speeds would cost",
            Self::ModelNotReady => {
                "paid-only: the model cannot now say what other speeds would cost"
            }
        }
    }

    fn why_switch(&self) -> &str {
        "its agent is trying that"
    }

    fn offers(&self, _: Situation<'_>, _: Allowed<'_>) -> Vec<Move> {
        Vec::new()
    }

    fn costs(&self, _: Situation<'_>, _: &[Move], _: &Predicted) -> Vec<(Move, f64)> {
        Vec::new()
    }
}
