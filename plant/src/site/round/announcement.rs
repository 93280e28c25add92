//! What a plant says of itself on `monitor/status`.

use serde::{Deserialize, Serialize};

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
    pub(crate) fn new(run: u64, state: PlantState, timestamp_ms: u64) -> Self {
        Self {
            version: 1,
            timestamp_ms,
            run,
            state,
            online: u8::from(state == PlantState::Online),
        }
    }

    /// These fields alone, as JSON.
    pub fn encode(run: u64, state: PlantState, timestamp_ms: u64) -> Vec<u8> {
        serde_json::to_vec(&Self::new(run, state, timestamp_ms)).unwrap_or_default()
    }
}

/// The fields that settle which of two plants stays. The first release sends none of them.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Seniority {
    /// Rises with each attempt to connect.
    pub connection: u64,
    /// 1 once the site is this plant's.
    pub commanding: u8,
    pub uptime_ms: u64,
}

/// The whole message.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Announcement {
    #[serde(flatten)]
    pub status: Status,
    #[serde(flatten)]
    pub seniority: Option<Seniority>,
}

impl Announcement {
    pub fn decode(payload: &[u8]) -> Option<Self> {
        serde_json::from_slice(payload).ok()
    }

    pub fn encode(&self) -> Vec<u8> {
        serde_json::to_vec(self).unwrap_or_default()
    }
}
