//! `[[pump]]`, and the tables that group pumps.

use anyhow::{Context, Result, ensure};
use isobar_wire::check_name;
use serde::Deserialize;

use super::drive::IoKeys;
use crate::values::{Fallback, Time, id, within, within_if_given};

/// `[[pump]]`.
#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields, default)]
#[non_exhaustive]
pub struct PumpKeys {
    /// As in the network file, and the agent's `--id`.
    #[serde(deserialize_with = "id")]
    pub id: String,
    /// The slowest running speed.
    pub min_speed: Option<f64>,
    /// The fastest. [`Self::speeds`] has the defaults of both.
    pub max_speed: Option<f64>,
    /// The gap between speeds.
    pub step: f64,
    /// The most that the speed may change in a round. The default is three steps.
    pub ramp: Option<f64>,
    /// Where a simulation starts. The default is mid-range.
    pub initial_speed: Option<f64>,
    /// Bands of speed, ends included, that are never commanded.
    pub forbidden: Vec<[f64; 2]>,
    /// What it does with no agent, or with a failed sensor. With none, the plant steers it.
    pub fallback: Option<Fallback>,
    /// Turns on protection against running with no flow.
    pub min_flow_lps: Option<f64>,
    /// How long it may run under that flow.
    pub no_flow_s: f64,
    /// The most that it should deliver at nominal speed, and less in proportion when slower.
    pub max_flow_lps: Option<f64>,
    /// Lets it stop.
    pub off: Option<OffSpec>,
    /// In a site file, where it is read and written.
    pub io: Option<IoKeys>,
    /// The name that it shares with the pumps beside it.
    pub station: Option<String>,
    /// Lets the plant reset its faults.
    pub reset: Option<ResetKeys>,
    /// Its cut-out on low suction.
    pub suction: Option<SuctionKeys>,
}

impl Default for PumpKeys {
    fn default() -> Self {
        Self {
            id: String::new(),
            min_speed: None,
            max_speed: None,
            step: 0.01,
            ramp: None,
            initial_speed: None,
            forbidden: Vec::new(),
            fallback: None,
            min_flow_lps: None,
            no_flow_s: 30.0,
            max_flow_lps: None,
            off: None,
            io: None,
            station: None,
            reset: None,
            suction: None,
        }
    }
}

impl PumpKeys {
    /// Its slowest and fastest running speeds. One that has only a running contact has one speed.
    pub fn speeds(&self) -> (f64, f64) {
        let is_fixed = self.io.as_ref().is_some_and(|io| io.running.is_some());
        match (self.min_speed, self.max_speed) {
            (None, None) if is_fixed => (1.0, 1.0),
            (slowest, fastest) => (slowest.unwrap_or(0.7), fastest.unwrap_or(1.0)),
        }
    }

    /// Its speeds, flows and times are checked as they become its limits.
    pub(super) fn check(&self) -> Result<()> {
        if let Some(station) = &self.station {
            check_name(station).with_context(|| format!("station {station:?}"))?;
        }
        self.reset.iter().try_for_each(ResetKeys::check)?;
        self.suction.iter().try_for_each(SuctionKeys::check)
    }
}

/// `[pump.off]`.
#[derive(Debug, Clone, Copy, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct OffSpec {
    /// The least time from a start to a stop.
    pub min_run_s: f64,
    /// The least time from a stop to a start.
    pub min_rest_s: f64,
    /// The most starts in any 60 minutes.
    pub starts_per_hour: usize,
    /// The highest speed to start at or stop from. The default is any.
    pub switch_speed: Option<f64>,
}

impl Default for OffSpec {
    fn default() -> Self {
        Self {
            min_run_s: 300.0,
            min_rest_s: 300.0,
            starts_per_hour: 4,
            switch_speed: None,
        }
    }
}

/// A pump's `reset`: the plant may reset its faults.
#[derive(Debug, Clone, Copy, Deserialize)]
#[serde(deny_unknown_fields, default)]
#[non_exhaustive]
pub struct ResetKeys {
    /// How long a fault stands before each attempt.
    pub after_s: f64,
    /// The most attempts in any 24 hours.
    pub per_day: usize,
}

impl Default for ResetKeys {
    fn default() -> Self {
        Self {
            after_s: 60.0,
            per_day: 3,
        }
    }
}

impl ResetKeys {
    fn check(&self) -> Result<()> {
        within("reset.after_s", self.after_s, 0.0..=Time::DAY_S)?;
        within("reset.per_day", self.per_day as f64, 1.0..=24.0).map(drop)
    }
}

/// A pump's `suction`: when low suction stops it, and when it may run again.
#[derive(Debug, Clone, Copy, Deserialize)]
#[serde(deny_unknown_fields, default)]
#[non_exhaustive]
pub struct SuctionKeys {
    /// For a gauge: suction is low under this.
    pub min_m: Option<f64>,
    /// And good again from this. The default is a metre more.
    pub restart_m: Option<f64>,
    /// How long it may be low.
    pub after_s: f64,
    /// How long it must then be good.
    pub rest_s: f64,
}

impl Default for SuctionKeys {
    fn default() -> Self {
        Self {
            min_m: None,
            restart_m: None,
            after_s: 10.0,
            rest_s: 300.0,
        }
    }
}

impl SuctionKeys {
    fn check(&self) -> Result<()> {
        match self.min_m {
            Some(min_m) => {
                within("suction.min_m", min_m, -10.0..=1000.0)?;
                within_if_given("suction.restart_m", self.restart_m, min_m..=1000.0)?;
            }
            None => ensure!(
                self.restart_m.is_none(),
                "suction.restart_m needs suction.min_m"
            ),
        }
        within("suction.after_s", self.after_s, 0.0..=3600.0)?;
        within("suction.rest_s", self.rest_s, 0.0..=Time::DAY_S).map(drop)
    }
}

/// `[[rotation]]`. It is checked into a [`crate::spec::Rotation`].
#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct RotationKeys {
    pub(crate) pumps: Vec<String>,
    pub(crate) every_h: Option<f64>,
}

/// `[[interlock]]`. It is checked into a [`crate::spec::Interlock`].
#[derive(Debug, Clone, Default, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct InterlockKeys {
    pub(crate) pumps: Vec<String>,
    #[serde(deserialize_with = "id")]
    pub(crate) tank: String,
    #[serde(deserialize_with = "id")]
    pub(crate) node: String,
    #[serde(deserialize_with = "id")]
    pub(crate) link: String,
    pub(crate) stop_below_m: Option<f64>,
    pub(crate) stop_above_m: Option<f64>,
    pub(crate) restart_m: Option<f64>,
}
