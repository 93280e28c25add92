//! The shaping of costs that `cost.handover` asks for.
//!
//! It leads agents to a joint move that none gains from alone: one pump passes its load to the
//! rest, and then stops.

use isobar_hydraulics::Speed;

use super::lone::MOST_STARTS;
use super::pricer::{Allowed, Move, Outcome, Predicted, Pricer, TrialKey};
use crate::cost::Situation;
use crate::model::Trial;

isobar_host::tuning! {
    /// After a start, the other pumps are tried as far down as they can go in this many rounds.
    rounds_after_start: usize = 2,
    /// The share of a start or stop that is priced as it is before the other pumps respond.
    transient_share: f64 = 0.2,
}

pub(crate) struct Handover;

impl Pricer for Handover {
    fn describe(&self) -> &'static str {
        "handover: a start or stop is priced as if the other pumps made up for it"
    }

    fn why_switch(&self) -> &str {
        "that is cheaper once the other pumps have made up for it"
    }

    fn offers(&self, now: Situation<'_>, allowed: Allowed<'_>) -> Vec<Move> {
        allowed.moves(now, MOST_STARTS)
    }

    fn trials(&self, now: Situation<'_>, offers: &[Move]) -> Vec<(TrialKey, Trial)> {
        let mut trials = Vec::new();
        for &offer in offers {
            let (key, alone) = offer.alone(now);
            let (lane, answers) = (alone.lane, answers(now, offer, &alone.speeds));
            trials.push((key, alone));
            for (steps, speeds) in (1..).zip(answers) {
                trials.push((TrialKey::Answered(offer, steps), Trial::new(lane, speeds)));
            }
        }
        trials
    }

    fn costs(
        &self,
        now: Situation<'_>,
        offers: &[Move],
        predicted: &Predicted,
    ) -> Vec<(Move, f64)> {
        let weights = &now.spec.file.cost;
        let mut outcomes = Outcome::all(now, offers, predicted);
        outcomes.retain(|outcome| !outcome.is_starving_start(now));
        let leaver = leaver(now, &outcomes, predicted);
        let cost = |outcome: &Outcome<'_>| {
            let at_once = now.pricing.cost(outcome.offer.pump, outcome.state);
            if outcome.switches {
                let settled = settled_cost(now, outcome, predicted);
                return settled + TUNING.transient_share * (at_once - settled) + weights.switch;
            }
            // Every pump pays for flow that it adds to the leaver, and is paid for taking it off.
            let added_lps =
                |pump: usize| outcome.state.pumps[pump].flow_lps - now.state.pumps[pump].flow_lps;
            at_once + weights.handover * leaver.map_or(0.0, added_lps)
        };
        outcomes
            .iter()
            .map(|outcome| (outcome.offer, cost(outcome)))
            .collect()
    }
}

/// After a start or stop that leaves these `speeds`: all other running pumps one step further each
/// time, the way that makes up for it.
fn answers(now: Situation<'_>, offer: Move, speeds: &[Speed]) -> Vec<Vec<Speed>> {
    let limits = &now.spec.limits;
    let (direction, most_steps) = match offer.action {
        _ if !offer.switches(now) => return Vec::new(),
        0 => (1, limits[offer.pump].top()),
        _ => (-1, TUNING.rounds_after_start * limits[offer.pump].ramp),
    };
    let one_step_further = |speeds: &Vec<Speed>| {
        let mut next = speeds.clone();
        for (other, (speed, limits)) in next.iter_mut().zip(limits).enumerate() {
            if other != offer.pump && speed.is_running() {
                let rung = limits.nearest(*speed).saturating_add_signed(direction);
                *speed = limits.ladder[rung.clamp(limits.slowest(), limits.top())];
            }
        }
        (next != *speeds).then_some(next)
    };
    let steps = std::iter::successors(Some(speeds.to_vec()), one_step_further);
    steps.skip(1).take(most_steps).collect()
}

/// What a move costs its pump once the others have responded as well as they can.
fn settled_cost(now: Situation<'_>, outcome: &Outcome<'_>, predicted: &Predicted) -> f64 {
    let cost = |state| now.pricing.cost(outcome.offer.pump, state);
    let answered = |steps| TrialKey::Answered(outcome.offer, steps);
    let answers = predicted.range(answered(1)..answered(usize::MAX));
    let costs = answers.map(|(_, state)| cost(state));
    costs.fold(cost(outcome.state), f64::min)
}

/// The pump whose stop would save most once the others had made up for it, if any stop would pay.
fn leaver(now: Situation<'_>, outcomes: &[Outcome<'_>], predicted: &Predicted) -> Option<usize> {
    let weights = &now.spec.file.cost;
    let saving = |stop: &Outcome<'_>| {
        now.pricing.cost(stop.offer.pump, now.state) - settled_cost(now, stop, predicted)
    };
    outcomes
        .iter()
        .filter(|outcome| outcome.switches && outcome.offer.action == 0)
        .filter(|stop| saving(stop) > weights.switch + weights.move_cost)
        .max_by(|a, b| saving(a).total_cmp(&saving(b)))
        .map(|stop| stop.offer.pump)
}
