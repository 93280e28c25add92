//! Leading the agents from one lineup to another, by their costs alone.
//!
//! Pumps that join are started first, gently. Every pump is then credited for bringing the split of
//! the flow nearer to the new lineup's. A pump that leaves is stopped once that no longer dents
//! the pressure. Each agent still chooses, and the guard still decides.

use isobar_hydraulics::Solution;

use super::lineup::Lineup;
use super::sharing::{distance_lps, is_one_step, step_lps};
use super::what_ifs::{Outcome, Situation};
use crate::model::Estimator;

/// A changeover that has not ended after this many rounds is given up.
const LONGEST_ROUNDS: u32 = 90;
/// With no start or stop left, it ends once this share of the flow is left to move, or after so
/// many more rounds.
const NEAR_SHARE: f64 = 0.04;
const SETTLING_ROUNDS: u32 = 6;
/// One step towards the new split is credited with the cost of an error of this much.
const PULL_M: f64 = 0.9;
/// Pressure that is this far over what is needed counts as a surge.
const SURGE_M: f64 = 1.5;
/// A stop may dent the pressure by this much, and by so much more for each round that it has
/// waited.
const DENT_M: f64 = 0.7;
const DENT_GROWTH_M: f64 = 0.04;
/// It may dent it by this much once the pump has no more to pass on than this many steps move.
const SPENT_DENT_M: f64 = 2.5;
const SPENT_STEPS: f64 = 2.0;

pub(crate) struct Changeover {
    lineup: Lineup,
    /// The state that it leads to, in this round's conditions.
    goal: Solution,
    rounds: u32,
    /// Since the last start or stop.
    waited_rounds: u32,
    switches_left: usize,
}

impl Changeover {
    pub fn new(lineup: Lineup, now: Situation<'_>) -> Self {
        Self {
            lineup,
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
        self.waited_rounds = if has_switched || now.is_switching {
            0
        } else {
            self.waited_rounds + 1
        };
        self.rounds += u32::from(!now.is_switching);

        let total_lps: f64 = self.goal.pumps.iter().map(|duty| duty.flow_lps).sum();
        let is_near = distance_lps(now.state, &self.goal) < NEAR_SHARE * total_lps;
        let has_ended = left == 0 && (is_near || self.waited_rounds > SETTLING_ROUNDS);
        let is_barred = self
            .pending(now, true)
            .any(|pump| !now.guards[pump].could_switch_freely());
        let stops_too_many = settled.is_short && self.pending(now, false).next().is_some();
        !(has_ended || is_barred || stops_too_many || self.rounds > LONGEST_ROUNDS)
    }

    /// The pumps that have yet to start, or to stop.
    fn pending(&self, now: Situation<'_>, to_run: bool) -> impl Iterator<Item = usize> {
        let is_pending = move |&pump: &usize| {
            let is_running = now.speeds[pump].is_running();
            now.is_free[pump] && self.lineup.running[pump] == to_run && is_running != to_run
        };
        (0..now.speeds.len()).filter(is_pending)
    }

    /// Whether this pump's start or stop is to be priced in this round. Starts come first.
    pub fn offers_switch(&self, now: Situation<'_>, pump: usize) -> bool {
        match self.pending(now, true).next() {
            Some(joiner) => pump == joiner,
            None => !now.is_switching && self.pending(now, false).any(|leaver| leaver == pump),
        }
    }

    /// For each outcome, how much more than the present state it is to cost its pump, or `None` if
    /// it is not to be offered.
    pub fn price(&self, now: Situation<'_>, outcomes: &[Outcome<'_>]) -> Vec<Option<f64>> {
        let move_cost = now.spec.file.cost.move_cost;
        let step_credit = move_cost + now.pricing.metre() * PULL_M.powi(2);
        // Until a pump that joins has started, there is nobody to pass flow to.
        let is_waiting = self.pending(now, true).next().is_some() || now.is_switching;
        let credit = if is_waiting {
            0.0
        } else {
            step_credit / step_lps(now, outcomes)
        };
        let shaped = |state: &Solution| {
            Self::unshaped(now, state) + credit * distance_lps(state, &self.goal)
        };
        let switch = self.best_switch(now, outcomes);
        let price = |(place, outcome): (usize, &Outcome<'_>)| match outcome.switches {
            false if self.drains(now, outcome) => {
                Some(Self::unshaped(now, outcome.state) - Self::unshaped(now, now.state))
            }
            false => Some(shaped(outcome.state) - shaped(now.state)),
            // More than any change of speed can gain, so that the agent prefers it.
            true => {
                (switch == Some(place)).then(|| -Self::switch_reward(now, outcomes, step_credit))
            }
        };
        outcomes.iter().enumerate().map(price).collect()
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

    /// The zone's cost, in which a surge counts even inside a band.
    fn unshaped(now: Situation<'_>, state: &Solution) -> f64 {
        let surge_m = (now.pricing.surplus_m(state) - SURGE_M).max(0.0);
        now.pricing.zone(state) + now.pricing.metre() * surge_m.powi(2)
    }

    /// The place of the start or stop to offer: the least costly that is gentle enough.
    fn best_switch(&self, now: Situation<'_>, outcomes: &[Outcome<'_>]) -> Option<usize> {
        let dent_m = DENT_M + DENT_GROWTH_M * f64::from(self.waited_rounds);
        let spent_lps = Some(SPENT_STEPS * step_lps(now, outcomes)).filter(|flow| flow.is_finite());
        let spent_lps = spent_lps.unwrap_or(0.0);
        let surplus_m = |state: &Solution| now.pricing.surplus_m(state);
        let is_within = |stop: &Outcome<'_>, dent_m: f64| {
            surplus_m(stop.state) >= surplus_m(now.state).min(0.0) - dent_m
        };
        let is_gentle = |outcome: &Outcome<'_>| match outcome.action {
            0 if spare_lps(now, now.state, outcome.pump) < spent_lps => {
                is_within(outcome, dent_m.max(SPENT_DENT_M))
            }
            0 => is_within(outcome, dent_m),
            _ => {
                let least_lps = now.spec.limits[outcome.pump].min_flow_lps.unwrap_or(0.0);
                outcome.state.pumps[outcome.pump].flow_lps > least_lps / 2.0
            }
        };
        let switches = outcomes
            .iter()
            .enumerate()
            .filter(|(_, outcome)| outcome.switches);
        let cost = |outcome: &Outcome<'_>| Self::unshaped(now, outcome.state);
        let gentle = switches.clone().filter(|(_, outcome)| is_gentle(outcome));
        let best = gentle.min_by(|a, b| cost(a.1).total_cmp(&cost(b.1)));
        // A pump that can barely deliver yet is started as fast as it may be.
        let fastest = || switches.rev().find(|(_, outcome)| outcome.action > 0);
        best.or_else(fastest).map(|(place, _)| place)
    }

    fn switch_reward(now: Situation<'_>, outcomes: &[Outcome<'_>], step_credit: f64) -> f64 {
        /// A ramp is seldom more steps than this.
        const STEPS: f64 = 4.0;
        let gain = |outcome: &Outcome<'_>| {
            Self::unshaped(now, now.state) - Self::unshaped(now, outcome.state)
        };
        STEPS * step_credit + outcomes.iter().map(gain).fold(0.0, f64::max) + f64::EPSILON
    }
}

/// A pump's flow above its least.
fn spare_lps(now: Situation<'_>, state: &Solution, pump: usize) -> f64 {
    state.pumps[pump].flow_lps - now.spec.limits[pump].min_flow_lps.unwrap_or(0.0)
}
