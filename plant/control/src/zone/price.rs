//! The step of a round that works out each agent's costs.

use std::collections::BTreeMap;

use isobar_hydraulics::{Solution, Speed};
use isobar_scenario::file::ModelSource;
use isobar_wire::{Cost, MAX_COST};

use super::Zone;
use super::drives::{Drive, Motion};
use crate::alarm::{Alarm, Kind};
use crate::cost::{Candidates, Pricing, Screen, Situation, Switches};
use crate::feedback::{FeedbackMode, Offer, Price, write_cost};
use crate::model::{Estimator, ModelState, Trial};
use crate::plan::Charges;

/// For each pump, what its other actions would have cost.
type WhatIfs = Vec<Vec<(u16, f64)>>;

/// What a round's costs are counted from.
struct Basis {
    speeds: Vec<Speed>,
    /// The estimated state at those speeds.
    state: Solution,
    /// For each pump, the actions that its agent may ask for.
    offered: Vec<Vec<usize>>,
    /// For each pump, whether its agent has it and can learn.
    is_free: Vec<bool>,
}

impl Zone {
    /// Fills in each agent's message, but for its run and round.
    pub fn price_round(&mut self, messages: &mut [Cost]) {
        let basis = self.basis();
        self.model.full_speed_kw = self.full_speed_kw();
        let (_, failed_before) = self.model.what_ifs;
        let (paid, what_ifs) = self.costs_of(&basis);
        if self.model.what_ifs.1 > failed_before && self.estimator.is_out_of_time() {
            let message = "some are left out, since the round is too short; lengthen round_s";
            let alarm = Alarm::on(Kind::Model, "twin", "what-ifs", message);
            self.reading.alarms.push(alarm);
        }
        self.tell_agents(&basis, &paid, &what_ifs, messages);
    }

    fn basis(&mut self) -> Basis {
        let speeds: Vec<Speed> = self.drives.iter().map(Drive::heading).collect();
        let is_ramping = self
            .drives
            .iter()
            .any(|drive| drive.motion == Motion::Ramping);
        let settled = is_ramping.then(|| Trial::new(Trial::PRESENT_LANE, self.known(&speeds)));
        let settled = settled.and_then(|trial| self.estimator.predict_one(trial));
        let pumps = 0..self.guards.len();
        Basis {
            state: settled.unwrap_or_else(|| self.estimator.state().clone()),
            offered: pumps.clone().map(|pump| self.offered(pump)).collect(),
            is_free: pumps.map(|pump| self.can_learn(pump)).collect(),
            speeds: self.known(&speeds),
        }
    }

    /// These speeds, with the last known one for a drive that cannot be read.
    fn known(&self, speeds: &[Speed]) -> Vec<Speed> {
        let pairs = speeds.iter().zip(self.estimator.speeds());
        pairs
            .map(|(&speed, &last)| if speed.0.is_finite() { speed } else { last })
            .collect()
    }

    /// What the guard and the rotation allow. While the loop is calmed, a running pump is offered
    /// one step at most.
    fn offered(&self, pump: usize) -> Vec<usize> {
        let guard = &self.guards[pump];
        let mut allowed: Vec<usize> = guard.allowed().collect();
        self.duties.narrow(pump, &self.guards, &mut allowed);
        if !self.is_calmed() || allowed.len() == 1 {
            return allowed;
        }
        let is_gentle =
            |&action: &usize| guard.switches(action) || action.abs_diff(guard.position()) <= 1;
        allowed.into_iter().filter(is_gentle).collect()
    }

    fn can_learn(&self, pump: usize) -> bool {
        let is_seen = self.reading.values.converged && !self.lacks_sensor(pump);
        // With no model, an old reading would be answered again in every round.
        let is_current = self.estimator.can_predict() || self.estimator.has_only_news();
        let is_switching = self.drives[pump].motion == Motion::Switching;
        is_seen && is_current && !is_switching && self.guards[pump].in_control()
    }

    /// With tanks, pumps at full speed would not run all the time, so the figure would mislead.
    fn full_speed_kw(&mut self) -> Option<f64> {
        let values = &self.reading.values;
        if !values.tanks.is_empty() || !values.converged {
            return None;
        }
        let fastest = self
            .spec
            .limits
            .iter()
            .map(|limits| limits.ladder[limits.top()]);
        self.estimator.twin_power_kw(fastest.collect())
    }

    /// What each pump pays, and its what-ifs. Each of those is for the estimated state, plus the
    /// change that the model predicts.
    fn costs_of(&mut self, basis: &Basis) -> (Vec<f64>, WhatIfs) {
        let pricing = Pricing::of(&self.spec, self.targets.current(), self.model_time_s())
            .with_tariff(&self.billing.tariff, self.model_time_s());
        let pumps = 0..self.guards.len();
        let paid = || {
            pumps
                .clone()
                .map(|pump| pricing.cost(pump, &basis.state))
                .collect()
        };
        if self.regrets.is_empty() || !self.estimator.can_predict() {
            return (paid(), Vec::new());
        }
        let now = Situation {
            spec: &self.spec,
            guards: &self.guards,
            pricing: &pricing,
            state: &basis.state,
            speeds: &basis.speeds,
            is_free: &basis.is_free,
            must_wait: &self.duties.must_wait,
            is_switching: self
                .drives
                .iter()
                .any(|drive| drive.motion == Motion::Switching),
            time_s: self.reading.time_s,
        };
        if let (Some(wanted), Some(follower)) = (self.wanted_speeds(), &self.follower) {
            let charges = Charges::new(now, &wanted, &basis.offered, &follower.late_rounds);
            let predicted = predict(&mut self.estimator, &mut self.model, charges.trials());
            return (
                pumps.map(|pump| charges.paid(pump)).collect(),
                charges.price(&predicted),
            );
        }
        let stages = self.feedback() == FeedbackMode::Full && !self.duties.is_busy();
        let switches = match self.staging.as_mut().filter(|_| stages) {
            Some(staging) => staging.step(now, &mut self.estimator),
            None => Switches::Lone,
        };
        let candidates = Candidates::new(now, self.round, &basis.offered, switches);
        // A learned model is quick, and a changeover needs every start solved.
        let is_screened = self.estimator.source() == Some(ModelSource::Network)
            && !matches!(switches, Switches::Staged(_));
        let mut solver = |trials| predict(&mut self.estimator, &mut self.model, trials);
        let predicted = match self.screen.as_mut().filter(|_| is_screened) {
            Some(screen) => screen.predict(now, &candidates, &mut solver),
            None => solver(candidates.trials()),
        };
        if !is_screened {
            self.screen.iter_mut().for_each(Screen::forget);
        }
        (paid(), candidates.price(&predicted))
    }

    fn tell_agents(
        &mut self,
        basis: &Basis,
        paid: &[f64],
        what_ifs: &WhatIfs,
        messages: &mut [Cost],
    ) {
        let mode = self.feedback();
        for (pump, (message, drive)) in messages.iter_mut().zip(&self.drives).enumerate() {
            let limits = &self.spec.limits[pump];
            let in_force = if drive.motion == Motion::Switching {
                drive.told
            } else {
                basis.speeds[pump]
            };
            let offer = Offer {
                objective: self.targets.objective(),
                actions: limits.ladder.len(),
                move_cost: Some(self.spec.file.cost.move_cost),
                applied: limits.nearest(in_force),
                allowed: basis.offered[pump].iter().map(|&action| action as u16),
            };
            let paid = paid[pump];
            let is_priced = basis.is_free[pump] && paid.abs() <= MAX_COST;
            let what_ifs = what_ifs.get(pump).into_iter().flatten().copied();
            let price = is_priced.then_some(Price { paid, what_ifs });
            write_cost(message, offer, price, mode, self.regrets.get_mut(pump));
            self.costs[pump] = if is_priced { paid } else { f64::NAN };
        }
    }
}

/// Predicts each trial, and counts those that had no answer.
fn predict<Name: Ord>(
    estimator: &mut Estimator,
    model: &mut ModelState,
    trials: Vec<(Name, Trial)>,
) -> BTreeMap<Name, Solution> {
    let asked = trials.len();
    let predicted = estimator.predict(trials);
    model.count_what_ifs(asked, asked - predicted.len());
    predicted
}
