//! What each pump's other actions would have cost.

use std::collections::BTreeMap;

use isobar_hydraulics::{Duty, Solution, Speed};
use isobar_scenario::ZoneSpec;
use isobar_wire::{MAX_COST, Round};

use super::Pricing;
use super::changeover::Changeover;
use super::handover;
use super::sharing;
use crate::guard::{Guard, Limits};
use crate::model::Trial;

/// The most starting speeds that are priced for a stopped pump in one round.
const START_WHAT_IFS: usize = 4;
/// The same for the one pump that a changeover is about to start.
const STAGED_STARTS: usize = 64;
/// The share of a start or stop that is priced as it is before the other pumps respond.
const TRANSIENT: f64 = 0.2;

/// The zone as it stands in a round.
#[derive(Clone, Copy)]
pub(crate) struct Situation<'a> {
    pub spec: &'a ZoneSpec,
    pub guards: &'a [Guard],
    pub pricing: &'a Pricing<'a>,
    /// The state that what-ifs are compared with.
    pub state: &'a Solution,
    /// The speeds in force.
    pub speeds: &'a [Speed],
    /// For each pump, whether its agent has it and can learn.
    pub is_free: &'a [bool],
    /// For each pump, whether a like pump should start before it.
    pub must_wait: &'a [bool],
    /// Whether any pump is still on its way from or to a standstill.
    pub is_switching: bool,
    pub time_s: f64,
}

impl Situation<'_> {
    /// Whether its guard and the rotation let a pump start or stop.
    pub fn may_switch(&self, pump: usize) -> bool {
        self.guards[pump].could_switch_freely() && !self.must_wait[pump]
    }
}

/// Names a prediction: one pump takes an action, and the others make up for it by some steps.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Case {
    pub pump: usize,
    pub action: usize,
    others_steps: usize,
}

impl Case {
    /// The others stay as they are.
    pub fn lone(pump: usize, action: usize) -> Self {
        Self {
            pump,
            action,
            others_steps: 0,
        }
    }
}

/// One action of one pump, and what it leads to.
pub(crate) struct Outcome<'a> {
    pub pump: usize,
    pub action: usize,
    pub switches: bool,
    /// Before any other pump responds.
    pub state: &'a Solution,
    pub cost_at_once: f64,
    /// Once the others have responded as well as they can.
    pub cost_settled: f64,
}

/// Which starts and stops are priced, and how.
#[derive(Clone, Copy)]
pub(crate) enum Switches<'a> {
    /// Each pump's own, as if it acted alone, or as `cost.handover` says.
    Lone,
    /// None, since no other lineup is known to be better.
    Withheld {
        /// The present lineup's best state, if the model can tell.
        best: Option<&'a Solution>,
        /// A pump that is to start all the same.
        reinforcement: Option<usize>,
    },
    /// Those that lead to another lineup.
    Staged(&'a Changeover),
}

/// The actions that are priced in one round.
pub(crate) struct Candidates<'a> {
    now: Situation<'a>,
    switches: Switches<'a>,
    /// Each is a pump and one of its actions.
    actions: Vec<(usize, usize)>,
}

impl<'a> Candidates<'a> {
    /// Of the actions that each pump is `offered`, those that are not in force.
    pub fn new(
        now: Situation<'a>,
        round: Round,
        offered: &[Vec<usize>],
        switches: Switches<'a>,
    ) -> Self {
        let mut actions = Vec::new();
        for (pump, offered) in offered
            .iter()
            .enumerate()
            .filter(|&(pump, _)| now.is_free[pump])
        {
            let guard = &now.guards[pump];
            let applied = guard.limits().nearest(now.speeds[pump]);
            let may_start = offered.last().is_some_and(|&action| guard.switches(action));
            let (may_switch, most_starts) = match switches {
                Switches::Lone => (true, START_WHAT_IFS),
                Switches::Withheld { reinforcement, .. } => {
                    (reinforcement == Some(pump), STAGED_STARTS)
                }
                Switches::Staged(changeover) => {
                    (changeover.offers_switch(now, pump), STAGED_STARTS)
                }
            };
            // A stopped pump may start at any speed. Some are priced in each round, in rotation.
            let stride = if may_start {
                offered.len().div_ceil(most_starts)
            } else {
                1
            };
            let priced = offered
                .iter()
                .skip(round.0 as usize % stride)
                .step_by(stride);
            let is_priced =
                |&&action: &&usize| action != applied && (may_switch || !guard.switches(action));
            actions.extend(priced.filter(is_priced).map(|&action| (pump, action)));
        }
        Self {
            now,
            switches,
            actions,
        }
    }

    /// One pump's, by rising action.
    pub fn of_pump(&self, pump: usize) -> impl Iterator<Item = Case> {
        let own = self.actions.iter().filter(move |action| action.0 == pump);
        own.map(|&(pump, action)| Case::lone(pump, action))
    }

    /// Every pump's speed, if one takes an action alone.
    pub fn speeds(&self, Case { pump, action, .. }: Case) -> Vec<Speed> {
        let mut speeds = self.now.speeds.to_vec();
        speeds[pump] = self.now.spec.limits[pump].ladder[action];
        speeds
    }

    /// What the model must predict.
    pub fn trials(&self) -> Vec<(Case, Trial)> {
        let mut trials = Vec::with_capacity(self.actions.len());
        for &(pump, action) in &self.actions {
            let speeds = self.speeds(Case::lone(pump, action));
            let responses = handover::responses(self.now, pump, action, speeds);
            for (others_steps, speeds) in responses.into_iter().enumerate() {
                let case = Case {
                    pump,
                    action,
                    others_steps,
                };
                trials.push((case, Trial::new(Trial::lane_of(pump), speeds)));
            }
        }
        trials
    }

    /// Each pump's what-ifs, by rising action. An action with no prediction gets none.
    pub fn price(&self, predicted: &BTreeMap<Case, Solution>) -> Vec<Vec<(u16, f64)>> {
        let now = self.now;
        let outcome = |&(pump, action): &(usize, usize)| self.outcome(pump, action, predicted);
        let outcomes: Vec<Outcome<'_>> = self.actions.iter().filter_map(outcome).collect();
        let on_top_of_paid = |changes: Vec<Option<f64>>| {
            let paid = |outcome: &Outcome<'_>| now.pricing.cost(outcome.pump, now.state);
            let changes = changes.into_iter().zip(&outcomes);
            changes
                .map(|(change, outcome)| Some(paid(outcome) + change?))
                .collect()
        };
        let costs = match self.switches {
            Switches::Lone => self.lone_costs(&outcomes),
            Switches::Withheld { best, .. } => on_top_of_paid(sharing::price(now, best, &outcomes)),
            Switches::Staged(changeover) => on_top_of_paid(changeover.price(now, &outcomes)),
        };
        let mut what_ifs = vec![Vec::new(); now.guards.len()];
        for (outcome, cost) in outcomes.iter().zip(costs) {
            let cost = cost.filter(|cost| cost.abs() <= MAX_COST);
            what_ifs[outcome.pump].extend(cost.map(|cost| (outcome.action as u16, cost)));
        }
        what_ifs
    }

    fn lone_costs(&self, outcomes: &[Outcome<'_>]) -> Vec<Option<f64>> {
        let (now, leaver) = (self.now, handover::leaver(self.now, outcomes));
        let cost = |outcome: &Outcome<'_>| {
            if !outcome.switches {
                let charge =
                    leaver.map_or(0.0, |leaver| handover::charge(now, leaver, outcome.state));
                return Some(outcome.cost_at_once + charge);
            }
            if outcome.action > 0 && starves(&now.spec.limits, outcome.state) {
                return None;
            }
            let transient = TRANSIENT * (outcome.cost_at_once - outcome.cost_settled);
            Some(outcome.cost_settled + transient + now.spec.file.cost.switch)
        };
        outcomes.iter().map(cost).collect()
    }

    fn outcome<'p>(
        &self,
        pump: usize,
        action: usize,
        predicted: &'p BTreeMap<Case, Solution>,
    ) -> Option<Outcome<'p>> {
        let case = |others_steps| Case {
            pump,
            action,
            others_steps,
        };
        let cost = |state| self.now.pricing.cost(pump, state);
        let state = predicted.get(&case(0))?;
        let cost_at_once = cost(state);
        let responses = predicted.range(case(1)..case(usize::MAX));
        Some(Outcome {
            pump,
            action,
            switches: self.now.guards[pump].switches(action),
            state,
            cost_at_once,
            cost_settled: responses
                .map(|(_, state)| cost(state))
                .fold(cost_at_once, f64::min),
        })
    }
}

/// Whether any pump turns with too little flow.
pub(super) fn starves(limits: &[Limits], state: &Solution) -> bool {
    let starved = |(limits, duty): (&Limits, &Duty)| {
        duty.speed.is_running() && Some(duty.flow_lps) < limits.min_flow_lps
    };
    limits.iter().zip(&state.pumps).any(starved)
}
