//! A zone that follows a rolling plan.

use std::sync::Arc;

use super::Zone;
use super::interlocks::{ROUNDS_AHEAD, rise_in_a_round_m};
use crate::feedback::FeedbackMode;
use crate::guard::{Reason, Request};
use crate::plan::{Follower, Planner, RoundView, Timetable};
use isobar_hydraulics::Speed;
use isobar_scenario::file::{PlanKeys, TankKeys};

/// Once the guard has had to save a tank's reserve against the plan, its pumps run on until it is
/// this share of its depth higher. They would otherwise be stopped and started every few minutes.
const REFILLED_SHARE: f64 = 0.15;
/// A tank with no hard minimum is low under this share of its target.
const UNPROTECTED_SHARE: f64 = 0.5;

impl Zone {
    /// The same zone, following the plans of this planner. Its agents need full feedback.
    pub fn with_planner(mut self, planner: Box<dyn Planner>, settings: PlanKeys) -> Self {
        let is_simulated = self.equipment.water().is_some();
        let follower = Follower::new(planner, settings, self.guards.len(), is_simulated);
        self.follower = Some(follower);
        self
    }

    /// Whether it has a planner.
    pub fn is_planned(&self) -> bool {
        self.follower.is_some()
    }

    /// The plan in force.
    pub fn plan(&self) -> Option<&Arc<Timetable>> {
        self.follower.as_ref()?.plan()
    }

    /// Demand as the plan forecasts it, as a multiple of the network file's.
    pub fn demand_forecast(&self) -> Option<f64> {
        self.follower.as_ref().map(Follower::demand_factor)
    }

    pub(super) fn follow_plan(&mut self) {
        let Some(mut follower) = self.follower.take() else {
            return;
        };
        follower.update(&RoundView {
            spec: &self.spec,
            run_s: self.reading.time_s,
            conditions: self.reading.conditions.as_ref(),
            state: self.estimator.state(),
            speeds: self.estimator.speeds(),
            guards: &self.guards,
            are_ours: &self.are_ours(),
            targets: &self.targets,
            tariff: (&self.billing.tariff, self.billing.revision),
            paid_peak_kw: self.bill().month_peak_kw(),
            reservoirs_m3: self.water().map_or(&[], |water| &water.reservoirs_m3),
        });
        self.reading.alarms.extend(follower.alarms());
        self.follower = Some(follower);
        self.note_refills();
        self.limit_starts();
    }

    /// `starts_per_day` binds the guard too, but never while that could cost a consumer water.
    fn limit_starts(&mut self) {
        for pump in 0..self.guards.len() {
            let is_out = self.has_spent_starts(pump) && !self.is_needed(pump);
            self.guards[pump].set_out_of_starts(is_out);
        }
    }

    fn has_spent_starts(&self, pump: usize) -> bool {
        let follower = self.follower.as_ref();
        follower.is_some_and(|follower| follower.has_spent_starts(pump))
            && self.wanted_speeds().is_some()
    }

    /// Whether it answers for a pressure under its floor, or a low tank that no hard minimum protects.
    fn is_needed(&self, pump: usize) -> bool {
        let (state, targets) = (self.estimator.state(), self.targets.current());
        let is_short = |node: usize| state.pressures[node] < targets[node].low;
        let is_low = |(keys, tank): (&TankKeys, usize)| {
            keys.acts_on(&self.spec.file.pumps[pump].id)
                && keys.hard_min_m.is_none()
                && state.tanks[tank].level.0 < UNPROTECTED_SHARE * keys.target_m
        };
        self.nodes_of(pump).any(is_short) || self.spec.listed_tanks().any(is_low)
    }

    fn note_refills(&mut self) {
        let (Some(wanted), Some(network)) = (self.wanted_speeds(), &self.spec.network) else {
            return self.refilling.clear();
        };
        for (keys, tank) in self.spec.listed_tanks() {
            let depth_m = (network.tanks[tank].max_level - network.tanks[tank].min_level).0;
            let (level_m, top_m) = (
                self.estimator.state().tanks[tank].level.0,
                network.tanks[tank].max_level.0,
            );
            let room_m = keys.hard_min_m.map(|least_m| level_m - least_m);
            if room_m > Some(REFILLED_SHARE * depth_m)
                || level_m > top_m - REFILLED_SHARE * depth_m / 2.0
            {
                self.refilling.remove(&tank);
            } else if self.is_nearly_low(keys, tank) && !self.is_filled_by(&wanted, keys) {
                self.refilling.insert(tank);
            }
        }
    }

    fn is_nearly_low(&self, keys: &TankKeys, tank: usize) -> bool {
        let state = self.estimator.state();
        let rise_m = ROUNDS_AHEAD * rise_in_a_round_m(&self.spec, state, tank);
        keys.hard_min_m
            .is_some_and(|least_m| state.tanks[tank].level.0 + rise_m < least_m)
    }

    /// Whether any of a tank's pumps runs at these speeds.
    fn is_filled_by(&self, speeds: &[Speed], keys: &TankKeys) -> bool {
        let mut pumps = self.spec.file.pump_ids().zip(speeds);
        pumps.any(|(id, speed)| keys.acts_on(id) && speed.is_running())
    }

    /// Whether a pump runs, and a stop would only lead to a start that it cannot spare: its tank is
    /// being refilled, or it is needed and has had its starts for the day.
    pub(super) fn must_run_on(&self, pump: usize) -> bool {
        let (id, mut tanks) = (&self.spec.file.pumps[pump].id, self.spec.listed_tanks());
        let refills = tanks.any(|(keys, tank)| self.refilling.contains(&tank) && keys.acts_on(id));
        self.guards[pump].is_running()
            && (refills || (self.has_spent_starts(pump) && self.is_needed(pump)))
    }

    /// The speeds that the plan wants, if the agents' costs come from it. While the model is in
    /// doubt they are told only what they paid, and could not find them.
    pub(super) fn wanted_speeds(&self) -> Option<Vec<Speed>> {
        let is_told = self.feedback() == FeedbackMode::Full;
        self.follower
            .as_ref()
            .filter(|_| is_told)?
            .wanted(&self.spec)
    }

    /// For each pump: whether a tank that it fills is about to pass its hard minimum, so that its
    /// guard must start it or keep it on. If the plan has any of the tank's pumps running, it is only
    /// those: one late agent must not have the guards start them all.
    pub(super) fn urgent_pumps(&self) -> Vec<bool> {
        let Some(wanted) = self.wanted_speeds() else {
            return Vec::new();
        };
        let mut urgent = vec![false; wanted.len()];
        let tanks = self.spec.listed_tanks();
        for (keys, _) in tanks.filter(|&(keys, tank)| self.is_nearly_low(keys, tank)) {
            let is_planned = self.is_filled_by(&wanted, keys);
            for (pump, id) in self.spec.file.pump_ids().enumerate() {
                urgent[pump] |= keys.acts_on(id) && (wanted[pump].is_running() || !is_planned);
            }
        }
        urgent
    }

    /// A plan has weighed its switches together, so only pumps at one station take turns.
    pub(super) fn queue_by_station(&self, requests: &mut [Request]) {
        let mut busy = Vec::new();
        let stations = self.spec.file.pumps.iter().map(|pump| &pump.station);
        for ((request, guard), station) in requests.iter_mut().zip(&self.guards).zip(stations) {
            if station.is_some()
                && matches!(*request, Request::Act(action) if guard.switches(action))
            {
                if busy.contains(&station) {
                    *request = Request::Hold(Reason::Queued);
                }
                busy.push(station);
            }
        }
    }
}
