//! The paper's what-ifs: each pump's other actions, with every other pump as it is.

use super::pricer::{Allowed, Move, Outcome, Predicted, Pricer};
use crate::cost::Situation;

/// The most starting speeds that are priced for a stopped pump in one round. Each takes a solve.
pub(super) const MOST_STARTS: usize = 4;

pub(crate) struct Lone;

impl Pricer for Lone {
    fn describe(&self) -> &'static str {
        "lone: each pump's moves are priced as if no other pump moved"
    }

    fn offers(&self, now: Situation<'_>, allowed: Allowed<'_>) -> Vec<Move> {
        allowed.moves(now, MOST_STARTS)
    }

    fn may_screen(&self) -> bool {
        true
    }

    fn costs(
        &self,
        now: Situation<'_>,
        offers: &[Move],
        predicted: &Predicted,
    ) -> Vec<(Move, f64)> {
        let mut outcomes = Outcome::all(now, offers, predicted);
        outcomes.retain(|outcome| !outcome.is_starving_start(now));
        let cost = |Outcome {
                        offer,
                        switches,
                        state,
                    }| {
            let wear = if switches {
                now.spec.file.cost.switch
            } else {
                0.0
            };
            (offer, now.pricing.cost(offer.pump, state) + wear)
        };
        outcomes.into_iter().map(cost).collect()
    }
}
