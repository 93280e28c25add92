//! What a site file says of its points beyond the released keys, as written.

use std::collections::BTreeMap;

use serde::Deserialize;

use super::format::Point;
use super::{LineSpec, Stamping};

/// All of it.
#[derive(Debug, Clone, Default)]
pub(crate) struct LaterPoints {
    /// One for each pump.
    pub pumps: Vec<LaterIo>,
    /// One for each device.
    pub lines: Vec<LineSpec>,
    pub links: Vec<LinkSpec>,
    /// By the name of the channel.
    pub keys: BTreeMap<String, PointKeys>,
}

/// A pump's later points.
#[derive(Debug, Clone, Default)]
pub(crate) struct LaterIo {
    /// Its point `speed` is a running contact.
    pub is_fixed: bool,
    pub discharge: Option<Point>,
    pub ready: Option<Point>,
    pub reset: Option<Point>,
    pub suction: Option<Point>,
    pub low_suction: Option<Point>,
}

/// A point's later keys.
#[derive(Debug, Clone, Default)]
pub(crate) struct PointKeys {
    pub stamping: Option<Stamping>,
    pub swap_bytes: bool,
}

/// `[[link]]`: a valve, pipe or pump that is read for the twin, and never commanded.
#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct LinkSpec {
    #[serde(deserialize_with = "crate::scenario::values::id")]
    pub id: String,
    pub setting: Option<Point>,
    pub open: Option<Point>,
}
