//! What a round's values say of one pump.

use isobar_control::alarm::{Alarm, Kind};
use isobar_control::guard::{Limits, Mode};
use isobar_hydraulics::{Duty, Speed};
use isobar_scenario::wiring::{FieldChannel, PumpWiring};

use super::halts::{Halt, Halts, Signs, Turning};
use super::scale::SpeedScale;
use super::suction::CutOut;
use super::values::Values;
use crate::Failure;

/// A stopped drive may read back a little noise. Under this it counts as stopped.
const STANDSTILL: f64 = 0.02;
/// A pump works while its flow and its power are both over this share of the most yet seen.
const WORKING: f64 = 0.2;

/// A speed that has changed by less than this in a round is steady.
pub const STEADY: f64 = 0.01;

/// A drive that is this far under its slowest speed is not just slipping.
const UNDER_RANGE: f64 = 0.05;

/// One pump in one round.
#[derive(Debug, Clone, Copy, Default)]
pub struct DriveReading {
    pub time_s: f64,
    pub duty: Duty,
    /// Who has it, for the guard.
    pub mode: Mode,
    pub is_in_hand: bool,
    pub is_tripped: bool,
    /// Its speed and its flags could all be read.
    pub is_known: bool,
    /// A sensor that it is steered by has failed.
    pub is_blind: bool,
    /// It is back from hand mode or a silence, and may be running down to a stop.
    pub is_settling: bool,

    pub halt: Halt,
    pub is_cut_out: bool,
    pub is_unready: bool,
    /// It is just back from a trip or a silence, and has yet to be made ready.
    pub is_arming: bool,
}

/// Reads one pump, round after round.
#[derive(Debug, Default)]
pub struct PumpReader {
    slowest: f64,
    /// The last round, and the last speed that could be read.
    last: Option<(DriveReading, f64)>,
    is_variable: bool,
    pub cut_out: CutOut,
    pub halts: Halts,
    scale: SpeedScale,
    most: Duty,
    was_turning: bool,
}

impl PumpReader {
    pub fn new(limits: &Limits, speed: &FieldChannel) -> Self {
        Self {
            is_variable: limits.is_variable(),
            scale: SpeedScale::new(speed),
            slowest: limits.ladder[limits.slowest()].0,
            ..Self::default()
        }
    }

    /// `is_told_on` is what the bridge last told it. `was_silent` is whether its link has failed
    /// since the last reading. A speed that is not believed fails in `values`.
    pub fn read(
        &mut self,
        pump: &PumpWiring,
        values: &mut Values,
        time_s: f64,
        is_told_on: Option<bool>,
        was_silent: bool,
    ) -> DriveReading {
        let is_tripped = values.flag(pump.fault) == Some(true);
        let is_set = |flag| values.flag(flag) == Some(true);
        let is_in_hand = is_set(pump.hand) || is_set(pump.other_control);
        let is_scale_known = self.rescale(pump, values, is_in_hand) || is_told_on == Some(true);
        let should_run = is_told_on == Some(true) && !is_tripped && !is_in_hand;
        self.check_speed(pump, values, should_run);
        let speed = values.get(pump.speed) * pump.speed_factor;
        let speed = match () {
            () if !is_scale_known => f64::NAN,
            () if speed < STANDSTILL => 0.0,
            () => speed,
        };
        let is_cut_out = self.cut_out.update(pump, values, time_s);
        let is_unready =
            speed == 0.0 && values.flag(pump.ready) == Some(false) && !is_tripped && !is_in_hand;
        let was_away = self
            .last
            .is_some_and(|(last, _)| last.is_tripped || !last.is_known);
        let is_arming = is_unready && was_away;
        // Someone may be at the panel of a pump whose mode cannot be read.
        let mut flags = pump.hand.iter().chain(&pump.fault);
        let has_flags = !flags.any(|&flag| values.has_failed(flag));
        // A refused speed must not let the guard's ramp run ahead of the drive. A stop stands.
        let has_failed = |channel| values.has_failed(channel);
        let is_refused = is_told_on != Some(false) && pump.command.is_some_and(has_failed);
        let mut on_drive = pump.written().chain([pump.speed]);
        let is_silent = on_drive.any(|channel| values.is_silent(channel));
        let power_kw = pump
            .power
            .map_or(pump.rated_kw * speed.powi(3), |meter| values.get(meter));
        let signs = Signs {
            time_s,
            turning: self.turning(speed),
            is_told_on,
            is_in_hand,
            is_tripped,
            was_silent,
            is_ready: values.flag(pump.ready),
            is_disabled: values.flag(pump.disabled) == Some(true),
            has_stop_key: values.flag(pump.stop_key) == Some(true),
            has_mains: values.flag(pump.mains),
            could_sleep: self.is_variable
                && (speed > 0.0 || power_kw <= WORKING * self.most.power_kw),
        };
        let is_known = has_flags && speed.is_finite();
        let halt = self.halts.update(is_known.then_some(signs));
        let is_on_site = halt == Halt::OnSite;
        let is_moving = speed > 0.0 && self.is_settling(speed, is_silent, is_told_on);
        let is_settling = !is_in_hand && !is_on_site && is_moving;
        let mut sensors = [pump.speed].into_iter().chain(pump.flow).chain(pump.power);
        let seen = DriveReading {
            time_s,
            duty: Duty {
                speed: Speed(speed),
                flow_lps: pump.flow.map_or(f64::NAN, |meter| values.get(meter)),
                power_kw,
            },
            mode: match () {
                () if is_in_hand && (speed > 0.0 || !is_tripped) => Mode::Hand,
                () if is_on_site && !is_tripped => Mode::Hand,
                () if is_arming && !is_cut_out => Mode::Unreachable,
                () if is_tripped || is_unready || is_cut_out => Mode::Fault,
                () if !is_scale_known => Mode::Unreachable,
                () if !has_flags || is_silent || is_refused || is_settling => Mode::Unreachable,
                () => Mode::Auto,
            },
            is_in_hand,
            is_tripped,
            is_known,

            halt,
            is_blind: sensors.any(|sensor| values.has_failed(sensor)),
            is_settling,
            is_cut_out,
            is_unready: is_unready && !is_on_site && !is_arming,
            is_arming,
        };
        let known = self.last.map_or(f64::NAN, |last| last.1);
        self.last = Some((seen, if speed.is_finite() { speed } else { known }));
        seen
    }

    /// Puts the speed in `values` on its right scale, and returns whether that is known.
    fn rescale(&mut self, pump: &PumpWiring, values: &mut Values, is_in_hand: bool) -> bool {
        let followed = pump.reference.filter(|_| !is_in_hand);
        let reference = followed.map_or(f64::NAN, |channel| values.get(channel));
        let Ok(value) = &mut values.0[pump.speed] else {
            return true;
        };
        let speed = self
            .scale
            .speed(*value, reference, self.slowest - UNDER_RANGE);
        *value = speed.unwrap_or(*value);
        speed.is_some()
    }

    fn turning(&self, speed: f64) -> Turning {
        let is_steady = self
            .last
            .is_some_and(|last| (speed - last.1).abs() < STEADY);
        match () {
            () if speed == 0.0 => Turning::Still,
            () if speed >= self.slowest - UNDER_RANGE => Turning::InRange,
            () if is_steady => Turning::Crawling,
            () => Turning::Ramping,
        }
    }

    /// A pump that stopped while it was away still turns for a while. Taking it for a running one
    /// would restart it with no rest, so it is left until its speed shows where it is going.
    fn is_settling(&self, speed: f64, missed_command: bool, is_told_on: Option<bool>) -> bool {
        let Some((last, known)) = self.last else {
            return speed < self.slowest - STEADY;
        };

        match () {
            () if last.is_settling => speed < known - STEADY,
            () if last.is_in_hand || !last.is_known => true,
            () => missed_command && is_told_on != Some(false) && (speed - known).abs() > STEADY,
        }
    }

    /// A speed that falls to zero while the pump goes on working is a failed sensor.
    fn check_speed(&mut self, pump: &PumpWiring, values: &mut Values, should_run: bool) {
        let [flow_lps, power_kw] =
            [pump.flow, pump.power].map(|meter| meter.map_or(f64::NAN, |meter| values.get(meter)));
        let is_working =
            flow_lps > WORKING * self.most.flow_lps && power_kw > WORKING * self.most.power_kw;
        if values.get(pump.speed) >= STANDSTILL {
            self.most.flow_lps = self.most.flow_lps.max(flow_lps);
            self.most.power_kw = self.most.power_kw.max(power_kw);
            self.was_turning = true;
        } else if !values.has_failed(pump.speed) {
            self.was_turning &= should_run && is_working;
            if self.was_turning {
                let cause = "it reads as stopped, but flow and power show that it runs";
                values.0[pump.speed] = Err(Failure::Bad(cause.to_owned()));
            }
        }
    }
}

impl DriveReading {
    /// Why the pump is not ours, where no failed point says so. Hand mode counts only for a bridge
    /// that `commands`.
    pub fn alarms(&self, id: &str, commands: bool) -> impl Iterator<Item = Alarm> {
        let causes = [
            (
                self.halt == Halt::OnSite,
                Kind::NotFollowing,
                "stop",
                "it was stopped on site, and stays so until someone starts it, or takes it to \
                 hand mode and back",
            ),
            (
                self.is_settling && self.mode == Mode::Unreachable && commands,
                Kind::NotFollowing,
                "speed",
                "it changes by itself, so the pump is left to settle",
            ),
            (
                self.is_cut_out,
                Kind::PumpFault,
                "suction",
                "it is too low, so the pump is cut out",
            ),
            (
                self.is_unready,
                Kind::PumpFault,
                "ready",
                "the drive is not ready to start",
            ),
            (
                self.is_tripped && self.mode == Mode::Hand,
                Kind::PumpFault,
                "fault",
                "it is set",
            ),
            (
                self.is_in_hand && commands,
                Kind::NotFollowing,
                "hand",
                "it is in hand mode, so the plant does not control it",
            ),
        ];
        let present = causes.into_iter().filter(|cause| cause.0);
        present.map(move |(_, kind, role, message)| {
            Alarm::on(kind, "pump", &format!("{id} {role}"), message)
        })
    }
}
