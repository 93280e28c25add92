//! The released view of a site's points.

use std::collections::BTreeSet;
use std::time::Duration;

use anyhow::{Result, bail};

use super::format::{DeviceSpec, Point};
use super::{Convert, Scenario};
use crate::file::{DeviceKeys, Stamping};
use crate::wiring::{FieldChannel, FieldWiring, LinkWiring, Place, PumpWiring, Quantity, Register};

/// Where a point is.
#[derive(Debug, Clone, PartialEq)]
pub enum Source {
    /// On the `[[device]]` at this place in the file.
    Modbus(usize, Register),
    /// On an MQTT topic.
    Scada(String),
}

/// A valid point.
#[derive(Debug, Clone)]
pub struct Channel {
    /// Such as `pump west speed`.
    pub name: String,
    /// What it is for.
    pub quantity: Quantity,
    /// Where it is.
    pub source: Source,
    /// As written.
    pub point: Point,
    /// Its unit's name, and size in SI.
    pub unit: (&'static str, f64),
}

impl Channel {
    /// Checks a point.
    pub fn new(
        name: String,
        quantity: Quantity,
        point: &Point,
        devices: &[DeviceSpec],
    ) -> Result<Self> {
        Self::of(&FieldChannel::new(
            name,
            quantity,
            &point.convert(),
            &devices.convert(),
        )?)
    }

    /// A raw value in SI, or what is wrong with it.
    pub fn measure(&self, raw: f64) -> Result<f64, String> {
        self.convert().measure(raw)
    }

    /// The raw value to write for a speed.
    pub fn raw(&self, speed: f64) -> f64 {
        self.convert().raw(speed)
    }

    fn of(channel: &FieldChannel) -> Result<Self> {
        Ok(Self {
            name: channel.name.clone(),
            quantity: channel.quantity,
            source: match &channel.place {
                Place::Register(device, register) => Source::Modbus(*device, *register),
                Place::Topic(topic) => Source::Scada(topic.clone()),
                Place::Other(_) => bail!("{} is on a later protocol", channel.name),
            },
            point: channel.point.convert(),
            unit: channel.unit,
        })
    }
}

impl Convert<FieldChannel> for Channel {
    fn convert(&self) -> FieldChannel {
        FieldChannel {
            name: self.name.clone(),
            quantity: self.quantity,
            place: match &self.source {
                Source::Modbus(device, register) => Place::Register(*device, *register),
                Source::Scada(topic) => Place::Topic(topic.clone()),
            },
            point: self.point.convert(),
            unit: self.unit,
        }
    }
}

impl Register {
    /// Checks the Modbus keys of a point.
    pub fn of(point: &Point) -> Result<Self> {
        Self::of_keys(&point.convert())
    }
}

/// A site file's points.
#[derive(Debug, Clone, Default)]
pub struct Wiring {
    /// Every point.
    pub channels: Vec<Channel>,
    whole: FieldWiring,
}

impl Convert<FieldWiring> for Wiring {
    fn convert(&self) -> FieldWiring {
        FieldWiring {
            channels: self.channels.convert(),
            ..self.whole.clone()
        }
    }
}

impl Wiring {
    /// Checks everything that a site file adds to a scenario.
    pub fn of(scenario: &Scenario) -> Result<Self> {
        let whole = FieldWiring::of_site(&scenario.into())?;
        let converted = whole.channels.iter().map(Channel::of);
        let channels = converted.collect::<Result<_>>()?;
        Ok(Self { channels, whole })
    }

    /// The SCADA topics that are written, or those that are read.
    pub fn topics(&self, written: bool) -> Vec<String> {
        let channels = self.channels.iter();
        let wanted = channels.filter(|channel| channel.quantity.is_written() == written);
        let topics = wanted.filter_map(|channel| match &channel.source {
            Source::Scada(topic) => Some(topic.clone()),
            Source::Modbus(..) => None,
        });
        Vec::from_iter(BTreeSet::from_iter(topics))
    }

    /// The channel of each node's pressure.
    pub fn nodes(&self) -> &[usize] {
        &self.whole.nodes
    }

    /// The channels of each pump.
    pub fn pumps(&self) -> &[PumpWiring] {
        &self.whole.pumps
    }

    /// For each `[[tank]]`: its place among the network's tanks, and the channel of its level.
    pub fn tanks(&self) -> &[(usize, usize)] {
        &self.whole.tanks
    }

    /// The channels of each `[[link]]`.
    pub fn links(&self) -> &[LinkWiring] {
        &self.whole.links
    }

    /// The channel of the zone's demand meter.
    pub fn demand(&self) -> Option<usize> {
        self.whole.demand
    }

    /// How a `[[device]]` is spoken to. A [`Scenario`] has none of the keys that change that.
    pub fn line(&self, _device: usize) -> LineSpec {
        let DeviceKeys {
            max_block,
            block_gap,
            ..
        } = DeviceKeys::default();
        LineSpec {
            max_block,
            block_gap,
        }
    }

    /// Where a channel's messages carry a timestamp or a quality flag. A [`Point`] cannot say.
    pub fn stamping(&self, _channel: usize) -> Option<&Stamping> {
        None
    }

    /// Whether each of a channel's registers has its low byte first. A [`Point`] cannot say so.
    pub fn swaps_bytes(&self, _channel: usize) -> bool {
        false
    }
}

/// How a `[[device]]` is spoken to by default.
#[derive(Debug, Clone)]
pub struct LineSpec {
    /// The most registers or bits that are read in one request.
    pub max_block: u16,
    /// How many unused ones a request may span between two points.
    pub block_gap: u16,
}

impl LineSpec {
    /// Whether its frames are RTU's.
    pub fn is_rtu(&self, device: &DeviceSpec) -> bool {
        device.convert().is_rtu()
    }

    /// Whether one register is written with function 16.
    pub fn writes_multiple(&self) -> bool {
        DeviceKeys::default().writes_multiple()
    }

    /// The silence before each request.
    pub fn pause(&self, device: &DeviceSpec) -> Duration {
        device.convert().pause()
    }
}
