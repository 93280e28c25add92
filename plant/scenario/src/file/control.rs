//! How the zone is controlled: `feedback`, `[cost]`, `[model]` and `[pi]`.

use std::fmt;
use std::str::FromStr;

use anyhow::Result;
use isobar_wire::{Cost, Feedback};
use serde::{Deserialize, Serialize};

use crate::values::{WEIGHT, within};

/// What the plant is asked to tell its agents.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum FeedbackMode {
    /// The cost incurred, and what other actions would have cost.
    #[default]
    Full,
    /// Only the cost incurred.
    CostOnly,
}

impl FeedbackMode {
    /// Takes out of a cost whatever this mode does not tell.
    #[inline]
    pub fn censor(self, cost: &mut Cost) {
        if self == Self::CostOnly && cost.feedback == Feedback::Full {
            cost.feedback = Feedback::CostOnly;
            cost.what_ifs.clear();
        }
    }
}

impl fmt::Display for FeedbackMode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if *self == Self::Full {
            "full"
        } else {
            "cost-only"
        })
    }
}

impl FromStr for FeedbackMode {
    type Err = &'static str;

    fn from_str(name: &str) -> Result<Self, Self::Err> {
        [Self::Full, Self::CostOnly]
            .into_iter()
            .find(|mode| mode.to_string() == name)
            .ok_or("write full or cost-only")
    }
}

/// `[cost]`. The unit of cost is one kW at the mean price.
#[derive(Debug, Clone, Copy, Deserialize)]
#[serde(deny_unknown_fields, default)]
#[non_exhaustive]
pub struct CostKeys {
    /// Per kW.
    pub power: f64,
    /// Whether each pump pays for the power of all, so that none gains by passing its load on.
    pub shared_power: bool,
    /// Whether power is weighted by the network file's energy prices, where it has them.
    pub use_prices: bool,
    /// What a change of speed must save. More gives fewer moves and a wider error.
    #[serde(rename = "move")]
    pub move_cost: f64,
    /// What a start or a stop must save on top of that.
    pub switch: f64,
    /// While stopping a pump would pay once the others made up for it, the reward for each L/s
    /// taken off that pump. With 0, a start or stop is priced as if no other pump responded.
    pub handover: f64,
    /// For a pump that turns with no flow, falling to 0 at its `min_flow_lps`. Each tenth over
    /// its `max_flow_lps` costs the same.
    pub no_flow: f64,
    /// How far ahead a tank's level is projected. Longer gives steadier pumping and slower refills.
    pub look_ahead_h: f64,
    /// Whether the plant works out which pumps should run. The default is to, where it can.
    pub staging: Option<bool>,
}

impl Default for CostKeys {
    fn default() -> Self {
        Self {
            power: 1.0,
            shared_power: false,
            use_prices: true,
            move_cost: 1.0,
            switch: 0.0,
            handover: 0.0,
            no_flow: 20.0,
            look_ahead_h: 2.0,
            staging: None,
        }
    }
}

impl CostKeys {
    pub(super) fn check(&self) -> Result<()> {
        within("cost.power", self.power, WEIGHT)?;
        within("cost.move", self.move_cost, WEIGHT)?;
        within("cost.switch", self.switch, WEIGHT)?;
        within("cost.no_flow", self.no_flow, WEIGHT)?;
        within("cost.handover", self.handover, WEIGHT)?;
        within("cost.look_ahead_h", self.look_ahead_h, 0.01..=168.0).map(drop)
    }
}

/// `[model]`.
#[derive(Debug, Clone, Copy, Default, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct ModelKeys {
    /// Where predictions come from.
    pub source: Option<ModelSource>,
    /// Whether most what-ifs are estimated and not solved. The default goes by the network's size.
    pub screen: Option<bool>,
}

/// Where the plant's predictions come from.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum ModelSource {
    /// The network file. A site that has none gives cost-only feedback.
    #[default]
    Network,
    /// The measurements alone.
    Learned,
}

impl fmt::Display for ModelSource {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Network => "network",
            Self::Learned => "learned",
        })
    }
}

impl FromStr for ModelSource {
    type Err = &'static str;

    fn from_str(name: &str) -> Result<Self, Self::Err> {
        let mut sources = [Self::Network, Self::Learned].into_iter();
        sources
            .find(|source| source.to_string() == name)
            .ok_or("write network or learned")
    }
}

/// `[pi]`. The gains are shares of the change of speed that would cancel the error.
#[derive(Debug, Clone, Copy, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct PiSpec {
    /// On the change of error since the last round.
    pub kp: f64,
    /// On the error.
    pub ki: f64,
    /// Inside this error, nothing moves.
    pub dead_band_m: f64,
}

impl Default for PiSpec {
    fn default() -> Self {
        Self {
            kp: 0.0,
            ki: 1.0,
            dead_band_m: 0.8,
        }
    }
}

impl PiSpec {
    pub(super) fn check(&self) -> Result<()> {
        within("pi.kp", self.kp, 0.0..=100.0)?;
        within("pi.ki", self.ki, 0.0..=100.0)?;
        within("pi.dead_band_m", self.dead_band_m, 0.0..=100.0).map(drop)
    }
}
