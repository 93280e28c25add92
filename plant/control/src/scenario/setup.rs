//! A whole scenario or site file.

use std::fmt;
use std::path::Path;
use std::str::FromStr;
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use isobar_host::code_page::CodePage;
use isobar_host::text::{self, TomlFile};
use isobar_wire::check_name;
use serde::Deserialize;

use super::files::Files;
use super::format::File;
use super::instruments::Instruments;
use super::later_keys::{self, LaterKeys};
use super::planning::Planning;
use super::protection::Protection;
use super::site::{LaterPoints, Wiring};
use super::tariff::Tariff;
use super::{Scenario, check};

/// Where the plant's predictions come from.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum ModelSource {
    /// The network file. A site that has none gives cost-only feedback.
    #[default]
    Network,
    /// The measurements alone.
    Learned,
}

impl fmt::Display for ModelSource {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Network => "network",
            Self::Learned => "learned",
        })
    }
}

impl FromStr for ModelSource {
    type Err = &'static str;

    fn from_str(name: &str) -> Result<Self, Self::Err> {
        let mut sources = [Self::Network, Self::Learned].into_iter();
        sources
            .find(|source| source.to_string() == name)
            .ok_or("write network or learned")
    }
}

/// A scenario, with all that its file says beyond the released keys.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Setup {
    /// The released keys.
    pub scenario: Arc<Scenario>,
    /// Where predictions come from.
    pub model: ModelSource,
    /// Whether most what-ifs are estimated and not solved, if the file says.
    pub screens: Option<bool>,
    /// Whether the plant works out which pumps should run.
    pub staging: bool,
    /// How the sensors and drives behave.
    pub instruments: Instruments,
    /// For each pump, its station, if the file names one.
    pub stations: Vec<Option<String>>,
    /// What looks after its pumps and tanks.
    pub protection: Protection,
    /// What a plan keeps to.
    pub planning: Planning,
    /// What electricity costs.
    pub tariff: Arc<Tariff>,
    /// The network's code page, unless it is Unicode.
    pub code_page: Option<CodePage>,
    points: LaterPoints,
}

impl From<Arc<Scenario>> for Setup {
    fn from(scenario: Arc<Scenario>) -> Self {
        Self {
            model: ModelSource::Network,
            screens: None,
            staging: suits_staging(&scenario),
            instruments: Instruments::default(),
            stations: vec![None; scenario.limits.len()],
            protection: Protection::default(),
            planning: Planning::default(),
            tariff: Arc::new(Tariff::of_file(scenario.network.as_ref())),
            code_page: None,
            points: LaterPoints::default(),
            scenario,
        }
    }
}

/// With tanks, when to pump matters more than which pump. `cost.handover` asks for its own shaping.
fn allows_staging(scenario: &Scenario) -> bool {
    scenario.limits.len() > 1
        && scenario.tank_ids().is_empty()
        && scenario.file.cost.handover == 0.0
}

/// Unless the file says otherwise, costs are shaped only where there is a choice of pumps.
fn suits_staging(scenario: &Scenario) -> bool {
    allows_staging(scenario)
        && scenario
            .limits
            .iter()
            .any(|limits| limits.switching.is_some())
}

impl Setup {
    /// Reads a file, and those that it names.
    pub fn read(path: &Path) -> Result<Self> {
        Self::parse(path, &text::read(path)?)
    }

    /// As [`Self::read`], for a file whose text is at hand.
    pub fn parse(path: &Path, contents: &str) -> Result<Self> {
        let name = path.display().to_string();
        super::check_version(&name, contents)?;
        let (file, keys) = later_keys::split(path, TomlFile::new(&name, contents))?;
        let model = keys.model;
        Self::resolve(path, file, keys)
            .context(name)?
            .with_model(model)
    }

    fn resolve(path: &Path, file: File, keys: LaterKeys) -> Result<Self> {
        // The other events keep their numbers in the file, although the sensors' are taken out.
        let numbers = (1..).filter(|number| keys.faults.iter().all(|fault| fault.0 != *number));
        if !keys.faults.is_empty() && file.events.len() + keys.faults.len() <= check::MAX_ITEMS {
            for (number, event) in numbers.zip(&file.events) {
                check::check_event(&file, event).with_context(|| format!("event {number}"))?;
            }
        }
        let given = keys.encoding.as_deref().map(CodePage::from_str).transpose();
        let files = Files::Detected(given.map_err(anyhow::Error::msg).context("encoding")?);
        let (scenario, code_page) = Scenario::resolve(path, &file, files, keys.series_time_unit)?;
        let scenario = Arc::new(scenario);
        let tariff = match &keys.tariff {
            Some(spec) => spec.check(path, &scenario)?,
            None => Tariff::of_file(scenario.network.as_ref()),
        };
        for station in keys.stations.iter().flatten() {
            check_name(station).with_context(|| format!("station {station:?}"))?;
        }
        ensure!(
            allows_staging(&scenario) || keys.staging != Some(true),
            "cost.staging needs several pumps, no tank and no cost.handover"
        );
        let setup = Self {
            model: ModelSource::Network,
            screens: keys.screens,
            staging: keys.planning.plan.is_none()
                && keys.staging.unwrap_or(suits_staging(&scenario)),
            instruments: Instruments::check(&scenario, &keys.sensors, &keys.drives, &keys.faults)?,
            stations: keys.stations,
            protection: Protection::check(&scenario, &keys.protection)?,
            planning: Planning::check(&scenario, &keys.planning)?,
            tariff: Arc::new(tariff),
            code_page,
            points: keys.points,
            scenario,
        };
        let protection = &setup.protection;
        let needs_points = !(protection.resets.is_empty()
            && protection.suctions.is_empty()
            && setup.points.links.is_empty());
        ensure!(
            setup.scenario.has_field_points() || !needs_points,
            "reset, suction and [[link]] are for a site file, with [node.sensor] and [pump.io]"
        );
        setup.wiring()?;
        Ok(setup)
    }

    /// The same with another source of predictions, if one is given.
    pub fn with_model(self, source: Option<ModelSource>) -> Result<Self> {
        let (name, has_network) = (&self.scenario.name, self.scenario.network.is_some());
        ensure!(
            source != Some(ModelSource::Network) || has_network,
            "{name}: the model \"network\" needs the key `network`; with no file, use \"learned\""
        );
        ensure!(
            source != Some(ModelSource::Learned) || self.scenario.tank_ids().is_empty(),
            "{name}: the model \"learned\" knows nothing of tanks, and this network has some; \
             use \"network\""
        );
        ensure!(
            source != Some(ModelSource::Learned) || self.planning.rolling.is_none(),
            "{name}: [plan] works from the network file, so it cannot have the model \"learned\""
        );
        Ok(Self {
            model: source.unwrap_or(self.model),
            ..self
        })
    }

    /// Whether there is a model to give what-ifs.
    pub fn has_what_ifs(&self) -> bool {
        self.model == ModelSource::Learned || self.scenario.network.is_some()
    }

    /// All of a site file's points. Any other scenario has none.
    pub fn wiring(&self) -> Result<Wiring> {
        if self.scenario.has_field_points() {
            Wiring::with(&self.scenario, &self.points, &self.protection)
        } else {
            Ok(Wiring::default())
        }
    }

    /// How the files that it names were read.
    pub fn readings(&self) -> Vec<String> {
        let mut readings = self.scenario.readings();
        if let (Some(network), Some(code_page)) = (&self.scenario.network, self.code_page) {
            readings.push(format!(
                "{}: read as {code_page}; the key `encoding` can say otherwise",
                network.name
            ));
        }
        readings.extend_from_slice(self.tariff.notices());
        readings
    }

    /// What a user should know before agents run it.
    pub fn notices(&self) -> Vec<String> {
        let mut notices = self.scenario.notices();
        if !self.has_what_ifs() {
            notices.push(
                "with no network, agents probe on cost-only feedback; pressure is steadier with \
                 source = \"learned\" under [model]"
                    .to_owned(),
            );
        }
        if self.scenario.file.cost.handover > 0.0 && self.scenario.tank_ids().is_empty() {
            notices
                .push("without cost.handover, the plant would choose which pumps run".to_owned());
        }
        notices
    }
}
