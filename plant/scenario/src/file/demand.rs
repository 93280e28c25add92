//! `[demand]`.

use std::path::PathBuf;

use anyhow::{Context, Result};
use serde::Deserialize;

use crate::table::TimeUnit;
use crate::values::{distinct, within};

/// Noise, regime and series multiply together.
#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields, default)]
#[non_exhaustive]
pub struct DemandKeys {
    /// The standard deviation of AR(1) noise, as a share of demand.
    pub noise: f64,
    /// Its time constant.
    pub noise_time_s: f64,
    /// The regimes between which demand jumps at random.
    pub regimes: Vec<Regime>,
    /// The mean time between draws of the regime.
    pub regime_time_s: f64,
    /// A CSV file of measured demand, relative to this file.
    pub series: Option<PathBuf>,
    /// Its column of values. The default is `demand_factor`, or else the one after the time.
    pub series_column: Option<String>,
    /// What the values are.
    pub series_unit: SeriesUnit,
    /// The unit of its bare times, whatever their title.
    pub(crate) series_time_unit: Option<TimeUnit>,
}

impl Default for DemandKeys {
    fn default() -> Self {
        Self {
            noise: 0.0,
            noise_time_s: 300.0,
            regimes: Vec::new(),
            regime_time_s: 1800.0,
            series: None,
            series_column: None,
            series_unit: SeriesUnit::Factor,
            series_time_unit: None,
        }
    }
}

impl DemandKeys {
    pub(super) fn check(&self) -> Result<()> {
        within("demand.noise", self.noise, 0.0..=0.5)?;
        within("demand.noise_time_s", self.noise_time_s, 0.0..=1e7)?;
        within("demand.regime_time_s", self.regime_time_s, 1.0..=1e7)?;
        distinct(
            "regime",
            self.regimes.iter().map(|regime| regime.name.as_str()),
        )?;
        for Regime { name, factor } in &self.regimes {
            within("factor", *factor, 0.0..=100.0).with_context(|| format!("regime {name:?}"))?;
        }
        Ok(())
    }
}

/// What the values of a demand series are.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
pub enum SeriesUnit {
    /// A multiplier on the network file's demands.
    #[serde(rename = "factor")]
    Factor,
    /// The whole network's demand in L/s.
    #[serde(rename = "L/s")]
    Lps,
    /// The whole network's demand in m³/h.
    #[serde(rename = "m3/h")]
    CubicMetresPerHour,
}

/// One of a finite set of demand levels.
#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Regime {
    /// For `plant solve`'s output.
    pub name: String,
    /// The multiplier on demand.
    pub factor: f64,
}
