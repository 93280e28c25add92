//! Where `--sensor` says that the pressure is read.

use std::str::FromStr;

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Sensor {
    /// A register, as manuals number it from `base`.
    Modbus {
        unit_id: u8,
        table: &'static str,
        address: u32,
        base: u32,
    },
    /// A SCADA topic.
    Topic(String),
}

impl FromStr for Sensor {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        const FORMS: &str = "write UNIT:REGISTER, where an input register is 30001 or more and a \
                             holding register 40001 or more; or a topic such as scada/hill/pressure";
        if text.contains('/') {
            return Ok(Self::Topic(text.to_owned()));
        }
        let (unit_id, address) = text.split_once(':').ok_or(FORMS)?;
        let address = address.parse().map_err(|_| FORMS)?;
        let (table, base) = match address {
            30_001..=39_999 => ("input", 30_001),
            40_001..=49_999 => ("holding", 40_001),
            300_001..=365_536 => ("input", 300_001),
            400_001..=465_536 => ("holding", 400_001),
            _ => return Err(FORMS),
        };
        Ok(Self::Modbus {
            unit_id: unit_id.parse().map_err(|_| "a unit is from 0 to 255")?,
            table,
            address,
            base,
        })
    }
}
