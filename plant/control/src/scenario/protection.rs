//! The keys that look after equipment: fault resets, suction cut-outs, a tank's hard maximum,
//! interlocks and duty rotation.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::{Context, Result, ensure};
use serde::Deserialize;

use super::interlocks::{Interlock, InterlockSpec, Watched};
use super::values::within;
use super::{Scenario, check};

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
    pub interlocks: Vec<InterlockSpec>,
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
    /// The states in which pumps must not run.
    pub interlocks: Vec<Interlock>,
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
            interlocks: Vec::new(),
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
        ensure!(
            keys.interlocks.len() <= check::MAX_ITEMS,
            "there are over {} interlocks, which is the limit",
            check::MAX_ITEMS
        );
        for (number, spec) in (1..).zip(&keys.interlocks) {
            let interlock = spec
                .check(scenario)
                .with_context(|| format!("interlock {number}"));
            checked.interlocks.push(interlock?);
        }
        Ok(checked)
    }
}

impl Protection {
    /// The interlocks, and for each tank's hard maximum one that would do the same.
    pub fn with_tank_maxima(&self, scenario: &Scenario) -> Vec<Interlock> {
        let maximum = |(&tank, &limit_m): (&usize, &f64)| {
            let (spec, pumps) = (&scenario.file.tanks[tank], &scenario.file.pumps);
            let acts_on =
                |&pump: &usize| spec.pumps.is_empty() || spec.pumps.contains(&pumps[pump].id);
            Interlock {
                pumps: (0..pumps.len()).filter(acts_on).collect(),
                watched: Watched::Tank(scenario.tanks[tank]),
                is_upper: true,
                limit_m,
                restart_room_m: 0.0,
                cause: format!("tank {} is over {limit_m} m", spec.id),
            }
        };
        self.interlocks
            .iter()
            .cloned()
            .chain(self.tank_max_m.iter().map(maximum))
            .collect()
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
        let mut pumps: Vec<usize> = Vec::new();
        for id in &self.pumps {
            let pump = check::find_stoppable_pump(scenario, id)?;
            ensure!(taken.insert(pump), "pump {id:?} is already in a rotation");
            let limits = &scenario.limits[pump];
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
