//! A scenario or site file, read and checked against its network.
//!
//! [`Scenario`] is a released type, so it holds only the released keys. [`Setup`] is the whole
//! file.

pub mod check;
mod files;
pub mod format;
pub mod instruments;
pub mod interlocks;
mod later_keys;
mod limits;
pub mod planning;
pub mod protection;
pub mod series;
mod setup;
pub mod site;
mod table;
pub mod tariff;
pub mod values;

use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result, bail, ensure};
use isobar_host::code_page::CodePage;
use isobar_host::text;
use isobar_hydraulics::{Network, Plan, Speed};
use isobar_wire::Site;
use serde::Deserialize;

use crate::guard::Limits;
use files::Files;
use format::{EventKind, File};
use series::Series;
use table::TimeUnit;

pub use later_keys::{profile_roles, roles_of_named_profile};
pub use setup::{ModelSource, Setup};

/// The text of the built-in scenario.
pub const BUILT_IN: &str = include_str!("../../../../examples/two-stations.toml");
/// The text of its network.
pub const BUILT_IN_NETWORK: &str = include_str!("../../../../examples/two-stations.inp");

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

/// Checked first, so that a later format is not reported as an unknown key.
fn check_version(name: &str, contents: &str) -> Result<()> {
    #[derive(Deserialize)]
    struct Versioned {
        version: Option<u32>,
    }
    let version = text::parse_toml::<Versioned>(name, contents)?.version;
    text::check_version(name, version.unwrap_or(1), 1)
}

impl Scenario {
    /// The built-in `two-stations`.
    pub fn built_in() -> Result<Self> {
        Self::with_files(Path::new("two-stations.toml"), BUILT_IN, Files::BuiltIn)
    }

    /// Reads a file, and those that it names.
    pub fn read(path: &Path) -> Result<Self> {
        Self::parse(path, &text::read(path)?)
    }

    /// As [`Self::read`], for a file whose text is at hand.
    pub fn parse(path: &Path, contents: &str) -> Result<Self> {
        Self::with_files(path, contents, Files::Detected(None))
    }

    fn with_files(path: &Path, contents: &str, files: Files) -> Result<Self> {
        let name = path.display().to_string();
        check_version(&name, contents)?;
        let file: File = text::parse_toml(&name, contents)?;
        let (scenario, _) = Self::resolve(path, &file, files, None).context(name.clone())?;
        if scenario.has_field_points() {
            site::Wiring::of(&scenario).context(name)?;
        }
        Ok(scenario)
    }

    /// Also returns the network's code page, unless it is Unicode.
    fn resolve(
        path: &Path,
        file: &File,
        files: Files,
        time_unit: Option<TimeUnit>,
    ) -> Result<(Self, Option<CodePage>)> {
        let attempt = |files| Self::resolve_with(path, file.clone(), files, time_unit);
        // A stored scenario may name ids as Windows-1252 garbles them. Its error says least.
        attempt(files).or_else(|error| match files {
            Files::Detected(None) => attempt(Files::Western).map_err(|_| error),
            _ => Err(error),
        })
    }

    fn resolve_with(
        path: &Path,
        file: File,
        files: Files,
        time_unit: Option<TimeUnit>,
    ) -> Result<(Self, Option<CodePage>)> {
        check::check(&file)?;
        let site = file.site.clone().unwrap_or_else(|| {
            path.file_stem()
                .unwrap_or_default()
                .to_string_lossy()
                .into_owned()
        });
        let limits = file
            .pumps
            .iter()
            .map(|pump| limits::limits(pump).with_context(|| format!("pump {:?}", pump.id)));
        let mut scenario = Self {
            name: path.display().to_string(),
            site: site.parse().with_context(|| format!("site {site:?}"))?,
            limits: limits.collect::<Result<_>>()?,
            network: None,
            plan: Plan::default(),
            tanks: Vec::new(),
            series: None,
            file,
        };
        let demand = &scenario.file.demand;
        if let Some(series) = &demand.series {
            let read = files
                .for_table()
                .beside(path, series)
                .context("demand.series")?;
            let column = demand.series_column.as_deref();
            scenario.series = Some(Series::parse_in(&read.name, &read.text, column, time_unit)?);
        }
        let mut code_page = None;
        match &scenario.file.network {
            Some(network) => {
                let read = files.beside(path, network).context("network")?;
                code_page = read.code_page;
                scenario.place(Network::parse(&read.name, &read.text)?)?;
            }
            None if !scenario.has_field_points() => {
                bail!("the key `network` is missing; name an EPANET .inp file")
            }
            None => ensure!(
                scenario.file.tanks.is_empty(),
                "a [[tank]] needs the key `network`"
            ),
        }
        Ok((scenario, code_page))
    }

    /// Finds everything that the file names in the network.
    fn place(&mut self, network: Network) -> Result<()> {
        let file = &self.file;
        self.plan.pumps = file
            .pumps
            .iter()
            .map(|pump| check::find_pump(&network, &pump.id))
            .collect::<Result<_>>()?;
        self.plan.nodes = file
            .nodes
            .iter()
            .map(|node| check::find_junction(&network, &node.id))
            .collect::<Result<_>>()?;
        for event in file
            .events
            .iter()
            .filter(|event| matches!(event.kind, EventKind::Burst | EventKind::Fire))
        {
            let node = check::find_junction(&network, &event.node)?;
            if !self.plan.draws.contains(&node) {
                self.plan.draws.push(node);
            }
        }
        for spec in &file.tanks {
            let index = check::find_tank(&network, &spec.id)?;
            let tank = &network.tanks[index];
            let levels = (tank.min_level.0 * 100.0).floor() / 100.0
                ..=(tank.max_level.0 * 100.0).ceil() / 100.0;
            values::within("target_m", spec.target_m, levels)
                .with_context(|| format!("tank {:?}", spec.id))?;
            self.tanks.push(index);
        }
        self.network = Some(Arc::new(network));
        Ok(())
    }

    /// The released name of [`Self::has_field_points`].
    pub fn is_site(&self) -> bool {
        self.has_field_points()
    }

    /// Whether the file has field points, and so is a site file.
    pub fn has_field_points(&self) -> bool {
        self.file.pumps.iter().any(|pump| pump.io.is_some())
            || self.file.nodes.iter().any(|node| node.sensor.is_some())
    }

    /// The network, for a command that cannot do without one.
    pub fn model(&self) -> Result<&Arc<Network>> {
        self.network.as_ref().with_context(|| {
            format!(
                "{}: the key `network` is missing, so there is nothing to simulate",
                self.name
            )
        })
    }

    /// The ids of all the network's tanks.
    pub fn tank_ids(&self) -> Vec<&str> {
        self.network
            .iter()
            .flat_map(|network| {
                network
                    .tanks
                    .iter()
                    .map(|tank| network.nodes[tank.node].id.as_str())
            })
            .collect()
    }

    /// How many rounds `duration_h` is.
    pub fn rounds(&self) -> u64 {
        ((self.file.duration_h * 3600.0 / self.file.round_s as f64).round() as u64).max(1)
    }

    /// The speeds at which a simulation starts.
    pub fn initial_speeds(&self) -> Vec<Speed> {
        let speed = |(pump, limits): (&format::PumpSpec, &Limits)| {
            limits.ladder[limits.nearest(Speed(
                pump.initial_speed
                    .unwrap_or(pump.min_speed.midpoint(pump.max_speed)),
            ))]
        };
        self.file
            .pumps
            .iter()
            .zip(&self.limits)
            .map(speed)
            .collect()
    }

    /// What a user should know of how the files that it names were read.
    pub fn readings(&self) -> Vec<String> {
        let mut notices: Vec<String> = self.series.iter().map(Series::reading).collect();
        let Some(network) = &self.network else {
            return notices;
        };
        notices.extend_from_slice(network.notices());
        let has_fire = self
            .file
            .events
            .iter()
            .any(|event| event.kind == EventKind::Fire);
        if let Some(required) = network.required_pressure().filter(|_| has_fire) {
            notices.push(format!(
                "demand in {} depends on pressure, so a fire flow shrinks too while its node is \
                 under {required:.1}",
                network.name
            ));
        }
        notices
    }

    /// What a user should know: which of the file's automation gives way to the agents.
    pub fn notices(&self) -> Vec<String> {
        let Some(network) = &self.network else {
            return Vec::new();
        };
        let pumps = self
            .plan
            .pumps
            .iter()
            .map(|&link| &network.links[link])
            .filter(|link| link.automations > 0);
        let taken: Vec<&str> = pumps.map(|link| link.id.as_str()).collect();
        let notice = format!(
            "the controls, rules and patterns of {} give way to the agents on these pumps: {}",
            network.name,
            values::some_of(taken.iter().copied())
        );
        (!taken.is_empty()).then_some(notice).into_iter().collect()
    }
}
