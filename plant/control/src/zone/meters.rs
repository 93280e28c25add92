//! Tells a flow meter that has failed to zero from a pump that delivers nothing.
//!
//! A pump that stops delivering draws less power, and the pressure or the other pumps' flow shows
//! it. Where none of them agrees with the meter, the zone goes on without that meter.

use isobar_hydraulics::Solution;
use isobar_scenario::ZoneSpec;
use isobar_scenario::spec::Signal;

use crate::alarm::{Alarm, Kind};
use crate::equipment::{Fittings, Reading};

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
    /// A meter gets this long, beyond its declared timing, to follow its pump.
    settling_s: f64 = 20.0,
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

/// What one round says of one pump.
#[derive(Debug, Clone, Copy)]
struct Sample {
    time_s: f64,
    speed: f64,
    flow_lps: f64,
    /// Power over the cube of the speed, which depends only on the duty point. NaN with no meter.
    load: f64,
    /// The mean of the nodes.
    pressure_m: f64,
    /// The sums over the other pumps.
    other_speeds: f64,
    other_flow_lps: f64,
}

/// The check on one pump's meter.
#[derive(Debug, Clone, Default)]
struct DeadMeterCheck {
    least_lps: f64,
    slowest: f64,
    settling_s: f64,
    has_power_meter: bool,
    most_lps: f64,
    usual_load: f64,
    stopped_s: f64,
    last: Option<Sample>,
    /// The first round of the present spell with no flow.
    onset: Option<Sample>,
    /// The round in which it was found out.
    doubt: Option<Sample>,
}

/// The checks on all of a zone's flow meters.
pub struct MeterCheck {
    meters: Vec<DeadMeterCheck>,
    /// A tank makes up a lost flow with no change in pressure.
    has_tanks: bool,
}

impl MeterCheck {
    pub fn new(spec: &ZoneSpec, fittings: &Fittings) -> Self {
        let meter = |(pump, limits): (usize, &crate::guard::Limits)| {
            let meter = spec.instruments.declared(Signal::Flow(pump));
            let timing = meter.unwrap_or_default().timing;
            DeadMeterCheck {
                slowest: limits.ladder[limits.slowest()].0,
                least_lps: limits.min_flow_lps.unwrap_or(0.0),
                settling_s: TUNING.settling_s
                    + timing.period_s
                    + timing.delay_s
                    + 3.0 * timing.lag_s,
                has_power_meter: !fittings.without_power_meter.contains(&pump),
                ..DeadMeterCheck::default()
            }
        };
        let limits = spec.limits.iter().filter(|_| !fittings.is_ideal);
        Self {
            meters: limits.enumerate().map(meter).collect(),
            has_tanks: !spec.tank_ids().is_empty(),
        }
    }

    /// Takes each doubted meter's value out of the reading, with an alarm once the doubt has
    /// lasted.
    pub fn apply(&mut self, reading: &mut Reading, id_of: impl Fn(usize) -> String) {
        if self.meters.is_empty() {
            return;
        }
        let (values, now_s) = (reading.values.clone(), reading.time_s);
        for (pump, meter) in self.meters.iter_mut().enumerate() {
            let sample = Sample::of(&values, pump, now_s, meter.has_power_meter);
            meter.judge(sample, self.has_tanks);
            let runs = values.pumps[pump].speed.is_running();
            let Some(doubt) = meter.doubt.filter(|_| runs) else {
                continue;
            };
            reading.values.pumps[pump].flow_lps = f64::NAN;
            if now_s - doubt.time_s >= meter.settling_s {
                let message =
                    "it reads no flow, but power or pressure shows that the pump delivers";
                let id = format!("{} flow", id_of(pump));
                let alarm = Alarm::on(Kind::Sensor, "pump", &id, message);
                reading.alarms.push(alarm);
            }
        }
    }
}

impl Sample {
    /// Whether all but this pump's meter is as it was.
    fn is_like(self, last: Self) -> bool {
        (self.speed - last.speed).abs() < TUNING.speed_rise
            && (self.pressure_m - last.pressure_m).abs() < TUNING.steady_m
            && (self.other_flow_lps - last.other_flow_lps).abs()
                < TUNING.steady_share * last.flow_lps
    }

    fn of(values: &Solution, pump: usize, time_s: f64, has_power_meter: bool) -> Self {
        let duty = values.pumps[pump];
        let duties = values.pumps.iter().enumerate();
        let others = || duties.clone().filter(|other| other.0 != pump);
        let pressures_m = values.pressures.iter().map(|pressure| pressure.0);
        Self {
            time_s,
            speed: duty.speed.0,
            flow_lps: duty.flow_lps,
            load: if has_power_meter {
                duty.power_kw / duty.speed.0.powi(3)
            } else {
                f64::NAN
            },
            pressure_m: pressures_m.sum::<f64>() / values.pressures.len() as f64,
            other_speeds: others().map(|(_, other)| other.speed.0).sum(),
            other_flow_lps: others().map(|(_, other)| other.flow_lps).sum(),
        }
    }
}

impl DeadMeterCheck {
    fn judge(&mut self, now: Sample, has_tanks: bool) {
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
