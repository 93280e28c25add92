//! Which plant commands a site. The older run stays, and the newer leaves.
//!
//! Each plant announces its run, retained, whenever it connects. Two plants share one identity, so
//! the broker drops each as the other connects: they never hear each other live, only through the
//! retained announcement or last will. One sighting may be a dead plant's leftover. A second, after
//! we have overwritten the first, is proof of life.

use std::time::Duration;

use isobar_wire::MAX_BACKOFF;
use serde::{Deserialize, Serialize};

/// Long enough for a live plant that we displaced to connect again and say so.
const PROBATION: Duration = MAX_BACKOFF.saturating_mul(2);
/// How long the alarm about a second plant lasts after its last sign.
const ALARM: Duration = Duration::from_secs(15);

/// What a plant last said of itself.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum PlantState {
    /// It is connected.
    Online,
    /// Its last will: it died, or lost its link.
    Lost,
    /// It stopped cleanly.
    Stopped,
}

/// The message on `monitor/status`.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Status {
    /// The version of the monitoring topics.
    pub version: u32,
    /// When the message was made. For a last will, that is when the run began.
    pub timestamp_ms: u64,
    /// The run, which is its start in microseconds since 1970.
    pub run: u64,
    /// The plant's state.
    pub state: PlantState,
    /// 1 if `state` is `online`, else 0.
    pub online: u8,
}

impl Status {
    /// The JSON to publish.
    pub fn encode(run: u64, state: PlantState, timestamp_ms: u64) -> Vec<u8> {
        let status = Self {
            version: 1,
            timestamp_ms,
            run,
            state,
            online: u8::from(state == PlantState::Online),
        };
        serde_json::to_vec(&status).unwrap_or_default()
    }
}

/// Whether this plant may command.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Standing {
    /// The broker has not yet echoed our announcement.
    Unheard,
    /// An older run may be alive. Command nothing until this time.
    Probation(Duration),
    /// The site is ours.
    Commanding,
    /// This older run is alive. Leave.
    Outranked(u64),
}

/// One plant's claim to its site.
#[derive(Debug, Clone)]
pub struct Claim {
    run: u64,
    heard: bool,
    probation_until: Duration,
    /// The other run last sighted, and whether we have announced ourselves since.
    sighted: Option<(u64, bool)>,
    /// Another run that is known to be alive, and when it last showed it.
    rival: Option<(u64, Duration)>,
}

impl Claim {
    /// The claim of this run.
    pub fn new(run: u64) -> Self {
        Self {
            run,
            heard: false,
            probation_until: Duration::ZERO,
            sighted: None,
            rival: None,
        }
    }

    /// Takes a message from the status topic.
    pub fn handle(&mut self, payload: &[u8], retained: bool, now: Duration) {
        let Ok(status) = serde_json::from_slice::<Status>(payload) else {
            return;
        };
        if status.run == self.run {
            self.heard = true;
            self.sighted = self.sighted.map(|(run, _)| (run, true));
        } else if status.state != PlantState::Stopped {
            // A dead plant's will may reach us live, late. A newer run cannot be a leftover.
            let again = self.sighted == Some((status.run, true))
                && (retained || status.state == PlantState::Online);
            if again || (self.heard && status.run > self.run) {
                self.rival = Some((status.run, now));
            }
            self.sighted = Some((status.run, false));
            if status.run < self.run || !self.heard {
                self.probation_until = now + PROBATION;
            }
        }
    }

    /// Where this plant stands.
    pub fn standing(&self, now: Duration) -> Standing {
        match self.rival {
            Some((rival, _)) if rival < self.run => Standing::Outranked(rival),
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
