//! What each pump's other actions would have cost.

use std::collections::BTreeMap;

use isobar_hydraulics::{Duty, Solution, Speed};
use isobar_wire::{MAX_COST, Round};

use super::Pricing;
use super::handover;
use crate::guard::{Guard, Limits};
use crate::model::Trial;
use crate::scenario::Scenario;

/// The most starting speeds that are priced for a stopped pump in one round.
const START_WHAT_IFS: usize = 4;
/// The share of a start or stop that is priced as it is before the other pumps respond.
const TRANSIENT: f64 = 0.2;

/// The zone as it stands in a round.
#[derive(Clone, Copy)]
pub(crate) struct Situation<'a> {
    pub scenario: &'a Scenario,
    pub guards: &'a [Guard],
    pub pricing: &'a Pricing<'a>,
    /// The state that what-ifs are compared with.
    pub state: &'a Solution,
    /// The speeds in force.
    pub speeds: &'a [Speed],
}

/// Names a prediction: one pump takes an action, and the others make up for it by some steps.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Case {
    pump: usize,
    action: usize,
    others_steps: usize,
}

/// One action of one pump, and what it leads to.
pub(super) struct Outcome<'a> {
    pub pump: usize,
    pub action: usize,
    pub switches: bool,
    /// Before any other pump responds.
    pub state: &'a Solution,
    pub cost_at_once: f64,
    /// Once the others have responded as well as they can.
    pub cost_settled: f64,
}

/// The actions that are priced in one round.
pub(crate) struct Candidates<'a> {
    now: Situation<'a>,
    /// Each is a pump and one of its actions.
    actions: Vec<(usize, usize)>,
}

impl<'a> Candidates<'a> {
    /// The allowed actions of these pumps, but for those in force.
    pub fn new(now: Situation<'a>, round: Round, pumps: impl Iterator<Item = usize>) -> Self {
        let mut actions = Vec::new();
        for pump in pumps {
            let guard = &now.guards[pump];
            let allowed: Vec<usize> = guard.allowed().collect();
            let applied = guard.limits().nearest(now.speeds[pump]);
            // A stopped pump may start at any speed. A few are priced in each round, in rotation.
            let may_start = allowed.last().is_some_and(|&action| guard.switches(action));
            let stride = if may_start {
                allowed.len().div_ceil(START_WHAT_IFS)
            } else {
                1
            };
            let priced = allowed
                .into_iter()
                .skip(round.0 as usize % stride)
                .step_by(stride);
            actions.extend(
                priced
                    .filter(|&action| action != applied)
                    .map(|action| (pump, action)),
            );
        }
        Self { now, actions }
    }

    /// What the model must predict.
    pub fn trials(&self) -> Vec<(Case, Trial)> {
        let mut trials = Vec::with_capacity(self.actions.len());
        for &(pump, action) in &self.actions {
            let mut speeds = self.now.speeds.to_vec();
            speeds[pump] = self.now.scenario.limits[pump].ladder[action];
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
        let weights = &self.now.scenario.file.cost;
        let outcome = |&(pump, action): &(usize, usize)| self.outcome(pump, action, predicted);
        let outcomes: Vec<Outcome<'_>> = self.actions.iter().filter_map(outcome).collect();
        let leaver = handover::leaver(self.now, &outcomes);

        let mut what_ifs = vec![Vec::new(); self.now.guards.len()];
        for outcome in outcomes {
            let is_start = outcome.switches && outcome.action > 0;
            if is_start && starves(&self.now.scenario.limits, outcome.state) {
                continue;
            }
            let cost = if outcome.switches {
                let transient = TRANSIENT * (outcome.cost_at_once - outcome.cost_settled);
                outcome.cost_settled + transient + weights.switch
            } else if let Some(leaver) = leaver {
                outcome.cost_at_once + handover::charge(self.now, leaver, outcome.state)
            } else {
                outcome.cost_at_once
            };
            if cost.abs() <= MAX_COST {
                what_ifs[outcome.pump].push((outcome.action as u16, cost));
            }
        }
        what_ifs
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
