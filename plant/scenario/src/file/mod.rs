//! A scenario file, version 1, as written. A site file is a scenario with field points.
//!
//! Each table's keys stand in one file, with their defaults and the check of their ranges.
//! `docs/scenarios.md` and `docs/site-file.md` are the reference for users.

mod control;
mod demand;
mod device;
mod drive;
mod event;
mod instruments;
mod node;
mod plan;
mod point;
mod pump;
mod tank;

use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use serde::Deserialize;

pub use control::{CostKeys, FeedbackMode, ModelKeys, ModelSource, PiSpec};
pub use demand::{DemandKeys, Regime, SeriesUnit};
pub use device::{BridgeKeys, DeviceKeys, Framing, Parity};
pub use drive::IoKeys;
pub use event::{EventKeys, EventType};
pub use instruments::{DriveKeys, SensorKeys};
pub use node::{NodeKeys, Step};
pub use plan::{PlanKeys, ReservoirKeys};
pub use point::{Encoding, LinkKeys, PointKeys, Stamping, Table, WordOrder};
pub use pump::{InterlockKeys, OffSpec, PumpKeys, ResetKeys, RotationKeys, SuctionKeys};
pub use tank::TankKeys;

use crate::tariff::TariffKeys;
use crate::values::{check_count, distinct, place_of, within};

/// The whole file.
#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields, default)]
#[non_exhaustive]
pub struct ZoneFile {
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
    pub cost: CostKeys,
    /// The pumps under agents.
    #[serde(rename = "pump")]
    pub pumps: Vec<PumpKeys>,
    /// The nodes whose pressure is held.
    #[serde(rename = "node")]
    pub nodes: Vec<NodeKeys>,
    /// The tanks whose level counts in the cost.
    #[serde(rename = "tank")]
    pub tanks: Vec<TankKeys>,
    /// How demand departs from the network file's.
    pub demand: DemandKeys,
    /// What happens at set times.
    #[serde(rename = "event")]
    pub events: Vec<EventKeys>,
    /// The gains of the `pi` baseline.
    pub pi: PiSpec,
    /// A site's own settings.
    pub bridge: BridgeKeys,
    /// A site's Modbus connections.
    #[serde(rename = "device")]
    pub devices: Vec<DeviceKeys>,
    /// Where predictions come from.
    pub model: ModelKeys,
    /// The sensors that are not perfect.
    #[serde(rename = "sensor")]
    pub sensors: Vec<SensorKeys>,
    /// The drives that are not instant.
    #[serde(rename = "drive")]
    pub drives: Vec<DriveKeys>,
    /// The valves, pipes and pumps that a site reads for its twin.
    #[serde(rename = "link")]
    pub links: Vec<LinkKeys>,
    /// The groups of like pumps that share their duty.
    #[serde(rename = "rotation")]
    pub rotations: Vec<RotationKeys>,
    /// The network's code page. The default is the most likely one.
    pub encoding: Option<String>,
    /// The states in which pumps must not run.
    #[serde(rename = "interlock")]
    pub interlocks: Vec<InterlockKeys>,
    /// Present if agents follow a rolling plan.
    pub plan: Option<PlanKeys>,
    /// The reservoirs that a plan owes water.
    #[serde(rename = "reservoir")]
    pub reservoirs: Vec<ReservoirKeys>,
    /// What electricity costs, where that is not what the network file says.
    pub tariff: Option<TariffKeys>,
}

impl Default for ZoneFile {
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
            cost: CostKeys::default(),
            pumps: Vec::new(),
            nodes: Vec::new(),
            tanks: Vec::new(),
            demand: DemandKeys::default(),
            events: Vec::new(),
            pi: PiSpec::default(),
            bridge: BridgeKeys::default(),
            devices: Vec::new(),
            model: ModelKeys::default(),
            sensors: Vec::new(),
            drives: Vec::new(),
            links: Vec::new(),
            rotations: Vec::new(),
            encoding: None,
            interlocks: Vec::new(),
            plan: None,
            reservoirs: Vec::new(),
            tariff: None,
        }
    }
}

impl ZoneFile {
    /// Whether it has field points, and so is a site file.
    pub fn has_field_points(&self) -> bool {
        self.pumps.iter().any(|pump| pump.io.is_some())
            || self.nodes.iter().any(|node| node.sensor.is_some())
    }

    /// The ids of its pumps.
    pub fn pump_ids(&self) -> impl ExactSizeIterator<Item = &str> + Clone {
        self.pumps.iter().map(|pump| pump.id.as_str())
    }

    /// The ids of its nodes.
    pub fn node_ids(&self) -> impl ExactSizeIterator<Item = &str> + Clone {
        self.nodes.iter().map(|node| node.id.as_str())
    }

    /// The place among its pumps of one that another table names.
    pub(crate) fn pump_place(&self, id: &str) -> Result<usize> {
        place_of("pump", id, self.pump_ids())
    }

    /// The place among its pumps of one that must be able to stop.
    pub(crate) fn stoppable_pump_place(&self, id: &str) -> Result<usize> {
        let place = self.pump_place(id)?;
        let can_stop = self.pumps[place].off.is_some();
        ensure!(can_stop, "pump {id:?} cannot stop: it needs the key `off`");
        Ok(place)
    }

    /// Checks all that needs no other file.
    pub(crate) fn check(&self) -> Result<()> {
        within("round_s", self.round_s as f64, 1.0..=3600.0)?;
        within("duration_h", self.duration_h, 0.001..=1e6)?;
        within("deadline_s", self.deadline_s, 0.001..=600.0)?;
        self.cost.check()?;
        self.demand.check()?;
        self.pi.check()?;
        self.plan.iter().try_for_each(PlanKeys::check)?;
        self.check_lists()?;
        let know_pumps =
            |ids: &[String]| ids.iter().try_for_each(|id| self.pump_place(id).map(drop));
        for pump in &self.pumps {
            pump.check()
                .with_context(|| format!("pump {:?}", pump.id))?;
        }
        for node in &self.nodes {
            let checked = node.check().and_then(|()| know_pumps(&node.pumps));
            checked.with_context(|| format!("node {:?}", node.id))?;
        }
        for tank in &self.tanks {
            let checked = tank.check().and_then(|()| know_pumps(&tank.pumps));
            checked.with_context(|| format!("tank {:?}", tank.id))?;
        }
        for (number, event) in (1..).zip(&self.events) {
            event
                .check(self)
                .with_context(|| format!("event {number}"))?;
        }
        Ok(())
    }

    fn check_lists(&self) -> Result<()> {
        ensure!(!self.pumps.is_empty(), "there is no [[pump]]");
        ensure!(!self.nodes.is_empty(), "there is no [[node]]");
        let on_sensors = self
            .events
            .iter()
            .filter(|event| event.kind.befalls_sensor());
        let on_sensors = on_sensors.count();
        check_count("events", self.events.len() - on_sensors)?;
        check_count("events on sensors", on_sensors)?;
        check_count("interlocks", self.interlocks.len())?;
        distinct("pump", self.pump_ids())?;
        distinct("node", self.node_ids())?;
        distinct("tank", self.tanks.iter().map(|tank| tank.id.as_str()))?;
        distinct(
            "reservoir",
            self.reservoirs.iter().map(|keys| keys.id.as_str()),
        )
    }
}
