//! A site's points, checked, and what each is wired to. No I/O is done here.

mod channel;
mod link;
mod pump;
mod register;
mod writes;

use anyhow::{Context, Result};

pub use channel::{FieldChannel, M_PER_BAR, Place, Quantity};
pub use link::LinkWiring;
pub use pump::PumpWiring;
pub use register::Register;

use crate::file::{DeviceKeys, PointKeys};
use crate::spec::ZoneSpec;
use crate::values::distinct;

/// A site's points. Every other field holds places in [`Self::channels`].
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct FieldWiring {
    /// Every point.
    pub channels: Vec<FieldChannel>,
    /// The connections that its Modbus points are on.
    pub devices: Vec<DeviceKeys>,
    /// Each node's pressure.
    pub nodes: Vec<usize>,
    /// Each pump's points.
    pub pumps: Vec<PumpWiring>,
    /// For each `[[tank]]`: its place among the network's tanks, and the channel of its level.
    pub tanks: Vec<(usize, usize)>,
    /// The points of each `[[link]]`.
    pub links: Vec<LinkWiring>,
    /// The zone's demand meter.
    pub demand: Option<usize>,
}

impl FieldWiring {
    /// Checks all of a site file's points. Any other scenario has none.
    pub fn of(spec: &ZoneSpec) -> Result<Self> {
        if spec.file.has_field_points() {
            Self::of_site(spec)
        } else {
            Ok(Self::default())
        }
    }

    pub(crate) fn of_site(spec: &ZoneSpec) -> Result<Self> {
        let file = &spec.file;
        file.bridge.check()?;
        distinct(
            "device",
            file.devices.iter().map(|device| device.id.as_str()),
        )?;
        for device in &file.devices {
            device
                .check()
                .with_context(|| format!("device {:?}", device.id))?;
        }
        let mut wiring = Self {
            devices: file.devices.clone(),
            ..Self::default()
        };
        for node in &file.nodes {
            let id = &node.id;
            let sensor = wiring.add(format!("node {id} pressure"), Quantity::Head, &node.sensor)?;
            wiring
                .nodes
                .push(sensor.with_context(|| format!("node {id:?} has no [node.sensor]"))?);
        }
        for (tank, place) in spec.listed_tanks() {
            let id = &tank.id;
            let sensor = wiring.add(format!("tank {id} level"), Quantity::Head, &tank.sensor)?;
            let sensor = sensor.with_context(|| format!("tank {id:?} has no [tank.sensor]"))?;
            wiring.tanks.push((place, sensor));
        }
        wiring.demand = wiring.add(
            "zone demand".to_owned(),
            Quantity::Flow,
            &file.bridge.demand,
        )?;
        for (pump, limits) in file.pumps.iter().zip(&spec.limits) {
            wiring.add_pump(pump, limits, file.bridge.write)?;
        }
        distinct("link", file.links.iter().map(|link| link.id.as_str()))?;
        wiring.add_links(spec)?;
        wiring.check_writes(&spec.limits)?;
        Ok(wiring)
    }

    /// Checks a point, if there is one, and returns its place among the channels.
    fn add(
        &mut self,
        name: String,
        quantity: Quantity,
        point: &Option<PointKeys>,
    ) -> Result<Option<usize>> {
        let Some(point) = point else { return Ok(None) };
        self.channels
            .push(FieldChannel::new(name, quantity, point, &self.devices)?);
        Ok(Some(self.channels.len() - 1))
    }
}
