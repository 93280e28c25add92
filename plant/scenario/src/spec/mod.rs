//! The one description of a zone: its file, and all that is worked out from that.

mod instruments;
mod interlocks;
mod ladder;
mod rotation;

use std::collections::BTreeMap;
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use isobar_host::code_page::CodePage;
use isobar_hydraulics::{Network, Plan, Speed};
use isobar_wire::Site;

pub use instruments::{Fault, Instruments, LONGEST_DELAY_S, Sensor, Signal, Timing};
pub use interlocks::{Interlock, Watched};
pub use rotation::Rotation;

use crate::file::{EventType, ModelSource, PumpKeys, TankKeys, ZoneFile};
use crate::limits::Limits;
use crate::places::{find_junction, find_pump, find_reservoir, find_tank, tank_ids};
use crate::series::Series;
use crate::tariff::Tariff;
use crate::values::within;

/// A scenario or site file that has been checked.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct ZoneSpec {
    /// The file's name, for messages.
    pub name: String,
    /// The name that its topics go under.
    pub site: Site,
    /// The file as written, with the points of its drive profiles filled in.
    pub file: ZoneFile,
    /// Each pump's limits.
    pub limits: Vec<Limits>,
    /// A site file may have none.
    pub network: Option<Arc<Network>>,
    /// The network's code page, unless it is Unicode.
    pub code_page: Option<CodePage>,
    /// Where the pumps, nodes and events are in the network.
    pub places: Plan,
    /// Where each `[[tank]]` is among the network's tanks.
    pub tanks: Vec<usize>,
    /// The measured demand, if any.
    pub series: Option<Arc<Series>>,
    /// What electricity costs.
    pub tariff: Arc<Tariff>,
    /// How the sensors and drives behave.
    pub instruments: Instruments,
    /// The groups of like pumps.
    pub rotations: Vec<Rotation>,
    /// The states in which pumps must not run.
    pub interlocks: Vec<Interlock>,
    /// By place among the network's reservoirs: the least that flows in, net, in m³ a day. A
    /// negative value is the most that may be drawn.
    pub owed_m3_per_day: BTreeMap<usize, f64>,
}

impl ZoneSpec {
    /// The network, for a key or a command that cannot do without one.
    pub fn network(&self) -> Result<&Arc<Network>> {
        need_network(&self.name, self.network.as_ref())
    }

    /// The ids of all the network's tanks.
    pub fn tank_ids(&self) -> Vec<&str> {
        self.network
            .iter()
            .flat_map(|network| tank_ids(network))
            .collect()
    }

    /// Each `[[tank]]`, with its place among the network's tanks.
    pub fn listed_tanks(&self) -> impl Iterator<Item = (&TankKeys, usize)> {
        self.file.tanks.iter().zip(self.tanks.iter().copied())
    }

    /// The `[[tank]]` of the tank at this place among the network's, if it has one.
    pub fn tank_keys(&self, tank: usize) -> Option<&TankKeys> {
        Some(self.listed_tanks().find(|listed| listed.1 == tank)?.0)
    }

    /// How many rounds `duration_h` is.
    pub fn rounds(&self) -> u64 {
        ((self.file.duration_h * 3600.0 / self.file.round_s as f64).round() as u64).max(1)
    }

    /// The speeds at which a simulation starts.
    pub fn initial_speeds(&self) -> Vec<Speed> {
        let speed = |(pump, limits): (&PumpKeys, &Limits)| {
            let (slowest, fastest) = pump.speeds();
            let wanted = pump.initial_speed.unwrap_or(slowest.midpoint(fastest));
            limits.ladder[limits.nearest(Speed(wanted))]
        };
        let pumps = self.file.pumps.iter();
        pumps.zip(&self.limits).map(speed).collect()
    }

    /// Whether predictions come from the measurements alone.
    pub fn is_learned(&self) -> bool {
        self.file.model.source == Some(ModelSource::Learned)
    }

    /// Whether there is a model to give what-ifs.
    pub fn has_what_ifs(&self) -> bool {
        self.is_learned() || self.network.is_some()
    }

    /// Whether the plant works out which pumps should run. Unless the file says, it does so only
    /// where there is a choice of pumps.
    pub fn has_staging(&self) -> bool {
        let any_can_stop = self.limits.iter().any(|limits| limits.switching.is_some());
        let is_wanted = self.file.cost.staging.unwrap_or(any_can_stop);
        is_wanted && self.allows_staging() && self.file.plan.is_none()
    }

    /// With tanks, when to pump matters more than which pump. `cost.handover` asks for its own
    /// shaping.
    fn allows_staging(&self) -> bool {
        self.limits.len() > 1 && self.tank_ids().is_empty() && self.file.cost.handover == 0.0
    }

    /// This zone with another source of predictions, if one is given.
    pub fn with_model(mut self, source: Option<ModelSource>) -> Result<Self> {
        self.file.model.source = source.or(self.file.model.source);
        self.check_combinations().context(self.name.clone())?;
        Ok(self)
    }

    /// A zone with no network, and with nothing yet worked out but its site and its limits.
    pub(crate) fn unplaced(name: String, site: Site, file: ZoneFile, limits: Vec<Limits>) -> Self {
        Self {
            name,
            site,
            file,
            limits,
            network: None,
            code_page: None,
            places: Plan::default(),
            tanks: Vec::new(),
            series: None,
            tariff: Arc::new(Tariff::of_file(None)),
            instruments: Instruments::default(),
            rotations: Vec::new(),
            interlocks: Vec::new(),
            owed_m3_per_day: BTreeMap::new(),
        }
    }

    /// Finds in the network all that the file names there.
    pub(crate) fn place(&mut self, network: Network) -> Result<()> {
        let file = &self.file;
        let pumps = file.pump_ids().map(|id| find_pump(&network, id));
        self.places.pumps = pumps.collect::<Result<_>>()?;
        let nodes = file.node_ids().map(|id| find_junction(&network, id));
        self.places.nodes = nodes.collect::<Result<_>>()?;
        let draws = [EventType::Burst, EventType::Fire];
        let events = file.events.iter();
        for event in events.filter(|event| draws.contains(&event.kind)) {
            let node = find_junction(&network, &event.node)?;
            if !self.places.draws.contains(&node) {
                self.places.draws.push(node);
            }
        }
        for keys in &file.tanks {
            let tank = find_tank(&network, &keys.id)?;
            let checked = keys.check_levels(&network.tanks[tank]);
            checked.with_context(|| format!("tank {:?}", keys.id))?;
            self.tanks.push(tank);
        }
        for keys in &file.reservoirs {
            let owed = within("inflow_m3_per_day", keys.inflow_m3_per_day, -1e9..=1e9);
            let owed = owed.with_context(|| format!("reservoir {:?}", keys.id))?;
            self.owed_m3_per_day
                .insert(find_reservoir(&network, &keys.id)?, owed);
        }
        self.network = Some(Arc::new(network));
        Ok(())
    }

    /// Checks the tables that name pumps, nodes, tanks and links, once those have their places.
    pub(crate) fn check_equipment(&mut self) -> Result<()> {
        self.instruments = Instruments::of(self)?;
        self.rotations = Rotation::all(self)?;
        self.interlocks = Interlock::all(self)?;
        Ok(())
    }

    /// Refuses keys that cannot work together. Those that only have no effect get a warning.
    pub(crate) fn check_combinations(&self) -> Result<()> {
        let (file, has_network) = (&self.file, self.network.is_some());
        let on_levels = |tank: &String| !tank.is_empty();
        let needs_network = [
            ("a [[tank]]", !file.tanks.is_empty()),
            ("[plan]", file.plan.is_some()),
            ("a [[link]]", !file.links.is_empty()),
            (
                "a tank's [[sensor]]",
                file.sensors.iter().any(|keys| on_levels(&keys.tank)),
            ),
            (
                "a tank's [[event]]",
                file.events.iter().any(|keys| on_levels(&keys.tank)),
            ),
            (
                "an [[interlock]] on a tank or a link",
                file.interlocks.iter().any(|keys| keys.node.is_empty()),
            ),
        ];
        ensure!(
            has_network || file.has_field_points(),
            "the key `network` is missing; name an EPANET .inp file"
        );
        for (what, is_given) in needs_network {
            ensure!(has_network || !is_given, "{what} needs the key `network`");
        }
        ensure!(
            has_network || file.model.source != Some(ModelSource::Network),
            "the model \"network\" needs the key `network`; with no file, use \"learned\""
        );
        ensure!(
            !self.is_learned() || self.tank_ids().is_empty(),
            "the model \"learned\" knows nothing of tanks, and this network has some; \
             use \"network\""
        );
        ensure!(
            !self.is_learned() || file.plan.is_none(),
            "[plan] works from the network file, so it cannot have the model \"learned\""
        );
        ensure!(
            file.plan.is_some() || file.reservoirs.is_empty(),
            "a [[reservoir]] needs [plan], which is what delivers its water"
        );
        ensure!(
            self.allows_staging() || file.cost.staging != Some(true),
            "cost.staging needs several pumps, no tank and no cost.handover"
        );
        let is_protected = |pump: &PumpKeys| pump.reset.is_some() || pump.suction.is_some();
        ensure!(
            file.has_field_points()
                || (file.links.is_empty() && !file.pumps.iter().any(is_protected)),
            "reset, suction and [[link]] are for a site file, with [node.sensor] and [pump.io]"
        );
        Ok(())
    }
}

pub(crate) fn need_network<'a>(
    name: &str,
    network: Option<&'a Arc<Network>>,
) -> Result<&'a Arc<Network>> {
    network.with_context(|| {
        format!("{name}: the key `network` is missing, so there is nothing to simulate")
    })
}
