//! Whether a serial line can carry its heartbeats and its readings.

use std::fmt;

use isobar_scenario::ZoneSpec;
use isobar_scenario::wiring::FieldWiring;

use super::blocks::{Block, Slot};

/// How long a unit is taken to think before it answers.
const USUAL_REPLY_S: f64 = 0.01;
/// Bytes on the line for a request and its reply, without their data.
const READ_BYTES: f64 = 8.0 + 5.0;
const SINGLE_WRITE_BYTES: f64 = 8.0 + 8.0;
const MULTIPLE_WRITE_BYTES: f64 = 9.0 + 8.0;

/// What a site asks of one serial line.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct LineLoad {
    device: String,
    /// The share of the line's time that heartbeats take.
    pub heartbeats: f64,
    /// How long all readings take in the time that is left.
    pub reading_s: f64,
    /// How long they may take.
    limit_s: f64,
}

impl LineLoad {
    /// The load on each serial line, with units that answer as usual.
    pub fn usual(spec: &ZoneSpec, wiring: &FieldWiring) -> Vec<Self> {
        Self::all(spec, wiring, USUAL_REPLY_S)
    }

    /// The load on each serial line, with units that answer at once. No real line does better.
    pub fn least(spec: &ZoneSpec, wiring: &FieldWiring) -> Vec<Self> {
        Self::all(spec, wiring, 0.0)
    }

    fn all(spec: &ZoneSpec, wiring: &FieldWiring, reply_s: f64) -> Vec<Self> {
        let file = &spec.file;
        let devices = file.devices.iter().enumerate();
        let serial = devices.filter(|(_, device)| device.is_rtu());
        let loads = serial.map(|(place, device)| {
            let time_s =
                |bytes: f64| bytes * device.character_s() + device.pause().as_secs_f64() + reply_s;
            let read_bytes = |block: &Block| {
                let bits = f64::from(block.count())
                    * if block.0[0].register.is_bit() {
                        1.0
                    } else {
                        16.0
                    };
                READ_BYTES + (bits / 8.0).ceil()
            };
            let write_bytes = |Slot { register, .. }: &Slot| match register.words() {
                1 if register.is_bit() || !device.writes_multiple() => SINGLE_WRITE_BYTES,
                words => MULTIPLE_WRITE_BYTES + 2.0 * f64::from(words),
            };
            let repeats = |slot: &Slot| {
                file.bridge.write
                    && wiring
                        .pumps
                        .iter()
                        .all(|pump| pump.reset != Some(slot.channel))
            };
            let writes = Slot::all(wiring, place, true).into_iter().filter(repeats);
            let heartbeats = writes.map(|slot| time_s(write_bytes(&slot))).sum::<f64>()
                / file.bridge.heartbeat_s;
            let reads_s: f64 = Block::all(wiring, place)
                .iter()
                .map(|block| time_s(read_bytes(block)))
                .sum();
            Self {
                device: device.id.clone(),
                heartbeats,
                reading_s: if heartbeats < 1.0 {
                    reads_s / (1.0 - heartbeats)
                } else {
                    f64::INFINITY
                },
                limit_s: file.round_s as f64 / 2.0,
            }
        });
        loads.collect()
    }

    /// Whether the readings fit their half of a round.
    pub fn fits(&self) -> bool {
        self.reading_s <= self.limit_s
    }
}

impl fmt::Display for LineLoad {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "device {:?}: heartbeats take {:.0}% of the line",
            self.device,
            100.0 * self.heartbeats + 0.0
        )?;
        if self.reading_s.is_finite() {
            write!(
                f,
                ", and a reading {:.1} s of the {} s that it may",
                self.reading_s, self.limit_s
            )?;
        }
        if !self.fits() {
            f.write_str(
                "; that does not fit, so raise baud, heartbeat_s or round_s, or split the line",
            )?;
        }
        Ok(())
    }
}
