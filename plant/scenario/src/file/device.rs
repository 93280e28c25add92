//! A site's `[bridge]`, and how each `[[device]]` is spoken to.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, ensure};
use serde::Deserialize;

use super::point::PointKeys;
use crate::values::{within, within_if_given};

/// The most registers that Modbus reads in one request.
const MAX_BLOCK: u16 = 125;

/// `[bridge]`.
#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields, default)]
#[non_exhaustive]
pub struct BridgeKeys {
    /// Whether equipment may be written to. Without it only `--shadow` runs.
    pub write: bool,
    /// The equipment is simulated: `--pace` is allowed, and the clock starts at midnight.
    pub rehearsal: bool,
    /// How often commands are written again. It must be well under the drives' watchdog time.
    pub heartbeat_s: f64,
    /// Beyond this pressure error the twin is not used.
    pub max_twin_error_m: f64,
    /// A meter of the whole zone's demand, to scale the twin by.
    pub demand: Option<PointKeys>,
    /// A settings file for the SCADA broker, relative to this file. The default is the plant's
    /// broker.
    pub scada_config: Option<PathBuf>,
}

impl Default for BridgeKeys {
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

impl BridgeKeys {
    pub(crate) fn check(&self) -> Result<()> {
        within("bridge.heartbeat_s", self.heartbeat_s, 0.01..=600.0)?;
        within(
            "bridge.max_twin_error_m",
            self.max_twin_error_m,
            0.01..=1000.0,
        )
        .map(drop)
    }
}

/// `[[device]]`: one TCP connection or serial line, with any number of units on it.
#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields, default)]
#[non_exhaustive]
pub struct DeviceKeys {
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
    /// The default is RTU's on a serial port, and else TCP's.
    pub framing: Option<Framing>,
    /// The least silence before each request.
    pub pause_s: Option<f64>,
    /// The function that writes one register: 6 or 16.
    pub write_function: u8,
    /// The most registers or bits that are read in one request.
    pub max_block: u16,
    /// How many unused ones a request may span between two points.
    pub block_gap: u16,
}

impl Default for DeviceKeys {
    fn default() -> Self {
        Self {
            id: String::new(),
            tcp: None,
            rtu: None,
            baud: 19_200,
            parity: Parity::Even,
            stop_bits: 1,
            timeout_s: 0.5,
            framing: None,
            pause_s: None,
            write_function: 6,
            max_block: MAX_BLOCK,
            block_gap: 0,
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

/// What surrounds each request.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
#[allow(missing_docs)]
#[non_exhaustive]
pub enum Framing {
    Tcp,
    Rtu,
}

impl DeviceKeys {
    /// Whether its frames are RTU's, on a serial port or through a TCP gateway.
    pub fn is_rtu(&self) -> bool {
        self.rtu.is_some() || self.framing == Some(Framing::Rtu)
    }

    /// Whether one register is written with function 16.
    pub fn writes_multiple(&self) -> bool {
        self.write_function == 16
    }

    /// The time of one byte on a serial line: a start bit, eight of data, parity and stop bits.
    pub fn character_s(&self) -> f64 {
        let bits = 9 + u8::from(self.parity != Parity::None) + self.stop_bits;
        f64::from(bits) / f64::from(self.baud)
    }

    /// The silence before each request. RTU needs 3.5 characters, and never under 1.75 ms.
    pub fn pause(&self) -> Duration {
        let least_s = if self.is_rtu() {
            (3.5 * self.character_s()).max(0.001_75)
        } else {
            0.0
        };
        Duration::from_secs_f64(self.pause_s.unwrap_or(0.0).max(least_s))
    }

    pub(crate) fn check(&self) -> Result<()> {
        let has_port = |address: &String| {
            address
                .rsplit_once(':')
                .is_some_and(|(_, port)| port.parse::<u16>().is_ok())
        };
        ensure!(
            self.tcp.is_some() != self.rtu.is_some(),
            "give one of `tcp` and `rtu`"
        );
        ensure!(
            self.tcp.iter().all(has_port),
            "tcp must be HOST:PORT; Modbus usually has port 502"
        );
        ensure!(
            self.rtu.is_none() || self.framing != Some(Framing::Tcp),
            "a serial port has no framing but rtu"
        );
        ensure!(
            [6, 16].contains(&self.write_function),
            "write_function must be 6 or 16"
        );
        within("stop_bits", f64::from(self.stop_bits), 1.0..=2.0)?;
        within("baud", f64::from(self.baud), 300.0..=4e6)?;
        within("timeout_s", self.timeout_s, 0.01..=60.0)?;
        within_if_given("pause_s", self.pause_s, 0.0..=5.0)?;
        within("max_block", self.max_block.into(), 1.0..=MAX_BLOCK.into())?;
        within("block_gap", self.block_gap.into(), 0.0..=MAX_BLOCK.into()).map(drop)
    }
}
