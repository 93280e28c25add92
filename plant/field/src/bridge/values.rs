//! One round's values, by channel.

use isobar_control::alarm::{Alarm, Kind};
use isobar_scenario::wiring::{FieldWiring, Quantity};

use crate::Failure;

pub struct Values(pub Vec<Result<f64, Failure>>);

impl Values {
    /// NaN if it failed.
    pub fn get(&self, channel: usize) -> f64 {
        self.0[channel].as_ref().map_or(f64::NAN, |value| *value)
    }

    pub fn has_failed(&self, channel: usize) -> bool {
        self.0[channel].is_err()
    }

    pub fn is_silent(&self, channel: usize) -> bool {
        matches!(self.0[channel], Err(Failure::Unreachable(_)))
    }

    /// A flag, if it is wired and could be read.
    pub fn flag(&self, channel: Option<usize>) -> Option<bool> {
        self.0[channel?].as_ref().ok().map(|value| *value == 1.0)
    }

    /// An alarm for each point that failed, but for those that are excused.
    pub fn alarms(&self, wiring: &FieldWiring, excused: &[usize]) -> Vec<Alarm> {
        let mut alarms: Vec<Alarm> = Vec::new();
        for (index, (channel, value)) in wiring.channels.iter().zip(&self.0).enumerate() {
            let Err(failure) = value else { continue };
            // One alarm for a silent unit is enough, however many points it has.
            let is_repeat = self.is_silent(index)
                && alarms.iter().any(|alarm| alarm.message == failure.cause());
            if !is_repeat && !excused.contains(&index) {
                let kind = if channel.quantity.is_written() {
                    Kind::PumpFault
                } else {
                    Kind::Sensor
                };
                alarms.push(Alarm {
                    kind,
                    subject: channel.name.clone(),
                    message: failure.cause().to_owned(),
                });
            }
        }
        alarms
    }
}

/// For each channel, its last value and when it changed.
pub struct Changes(Vec<(f64, f64)>);

impl Changes {
    pub fn new(wiring: &FieldWiring) -> Self {
        Self(vec![(f64::NAN, 0.0); wiring.channels.len()])
    }

    /// Fails the values that have not changed for their `frozen_s`.
    pub fn mark_frozen(&mut self, wiring: &FieldWiring, values: &mut Values, time_s: f64) {
        for ((value, channel), (last, since_s)) in
            values.0.iter_mut().zip(&wiring.channels).zip(&mut self.0)
        {
            let (Ok(now), Some(limit_s)) = (value.clone(), channel.point.frozen_s) else {
                continue;
            };
            // A stopped pump's flow and power rightly stay at zero.
            if now != *last || (now == 0.0 && channel.quantity != Quantity::Head) {
                (*last, *since_s) = (now, time_s);
            } else if time_s - *since_s >= limit_s {
                *value = Err(Failure::Bad(format!("frozen: no change for {limit_s} s")));
            }
        }
    }
}
