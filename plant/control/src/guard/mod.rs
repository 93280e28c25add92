//! The guard of one pump. Nothing reaches a pump but what [`Guard::decide`] returns.
//!
//! It does no I/O and is handed the time. The equipment's limits (range, bands, ramp, run and rest
//! times, starts) always hold, but that an interlock stops a pump at once. Within them it obeys, in
//! this order: hand mode and faults, interlocks, the hard maximum pressure, protection against no
//! flow, the hard minimum pressure, the fallback, the agent.

mod command;
#[cfg(test)]
mod tests;
mod turns;

use std::collections::VecDeque;
use std::ops::RangeInclusive;

use isobar_hydraulics::Duty;

pub use command::{Command, Reason, Request};
pub use isobar_scenario::limits::{Limits, Switching};
pub use turns::{Waiting, decide_in_turn};

const HOUR_S: f64 = 3600.0;

/// Who has the pump.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Mode {
    /// We do.
    #[default]
    Auto,
    /// Someone at the panel.
    Hand,
    /// It has tripped, or is out of service.
    Fault,
    /// Its drive, or its mode, cannot be read.
    Unreachable,
}

/// How a pressure stands to a hard limit.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Closeness {
    /// Well inside.
    #[default]
    Clear,
    /// Inside, within the margin: no move towards the limit is allowed.
    Near,
    /// Past it: the guard overrides the agent.
    Past,
}

/// The worst of the nodes that a pump answers for.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Pressure {
    /// Against the hard minimum.
    pub low: Closeness,
    /// Against the hard maximum.
    pub high: Closeness,
}

/// What the rest of the zone says about a pump that delivers too little.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct NoFlowAdvice {
    /// It has turned against a shut valve for some time, by other signs than a least flow.
    pub is_idle: bool,
    /// Nothing else would hold the pressure if it stopped.
    pub is_last: bool,
    /// More speed would only raise the pressure, as nobody draws the water.
    pub is_speed_futile: bool,
}

/// One pump's limits, and the history that they depend on.
#[derive(Debug, Clone)]
pub struct Guard {
    limits: Limits,
    shadow: bool,
    now_s: f64,
    mode: Mode,
    pressure: Pressure,
    /// Ramps count from the last command, so that a slow drive cannot widen them.
    position: Option<usize>,
    read_back: Option<usize>,
    /// Whether the pump may have moved without us since the last round.
    detached: bool,
    /// Start-up counts as a switch, unless an earlier run says otherwise.
    switched_s: f64,
    starts_s: VecDeque<f64>,
    starved_since_s: Option<f64>,
    /// Whether an earlier run left it running, and since when if that can be trusted.
    earlier: Option<(bool, Option<f64>)>,
    /// Why an interlock holds it stopped, if one does.
    interlock: Option<Reason>,
    advice: NoFlowAdvice,
    /// It has had all of its starts for the day, so only a hard minimum may start it.
    is_out_of_starts: bool,
    /// If it has not been seen to turn since it could not be read: when it may have stopped.
    may_rest_since_s: Option<f64>,
}

impl Guard {
    /// In `shadow`, no command takes effect, so each starts from the speed read back.
    pub fn new(limits: Limits, shadow: bool) -> Self {
        Self {
            limits,
            shadow,
            now_s: 0.0,
            mode: Mode::Unreachable,
            pressure: Pressure::default(),
            position: None,
            read_back: None,
            detached: true,
            switched_s: 0.0,
            starts_s: VecDeque::new(),
            starved_since_s: None,
            earlier: None,
            interlock: None,
            advice: NoFlowAdvice::default(),
            is_out_of_starts: false,
            may_rest_since_s: None,
        }
    }

    /// Its limits.
    pub fn limits(&self) -> &Limits {
        &self.limits
    }

    /// Takes in a round's measurements. A value that could not be read is NaN.
    pub fn observe(&mut self, now_s: f64, duty: &Duty, mode: Mode, pressure: Pressure) {
        (self.now_s, self.mode, self.pressure) = (now_s, mode, pressure);
        self.starts_s.retain(|start| now_s - start < HOUR_S);
        let is_read = duty.speed.0.is_finite();
        let read_back = is_read.then(|| self.limits.nearest(duty.speed));
        let strayed = self
            .read_back
            .zip(read_back)
            .is_some_and(|(before, now)| self.has_strayed(before, now));
        self.read_back = read_back;
        let is_in_transit = mode == Mode::Hand
            && duty.speed.is_running()
            && read_back <= Some(self.limits.slowest());
        let is_unread = mode == Mode::Unreachable && read_back.is_none();
        if is_unread && self.position.is_some() {
            let since_s = if self.is_running() {
                now_s
            } else {
                self.switched_s
            };
            self.may_rest_since_s.get_or_insert(since_s);
        } else if duty.speed.is_running() || mode == Mode::Hand {
            self.may_rest_since_s = None;
        }
        if is_in_transit || is_unread {
            // Nobody can say that it was not started or stopped just now.
            self.switched_s = now_s;
        }
        self.detached |= self.shadow || mode != Mode::Auto || strayed;
        if let Some(read_back) = read_back.filter(|_| self.detached) {
            self.move_to(read_back);
            self.detached = mode != Mode::Auto;
        }
        let starved = starves(&self.limits, duty);
        self.starved_since_s = starved.then(|| self.starved_since_s.unwrap_or(now_s));
    }

    /// Holds the pump stopped for this reason, or with `None` lets it go.
    pub(crate) fn interlock(&mut self, reason: Option<Reason>) {
        self.interlock = reason.filter(|_| self.limits.switching.is_some());
    }

    pub(crate) fn set_out_of_starts(&mut self, is_out: bool) {
        self.is_out_of_starts = is_out;
    }

    pub(crate) fn advise(&mut self, advice: NoFlowAdvice) {
        self.advice = advice;
    }

    /// If it is found stopped, it may have been so since this time.
    pub(crate) fn may_have_rested_since(&mut self, time_s: f64) {
        self.may_rest_since_s = Some(time_s);
    }

    /// Whether it has not been seen to turn since a power cut, or since anything that looks like one.
    pub(crate) fn is_back_from_silence(&self) -> bool {
        self.may_rest_since_s.is_some()
    }

    /// Whether the pump is ours to command.
    pub fn in_control(&self) -> bool {
        !self.detached
    }

    /// Whether it has turned with too little flow for too long.
    pub fn is_starved(&self) -> bool {
        self.starved_since_s
            .is_some_and(|since| self.now_s - since >= self.limits.no_flow_s)
    }

    /// Whether taking this action would start or stop the pump.
    pub fn switches(&self, action: usize) -> bool {
        self.is_off(action) != self.is_off(self.at())
    }

    /// Whether it may start now or, if it runs, could be started again after a stop and a rest.
    pub(crate) fn could_switch_freely(&self) -> bool {
        self.limits
            .switching
            .is_some_and(|rules| match self.is_off(self.at()) {
                true => self.may_switch(),
                false => {
                    let has_run = self.now_s - self.switched_s >= rules.min_run_s;
                    has_run && self.starts_s.len() < rules.starts_per_hour
                }
            })
    }

    /// When it last started or stopped.
    pub(crate) fn switched_s(&self) -> f64 {
        self.switched_s
    }

    /// Whether it runs, or has been told to.
    pub(crate) fn is_running(&self) -> bool {
        match self.position {
            Some(position) => !self.is_off(position),
            None => self.earlier.is_some_and(|(was_running, _)| was_running),
        }
    }

    /// Its starts in the last hour.
    pub(crate) fn starts_s(&self) -> impl Iterator<Item = f64> {
        self.starts_s.iter().copied()
    }

    /// Goes on from an earlier run, whose times are negative.
    pub(crate) fn resume(
        &mut self,
        was_running: bool,
        switched_s: Option<f64>,
        starts_s: impl Iterator<Item = f64>,
    ) {
        self.earlier = Some((was_running, switched_s));
        self.starts_s = starts_s.collect();
    }

    /// The action that its ramp counts from.
    pub(crate) fn position(&self) -> usize {
        self.at()
    }

    /// The actions that an agent may ask for now, rising. Never empty.
    pub fn allowed(&self) -> impl Iterator<Item = usize> {
        let forced = if self.detached {
            Some(self.at())
        } else {
            self.forced().map(|forced| forced.0)
        };
        let reach = self.reach();
        let actions = (*reach.start() > 0).then_some(0).into_iter().chain(reach);
        actions.filter(move |&action| {
            forced.map_or_else(|| self.permits(action), |forced| action == forced)
        })
    }

    /// The command for this round.
    pub fn decide(&mut self, request: Request) -> Command {
        if self.detached {
            let reason = match self.mode {
                Mode::Hand => Reason::Hand,
                Mode::Fault => Reason::Fault,
                Mode::Auto | Mode::Unreachable => Reason::Unreachable,
            };
            return Command {
                speed: None,
                reason,
            };
        }
        let at = self.at();
        let (action, reason) = self.forced().unwrap_or_else(|| match request {
            Request::Act(action) if self.permits(action) => (action, Reason::Agent),
            Request::Act(_) => (at, Reason::Refused),
            Request::Hold(reason) => (at, reason),
            Request::Fallback(reason) => {
                let step = self.toward(self.limits.fallback.unwrap_or(at));
                (if self.permits(step) { step } else { at }, reason)
            }
        });
        if !self.shadow {
            self.move_to(action);
        }
        Command {
            speed: Some(self.limits.ladder[action]),
            reason,
        }
    }

    fn at(&self) -> usize {
        self.position.unwrap_or(0)
    }

    fn is_off(&self, action: usize) -> bool {
        action < self.limits.slowest()
    }

    /// Whether something else, such as the drive's watchdog, has moved the pump. A slow drive is
    /// always between where it was and where it was told to go.
    fn has_strayed(&self, before: usize, now: usize) -> bool {
        let (at, ramp) = (self.at(), self.limits.ramp);
        let switched = self.switches(now) && self.is_off(now) != self.is_off(before);
        switched || now + ramp < before.min(at) || now > before.max(at) + ramp
    }

    fn move_to(&mut self, action: usize) {
        let (was_running, runs) = (self.is_running(), !self.is_off(action));
        if runs && !was_running && (self.position.is_some() || self.earlier.is_some()) {
            self.starts_s.push_back(self.now_s);
        }
        self.may_rest_since_s
            .take_if(|_| runs && !was_running && !self.detached);
        if runs != was_running {
            self.switched_s = self.now_s;
        } else if self.position.is_none() {
            self.switched_s = self
                .earlier
                .and_then(|earlier| earlier.1)
                .unwrap_or(self.now_s);
        }
        self.position = Some(action);
    }

    /// Whether the pump may start, if it is stopped, or stop, if it is running.
    fn may_switch(&self) -> bool {
        // After a power cut, consumers with no water do not wait out a rest that it has already had.
        let is_urgent = self.pressure.low == Closeness::Past && self.is_off(self.at());
        let switched_s = self
            .may_rest_since_s
            .filter(|_| is_urgent)
            .unwrap_or(self.switched_s);
        let since_s = self.now_s - switched_s;
        self.limits
            .switching
            .is_some_and(|rules| match self.is_off(self.at()) {
                true => {
                    since_s >= rules.min_rest_s
                        && self.starts_s.len() < rules.starts_per_hour
                        && (is_urgent || !self.is_out_of_starts)
                }
                false => since_s >= rules.min_run_s && self.at() <= rules.highest,
            })
    }

    /// The actions that the equipment's limits leave open, but for stopping a running pump.
    fn reach(&self) -> RangeInclusive<usize> {
        let (at, limits) = (self.at(), &self.limits);
        match limits.switching {
            Some(rules) if self.is_off(at) => 0..=if self.may_switch() { rules.highest } else { 0 },
            _ => {
                at.saturating_sub(limits.ramp).max(limits.slowest())
                    ..=(at + limits.ramp).min(limits.top())
            }
        }
    }

    /// The action nearest to `target` that the equipment's limits leave open.
    fn toward(&self, target: usize) -> usize {
        let reach = self.reach();
        if self.is_off(target) && self.may_switch() {
            target
        } else {
            target.clamp(*reach.start(), *reach.end())
        }
    }

    fn permits(&self, action: usize) -> bool {
        let starves = self.starved_since_s.is_some() && !self.is_off(action) && self.may_speed_up();
        self.toward(action) == action
            && (action >= self.at() || (self.pressure.low == Closeness::Clear && !starves))
            && (action <= self.at() || self.may_speed_up())
    }

    /// Whether more speed is safe and of any use. A lack of flow must never lead past a maximum.
    fn may_speed_up(&self) -> bool {
        !self.advice.is_speed_futile && self.pressure.high == Closeness::Clear
    }

    fn forced(&self) -> Option<(usize, Reason)> {
        let (at, slowest) = (self.at(), self.limits.slowest());
        let faster = || self.toward(at + self.limits.ramp);
        let lacks_flow = (self.is_starved() || self.advice.is_idle) && !self.is_off(at);
        if let Some(reason) = self.interlock {
            Some((0, reason))
        } else if self.pressure.high == Closeness::Past {
            // A burst main is worse than low pressure elsewhere. Slow down first, and stop last.
            Some((
                self.toward(if at > slowest { slowest } else { 0 }),
                Reason::HighPressure,
            ))
        } else if lacks_flow
            && self.may_switch()
            && self.pressure.low != Closeness::Past
            && !self.advice.is_last
        {
            Some((0, Reason::NoFlow))
        } else if lacks_flow && self.is_starved() && self.may_speed_up() {
            Some((faster(), Reason::NoFlow))
        } else if self.pressure.low == Closeness::Past {
            Some((faster(), Reason::LowPressure))
        } else {
            None
        }
    }
}

/// Whether a pump turns with too little flow.
pub(crate) fn starves(limits: &Limits, duty: &Duty) -> bool {
    let least_lps = limits.min_flow_lps;
    duty.speed.is_running() && least_lps.is_some_and(|least| duty.flow_lps < least)
}
