//! Which plant commands a site. The one that already does stays, and the newcomer leaves.
//!
//! Two plants share one identity, so the broker drops each as the other connects. They never hear
//! each other live, only through a retained announcement or last will. Such a message may be a dead
//! plant's, replayed from the broker's disk. So each says which of its plant's connections it is
//! from, and only a count that has risen is proof of life. No clock decides who stays.
//!
//! A cluster's nodes may each keep a different message of one dead plant, so a count is compared
//! only with one from the same node.

use std::collections::VecDeque;
use std::time::Duration;

use isobar_wire::MAX_BACKOFF;

use super::announcement::{Announcement, PlantState, Seniority};

/// Long enough for a live plant that we displaced to connect again and say so.
const PROBATION: Duration = MAX_BACKOFF.saturating_mul(2);
/// How long the alarm about a second plant lasts after its last sign.
const ALARM: Duration = Duration::from_secs(15);
/// Uptimes that differ by less than this may differ only by the age of a message.
const CLEARLY_OLDER: Duration = Duration::from_secs(10);
/// So many sightings are remembered.
const REMEMBERED: usize = 64;

/// Whether this plant may command.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Standing {
    /// The broker has not yet echoed our announcement.
    Unheard,
    /// Another plant may be alive. Command nothing until this time.
    Probation(Duration),
    /// The site is ours.
    Commanding,
    /// This run is alive, and was there first. Leave.
    Outranked(u64),
}

/// Another run that has been heard of at one node.
#[derive(Debug, Clone, Copy)]
struct Sighting {
    run: u64,
    node: usize,
    /// The highest that it has given.
    connection: u64,
    /// We have announced ourselves since.
    is_overwritten: bool,
}

/// One plant's claim to its site. Times count from the plant's start.
#[derive(Debug, Clone)]
pub struct Claim {
    run: u64,
    heard: bool,
    probation_until: Duration,
    sightings: VecDeque<Sighting>,
    /// Another run that is known to be alive, and when it last showed it.
    rival: Option<(u64, Duration)>,
    outranked_by: Option<u64>,
}

impl Claim {
    /// The claim of this run.
    pub fn new(run: u64) -> Self {
        Self {
            run,
            heard: false,
            probation_until: Duration::ZERO,
            sightings: VecDeque::new(),
            rival: None,
            outranked_by: None,
        }
    }

    /// Takes a message from the status topic.
    pub fn handle(&mut self, payload: &[u8], retained: bool, now: Duration) {
        self.handle_from(0, payload, retained, now);
    }

    /// The same, from one node of a cluster.
    pub(crate) fn handle_from(
        &mut self,
        node: usize,
        payload: &[u8],
        retained: bool,
        now: Duration,
    ) {
        let Some(other) = Announcement::decode(payload) else {
            return;
        };
        let run = other.status.run;
        if run == self.run {
            self.heard = true;
            self.sightings
                .iter_mut()
                .filter(|sighting| sighting.node == node)
                .for_each(|sighting| sighting.is_overwritten = true);
            return;
        }
        if other.status.state == PlantState::Stopped {
            return;
        }
        let commands = self.standing(now) == Standing::Commanding;
        let is_live = !retained && other.status.state == PlantState::Online;
        let earlier = self.note(node, &other);
        let is_alive = is_live
            || earlier.is_some_and(|earlier| match other.seniority {
                Some(seniority) => seniority.connection > earlier.connection,
                // The first release counts no connections. All it shows is that its message comes
                // back.
                None => earlier.is_overwritten && retained && !commands,
            });
        // A run that began after ours is no leftover, whether or not it still lives.
        if is_alive || (commands && earlier.is_none() && run > self.run) {
            self.rival = Some((run, now));
        }
        if is_alive && self.gives_way_to(&other, commands, now) {
            self.outranked_by = Some(run);
        }
        if !commands && (earlier.is_none() || is_alive) {
            self.probation_until = now + PROBATION;
        }
    }

    /// Listens for a while before it commands, though it has found no other plant's message. A
    /// cluster's nodes may each keep their own retained messages.
    pub(crate) fn listen_first(&mut self, now: Duration) {
        if self.standing(now) != Standing::Commanding {
            self.probation_until = now + PROBATION;
        }
    }

    /// Remembers a message, and returns what was known of its run before.
    fn note(&mut self, node: usize, other: &Announcement) -> Option<Sighting> {
        let run = other.status.run;
        let place = self
            .sightings
            .iter()
            .position(|sighting| (sighting.run, sighting.node) == (run, node));
        let earlier = place.and_then(|place| self.sightings.remove(place));
        let given = other.seniority.map_or(0, |seniority| seniority.connection);
        let connection = earlier.map_or(given, |earlier| earlier.connection.max(given));
        self.sightings.push_front(Sighting {
            run,
            node,
            connection,
            is_overwritten: false,
        });
        self.sightings.truncate(REMEMBERED);
        earlier
    }

    /// Both plants work this out. The run's number only breaks a tie.
    fn gives_way_to(&self, other: &Announcement, commands: bool, uptime: Duration) -> bool {
        let loses_tie = other.status.run < self.run;
        let Some(Seniority {
            commanding,
            uptime_ms,
            ..
        }) = other.seniority
        else {
            return loses_tie;
        };
        let other_uptime = Duration::from_millis(uptime_ms);
        match (commands, commanding == 1) {
            (true, true) if uptime.abs_diff(other_uptime) > CLEARLY_OLDER => other_uptime > uptime,
            (ours, theirs) if ours == theirs => loses_tie,
            (_, theirs) => theirs,
        }
    }

    /// Where this plant stands.
    pub fn standing(&self, now: Duration) -> Standing {
        match self.outranked_by {
            Some(rival) => Standing::Outranked(rival),
            _ if !self.heard => Standing::Unheard,
            _ if now < self.probation_until => Standing::Probation(self.probation_until),
            _ => Standing::Commanding,
        }
    }

    /// Another run that has lately tried to take the site.
    pub fn rival(&self, now: Duration) -> Option<u64> {
        self.rival
            .filter(|&(_, seen)| now < seen + ALARM)
            .map(|(run, _)| run)
    }
}

#[cfg(test)]
mod tests {
    use super::super::Status;
    use super::*;

    /// A plant that commands, and has run for a day.
    fn announcement(run: u64, connection: u64) -> Vec<u8> {
        let seniority = Seniority {
            connection,
            commanding: 1,
            uptime_ms: 86_400_000,
        };
        let (status, seniority) = (Status::new(run, PlantState::Online, 0), Some(seniority));
        Announcement { status, seniority }.encode()
    }

    #[test]
    fn what_a_dead_plant_left_on_each_node_of_a_cluster_is_no_sign_of_life() {
        let mut claim = Claim::new(2);
        for node in 0..3 {
            let now = Duration::from_secs(60 * node as u64);
            claim.handle_from(node, &announcement(1, 5 + node as u64), true, now);
            claim.handle_from(node, &announcement(2, node as u64), false, now);
            assert_eq!(claim.standing(now + PROBATION), Standing::Commanding);
            assert_eq!(claim.rival(now), None);
        }
        let later = Duration::from_secs(600);
        claim.handle_from(0, &announcement(1, 8), true, later);
        assert_eq!(claim.standing(later), Standing::Outranked(1));
    }
}
