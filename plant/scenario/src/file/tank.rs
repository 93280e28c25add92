//! `[[tank]]`.

use anyhow::{Result, ensure};
use isobar_hydraulics::Tank;
use serde::Deserialize;

use super::point::PointKeys;
use crate::values::{WEIGHT, id, within, within_if_given};

/// A tank whose level counts in the cost.
#[derive(Debug, Clone, Default, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct TankKeys {
    /// As in the network file.
    #[serde(deserialize_with = "id")]
    pub id: String,
    /// The level under which the projected level costs.
    pub target_m: f64,
    /// Per square metre of shortfall.
    pub weight: f64,
    /// Under this level, the guard starts and speeds up pumps whatever the agents ask.
    pub hard_min_m: Option<f64>,
    /// The pumps that it acts on. The default is all.
    #[serde(default)]
    pub pumps: Vec<String>,
    /// In a site file, where its level is read.
    pub sensor: Option<PointKeys>,
    /// Over this level, the guard stops those pumps.
    pub hard_max_m: Option<f64>,
    /// The least level at a plan's end. The default is the level at its start.
    pub end_m: Option<f64>,
}

impl TankKeys {
    /// Whether its hard limits act on the pump with this id.
    pub fn acts_on(&self, pump: &str) -> bool {
        self.pumps.is_empty() || self.pumps.iter().any(|id| id == pump)
    }

    pub(super) fn check(&self) -> Result<()> {
        within("weight", self.weight, WEIGHT)?;
        within_if_given("hard_min_m", self.hard_min_m, 0.0..=self.target_m)
    }

    /// Checks its levels against the network's tank, whose own are rounded outwards to centimetres.
    pub(crate) fn check_levels(&self, tank: &Tank) -> Result<()> {
        let bottom_m = (tank.min_level.0 * 100.0).floor() / 100.0;
        let top_m = (tank.max_level.0 * 100.0).ceil() / 100.0;
        within("target_m", self.target_m, bottom_m..=top_m)?;
        within_if_given("hard_max_m", self.hard_max_m, 0.0..=top_m)?;
        ensure!(
            self.hard_max_m.is_none_or(|most_m| most_m > self.target_m),
            "hard_max_m must be over target_m and hard_min_m"
        );
        within_if_given("end_m", self.end_m, 0.0..=top_m)
    }
}
