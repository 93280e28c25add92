//! `[[event]]`.

use anyhow::{Result, ensure};
use serde::Deserialize;

use super::ZoneFile;
use crate::values::{Time, id, place_of, within, within_if_given};

/// Something that happens in a run. Times count from its start. With no `end`, it lasts.
#[derive(Debug, Clone, Default, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct EventKeys {
    /// What happens.
    pub kind: EventType,
    /// When.
    pub start: Time,
    /// Until when.
    pub end: Option<Time>,
    /// The node that it happens at, or whose sensor fails.
    #[serde(default, deserialize_with = "id")]
    pub node: String,
    /// The pump that trips, or whose flow meter fails.
    #[serde(default, deserialize_with = "id")]
    pub pump: String,
    /// For a burst, at 30 m of pressure, or a fire flow.
    pub flow_lps: Option<f64>,
    /// For a set point.
    pub setpoint_m: Option<f64>,
    /// The tank whose level sensor fails.
    #[serde(default, deserialize_with = "id")]
    pub tank: String,
    /// The pump whose outlet gauge fails.
    #[serde(default, deserialize_with = "id")]
    pub discharge: String,
    /// How fast a pressure or a level drifts.
    pub m_per_h: Option<f64>,
    /// How fast a flow meter drifts.
    pub pct_per_h: Option<f64>,
    /// What a stuck sensor reads, to the bit: in metres or, for a flow meter, in L/s.
    pub reads: Option<f64>,
    /// How far a pressure or a level jumps.
    pub by_m: Option<f64>,
    /// How far a flow meter jumps.
    pub by_pct: Option<f64>,
    /// What all demand is multiplied by.
    pub factor: Option<f64>,
}

/// What can happen.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum EventType {
    /// A leak whose flow follows pressure.
    #[default]
    Burst,
    /// A fixed extra demand.
    #[serde(alias = "fire-flow")]
    Fire,
    /// A pump trips.
    Outage,
    /// A node's set point changes.
    Setpoint,
    /// A sensor gives no value.
    Dropout,
    /// A sensor measures the same value for ever. Its noise goes on.
    Stuck,
    /// A sensor's error grows steadily.
    Drift,
    /// A sensor's error comes all at once.
    Jump,
    /// All demand rises or falls.
    Demand,
    /// Someone stops a pump on site, and releases it at the end.
    Stop,
    /// All drives lose their power, and cannot be read.
    PowerCut,
}

impl EventType {
    /// Whether it befalls a sensor, and leaves the water as it is.
    pub fn befalls_sensor(self) -> bool {
        matches!(self, Self::Dropout | Self::Stuck | Self::Drift | Self::Jump)
    }

    /// Whether the plant must find it out for itself, as on a site, and is not told the truth.
    pub fn is_hidden(self) -> bool {
        self.befalls_sensor() || matches!(self, Self::Demand | Self::Stop | Self::PowerCut)
    }
}

impl EventKeys {
    /// Whether it is of this kind and under way.
    pub fn is(&self, kind: EventType, time_s: f64) -> bool {
        self.kind == kind && self.start.0 <= time_s && self.end.is_none_or(|end| time_s < end.0)
    }

    /// Which sensor it befalls, and how, is checked with the file's sensors.
    pub(super) fn check(&self, file: &ZoneFile) -> Result<()> {
        let ends_later = self.end.is_none_or(|end| end > self.start);
        ensure!(ends_later, "it must end after it starts");
        let keys = [
            ("node", !self.node.is_empty()),
            ("pump", !self.pump.is_empty()),
            ("flow_lps", self.flow_lps.is_some()),
            ("setpoint_m", self.setpoint_m.is_some()),
            ("tank", !self.tank.is_empty()),
            ("discharge", !self.discharge.is_empty()),
            ("m_per_h", self.m_per_h.is_some()),
            ("pct_per_h", self.pct_per_h.is_some()),
            ("reads", self.reads.is_some()),
            ("by_m", self.by_m.is_some()),
            ("by_pct", self.by_pct.is_some()),
            ("factor", self.factor.is_some()),
        ];
        let needed: &[&str] = match self.kind {
            EventType::Burst | EventType::Fire => &["node", "flow_lps"],
            EventType::Outage | EventType::Stop => &["pump"],
            EventType::Demand => &["factor"],
            EventType::PowerCut => &[],
            EventType::Setpoint => &["node", "setpoint_m"],
            EventType::Dropout | EventType::Stuck | EventType::Drift | EventType::Jump => {
                let moves_water = self.flow_lps.or(self.setpoint_m).or(self.factor).is_some();
                ensure!(
                    !moves_water,
                    "an event on a sensor takes no flow_lps or setpoint_m, and no factor"
                );
                return Ok(());
            }
        };
        ensure!(
            keys.iter()
                .all(|(key, is_given)| needed.contains(key) == *is_given),
            "this kind of event takes {}, besides start and end",
            if needed.is_empty() {
                "nothing".to_owned()
            } else {
                needed.join(" and ")
            }
        );
        within_if_given("factor", self.factor, 0.0..=100.0)?;
        within_if_given("flow_lps", self.flow_lps, 0.0..=1e6)?;
        if let Some(setpoint_m) = self.setpoint_m {
            let node = &file.nodes[place_of("node", &self.node, file.node_ids())?];
            within("setpoint_m", setpoint_m, node.permitted_m())?;
        }
        if needed == ["pump"] {
            file.pump_place(&self.pump)?;
        }
        Ok(())
    }
}
