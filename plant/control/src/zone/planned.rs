//! A zone that follows a rolling plan.

use std::sync::Arc;

use super::Zone;
use super::interlocks::{ROUNDS_AHEAD, rise_in_a_round_m};
use crate::feedback::FeedbackMode;
use crate::guard::{Reason, Request};
use crate::plan::{Follower, Planner, RoundView, Timetable};
use isobar_hydraulics::Speed;
use isobar_scenario::file::{PlanKeys, TankKeys};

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

    /// For each pump: whether the plan has it running, and a tank that it fills is about to pass
    /// its hard minimum. Its guard then starts it, or keeps it on. Otherwise one late agent would
    /// have the guards start every pump of that tank.
    pub(super) fn urgent_pumps(&self) -> Vec<bool> {
        let Some(wanted) = self.wanted_speeds() else {
            return Vec::new();
        };
        let (spec, state) = (&self.spec, self.estimator.state());
        let is_nearly_low = |&(keys, tank): &(&TankKeys, usize)| {
            let rise_m = ROUNDS_AHEAD * rise_in_a_round_m(spec, state, tank);
            keys.hard_min_m
                .is_some_and(|least_m| state.tanks[tank].level.0 + rise_m < least_m)
        };
        let low: Vec<_> = spec.listed_tanks().filter(is_nearly_low).collect();
        let fills_one = |id| low.iter().any(|(keys, _)| keys.acts_on(id));
        let pumps = spec.file.pumps.iter().zip(wanted);
        pumps
            .map(|(pump, wanted)| wanted.is_running() && fills_one(&pump.id))
            .collect()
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
