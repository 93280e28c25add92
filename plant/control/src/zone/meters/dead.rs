//! Tells a flow meter that has failed to zero from a pump that delivers nothing.
//!
//! A pump that stops delivering draws less power, and the pressure or the other pumps' flow shows
//! it. Where none of them agrees with the meter, the zone goes on without that meter.

use super::Sample;
use crate::guard::Limits;

isobar_host::tuning! {
    /// With no `min_flow_lps`, a meter reads nothing under this share of the most that it has read.
    nil_share: f64 = 0.02,
    /// A pump clearly delivers at this many times the flow that counts as nothing.
    delivering_factor: f64 = 2.0,
    /// From this many times the flow that counts as nothing, power is well over that at a shut
    /// valve.
    well_loaded_factor: f64 = 5.0,
    /// Only a meter that reads under this share of the flow that counts as nothing is ever doubted.
    dead_share: f64 = 0.25,

    /// A pump against a closed valve draws about half of its usual load. Over this share, it
    /// delivers.
    loaded_share: f64 = 0.85,
    /// Under this share of the load at which the meter was doubted, the meter is believed again.
    unloaded_share: f64 = 0.6,
    /// The usual load is the highest of late, and fades over this time.
    fading_s: f64 = 3600.0,
    /// Against a closed valve, a rise of speed by this much adds neither load nor pressure.
    speed_rise: f64 = 0.05,
    /// So if it lifts the load by this factor, the pump delivers.
    load_rise_factor: f64 = 1.15,
    /// It also delivers if that lifts the pressure by this much.
    pressure_rise_m: f64 = 2.0,
    /// A real loss of flow moves the pressure by this much.
    steady_m: f64 = 0.7,
    /// Or else it moves the other pumps' flow by this share of what was lost.
    steady_share: f64 = 0.25,
}

/// The check on one pump's meter.
#[derive(Debug, Clone, Default)]
pub struct DeadMeterCheck {
    least_lps: f64,
    slowest: f64,
    settling_s: f64,
    most_lps: f64,
    usual_load: f64,
    stopped_s: f64,
    last: Option<Sample>,
    /// The first round of the present spell with no flow.
    onset: Option<Sample>,
    /// The round in which it was found out.
    doubt: Option<Sample>,
}

impl Sample {
    /// Whether all but this pump's meter is as it was.
    fn is_like(self, last: Self) -> bool {
        (self.speed - last.speed).abs() < TUNING.speed_rise
            && (self.pressure_m - last.pressure_m).abs() < TUNING.steady_m
            && (self.other_flow_lps - last.other_flow_lps).abs()
                < TUNING.steady_share * last.flow_lps
    }
}

impl DeadMeterCheck {
    pub fn new(limits: &Limits, settling_s: f64) -> Self {
        Self {
            slowest: limits.ladder[limits.slowest()].0,
            least_lps: limits.min_flow_lps.unwrap_or(0.0),
            settling_s,
            ..Self::default()
        }
    }

    /// Since when the meter has been taken for dead.
    pub fn doubted_s(&self) -> Option<f64> {
        self.doubt.map(|doubt| doubt.time_s)
    }

    pub fn judge(&mut self, now: Sample, has_tanks: bool) {
        let last = self.last.replace(now);
        let is_stopped = now.speed < self.slowest - TUNING.speed_rise;
        if is_stopped {
            (self.stopped_s, self.onset) = (now.time_s, None);
        }
        if is_stopped || !(now.speed + now.flow_lps).is_finite() {
            return;
        }
        self.most_lps = self.most_lps.max(now.flow_lps);
        let nil_lps = self
            .least_lps
            .max(TUNING.nil_share * self.most_lps)
            .max(f64::MIN_POSITIVE);
        if now.flow_lps >= nil_lps {
            (self.onset, self.doubt) = (None, None);
            if now.flow_lps >= TUNING.well_loaded_factor * nil_lps {
                let since_s = last.map_or(0.0, |last| now.time_s - last.time_s);
                self.usual_load =
                    (self.usual_load * (-since_s / TUNING.fading_s).exp()).max(now.load);
            }
            return;
        }
        let is_unloaded = |doubt: &mut Sample| now.load < TUNING.unloaded_share * doubt.load;
        if self.doubt.take_if(is_unloaded).is_some() {
            self.onset = None;
        }
        let onset = *self.onset.get_or_insert(now);
        let fell_unnoticed = last.is_some_and(|last| {
            last.flow_lps >= TUNING.delivering_factor * nil_lps && !has_tanks && now.is_like(last)
        });
        let delivers = if now.load.is_finite() {
            self.usual_load > 0.0 && now.load >= TUNING.loaded_share * self.usual_load
                || fell_unnoticed
                    && last.is_some_and(|last| now.load >= TUNING.loaded_share * last.load)
        } else {
            fell_unnoticed
        };
        // A drive that is still on its ramp draws power to speed up, and its meter lags.
        let has_settled = now.time_s - self.stopped_s >= self.settling_s;
        if has_settled
            && self.doubt.is_none()
            && now.flow_lps < TUNING.dead_share * nil_lps
            && (delivers || self.answers_speed(now, onset))
        {
            self.doubt = Some(now);
        }
    }

    /// Whether speeding the pump up has had an effect that only a delivering pump has.
    fn answers_speed(&self, now: Sample, onset: Sample) -> bool {
        let has_effect = (now.load > 0.0 && now.load > TUNING.load_rise_factor * onset.load)
            || (now.pressure_m > onset.pressure_m + TUNING.pressure_rise_m
                && now.other_speeds <= onset.other_speeds);
        let is_unloaded = now.load <= TUNING.unloaded_share * self.usual_load;
        has_effect
            && !is_unloaded
            && now.speed >= onset.speed + TUNING.speed_rise
            && now.time_s - onset.time_s >= self.settling_s
    }
}
