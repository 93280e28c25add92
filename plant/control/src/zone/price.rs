//! The step of a round that works out each agent's costs.

use isobar_hydraulics::{Solution, Speed};
use isobar_wire::{Cost, MAX_COST};

use super::Zone;
use super::drives::{Drive, Motion};
use crate::alarm::{Alarm, Kind};
use crate::cost::{Pricing, Situation};
use crate::feedback::{FeedbackMode, Offer, Price, write_cost};
use crate::mode::{Allowed, Grounds, Prices};
use crate::model::Trial;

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
        let prices = self.costs_of(&basis);
        if self.model.what_ifs.1 > failed_before && self.estimator.is_out_of_time() {
            let message = "some are left out, since the round is too short; lengthen round_s";
            let alarm = Alarm::on(Kind::Model, "twin", "what-ifs", message);
            self.reading.alarms.push(alarm);
        }
        self.tell_agents(&basis, &prices, messages);
        self.what_ifs = prices.what_ifs;
    }

    fn basis(&mut self) -> Basis {
        let speeds: Vec<Speed> = self.drives.iter().map(Drive::heading).collect();
        let is_ramping = self.any_drive_is(Motion::Ramping);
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

    fn any_drive_is(&self, motion: Motion) -> bool {
        self.drives.iter().any(|drive| drive.motion == motion)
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
        let is_steered = self.lacks_sensor(pump) || self.steer_without_sensor(pump).is_some();
        let is_seen = self.reading.values.converged && !is_steered;
        // With no model, an old reading would be answered again in every round.
        let is_current = self.estimator.can_predict() || self.estimator.has_only_news();
        let is_switching = matches!(self.drives[pump].motion, Motion::Switching | Motion::Asleep);
        is_seen && is_current && !is_switching && self.guards[pump].in_control()
    }

    /// With tanks, pumps at full speed would not run all the time, so the figure would mislead.
    fn full_speed_kw(&mut self) -> Option<f64> {
        let values = &self.reading.values;
        if !values.tanks.is_empty() || !values.converged {
            return None;
        }
        let limits = self.spec.limits.iter();
        let fastest = limits.map(|limits| limits.ladder[limits.top()]);
        self.estimator.twin_power_kw(fastest.collect())
    }

    /// What each pump pays, and its what-ifs. Each of those is for the estimated state, plus the
    /// change that the model predicts.
    fn costs_of(&mut self, basis: &Basis) -> Prices {
        let targets = self.steering_targets();
        let pricing = Pricing::of(&self.spec, &targets, self.model_time_s())
            .with_tariff(&self.billing.tariff, self.model_time_s());
        let now = Situation {
            spec: &self.spec,
            guards: &self.guards,
            pricing: &pricing,
            state: &basis.state,
            speeds: &basis.speeds,
            is_free: &basis.is_free,
            must_wait: &self.duties.must_wait,
            is_switching: self.any_drive_is(Motion::Switching),
            time_s: self.reading.time_s,
        };
        let late_rounds = self
            .follower
            .as_ref()
            .map(|follower| &follower.late_rounds[..]);
        let grounds = Grounds {
            has_model: !self.regrets.is_empty(),
            can_predict: self.estimator.can_predict(),
            agents_hear: self.feedback() == FeedbackMode::Full,
            is_rotating: self.duties.handover.is_some(),
            plan: self.wanted_speeds().zip(late_rounds),
        };
        let (actions, round) = (&basis.offered[..], self.round);
        let (estimator, model) = (&mut self.estimator, &mut self.model);
        self.modes
            .price(now, grounds, Allowed { actions, round }, estimator, model)
    }

    fn tell_agents(&mut self, basis: &Basis, prices: &Prices, messages: &mut [Cost]) {
        let (mode, mut rest) = (self.feedback(), &prices.what_ifs[..]);
        for (pump, (message, drive)) in messages.iter_mut().zip(&self.drives).enumerate() {
            let limits = &self.spec.limits[pump];
            let in_force = if matches!(drive.motion, Motion::Switching | Motion::Asleep) {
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
            let paid = prices.paid[pump];
            let is_priced = basis.is_free[pump] && paid.abs() <= MAX_COST;
            let own;
            (own, rest) = rest.split_at(rest.partition_point(|(offer, _)| offer.pump == pump));
            let sendable = own.iter().filter(|(_, cost)| cost.abs() <= MAX_COST);
            let what_ifs = sendable.map(|(offer, cost)| (offer.action as u16, *cost));
            let price = is_priced.then_some(Price { paid, what_ifs });
            write_cost(message, offer, price, mode, self.regrets.get_mut(pump));
            self.costs[pump] = if is_priced { paid } else { f64::NAN };
        }
    }
}
