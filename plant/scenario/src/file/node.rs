//! `[[node]]`.

use std::ops::RangeInclusive;

use anyhow::{Result, bail, ensure};
use serde::Deserialize;

use super::point::PointKeys;
use crate::values::{PRESSURE_M, Time, WEIGHT, id, pair, within};

/// A node whose pressure is held.
#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields, default)]
#[non_exhaustive]
pub struct NodeKeys {
    /// As in the network file.
    #[serde(deserialize_with = "id")]
    pub id: String,
    /// The pressure to hold.
    pub setpoint_m: Option<f64>,
    /// Or the pressures between which to stay.
    pub band_m: Option<[f64; 2]>,
    /// How far inside the band the cost starts to rise.
    pub band_margin_m: f64,
    /// Per square metre of error.
    pub weight: f64,
    /// Set points by time of day. Each day begins at `setpoint_m` or `band_m`.
    pub schedule: Vec<Step>,
    /// Under this, the guard speeds pumps up whatever the agents ask.
    pub hard_min_m: Option<f64>,
    /// Over this, it slows them down.
    pub hard_max_m: Option<f64>,
    /// Within this of a hard limit, no pump may move towards it.
    pub hard_margin_m: f64,
    /// The pumps that the hard limits act on. The default is all.
    pub pumps: Vec<String>,
    /// The set points that an operator may ask for. With none, all are refused.
    pub operator_range_m: Option<[f64; 2]>,
    /// In a site file, where its pressure is read.
    pub sensor: Option<PointKeys>,
}

impl Default for NodeKeys {
    fn default() -> Self {
        Self {
            id: String::new(),
            setpoint_m: None,
            band_m: None,
            band_margin_m: 0.0,
            weight: 2.0,
            schedule: Vec::new(),
            hard_min_m: None,
            hard_max_m: None,
            hard_margin_m: 1.0,
            pumps: Vec::new(),
            operator_range_m: None,
            sensor: None,
        }
    }
}

/// One entry of a node's schedule.
#[derive(Debug, Clone, Copy, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Step {
    /// The time of day.
    pub at: Time,
    /// The set point from then on.
    pub setpoint_m: f64,
}

impl NodeKeys {
    /// Its set point or the lower end of its band, before any schedule.
    pub fn usual_m(&self) -> f64 {
        let low_m = self.band_m.map(|[low_m, _]| low_m);
        self.setpoint_m.or(low_m).unwrap_or_default()
    }

    /// The pressures that may be asked for: those inside its hard limits.
    pub(super) fn permitted_m(&self) -> RangeInclusive<f64> {
        self.hard_min_m.unwrap_or(*PRESSURE_M.start())
            ..=self.hard_max_m.unwrap_or(*PRESSURE_M.end())
    }

    pub(super) fn check(&self) -> Result<()> {
        let (least, most) = self.permitted_m().into_inner();
        pair("[hard_min_m, hard_max_m]", [least, most], PRESSURE_M)?;
        within(
            "hard_margin_m",
            self.hard_margin_m,
            0.0..=(most - least) / 2.0,
        )?;
        within("weight", self.weight, WEIGHT)?;
        let [low, high] = match (self.setpoint_m, self.band_m) {
            (Some(setpoint), None) => [within("setpoint_m", setpoint, least..=most)?; 2],
            (None, Some(band)) => pair("band_m", band, least..=most)?,
            _ => bail!("give one of setpoint_m and band_m"),
        };
        within(
            "band_margin_m",
            self.band_margin_m,
            0.0..=(high - low) / 2.0,
        )?;
        if let Some(bounds) = self.operator_range_m {
            pair("operator_range_m", bounds, least..=most)?;
        }
        let times_rise = self.schedule.is_sorted_by(|a, b| a.at < b.at);
        ensure!(times_rise, "the times of the schedule must rise");
        for &Step { at, setpoint_m } in &self.schedule {
            ensure!(
                at.0 < Time::DAY_S,
                "the schedule repeats daily, so {at} is too late; use an [[event]]"
            );
            within("schedule: setpoint_m", setpoint_m, least..=most)?;
        }
        Ok(())
    }
}
