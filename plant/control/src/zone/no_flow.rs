//! Pumps that turn against a shut valve, and what can be done about it.
//!
//! Where `min_flow_lps` and a meter say so, the guard knows by itself. Otherwise it shows as a flow,
//! or a power at that speed, far under what the pump has been seen to give.

use isobar_hydraulics::Duty;

use super::Zone;
use super::drives::Motion;
use crate::guard::{NoFlowAdvice, starves};

isobar_host::tuning! {
    /// A pump delivers nothing under this share of the most that it has at that speed.
    nil_flow_share: f64 = 0.04,
    /// Against a shut valve, a pump draws under this share of its highest load.
    idle_load_share: f64 = 0.48,
    /// It does too if its load falls at once to this share of the lowest that it has had.
    sudden_load_share: f64 = 0.85,
    /// That lowest load follows a fall over this time, and counts once it has been seen as long.
    least_load_s: f64 = 1800.0,
    /// A pump must idle this long, since a check valve may take time to open.
    idle_s: f64 = 120.0,
    /// A meter that has never shown a flow may be dead. For this long, more speed may show that.
 trying_s: f64 = 300.0,
/// More speed helps a lone pump only while pressure is this far under its target.
    short_m: f64 = 1.0,
}

/// What one pump has been seen to do. A load is its power over the cube of its speed.
#[derive(Debug, Clone, Default)]
pub struct Idling {
    most_flow_lps: f64,
    most_load: f64,
    least_load: Option<f64>,
    seen_s: f64,
    /// For how long it has run steadily.
    ran_s: f64,
    since_s: Option<f64>,
    has_power_meter: bool,
    /// It has idled for too long.
    pub is_idle: bool,
}

impl Idling {
    pub fn new(has_power_meter: bool) -> Self {
        Self {
            has_power_meter,
            ..Self::default()
        }
    }

    /// Takes a round. `duty` is there if the pump runs steadily.
    fn update(&mut self, now_s: f64, round_s: f64, duty: Option<Duty>, has_least_flow: bool) {
        let looks_idle = duty.is_some_and(|duty| {
            self.looks_idle(duty, round_s) && !(has_least_flow && duty.flow_lps.is_finite())
        });
        self.since_s = looks_idle.then(|| self.since_s.unwrap_or(now_s));
        self.is_idle = self
            .since_s
            .is_some_and(|since_s| now_s - since_s >= TUNING.idle_s);
    }

    fn looks_idle(&mut self, duty: Duty, round_s: f64) -> bool {
        let flow_lps = duty.flow_lps / duty.speed.0;
        self.ran_s += round_s;
        let load = if self.has_power_meter {
            duty.power_kw / duty.speed.0.powi(3)
        } else {
            f64::NAN
        };
        // Each follows a rise slowly, so that one wild value does not become the measure.
        let share = round_s / (round_s + TUNING.idle_s);
        self.most_flow_lps += share
            * (flow_lps - self.most_flow_lps)
                .max(0.0)
                .min(self.most_flow_lps.max(1.0));
        self.most_load += share
            * (load - self.most_load)
                .max(0.0)
                .min(self.most_load.max(1.0));
        if flow_lps.is_finite() {
            return flow_lps < TUNING.nil_flow_share * self.most_flow_lps;
        }
        let least = self
            .least_load
            .filter(|_| self.seen_s >= TUNING.least_load_s)
            .unwrap_or(0.0);
        let looks_idle = load > 0.0
            && load
                < (TUNING.idle_load_share * self.most_load).max(TUNING.sudden_load_share * least);
        if load > 0.0 && !looks_idle {
            let least = self.least_load.get_or_insert(load);
            let share = if self.seen_s < TUNING.least_load_s {
                1.0
            } else {
                round_s / (round_s + TUNING.idle_s)
            };
            *least += share * (load - *least).min(0.0);
            self.seen_s += round_s;
        }
        looks_idle
    }
}

impl Zone {
    /// For each pump, what its guard should know if it delivers too little.
    pub(super) fn no_flow_advice(&mut self) -> Vec<NoFlowAdvice> {
        let (spec, duties) = (&self.spec, &self.reading.values.pumps);
        for (pump, idling) in self.idlings.iter_mut().enumerate() {
            let is_steady = matches!(
                self.drives[pump].motion,
                Motion::Following | Motion::Free | Motion::Ramping
            );
            let limits = &spec.limits[pump];
            let is_in_range = duties[pump].speed.0 > 0.9 * limits.ladder[limits.slowest()].0;
            let duty = (is_steady && is_in_range).then_some(duties[pump]);
            idling.update(
                self.reading.time_s,
                spec.file.round_s as f64,
                duty,
                limits.min_flow_lps.is_some(),
            );
        }
        let is_idle = |pump: usize| self.idlings.get(pump).is_some_and(|idling| idling.is_idle);
        let lacks_flow = |pump: usize| is_idle(pump) || starves(&spec.limits[pump], &duties[pump]);
        let mut advice = vec![NoFlowAdvice::default(); duties.len()];
        if !(0..duties.len()).any(lacks_flow) {
            return advice;
        }
        let running = || (0..duties.len()).filter(|&pump| duties[pump].speed.is_running());
        let has_tanks = !self.reading.values.tanks.is_empty();
        let by_flow = |&a: &usize, &b: &usize| {
            duties[a]
                .flow_lps
                .max(0.0)
                .total_cmp(&duties[b].flow_lps.max(0.0))
        };
        let others_deliver = |pump: usize| {
            running()
                .any(|other| other != pump && !lacks_flow(other) && self.guards[other].is_running())
        };
        let strongest = running()
            .filter(|&pump| self.guards[pump].is_running())
            .max_by(by_flow);
        let total_lps: f64 = running().map(|pump| duties[pump].flow_lps).sum();
        let needed_lps: f64 = running()
            .filter_map(|pump| spec.limits[pump].min_flow_lps)
            .sum();
        for (pump, advice) in advice.iter_mut().enumerate() {
            let (error_m, is_high) = (
                self.pressure_error_m(pump),
                self.is_halfway_to_maximum(pump),
            );
            let is_little = total_lps < needed_lps || running().all(is_idle);
            let is_undrawn = !has_tanks && is_little && error_m > -TUNING.short_m;
            let is_trying = self.idlings.get(pump).is_some_and(|idling| {
                duties[pump].flow_lps <= 0.0
                    && idling.most_flow_lps <= 0.0
                    && idling.ran_s < TUNING.trying_s
            });
            *advice = NoFlowAdvice {
                // With nothing to bear a flow meter out, its pump is not stopped on its word.
                is_idle: is_idle(pump) && self.idlings[pump].has_power_meter,
                is_last: !has_tanks && !others_deliver(pump) && strongest == Some(pump),
                is_speed_futile: (is_undrawn && !is_trying) || is_high,
            };
        }
        advice
    }

    /// Whether a node that a pump answers for is nearer to its hard maximum than to its target.
    fn is_halfway_to_maximum(&self, pump: usize) -> bool {
        let pressures = &self.estimator.state().pressures;
        self.nodes_of(pump).any(|node| {
            let (most_m, wanted_m) = (
                self.spec.file.nodes[node].hard_max_m,
                self.targets.current()[node].high.0,
            );
            most_m.is_some_and(|most_m| pressures[node].0 > most_m.midpoint(wanted_m.min(most_m)))
        })
    }
}
