//! How a `[[device]]` is spoken to.

use std::time::Duration;

use anyhow::{Result, ensure};
use serde::Deserialize;

use super::format::{DeviceSpec, Parity};
use crate::scenario::values::within;

/// The most registers that Modbus reads in one request.
const MAX_BLOCK: u16 = 125;

/// What surrounds each request.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Framing {
    Tcp,
    Rtu,
}

/// The keys of a `[[device]]` beyond those of [`DeviceSpec`].
#[derive(Debug, Clone, Deserialize)]
#[serde(default)]
pub struct LineSpec {
    framing: Option<Framing>,
    pause_s: Option<f64>,
    write_function: u8,
    /// The most registers or bits that are read in one request.
    pub max_block: u16,
    /// How many unused ones a request may span between two points.
    pub block_gap: u16,
}

impl Default for LineSpec {
    fn default() -> Self {
        Self {
            framing: None,
            pause_s: None,
            write_function: 6,
            max_block: MAX_BLOCK,
            block_gap: 0,
        }
    }
}

impl LineSpec {
    pub(crate) const KEYS: [&str; 5] = [
        "framing",
        "pause_s",
        "write_function",
        "max_block",
        "block_gap",
    ];

    /// Whether its frames are RTU's, on a serial port or through a TCP gateway.
    pub fn is_rtu(&self, device: &DeviceSpec) -> bool {
        device.rtu.is_some() || self.framing == Some(Framing::Rtu)
    }

    /// Whether one register is written with function 16.
    pub fn writes_multiple(&self) -> bool {
        self.write_function == 16
    }

    /// The time of one byte on a serial line: a start bit, eight of data, parity and stop bits.
    pub fn character_s(device: &DeviceSpec) -> f64 {
        let bits = 9 + u8::from(device.parity != Parity::None) + device.stop_bits;
        f64::from(bits) / f64::from(device.baud)
    }

    /// The silence before each request. RTU needs 3.5 characters, and never under 1.75 ms.
    pub fn pause(&self, device: &DeviceSpec) -> Duration {
        let least_s = if self.is_rtu(device) {
            (3.5 * Self::character_s(device)).max(0.001_75)
        } else {
            0.0
        };
        Duration::from_secs_f64(self.pause_s.unwrap_or(0.0).max(least_s))
    }

    pub(super) fn check(&self, device: &DeviceSpec) -> Result<()> {
        let has_port = |address: &String| {
            address
                .rsplit_once(':')
                .is_some_and(|(_, port)| port.parse::<u16>().is_ok())
        };
        ensure!(
            device.tcp.is_some() != device.rtu.is_some(),
            "give one of `tcp` and `rtu`"
        );
        ensure!(
            device.tcp.iter().all(has_port),
            "tcp must be HOST:PORT; Modbus usually has port 502"
        );
        ensure!(
            device.rtu.is_none() || self.framing != Some(Framing::Tcp),
            "a serial port has no framing but rtu"
        );
        ensure!(
            [6, 16].contains(&self.write_function),
            "write_function must be 6 or 16"
        );
        within("stop_bits", f64::from(device.stop_bits), 1.0..=2.0)?;
        within("baud", f64::from(device.baud), 300.0..=4e6)?;
        within("timeout_s", device.timeout_s, 0.01..=60.0)?;
        within("pause_s", self.pause_s.unwrap_or(0.0), 0.0..=5.0)?;
        within("max_block", self.max_block.into(), 1.0..=MAX_BLOCK.into())?;
        within("block_gap", self.block_gap.into(), 0.0..=MAX_BLOCK.into()).map(drop)
    }
}
