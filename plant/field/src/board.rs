//! Where the round leaves its orders, and the connections leave their readings.
//!
//! Every time here counts from the start of the field.

use std::collections::BTreeMap;
use std::time::Duration;

use isobar_control::equipment::Stamp;
use isobar_scenario::ZoneSpec;
use isobar_scenario::wiring::{FieldWiring, Place};

use crate::Failure;

/// Orders are repeated for this many rounds after the last was given.
pub(crate) const LEASE_ROUNDS: u32 = 3;
/// However short a round is, a reading may take this many of the slowest device's timeouts.
const READ_TIMEOUTS: u32 = 4;
/// Before a start, off stands this long, so that the drive's own cycle sees it. A rehearsal's short
/// round cuts that to one part in so many.
const OFF_HOLD: (Duration, u32) = (Duration::from_millis(200), 50);
/// How often a start that is held back looks again.
const GATE_POLL: Duration = Duration::from_millis(20);

/// Where a bridge's points are. [`crate::Field`] is the real thing.
pub trait Points: Send {
    /// For each channel: its value in SI, or for a command how its last write went.
    fn read(&mut self) -> Vec<Result<f64, Failure>>;

    /// Replaces the orders, which go by channel.
    fn order(&mut self, orders: BTreeMap<usize, Order>);

    /// Fails if the points can never be reached again, as an outage does not.
    fn check(&self) -> anyhow::Result<()> {
        Ok(())
    }

    /// When a channel's value was measured, if its source says.
    fn stamp(&self, _channel: usize) -> Option<Stamp> {
        None
    }

    /// Takes the values that a later one overtook before they were read: each one's age in seconds,
    /// and its value in SI.
    fn take_backlog(&self, _channel: usize) -> Vec<(f64, f64)> {
        Vec::new()
    }

    /// Whether a channel's device has been silent at any time since the reading before the last.
    fn was_silent(&self, _channel: usize) -> bool {
        false
    }
}

/// What a written point is to hold.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Order {
    raw: f64,
    repeats: bool,
    gate: Option<Gate>,
}

/// What must have happened before "on" is sent.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Gate {
    /// The channel of the speed, which the drive must have accepted.
    pub reference: Option<usize>,
    /// The value for off, which the drive must have seen.
    pub off: Option<f64>,
    /// This is a fresh attempt, so an earlier off or on does not count.
    pub is_new: bool,
}

impl Order {
    /// It is written at once, and again with each heartbeat.
    pub(crate) fn standing(raw: f64) -> Self {
        Self {
            raw,
            repeats: true,
            gate: None,
        }
    }

    /// It is written only if the point does not hold it yet.
    pub(crate) fn once(raw: f64) -> Self {
        Self {
            repeats: false,
            ..Self::standing(raw)
        }
    }

    pub(crate) fn gated(raw: f64, gate: Gate) -> Self {
        Self {
            gate: Some(gate),
            ..Self::standing(raw)
        }
    }

    /// The same order for another round.
    pub(crate) fn continued(self) -> Self {
        Self {
            gate: self.gate.map(|gate| Gate {
                is_new: false,
                ..gate
            }),
            ..self
        }
    }
}

/// A written point.
#[derive(Debug, Clone, Default)]
struct Output {
    order: Option<Order>,
    /// What the device last accepted, and since when.
    accepted: Option<(f64, Duration)>,
    /// What it last accepted or refused under the present orders, and when that was sent.
    answered: Option<(f64, Duration)>,
    refusal: Option<String>,
}

/// The state that a site's round and its connections share.
pub struct Board {
    pub(crate) heartbeat: Duration,
    /// How long a round waits for its readings.
    pub read_limit: Duration,
    pub(crate) period: Duration,
    /// Counts the readings that were asked for.
    pub(crate) reading: u64,
    /// The reading on which the present orders were decided.
    pub(crate) basis: u64,
    /// Orders are repeated until this time, so that the drives' watchdogs act if the rounds hang.
    lease: Duration,
    /// By channel.
    outputs: BTreeMap<usize, Output>,
    /// By channel: a raw value, and the reading that it belongs to.
    pub(crate) inputs: BTreeMap<usize, (u64, Result<f64, Failure>)>,
    /// By device and unit: those that do not answer, and why. Rounds do not wait for them.
    pub(crate) silent: BTreeMap<(usize, u8), Failure>,
    /// By device and unit: the latest reading during or after which it was silent.
    pub(crate) last_silent: BTreeMap<(usize, u8), u64>,
    /// For each device, the last reading that it has finished. One with no unit left to ask has
    /// finished them all.
    pub(crate) finished: Vec<u64>,
}

impl Board {
    /// For a site whose rounds come `period` apart.
    pub fn new(spec: &ZoneSpec, wiring: &FieldWiring, period: Duration) -> Self {
        let file = &spec.file;
        let timeouts_s = file.devices.iter().map(|device| device.timeout_s);
        let slowest = Duration::from_secs_f64(timeouts_s.fold(0.0, f64::max));
        let mut places = wiring.channels.iter().map(|channel| &channel.place);
        let polls = places.any(|place| matches!(place, Place::Register(..)));
        Self {
            heartbeat: Duration::from_secs_f64(file.bridge.heartbeat_s),
            read_limit: (period / 2).max(READ_TIMEOUTS * slowest),
            period,
            reading: 0,
            basis: 0,
            lease: Duration::ZERO,
            outputs: BTreeMap::new(),
            inputs: BTreeMap::new(),
            silent: BTreeMap::new(),
            last_silent: BTreeMap::new(),
            finished: vec![0; if polls { file.devices.len() } else { 0 }],
        }
    }

    /// Asks every device for a reading.
    pub fn ask_for_reading(&mut self) {
        self.reading += 1;
    }

    /// Whether they have all given it.
    pub fn has_reading(&self) -> bool {
        self.finished
            .iter()
            .all(|&finished| finished >= self.reading)
    }

    /// Whether a point's unit has been silent at any time since the reading before the last.
    pub fn was_silent(&self, place: &Place) -> bool {
        let Place::Register(device, register) = place else {
            return false;
        };
        let last = self.last_silent.get(&(*device, register.unit_id));
        last.is_some_and(|reading| reading + 1 >= self.reading)
    }

    /// Replaces the orders, which go by channel.
    pub fn order(&mut self, orders: BTreeMap<usize, Order>, now: Duration) {
        self.basis = self.reading;
        self.lease = now
            + (self.period * LEASE_ROUNDS)
                .max(self.heartbeat)
                .max(self.read_limit);
        self.outputs
            .retain(|channel, _| orders.contains_key(channel));
        for (channel, order) in orders {
            let output = self.outputs.entry(channel).or_default();
            (output.order, output.answered) = (Some(order), None);
            output
                .accepted
                .take_if(|_| order.gate.is_some_and(|gate| gate.is_new));
        }
    }

    /// The next write to a channel: when, and what. One that is new is due at time zero.
    pub(crate) fn next_write(&self, channel: usize, now: Duration) -> Option<(Duration, f64)> {
        let output = self.outputs.get(&channel).filter(|_| now < self.lease)?;
        let (order, raw) = (output.order?, self.wanted(output, now)?);
        match output.answered {
            _ if !order.repeats && output.holds(raw) => None,
            Some((sent, then)) if sent == raw => Some((then + self.heartbeat, raw)),
            _ => Some((Duration::ZERO, raw)),
        }
    }

    /// When to ask [`Self::next_write`] again, if nothing else happens.
    pub(crate) fn next_look(&self, channel: usize, now: Duration) -> Option<Duration> {
        let output = self.outputs.get(&channel).filter(|_| now < self.lease)?;
        let is_held_back = self.wanted(output, now) != Some(output.order?.raw);
        let due = self.next_write(channel, now).map(|write| write.0);
        due.into_iter()
            .chain(is_held_back.then_some(now + GATE_POLL))
            .min()
    }

    /// Takes the device's answer to a write that was sent at this time.
    pub(crate) fn wrote(
        &mut self,
        channel: usize,
        raw: f64,
        sent: Duration,
        outcome: Result<(), String>,
    ) {
        let Some(output) = self.outputs.get_mut(&channel) else {
            return;
        };
        output.answered = Some((raw, sent));
        if outcome.is_ok() && !output.holds(raw) {
            output.accepted = Some((raw, sent));
        }
        output.refusal = outcome.err();
    }

    /// Nothing is known any more of what a channel holds.
    pub(crate) fn forget(&mut self, channel: usize) {
        self.outputs.entry(channel).or_default().accepted = None;
    }

    /// The order's value, unless its gate is still shut.
    fn wanted(&self, output: &Output, now: Duration) -> Option<f64> {
        let order = output.order?;
        let Some(gate) = order.gate.filter(|_| !output.holds(order.raw)) else {
            return Some(order.raw);
        };
        let has_reference = gate
            .reference
            .is_none_or(|channel| self.outputs.get(&channel).is_some_and(Output::is_confirmed));
        let hold = OFF_HOLD.0.min(self.period / OFF_HOLD.1);
        let has_seen = |off| {
            output
                .accepted
                .is_some_and(|(held, since)| held == off && now >= since + hold)
        };
        if has_reference && gate.off.is_none_or(has_seen) {
            Some(order.raw)
        } else {
            gate.off
        }
    }

    /// What a written channel reads as: 0, unless its last write was refused.
    pub(crate) fn written(&self, channel: usize) -> Result<f64, Failure> {
        let refusal = self
            .outputs
            .get(&channel)
            .and_then(|output| output.refusal.clone());
        refusal.map_or(Ok(0.0), |cause| Err(Failure::Bad(cause)))
    }

    /// Whether a channel has yet to take a standing order that nothing holds back.
    pub(crate) fn is_undelivered(&self, channel: usize) -> bool {
        self.outputs
            .get(&channel)
            .is_some_and(Output::is_undelivered)
    }
}

impl Output {
    fn holds(&self, raw: f64) -> bool {
        self.accepted.is_some_and(|(held, _)| held == raw)
    }

    /// Whether the device has accepted its value under the present orders.
    fn is_confirmed(&self) -> bool {
        self.refusal.is_none()
            && self.answered.is_some()
            && self.order.is_some_and(|order| self.holds(order.raw))
    }

    fn is_undelivered(&self) -> bool {
        self.order
            .is_some_and(|order| order.gate.is_none() && order.repeats && !self.holds(order.raw))
    }
}
