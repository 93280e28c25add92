//! All the points of a site, and what each is wired to.

use std::collections::BTreeMap;

use anyhow::{Context, Result, ensure};

use super::Stamping;
use super::format::Point;
use super::point::{Channel, Quantity, Source};
use crate::scenario::Scenario;
use crate::scenario::check::distinct;
use crate::scenario::values::within;

/// What a site file says of its points beyond the released keys.
#[derive(Debug, Clone, Default)]
pub(crate) struct LaterPoints {
    /// For each pump, the gauge at its outlet.
    pub discharges: Vec<Option<Point>>,
    /// By the name of the channel.
    pub stampings: BTreeMap<String, Stamping>,
}

/// One pump's points, as places in [`Wiring::channels`].
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct PumpWiring {
    /// The speed read back.
    pub speed: usize,
    /// Its flow meter.
    pub flow: Option<usize>,
    /// Its power meter.
    pub power: Option<usize>,
    /// The gauge at its outlet.
    pub discharge: Option<usize>,
    /// Set in hand mode.
    pub hand: Option<usize>,
    /// Set in a fault.
    pub fault: Option<usize>,
    /// Its power at nominal speed, for a pump with no power meter.
    pub rated_kw: f64,
    /// The speed comes first, so that a pump never starts at an old one.
    pub written: Vec<usize>,
}

/// A site file's points.
#[derive(Debug, Clone, Default)]
pub struct Wiring {
    /// Every point.
    pub channels: Vec<Channel>,
    nodes: Vec<usize>,
    pumps: Vec<PumpWiring>,
    tanks: Vec<(usize, usize)>,
    demand: Option<usize>,
    stampings: BTreeMap<usize, Stamping>,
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

    /// The channel of the zone's demand meter.
    pub fn demand(&self) -> Option<usize> {
        self.demand
    }

    /// Where a channel's messages carry a timestamp or a quality flag.
    pub fn stamping(&self, channel: usize) -> Option<&Stamping> {
        self.stampings.get(&channel)
    }

    /// Checks everything that a site file adds to a scenario.
    pub fn of(scenario: &Scenario) -> Result<Self> {
        Self::with(scenario, &LaterPoints::default())
    }

    pub(crate) fn with(scenario: &Scenario, later: &LaterPoints) -> Result<Self> {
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
        for device in &file.devices {
            let has_port = |address: &String| {
                address
                    .rsplit_once(':')
                    .is_some_and(|(_, port)| port.parse::<u16>().is_ok())
            };
            let valid = || {
                ensure!(
                    device.tcp.is_some() != device.rtu.is_some(),
                    "give one of `tcp` and `rtu`"
                );
                ensure!(
                    device.tcp.iter().all(has_port),
                    "tcp must be HOST:PORT; Modbus usually has port 502"
                );
                within("stop_bits", f64::from(device.stop_bits), 1.0..=2.0)?;
                within("baud", f64::from(device.baud), 300.0..=4e6)?;
                within("timeout_s", device.timeout_s, 0.01..=60.0)
            };
            valid().with_context(|| format!("device {:?}", device.id))?;
        }

        let mut wiring = Self::default();
        let channels = &mut wiring.channels;
        let mut add = |name: String, quantity, point: Option<&Point>| -> Result<Option<usize>> {
            let Some(point) = point else { return Ok(None) };
            channels.push(Channel::new(name, quantity, point, &file.devices)?);
            Ok(Some(channels.len() - 1))
        };
        for node in &file.nodes {
            let sensor = add(
                format!("node {} pressure", node.id),
                Quantity::Head,
                node.sensor.as_ref(),
            )?;
            wiring
                .nodes
                .push(sensor.with_context(|| format!("node {:?} has no [node.sensor]", node.id))?);
        }
        for (tank, &place) in file.tanks.iter().zip(&scenario.tanks) {
            let sensor = add(
                format!("tank {} level", tank.id),
                Quantity::Head,
                tank.sensor.as_ref(),
            )?;
            wiring.tanks.push((
                place,
                sensor.with_context(|| format!("tank {:?} has no [tank.sensor]", tank.id))?,
            ));
        }
        wiring.demand = add(
            "zone demand".to_owned(),
            Quantity::Flow,
            file.bridge.demand.as_ref(),
        )?;
        for (index, pump) in file.pumps.iter().enumerate() {
            let discharge = later.discharges.get(index).and_then(Option::as_ref);
            let id = &pump.id;
            let io = pump
                .io
                .as_ref()
                .with_context(|| format!("pump {id:?} has no [pump.io]"))?;
            ensure!(
                io.power.is_some() || io.rated_kw.is_some(),
                "pump {id:?} needs io.power or io.rated_kw"
            );
            ensure!(
                io.flow.is_some() || pump.min_flow_lps.is_none(),
                "pump {id:?} has min_flow_lps, which needs io.flow"
            );
            ensure!(
                io.command.is_some() || !file.bridge.write,
                "pump {id:?} needs io.command, since bridge.write is true"
            );
            let mut add =
                |what: &str, quantity, point| add(format!("pump {id} {what}"), quantity, point);
            wiring.pumps.push(PumpWiring {
                speed: add("speed", Quantity::Speed, Some(&io.speed))?.unwrap_or_default(),
                flow: add("flow", Quantity::Flow, io.flow.as_ref())?,
                power: add("power", Quantity::Power, io.power.as_ref())?,
                discharge: add("discharge", Quantity::Head, discharge)?,
                hand: add("hand", Quantity::Flag, io.hand.as_ref())?,
                fault: add("fault", Quantity::Flag, io.fault.as_ref())?,
                rated_kw: within("io.rated_kw", io.rated_kw.unwrap_or(0.0), 0.0..=1e5)
                    .with_context(|| format!("pump {id:?}"))?,
                written: add("command", Quantity::Command, io.command.as_ref())?
                    .into_iter()
                    .chain(add("run", Quantity::Run, io.run.as_ref())?)
                    .collect(),
            });
        }
        for (index, channel) in wiring.channels.iter().enumerate() {
            if let Some(stamping) = later.stampings.get(&channel.name) {
                stamping
                    .check(channel)
                    .with_context(|| channel.name.clone())?;
                wiring.stampings.insert(index, stamping.clone());
            }
        }
        wiring.check_writes(scenario)?;
        Ok(wiring)
    }

    /// Every speed that the guard can give must fit its point, and no two commands may share one.
    fn check_writes(&self, scenario: &Scenario) -> Result<()> {
        let mut taken: Vec<&Channel> = Vec::new();
        for (pump, limits) in self.pumps.iter().zip(&scenario.limits) {
            for channel in pump.written.iter().map(|&index| &self.channels[index]) {
                if let Some(other) = taken
                    .iter()
                    .find(|other| overlap(&other.source, &channel.source))
                {
                    anyhow::bail!(
                        "{} and {} are written to the same place",
                        other.name,
                        channel.name
                    );
                }
                taken.push(channel);
                for speed in &limits.ladder {
                    let raw = channel.raw(speed.0);
                    let carried = match &channel.source {
                        Source::Modbus(_, register) => register
                            .encode(raw)
                            .and_then(|words| register.join(&words))
                            .map(|bits| register.decode(bits)),
                        Source::Scada(_) => Some(raw).filter(|raw| raw.is_finite()),
                    };
                    let exact = |carried| {
                        channel.quantity == Quantity::Run
                            || channel
                                .measure(carried)
                                .is_ok_and(|sent| (sent - speed.0).abs() <= 0.0025)
                    };
                    ensure!(
                        carried.is_some_and(exact),
                        "{}: speed {speed} would be written as {raw}, which it cannot \
                         hold; check type, scale and range",
                        channel.name
                    );
                }
            }
        }
        Ok(())
    }

    /// The SCADA topics that are written, or those that are read.
    pub fn topics(&self, written: bool) -> Vec<String> {
        let wanted = self
            .channels
            .iter()
            .filter(|channel| channel.quantity.is_written() == written);
        let topics = wanted.filter_map(|channel| {
            if let Source::Scada(topic) = &channel.source {
                Some(topic.clone())
            } else {
                None
            }
        });
        topics
            .collect::<std::collections::BTreeSet<_>>()
            .into_iter()
            .collect()
    }
}

fn overlap(a: &Source, b: &Source) -> bool {
    match (a, b) {
        (Source::Modbus(one, a), Source::Modbus(other, b)) => {
            let (first, second) = if a.address <= b.address {
                (a, b)
            } else {
                (b, a)
            };
            (one, a.unit_id, a.table) == (other, b.unit_id, b.table)
                && second.address - first.address < first.words()
        }
        _ => a == b,
    }
}
