//! Leading the agents from one lineup to another, by their costs alone.
//!
//! Pumps that join are started first, gently. Every pump is then credited for bringing the split of
//! the flow nearer to the new lineup's. A pump that leaves is stopped once that no longer dents
//! the pressure. Each agent still chooses, and the guard still decides.

use isobar_hydraulics::Solution;

use super::pricer::{Allowed, Move, Outcome, Predicted, Pricer, on_top_of_paid};
use super::sharing::{distance_lps, is_one_step, step_lps};
use crate::cost::{Lineup, Situation};
use crate::model::Estimator;

isobar_host::tuning! {
    /// A changeover that has not ended after this many rounds is given up.
    longest_rounds: u32 = 90,
    /// With no start or stop left, it ends once only this share of the flow is left to move.
    near_share: f64 = 0.04,
    /// If the flow comes no nearer, it ends this many rounds after the last start or stop.
    settling_rounds: u32 = 6,
    /// One step towards the new split is credited with the cost of an error of this much.
    step_credit_m: f64 = 0.9,
    /// Pressure that is this far over what is needed counts as a surge.
    surge_m: f64 = 1.5,
    /// A stop may make the pressure dip by this much, which consumers hardly notice.
    stop_dip_m: f64 = 0.7,
    /// The dip may grow by this for each round of waiting, so that the stop comes in the end.
    stop_dip_growth_m: f64 = 0.04,
    /// The dip allowed to a pump that is unloaded, since waiting would make it no smaller.
    unloaded_stop_dip_m: f64 = 2.5,
    /// A pump is unloaded once it has no more flow to pass on than this many steps move.
    unloaded_steps: f64 = 2.0,
    /// A ramp is seldom more steps than this.
    ramp_steps: f64 = 4.0,
}

pub(crate) struct Changeover {
    pub lineup: Lineup,
    /// Why that was chosen, such as `2 pumps hold Hill for 11% less power`.
    pub why: String,
    /// The state that it leads to, in this round's conditions.
    goal: Solution,
    rounds: u32,
    /// Since the last start or stop.
    waited_rounds: u32,
    switches_left: usize,
}

impl Pricer for Changeover {
    fn describe(&self) -> &'static str {
        "changeover: costs lead the pumps to another line-up"
    }

    fn why_switch(&self) -> &str {
        &self.why
    }

    fn offers(&self, now: Situation<'_>, allowed: Allowed<'_>) -> Vec<Move> {
        allowed.led(now, |pump| self.offers_switch(now, pump))
    }

    fn costs(
        &self,
        now: Situation<'_>,
        offers: &[Move],
        predicted: &Predicted,
    ) -> Vec<(Move, f64)> {
        let outcomes = &Outcome::all(now, offers, predicted);
        let step_credit =
            now.spec.file.cost.move_cost + now.pricing.metre() * TUNING.step_credit_m.powi(2);
        // Until a pump that joins has started, there is nobody to pass flow to.
        let is_waiting = self.pending(now, true).next().is_some() || now.is_switching;
        let credit = if is_waiting {
            0.0
        } else {
            step_credit / step_lps(now, outcomes)
        };

        let shaped =
            |state: &Solution| unshaped(now, state) + credit * distance_lps(state, &self.goal);
        let switch = self.best_switch(now, outcomes);
        on_top_of_paid(now, outcomes, |outcome| match outcome.switches {
            false if self.drains(now, outcome) => {
                Some(unshaped(now, outcome.state) - unshaped(now, now.state))
            }
            false => Some(shaped(outcome.state) - shaped(now.state)),
            true if switch == Some(outcome.offer) => {
                Some(-switch_reward(now, outcomes, step_credit))
            }
            true => None,
        })
    }
}

impl Changeover {
    pub fn new(lineup: Lineup, why: String, now: Situation<'_>) -> Self {
        Self {
            lineup,
            why,
            goal: now.state.clone(),
            rounds: 0,
            waited_rounds: 0,
            switches_left: 0,
        }
    }

    /// Moves to a new round. Returns whether it goes on.
    pub fn advance(&mut self, now: Situation<'_>, estimator: &mut Estimator) -> bool {
        let Some(settled) = self.lineup.settle(now, estimator) else {
            return false;
        };
        self.goal = settled.state;
        let left = self.pending(now, true).count() + self.pending(now, false).count();
        let has_switched = std::mem::replace(&mut self.switches_left, left) != left;
        self.waited_rounds += 1;
        if has_switched || now.is_switching {
            self.waited_rounds = 0;
        }
        self.rounds += u32::from(!now.is_switching);

        let total_lps: f64 = self.goal.pumps.iter().map(|duty| duty.flow_lps).sum();
        let is_near = distance_lps(now.state, &self.goal) < TUNING.near_share * total_lps;
        let has_ended = left == 0 && (is_near || self.waited_rounds > TUNING.settling_rounds);
        let mut joiners = self.pending(now, true);
        let is_barred = joiners.any(|pump| !now.guards[pump].could_switch_freely());
        let stops_too_many = settled.is_short && self.pending(now, false).next().is_some();
        !(has_ended || is_barred || stops_too_many || self.rounds > TUNING.longest_rounds)
    }

    /// The pumps that have yet to start, or to stop.
    fn pending(&self, now: Situation<'_>, to_run: bool) -> impl Iterator<Item = usize> {
        now.free_pumps().filter(move |&pump| {
            self.lineup.running[pump] == to_run && now.speeds[pump].is_running() != to_run
        })
    }

    /// Whether this pump's start or stop is to be priced in this round. Starts come first.
    fn offers_switch(&self, now: Situation<'_>, pump: usize) -> bool {
        match self.pending(now, true).next() {
            Some(joiner) => pump == joiner,
            None => !now.is_switching && self.pending(now, false).any(|leaver| leaver == pump),
        }
    }

    /// Whether a move takes all that a leaving pump can spare, or a long one over half. It earns no
    /// credit, since two such moves at once would starve that pump.
    fn drains(&self, now: Situation<'_>, outcome: &Outcome<'_>) -> bool {
        self.pending(now, false).any(|pump| {
            let [before_lps, after_lps] =
                [now.state, outcome.state].map(|state| spare_lps(now, state, pump));
            let least_lps = if is_one_step(now, outcome) {
                0.0
            } else {
                before_lps / 2.0
            };
            after_lps < before_lps && after_lps < least_lps
        })
    }

    /// The start or stop to offer: the least costly that is gentle enough.
    fn best_switch(&self, now: Situation<'_>, outcomes: &[Outcome<'_>]) -> Option<Move> {
        let dip_m = TUNING.stop_dip_m + TUNING.stop_dip_growth_m * f64::from(self.waited_rounds);
        let unloaded_lps =
            Some(TUNING.unloaded_steps * step_lps(now, outcomes)).filter(|flow| flow.is_finite());
        let unloaded_lps = unloaded_lps.unwrap_or(0.0);
        let surplus_m = |state: &Solution| now.pricing.surplus_m(state);
        let is_within = |stop: &Outcome<'_>, dip_m: f64| {
            surplus_m(stop.state) >= surplus_m(now.state).min(0.0) - dip_m
        };
        let is_gentle = |outcome: &Outcome<'_>| match outcome.offer.action {
            0 if spare_lps(now, now.state, outcome.offer.pump) < unloaded_lps => {
                is_within(outcome, dip_m.max(TUNING.unloaded_stop_dip_m))
            }
            0 => is_within(outcome, dip_m),
            _ => {
                let least_lps = now.spec.limits[outcome.offer.pump]
                    .min_flow_lps
                    .unwrap_or(0.0);
                outcome.state.pumps[outcome.offer.pump].flow_lps > least_lps / 2.0
            }
        };
        let switches = outcomes.iter().filter(|outcome| outcome.switches);
        let gentle = switches.clone().filter(|outcome| is_gentle(outcome));
        let best = gentle.min_by(|a, b| unshaped(now, a.state).total_cmp(&unshaped(now, b.state)));
        // A pump that can barely deliver yet is started as fast as it may be.
        let fastest = || switches.rev().find(|outcome| outcome.offer.action > 0);
        best.or_else(fastest).map(|outcome| outcome.offer)
    }
}

/// The zone's cost, in which a surge counts even inside a band.
fn unshaped(now: Situation<'_>, state: &Solution) -> f64 {
    let surge_m = (now.pricing.surplus_m(state) - TUNING.surge_m).max(0.0);
    now.pricing.zone(state) + now.pricing.metre() * surge_m.powi(2)
}

/// More than any change of speed can gain, so that the agent prefers its start or stop.
fn switch_reward(now: Situation<'_>, outcomes: &[Outcome<'_>], step_credit: f64) -> f64 {
    let gain = |outcome: &Outcome<'_>| unshaped(now, now.state) - unshaped(now, outcome.state);
    TUNING.ramp_steps * step_credit + outcomes.iter().map(gain).fold(0.0, f64::max) + f64::EPSILON
}

/// A pump's flow above its least.
fn spare_lps(now: Situation<'_>, state: &Solution, pump: usize) -> f64 {
    state.pumps[pump].flow_lps - now.spec.limits[pump].min_flow_lps.unwrap_or(0.0)
}
