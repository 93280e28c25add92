//! Numbers in Modbus registers.

use anyhow::{Context, Result, ensure};

use crate::file::{Encoding, PointKeys, Table, WordOrder};

/// Where a value is on a Modbus device, and how it is laid out.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Register {
    /// The unit on the device.
    pub unit_id: u8,
    /// The table.
    pub table: Table,
    /// The address on the wire, from 0.
    pub address: u16,
    /// The type.
    pub encoding: Encoding,
    /// The order of its words, if it has two.
    pub word_order: WordOrder,
}

impl Register {
    /// Checks the Modbus keys of a point.
    pub(crate) fn of_keys(point: &PointKeys) -> Result<Self> {
        let unit_id = point.unit_id.context("the key `unit_id` is missing")?;
        let table = point
            .table
            .context("the key `table` is missing: holding, input, coil or discrete")?;
        let printed = point.address.context("the key `address` is missing")?;
        let base = point.base.context(
            "the key `base` is missing: what the manual calls the first address, \
             such as 0, 1 or 40001",
        )?;
        let address = printed
            .checked_sub(base)
            .and_then(|address| u16::try_from(address).ok());
        let address = address.with_context(|| {
            format!("address {printed} less base {base} is not from 0 to 65535")
        })?;
        let encoding = point.encoding.unwrap_or(Encoding::U16);
        let register = Self {
            unit_id,
            table,
            address,
            encoding,
            word_order: point.word_order.unwrap_or(WordOrder::HighFirst),
        };
        ensure!(
            !register.is_bit() || point.encoding.is_none(),
            "a coil or discrete input has no `type`"
        );
        ensure!(
            register.words() == 1 || point.word_order.is_some(),
            "a 32-bit type needs word_order: high-first or low-first"
        );
        ensure!(
            address.checked_add(register.words() - 1).is_some(),
            "the value runs past address 65535"
        );
        Ok(register)
    }

    /// Whether it is a single bit.
    pub fn is_bit(&self) -> bool {
        matches!(self.table, Table::Coil | Table::Discrete)
    }

    /// How many registers it takes.
    pub fn words(&self) -> u16 {
        if matches!(self.encoding, Encoding::U16 | Encoding::I16) {
            1
        } else {
            2
        }
    }

    /// The bits of a reply, or `None` if it has the wrong length.
    pub fn join(&self, words: &[u16]) -> Option<u32> {
        match (words, self.words(), self.word_order) {
            (&[word], 1, _) => Some(u32::from(word)),
            (&[high, low], 2, WordOrder::HighFirst) | (&[low, high], 2, WordOrder::LowFirst) => {
                Some(u32::from(high) << 16 | u32::from(low))
            }
            _ => None,
        }
    }

    /// The number in those bits.
    pub fn decode(&self, bits: u32) -> f64 {
        match self.encoding {
            Encoding::U16 | Encoding::U32 => f64::from(bits),
            Encoding::I16 => f64::from(bits as u16 as i16),
            Encoding::I32 => f64::from(bits as i32),
            Encoding::F32 => f64::from(f32::from_bits(bits)),
        }
    }

    /// The registers that hold a number, or `None` if it does not fit. It never wraps or saturates.
    pub fn encode(&self, raw: f64) -> Option<Vec<u16>> {
        let whole = raw.is_finite().then(|| raw.round() as i64)?;
        let bits = match self.encoding {
            Encoding::U16 => u32::from(u16::try_from(whole).ok()?),
            Encoding::I16 => u32::from(i16::try_from(whole).ok()? as u16),
            Encoding::U32 => u32::try_from(whole).ok()?,
            Encoding::I32 => i32::try_from(whole).ok()? as u32,
            Encoding::F32 => Some(raw as f32).filter(|raw| raw.is_finite())?.to_bits(),
        };
        let (high, low) = ((bits >> 16) as u16, bits as u16);
        Some(match (self.words(), self.word_order) {
            (1, _) => vec![low],
            (_, WordOrder::HighFirst) => vec![high, low],
            (_, WordOrder::LowFirst) => vec![low, high],
        })
    }
}
