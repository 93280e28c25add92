//! A device's points, and the fewest requests that read them.

use isobar_scenario::wiring::{FieldWiring, Place, Register};

use super::Request;
use crate::Failure;

/// One point on a device.
#[derive(Debug, Clone, Copy)]
pub struct Slot {
    /// Its place among the site's channels.
    pub channel: usize,
    pub register: Register,
    unavailable: Option<f64>,
    swaps_bytes: bool,
}

impl Slot {
    /// The points on the `[[device]]` at this place in the file that are written, or that are read.
    pub fn all(wiring: &FieldWiring, place: usize, written: bool) -> Vec<Self> {
        let channels = wiring.channels.iter().enumerate();
        let slots = channels.filter_map(|(index, channel)| match channel.place {
            Place::Register(device, register)
                if device == place && channel.quantity.is_written() == written =>
            {
                Some(Self {
                    channel: index,
                    register,
                    unavailable: channel.point.unavailable,
                    swaps_bytes: channel.point.swap_bytes,
                })
            }
            _ => None,
        });
        slots.collect()
    }

    /// One past its last address.
    fn end(&self) -> u32 {
        u32::from(self.register.address) + u32::from(self.register.words())
    }

    fn in_byte_order(&self, words: &[u16]) -> Vec<u16> {
        words
            .iter()
            .map(|word| {
                if self.swaps_bytes {
                    word.swap_bytes()
                } else {
                    *word
                }
            })
            .collect()
    }

    /// The request that writes a raw value, if it fits.
    pub fn write(&self, raw: f64) -> Option<Request> {
        let words = self.in_byte_order(&self.register.encode(raw)?);
        Some(Request::Write(
            self.register.table,
            self.register.address,
            words,
        ))
    }
}

/// Points of one unit and table that are read in one request. Never empty, and by rising address.
#[derive(Debug, Clone)]
pub struct Block(pub Vec<Slot>);

impl Block {
    /// The blocks of a device.
    pub fn all(wiring: &FieldWiring, place: usize) -> Vec<Self> {
        let line = &wiring.devices[place];
        Self::join(
            Slot::all(wiring, place, false),
            line.max_block,
            line.block_gap,
        )
    }

    /// Points in the same registers always share a request. Units keep the order of the file.
    fn join(mut slots: Vec<Slot>, longest: u16, gap: u16) -> Vec<Self> {
        let mut firsts = std::collections::BTreeMap::new();
        for slot in &slots {
            firsts.entry(slot.register.unit_id).or_insert(slot.channel);
        }
        slots.sort_by_key(|Slot { register, .. }| {
            (
                firsts[&register.unit_id],
                register.table as u8,
                register.address,
            )
        });
        let mut blocks: Vec<Self> = Vec::new();
        for slot in slots {
            let takes = |block: &&mut Self| {
                let (first, next) = (block.0[0].register, slot.register);
                let is_near = u32::from(next.address) <= block.end() + u32::from(gap)
                    && slot.end() <= u32::from(first.address) + u32::from(longest);
                (first.unit_id, first.table) == (next.unit_id, next.table)
                    && (slot.end() <= block.end() || is_near)
            };
            match blocks.last_mut().filter(takes) {
                Some(block) => block.0.push(slot),
                None => blocks.push(Self(vec![slot])),
            }
        }
        blocks
    }

    /// The same points, one request for each.
    pub fn parts(&self) -> Vec<Self> {
        Self::join(self.0.clone(), 0, 0)
    }

    pub fn unit_id(&self) -> u8 {
        self.0[0].register.unit_id
    }

    fn end(&self) -> u32 {
        self.0.iter().map(Slot::end).max().unwrap_or(0)
    }

    /// How many registers or bits it spans.
    pub fn count(&self) -> u16 {
        (self.end() - u32::from(self.0[0].register.address)) as u16
    }

    pub fn request(&self) -> Request {
        let first = self.0[0].register;
        Request::Read(first.table, first.address, self.count())
    }

    /// One point's raw value in a reply. `unavailable` is also matched bit for bit, so that 0xFFFF
    /// works for a signed type.
    pub fn raw(&self, slot: &Slot, reply: &[u16]) -> Result<f64, Failure> {
        let (register, start) = (slot.register, self.0[0].register.address);
        let words = reply
            .get(usize::from(register.address - start)..)
            .and_then(|rest| rest.get(..register.words().into()));
        let bits = words.and_then(|words| register.join(&slot.in_byte_order(words)));
        let bits = bits.ok_or_else(|| Failure::Bad("the reply has the wrong length".to_owned()))?;
        Ok(if slot.unavailable == Some(f64::from(bits)) {
            f64::NAN
        } else {
            register.decode(bits)
        })
    }
}
