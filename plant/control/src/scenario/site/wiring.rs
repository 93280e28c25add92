//! All the points of a site, and what each is wired to.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::{Context, Result, ensure};

use super::later::PointKeys;
use super::{Channel, LaterPoints, LineSpec, LinkWiring, PumpWiring, Quantity, Source, Stamping};
use crate::scenario::Scenario;
use crate::scenario::check::distinct;
use crate::scenario::protection::Protection;
use crate::scenario::values::within;

/// A site file's points.
#[derive(Debug, Clone, Default)]
pub struct Wiring {
    /// Every point.
    pub channels: Vec<Channel>,
    nodes: Vec<usize>,
    pumps: Vec<PumpWiring>,
    tanks: Vec<(usize, usize)>,
    links: Vec<LinkWiring>,
    demand: Option<usize>,
    lines: Vec<LineSpec>,
    keys: BTreeMap<usize, PointKeys>,
}

impl Wiring {
    /// The channel of each node's pressure.
    pub fn nodes(&self) -> &[usize] {
        &self.nodes
    }

    /// The channels of each pump.
    pub fn pumps(&self) -> &[PumpWiring] {
        &self.pumps
    }

    /// For each `[[tank]]`: its place among the network's tanks, and the channel of its level.
    pub fn tanks(&self) -> &[(usize, usize)] {
        &self.tanks
    }

    /// The channels of each `[[link]]`.
    pub fn links(&self) -> &[LinkWiring] {
        &self.links
    }

    /// The channel of the zone's demand meter.
    pub fn demand(&self) -> Option<usize> {
        self.demand
    }

    /// How the `[[device]]` at this place in the file is spoken to.
    pub fn line(&self, device: usize) -> LineSpec {
        self.lines.get(device).cloned().unwrap_or_default()
    }

    /// Where a channel's messages carry a timestamp or a quality flag.
    pub fn stamping(&self, channel: usize) -> Option<&Stamping> {
        self.keys.get(&channel)?.stamping.as_ref()
    }

    /// Whether each of a channel's registers has its low byte first.
    pub fn swaps_bytes(&self, channel: usize) -> bool {
        self.keys.get(&channel).is_some_and(|keys| keys.swap_bytes)
    }

    /// Checks everything that a site file adds to a scenario.
    pub fn of(scenario: &Scenario) -> Result<Self> {
        Self::with(scenario, &LaterPoints::default(), &Protection::default())
    }

    pub(crate) fn with(
        scenario: &Scenario,
        later: &LaterPoints,
        protection: &Protection,
    ) -> Result<Self> {
        let file = &scenario.file;
        within("bridge.heartbeat_s", file.bridge.heartbeat_s, 0.01..=600.0)?;
        within(
            "bridge.max_twin_error_m",
            file.bridge.max_twin_error_m,
            0.01..=1000.0,
        )?;
        distinct(
            "device",
            file.devices.iter().map(|device| device.id.as_str()),
        )?;
        let mut wiring = Self {
            lines: later.lines.clone(),
            ..Self::default()
        };
        for (place, device) in file.devices.iter().enumerate() {
            wiring
                .line(place)
                .check(device)
                .with_context(|| format!("device {:?}", device.id))?;
        }
        wiring.add_sensors(scenario)?;
        for place in 0..file.pumps.len() {
            let io = later.pumps.get(place).cloned().unwrap_or_default();
            wiring.pumps.push(PumpWiring::add(
                &mut wiring.channels,
                scenario,
                place,
                &io,
                protection,
            )?);
        }
        wiring.links = LinkWiring::add_all(&mut wiring.channels, scenario, &later.links)?;
        for (index, channel) in wiring.channels.iter().enumerate() {
            let keys = later.keys.get(&channel.name).cloned().unwrap_or_default();
            wiring
                .check_keys(scenario, channel, &keys)
                .with_context(|| channel.name.clone())?;
            wiring.keys.insert(index, keys);
        }
        super::writes::check(&wiring, scenario)?;
        Ok(wiring)
    }

    fn add_sensors(&mut self, scenario: &Scenario) -> Result<()> {
        let file = &scenario.file;
        let mut add = |name, quantity, point| {
            Channel::add(&mut self.channels, name, quantity, point, &file.devices)
        };
        for node in &file.nodes {
            let sensor = add(
                format!("node {} pressure", node.id),
                Quantity::Head,
                node.sensor.as_ref(),
            )?;
            self.nodes
                .push(sensor.with_context(|| format!("node {:?} has no [node.sensor]", node.id))?);
        }
        for (tank, &place) in file.tanks.iter().zip(&scenario.tanks) {
            let sensor = add(
                format!("tank {} level", tank.id),
                Quantity::Head,
                tank.sensor.as_ref(),
            )?;
            let sensor =
                sensor.with_context(|| format!("tank {:?} has no [tank.sensor]", tank.id))?;
            self.tanks.push((place, sensor));
        }
        self.demand = add(
            "zone demand".to_owned(),
            Quantity::Flow,
            file.bridge.demand.as_ref(),
        )?;
        Ok(())
    }

    fn check_keys(&self, scenario: &Scenario, channel: &Channel, keys: &PointKeys) -> Result<()> {
        let mut is_register = false;
        if let Source::Modbus(device, register) = channel.source {
            is_register = !register.is_bit();
            ensure!(
                register.unit_id > 0 || !self.line(device).is_rtu(&scenario.file.devices[device]),
                "unit_id 0 would address every unit on the line"
            );
        }
        ensure!(
            is_register || !keys.swap_bytes,
            "swap_bytes is for a Modbus register"
        );
        keys.stamping
            .as_ref()
            .map_or(Ok(()), |stamping| stamping.check(channel))
    }

    /// The SCADA topics that are written, or those that are read.
    pub fn topics(&self, written: bool) -> Vec<String> {
        let topic = |channel: &Channel| match &channel.source {
            Source::Scada(topic) if channel.quantity.is_written() == written => Some(topic.clone()),
            _ => None,
        };
        let topics: BTreeSet<String> = self.channels.iter().filter_map(topic).collect();
        topics.into_iter().collect()
    }
}
