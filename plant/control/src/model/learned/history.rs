//! What the pumps were doing lately, so that a late reading is learned against the right moment.

use std::collections::VecDeque;

use isobar_scenario::spec::LONGEST_DELAY_S;

use crate::model::Report;

/// A damped reading remembers this many of its time constants.
const LAGS_REMEMBERED: f64 = 4.0;

/// A mean over speeds that differ by d is off by about this times d²: 0.3 m for 0.03.
const BLUR_M: f64 = 300.0;

/// A report whose time is in doubt by this long may show all of a change of speed or none, and a
/// unit of speed is worth about this much.
const MISTIMED_S: f64 = 60.0;
const MISTIMED_M: f64 = 100.0;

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
        /// Under this share of the zone's flow, a meter may be showing only its own noise.
        const LEAST_SHARE: f64 = 0.002;
        let flow_lps = self.flows_lps[pump];
        flow_lps > 0.0 && flow_lps > LEAST_SHARE * self.total_lps()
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
    pub fn add(&mut self, time_s: f64, operation: Operation) {
        self.0.push_back((time_s, operation));
        while self
            .0
            .pop_front_if(|oldest| oldest.0 < time_s - LONGEST_DELAY_S)
            .is_some()
        {}
    }

    /// The place of the round nearest to when a report was measured.
    pub fn place(&self, report: &Report) -> usize {
        let after = self
            .0
            .partition_point(|moment| moment.0 < report.measured_s);
        let distance = |place: usize| {
            self.0
                .get(place)
                .map_or(f64::INFINITY, |moment| (moment.0 - report.measured_s).abs())
        };
        let before = after.saturating_sub(1);
        if distance(before) <= distance(after) {
            before
        } else {
            after
        }
    }

    /// What a report shows. `None` if a pump began or ceased to deliver at about that time.
    pub fn behind(&self, report: &Report) -> Option<Behind> {
        let (latest_s, latest) = self.0.get(self.place(report))?;
        let from_s = latest_s - LAGS_REMEMBERED * report.lag_s - report.doubt_s;
        let until_s = latest_s + report.doubt_s;
        let (mut mean, mut total, mut change) = (latest.clone(), 1.0, 0.0_f64);
        let first = self.0.partition_point(|moment| moment.0 < from_s);
        for (time_s, other) in self
            .0
            .range(first..)
            .take_while(|moment| moment.0 <= until_s)
        {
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
        let mistimed_m = MISTIMED_M * change * (report.doubt_s / MISTIMED_S).min(1.0);
        Some(Behind {
            operation: mean,
            blur_m2: (BLUR_M * change * change + mistimed_m).powi(2),
        })
    }
}
