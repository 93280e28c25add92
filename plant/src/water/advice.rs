//! What each pump's other actions would have cost.
//!
//! With `cost.handover`, these costs are shaped so that agents find a joint move that none gains
//! from alone: one pump passing its load to the rest, and then stopping.

use isobar_hydraulics::{Duty, Solution, Speed};
use isobar_wire::{Cost, MAX_COST, Round};

use super::{Pricing, Question};
use crate::guard::{Guard, Limits};
use crate::scenario::Scenario;

/// The most starting speeds that are priced for a stopped pump in one round.
const START_WHAT_IFS: usize = 4;
/// The share of a start or stop that is priced as it is before the other pumps respond.
const TRANSIENT: f64 = 0.2;
/// The twin's topics under this number are the zone's own.
pub const FIRST_TOPIC: usize = 2;

/// One action of one pump, and how many of the questions are about it.
struct Asked {
    pump: usize,
    action: u16,
    variants: usize,
}

/// One round's what-ifs.
pub struct Advice<'a> {
    scenario: &'a Scenario,
    guards: &'a [Guard],
    measured: &'a Solution,
    speeds: &'a [Speed],
    asked: Vec<Asked>,
}

impl<'a> Advice<'a> {
    /// Nothing asked yet.
    pub fn new(scenario: &'a Scenario, guards: &'a [Guard], measured: &'a Solution, speeds: &'a [Speed]) -> Self {
        Self { scenario, guards, measured, speeds, asked: Vec::new() }
    }

    /// Adds the questions about one pump's allowed actions.
    pub fn ask(&mut self, round: Round, pump: usize, cost: &Cost, questions: &mut Vec<Question>) {
        // A stopped pump may start at any speed. A few are priced in each round, in rotation.
        let stopped = cost.allowed.last().is_some_and(|&action| self.guards[pump].switches(usize::from(action)));
        let stride = if stopped { cost.allowed.len().div_ceil(START_WHAT_IFS) } else { 1 };
        let priced = cost.allowed.iter().skip(round.0 as usize % stride).step_by(stride);
        for &action in priced.filter(|&&action| action != cost.applied) {
            let variants = self.variants(pump, usize::from(action));
            self.asked.push(Asked { pump, action, variants: variants.len() });
            questions.extend(variants.into_iter().map(|speeds| Question { topic: FIRST_TOPIC + pump, speeds }));
        }
    }

    /// The speeds with one pump's action changed. For a handover's start or stop there follow the
    /// same with all other running pumps one step further each time, the way that makes up for it.
    fn variants(&self, pump: usize, action: usize) -> Vec<Vec<Speed>> {
        let limits = &self.scenario.limits;
        let mut speeds = self.speeds.to_vec();
        speeds[pump] = limits[pump].ladder[action];
        let shifts = match self.scenario.file.cost.handover > 0.0 && self.guards[pump].switches(action) {
            true if action == 0 => limits[pump].top(),
            true => 2 * limits[pump].ramp,
            false => return vec![speeds],
        };
        let shifted = |speeds: &Vec<Speed>| {
            let step = |(other, (&speed, limits)): (usize, (&Speed, &Limits))| {
                let rung = limits.nearest(speed).saturating_add_signed(if action == 0 { 1 } else { -1 });
                if other == pump || !speed.is_running() {
                    speed
                } else {
                    limits.ladder[rung.clamp(limits.slowest(), limits.top())]
                }
            };
            Some(speeds.iter().zip(limits).enumerate().map(step).collect()).filter(|next| next != speeds)
        };
        std::iter::successors(Some(speeds), shifted).take(shifts + 1).collect()
    }

    /// Prices the answers, in the order asked. One that did not converge gives no what-if.
    pub fn price(&self, pricing: &Pricing<'_>, mut answers: &[Option<Solution>], costs: &mut [Cost]) {
        let weights = &self.scenario.file.cost;
        // For each action: the state at once, its cost, and the cost once the others have responded.
        let mut priced = Vec::with_capacity(self.asked.len());
        for asked in &self.asked {
            let Some([Some(state), shifted @ ..]) = answers.split_off(..asked.variants) else { continue };
            let at_once = pricing.cost(asked.pump, state);
            let settled = shifted.iter().flatten().map(|state| pricing.cost(asked.pump, state)).fold(at_once, f64::min);
            priced.push((asked, state, at_once, settled));
        }
        let switches = |asked: &Asked| self.guards[asked.pump].switches(usize::from(asked.action));
        let stops = priced.iter().filter(|(asked, ..)| weights.handover > 0.0 && asked.action == 0 && switches(asked));
        let savings =
            stops.map(|(asked, _, _, settled)| (asked.pump, pricing.cost(asked.pump, self.measured) - settled));
        let leaver =
            savings.filter(|saving| saving.1 > weights.switch + weights.move_cost).max_by(|a, b| a.1.total_cmp(&b.1));

        for &(asked, state, at_once, settled) in &priced {
            let what_if = match (switches(asked), leaver) {
                (true, _) if asked.action > 0 && self.starves(state) => continue,
                (true, _) => settled + TRANSIENT * (at_once - settled) + weights.switch,
                // Every pump is paid for each L/s that it takes off the one that should stop.
                (false, Some((leaver, _))) => {
                    at_once + weights.handover * (state.pumps[leaver].flow_lps - self.measured.pumps[leaver].flow_lps)
                }
                (false, None) => at_once,
            };
            if what_if.abs() <= MAX_COST {
                costs[asked.pump].what_ifs.push((asked.action, what_if));
            }
        }
    }

    /// Whether a pump would turn with too little flow. No start is offered that does this.
    fn starves(&self, state: &Solution) -> bool {
        let starved =
            |(limits, duty): (&Limits, &Duty)| duty.speed.is_running() && Some(duty.flow_lps) < limits.min_flow_lps;
        self.scenario.limits.iter().zip(&state.pumps).any(starved)
    }
}
