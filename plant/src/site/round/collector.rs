//! Collecting one valid action from each agent before a deadline.

use std::time::Duration;

use isobar_wire::{Action, Ask, Cost, Message, Presence, Round};
use serde::Serialize;

use crate::process::Choice;
use isobar_control::alarm::{Alarm, Kind};

isobar_host::tuning! {
    /// A cost is sent up to this many times in a round. With 10% of messages lost each way, an
    /// agent then misses one round in a thousand.
    sends: u32 = 4,
    /// After this many silent rounds an agent counts as offline, and rounds stop waiting for it.
    offline_after_rounds: u32 = 2,
    /// An alarm about a second agent lasts this many rounds after the last sign of it.
    contest_rounds: u64 = 20,
    /// A sound agent sends a handful of messages in a round. Beyond this many, they are not even
    /// read.
    flood_messages: u32 = 100,
}

/// What became of the agents' messages.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize)]
pub struct Counts {
    /// Valid and in time.
    pub accepted: u64,
    /// Rounds in which an agent gave no valid answer, summed over agents.
    pub missed: u64,
    /// For a round that had closed.
    pub late: u64,
    /// A second answer in one round.
    pub repeated: u64,
    /// For another run, or a round still to come.
    pub stale: u64,
    /// Replayed by the broker.
    pub retained: u64,
    /// Not an action, or part of a flood.
    pub malformed: u64,
    /// An action that was not allowed.
    pub out_of_range: u64,
    /// From a second agent for a pump that has one.
    pub rival: u64,
}

impl Counts {
    /// The messages that were not used.
    pub fn ignored(&self) -> u64 {
        self.late
            + self.repeated
            + self.stale
            + self.retained
            + self.malformed
            + self.out_of_range
            + self.rival
    }
}

/// What the plant knows of one agent.
#[derive(Debug, Clone, Default)]
pub struct Seat {
    /// Its latest accepted answer.
    pub last: Option<Action>,
    /// How many rounds in a row it has missed.
    pub silent_rounds: u32,
    /// How many it has missed in all.
    pub missed: u64,
    /// Its last will, or its farewell, has been heard.
    left: bool,
    /// It has shown life since it was last missed, so it is worth waiting for.
    showed_life: bool,
    /// The agent that had the seat before the present one.
    former: Option<u64>,
    /// The agent last heard in this round.
    heard: Option<u64>,
    /// The agent that last asked for advice.
    asker: Option<u64>,
    contested_until: Round,
    allowed: Vec<u16>,
    answered: bool,
    messages: u32,
    flooded: bool,
}

impl Seat {
    /// Whether the agent is connected and answering.
    pub fn is_online(&self) -> bool {
        !self.left && self.silent_rounds < TUNING.offline_after_rounds
    }

    /// Whether the agent that answered the last round has asked for advice. After a silent round
    /// it may have given way to one that could not read any.
    pub(crate) fn wants_advice(&self) -> bool {
        self.asker.is_some() && self.asker == self.holder() && self.silent_rounds == 0
    }

    fn is_awaited(&self) -> bool {
        !self.answered && (self.is_online() || self.showed_life)
    }

    fn holder(&self) -> Option<u64> {
        self.last.as_ref().map(|action| action.instance)
    }

    /// Whether this agent has the seat, or may take it.
    fn admits(&mut self, instance: u64, round: Round) -> bool {
        let contested = round < self.contested_until;
        let returned = self.former == Some(instance);
        if returned
            || self
                .heard
                .replace(instance)
                .is_some_and(|other| other != instance)
        {
            self.contested_until = Round(round.0 + TUNING.contest_rounds);
        }
        let Some(holder) = self.holder().filter(|&holder| holder != instance) else {
            return true;
        };
        // Two agents with one identity knock each other off the broker in turn, so in a contest a
        // last will proves nothing. The first agent gets its seat back, and keeps it while it
        // answers.
        let vacant = if contested {
            self.silent_rounds > TUNING.offline_after_rounds
        } else {
            returned || self.left || self.silent_rounds > 0
        };
        let admitted = vacant && !self.answered;
        if admitted {
            self.former = Some(holder);
        }
        admitted
    }
}

/// What to do next in a round.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Step {
    /// Handle messages until this time, or poll again after any of them.
    Wait(Duration),
    /// Send the cost again to each agent that has not answered.
    Resend,
    /// The round can close.
    Done,
}

/// The state of the round in progress. Times are from any fixed start.
#[derive(Debug, Clone)]
pub struct Collector {
    run: u64,
    round: Round,
    is_open: bool,
    seats: Vec<Seat>,
    counts: Counts,
    deadline: Duration,
    closes_at: Duration,
    resend_at: Duration,
    answered: usize,
    awaited: usize,
}

impl Collector {
    /// For one run, with this long for the agents to answer in each round.
    pub fn new(run: u64, players: usize, deadline: Duration) -> Self {
        Self {
            run,
            round: Round(0),
            is_open: false,
            seats: vec![Seat::default(); players],
            counts: Counts::default(),
            deadline,
            closes_at: Duration::ZERO,
            resend_at: Duration::ZERO,
            answered: 0,
            awaited: 0,
        }
    }

    /// One for each player.
    pub fn seats(&self) -> &[Seat] {
        &self.seats
    }

    /// What became of the agents' messages so far.
    pub fn counts(&self) -> Counts {
        self.counts
    }

    /// The players that have not answered in this round.
    pub fn unanswered(&self) -> impl Iterator<Item = usize> {
        (0..self.seats.len()).filter(|&player| !self.seats[player].answered)
    }

    /// Opens a round, and stamps its costs for sending.
    pub fn open(&mut self, round: Round, costs: &mut [Cost], now: Duration) {
        for (seat, cost) in self.seats.iter_mut().zip(costs) {
            (cost.run, cost.round) = (self.run, round);
            seat.allowed.clone_from(&cost.allowed);
            (seat.answered, seat.heard) = (false, None);
        }
        (self.round, self.is_open, self.answered) = (round, true, 0);
        self.awaited = self.seats.iter().filter(|seat| seat.is_awaited()).count();
        (self.closes_at, self.resend_at) =
            (now + self.deadline, now + self.deadline / TUNING.sends);
    }

    /// Takes a message from a player's action topic.
    pub fn handle_action(&mut self, player: usize, payload: &[u8], retained: bool) {
        let (run, round, is_open) = (self.run, self.round, self.is_open);
        let accepted = self.update(player, |seat, counts| {
            let action = if seat.messages > TUNING.flood_messages {
                None
            } else {
                Action::decode(payload).ok()
            };
            let count = match action {
                _ if retained => &mut counts.retained,
                None => &mut counts.malformed,
                Some(action) if action.run != run || action.round > round => &mut counts.stale,
                Some(action) if action.round < round || !is_open => {
                    seat.showed_life = !seat.answered;
                    &mut counts.late
                }
                Some(action) if seat.allowed.binary_search(&action.action).is_err() => {
                    &mut counts.out_of_range
                }
                Some(action) if !seat.admits(action.instance, round) => &mut counts.rival,
                Some(_) if seat.answered => &mut counts.repeated,
                Some(action) => {
                    (seat.answered, seat.left, seat.last) = (true, false, Some(action));
                    counts.accepted += 1;
                    return true;
                }
            };
            *count += 1;
            false
        });
        self.answered += usize::from(accepted);
    }

    /// Takes a message from a player's presence topic. Returns whether the agent has just come
    /// online and has not answered, so that its cost is worth sending again at once.
    pub fn handle_presence(&mut self, player: usize, payload: &[u8]) -> bool {
        let is_open = self.is_open;
        self.update(player, |seat, _| match Presence::decode(payload) {
            _ if seat.messages > TUNING.flood_messages => false,
            Ok(Presence { online: true, .. }) => {
                seat.showed_life = true;
                is_open && !seat.answered
            }
            Ok(Presence { instance, .. }) if seat.holder() == Some(instance) => {
                (seat.left, seat.showed_life) = (true, false);
                false
            }
            _ => {
                seat.asker = Ask::decode(payload).map_or(seat.asker, |ask| Some(ask.instance));
                false
            }
        })
    }

    /// Changes one seat on a message, and keeps the count of those awaited.
    fn update(
        &mut self,
        player: usize,
        change: impl FnOnce(&mut Seat, &mut Counts) -> bool,
    ) -> bool {
        let seat = &mut self.seats[player];
        let was_awaited = seat.is_awaited();
        seat.messages = seat.messages.saturating_add(1);
        let result = change(seat, &mut self.counts);
        if self.is_open {
            self.awaited = self.awaited + usize::from(seat.is_awaited()) - usize::from(was_awaited);
        }
        result
    }

    /// What to do now. With no agent at all, a round lasts to its deadline, so that a simulation
    /// does not race through an outage.
    pub fn poll(&mut self, now: Duration) -> Step {
        if now >= self.closes_at || (self.awaited == 0 && self.answered > 0) {
            Step::Done
        } else if now >= self.resend_at {
            self.resend_at = now + self.deadline / TUNING.sends;
            Step::Resend
        } else {
            Step::Wait(self.resend_at.min(self.closes_at))
        }
    }

    /// Closes the round.
    pub fn close(&mut self, broker_lost: bool) -> Vec<Choice> {
        self.is_open = false;
        let choice = |seat: &mut Seat| {
            (seat.flooded, seat.messages, seat.showed_life) =
                (seat.messages > TUNING.flood_messages, 0, false);
            if let Some(action) = seat.last.as_ref().filter(|_| seat.answered) {
                seat.silent_rounds = 0;
                return Choice::Act(action.action);
            }
            seat.silent_rounds = seat.silent_rounds.saturating_add(1);
            seat.missed += 1;
            self.counts.missed += 1;
            Choice::Silent {
                rounds: seat.silent_rounds,
                broker_lost,
            }
        };
        self.seats.iter_mut().map(choice).collect()
    }

    /// Adds what is wrong with the agents.
    pub fn alarms(&self, players: &[String], alarms: &mut Vec<Alarm>) {
        for (seat, id) in self.seats.iter().zip(players) {
            let mut raise = |kind, message| alarms.push(Alarm::on(kind, "agent", id, message));
            if !seat.is_online() {
                raise(
                    Kind::AgentOffline,
                    if seat.left {
                        "it is offline"
                    } else {
                        "it does not answer"
                    },
                );
            }
            if self.round < seat.contested_until {
                raise(
                    Kind::SecondAgent,
                    "a second agent answers for this pump; only one is obeyed",
                );
            }
            if seat.flooded {
                raise(Kind::AgentFlooding, "it floods its topics");
            }
        }
    }
}
