//! The tables that are checked into [`crate::spec::Instruments`].

use serde::Deserialize;

use crate::values::id;

/// `[[sensor]]`.
#[derive(Debug, Clone, Default, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct SensorKeys {
    #[serde(deserialize_with = "id")]
    pub(crate) node: String,
    #[serde(deserialize_with = "id")]
    pub(crate) tank: String,
    #[serde(deserialize_with = "id")]
    pub(crate) pump: String,
    #[serde(deserialize_with = "id")]
    pub(crate) discharge: String,
    pub(crate) period_s: f64,
    pub(crate) delay_s: f64,
    pub(crate) lag_s: f64,
    pub(crate) upload_s: f64,
    pub(crate) noise_m: Option<f64>,
    pub(crate) noise_pct: Option<f64>,
    pub(crate) declared: Option<bool>,
    pub(crate) fitted: Option<bool>,
}

/// `[[drive]]`.
#[derive(Debug, Clone, Default, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct DriveKeys {
    #[serde(deserialize_with = "id")]
    pub(crate) pump: String,
    pub(crate) ramp_s: f64,
    pub(crate) sleep_lps: Option<f64>,
    pub(crate) busy_pct: Option<f64>,
}
