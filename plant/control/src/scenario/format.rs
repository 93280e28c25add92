//! The scenario file, version 1, as written. A site file is a scenario with field points.
//!
//! `docs/scenarios.md` is the reference for users.

use std::path::PathBuf;

use serde::Deserialize;

use super::site::format::{BridgeSpec, DeviceSpec, Point, PumpPoints};
use super::values::{Fallback, Time, id};
use crate::feedback::FeedbackMode;

/// The whole file.
#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct File {
    /// The format's version.
    pub version: u32,
    /// The site's name. The default is the file's.
    pub site: Option<String>,
    /// The `.inp`, relative to this file. A site may have none.
    pub network: Option<PathBuf>,
    /// The length of a round.
    pub round_s: u64,
    /// How long a simulation runs unless told otherwise.
    pub duration_h: f64,
    /// How long, by the wall clock, the plant waits for the agents in a round.
    pub deadline_s: f64,
    /// For how many silent rounds a pump holds before it goes to its fallback.
    pub hold_rounds: u32,
    /// What the agents are told.
    pub feedback: FeedbackMode,
    /// The weights of the cost.
    pub cost: CostSpec,
    /// The pumps under agents.
    #[serde(rename = "pump")]
    pub pumps: Vec<PumpSpec>,
    /// The nodes whose pressure is held.
    #[serde(rename = "node")]
    pub nodes: Vec<NodeSpec>,
    /// The tanks whose level counts in the cost.
    #[serde(rename = "tank")]
    pub tanks: Vec<TankSpec>,
    /// How demand departs from the network file's.
    pub demand: DemandSpec,
    /// What happens at set times.
    #[serde(rename = "event")]
    pub events: Vec<Event>,
    /// The gains of the `pi` baseline.
    pub pi: PiSpec,
    /// A site's own settings.
    pub bridge: BridgeSpec,
    /// A site's Modbus connections.
    #[serde(rename = "device")]
    pub devices: Vec<DeviceSpec>,
}

impl Default for File {
    fn default() -> Self {
        Self {
            version: 1,
            site: None,
            network: None,
            round_s: 10,
            duration_h: 24.0,
            deadline_s: 2.0,
            hold_rounds: 3,
            feedback: FeedbackMode::Full,
            cost: CostSpec::default(),
            pumps: Vec::new(),
            nodes: Vec::new(),
            tanks: Vec::new(),
            demand: DemandSpec::default(),
            events: Vec::new(),
            pi: PiSpec::default(),
            bridge: BridgeSpec::default(),
            devices: Vec::new(),
        }
    }
}

/// `[cost]`. The unit of cost is one kW at the mean price.
#[derive(Debug, Clone, Copy, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct CostSpec {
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
}

impl Default for CostSpec {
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
        }
    }
}

/// `[[pump]]`.
#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct PumpSpec {
    /// As in the network file, and the agent's `--id`.
    #[serde(deserialize_with = "id")]
    pub id: String,
    /// The slowest running speed.
    pub min_speed: f64,
    /// The fastest.
    pub max_speed: f64,
    /// The gap between speeds.
    pub step: f64,
    /// The most that the speed may change in a round. The default is three steps.
    pub ramp: Option<f64>,
    /// Where a simulation starts. The default is mid-range.
    pub initial_speed: Option<f64>,
    /// Bands of speed, ends included, that are never commanded.
    pub forbidden: Vec<[f64; 2]>,
    /// What it does when nobody is in control.
    pub fallback: Fallback,
    /// Turns on protection against running with no flow.
    pub min_flow_lps: Option<f64>,
    /// How long it may run under that flow.
    pub no_flow_s: f64,
    /// The most that it should deliver at nominal speed, and less in proportion when slower.
    pub max_flow_lps: Option<f64>,
    /// Lets it stop.
    pub off: Option<OffSpec>,
    /// In a site file, where it is read and written.
    pub io: Option<PumpPoints>,
}

impl Default for PumpSpec {
    fn default() -> Self {
        Self {
            id: String::new(),
            min_speed: 0.7,
            max_speed: 1.0,
            step: 0.01,
            ramp: None,
            initial_speed: None,
            forbidden: Vec::new(),
            fallback: Fallback::default(),
            min_flow_lps: None,
            no_flow_s: 30.0,
            max_flow_lps: None,
            off: None,
            io: None,
        }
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

/// `[[node]]`.
#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct NodeSpec {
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
    pub sensor: Option<Point>,
}

impl Default for NodeSpec {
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

/// `[[tank]]`.
#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct TankSpec {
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
    pub sensor: Option<Point>,
}

/// `[demand]`. Noise, regime and series multiply together.
#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct DemandSpec {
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
}

impl Default for DemandSpec {
    fn default() -> Self {
        Self {
            noise: 0.0,
            noise_time_s: 300.0,
            regimes: Vec::new(),
            regime_time_s: 1800.0,
            series: None,
            series_column: None,
            series_unit: SeriesUnit::Factor,
        }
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
    /// The same in m³/h.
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

/// `[[event]]`. Times count from the start of the run. With no `end`, it lasts.
#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Event {
    /// What happens.
    pub kind: EventKind,
    /// When.
    pub start: Time,
    /// Until when.
    pub end: Option<Time>,
    /// Where, for all but an outage.
    #[serde(default, deserialize_with = "id")]
    pub node: String,
    /// For an outage.
    #[serde(default, deserialize_with = "id")]
    pub pump: String,
    /// For a burst, at 30 m of pressure, or a fire flow.
    pub flow_lps: Option<f64>,
    /// For a set point.
    pub setpoint_m: Option<f64>,
}

/// The kinds of [`Event`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum EventKind {
    /// A leak whose flow follows pressure.
    Burst,
    /// A fixed extra demand.
    #[serde(alias = "fire-flow")]
    Fire,
    /// A pump trips.
    Outage,
    /// A node's set point changes.
    Setpoint,
}

impl Event {
    /// Whether it is of this kind and under way.
    pub fn is(&self, kind: EventKind, time_s: f64) -> bool {
        self.kind == kind && self.start.0 <= time_s && self.end.is_none_or(|end| time_s < end.0)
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
