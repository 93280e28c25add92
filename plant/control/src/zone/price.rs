//! The step of a round that works out each agent's costs.

use isobar_hydraulics::{Duty, Metres, Solution, Speed};
use isobar_wire::{Cost, MAX_COST};

use super::{Zone, watch};
use crate::alarm::{Alarm, Kind};
use crate::cost::{Candidates, Pricing, Situation};
use crate::feedback::{Offer, Price, write_cost};
use crate::guard::Command;
use crate::model::{Trial, correct};

/// For each pump, what its other actions would have cost.
type WhatIfs = Vec<Vec<(u16, f64)>>;

impl Zone {
    /// Fills in each agent's message, but for its run and round.
    pub fn price_round(&mut self, messages: &mut [Cost]) {
        let speeds = self.speeds_in_force();
        let present = self.check_model(&speeds);
        let what_ifs = present.and_then(|present| self.what_ifs(&speeds, &present));
        self.tell_agents(&speeds, &what_ifs.unwrap_or_default(), messages);
    }

    /// The speeds that agents learn from: those read back. One that follows its command counts as
    /// that command, or an agent that stays put would lose the motor's slip again in every round.
    fn speeds_in_force(&self) -> Vec<Speed> {
        let in_force = |(pump, (duty, command)): (_, (&Duty, &Command))| match command.speed {
            Some(told) if !self.options.shadow && watch::follows(pump, duty.speed, told) => told,
            _ => duty.speed,
        };
        let pumps = self.reading.values.pumps.iter().zip(&self.commands);
        self.scenario
            .file
            .pumps
            .iter()
            .zip(pumps)
            .map(in_force)
            .collect()
    }

    /// The model's state at the speeds in force. Its error decides whether the model is trusted.
    fn check_model(&mut self, speeds: &[Speed]) -> Option<Solution> {
        let measured = &self.reading.values;
        let limit_m = self.scenario.file.bridge.max_twin_error_m;
        let ready = self
            .predictor
            .as_deref_mut()
            .filter(|model| model.is_ready());
        let mut present = None;
        self.model.error = None;
        self.model.full_speed_kw = None;
        if let Some(model) = ready.filter(|_| measured.converged) {
            present = model.predict_one(Trial::new(Trial::PRESENT_LANE, speeds.to_vec()));
            self.model.error = present.as_ref().map(|state| largest_error(state, measured));
            self.model.judge(limit_m);
            // With tanks, pumps at full speed would not run all the time, so the figure misleads.
            if measured.tanks.is_empty() {
                let fastest = self
                    .scenario
                    .limits
                    .iter()
                    .map(|limits| limits.ladder[limits.top()]);
                let state =
                    model.predict_one(Trial::new(Trial::FULL_SPEED_LANE, fastest.collect()));
                self.model.full_speed_kw = state.map(|state| total_kw(&state));
            }
        }
        if self.model.distrusted {
            let message =
                format!("the twin is off by more than {limit_m} m, so feedback is cost-only");
            self.reading.alarms.push(Alarm::plant(Kind::Model, message));
        }
        present
    }

    /// Each is the measured state, plus the change that the model predicts from `present`.
    fn what_ifs(&mut self, speeds: &[Speed], present: &Solution) -> Option<WhatIfs> {
        let pricing = Pricing::new(&self.scenario, self.targets.current(), self.model_time_s());
        let now = Situation {
            scenario: &self.scenario,
            guards: &self.guards,
            pricing: &pricing,
            state: &self.reading.values,
            speeds,
        };
        let learning = (0..self.regrets.len()).filter(|&pump| self.can_learn(pump));
        let candidates = Candidates::new(now, self.round, learning);
        let trials = candidates.trials();
        let asked = trials.len();
        let mut predicted = self.predictor.as_deref_mut()?.predict(trials);
        self.model.count_what_ifs(asked, asked - predicted.len());
        for state in predicted.values_mut() {
            correct(state, present, now.state);
        }
        Some(candidates.price(&predicted))
    }

    fn tell_agents(&mut self, speeds: &[Speed], what_ifs: &WhatIfs, messages: &mut [Cost]) {
        let pricing = Pricing::new(&self.scenario, self.targets.current(), self.model_time_s());
        let mode = self.feedback();
        for (pump, (message, guard)) in messages.iter_mut().zip(&self.guards).enumerate() {
            let offer = Offer {
                objective: self.targets.objective(),
                actions: guard.limits().ladder.len(),
                move_cost: Some(self.scenario.file.cost.move_cost),
                applied: guard.limits().nearest(speeds[pump]),
                allowed: guard.allowed().map(|action| action as u16),
            };
            let paid = pricing.cost(pump, &self.reading.values);
            let is_priced = self.can_learn(pump) && paid.abs() <= MAX_COST;
            let what_ifs = what_ifs.get(pump).into_iter().flatten().copied();
            let price = is_priced.then_some(Price { paid, what_ifs });
            write_cost(message, offer, price, mode, self.regrets.get_mut(pump));
            self.costs[pump] = if is_priced { paid } else { f64::NAN };
        }
    }

    fn can_learn(&self, pump: usize) -> bool {
        let reading = &self.reading;
        let is_seen = reading.values.converged && !reading.blind && !reading.pump_blind[pump];
        is_seen && self.guards[pump].in_control()
    }
}

fn largest_error(modelled: &Solution, measured: &Solution) -> Metres {
    let pairs = modelled.pressures.iter().zip(&measured.pressures);
    let errors = pairs.map(|(model, real)| (*model - *real).0.abs());
    Metres(errors.fold(0.0, f64::max))
}

fn total_kw(state: &Solution) -> f64 {
    state.pumps.iter().map(|duty| duty.power_kw).sum()
}
