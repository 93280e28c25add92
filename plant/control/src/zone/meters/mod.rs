//! Finds the flow meters that have failed, so that the zone goes on without them.

mod dead;
mod untrue;

use isobar_hydraulics::Solution;
use isobar_scenario::ZoneSpec;
use isobar_scenario::spec::Signal;

use crate::alarm::{Alarm, Kind};
use crate::equipment::{Fittings, Reading};
use dead::DeadMeterCheck;
use untrue::UntrueMeterCheck;

isobar_host::tuning! {
    /// A meter gets this long, beyond its declared timing, to follow its pump.
    settling_s: f64 = 20.0,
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

/// The checks on one pump's meter.
struct Meter {
    settling_s: f64,
    has_power_meter: bool,
    dead: DeadMeterCheck,
    untrue: UntrueMeterCheck,
}

/// The checks on all of a zone's flow meters.
pub struct MeterCheck {
    meters: Vec<Meter>,
    /// A tank makes up a lost flow with no change in pressure.
    has_tanks: bool,
}

impl MeterCheck {
    pub fn new(spec: &ZoneSpec, fittings: &Fittings) -> Self {
        let meter = |(pump, limits)| {
            let declared = spec.instruments.declared(Signal::Flow(pump));
            let timing = declared.unwrap_or_default().timing;
            let settling_s =
                TUNING.settling_s + timing.period_s + timing.delay_s + 3.0 * timing.lag_s;
            Meter {
                settling_s,
                has_power_meter: !fittings.without_power_meter.contains(&pump),
                dead: DeadMeterCheck::new(limits, settling_s),
                untrue: UntrueMeterCheck::new(settling_s),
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
            meter.dead.judge(sample, self.has_tanks);
            let dead_s = meter
                .dead
                .doubted_s()
                .filter(|_| values.pumps[pump].speed.is_running());
            let what = "it reads no flow, but power or pressure shows that the pump delivers";
            let dead = dead_s.map(|since_s| (since_s, what));
            let Some((since_s, what)) = dead.or_else(|| meter.untrue.judge(sample)) else {
                continue;
            };
            reading.values.pumps[pump].flow_lps = f64::NAN;
            if now_s - since_s >= meter.settling_s {
                let id = format!("{} flow", id_of(pump));
                reading
                    .alarms
                    .push(Alarm::on(Kind::Sensor, "pump", &id, what));
            }
        }
    }
}

impl Sample {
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
