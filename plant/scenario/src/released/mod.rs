//! The released types, which can gain no field or variant, and their conversions.
//!
//! Each converts to the internal type that has grown past it, and back. Going back drops the later
//! keys. Nothing but a released function takes or gives one of these.

mod format;
mod wiring;

use std::path::Path;
use std::sync::Arc;

use anyhow::Result;
use isobar_host::text;
use isobar_hydraulics::{Network, Plan, Speed};
use isobar_wire::Site;

pub use crate::places::{find_junction, find_pump, find_tank};
pub use format::{
    BridgeSpec, CostSpec, DemandSpec, DeviceSpec, Event, EventKind, File, NodeSpec, Point,
    PumpPoints, PumpSpec, TankSpec,
};
pub use wiring::{Channel, Source, Wiring};

use crate::file::ZoneFile;
use crate::files::parse_versioned;
use crate::limits::Limits;
use crate::places::tank_ids;
use crate::series::Series;
use crate::spec::{ZoneSpec, need_network};
use crate::tariff::Tariff;

/// Turns a released value into an internal one, or the other way.
pub trait Convert<To> {
    /// The value on the other side.
    fn convert(&self) -> To;
}

/// Checks all that needs no network.
pub fn check(file: &File) -> Result<()> {
    Convert::<ZoneFile>::convert(file).check()
}

/// A valid scenario.
#[derive(Debug, Clone)]
pub struct Scenario {
    /// The file's name, for messages.
    pub name: String,
    /// The name that its topics go under.
    pub site: Site,
    /// The file as written.
    pub file: File,
    /// Each pump's limits.
    pub limits: Vec<Limits>,
    /// A site file may have none.
    pub network: Option<Arc<Network>>,
    /// Where the pumps, nodes and events are in the network.
    pub plan: Plan,
    /// Where each `[[tank]]` is among the network's tanks.
    pub tanks: Vec<usize>,
    /// The measured demand, if any.
    pub series: Option<Series>,
}

impl From<&ZoneSpec> for Scenario {
    fn from(spec: &ZoneSpec) -> Self {
        Self {
            name: spec.name.clone(),
            site: spec.site.clone(),
            file: spec.file.convert(),
            limits: spec.limits.clone(),
            network: spec.network.clone(),
            plan: spec.places.clone(),
            tanks: spec.tanks.clone(),
            series: spec.series.as_deref().cloned(),
        }
    }
}

/// Nothing is checked again, as a program may have changed a scenario on purpose.
impl From<&Scenario> for ZoneSpec {
    fn from(scenario: &Scenario) -> Self {
        let (name, site) = (scenario.name.clone(), scenario.site.clone());
        Self {
            network: scenario.network.clone(),
            places: scenario.plan.clone(),
            tanks: scenario.tanks.clone(),
            series: scenario.series.clone().map(Arc::new),
            tariff: Arc::new(Tariff::of_file(scenario.network.as_ref())),
            ..Self::unplaced(name, site, scenario.file.convert(), scenario.limits.clone())
        }
    }
}

impl From<Arc<Scenario>> for ZoneSpec {
    fn from(scenario: Arc<Scenario>) -> Self {
        Self::from(&*scenario)
    }
}

impl Scenario {
    /// The built-in `two-stations`.
    pub fn built_in() -> Result<Self> {
        Ok(Self::from(&ZoneSpec::built_in()?))
    }

    /// Reads a file, and those that it names. It may have only the keys of a [`File`].
    pub fn read(path: &Path) -> Result<Self> {
        Self::parse(path, &text::read(path)?)
    }

    /// As [`Self::read`], for a file whose text is at hand.
    pub fn parse(path: &Path, contents: &str) -> Result<Self> {
        let file: File = parse_versioned(&path.display().to_string(), contents)?;
        Ok(Self::from(&ZoneSpec::of_file(path, file.convert())?))
    }

    /// Another name for [`Self::has_field_points`].
    pub fn is_site(&self) -> bool {
        self.has_field_points()
    }

    /// Whether the file has field points, and so is a site file.
    pub fn has_field_points(&self) -> bool {
        Convert::<ZoneFile>::convert(&self.file).has_field_points()
    }

    /// The network, for a command that cannot do without one.
    pub fn model(&self) -> Result<&Arc<Network>> {
        need_network(&self.name, self.network.as_ref())
    }

    /// The ids of all the network's tanks.
    pub fn tank_ids(&self) -> Vec<&str> {
        self.network
            .iter()
            .flat_map(|network| tank_ids(network))
            .collect()
    }

    /// How many rounds `duration_h` is.
    pub fn rounds(&self) -> u64 {
        ZoneSpec::from(self).rounds()
    }

    /// The speeds at which a simulation starts.
    pub fn initial_speeds(&self) -> Vec<Speed> {
        ZoneSpec::from(self).initial_speeds()
    }

    /// What a user should know of how the files that it names were read.
    pub fn readings(&self) -> Vec<String> {
        ZoneSpec::from(self).readings()
    }

    /// What a user should know: which of the file's automation gives way to the agents.
    pub fn notices(&self) -> Vec<String> {
        Vec::from_iter(ZoneSpec::from(self).automation_notice())
    }
}
