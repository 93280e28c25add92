//! What to ask of one `[[device]]` next. It does no I/O and is handed the time.
//!
//! New commands go first, and a write that got no reply is sent again at once. Heartbeats and
//! readings then take turns. Units that do not answer get only the time that is left.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use isobar_scenario::wiring::FieldWiring;

use super::Request;
use super::blocks::{Block, Slot};
use crate::{Board, Failure};

isobar_host::tuning! {
    /// A unit is silent after this many requests in a row with no reply.
    tries: u32 = 2,
    /// The least pause between tries of a silent unit.
    retry: Duration = Duration::from_millis(50),
    /// After this many heartbeats with no write, a drive's watchdog may have acted.
    watchdog_beats: u32 = 3,
    /// A block that failed is read point by point for this many readings. Some units allow no other
    /// way.
    split_readings: u64 = 30,
    /// A unit that says that it is busy is asked again this often, each time after `retry`.
    busy_tries: u32 = 8,
    /// How long to wait when nothing is due.
    idle: Duration = Duration::from_secs(60),
}

/// What the device's connection is to do.
#[derive(Debug)]
pub enum Step {
    /// Make this request, and give its outcome to [`Poller::finish`].
    Ask(Exchange),
    /// Nothing until this time, or until the round changes the board.
    Wait(Duration),
}

/// A request under way.
#[derive(Debug)]
pub struct Exchange {
    /// Whom it is for.
    pub unit_id: u8,
    /// What is asked.
    pub request: Request,
    job: Job,
    sent: Duration,
}

#[derive(Debug)]
enum Job {
    /// A channel, and its raw value.
    Write(usize, f64),
    Read(Read),
    /// Finding out whether a silent unit is back.
    Probe,
}

#[derive(Debug)]
struct Read {
    /// Which of the device's blocks it is, or is a part of.
    whole: usize,
    block: Block,
    is_retry: bool,
}

#[derive(Debug, Default)]
struct Unit {
    misses: u32,
    missed: Duration,
    /// Until then, a late reply could be taken for the answer to a read.
    late_until: Duration,
    /// How often in a row it has said that it is busy, and until when it is left alone.
    busy: (u32, Duration),
    /// When it last answered a write.
    fed: Duration,
    /// Its watchdog may have acted, so orders that rest on this reading or an older one are void.
    void_through: Option<u64>,
}

/// The order of one device's requests.
pub struct Poller {
    device: usize,
    /// How long after a timeout a reply may still come and be mistaken. Only RTU frames can be.
    lateness: Duration,
    writes: Vec<Slot>,
    /// Each block, and the last reading in which it is split.
    blocks: Vec<(Block, u64)>,
    units: BTreeMap<u8, Unit>,
    reading: u64,
    reads: VecDeque<Read>,
    wrote_last: bool,
    /// The silent units that are yet to be tried, and from when.
    probes: (VecDeque<u8>, Duration),
}

impl Poller {
    /// For the `[[device]]` at this place in the file.
    pub fn new(wiring: &FieldWiring, device: usize) -> Self {
        let keys = &wiring.devices[device];
        let (writes, blocks) = (Slot::all(wiring, device, true), Block::all(wiring, device));
        let unit_ids = writes
            .iter()
            .map(|slot| slot.register.unit_id)
            .chain(blocks.iter().map(Block::unit_id));
        Self {
            device,
            lateness: Duration::from_secs_f64(if keys.is_rtu() { keys.timeout_s } else { 0.0 }),
            units: unit_ids.map(|unit_id| (unit_id, Unit::default())).collect(),
            writes,
            blocks: blocks.into_iter().map(|block| (block, 0)).collect(),
            reading: 0,
            reads: VecDeque::new(),
            wrote_last: false,
            probes: (VecDeque::new(), Duration::ZERO),
        }
    }

    /// The next thing to do.
    pub fn next(&mut self, board: &mut Board, now: Duration) -> Step {
        if board.reading != self.reading {
            self.begin_reading(board, now);
        }
        self.review_units(board, now);
        let write = self.due_write(board, now);
        let read = self
            .reads
            .iter()
            .position(|read| now >= self.units[&read.block.unit_id()].late_until);
        let exchange = match (write, read) {
            (Some((Urgency::Now, slot, raw)), _) | (Some((_, slot, raw)), None) => {
                self.write(board, slot, raw, now)
            }
            (Some((Urgency::InTurn, slot, raw)), Some(_)) if !self.wrote_last => {
                self.write(board, slot, raw, now)
            }
            (_, Some(place)) => self.read(place, now),
            (None, None) => self.probe(now),
        };
        let job = exchange.as_ref().map(|exchange| &exchange.job);
        self.wrote_last = matches!(job, Some(Job::Write(..)));
        exchange.map_or_else(|| Step::Wait(self.next_look(board, now)), Step::Ask)
    }

    /// Takes the outcome of a request: the words that were read, if any.
    pub fn finish(
        &mut self,
        board: &mut Board,
        exchange: Exchange,
        reply: Result<Vec<u16>, Failure>,
        now: Duration,
    ) {
        let unit = self.units.entry(exchange.unit_id).or_default();
        if let Err(failure @ Failure::Unreachable(_)) = &reply {
            (unit.misses, unit.missed, unit.late_until) =
                (unit.misses.saturating_add(1), now, now + self.lateness);
            if unit.misses >= TUNING.tries {
                board
                    .last_silent
                    .insert((self.device, exchange.unit_id), board.reading);
                board
                    .silent
                    .insert((self.device, exchange.unit_id), failure.clone());
            }
        } else {
            unit.misses = 0;
            board.silent.remove(&(self.device, exchange.unit_id));
        }
        let is_busy = reply.as_ref().is_err_and(Failure::is_busy);
        unit.busy.0 = if is_busy {
            unit.busy.0.saturating_add(1)
        } else {
            0
        };
        let asks_again = is_busy && unit.busy.0 <= TUNING.busy_tries;
        if asks_again {
            (unit.busy.1, unit.late_until) = (now + TUNING.retry, now + TUNING.retry);
        }
        match (exchange.job, reply) {
            (Job::Read(read), _) if asks_again => self.reads.push_front(read),
            // A write that has had no answer is still due.
            _ if asks_again => {}
            (Job::Write(..), Err(Failure::Unreachable(_))) | (Job::Probe, _) => {}
            (Job::Write(channel, raw), reply) => {
                unit.fed = now;
                let outcome = reply.map(drop).map_err(|why| why.cause().to_owned());
                board.wrote(channel, raw, exchange.sent, outcome);
            }
            (Job::Read(read), reply) => self.finish_read(board, read, reply),
        }
    }

    fn begin_reading(&mut self, board: &Board, now: Duration) {
        self.reading = board.reading;
        self.reads.clear();
        for (whole, (block, split_through)) in self.blocks.iter().enumerate() {
            let parts = if self.reading <= *split_through {
                block.parts()
            } else {
                vec![block.clone()]
            };
            self.reads.extend(parts.into_iter().map(|block| Read {
                whole,
                block,
                is_retry: false,
            }));
        }
        if self.probes.0.is_empty() {
            let silent = self.units.iter().filter(|(_, unit)| unit.is_silent());
            self.probes = (
                silent.map(|(&unit_id, _)| unit_id).collect(),
                now + (board.period / 2).max(TUNING.retry),
            );
        }
    }

    /// Gives up on silent units for this reading, and says when the reading is finished.
    fn review_units(&mut self, board: &mut Board, now: Duration) {
        for (&unit_id, unit) in self.units.iter_mut().filter(|(_, unit)| unit.is_silent()) {
            if now > unit.fed + board.heartbeat * TUNING.watchdog_beats {
                unit.void_through = Some(board.reading);
                for slot in &self.writes {
                    if slot.register.unit_id == unit_id {
                        board.forget(slot.channel);
                    }
                }
            }
        }
        self.reads
            .retain(|read| !self.units[&read.block.unit_id()].is_silent());
        self.probes
            .0
            .retain(|unit_id| self.units[unit_id].is_silent());
        let is_any_busy = self.units.values().any(|unit| now < unit.busy.1);
        let next_write = self.due_write(board, now);
        let is_commanded = !is_any_busy && next_write.is_none_or(|write| write.0 != Urgency::Now);
        let finished = &mut board.finished[self.device];
        if self.units.values().all(Unit::is_silent) {
            *finished = u64::MAX;
        } else if self.reads.is_empty() && is_commanded {
            *finished = self.reading;
        } else {
            *finished = self.reading.saturating_sub(1).min(*finished);
        }
    }

    /// The written points whose orders stand, each with its unit and the earliest time to try it.
    fn live_writes(&self, board: &Board) -> impl Iterator<Item = (&Slot, &Unit, Duration)> {
        self.writes.iter().filter_map(|slot| {
            let unit = &self.units[&slot.register.unit_id];
            let earliest = if unit.is_silent() {
                unit.missed + TUNING.retry
            } else {
                unit.busy.1
            };
            (Some(board.basis) > unit.void_through).then_some((slot, unit, earliest))
        })
    }

    fn due_write(&self, board: &Board, now: Duration) -> Option<(Urgency, Slot, f64)> {
        let due = self
            .live_writes(board)
            .filter_map(|(slot, unit, earliest)| {
                let (due, raw) = board
                    .next_write(slot.channel, now)
                    .filter(|write| write.0.max(earliest) <= now)?;
                let urgency = match unit.misses {
                    0 if !due.is_zero() => Urgency::InTurn,
                    misses if misses < TUNING.tries => Urgency::Now,
                    _ => Urgency::WhenIdle,
                };
                let last_tried = if unit.is_silent() { unit.missed } else { due };
                Some(((urgency, unit.misses == 0, last_tried), *slot, raw))
            });
        due.min_by_key(|write| write.0)
            .map(|((urgency, ..), slot, raw)| (urgency, slot, raw))
    }

    fn write(&self, board: &mut Board, slot: Slot, raw: f64, now: Duration) -> Option<Exchange> {
        let Some(request) = slot.write(raw) else {
            let cause = format!("{raw} does not fit the register");
            board.wrote(slot.channel, raw, now, Err(cause));
            return None;
        };
        Some(Exchange {
            unit_id: slot.register.unit_id,
            request,
            job: Job::Write(slot.channel, raw),
            sent: now,
        })
    }

    fn read(&mut self, place: usize, now: Duration) -> Option<Exchange> {
        let read = self.reads.remove(place)?;
        Some(Exchange {
            unit_id: read.block.unit_id(),
            request: read.block.request(),
            job: Job::Read(read),
            sent: now,
        })
    }

    fn probe(&mut self, now: Duration) -> Option<Exchange> {
        let is_due = now >= self.probes.1 && self.reads.is_empty();
        let unit_id = self.probes.0.pop_front_if(|_| is_due)?;
        let reads = self.blocks.iter().flat_map(|(block, _)| &block.0);
        let mut slots = reads.chain(&self.writes);
        let slot = slots.find(|slot| slot.register.unit_id == unit_id)?;
        Some(Exchange {
            unit_id,
            request: Block(vec![*slot]).request(),
            job: Job::Probe,
            sent: now,
        })
    }

    fn finish_read(&mut self, board: &mut Board, read: Read, reply: Result<Vec<u16>, Failure>) {
        let (whole, block) = (read.whole, read.block);
        let is_whole = matches!(&reply, Ok(words) if words.len() == usize::from(block.count()));
        let is_lost = matches!(reply, Err(Failure::Unreachable(_)));
        let parts = if is_whole { Vec::new() } else { block.parts() };
        if parts.len() > 1 || (is_lost && !read.is_retry) {
            self.blocks[whole].1 = self.reading + TUNING.split_readings;
            for block in parts.into_iter().rev() {
                self.reads.push_front(Read {
                    whole,
                    block,
                    is_retry: is_lost,
                });
            }
            return;
        }
        for slot in &block.0 {
            let raw = reply
                .as_ref()
                .map_err(Failure::clone)
                .and_then(|words| block.raw(slot, words));
            board.inputs.insert(slot.channel, (self.reading, raw));
        }
    }

    fn next_look(&self, board: &Board, now: Duration) -> Duration {
        let writes = self.live_writes(board).filter_map(|(slot, _, earliest)| {
            Some(board.next_look(slot.channel, now)?.max(earliest))
        });
        let reads = self
            .reads
            .iter()
            .map(|read| self.units[&read.block.unit_id()].late_until);
        let probes = (!self.probes.0.is_empty() && self.reads.is_empty()).then_some(self.probes.1);
        let pauses = self.units.values().map(|unit| unit.busy.1);
        let due_times = writes
            .chain(reads)
            .chain(probes)
            .chain(pauses.filter(|until| *until > now));
        due_times.min().unwrap_or(now + TUNING.idle)
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Urgency {
    Now,
    InTurn,
    WhenIdle,
}

impl Unit {
    fn is_silent(&self) -> bool {
        self.misses >= TUNING.tries
    }
}
