//! What every pricing mode does, and the steps that several of them share.

use std::collections::BTreeMap;

use isobar_hydraulics::{Solution, Speed};
use isobar_wire::Round;

use crate::cost::Situation;
use crate::guard::starves;
use crate::model::Trial;

/// One way to price a round. It picks the moves to offer, says what the model must predict, and
/// turns those predictions into costs.
pub(crate) trait Pricer {
    /// Its name, and what that means to an operator.
    fn describe(&self) -> &'static str;

    /// Why an agent would start or stop its pump at these costs.
    fn why_switch(&self) -> &str {
        "its agent finds that cheaper"
    }

    /// What a pump pays for the round.
    fn paid(&self, now: Situation<'_>, pump: usize) -> f64 {
        now.pricing.cost(pump, now.state)
    }

    /// The moves to price, by rising pump and action.
    fn offers(&self, now: Situation<'_>, allowed: Allowed<'_>) -> Vec<Move>;

    /// What the model must predict.
    fn trials(&self, now: Situation<'_>, offers: &[Move]) -> Vec<(TrialKey, Trial)> {
        offers.iter().map(|offer| offer.alone(now)).collect()
    }

    /// Whether its trials may be estimated. Each must then be one pump's move alone.
    fn may_screen(&self) -> bool {
        false
    }

    /// What each move would have cost its pump, in the same order. Any may be left out.
    fn costs(&self, now: Situation<'_>, offers: &[Move], predicted: &Predicted)
    -> Vec<(Move, f64)>;
}

/// One pump takes another action.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Move {
    pub pump: usize,
    pub action: usize,
}

impl Move {
    pub fn speed(self, now: Situation<'_>) -> Speed {
        now.spec.limits[self.pump].ladder[self.action]
    }

    /// Whether it starts or stops the pump.
    pub fn switches(self, now: Situation<'_>) -> bool {
        now.guards[self.pump].switches(self.action)
    }

    /// Its trial, with the other pumps as they are.
    pub fn alone(self, now: Situation<'_>) -> (TrialKey, Trial) {
        let trial = Trial::new(Trial::lane_of(self.pump), speeds_after(now, &[self]));
        (TrialKey::Alone(self), trial)
    }
}

/// Every pump's speed once these moves are made.
pub(super) fn speeds_after(now: Situation<'_>, moves: &[Move]) -> Vec<Speed> {
    let mut speeds = now.speeds.to_vec();
    for made in moves {
        speeds[made.pump] = made.speed(now);
    }
    speeds
}

/// Names a prediction.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum TrialKey {
    /// One move, with the other pumps as they are.
    Alone(Move),
    /// One move, which the other pumps make up for by this many steps.
    Answered(Move, usize),
    /// All the starts that are due, or all the stops, or both.
    Together { starts: bool, stops: bool },
}

/// The model's answers. A trial that it could not solve is missing.
pub(crate) type Predicted = BTreeMap<TrialKey, Solution>;

/// For each pump, the actions that its agent may ask for in a round.
#[derive(Clone, Copy)]
pub(crate) struct Allowed<'a> {
    pub actions: &'a [Vec<usize>],
    pub round: Round,
}

impl Allowed<'_> {
    /// The moves of the free pumps. A stopped pump may start at any speed, so no more than
    /// `most_starts` of those are taken in a round, in rotation.
    pub fn moves(self, now: Situation<'_>, most_starts: usize) -> Vec<Move> {
        let mut moves = Vec::new();
        for pump in now.free_pumps() {
            let (actions, applied) = (&self.actions[pump], now.applied(pump));
            let stride = match actions.last() {
                Some(&top) if now.guards[pump].switches(top) => actions.len().div_ceil(most_starts),
                _ => 1,
            };
            let first = self.round.0 as usize % stride;
            let sampled = actions.iter().skip(first).step_by(stride);
            let others = sampled.filter(|&&action| action != applied);
            moves.extend(others.map(|&action| Move { pump, action }));
        }
        moves
    }

    /// Every change of speed, and the start or stop of only those pumps that are chosen for it.
    pub fn led(self, now: Situation<'_>, is_chosen: impl Fn(usize) -> bool) -> Vec<Move> {
        /// Few pumps are chosen, so each can have nearly every starting speed priced.
        const MOST_STARTS: usize = 64;
        let mut moves = self.moves(now, MOST_STARTS);
        moves.retain(|offer| !offer.switches(now) || is_chosen(offer.pump));
        moves
    }
}

/// A move, and the state that it leads to before any other pump responds.
pub(super) struct Outcome<'a> {
    pub offer: Move,
    pub switches: bool,
    pub state: &'a Solution,
}

impl<'a> Outcome<'a> {
    /// One for each move that the model could predict.
    pub fn all(now: Situation<'_>, offers: &[Move], predicted: &'a Predicted) -> Vec<Self> {
        let outcome = |&offer: &Move| {
            let state = predicted.get(&TrialKey::Alone(offer))?;
            let switches = offer.switches(now);
            Some(Self {
                offer,
                switches,
                state,
            })
        };
        offers.iter().filter_map(outcome).collect()
    }

    /// Whether it is a start, after which some pump would turn with too little flow.
    pub fn is_starving_start(&self, now: Situation<'_>) -> bool {
        let mut pumps = now.spec.limits.iter().zip(&self.state.pumps);
        let is_start = self.switches && self.offer.action > 0;
        is_start && pumps.any(|(limits, duty)| starves(limits, duty))
    }
}

/// For each outcome that has an `extra`: what its pump pays now, and that much more.
pub(super) fn on_top_of_paid(
    now: Situation<'_>,
    outcomes: &[Outcome<'_>],
    extra: impl Fn(&Outcome<'_>) -> Option<f64>,
) -> Vec<(Move, f64)> {
    let cost = |outcome: &Outcome<'_>| {
        let paid = now.pricing.cost(outcome.offer.pump, now.state);
        Some((outcome.offer, paid + extra(outcome)?))
    };
    outcomes.iter().filter_map(cost).collect()
}
