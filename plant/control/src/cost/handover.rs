//! The shaping of costs that `cost.handover` asks for.
//!
//! It leads agents to a joint move that none gains from alone: one pump passes its load to the
//! rest, and then stops.

use isobar_hydraulics::{Solution, Speed};

use super::what_ifs::{Outcome, Situation};

/// After a start, the other pumps are tried as far down as they can go in this many rounds.
const ROUNDS_AFTER_START: usize = 2;

/// `speeds`, in which `pump` has taken `action`. For a start or stop there follow the same with
/// all other running pumps one step further each time, the way that makes up for it.
pub(super) fn responses(
    now: Situation<'_>,
    pump: usize,
    action: usize,
    speeds: Vec<Speed>,
) -> Vec<Vec<Speed>> {
    let limits = &now.spec.limits;
    if now.spec.file.cost.handover == 0.0 || !now.guards[pump].switches(action) {
        return vec![speeds];
    }
    let (direction, most_steps) = match action {
        0 => (1, limits[pump].top()),
        _ => (-1, ROUNDS_AFTER_START * limits[pump].ramp),
    };
    let one_step_further = |speeds: &Vec<Speed>| {
        let mut next = speeds.clone();
        for (other, (speed, limits)) in next.iter_mut().zip(limits).enumerate() {
            if other != pump && speed.is_running() {
                let rung = limits.nearest(*speed).saturating_add_signed(direction);
                *speed = limits.ladder[rung.clamp(limits.slowest(), limits.top())];
            }
        }
        (next != *speeds).then_some(next)
    };
    std::iter::successors(Some(speeds), one_step_further)
        .take(most_steps + 1)
        .collect()
}

/// The pump whose stop would save most once the others had made up for it, if any stop would pay.
pub(super) fn leaver(now: Situation<'_>, outcomes: &[Outcome<'_>]) -> Option<usize> {
    let weights = &now.spec.file.cost;
    if weights.handover == 0.0 {
        return None;
    }
    let saving = |stop: &Outcome<'_>| now.pricing.cost(stop.pump, now.state) - stop.cost_settled;
    outcomes
        .iter()
        .filter(|outcome| outcome.switches && outcome.action == 0)
        .filter(|stop| saving(stop) > weights.switch + weights.move_cost)
        .max_by(|a, b| saving(a).total_cmp(&saving(b)))
        .map(|stop| stop.pump)
}

/// What every pump pays for the flow that a state adds to the leaver. Taking flow off is rewarded.
pub(super) fn charge(now: Situation<'_>, leaver: usize, state: &Solution) -> f64 {
    let added_lps = state.pumps[leaver].flow_lps - now.state.pumps[leaver].flow_lps;
    now.spec.file.cost.handover * added_lps
}
