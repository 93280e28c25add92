//! The keys that a plan keeps to: `[plan]`, `[[reservoir]]` and a tank's `end_m`.

use std::collections::BTreeMap;

use anyhow::{Context, Result, ensure};
use serde::Deserialize;

use super::Scenario;
use super::check::distinct;
use super::values::{id, some_of, within};

/// `[plan]`.
#[derive(Debug, Clone, Copy, Deserialize)]
#[serde(deny_unknown_fields, default)]
#[non_exhaustive]
pub struct PlanSpec {
    /// How far ahead it looks.
    pub horizon_h: f64,
    /// How often it is made again from what was measured.
    pub replan_h: f64,
    /// The most starts of each pump in any 24 hours.
    pub starts_per_day: usize,
    /// What every consumer keeps, unless the network file's own controls give it less.
    pub min_pressure_m: f64,
    /// Multiplies the work spent on the search. More finds a lower bill, and takes longer.
    pub effort: f64,
}

impl Default for PlanSpec {
    fn default() -> Self {
        Self {
            horizon_h: 24.0,
            replan_h: 1.0,
            starts_per_day: 6,
            min_pressure_m: 20.0,
            effort: 1.0,
        }
    }
}

impl PlanSpec {
    /// Checks each value's range.
    pub fn check(&self) -> Result<()> {
        within("plan.horizon_h", self.horizon_h, 1.0..=168.0)?;
        within("plan.replan_h", self.replan_h, 0.1..=self.horizon_h)?;
        within(
            "plan.starts_per_day",
            self.starts_per_day as f64,
            1.0..=240.0,
        )?;
        within("plan.min_pressure_m", self.min_pressure_m, 0.0..=200.0)?;
        within("plan.effort", self.effort, 0.01..=100.0).map(drop)
    }
}

/// `[[reservoir]]`, as written.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct ReservoirSpec {
    #[serde(deserialize_with = "id")]
    id: String,
    inflow_m3_per_day: f64,
}

/// The keys as written.
#[derive(Debug, Default)]
pub(super) struct PlanningKeys {
    pub plan: Option<PlanSpec>,
    pub reservoirs: Vec<ReservoirSpec>,
    /// One for each `[[tank]]`.
    pub end_m: Vec<Option<f64>>,
}

/// The keys, checked.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Planning {
    /// Present if agents follow a rolling plan.
    pub rolling: Option<PlanSpec>,
    /// By place among the network's reservoirs: the least that flows in, net, in m³ a day. A
    /// negative value is the most that may be drawn.
    pub owed_m3_per_day: BTreeMap<usize, f64>,
    /// By place among the network's tanks: the least level at a plan's end, if not that at its
    /// start.
    pub end_m: BTreeMap<usize, f64>,
}

impl Planning {
    pub(super) fn check(scenario: &Scenario, keys: &PlanningKeys) -> Result<Self> {
        let mut checked = Self {
            rolling: keys.plan,
            ..Self::default()
        };
        if let Some(plan) = keys.plan {
            plan.check()?;
            ensure!(scenario.network.is_some(), "[plan] needs the key `network`");
        }
        ensure!(
            keys.plan.is_some() || keys.reservoirs.is_empty(),
            "a [[reservoir]] needs [plan], which is what delivers its water"
        );
        distinct(
            "reservoir",
            keys.reservoirs.iter().map(|spec| spec.id.as_str()),
        )?;
        for ReservoirSpec {
            id,
            inflow_m3_per_day,
        } in &keys.reservoirs
        {
            let network = scenario.model()?;
            let ids = || {
                network
                    .reservoirs()
                    .iter()
                    .map(|&node| network.nodes[node].id.as_str())
            };
            let place = ids().position(|known| known == id).with_context(|| {
                format!(
                    "reservoir {id:?} is not in {} (its reservoirs: {})",
                    network.name,
                    some_of(ids())
                )
            })?;
            let owed = within("inflow_m3_per_day", *inflow_m3_per_day, -1e9..=1e9);
            checked
                .owed_m3_per_day
                .insert(place, owed.with_context(|| format!("reservoir {id:?}"))?);
        }
        for ((spec, &tank), end_m) in scenario
            .file
            .tanks
            .iter()
            .zip(&scenario.tanks)
            .zip(&keys.end_m)
        {
            if let Some(end_m) = *end_m {
                let top_m = scenario.model()?.tanks[tank].max_level.0;
                let end_m = within("end_m", end_m, 0.0..=(top_m * 100.0).ceil() / 100.0);
                checked
                    .end_m
                    .insert(tank, end_m.with_context(|| format!("tank {:?}", spec.id))?);
            }
        }
        Ok(checked)
    }
}
