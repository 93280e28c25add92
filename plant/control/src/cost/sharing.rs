//! How the pumps of one lineup share its work.
//!
//! Every agent sees the same error, and each would correct all of it. So a move is priced as if
//! others joined in. A move towards the best split of the flow is also favoured, by too little to
//! be made for that alone.

use isobar_hydraulics::{Metres, Solution};

use super::what_ifs::{Outcome, Situation};

/// A move is priced as if this share of the other running pumps made it too.
const JOINING_IN: f64 = 0.5;
/// One step towards the best split is credited with this share of the cost of a move.
const FAVOUR: f64 = 0.5;

/// A step that moves less than this share of the flow moves none: the pump runs alone.
const LEAST_MOVED: f64 = 1e-3;

/// For each outcome, how much more than the present state it is to cost its pump.
pub(super) fn price(
    now: Situation<'_>,
    best: Option<&Solution>,
    outcomes: &[Outcome<'_>],
) -> Vec<Option<f64>> {
    let credit = FAVOUR * now.spec.file.cost.move_cost / step_lps(now, outcomes);
    let movers = now
        .speeds
        .iter()
        .zip(now.is_free)
        .filter(|(speed, free)| speed.is_running() && **free);
    let times = (1.0 + JOINING_IN * (movers.count() as f64 - 2.0)).max(1.0);
    let pricing = now.pricing;
    // With no best state to go by, spare pressure may be all that keeps a pump delivering.
    let needed_m = best.map_or(f64::INFINITY, |best| pricing.surplus_m(best).max(0.0));
    let astray_lps = |state: &Solution| best.map_or(0.0, |best| distance_lps(state, best));
    let joining = joining_action(now, outcomes);
    let off_target = |state: &Solution| {
        let spare_m = if pricing.has_set_point() {
            0.0
        } else {
            pricing.surplus_m(state) - needed_m
        };
        pricing.pressure_error(state) + pricing.metre() * spare_charge(spare_m)
    };
    let price = |outcome: &Outcome<'_>| {
        if outcome.switches {
            // It is offered only where pressure is short, and is paid as if it cured that.
            let reward = pricing.pressure_error(now.state) + 2.0 * now.spec.file.cost.move_cost;
            return (Some(outcome.action) == joining).then_some(-reward);
        }
        let mut joined = outcome.state.clone();
        for (pressure, before) in joined.pressures.iter_mut().zip(&now.state.pressures) {
            *pressure = *before + Metres(times * (*pressure - *before).0);
        }
        // The pump's own part in the joint change of pressure, and the rest as its move leaves it.
        let pressure = (off_target(&joined) - off_target(now.state)) / times;
        let rest = |state| {
            pricing.zone(state) - pricing.pressure_error(state) + credit * astray_lps(state)
        };
        Some(pressure + rest(outcome.state) - rest(now.state))
    };
    outcomes.iter().map(price).collect()
}

/// The speed at which to start a pump that the model may know nothing about: the nearest on offer
/// to a little under the others', from where its agent can go on.
fn joining_action(now: Situation<'_>, outcomes: &[Outcome<'_>]) -> Option<usize> {
    const JOINING_SHARE: f64 = 0.85;
    let wanted = JOINING_SHARE * now.speeds.iter().map(|speed| speed.0).fold(0.0, f64::max);
    let distance = |start: &Outcome<'_>| (start.state.pumps[start.pump].speed.0 - wanted).abs();
    let starts = outcomes.iter().filter(|outcome| outcome.switches);
    starts
        .min_by(|a, b| distance(a).total_cmp(&distance(b)))
        .map(|start| start.action)
}

/// Inside a band, spare pressure costs only power, which is too little to repay the moves that
/// would take it off. So it is charged as an error is, though never more steeply than at 1 m.
fn spare_charge(spare_m: f64) -> f64 {
    let near_m = spare_m.clamp(0.0, 1.0);
    near_m * near_m + 2.0 * (spare_m - 1.0).clamp(0.0, f64::MAX)
}

/// How much flow has to change pumps to get from a state to a goal.
pub(super) fn distance_lps(state: &Solution, goal: &Solution) -> f64 {
    let pumps = state.pumps.iter().zip(&goal.pumps);
    pumps
        .map(|(duty, goal)| (duty.flow_lps - goal.flow_lps).abs())
        .sum::<f64>()
        / 2.0
}

/// How much of that one step of one pump moves, on average.
pub(super) fn step_lps(now: Situation<'_>, outcomes: &[Outcome<'_>]) -> f64 {
    let moved = |outcome: &Outcome<'_>| {
        (outcome.state.pumps[outcome.pump].flow_lps - now.state.pumps[outcome.pump].flow_lps).abs()
    };
    let steps: Vec<f64> = outcomes
        .iter()
        .filter(|outcome| is_one_step(now, outcome))
        .map(moved)
        .collect();
    let mean_lps = steps.iter().sum::<f64>() / steps.len() as f64;
    let total_lps: f64 = now
        .state
        .pumps
        .iter()
        .map(|duty| duty.flow_lps.max(0.0))
        .sum();
    if mean_lps > LEAST_MOVED * total_lps {
        mean_lps
    } else {
        f64::INFINITY
    }
}

pub(super) fn is_one_step(now: Situation<'_>, outcome: &Outcome<'_>) -> bool {
    let at = now.spec.limits[outcome.pump].nearest(now.speeds[outcome.pump]);
    !outcome.switches && outcome.action.abs_diff(at) == 1
}
