//! `[[rotation]]`: like pumps that share their duty.

use std::collections::BTreeSet;

use anyhow::{Context, Result, ensure};

use super::ZoneSpec;
use crate::file::RotationKeys;
use crate::values::within;

/// One group of like pumps.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Rotation {
    /// Their places among the file's pumps.
    pub pumps: Vec<usize>,
    /// A pump hands over once it has run this much longer than one that rests.
    pub lead_s: f64,
}

impl Rotation {
    pub(super) fn all(spec: &ZoneSpec) -> Result<Vec<Self>> {
        let mut taken = BTreeSet::new();
        let check = |(number, keys)| {
            Self::of(spec, keys, &mut taken).with_context(|| format!("rotation {number}"))
        };
        (1..).zip(&spec.file.rotations).map(check).collect()
    }

    fn of(spec: &ZoneSpec, keys: &RotationKeys, taken: &mut BTreeSet<usize>) -> Result<Self> {
        ensure!(keys.pumps.len() > 1, "pumps must name at least two");
        let mut pumps: Vec<usize> = Vec::new();
        for id in &keys.pumps {
            let pump = spec.file.stoppable_pump_place(id)?;
            ensure!(taken.insert(pump), "pump {id:?} is already in a rotation");
            pumps.push(pump);
            ensure!(
                spec.limits[pump].ladder == spec.limits[pumps[0]].ladder,
                "pump {id:?} has other speeds than {:?}, so they are not alike",
                keys.pumps[0]
            );
        }
        let every_h = within("every_h", keys.every_h.unwrap_or(24.0), 0.1..=8760.0)?;
        Ok(Self {
            pumps,
            lead_s: every_h * 3600.0,
        })
    }
}
