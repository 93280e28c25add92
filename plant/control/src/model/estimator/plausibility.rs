//! Tells a failed pressure sensor from a real event, by the other signals.
//!
//! A fire or a burst draws more water as the pressure falls. A cut wire or a knocked transmitter
//! changes nothing but the reading. Where the two cannot be told apart, the reading is set aside,
//! and the pressure is raised towards it as far as is safe if it is wrong.

use super::draw::Draws;

isobar_host::tuning! {
    /// A reading within this of zero is what a dead transmitter gives.
    zero_m: f64 = 0.6,
    /// A reading that is stuck at an end has left it once it has moved this far.
    unstuck_m: f64 = 1.5,
    /// A change by this much, which the model does not expect either, is a jump.
    jump_m: f64 = 8.0,
    /// It must also be this many times the model's recent surprises.
    jump_deviations: f64 = 4.0,
    /// A reading this far over the model is at the top of its range.
    top_m: f64 = 30.0,
    /// Between reports further apart than this, anything may have happened.
    longest_gap_s: f64 = 2000.0,
    /// A slow drift is set aside once it has grown to this.
    drift_m: f64 = 5.0,
    /// Beyond this, the error in following it grows too large, and none of the reading is used.
 hopeless_m: f64 = 12.0,
/// An offset under this is no longer a fault.
    mended_m: f64 = 2.5,
    /// A zero that came with more draw may be a fire for this long, if the draw stays up.
    fire_s: f64 = 14_400.0,
    /// The draw is still up while it exceeds the earlier one by this share.
    fire_share: f64 = 0.05,
    /// Once it has been down for this long, the zero is taken for the sensor's.
 lull_s: f64 = 600.0,
/// A zero that nothing can confirm or deny is answered for this long.
    unconfirmed_s: f64 = 600.0,
    /// At steady speeds, pressure must answer a change of friction by this share of the highest.
    telling_friction_share: f64 = 0.3,
    /// Under this share of the highest draw, the pumps' power says little about it.
    idle_share: f64 = 0.2,
    /// It has this long to do so, which outlasts any hiccup of a meter.
 answering_s: f64 = 600.0,
/// Speeds are steady within this, in their sum.
    steady_speed: f64 = 0.015,
    /// A reading has not answered while it stays within this.
    flat_m: f64 = 0.8,
}

/// What is wrong with a node's sensor.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum PressureFault {
    /// It gives no value.
    Lost,
    /// It is stuck at an end of its range, and the flows are as they were.
    AtEnd,
    /// It reads nothing, which a fire or a burst might explain.
    MaybeEmpty,
    /// It jumped, and the flows are as they were.
    Jumped,
    /// It has slowly left what the same flows and speeds used to give.
    Drifted,
    /// It stays flat while the pumps' load changes.
    Frozen,
    /// Its tank's level says otherwise.
    Disagrees,
}

/// What else is known in a round.
#[derive(Clone, Copy)]
pub struct Signals<'a> {
    pub now_s: f64,
    /// The estimate before this reading, if there is one.
    pub expected_m: Option<f64>,
    pub surprise_m: f64,
    /// How long after a change the sensor may show it.
    pub behind_s: f64,
    pub draws: &'a Draws,
    pub speeds_sum: f64,
    /// A pump has just started or stopped, or the zone is just back from an upset.
    pub has_switched: bool,
    /// No pump runs, or a drive cannot be read, so any pressure may be real.
    pub is_upset: bool,
    pub sees_demand: bool,
    /// How far the reading is from what these flows and speeds used to give.
    pub drift_m: f64,
}

/// A reading at an end of the sensor's range.
#[derive(Debug, Clone, Copy)]
struct End {
    value_m: f64,
    /// Until when it may be real, and over what draw.
    real_until_s: f64,
    real_over: f64,
    /// When the draw was last over that.
    drawn_s: f64,
}

#[derive(Default)]
pub struct Plausibility {
    pub fault: Option<PressureFault>,
    /// The part of the reading that is set aside.
    pub offset_m: f64,
    end: Option<End>,
    /// The last value that differed from the one before, and when it came.
    last: Option<(f64, f64)>,
    /// The reading, the draw and the speeds when any of the first and the last changed.
    flat: Option<[f64; 3]>,
    /// When the draw was last too like that to move the reading.
    excused_s: f64,
}

impl Plausibility {
    /// The value to steer by, or NaN.
    pub fn screen(&mut self, read_m: f64, signals: Signals<'_>) -> f64 {
        if read_m.is_nan() {
            *self = Self {
                fault: Some(PressureFault::Lost),
                ..Self::default()
            };
            return f64::NAN;
        }
        if self.fault == Some(PressureFault::Lost) || signals.is_upset {
            (self.fault, self.end) = (self.fault.filter(|_| self.offset_m != 0.0), None);
        }
        if self.fault == Some(PressureFault::Drifted) && self.offset_m.abs() > TUNING.hopeless_m {
            let is_back = |expected_m: f64| (read_m - expected_m).abs() < TUNING.drift_m;
            if !signals.expected_m.is_none_or(is_back) {
                return f64::NAN;
            }
            *self = Self::default();
            return read_m;
        }
        if self.last.is_none_or(|(last_m, _)| last_m != read_m) {
            let last = self.last.replace((read_m, signals.now_s));
            if !signals.is_upset {
                self.judge_change(read_m, last, signals);
            }
        }
        if let Some(end) = &mut self.end {
            let may_be_real =
                signals.now_s < end.real_until_s && signals.now_s - end.drawn_s < TUNING.lull_s;
            if may_be_real && (end.real_over.is_nan() || signals.draws.latest() > end.real_over) {
                end.drawn_s = signals.now_s;
            }
            self.fault = Some(if may_be_real {
                PressureFault::MaybeEmpty
            } else {
                PressureFault::AtEnd
            });
            return f64::NAN;
        }
        if !signals.sees_demand && self.is_frozen(read_m, signals) {
            return f64::NAN;
        }
        read_m - self.offset_m
    }

    fn judge_change(&mut self, read_m: f64, last: Option<(f64, f64)>, signals: Signals<'_>) {
        let least_m = TUNING
            .jump_m
            .max(TUNING.jump_deviations * signals.surprise_m);
        let surprise_m = signals.expected_m.map_or(f64::NAN, |expected_m| {
            read_m - self.offset_m - expected_m.max(0.0)
        });
        if let Some(end) = self
            .end
            .take_if(|end| (read_m - end.value_m).abs() > TUNING.unstuck_m)
        {
            // One that creeps away from its end is alive, with an offset. One that leaps is mended.
            let has_crept =
                (read_m - end.value_m).abs() < least_m && self.fault == Some(PressureFault::AtEnd);
            self.set_offset(
                PressureFault::Jumped,
                if has_crept && surprise_m.abs() > least_m {
                    surprise_m
                } else {
                    0.0
                },
            );
            return;
        }
        if self.end.is_some() {
            return;
        }
        let (last_m, then_s) = last.unwrap_or((f64::NAN, signals.now_s));
        let is_zero = read_m.abs() <= TUNING.zero_m;
        let has_leapt = last.is_none() || (read_m - last_m).abs() > least_m;
        // With no estimate, a zero is all that can be doubted.
        let is_unexpected = surprise_m.abs() > least_m || (surprise_m.is_nan() && is_zero);
        if !has_leapt || !is_unexpected {
            return self.judge_drift(signals);
        }
        if self.offset_m != 0.0 && (self.offset_m + surprise_m).abs() < self.offset_m.abs() / 2.0 {
            return self.set_offset(PressureFault::Jumped, 0.0);
        }
        let since_s = then_s - signals.behind_s;
        let was_idle = !signals.sees_demand
            && signals.draws.share(signals.draws.least_since(since_s)) < TUNING.idle_share;
        let is_slow = signals.now_s - then_s > TUNING.longest_gap_s;
        let change = signals
            .draws
            .change_since(since_s)
            .filter(|change| last.is_some() && !is_slow && (!was_idle || change.has_surged));
        let is_explained = change.map(|change| {
            if surprise_m < 0.0 {
                change.has_risen
            } else {
                change.has_fallen
            }
        });
        let has_surged = change.is_some_and(|change| change.has_surged);
        if is_zero && (has_surged || (signals.has_switched && !signals.sees_demand)) {
            // A surge proves it. And a model that cannot see demand cannot say what a switch does.
        } else if is_zero || surprise_m > TUNING.top_m {
            let (real_s, real_over) = match is_explained {
                _ if !is_zero => (0.0, f64::NAN),
                Some(true) => (
                    TUNING.fire_s,
                    signals.draws.least_since(since_s) + TUNING.fire_share,
                ),
                Some(false) if !signals.has_switched => (0.0, f64::NAN),
                _ => (TUNING.unconfirmed_s, f64::NAN),
            };
            self.offset_m = 0.0;
            self.end = Some(End {
                value_m: read_m,
                real_until_s: signals.now_s + real_s,
                real_over,
                drawn_s: signals.now_s,
            });
        } else if is_explained == Some(false) && !signals.has_switched {
            self.set_offset(PressureFault::Jumped, self.offset_m + surprise_m);
        }
    }

    fn judge_drift(&mut self, signals: Signals<'_>) {
        let is_drifting = self.fault == Some(PressureFault::Drifted);
        if is_drifting || (self.fault.is_none() && signals.drift_m.abs() > TUNING.drift_m) {
            self.set_offset(PressureFault::Drifted, signals.drift_m);
        }
    }

    fn set_offset(&mut self, fault: PressureFault, offset_m: f64) {
        self.fault = (offset_m.abs() > TUNING.mended_m).then_some(fault);
        self.offset_m = self.fault.map_or(0.0, |_| offset_m);
    }

    /// A model that cannot see demand expects nothing of a sensor while the pumps hold still.
    fn is_frozen(&mut self, read_m: f64, signals: Signals<'_>) -> bool {
        let now = [read_m, signals.draws.latest(), signals.speeds_sum];
        let [first_m, draw, speeds_sum] = *self.flat.get_or_insert(now);
        let friction = |draw: f64| signals.draws.share(draw).powi(2);
        let was_frozen = self.fault == Some(PressureFault::Frozen);
        let has_moved =
            (speeds_sum - signals.speeds_sum).abs() > TUNING.steady_speed && !was_frozen;
        if (read_m - first_m).abs() > TUNING.flat_m || has_moved || (draw + now[1]).is_nan() {
            (self.flat, self.excused_s) = (Some(now), signals.now_s);
            self.fault.take_if(|_| was_frozen);
        } else if (friction(now[1]) - friction(draw)).abs() < TUNING.telling_friction_share {
            self.excused_s = signals.now_s;
        } else if self.fault.is_none() && signals.now_s - self.excused_s > TUNING.answering_s {
            self.fault = Some(PressureFault::Frozen);
        }
        self.fault == Some(PressureFault::Frozen)
    }
}
