//! One tank's level: its reading while that is sound, and else its balance and its gauges.

use super::gauge::Gauged;
use super::stillness::{Step, Stillness};

isobar_host::tuning! {
    /// A reading that is this share of the depth outside the tank is no level.
    outside_share: f64 = 0.12,
    /// One within this share of the depth from the bottom may be a dead transmitter's.
    bottom_share: f64 = 0.02,
    /// A change is a jump once it exceeds what any flow could do, by this much.
    jump_m: f64 = 0.1,
    /// After this long with still readings, a sudden change is a sensor that has caught up.
    catching_up_s: f64 = 10_800.0,
    /// A false reading that has been still for this long is called frozen.
    frozen_s: f64 = 1800.0,
    /// A still reading is steered by until the balance is this far from it, and in part beyond.
    still_trust_m: f64 = 0.15,
    /// A gauge draws the estimate towards its own level over this time.
    gauge_pull_s: f64 = 900.0,
    /// Its gap to the reading is a mean over this time.
    gap_s: f64 = 1800.0,
    /// The two agree within this gap.
    agreeing_m: f64 = 0.15,
    /// They disagree beyond this one, and beyond three of the gauge's standard deviations.
    disagreeing_m: f64 = 0.5,
    /// The reading is to blame once the balance misses this share of that gap, on the gauge's side.
    blaming_share: f64 = 0.55,
    /// It is cleared again under this share.
    clearing_share: f64 = 0.2,
    /// Over this share it is suspected, which is enough to leave room at the tank's top.
    suspecting_share: f64 = 0.35,
    /// When a sensor comes back, the estimate goes over to it in about this time.
    easing_s: f64 = 600.0,
}

/// What is wrong with a level's sensor.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum LevelFault {
    /// It gives no value.
    Lost,
    /// It is stuck at an end of its range.
    AtEnd,
    /// It stays still, and the tank cannot have.
    Frozen,
    /// It changed faster than any flow could make it.
    Jumped,
    /// A gauge and the balance both say otherwise.
    Drifted,
}

/// What is known of a tank's level.
#[derive(Debug, Clone, Copy, Default)]
#[non_exhaustive]
pub struct LevelEstimate {
    /// The best guess.
    pub level_m: f64,
    /// Its standard deviation, while the sensor has failed. Otherwise 0.
    pub doubt_m: f64,
    /// How much higher a gauge and the balance both say that it is, before that is proven.
    pub hidden_m: f64,
    /// What is wrong with its sensor.
    pub fault: Option<LevelFault>,
    /// For how long.
    pub failed_s: f64,
}

pub struct Tracker {
    /// The tank's bottom and top.
    range_m: [f64; 2],
    /// The level by the balance and the gauges, since the reading last showed life.
    pub reckoned_m: f64,
    doubt_m: f64,
    pub stillness: Stillness,
    /// How long it may rightly hold one value.
    holds_s: f64,
    has_lived: bool,
    last_m: f64,
    /// What its values have shown, as against its having none.
    verdict: Option<LevelFault>,
    /// The part of the reading that came in a jump.
    jump_m: f64,
    /// The gauge's level less the reading, and how far the reading has left the balance since those
    /// two agreed.
    gap_m: f64,
    unexplained_m: f64,
    /// What is left of the difference at which the sensor came back.
    easing_m: f64,
    pub estimate: LevelEstimate,
}

impl Tracker {
    pub fn new(range_m: [f64; 2], declared_noise_m: f64, holds_s: f64) -> Self {
        let middle_m = range_m[0].midpoint(range_m[1]);
        Self {
            range_m,
            reckoned_m: middle_m,
            doubt_m: (range_m[1] - range_m[0]) / 3.0,
            stillness: Stillness::new(declared_noise_m),
            holds_s,
            has_lived: false,
            last_m: f64::NAN,
            verdict: None,
            jump_m: 0.0,
            gap_m: 0.0,
            unexplained_m: 0.0,
            easing_m: 0.0,
            estimate: LevelEstimate {
                level_m: middle_m,
                ..LevelEstimate::default()
            },
        }
    }

    /// Takes a round. Returns whether its reading has just shown life, and can be learned from.
    pub fn update(&mut self, step: Step, read_m: f64, gauged: Option<Gauged>) -> bool {
        let rise_m = self.reckon(step, gauged);
        let last_m = std::mem::replace(&mut self.last_m, read_m);
        let is_at_end = self.is_at_end(step, read_m, last_m);
        let mut shows_life = false;
        if read_m.is_finite() && !is_at_end {
            self.judge_jump(step, read_m, last_m);
            shows_life = self.judge_stillness(read_m, (read_m - last_m).abs() < step.reach_m);
            self.judge_gap(step, read_m - last_m - rise_m, read_m, gauged);
            if shows_life && self.verdict != Some(LevelFault::Drifted) {
                (self.reckoned_m, self.doubt_m) = (read_m - self.jump_m, self.stillness.noise_m());
            }
        }
        let fault = match () {
            () if read_m.is_nan() => Some(LevelFault::Lost),
            () if is_at_end => Some(LevelFault::AtEnd),
            () => self.verdict,
        };
        self.conclude(step, read_m, fault);
        shows_life && fault.is_none() && self.gap_m.abs() < TUNING.disagreeing_m
    }

    /// Moves the reckoning on, and returns how far the balance alone moved it.
    fn reckon(&mut self, step: Step, gauged: Option<Gauged>) -> f64 {
        let [bottom_m, top_m] = self.range_m;
        let before_m = self.reckoned_m.clamp(bottom_m, top_m);
        let rise_m = (before_m + step.rise_m).clamp(bottom_m, top_m) - before_m;
        self.reckoned_m += rise_m;
        self.doubt_m = (self.doubt_m + step.doubt_m).min(self.depth_m() / 2.0);
        self.stillness.follow(step, rise_m);
        if let Some(gauged) = gauged {
            let weight = self.doubt_m.powi(2) / (self.doubt_m.powi(2) + gauged.doubt_m.powi(2));
            let gain = weight * step.length_s / (step.length_s + TUNING.gauge_pull_s);
            self.reckoned_m += gain * (gauged.level_m.clamp(bottom_m, top_m) - self.reckoned_m);
            self.doubt_m += gain * (gauged.doubt_m - self.doubt_m).min(0.0);
        }
        rise_m
    }

    fn depth_m(&self) -> f64 {
        self.range_m[1] - self.range_m[0]
    }

    /// Whether a reading is further from the reckoning, and from the last one, than water can go.
    fn is_sudden(&self, step: Step, read_m: f64, last_m: f64) -> bool {
        let most_m = TUNING.jump_m + step.reach_m + self.stillness.allowance_m();
        let surprise_m = read_m - self.jump_m - self.reckoned_m;
        // After a reading with no value, only the reckoning can say.
        let has_leapt = last_m.is_nan() || (read_m - last_m).abs() > most_m;
        has_leapt && surprise_m.abs() > most_m + 3.0 * self.doubt_m
    }

    fn is_at_end(&self, step: Step, read_m: f64, last_m: f64) -> bool {
        let ([bottom_m, top_m], slack_m) = (self.range_m, TUNING.outside_share * self.depth_m());
        let is_outside = read_m < bottom_m.min(0.0) - slack_m || read_m > top_m + slack_m;
        let is_near_end =
            read_m < bottom_m + TUNING.bottom_share * self.depth_m() || read_m >= top_m;
        let was_at_end = self.estimate.fault == Some(LevelFault::AtEnd)
            && (read_m - last_m).abs() < self.stillness.allowance_m();
        is_outside || (is_near_end && (was_at_end || self.is_sudden(step, read_m, last_m)))
    }

    /// A reading that has jumped still shows each change of level, so only the jump is set aside.
    fn judge_jump(&mut self, step: Step, read_m: f64, last_m: f64) {
        let is_back = matches!(
            self.estimate.fault,
            Some(LevelFault::Lost | LevelFault::AtEnd)
        );
        let may_catch_up = is_back
            || last_m.is_nan()
            || !self.has_lived
            || self.stillness.still_s() > TUNING.catching_up_s;
        let has_leapt = (read_m - last_m).abs() > TUNING.jump_m + step.reach_m;
        // One that creeps back from beyond its range had jumped there, and is not mended.
        let has_crept_back = self.estimate.fault == Some(LevelFault::AtEnd)
            && (read_m - last_m).abs() < step.reach_m;
        let has_jumped = match has_crept_back {
            true => (read_m - self.reckoned_m).abs() > TUNING.disagreeing_m.max(3.0 * self.doubt_m),
            false => !may_catch_up && self.is_sudden(step, read_m, last_m),
        };
        match self.verdict {
            Some(LevelFault::Jumped) if has_leapt => self.clear(),
            Some(LevelFault::Drifted)
                if has_leapt && (read_m - self.reckoned_m).abs() < self.gap_m.abs() / 2.0 =>
            {
                self.clear()
            }
            None if has_jumped => {
                (self.verdict, self.jump_m) = (Some(LevelFault::Jumped), read_m - self.reckoned_m);
                self.gap_m = -self.jump_m;
            }
            _ => {}
        }
    }

    fn judge_stillness(&mut self, read_m: f64, has_crept: bool) -> bool {
        let still_s = self.stillness.still_s();
        let shows_life = self.stillness.take(read_m);
        if !self.has_lived && self.verdict.is_none() && still_s == 0.0 {
            // The first reading is all that there is to go by.
            (self.reckoned_m, self.doubt_m) = (read_m, self.stillness.noise_m());
        }
        self.has_lived |= shows_life;
        match self.verdict {
            // A drift may keep a reading still for a while, so its gap to a gauge is not forgotten.
            Some(LevelFault::Frozen) if shows_life && has_crept => self.verdict = None,
            Some(LevelFault::Frozen) if shows_life => self.clear(),
            None if self.stillness.is_frozen() && still_s > 2.0 * self.holds_s => {
                self.condemn(LevelFault::Frozen)
            }
            _ => {}
        }
        shows_life
    }

    /// Where the reading and a gauge disagree, the balance has the casting vote. Extra demand
    /// lowers the gauge and the level together, so it never looks like a reading that has drifted.
    fn judge_gap(&mut self, step: Step, unexplained_m: f64, read_m: f64, gauged: Option<Gauged>) {
        if unexplained_m.is_finite() {
            self.unexplained_m += unexplained_m;
        }
        let Some(gauged) = gauged else { return };
        let share = step.length_s / (step.length_s + TUNING.gap_s);
        self.gap_m += share * (gauged.level_m - read_m - self.gap_m);
        if self.gap_m.abs() < TUNING.agreeing_m {
            self.unexplained_m = 0.0;
        }
        let disagrees = self.gap_m.abs() > TUNING.disagreeing_m.max(3.0 * gauged.doubt_m);
        let blame = -self.unexplained_m / self.gap_m;
        let is_still = self.stillness.still_s() > TUNING.frozen_s;
        match self.verdict {
            None if disagrees
                && blame > TUNING.blaming_share
                && self.stillness.still_s().max(step.length_s) > self.holds_s =>
            {
                self.condemn(if is_still {
                    LevelFault::Frozen
                } else {
                    LevelFault::Drifted
                });
                self.reckoned_m = if is_still {
                    self.reckoned_m
                } else {
                    read_m + self.gap_m
                };
                self.doubt_m = self.doubt_m.max(gauged.doubt_m);
            }
            Some(LevelFault::Drifted) if blame.is_nan() || blame < TUNING.clearing_share => {
                self.verdict = None
            }
            Some(LevelFault::Jumped)
                if self.gap_m.abs() + 2.0 * gauged.doubt_m < self.jump_m.abs() / 2.0 =>
            {
                self.clear()
            }
            _ => {}
        }
    }

    /// A young gauge may take hours to prove a drift, and a tank that is being filled cannot wait.
    fn hidden_m(&self) -> f64 {
        let is_suspect = self.gap_m > TUNING.disagreeing_m
            && -self.unexplained_m > TUNING.suspecting_share * self.gap_m;
        match is_suspect {
            // The gap is a mean, so it lags.
            true => (self.gap_m + TUNING.agreeing_m).min(self.depth_m() / 2.0),
            false => 0.0,
        }
    }

    fn condemn(&mut self, fault: LevelFault) {
        self.verdict = Some(fault);
        // A sensor that has never worked has said nothing of where the level is.
        if !self.has_lived {
            self.doubt_m = self.depth_m() / 3.0;
        }
    }

    fn clear(&mut self) {
        (self.verdict, self.jump_m, self.gap_m, self.unexplained_m) = (None, 0.0, 0.0, 0.0);
    }

    fn conclude(&mut self, step: Step, read_m: f64, fault: Option<LevelFault>) {
        let before = self.estimate;
        self.easing_m *= (-step.length_s / TUNING.easing_s).exp();
        // A still reading that may be frozen gives way to the reckoning. If that makes a pump
        // switch, the reading must then move or be found out.
        let trust_m = TUNING.still_trust_m + self.stillness.allowance_m();
        let off_m = self.reckoned_m - read_m;
        let believed_m =
            read_m + off_m.signum() * (2.0 * (off_m.abs() - trust_m)).min(off_m.abs()).max(0.0);
        if before.fault.is_some() && fault.is_none() {
            self.easing_m = before.level_m + step.rise_m - believed_m;
        }
        if self.easing_m.abs() < 1e-3 || fault.is_some() {
            self.easing_m = 0.0;
        }
        self.estimate = match fault {
            None => LevelEstimate {
                level_m: believed_m + self.easing_m,
                hidden_m: self.hidden_m(),
                ..LevelEstimate::default()
            },
            Some(_) => LevelEstimate {
                level_m: self.reckoned_m,
                doubt_m: self.doubt_m,
                hidden_m: 0.0,
                fault,
                failed_s: before.failed_s + step.length_s,
            },
        };
    }
}
