//! How the pumps of one lineup share its work.
//!
//! Every agent sees the same error, and each would correct all of it. So a move is priced as if
//! others joined in. A move towards the best split of the flow is also favoured, by too little to
//! be made for that alone.

use isobar_hydraulics::{Metres, Solution};

use super::pricer::{Allowed, Move, Outcome, Predicted, Pricer, on_top_of_paid};
use crate::cost::Situation;

isobar_host::tuning! {
    /// A move is priced as if this share of the other running pumps made it too.
    joining_in_share: f64 = 0.5,
    /// One step towards the best split is credited with this share of the cost of a move.
    favour_share: f64 = 0.5,
    /// A step that moves less than this share of the flow moves none: the pump runs alone.
    least_moved_share: f64 = 1e-3,
    /// A pump starts at this share of the others' speed: enough to deliver, and too little to
    /// surge.
    start_speed_share: f64 = 0.85,
}

pub(crate) struct Sharing<'a> {
    /// The running pumps' best state, if the model can tell.
    pub best: Option<&'a Solution>,
    /// A pump that is to start all the same. No other start or stop is offered.
    pub reinforcement: Option<usize>,
}

impl Pricer for Sharing<'_> {
    fn describe(&self) -> &'static str {
        "sharing: the pumps that run share the work, as no others are known to be cheaper"
    }

    fn why_switch(&self) -> &str {
        "the pumps that run are at their top speeds"
    }

    fn offers(&self, now: Situation<'_>, allowed: Allowed<'_>) -> Vec<Move> {
        allowed.led(now, |pump| self.reinforcement == Some(pump))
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
        costs(now, self.best, &Outcome::all(now, offers, predicted))
    }
}

fn costs(
    now: Situation<'_>,
    best: Option<&Solution>,
    outcomes: &[Outcome<'_>],
) -> Vec<(Move, f64)> {
    let credit = TUNING.favour_share * now.spec.file.cost.move_cost / step_lps(now, outcomes);
    let movers = now
        .free_pumps()
        .filter(|&pump| now.speeds[pump].is_running());
    let times = (1.0 + TUNING.joining_in_share * (movers.count() as f64 - 2.0)).max(1.0);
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
    let extra = |outcome: &Outcome<'_>| {
        if outcome.switches {
            // It is offered only where pressure is short, and is paid as if it cured that.
            let reward = pricing.pressure_error(now.state) + 2.0 * now.spec.file.cost.move_cost;
            return (Some(outcome.offer.action) == joining).then_some(-reward);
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
    on_top_of_paid(now, outcomes, extra)
}

/// The speed at which to start a pump that the model may know nothing about: the nearest on offer
/// to a little under the others', from where its agent can go on.
fn joining_action(now: Situation<'_>, outcomes: &[Outcome<'_>]) -> Option<usize> {
    let wanted =
        TUNING.start_speed_share * now.speeds.iter().map(|speed| speed.0).fold(0.0, f64::max);
    let distance =
        |start: &Outcome<'_>| (start.state.pumps[start.offer.pump].speed.0 - wanted).abs();
    let starts = outcomes.iter().filter(|outcome| outcome.switches);
    starts
        .min_by(|a, b| distance(a).total_cmp(&distance(b)))
        .map(|start| start.offer.action)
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
    let gaps_lps = pumps.map(|(duty, goal)| (duty.flow_lps - goal.flow_lps).abs());
    // A pump whose meter has failed counts for nothing.
    gaps_lps.filter(|gap_lps| gap_lps.is_finite()).sum::<f64>() / 2.0
}

/// How much of that one step of one pump moves, on average.
pub(super) fn step_lps(now: Situation<'_>, outcomes: &[Outcome<'_>]) -> f64 {
    let moved = |outcome: &Outcome<'_>| {
        let pump = outcome.offer.pump;
        (outcome.state.pumps[pump].flow_lps - now.state.pumps[pump].flow_lps).abs()
    };
    let steps = outcomes.iter().filter(|outcome| is_one_step(now, outcome));
    let steps: Vec<f64> = steps.map(moved).collect();
    let mean_lps = steps.iter().sum::<f64>() / steps.len() as f64;
    let flows_lps = now.state.pumps.iter().map(|duty| duty.flow_lps.max(0.0));
    let moves_any = mean_lps > TUNING.least_moved_share * flows_lps.sum::<f64>();
    if moves_any { mean_lps } else { f64::INFINITY }
}

pub(super) fn is_one_step(now: Situation<'_>, outcome: &Outcome<'_>) -> bool {
    let Move { pump, action } = outcome.offer;
    !outcome.switches && action.abs_diff(now.applied(pump)) == 1
}
