//! What the pumps were doing lately, so that a late reading is learned against the right moment.

use std::collections::VecDeque;

use isobar_scenario::spec::LONGEST_DELAY_S;

use crate::model::Report;

isobar_host::tuning! {
    /// For batches, a round is kept this often. Little changes in less.
    sparse_s: f64 = 20.0,
    /// They reach back this far: a day, and an upload that is late.
    longest_batch_s: f64 = 93_600.0,
    /// A damped reading remembers this many of its time constants.
    lags_remembered: f64 = 4.0,
    /// A mean over speeds that differ by d is off by about this times d²: 0.3 m for 0.03.
    blur_m: f64 = 300.0,
    /// A report whose time is in doubt by this long may show all of a change of speed, or none.
    mistimed_s: f64 = 60.0,
    /// A unit of speed is worth about this much.
    mistimed_m: f64 = 100.0,
    /// Under this share of the zone's flow, a meter may be showing only its own noise.
    least_flow_share: f64 = 0.002,
}

/// Each pump's speed and flow. A flow that is not known is NaN.
#[derive(Debug, Clone, Default)]
pub struct Operation {
    pub speeds: Vec<f64>,
    pub flows_lps: Vec<f64>,
}

impl Operation {
    pub fn total_lps(&self) -> f64 {
        self.flows_lps.iter().sum()
    }

    /// Whether this pump's check valve is open.
    pub fn delivers(&self, pump: usize) -> bool {
        let flow_lps = self.flows_lps[pump];
        flow_lps > 0.0 && flow_lps > TUNING.least_flow_share * self.total_lps()
    }
}

/// The operation that a report shows, damped as the report was.
pub struct Behind {
    pub operation: Operation,
    /// The variance that comes of taking a mean over changing speeds.
    pub blur_m2: f64,
}

#[derive(Default)]
pub struct History(VecDeque<(f64, Operation)>);

impl History {
    /// Keeps every round, for as long as a sensor can be late.
    pub fn add(&mut self, time_s: f64, operation: Operation) {
        self.add_within(LONGEST_DELAY_S, time_s, operation);
    }

    /// Keeps fewer rounds, for as long as a logger can hold its samples.
    pub fn add_sparsely(&mut self, time_s: f64, operation: &Operation) {
        if self
            .0
            .back()
            .is_none_or(|last| time_s - last.0 >= TUNING.sparse_s)
        {
            self.add_within(TUNING.longest_batch_s, time_s, operation.clone());
        }
    }

    /// Whether it has a round from about this time.
    pub fn reaches(&self, report: &Report) -> bool {
        let nearest = self.0.get(self.place(report));
        nearest.is_some_and(|moment| (moment.0 - report.measured_s).abs() <= TUNING.mistimed_s)
    }

    fn add_within(&mut self, kept_s: f64, time_s: f64, operation: Operation) {
        self.0.push_back((time_s, operation));
        let first_s = time_s - kept_s;
        while self.0.pop_front_if(|old| old.0 < first_s).is_some() {}
    }

    /// The place of the round nearest to when a report was measured.
    pub fn place(&self, report: &Report) -> usize {
        let time_s = report.measured_s;
        let after = self.0.partition_point(|moment| moment.0 < time_s);
        let distance = |place| self.0.get(place).map(|moment| (moment.0 - time_s).abs());
        let before = after.saturating_sub(1);
        let is_after = distance(after).is_some() && distance(after) < distance(before);
        if is_after { after } else { before }
    }

    /// What a report shows. `None` if a pump began or ceased to deliver at about that time.
    pub fn behind(&self, report: &Report) -> Option<Behind> {
        let (latest_s, latest) = self.0.get(self.place(report))?;
        let from_s = latest_s - TUNING.lags_remembered * report.lag_s - report.doubt_s;
        let until_s = latest_s + report.doubt_s;
        let (mut mean, mut total, mut change) = (latest.clone(), 1.0, 0.0_f64);
        let first = self.0.partition_point(|moment| moment.0 < from_s);
        let since = self.0.range(first..);
        for (time_s, other) in since.take_while(|moment| moment.0 <= until_s) {
            let weight = if time_s < latest_s {
                ((time_s - latest_s) / report.lag_s).exp()
            } else {
                0.0
            };
            total += weight;
            for pump in 0..mean.speeds.len() {
                let runs = |operation: &Operation| {
                    (operation.speeds[pump] > 0.0, operation.delivers(pump))
                };
                if runs(other) != runs(latest) {
                    return None;
                }
                change = change.max((other.speeds[pump] - latest.speeds[pump]).abs());
                let blend = |mean: &mut f64, other: f64| *mean += weight / total * (other - *mean);
                blend(&mut mean.speeds[pump], other.speeds[pump]);
                blend(&mut mean.flows_lps[pump], other.flows_lps[pump]);
            }
        }
        let mistimed_m = TUNING.mistimed_m * change * (report.doubt_s / TUNING.mistimed_s).min(1.0);
        Some(Behind {
            operation: mean,
            blur_m2: (TUNING.blur_m * change * change + mistimed_m).powi(2),
        })
    }
}
