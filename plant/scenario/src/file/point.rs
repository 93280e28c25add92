//! A point: where one value is read or written, and how it is scaled.

use anyhow::{Result, ensure};
use serde::de::Error;
use serde::{Deserialize, Deserializer};
use toml::Value;

use crate::values::id;

/// For an error that lists what would work.
const KEYS: &str = "device unit_id table address base type word_order topic json_path max_age_s \
                    scale offset unit range unavailable frozen_s bit invert on off swap_bytes \
                    time_path quality_path good arm other_scales";
/// What SCADA systems usually send for a good value. 192 is OPC DA's and Ignition's code.
const USUALLY_GOOD: [&str; 3] = ["true", "good", "192"];

/// One value in the field: on a Modbus device, on an MQTT topic, or on another protocol.
#[derive(Debug, Clone, Default, Deserialize)]
#[serde(remote = "Self", default)]
#[non_exhaustive]
pub struct PointKeys {
    /// The `[[device]]`.
    pub device: Option<String>,
    /// The Modbus unit on it.
    pub unit_id: Option<u8>,
    /// The table.
    pub table: Option<Table>,
    /// The address as the manual prints it.
    pub address: Option<u32>,
    /// What that manual calls the table's first entry, such as 0, 1 or 40001.
    pub base: Option<u32>,
    /// The type. The default is `u16`.
    #[serde(rename = "type")]
    pub encoding: Option<Encoding>,
    /// Needed for a 32-bit type.
    pub word_order: Option<WordOrder>,
    /// The MQTT topic.
    pub topic: Option<String>,
    /// Where the number is in a JSON message, such as `$.tags[0].value`.
    pub json_path: Option<String>,
    /// After this long with no message, the value is stale.
    pub max_age_s: Option<f64>,
    /// The value in `unit` is the raw value times `scale` plus `offset`.
    pub scale: Option<f64>,
    /// See `scale`.
    pub offset: f64,
    /// The engineering unit.
    pub unit: Option<String>,
    /// The valid values, in `unit`.
    pub range: Option<[f64; 2]>,
    /// The raw value that means "no reading".
    pub unavailable: Option<f64>,
    /// A value that does not change at all for this long is frozen.
    pub frozen_s: Option<f64>,
    /// For a flag: the bit of the raw value that holds it, from 0.
    pub bit: Option<u8>,
    /// For a flag: whether clear means set.
    pub invert: bool,
    /// For `run`: the raw value that starts the pump. The default is 1.
    pub on: Option<f64>,
    /// For `run`: the raw value that stops it. The default is 0.
    pub off: Option<f64>,
    /// For `run`: the raw value that readies a drive at rest, where `off` does not.
    pub arm: Option<f64>,
    /// For `speed`: the raw values that may stand for nominal speed, if `scale` proves wrong.
    pub other_scales: Vec<f64>,
    /// Whether each of its registers has its low byte first.
    pub swap_bytes: bool,
    /// Where its messages carry a timestamp or a quality flag.
    #[serde(flatten)]
    pub stamping: Stamping,
    /// The keys of any other protocol, which that protocol checks.
    #[serde(flatten)]
    pub other: toml::Table,
}

/// On a device or a topic, a key that is left over is a mistake. It is refused here, where the
/// error can still name its line.
impl<'de> Deserialize<'de> for PointKeys {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let point = Self::deserialize(deserializer)?;
        let is_placed = point.device.is_some() || point.table.is_some() || point.topic.is_some();
        match point.other.keys().next().filter(|_| is_placed) {
            Some(key) => Err(D::Error::custom(format!(
                "unknown key `{key}`, expected one of `{}`",
                KEYS.replace(' ', "`, `")
            ))),
            None => Ok(point),
        }
    }
}

/// A Modbus table.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
#[allow(missing_docs)]
pub enum Table {
    Holding,
    Input,
    Coil,
    Discrete,
}

/// How registers hold a number.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
#[allow(missing_docs)]
pub enum Encoding {
    U16,
    I16,
    U32,
    I32,
    F32,
}

/// Which half of a 32-bit value is at the lower address.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[allow(missing_docs)]
pub enum WordOrder {
    HighFirst,
    LowFirst,
}

/// The keys `time_path`, `quality_path` and `good` of a point.
#[derive(Debug, Clone, Default, Deserialize)]
#[non_exhaustive]
pub struct Stamping {
    /// Where the message says when the value was measured.
    pub time_path: Option<String>,
    /// Where it says whether the value is good.
    pub quality_path: Option<String>,
    /// The value or values there that mean good.
    good: Option<Value>,
}

impl Stamping {
    /// Whether a quality flag, as plain text, means good. Case does not matter.
    pub fn is_good(&self, quality: &str) -> bool {
        let matches = |good: &Value| match good {
            Value::String(word) => word.eq_ignore_ascii_case(quality),
            other => other.to_string() == quality,
        };
        match &self.good {
            None => USUALLY_GOOD
                .iter()
                .any(|good| good.eq_ignore_ascii_case(quality)),
            Some(Value::Array(values)) => values.iter().any(matches),
            Some(value) => matches(value),
        }
    }

    /// Whether the point has any of these keys.
    pub fn is_given(&self) -> bool {
        self.time_path.is_some() || self.quality_path.is_some() || self.good.is_some()
    }

    pub(crate) fn check(&self) -> Result<()> {
        let Some(good) = &self.good else {
            return Ok(());
        };
        ensure!(self.quality_path.is_some(), "good needs quality_path");
        let values = good
            .as_array()
            .map_or(std::slice::from_ref(good), Vec::as_slice);
        let is_plain = |value: &Value| value.is_str() || value.is_integer() || value.is_bool();
        ensure!(
            !values.is_empty() && values.iter().all(is_plain),
            "good is {good}; write a word, a whole number, true or false, or a list of those"
        );
        Ok(())
    }
}

/// `[[link]]`: a valve, pipe or pump that is read for the twin, and never commanded.
#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct LinkKeys {
    #[serde(deserialize_with = "id")]
    pub(crate) id: String,
    pub(crate) setting: Option<PointKeys>,
    pub(crate) open: Option<PointKeys>,
}
