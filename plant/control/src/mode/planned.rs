//! A plan as each agent's costs: the zone's pressure error, and a charge for being off the plan.
//!
//! The plan has already weighed power and levels. Pressure stays in the cost, so an agent leaves a
//! plan that would harm a consumer.

use isobar_hydraulics::Speed;

use super::pricer::{Allowed, Move, Predicted, Pricer, TrialKey, speeds_after};
use crate::cost::Situation;
use crate::model::Trial;

isobar_host::tuning! {
    /// Being off the plan costs as much as an error of this many metres at the node that counts
    /// most.
    off_plan_m: f64 = 0.35,
    /// This many steps of speed cost as much as running when the plan has the pump stopped.
    steps_per_switch: f64 = 8.0,
    /// After this many rounds, the starts that are due, or else the stops, are priced as if the
    /// others had been made too. Otherwise two that are each bad alone would wait for each other for
    /// ever. Whichever does less harm alone goes first.
    patience_rounds: u32 = 4,
    /// The plan counts for this much even where every weight is zero.
    least_charge: f64 = 1e-3,
}

pub(crate) struct Planned<'a> {
    /// For each pump, the plan's action.
    wanted: Vec<usize>,
    /// For each pump, the rounds for which its start or stop has been due.
    late_rounds: &'a [u32],
    /// What every pump pays for the present pressures.
    service: f64,
    /// What a start or stop that the plan wants gains, before the cost of making it.
    charge: f64,
}

impl Pricer for Planned<'_> {
    fn describe(&self) -> &'static str {
        "planned: each pump pays for pressure error, and for being off the plan"
    }

    fn why_switch(&self) -> &str {
        "its agent leaves the plan, to keep the pressure"
    }

    fn paid(&self, now: Situation<'_>, pump: usize) -> f64 {
        let action = now.applied(pump);
        self.service + self.off_plan(now, Move { pump, action })
    }

    fn offers(&self, now: Situation<'_>, allowed: Allowed<'_>) -> Vec<Move> {
        allowed.moves(now, usize::MAX)
    }

    fn trials(&self, now: Situation<'_>, offers: &[Move]) -> Vec<(TrialKey, Trial)> {
        let promising = self.promising(now, offers).into_iter();
        let mut trials: Vec<_> = promising.map(|offer| offer.alone(now)).collect();
        let due = |starts| -> Vec<Move> {
            let due = |pump| self.due_switch(now, pump, starts);
            now.free_pumps().filter_map(due).collect()
        };
        let both = [due(true), due(false)].concat();
        let groups = [
            (true, true, both),
            (true, false, due(true)),
            (false, true, due(false)),
        ];
        for (starts, stops, moves) in groups.into_iter().filter(|group| group.2.len() > 1) {
            let trial = Trial::new(Trial::LINEUP_LANE, speeds_after(now, &moves));
            trials.push((TrialKey::Together { starts, stops }, trial));
        }
        trials
    }

    fn costs(
        &self,
        now: Situation<'_>,
        offers: &[Move],
        predicted: &Predicted,
    ) -> Vec<(Move, f64)> {
        let service = |key| Some(now.pricing.pressure_error(predicted.get(&key)?));
        let together = |starts, stops| service(TrialKey::Together { starts, stops });
        let promising = self.promising(now, offers);
        // What the due starts, or stops, would do with none of the others. `None` if none is offered.
        let first_alone = |starts: bool| {
            let due = now
                .free_pumps()
                .filter_map(|pump| self.due_switch(now, pump, starts));
            let each = due.filter_map(|due| {
                service(TrialKey::Alone(
                    *promising
                        .iter()
                        .find(|offer| offer.pump == due.pump && offer.switches(now))?,
                ))
            });
            each.chain(together(starts, !starts)).reduce(f64::max)
        };
        let cost = |&offer: &Move| {
            let off_plan = self.off_plan(now, offer);
            if off_plan >= self.paid(now, offer.pump) {
                return Some((offer, self.service + off_plan));
            }
            // If the model has no answer, the plan is taken at its word.
            let mut after = service(TrialKey::Alone(offer)).unwrap_or(self.service);
            let starts = offer.action > 0;
            if offer.switches(now) && self.due_switch(now, offer.pump, starts).is_some() {
                // Agents move at the same moment, and each must be safe if all of them do.
                after = after.max(together(starts, !starts).unwrap_or(after));
                let goes_first = first_alone(!starts) >= first_alone(starts);
                if goes_first && self.late_rounds[offer.pump] > TUNING.patience_rounds {
                    after = after.min(together(true, true).unwrap_or(after));
                }
            }
            promising
                .contains(&offer)
                .then_some((offer, after + off_plan))
        };
        offers.iter().filter_map(cost).collect()
    }
}

impl<'a> Planned<'a> {
    pub fn new(now: Situation<'_>, speeds: &[Speed], late_rounds: &'a [u32]) -> Self {
        let (weights, pumps) = (&now.spec.file.cost, now.spec.limits.iter().zip(speeds));
        let outweighs_wear = 2.0 * (weights.move_cost + weights.switch);
        let worth = TUNING.off_plan_m.powi(2) * now.pricing.metre();
        Self {
            wanted: pumps
                .map(|(limits, &speed)| limits.nearest(speed))
                .collect(),
            late_rounds,
            service: now.pricing.pressure_error(now.state),
            charge: outweighs_wear.max(worth).max(TUNING.least_charge),
        }
    }

    fn off_plan(&self, now: Situation<'_>, Move { pump, action }: Move) -> f64 {
        let (limits, wanted) = (&now.spec.limits[pump], self.wanted[pump]);
        let step = (self.charge / TUNING.steps_per_switch).max(2.0 * now.spec.file.cost.move_cost);
        let switching_rung = limits.switching.map_or(0, |rules| rules.highest);
        // A pump that is to stop must first slow to a speed at which it may, and one that is to
        // start is better at any speed than at rest.
        let steps = match [action, wanted].map(|rung| limits.ladder[rung].is_running()) {
            [true, true] => return step * action.abs_diff(wanted) as f64,
            [false, false] => return 0.0,
            [true, false] => action.saturating_sub(switching_rung),
            [false, true] => wanted.saturating_sub(switching_rung),
        };
        self.charge + step * steps as f64
    }

    /// The moves that could cost less than the action in force. No other needs a solve.
    fn promising(&self, now: Situation<'_>, offers: &[Move]) -> Vec<Move> {
        let off_plan = |offer: &Move| self.off_plan(now, *offer);
        let mut moves = offers.to_vec();
        moves.retain(|offer| off_plan(offer) < self.paid(now, offer.pump));
        let is_start = |offer: &&Move| offer.action > 0 && offer.switches(now);
        let mut promising = Vec::new();
        for own in moves.chunk_by(|a, b| a.pump == b.pump) {
            // Of the speeds to start at, the best by the plan and the fastest are enough.
            let starts = own.iter().filter(is_start);
            let best = starts.min_by(|a, b| off_plan(a).total_cmp(&off_plan(b)));
            let fastest = own.last().filter(|_| self.service > 0.0);
            let is_kept =
                |offer: &&Move| !is_start(offer) || [best, fastest].contains(&Some(offer));
            promising.extend(own.iter().filter(is_kept));
        }
        promising
    }

    /// The start, or else the stop, that the plan wants of a pump and that it has yet to make.
    fn due_switch(&self, now: Situation<'_>, pump: usize, starts: bool) -> Option<Move> {
        let action = self.wanted[pump];
        Some(Move { pump, action }).filter(|due| due.switches(now) && (action > 0) == starts)
    }
}
