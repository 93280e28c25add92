//! A plan as each agent's costs: the zone's pressure error, and a charge for being off the plan.
//!
//! The plan has already weighed power and levels. Pressure stays in the cost, so an agent leaves a
//! plan that would harm a consumer.

use std::collections::BTreeMap;

use isobar_hydraulics::{Solution, Speed};

use crate::cost::Situation;
use crate::model::Trial;

/// Being off the plan costs as much as an error of this many metres at the node that counts most.
const WORTH_M: f64 = 0.35;
/// This many steps of speed cost as much as running when the plan has the pump stopped.
const STEPS: f64 = 8.0;
/// After this many rounds, a switch is priced as if the other pumps had made theirs too. Otherwise
/// two that are each bad alone would wait for each other for ever.
const PATIENCE_ROUNDS: u32 = 4;

/// Names a prediction.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Case {
    /// One pump takes an action.
    Lone(usize, usize),
    /// All the starts that are due happen, or all the stops, and nothing else.
    All { starts: bool },
    /// Everything is as planned.
    Planned,
}

/// The costs of one round.
pub(crate) struct Charges<'a> {
    now: Situation<'a>,
    offered: &'a [Vec<usize>],
    late_rounds: &'a [u32],
    /// For each pump: the action in force, and the plan's.
    actions: Vec<(usize, usize)>,
    /// What every pump pays for the present pressures.
    service: f64,
}

impl<'a> Charges<'a> {
    pub fn new(
        now: Situation<'a>,
        wanted: &[Speed],
        offered: &'a [Vec<usize>],
        late_rounds: &'a [u32],
    ) -> Self {
        let pumps = now.spec.limits.iter().zip(now.speeds.iter().zip(wanted));
        Self {
            actions: pumps
                .map(|(limits, (&speed, &wanted))| (limits.nearest(speed), limits.nearest(wanted)))
                .collect(),
            service: now.pricing.pressure_error(now.state),
            now,
            offered,
            late_rounds,
        }
    }

    /// What a switch that the plan wants gains, before the cost of making it.
    fn charge(&self) -> f64 {
        let cost = &self.now.spec.file.cost;
        (2.0 * (cost.move_cost + cost.switch))
            .max(WORTH_M.powi(2) * self.now.pricing.metre())
            .max(1e-3)
    }

    fn off_plan(&self, pump: usize, action: usize) -> f64 {
        let (limits, wanted) = (&self.now.spec.limits[pump], self.actions[pump].1);
        let step = (self.charge() / STEPS).max(2.0 * self.now.spec.file.cost.move_cost);
        // A pump that is to stop must first slow to a speed at which it may, and one that is to
        // start is better at any speed than at rest.
        let steps = match (
            limits.ladder[action].is_running(),
            limits.ladder[wanted].is_running(),
        ) {
            (true, true) => return step * action.abs_diff(wanted) as f64,
            (false, false) => return 0.0,
            (true, false) => {
                action.saturating_sub(limits.switching.map_or(0, |rules| rules.highest))
            }
            (false, true) => {
                wanted.saturating_sub(limits.switching.map_or(0, |rules| rules.highest))
            }
        };
        self.charge() + step * steps as f64
    }

    /// What a pump pays for this round.
    pub fn paid(&self, pump: usize) -> f64 {
        self.service + self.off_plan(pump, self.actions[pump].0)
    }

    /// The actions of a pump that could cost less than the one in force. No other needs a solve.
    fn promising(&self, pump: usize) -> Vec<usize> {
        let (guard, applied) = (&self.now.guards[pump], self.actions[pump].0);
        let could_pay =
            |&action: &usize| action != applied && self.off_plan(pump, action) < self.paid(pump);
        let mut actions: Vec<usize> = self.offered[pump]
            .iter()
            .copied()
            .filter(could_pay)
            .collect();
        // Of the speeds to start at, the best by the plan and the fastest are enough.
        let starts = |action: &usize| *action > 0 && guard.switches(*action);
        let best = actions
            .iter()
            .copied()
            .filter(starts)
            .min_by(|&a, &b| self.off_plan(pump, a).total_cmp(&self.off_plan(pump, b)));
        let fastest = actions.last().copied().filter(|_| self.service > 0.0);
        actions.retain(|&action| !starts(&action) || [best, fastest].contains(&Some(action)));
        actions
    }

    /// Whether the plan has a pump start, or stop, that has yet to.
    fn is_due(&self, pump: usize, starts: bool) -> bool {
        let wanted = self.actions[pump].1;
        self.now.is_free[pump] && self.now.guards[pump].switches(wanted) && (wanted > 0) == starts
    }

    /// What the model must predict.
    pub fn trials(&self) -> Vec<(Case, Trial)> {
        let (now, pumps) = (self.now, 0..self.actions.len());
        let with = |changes: &[(usize, usize)]| {
            let mut speeds = now.speeds.to_vec();
            for &(pump, action) in changes {
                speeds[pump] = now.spec.limits[pump].ladder[action];
            }
            speeds
        };
        let mut trials = Vec::new();
        for pump in pumps.clone().filter(|&pump| now.is_free[pump]) {
            let lone = |action| {
                (
                    Case::Lone(pump, action),
                    Trial::new(Trial::lane_of(pump), with(&[(pump, action)])),
                )
            };
            trials.extend(self.promising(pump).into_iter().map(lone));
        }
        let due = |starts| -> Vec<(usize, usize)> {
            let due = pumps.clone().filter(|&pump| self.is_due(pump, starts));
            due.map(|pump| (pump, self.actions[pump].1)).collect()
        };
        let (starts, stops) = (due(true), due(false));
        let together = [
            (Case::Planned, [&starts[..], &stops].concat()),
            (Case::All { starts: true }, starts),
            (Case::All { starts: false }, stops),
        ];
        let several = together
            .into_iter()
            .filter(|(_, changes)| changes.len() > 1);
        trials.extend(
            several.map(|(case, changes)| (case, Trial::new(Trial::LINEUP_LANE, with(&changes)))),
        );
        trials
    }

    /// Each pump's what-ifs, by rising action.
    pub fn price(&self, predicted: &BTreeMap<Case, Solution>) -> Vec<Vec<(u16, f64)>> {
        let service = |case| {
            predicted
                .get(&case)
                .map(|state| self.now.pricing.pressure_error(state))
        };
        let of_pump = |pump: usize| {
            let (promising, applied) = (self.promising(pump), self.actions[pump].0);
            let cost = |action: usize| {
                if self.off_plan(pump, action) >= self.paid(pump) {
                    return Some(self.service + self.off_plan(pump, action));
                }
                // If the model has no answer, the plan is taken at its word.
                let mut after = service(Case::Lone(pump, action)).unwrap_or(self.service);
                if self.now.guards[pump].switches(action) && self.is_due(pump, action > 0) {
                    // Agents move at the same moment, and each must be safe if all of them do.
                    after = after.max(service(Case::All { starts: action > 0 }).unwrap_or(after));
                    if self.late_rounds[pump] > PATIENCE_ROUNDS {
                        after = after.min(service(Case::Planned).unwrap_or(after));
                    }
                }
                promising
                    .contains(&action)
                    .then(|| after + self.off_plan(pump, action))
            };
            let others = self.offered[pump]
                .iter()
                .copied()
                .filter(|&action| action != applied);
            others
                .filter_map(|action| {
                    Some((
                        action as u16,
                        cost(action).filter(|cost| *cost <= isobar_wire::MAX_COST)?,
                    ))
                })
                .collect()
        };
        (0..self.actions.len()).map(of_pump).collect()
    }
}
