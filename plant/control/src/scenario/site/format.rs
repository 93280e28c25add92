//! The parts of a site file that say where things are read and written.
//!
//! `docs/site-file.md` is the reference for users.

use std::path::PathBuf;

use serde::Deserialize;

/// `[bridge]`.
#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct BridgeSpec {
    /// Whether equipment may be written to. Without it only `--shadow` runs.
    pub write: bool,
    /// The equipment is simulated: `--pace` is allowed, and the clock starts at midnight.
    pub rehearsal: bool,
    /// How often commands are written again. It must be well under the drives' watchdog time.
    pub heartbeat_s: f64,
    /// Beyond this pressure error the twin is not used.
    pub max_twin_error_m: f64,
    /// A meter of the whole zone's demand, to scale the twin by.
    pub demand: Option<Point>,
    /// A settings file for the SCADA broker, relative to this file. The default is the plant's
    /// broker.
    pub scada_config: Option<PathBuf>,
}

impl Default for BridgeSpec {
    fn default() -> Self {
        Self {
            write: false,
            rehearsal: false,
            heartbeat_s: 1.0,
            max_twin_error_m: 15.0,
            demand: None,
            scada_config: None,
        }
    }
}

/// `[[device]]`: one TCP connection or serial line, with any number of units on it.
#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct DeviceSpec {
    /// What points call it.
    pub id: String,
    /// `HOST:PORT`, for Modbus TCP.
    pub tcp: Option<String>,
    /// A serial port, for Modbus RTU.
    pub rtu: Option<String>,
    /// The line's speed.
    pub baud: u32,
    /// Its parity.
    pub parity: Parity,
    /// 1 or 2.
    pub stop_bits: u8,
    /// How long a reply may take.
    pub timeout_s: f64,
}

impl Default for DeviceSpec {
    fn default() -> Self {
        Self {
            id: String::new(),
            tcp: None,
            rtu: None,
            baud: 19_200,
            parity: Parity::Even,
            stop_bits: 1,
            timeout_s: 0.5,
        }
    }
}

/// A serial line's parity.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
#[allow(missing_docs)]
pub enum Parity {
    None,
    Even,
    Odd,
}

/// `[pump.io]`.
#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct PumpPoints {
    /// The speed read back.
    pub speed: Point,
    /// Where the speed is written. A site that only shadows needs none.
    pub command: Option<Point>,
    /// Where start and stop are written.
    pub run: Option<Point>,
    /// Its flow.
    pub flow: Option<Point>,
    /// Its power.
    pub power: Option<Point>,
    /// With no power meter, power is this times the cube of the speed.
    pub rated_kw: Option<f64>,
    /// Set while it is in hand mode.
    pub hand: Option<Point>,
    /// Set while it has a fault.
    pub fault: Option<Point>,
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

/// One value in the field: on a Modbus device, or on an MQTT topic.
#[derive(Debug, Clone, Default, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Point {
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
}
