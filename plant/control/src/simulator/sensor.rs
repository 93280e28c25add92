//! A simulated sensor: damped, sampled, late, noisy and fallible.

use std::collections::VecDeque;

use isobar_scenario::file::EventType;
use isobar_scenario::spec::{Fault, Sensor, Signal};
use rand::Rng;
use rand_distr::StandardNormal;
use rand_pcg::Pcg64Mcg;

const HOUR_S: f64 = 3600.0;

pub struct SimulatedSensor {
    described: Sensor,
    /// A flow meter's noise and drift are shares of its value.
    is_relative: bool,
    faults: Vec<Fault>,
    rng: Pcg64Mcg,
    /// The time and value of the damped signal.
    damped: Option<(f64, f64)>,
    /// The damped signal, or where it stuck.
    sensed: f64,
    next_sample_s: f64,
    /// When each value will arrive, and the value.
    under_way: VecDeque<(f64, f64)>,
    shown: f64,
    next_upload_s: f64,
    /// When the value that it shows was measured, for a logger that uploads in batches.
    pub measured_s: Option<f64>,
    /// The earlier values of the last batch, each with the time that it was measured.
    pub backlog: Vec<(f64, f64)>,
}

impl SimulatedSensor {
    pub fn new(signal: Signal, described: Sensor, faults: &[Fault], mut rng: Pcg64Mcg) -> Self {
        Self {
            described,
            is_relative: matches!(signal, Signal::Flow(_)),
            faults: faults
                .iter()
                .filter(|fault| fault.signal == signal)
                .copied()
                .collect(),
            damped: None,
            sensed: f64::NAN,
            // Loggers keep no step with each other, or with the changes of demand.
            next_sample_s: described.timing.period_s * rng.random::<f64>(),
            under_way: VecDeque::new(),
            shown: f64::NAN,
            next_upload_s: described.timing.upload_s,
            measured_s: (described.timing.upload_s > 0.0).then_some(0.0),
            backlog: Vec::new(),
            rng,
        }
    }

    /// What the sensor shows, given the true value now. NaN is no value.
    pub fn read(&mut self, time_s: f64, truth: f64) -> f64 {
        let is_first = self.damped.is_none();
        let damped = self.damp(time_s, truth);
        if is_first || self.under(EventType::Stuck, time_s).next().is_none() {
            self.sensed = damped;
        }
        let timing = self.described.timing;
        if is_first {
            // The network is taken to have been steady before the run.
            self.shown = self.sample(time_s);
        } else if time_s >= self.next_sample_s {
            self.next_sample_s += timing.period_s;
            let value = self.sample(time_s);
            self.under_way.push_back((time_s + timing.delay_s, value));
        }
        self.backlog.clear();
        if time_s >= self.next_upload_s {
            self.next_upload_s += timing.upload_s;
            while let Some((due_s, value)) = self.under_way.pop_front_if(|next| next.0 <= time_s) {
                self.shown = value;
                self.backlog
                    .extend(self.measured_s.map(|_| (due_s - timing.delay_s, value)));
            }
            self.measured_s = self
                .backlog
                .pop()
                .map(|newest| newest.0)
                .or(self.measured_s);
        }
        let is_out = self.under(EventType::Dropout, time_s).next().is_some();
        if is_out || self.described.is_missing {
            f64::NAN
        } else {
            self.shown
        }
    }

    fn damp(&mut self, time_s: f64, truth: f64) -> f64 {
        let lag_s = self.described.timing.lag_s;
        let value = match self.damped {
            Some((then_s, before)) if lag_s > 0.0 && before.is_finite() => {
                truth + (before - truth) * ((then_s - time_s) / lag_s).exp()
            }
            _ => truth,
        };
        self.damped = Some((time_s, value));
        value
    }

    fn sample(&mut self, time_s: f64) -> f64 {
        let drifted = |fault: &Fault| fault.per_hour * (time_s - fault.span_s[0]) / HOUR_S;
        let drift: f64 = self.under(EventType::Drift, time_s).map(drifted).sum();
        let jumps: f64 = self
            .under(EventType::Jump, time_s)
            .map(|fault| fault.jump)
            .sum();
        let error =
            drift + jumps + self.described.noise * self.rng.sample::<f64, _>(StandardNormal);
        let unit = if self.is_relative { self.sensed } else { 1.0 };
        let exact = self
            .under(EventType::Stuck, time_s)
            .find_map(|fault| fault.reads);
        exact.unwrap_or(self.sensed + error * unit)
    }

    fn under(&self, kind: EventType, time_s: f64) -> impl Iterator<Item = &Fault> {
        let is_under_way = move |fault: &&Fault| {
            let [start_s, end_s] = fault.span_s;
            fault.kind == kind && (start_s..end_s).contains(&time_s)
        };
        self.faults.iter().filter(is_under_way)
    }
}
