//! Where each drive is, and where it is heading. A real one takes time to reach its command.

use isobar_hydraulics::Speed;
use isobar_scenario::ZoneSpec;

use crate::equipment::Reading;
use crate::guard::{Command, Mode};

/// Motor slip and rounding keep a speed read back within this many steps of its command.
const FOLLOWING_STEPS: f64 = 1.5;
/// A drive is on its way if it came nearer to its command by this many steps in the last round.
const PROGRESS_STEPS: f64 = 0.1;

/// How a drive stands to its command.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Motion {
    /// It has no command.
    #[default]
    Free,
    /// It has reached it.
    Following,
    /// It is on its way from one running speed to another.
    Ramping,
    /// It is on its way from or to a standstill, so it rightly delivers nothing.
    Switching,
    /// It is told to run, and has stopped by itself until it is needed.
    Asleep,
    /// It is not at its command, and is not getting there.
    Astray,
}

#[derive(Debug, Clone)]
pub struct Drive {
    step: f64,
    slowest: f64,
    /// The declared time from rest to nominal speed.
    ramp_s: f64,
    /// When it was last where it was told to be.
    followed_s: f64,
    read_back: Speed,
    /// The last speed that could be read, and whether it may be under the one before.
    known: Speed,
    is_falling: bool,
    /// Its last command was to stop.
    was_stopped: bool,
    /// It has tripped, or was let go while it stopped, and has not picked up since.
    is_running_down: bool,
    /// Its last command, which stands in for a speed that cannot be read.
    assumed: Option<Speed>,
    pub told: Speed,
    pub motion: Motion,
}

impl Drive {
    pub fn all(spec: &ZoneSpec) -> Vec<Self> {
        let pumps = spec.file.pumps.iter().zip(&spec.limits).enumerate();
        let drives = pumps.map(|(pump, (keys, limits))| Self {
            step: keys.step,
            slowest: limits.ladder[limits.slowest()].0,
            ramp_s: spec.instruments.ramps_s.get(&pump).copied().unwrap_or(0.0),
            followed_s: 0.0,
            read_back: Speed(f64::NAN),
            known: Speed(f64::NAN),
            is_falling: false,
            was_stopped: false,
            is_running_down: false,
            assumed: None,
            told: Speed::OFF,
            motion: Motion::Free,
        });
        drives.collect()
    }

    /// Takes a round's reading of this pump, and the command that it was last sent.
    pub fn observe(
        &mut self,
        pump: usize,
        reading: &Reading,
        command: Option<&Command>,
        is_asleep: bool,
    ) {
        let speed = reading.values.pumps[pump].speed;
        let before = std::mem::replace(&mut self.read_back, speed);
        let told = command
            .and_then(|command| command.speed)
            .filter(|_| speed.0.is_finite());
        self.told = told.unwrap_or(speed);
        self.assumed = command
            .and_then(|command| command.speed)
            .filter(|_| reading.modes[pump] == Mode::Auto);
        let sent = command.and_then(|command| command.speed);
        self.follow_trend(speed, sent, reading.modes[pump]);
        let distance = |speed: Speed| (self.told.0 - speed.0).abs();
        let tolerance = FOLLOWING_STEPS * self.step;
        let is_on_its_way = distance(speed) < distance(before) - PROGRESS_STEPS * self.step
            || reading.time_s - self.followed_s <= self.ramp_s;
        self.motion = if told.is_some() && distance(speed) <= tolerance {
            Motion::Following
        } else if told.is_none() || reading.modes[pump] != Mode::Auto {
            Motion::Free
        } else if is_asleep {
            Motion::Asleep
        } else if !is_on_its_way {
            Motion::Astray
        } else if self.told.is_running() && speed.0 >= self.slowest - tolerance {
            Motion::Ramping
        } else {
            Motion::Switching
        };
        if matches!(
            self.motion,
            Motion::Following | Motion::Free | Motion::Asleep
        ) {
            self.followed_s = reading.time_s;
        }
    }

    fn follow_trend(&mut self, speed: Speed, told: Option<Speed>, mode: Mode) {
        let is_rising = speed.0 > self.known.0 + self.step;
        if speed.0.is_finite() {
            (self.is_falling, self.known) = (speed < self.known || self.known.0.is_nan(), speed);
        }
        let may_be_falling = self.is_falling || speed.0.is_nan();
        self.was_stopped = told.map_or(self.was_stopped && may_be_falling, |told| {
            !told.is_running()
        });
        self.was_stopped &= !(mode == Mode::Hand && is_rising);
        self.is_running_down = match (mode, told) {
            (Mode::Fault, _) => true,
            (Mode::Hand, _) => false,
            (_, Some(told)) => self.is_running_down && !told.is_running() && !is_rising,
            (_, None) => (self.is_running_down || self.was_stopped) && !is_rising,
        };
    }

    /// What a guard is to make of a speed read back. On its way from or to a standstill, a pump
    /// counts as being where it is going.
    pub fn for_guard(&self, speed: Speed) -> Speed {
        if self.motion == Motion::Asleep {
            self.told
        } else if !speed.is_running() {
            speed
        } else if self.is_running_down {
            Speed::OFF
        } else if speed.0 < self.slowest && !self.is_falling && !self.was_stopped {
            Speed(self.slowest)
        } else {
            speed
        }
    }

    /// The speed at which it turns. One that follows its command counts as that command, or an
    /// agent that stays put would lose the motor's slip again in every round.
    pub fn speed(&self) -> Speed {
        match self.assumed {
            _ if self.motion == Motion::Following => self.told,
            Some(command) if self.read_back.0.is_nan() => command,
            _ => self.read_back,
        }
    }

    /// The speed that costs are counted from. For a ramping drive that is its command, or agents
    /// would ask again for a change that is already under way.
    pub fn heading(&self) -> Speed {
        if self.motion == Motion::Ramping {
            self.told
        } else {
            self.speed()
        }
    }
}
