//! Takes out of a file the keys that the released [`File`] has no field for.

mod io;
mod tree;

use std::path::Path;

use anyhow::{Context, Result, anyhow};
use isobar_host::text::TomlFile;
use serde::Deserialize;
use toml::Spanned;
use toml::de::{DeArray, DeValue};

use super::ModelSource;
use super::format::File;
use super::instruments::{DriveSpec, FaultSpec, SensorSpec};
use super::planning::PlanningKeys;
use super::protection::ProtectionKeys;
use super::site::{LaterIo, LaterPoints, LineSpec};
use super::table::TimeUnit;
use super::tariff::TariffSpec;
use io::{Io, take_point_keys};
use tree::{Value, child, id_of, items, take, take_group};

/// The kinds of `[[event]]` that befall a sensor.
const SENSOR_EVENTS: [&str; 3] = ["dropout", "stuck", "drift"];
/// For an error that lists what would work: a word that only that list has, and what it lacks.
const ALSO_EXPECTED: [(&str, &str); 8] = [
    (
        "`duration_h`",
        "`model`, `sensor`, `drive`, `link`, `rotation`, `encoding`, `interlock`, `plan`, \
         `reservoir`, `tariff`",
    ),
    ("`shared_power`", "`staging`"),
    ("`initial_speed`", "`station`, `reset`, `suction`"),
    ("`target_m`", "`hard_max_m`, `end_m`"),
    ("`series_unit`", "`series_time_unit`"),
    (
        "`stop_bits`",
        "`framing`, `pause_s`, `write_function`, `max_block`, `block_gap`",
    ),
    (
        "`json_path`",
        "`time_path`, `quality_path`, `good`, `swap_bytes`",
    ),
    ("`outage`", "`dropout`, `stuck`, `drift`"),
];

/// `[model]`.
#[derive(Debug, Default, Deserialize)]
#[serde(deny_unknown_fields)]
struct ModelSpec {
    source: Option<ModelSource>,
    screen: Option<bool>,
}

/// The later keys, as written.
#[derive(Debug, Default)]
pub struct LaterKeys {
    pub encoding: Option<String>,
    pub series_time_unit: Option<TimeUnit>,
    pub planning: PlanningKeys,
    pub tariff: Option<TariffSpec>,
    pub model: Option<ModelSource>,
    pub screens: Option<bool>,
    pub staging: Option<bool>,
    pub sensors: Vec<SensorSpec>,
    pub drives: Vec<DriveSpec>,
    /// Each with its number among all the events, from 1.
    pub faults: Vec<(usize, FaultSpec)>,
    /// One for each pump.
    pub stations: Vec<Option<String>>,
    pub protection: ProtectionKeys,
    pub points: LaterPoints,
}

/// The released keys and the later ones, of the file at `path`.
pub fn split(path: &Path, source: TomlFile<'_>) -> Result<(File, LaterKeys)> {
    let mut tree = source.tree()?;
    let mut reader = Reader {
        source,
        keys: LaterKeys::default(),
        pumps: Vec::new(),
    };
    let file = reader
        .take_all(&mut tree)
        .and_then(|()| source.convert("", tree));
    let mut file = file.map_err(with_later_keys)?;
    reader
        .wire_pumps(path, &mut file)
        .with_context(|| path.display().to_string())?;
    Ok((file, reader.keys))
}

/// Checks the text of a drive profile, and returns the roles of its points.
pub fn profile_roles(name: &str, contents: &str) -> Result<Vec<&'static str>> {
    Ok(Io::of_profile(name, contents)
        .map_err(with_later_keys)?
        .roles())
}

/// The same for the profile that a site file would find under this name.
pub fn roles_of_named_profile(name: &str, site_file: &Path) -> Result<Vec<&'static str>> {
    Ok(io::read_profile(name, site_file)?.roles())
}

fn with_later_keys(error: anyhow::Error) -> anyhow::Error {
    let message = error.to_string();
    let list = message
        .split_once("expected one of")
        .map_or("", |(_, list)| list);
    match ALSO_EXPECTED.iter().find(|(word, _)| list.contains(word)) {
        Some((_, more)) => anyhow!("{message}, {more}"),
        None => error,
    }
}

/// What is kept of a pump until the rest of the file has been read.
struct Unwired {
    io: Option<Io>,
    states_speeds: bool,
}

struct Reader<'a> {
    source: TomlFile<'a>,
    keys: LaterKeys,
    pumps: Vec<Unwired>,
}

impl<'a> Reader<'a> {
    fn take_all(&mut self, top: &mut Value<'a>) -> Result<()> {
        let (source, keys) = (self.source, &mut self.keys);
        let model: ModelSpec = take(source, top, "", "model")?.unwrap_or_default();
        (keys.model, keys.screens) = (model.source, model.screen);
        keys.sensors = take(source, top, "", "sensor")?.unwrap_or_default();
        keys.drives = take(source, top, "", "drive")?.unwrap_or_default();
        keys.protection.rotations = take(source, top, "", "rotation")?.unwrap_or_default();
        keys.protection.interlocks = take(source, top, "", "interlock")?.unwrap_or_default();
        keys.encoding = take(source, top, "", "encoding")?;
        keys.planning.plan = take(source, top, "", "plan")?;
        keys.planning.reservoirs = take(source, top, "", "reservoir")?.unwrap_or_default();
        keys.tariff = take(source, top, "", "tariff")?;
        if let Some(demand) = child(top, "demand") {
            keys.series_time_unit = take(source, demand, "demand", "series_time_unit")?;
        }
        if let Some(cost) = child(top, "cost") {
            keys.staging = take(source, cost, "cost", "staging")?;
        }
        for (index, tank) in items(top, "tank").iter_mut().enumerate() {
            let place = format!("tank[{index}]");
            keys.protection
                .tank_max_m
                .push(take(source, tank, &place, "hard_max_m")?);
            keys.planning
                .end_m
                .push(take(source, tank, &place, "end_m")?);
        }
        for (index, device) in items(top, "device").iter_mut().enumerate() {
            let line = take_group(source, device, &format!("device[{index}]"), &LineSpec::KEYS)?;
            keys.points.lines.push(line.unwrap_or_default());
        }
        for (index, pump) in items(top, "pump").iter_mut().enumerate() {
            self.take_from_pump(pump, &format!("pump[{index}]"))?;
        }
        self.take_points(top)?;
        self.take_faults(top)
    }

    /// The later keys of every point that is not a pump's.
    fn take_points(&mut self, top: &mut Value<'a>) -> Result<()> {
        let (source, points) = (self.source, &mut self.keys.points);
        if let Some(meter) = child(top, "bridge").and_then(|bridge| child(bridge, "demand")) {
            points
                .keys
                .insert("zone demand".to_owned(), take_point_keys(source, meter)?);
        }
        for (class, key, role) in [
            ("node", "sensor", "pressure"),
            ("tank", "sensor", "level"),
            ("link", "setting", "setting"),
            ("link", "open", "open"),
        ] {
            for item in items(top, class) {
                let name = format!("{class} {} {role}", id_of(item));
                if let Some(point) = child(item, key) {
                    points.keys.insert(name, take_point_keys(source, point)?);
                }
            }
        }
        points.links = take(source, top, "", "link")?.unwrap_or_default();
        Ok(())
    }

    fn take_from_pump(&mut self, pump: &mut Value<'a>, place: &str) -> Result<()> {
        let (source, keys) = (self.source, &mut self.keys);
        keys.stations.push(take(source, pump, place, "station")?);
        keys.protection
            .resets
            .push(take(source, pump, place, "reset")?);
        keys.protection
            .suctions
            .push(take(source, pump, place, "suction")?);
        self.pumps.push(Unwired {
            io: Io::take(source, pump, place)?,
            states_speeds: ["min_speed", "max_speed"]
                .iter()
                .any(|key| child(pump, key).is_some()),
        });
        Ok(())
    }

    /// Gives each pump its points back, with those of its profile.
    fn wire_pumps(&mut self, path: &Path, file: &mut File) -> Result<()> {
        let points = &mut self.keys.points;
        for (pump, unwired) in file.pumps.iter_mut().zip(self.pumps.drain(..)) {
            let Some(mut io) = unwired.io else {
                points.pumps.push(LaterIo::default());
                continue;
            };
            let place = || format!("pump {:?}: io", pump.id);
            io.complete(path, &file.devices)
                .map_err(|error| with_later_keys(anyhow!("{error:#}")))
                .with_context(place)?;
            for (role, keys) in std::mem::take(&mut io.keys) {
                points.keys.insert(format!("pump {} {role}", pump.id), keys);
            }
            let (released, later) = io.split().with_context(place)?;
            if later.is_fixed && !unwired.states_speeds {
                (pump.min_speed, pump.max_speed) = (1.0, 1.0);
            }
            pump.io = Some(released);
            points.pumps.push(later);
        }
        Ok(())
    }

    fn take_faults(&mut self, top: &mut Value<'a>) -> Result<()> {
        let Some(DeValue::Array(events)) = child(top, "event").map(Spanned::get_mut) else {
            return Ok(());
        };
        for (index, event) in std::mem::replace(events, DeArray::new())
            .into_iter()
            .enumerate()
        {
            let kind = event
                .get_ref()
                .get("kind")
                .and_then(|kind| kind.get_ref().as_str());
            if kind.is_some_and(|kind| SENSOR_EVENTS.contains(&kind)) {
                let fault = self.source.convert(&format!("event[{index}]"), event)?;
                self.keys.faults.push((index + 1, fault));
            } else {
                events.push(event);
            }
        }
        Ok(())
    }
}
