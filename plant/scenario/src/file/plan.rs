//! What a plan keeps to: `[plan]` and `[[reservoir]]`.

use anyhow::Result;
use serde::Deserialize;

use crate::values::{id, within};

/// `[plan]`.
#[derive(Debug, Clone, Copy, Deserialize)]
#[serde(deny_unknown_fields, default)]
#[non_exhaustive]
pub struct PlanKeys {
    /// How far ahead it looks.
    pub horizon_h: f64,
    /// How often it is made again from what was measured.
    pub replan_h: f64,
    /// The most starts of each pump in any 24 hours.
    pub starts_per_day: usize,
    /// What every consumer keeps, unless the network file's own controls give it less.
    pub min_pressure_m: f64,
    /// Multiplies the work spent on the search. More finds a lower bill, and takes longer.
    pub effort: f64,
}

impl Default for PlanKeys {
    fn default() -> Self {
        Self {
            horizon_h: 24.0,
            replan_h: 1.0,
            starts_per_day: 6,
            min_pressure_m: 20.0,
            effort: 1.0,
        }
    }
}

impl PlanKeys {
    /// Checks each value's range.
    pub fn check(&self) -> Result<()> {
        within("plan.horizon_h", self.horizon_h, 1.0..=168.0)?;
        within("plan.replan_h", self.replan_h, 0.1..=self.horizon_h)?;
        within(
            "plan.starts_per_day",
            self.starts_per_day as f64,
            1.0..=240.0,
        )?;
        within("plan.min_pressure_m", self.min_pressure_m, 0.0..=200.0)?;
        within("plan.effort", self.effort, 0.01..=100.0).map(drop)
    }
}

/// `[[reservoir]]`.
#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ReservoirKeys {
    #[serde(deserialize_with = "id")]
    pub(crate) id: String,
    pub(crate) inflow_m3_per_day: f64,
}
