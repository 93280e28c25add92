//! A central PI loop, with a dead band and one speed for all pumps.

use anyhow::Result;
use isobar_control::guard::Limits;
use isobar_control::zone::Zone;
use isobar_hydraulics::{Conditions, Speed};
use isobar_scenario::ZoneSpec;
use isobar_wire::Cost;

use super::solver::Solver;
use super::{Baseline, declared_lateness_s, mean, nearest, worst_shortfall_m};

/// Metres for each unit of speed, where the network cannot say: the slope of a 50 m pump's head.
const USUAL_GAIN: f64 = 100.0;
/// Where tanks hold the pressure, the true gain is near 0, and dividing by it would be wild.
const LEAST_GAIN: f64 = 1.0;

/// The loop, in velocity form. It divides by the network's own gain, so one tuning fits many.
pub struct Pi {
    spec: ZoneSpec,
    solver: Solver,
    metres_per_speed: Option<f64>,
    speed: Option<f64>,
    last_shortfall_m: f64,
    /// For each node, as declared.
    lateness_s: Vec<f64>,
    /// When it last had news, and how long after the news before.
    acted_s: f64,
    gap_s: f64,
}

impl Pi {
    pub fn new(spec: &ZoneSpec) -> Result<Self> {
        let nodes = 0..spec.file.nodes.len();
        Ok(Self {
            spec: spec.clone(),
            solver: Solver::new(spec)?,
            metres_per_speed: None,
            speed: None,
            last_shortfall_m: 0.0,
            lateness_s: nodes.map(|node| declared_lateness_s(spec, node)).collect(),
            acted_s: 0.0,
            gap_s: 0.0,
        })
    }

    /// The mean rise in pressure for each unit of speed, from all pumps slowest to all fastest.
    fn measure_gain(&mut self, conditions: &Conditions) -> Option<f64> {
        let all_at = |end: fn(&Limits) -> usize| {
            let all = self.spec.limits.iter();
            all.map(|limits| end(limits) as u16).collect()
        };
        let solved = self
            .solver
            .solve(conditions, &[all_at(Limits::slowest), all_at(Limits::top)]);
        let [Some(slow), Some(fast)] = &solved[..] else {
            return None;
        };
        let pressures = fast.pressures.iter().zip(&slow.pressures);
        let rise_m = mean(pressures.map(|(fast, slow)| (*fast - *slow).0));
        let pumps = fast.pumps.iter().zip(&slow.pumps);
        let speed_rise = mean(pumps.map(|(fast, slow)| fast.speed.0 - slow.speed.0));
        Some((rise_m / speed_rise).max(LEAST_GAIN))
    }

    fn gain(&mut self, zone: &Zone) -> f64 {
        if let Some(known) = self.metres_per_speed {
            return known;
        }
        let conditions = zone.reading.conditions.as_ref();
        let measured = conditions.and_then(|now| self.measure_gain(now));
        *self.metres_per_speed.insert(measured.unwrap_or_else(|| {
            tracing::warn!("pi: the network gives no gain, so {USUAL_GAIN} m is assumed");
            USUAL_GAIN
        }))
    }

    fn within_range(&self, speed: f64) -> f64 {
        let all = || self.spec.limits.iter();
        let low = all()
            .map(|limits| limits.ladder[limits.slowest()].0)
            .fold(f64::INFINITY, f64::min);
        let high = all()
            .map(|limits| limits.ladder[limits.top()].0)
            .fold(low, f64::max);
        speed.clamp(low, high)
    }

    /// Anti-windup: never more, or less, than some pump can do in this round.
    fn within_reach(&self, speed: f64, offers: &[Cost]) -> f64 {
        let (mut low, mut high) = (f64::INFINITY, f64::NEG_INFINITY);
        for (offer, limits) in offers.iter().zip(&self.spec.limits) {
            let speeds = offer
                .allowed
                .iter()
                .map(|&action| limits.ladder[usize::from(action)]);
            for Speed(open) in speeds.filter(|speed| speed.is_running()) {
                (low, high) = (low.min(open), high.max(open));
            }
        }
        if low <= high {
            speed.clamp(low, high)
        } else {
            speed
        }
    }
}

impl Baseline for Pi {
    fn actions(&mut self, zone: &mut Zone, offers: &[Cost]) -> Result<Option<Vec<u16>>> {
        let (tuning, gain) = (self.spec.file.pi, self.gain(zone));
        let reading = &zone.reading;
        let running_at = || mean(reading.values.pumps.iter().map(|duty| duty.speed.0));
        let mut speed = self.speed.unwrap_or_else(running_at);
        let (node, shortfall_m) = worst_shortfall_m(zone);
        let round_s = self.spec.file.round_s as f64;
        // An old reading is acted on once, and a late one by less.
        if zone.estimator().nodes()[node].is_news {
            let gap_s = reading.time_s - std::mem::replace(&mut self.acted_s, reading.time_s);
            self.gap_s = gap_s.max(round_s);
            let share = self.gap_s / (self.gap_s + self.lateness_s[node]);
            if shortfall_m.abs() > tuning.dead_band_m {
                let change_m = shortfall_m - self.last_shortfall_m;
                speed += (share * tuning.ki * shortfall_m + tuning.kp * change_m) / gain;
            }
            self.last_shortfall_m = shortfall_m;
        }
        // Between the reports of a slow sensor, the pumps have several rounds to get there.
        let speed = if self.gap_s > round_s {
            self.within_range(speed)
        } else {
            self.within_reach(speed, offers)
        };
        self.speed = Some(speed);
        let pumps = self.spec.limits.iter().zip(offers);
        Ok(Some(
            pumps
                .map(|(limits, offer)| nearest(limits, offer, Speed(speed)))
                .collect(),
        ))
    }
}
