//! Smooths the zone's flow by as much as its meters' noise calls for.
//!
//! A model turns noise in the flow into noise in the pressure, which agents would chase. Demand
//! wanders and noise does not, so the noise shows as changes that are undone in the next round.

use isobar_hydraulics::Duty;
use isobar_scenario::ZoneSpec;
use isobar_scenario::spec::Signal;

use crate::equipment::Reading;

isobar_host::tuning! {
    /// How long a meter holds its values is forgotten by this share whenever it answers a move at
    /// once.
    hold_fading: f64 = 0.05,
    /// The noise is judged over about this many rounds.
    noise_rounds: f64 = 1000.0,
    /// A change beyond this many standard deviations is a jump in demand, and is followed at once.
    jump_deviations: f64 = 3.5,
    /// The noise is not judged before this many rounds.
    first_rounds: f64 = 30.0,
    /// However noisy the meters, the flow follows them by this share in a round.
    least_gain: f64 = 0.2,
}

#[derive(Debug, Clone, Default)]
struct MeterLag {
    declared_s: f64,
    last: Duty,
    /// Since when it has held its value although its pump has changed speed.
    held_since_s: Option<f64>,
    /// The longest that it has lately done so.
    hold_s: f64,
    sped_up_s: f64,
}

impl MeterLag {
    fn take(&mut self, now_s: f64, duty: Duty, shares_flow: bool) {
        let last = std::mem::replace(&mut self.last, duty);
        let is_held = duty.flow_lps == last.flow_lps && duty.flow_lps > 0.0 && shares_flow;
        let since_s = self
            .held_since_s
            .or((duty.speed != last.speed).then_some(now_s));
        self.held_since_s = since_s.filter(|_| is_held);
        let held_s = self.held_since_s.map_or(0.0, |since_s| now_s - since_s);
        if duty.speed != last.speed && !is_held {
            self.hold_s *= 1.0 - TUNING.hold_fading;
        }
        self.hold_s = self.hold_s.max(held_s);
        if duty.speed > last.speed {
            self.sped_up_s = now_s;
        }
    }

    fn staleness_s(&self) -> f64 {
        self.declared_s.max(self.hold_s)
    }
}

/// The pumps' flow meters together.
pub struct FlowMeters {
    round_s: f64,
    meters: Vec<MeterLag>,
    filter: FlowFilter,
    switched_s: f64,
}

impl FlowMeters {
    pub fn new(spec: &ZoneSpec) -> Self {
        let meter = |pump| {
            let declared = spec.instruments.declared(Signal::Flow(pump));
            // Damping is left out: it delays a flow, but never makes the total jump.
            let declared_s =
                declared.map_or(0.0, |meter| meter.timing.period_s + meter.timing.delay_s);
            MeterLag {
                declared_s,
                ..MeterLag::default()
            }
        };
        Self {
            round_s: spec.file.round_s as f64,
            meters: (0..spec.limits.len()).map(meter).collect(),
            filter: FlowFilter::default(),
            switched_s: f64::NEG_INFINITY,
        }
    }

    /// When a pump last started or stopped.
    pub fn switched_s(&self) -> f64 {
        self.switched_s
    }

    /// How far behind the slowest meter may be, and at least a round.
    pub fn staleness_s(&self) -> f64 {
        self.meters
            .iter()
            .map(MeterLag::staleness_s)
            .fold(self.round_s, f64::max)
    }

    /// The pumps whose meter is more than a round behind.
    pub fn slow(&self) -> impl Iterator<Item = usize> {
        (0..self.meters.len()).filter(|&pump| self.meters[pump].staleness_s() > self.round_s)
    }

    /// Whether a slow meter's value may be from before its pump last sped up.
    pub fn is_outdated(&self, pump: usize, now_s: f64) -> bool {
        let meter = &self.meters[pump];
        now_s - meter.sped_up_s <= meter.staleness_s() + self.round_s
    }

    /// Scales a reading's flows so that they add up to the smoothed total. If every pressure is
    /// read often, slow meters could only mislead, and the flows are taken out instead.
    pub fn smooth(&mut self, reading: &mut Reading, pressures_are_frequent: bool) {
        let (now_s, duties) = (reading.time_s, &mut reading.values.pumps);
        let shares_flow = duties.iter().filter(|duty| duty.speed.is_running()).count() > 1;
        for (meter, &duty) in self.meters.iter_mut().zip(duties.iter()) {
            if meter.last.speed.is_running() != duty.speed.is_running() {
                self.switched_s = now_s;
            }
            meter.take(now_s, duty, shares_flow);
        }
        // With tanks, the pumps' flow is not the demand, and may rightly jump.
        if !reading.values.tanks.is_empty() {
            return;
        }
        // Slow meters report at different times, so flow that passes between pumps shows as a false
        // change of the total. After a start or stop, that change is the pump's whole flow.
        let stale_s = self
            .slow()
            .map(|pump| self.meters[pump].staleness_s())
            .fold(0.0, f64::max);
        if stale_s > 0.0 && pressures_are_frequent {
            return duties.iter_mut().for_each(|duty| duty.flow_lps = f64::NAN);
        }
        let is_unsettled = now_s - self.switched_s <= stale_s + self.round_s && stale_s > 0.0;
        let most_gain = if is_unsettled {
            0.0
        } else {
            self.round_s / (self.round_s + stale_s)
        };
        let (mut running, stopped): (Vec<_>, Vec<_>) =
            duties.iter_mut().partition(|duty| duty.speed.is_running());
        stopped.into_iter().for_each(|duty| duty.flow_lps = 0.0);
        if is_unsettled && running.iter().all(|duty| duty.flow_lps <= 0.0) {
            // None has reported since its start. Any equal flows will do, since they are scaled.
            running.iter_mut().for_each(|duty| duty.flow_lps = 1.0);
        }
        let factor = self
            .filter
            .factor(running.iter().map(|duty| duty.flow_lps).sum(), most_gain);
        running.into_iter().for_each(|duty| duty.flow_lps *= factor);
    }
}

/// All values are logarithms, since noise and demand both grow with the flow.
#[derive(Debug, Default)]
struct FlowFilter {
    /// The last measurement, its change from the one before, and the smoothed flow.
    last: Option<(f64, f64, f64)>,
    rounds: f64,
    /// The means of a change squared, and of a change times the one before.
    variance: f64,
    covariance: f64,
}

impl FlowFilter {
    /// The factor that takes this round's measured flow to the smoothed one, which follows by at
    /// most `most_gain` in a round.
    fn factor(&mut self, total_lps: f64, most_gain: f64) -> f64 {
        let measured = total_lps.ln();
        let Some((before, change_before, smoothed)) = self.last.filter(|_| measured.is_finite())
        else {
            self.last = measured.is_finite().then_some((measured, 0.0, measured));
            return 1.0;
        };
        self.rounds = (self.rounds + 1.0).min(TUNING.noise_rounds);
        let is_judged = self.rounds >= TUNING.first_rounds && self.variance > 0.0;
        let jump = if is_judged {
            TUNING.jump_deviations * self.variance.sqrt()
        } else {
            f64::INFINITY
        };
        let change = (measured - before).clamp(-jump, jump);
        self.variance += (change * change - self.variance) / self.rounds;
        self.covariance += (change * change_before - self.covariance) / self.rounds;

        let is_filtered = is_judged && (measured - smoothed).abs() < jump;
        let gain = most_gain.min(if is_filtered { self.gain() } else { 1.0 });
        let smoothed = smoothed + gain * (measured - smoothed);
        self.last = Some((measured, change, smoothed));
        (smoothed - measured).exp()
    }

    /// The steady gain of a Kalman filter for a random walk in white noise.
    fn gain(&self) -> f64 {
        let noise = (-self.covariance).max(0.0);
        let wander = (self.variance - 2.0 * noise).max(0.0);
        let predicted = (wander + (wander * wander + 4.0 * wander * noise).sqrt()) / 2.0;
        (predicted / (predicted + noise)).max(TUNING.least_gain)
    }
}
