//! Turns one pump's command into what a drive with a state needs to hear.
//!
//! A drive keeps the last speed and run bit that it was sent, through hand mode and faults, and
//! after a trip it starts only on a change from off to on. So a start is speed, then off, then on.
//! While the guard has let go of a pump, its registers follow what it really does.

use isobar_control::guard::{Limits, Mode};
use isobar_hydraulics::Speed;
use isobar_scenario::wiring::{FieldChannel, PumpWiring};

use super::halts::Halt;
use super::pump::{DriveReading, STEADY};
use crate::Order;
use crate::board::Gate;

/// A start that has had no effect is tried afresh after this long. A drive may delay its own start.
const START_S: f64 = 90.0;
/// A pump that cannot be read keeps its orders for this many rounds. Then its watchdog takes over.
const HELD_ROUNDS: u32 = 2;

/// What a pump's points are to hold. `None` is not written.
#[derive(Debug, Clone, Copy, Default)]
struct Orders {
    command: Option<Order>,
    run: Option<Order>,
}

/// One pump's starts, stops and hand-overs.
pub struct Sequencer {
    pump: PumpWiring,
    limits: Limits,
    /// Whether its drive was last told on or off, if it has been told.
    pub is_told_on: Option<bool>,
    /// When the start began that has yet to turn it.
    starting_s: Option<f64>,
    /// It has had a fault, and no start since.
    is_inhibited: bool,
    last_speed: Speed,
    last: Orders,
    held_rounds: u32,
}

impl Sequencer {
    pub fn new(pump: &PumpWiring, limits: &Limits) -> Self {
        Self {
            pump: pump.clone(),
            limits: limits.clone(),
            is_told_on: None,
            starting_s: None,
            is_inhibited: false,
            last_speed: Speed::OFF,
            last: Orders::default(),
            held_rounds: 0,
        }
    }

    /// This round's orders, by channel. `command` is the guard's, if it has the pump.
    pub fn orders(
        &mut self,
        channels: &[FieldChannel],
        seen: &DriveReading,
        command: Option<Speed>,
        resets: bool,
    ) -> impl Iterator<Item = (usize, Order)> {
        let writer = Writer(channels);
        let is_unseen = command.is_none() && seen.mode != Mode::Fault && !seen.is_known;
        self.held_rounds = if is_unseen {
            self.held_rounds.saturating_add(1)
        } else {
            0
        };
        self.last = match command {
            Some(speed) if speed.is_running() => self.run_at(writer, seen, speed),
            Some(_) => self.stop(writer, Speed::OFF),
            None if seen.halt == Halt::OnSite => self.leave_stopped(writer),
            None if seen.mode == Mode::Fault || seen.is_arming => {
                self.is_inhibited = true;
                let stop = self.stop(writer, self.resting_speed());
                let arm = self
                    .arm(writer)
                    .filter(|_| seen.is_unready || seen.is_tripped || seen.is_arming);
                Orders {
                    run: arm.map(Order::standing).or(stop.run),
                    ..stop
                }
            }
            None if is_unseen => self.hold(),
            None if seen.is_in_hand => self.follow_hand(writer, seen.duty.speed),
            None => self.keep_as_it_is(writer, seen),
        };
        self.last_speed = seen.duty.speed;

        let is_shared = self.pump.resets_by_run_word;
        let reset = match (resets, is_shared) {
            (true, _) => writer.order(self.pump.reset, Speed(1.0), Order::standing),
            (false, false) => writer.order(self.pump.reset, Speed::OFF, Order::once),
            (false, true) => None,
        };
        let run = self.last.run.filter(|_| !(resets && is_shared));
        [
            self.pump.command.zip(self.last.command),
            self.pump.run.zip(run),
            self.pump.reset.zip(reset),
        ]
        .into_iter()
        .flatten()
    }

    fn run_at(&mut self, writer: Writer<'_>, seen: &DriveReading, speed: Speed) -> Orders {
        let stands_still = seen.duty.speed == Speed::OFF && seen.halt != Halt::Asleep;
        let is_awaited = self
            .starting_s
            .is_some_and(|since_s| seen.time_s - since_s < START_S);
        let is_new = std::mem::take(&mut self.is_inhibited) || (stands_still && !is_awaited);
        if is_new {
            self.starting_s = Some(seen.time_s);
        } else if seen.duty.speed.is_running() {
            self.starting_s = None;
        }
        self.is_told_on = Some(true);
        let off = self.arm(writer).filter(|_| self.starting_s.is_some());
        let gate = Gate {
            reference: self.pump.command,
            off,
            is_new,
        };
        Orders {
            command: writer.order(self.pump.command, speed, Order::standing),
            run: writer.order(self.pump.run, speed, |raw| Order::gated(raw, gate)),
        }
    }

    fn stop(&mut self, writer: Writer<'_>, reference: Speed) -> Orders {
        (self.is_told_on, self.starting_s) = (Some(false), None);
        Orders {
            command: writer.order(self.pump.command, reference, Order::standing),
            run: writer.order(self.pump.run, Speed::OFF, Order::standing),
        }
    }

    /// The raw value that readies a drive at rest for a start.
    fn arm(&self, writer: Writer<'_>) -> Option<f64> {
        let run = &writer.0[self.pump.run?];
        Some(run.point.arm.unwrap_or(run.raw(0.0)))
    }

    /// The reference feeds the drive's watchdog. Its run point is left to whoever stopped it.
    fn leave_stopped(&mut self, writer: Writer<'_>) -> Orders {
        (self.is_told_on, self.starting_s, self.is_inhibited) = (None, None, false);
        Orders {
            command: writer.order(self.pump.command, self.resting_speed(), Order::standing),
            run: None,
        }
    }

    fn hold(&self) -> Orders {
        let kept = |order: Option<Order>| {
            order
                .filter(|_| self.held_rounds <= HELD_ROUNDS)
                .map(Order::continued)
        };
        Orders {
            command: kept(self.last.command),
            run: kept(self.last.run),
        }
    }

    /// The run bit only ever says what the pump already does, and is not repeated.
    fn follow_hand(&mut self, writer: Writer<'_>, speed: Speed) -> Orders {
        let runs_steadily = self.last_speed.is_running() && speed.0 > self.last_speed.0 - STEADY;
        let is_clear = runs_steadily || !speed.is_running();
        self.starting_s = None;
        self.is_inhibited &= !runs_steadily;
        self.is_told_on = is_clear.then_some(speed.is_running());
        Orders {
            command: writer.order(self.pump.command, self.nearest(speed), Order::standing),
            run: writer.order(self.pump.run.filter(|_| is_clear), speed, Order::once),
        }
    }

    /// For a drive that can be read, but is settling, or did not take its last command.
    fn keep_as_it_is(&mut self, writer: Writer<'_>, seen: &DriveReading) -> Orders {
        let speed = seen.duty.speed;
        match self.is_told_on {
            Some(true) if speed.is_running() && !seen.is_settling => {
                self.run_at(writer, seen, self.nearest(speed))
            }

            Some(true) | None if speed.is_running() => Orders {
                command: writer.order(self.pump.command, self.nearest(speed), Order::standing),
                run: None,
            },
            _ => self.stop(writer, self.resting_speed()),
        }
    }

    /// The reference of a stopped pump. With no run point, only zero keeps it stopped.
    fn resting_speed(&self) -> Speed {
        self.pump
            .run
            .map_or(Speed::OFF, |_| self.limits.ladder[self.limits.slowest()])
    }

    /// The permitted speed that is nearest to a real one.
    fn nearest(&self, speed: Speed) -> Speed {
        if !speed.is_running() {
            return self.resting_speed();
        }
        self.limits.ladder[self.limits.nearest(speed).max(self.limits.slowest())]
    }
}

#[derive(Clone, Copy)]
struct Writer<'a>(&'a [FieldChannel]);

impl Writer<'_> {
    /// An order for a point, if the pump has it.
    fn order(
        self,
        channel: Option<usize>,
        speed: Speed,
        make: impl FnOnce(f64) -> Order,
    ) -> Option<Order> {
        Some(make(self.0[channel?].raw(speed.0)))
    }
}
