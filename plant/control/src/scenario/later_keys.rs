//! Takes out of a file the keys that the released [`File`] has no field for.

use anyhow::{Result, anyhow};
use isobar_host::text::TomlFile;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use toml::Spanned;
use toml::de::{DeArray, DeTable, DeValue};

use super::ModelSource;
use super::format::File;
use super::instruments::{DriveSpec, FaultSpec, SensorSpec};
use super::site::format::Point;
use super::site::{LaterPoints, Stamping};

/// The kinds of `[[event]]` that befall a sensor.
const SENSOR_EVENTS: [&str; 3] = ["dropout", "stuck", "drift"];
const STAMPING_KEYS: [&str; 3] = ["time_path", "quality_path", "good"];
/// For an error that lists what would work: a word that only that list has, and what it lacks.
const ALSO_EXPECTED: [(&str, &str); 6] = [
    ("`duration_h`", "`model`, `sensor`, `drive`"),
    ("`shared_power`", "`staging`"),
    ("`initial_speed`", "`station`"),
    ("`rated_kw`", "`discharge`"),
    ("`json_path`", "`time_path`, `quality_path`, `good`"),
    ("`outage`", "`dropout`, `stuck`, `drift`"),
];

/// `[model]`.
#[derive(Debug, Default, Deserialize)]
#[serde(deny_unknown_fields)]
struct ModelSpec {
    source: Option<ModelSource>,
}

/// The later keys, as written.
#[derive(Debug, Default)]
pub struct LaterKeys {
    pub model: Option<ModelSource>,
    pub staging: Option<bool>,
    pub sensors: Vec<SensorSpec>,
    pub drives: Vec<DriveSpec>,
    /// Each with its number among all the events, from 1.
    pub faults: Vec<(usize, FaultSpec)>,
    /// One for each pump.
    pub stations: Vec<Option<String>>,
    pub points: LaterPoints,
}

type Value<'a> = Spanned<DeValue<'a>>;

fn table<'v, 'a>(value: &'v mut Value<'a>) -> Option<&'v mut DeTable<'a>> {
    match value.get_mut() {
        DeValue::Table(table) => Some(table),
        _ => None,
    }
}

fn child<'v, 'a>(value: &'v mut Value<'a>, key: &str) -> Option<&'v mut Value<'a>> {
    table(value)?.get_mut(key)
}

fn items<'v, 'a>(value: &'v mut Value<'a>, key: &str) -> &'v mut [Value<'a>] {
    match child(value, key).map(Spanned::get_mut) {
        Some(DeValue::Array(items)) => items,
        _ => &mut [],
    }
}

/// The id in a table, as the released reader will take it.
fn id_of(value: &Value<'_>) -> String {
    let id = value.get_ref().get("id").cloned();
    let id = id.and_then(|id| super::values::id(toml::de::ValueDeserializer::from(id)).ok());
    id.unwrap_or_default()
}

/// The released keys and the later ones.
pub fn split(source: TomlFile<'_>) -> Result<(File, LaterKeys)> {
    let mut tree = source.tree()?;
    let mut reader = Reader {
        source,
        keys: LaterKeys::default(),
    };
    let file = reader
        .take_all(&mut tree)
        .and_then(|()| source.convert("", tree));
    file.map(|file| (file, reader.keys)).map_err(|error| {
        let message = error.to_string();
        let list = message
            .split_once("expected one of")
            .map_or("", |(_, list)| list);
        match ALSO_EXPECTED.iter().find(|(word, _)| list.contains(word)) {
            Some((_, more)) => anyhow!("{message}, {more}"),
            None => error,
        }
    })
}

struct Reader<'a> {
    source: TomlFile<'a>,
    keys: LaterKeys,
}

impl<'a> Reader<'a> {
    fn take_all(&mut self, top: &mut Value<'a>) -> Result<()> {
        self.keys.model = self
            .take::<ModelSpec>(top, "", "model")?
            .unwrap_or_default()
            .source;
        self.keys.sensors = self.take(top, "", "sensor")?.unwrap_or_default();
        self.keys.drives = self.take(top, "", "drive")?.unwrap_or_default();
        if let Some(cost) = child(top, "cost") {
            self.keys.staging = self.take(cost, "cost", "staging")?;
        }
        if let Some(meter) = child(top, "bridge").and_then(|bridge| child(bridge, "demand")) {
            self.take_stamping(meter, "zone demand".to_owned())?;
        }
        for (class, quantity) in [("node", "pressure"), ("tank", "level")] {
            for item in items(top, class) {
                let name = format!("{class} {} {quantity}", id_of(item));
                if let Some(sensor) = child(item, "sensor") {
                    self.take_stamping(sensor, name)?;
                }
            }
        }
        for (index, pump) in items(top, "pump").iter_mut().enumerate() {
            self.take_from_pump(pump, &format!("pump[{index}]"))?;
        }
        self.take_faults(top)
    }

    fn take<T: DeserializeOwned>(
        &self,
        from: &mut Value<'a>,
        place: &str,
        key: &str,
    ) -> Result<Option<T>> {
        let value = table(from).and_then(|table| table.remove(key));
        value
            .map(|value| self.source.convert(&format!("{place}.{key}"), value))
            .transpose()
    }

    fn take_from_pump(&mut self, pump: &mut Value<'a>, place: &str) -> Result<()> {
        let id = id_of(pump);
        self.keys.stations.push(self.take(pump, place, "station")?);
        let mut discharge: Option<Point> = None;
        if let Some(io) = child(pump, "io") {
            for (role, point) in table(io).into_iter().flatten() {
                self.take_stamping(point, format!("pump {id} {}", role.get_ref()))?;
            }
            discharge = self.take(io, &format!("{place}.io"), "discharge")?;
        }
        self.keys.points.discharges.push(discharge);
        Ok(())
    }

    fn take_stamping(&mut self, point: &mut Value<'a>, channel: String) -> Result<()> {
        let span = point.span();
        let Some(point) = table(point) else {
            return Ok(());
        };
        let keys: DeTable<'a> = STAMPING_KEYS
            .iter()
            .filter_map(|&key| point.remove_entry(key))
            .collect();
        if !keys.is_empty() {
            let stamping: Stamping = self
                .source
                .convert("", Spanned::new(span, DeValue::Table(keys)))?;
            self.keys.points.stampings.insert(channel, stamping);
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
