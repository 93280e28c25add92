//! The keys that look after equipment: fault resets, suction cut-outs, a tank's hard maximum, and
//! duty rotation.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::{Context, Result, ensure};
use serde::Deserialize;

use super::Scenario;
use super::values::{some_of, within};

const DAY_S: f64 = 86_400.0;

/// A pump's `reset`: the plant may reset its faults.
#[derive(Debug, Clone, Copy, Deserialize)]
#[serde(deny_unknown_fields, default)]
#[non_exhaustive]
pub struct Reset {
    /// How long a fault stands before each attempt.
    pub after_s: f64,
    /// The most attempts in any 24 hours.
    pub per_day: usize,
}

impl Default for Reset {
    fn default() -> Self {
        Self {
            after_s: 60.0,
            per_day: 3,
        }
    }
}

/// A pump's `suction`: when low suction stops it, and when it may run again.
#[derive(Debug, Clone, Copy, Deserialize)]
#[serde(deny_unknown_fields, default)]
#[non_exhaustive]
pub struct Suction {
    /// For a gauge: suction is low under this.
    pub min_m: Option<f64>,
    /// And good again from this. The default is a metre more.
    pub restart_m: Option<f64>,
    /// How long it may be low.
    pub after_s: f64,
    /// How long it must then be good.
    pub rest_s: f64,
}

impl Default for Suction {
    fn default() -> Self {
        Self {
            min_m: None,
            restart_m: None,
            after_s: 10.0,
            rest_s: 300.0,
        }
    }
}

/// `[[rotation]]`, as written.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct RotationSpec {
    pumps: Vec<String>,
    every_h: Option<f64>,
}

/// Like pumps that share their duty.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Rotation {
    /// Their places among the file's pumps.
    pub pumps: Vec<usize>,
    /// A pump hands over once it has run this much longer than one that rests.
    pub lead_s: f64,
}

/// The keys as written, with one entry for each pump or tank.
#[derive(Debug, Default)]
pub(super) struct ProtectionKeys {
    pub resets: Vec<Option<Reset>>,
    pub suctions: Vec<Option<Suction>>,
    pub tank_max_m: Vec<Option<f64>>,
    pub rotations: Vec<RotationSpec>,
}

/// The keys, checked. Each map goes by a place among the file's pumps or tanks.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Protection {
    /// The pumps whose faults may be reset.
    pub resets: BTreeMap<usize, Reset>,
    /// The pumps that state their cut-out.
    pub suctions: BTreeMap<usize, Suction>,
    /// The tanks' hard maximums.
    pub tank_max_m: BTreeMap<usize, f64>,
    /// The groups of like pumps.
    pub rotations: Vec<Rotation>,
}

fn by_place<T: Copy>(given: &[Option<T>]) -> BTreeMap<usize, T> {
    let places = given.iter().enumerate();
    places
        .filter_map(|(place, value)| Some((place, (*value)?)))
        .collect()
}

impl Protection {
    pub(super) fn check(scenario: &Scenario, keys: &ProtectionKeys) -> Result<Self> {
        let mut checked = Self {
            resets: by_place(&keys.resets),
            suctions: by_place(&keys.suctions),
            tank_max_m: by_place(&keys.tank_max_m),
            rotations: Vec::new(),
        };
        let of_pump = |pump: usize| format!("pump {:?}", scenario.file.pumps[pump].id);
        for (&pump, reset) in &checked.resets {
            reset.check().with_context(|| of_pump(pump))?;
        }
        for (&pump, suction) in &checked.suctions {
            suction.check().with_context(|| of_pump(pump))?;
        }
        for (&tank, &highest_m) in &checked.tank_max_m {
            check_tank(scenario, tank, highest_m)
                .with_context(|| format!("tank {:?}", scenario.file.tanks[tank].id))?;
        }
        let mut taken = BTreeSet::new();
        for (index, spec) in keys.rotations.iter().enumerate() {
            let rotation = spec.check(scenario, &mut taken);
            checked
                .rotations
                .push(rotation.with_context(|| format!("rotation {}", index + 1))?);
        }
        Ok(checked)
    }
}

impl Reset {
    fn check(&self) -> Result<()> {
        within("reset.after_s", self.after_s, 0.0..=DAY_S)?;
        within("reset.per_day", self.per_day as f64, 1.0..=24.0).map(drop)
    }
}

impl Suction {
    fn check(&self) -> Result<()> {
        ensure!(
            self.min_m.is_some() || self.restart_m.is_none(),
            "suction.restart_m needs suction.min_m"
        );
        if let Some(min_m) = self.min_m {
            within("suction.min_m", min_m, -10.0..=1000.0)?;
            within(
                "suction.restart_m",
                self.restart_m.unwrap_or(min_m),
                min_m..=1000.0,
            )?;
        }
        within("suction.after_s", self.after_s, 0.0..=3600.0)?;
        within("suction.rest_s", self.rest_s, 0.0..=DAY_S).map(drop)
    }
}

fn check_tank(scenario: &Scenario, tank: usize, highest_m: f64) -> Result<()> {
    let spec = &scenario.file.tanks[tank];
    let top_m = scenario.model()?.tanks[scenario.tanks[tank]].max_level.0;
    within(
        "hard_max_m",
        highest_m,
        0.0..=(top_m * 100.0).ceil() / 100.0,
    )?;
    ensure!(
        highest_m > spec.target_m && Some(highest_m) > spec.hard_min_m,
        "hard_max_m must be over target_m and hard_min_m"
    );
    Ok(())
}

impl RotationSpec {
    fn check(&self, scenario: &Scenario, taken: &mut BTreeSet<usize>) -> Result<Rotation> {
        ensure!(self.pumps.len() > 1, "pumps must name at least two");
        let known = || scenario.file.pumps.iter().map(|pump| pump.id.as_str());
        let mut pumps: Vec<usize> = Vec::new();
        for id in &self.pumps {
            let pump = known().position(|known| known == id);
            let pump = pump.with_context(|| {
                format!(
                    "pump {id:?} is not a [[pump]] here (the pumps: {})",
                    some_of(known())
                )
            })?;
            ensure!(taken.insert(pump), "pump {id:?} is already in a rotation");
            let limits = &scenario.limits[pump];
            ensure!(
                limits.switching.is_some(),
                "pump {id:?} cannot stop: it needs the key `off`"
            );
            ensure!(
                pumps
                    .first()
                    .is_none_or(|&first| scenario.limits[first].ladder == limits.ladder),
                "pump {id:?} has other speeds than {:?}, so they are not alike",
                self.pumps[0]
            );
            pumps.push(pump);
        }
        let every_h = within("every_h", self.every_h.unwrap_or(24.0), 0.1..=8760.0)?;
        Ok(Rotation {
            pumps,
            lead_s: every_h * 3600.0,
        })
    }
}
