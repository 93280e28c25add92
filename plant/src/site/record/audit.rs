//! A run's accounts: what an engineer would check.

use isobar_control::account::{Bill, WaterAccount};
use isobar_control::shadow::Findings;
use isobar_control::zone::Zone;
use isobar_scenario::ZoneSpec;
use serde_json::{Value, json};
use std::sync::Arc;

/// The totals of a run on a network, over all of its pumps and consumers.
#[derive(Debug, Clone)]
pub(crate) struct Audit {
    pub spec: Arc<ZoneSpec>,
    pub bill: Bill,
    /// Only a simulation has it.
    pub water: Option<WaterAccount>,
    pub currency: String,
    /// For each of the network's tanks, the level over which a limit stops its pumps.
    pub tank_tops_m: Vec<Option<f64>>,
    /// Only a shadow run with a model has them.
    pub findings: Option<Findings>,
    pub is_planned: bool,
}

impl Audit {
    pub fn of(zone: &Zone) -> Self {
        let spec = Arc::clone(zone.spec());
        Self {
            tank_tops_m: (0..spec.tank_ids().len())
                .map(|tank| zone.highest_level_m(tank))
                .collect(),
            spec,
            findings: zone.findings(),
            is_planned: zone.is_planned(),
            bill: zone.bill().clone(),
            water: zone.water().cloned(),
            currency: zone.tariff().currency().to_owned(),
        }
    }

    /// The `account` of a summary. `docs/study.md` defines each field.
    pub fn json(&self) -> Value {
        let (bill, total) = (&self.bill, self.bill.total());
        let mut account = json!({
            "bill": bill.money(),
            "energy_charge": total.cost,
            "demand_charge": bill.demand_charge(),
            "kwh": total.kwh,
            "peak_kw": bill.peak_kw(),
            "pumped_m3": total.pumped_m3,
            "starts": bill.starts(),
            "most_starts_in_a_day": bill.most_starts_in_a_day(),
        });
        let Some(water) = &self.water else {
            return account;
        };
        let (network, lowest) = (&water.network, water.lowest());
        let tanks =
            water
                .tanks
                .iter()
                .zip(&network.tanks)
                .enumerate()
                .map(|(place, (run, tank))| {
                    json!({
                        "id": network.nodes[tank.node].id,
                        "change_m3": water.gained_m3(place),
                        "first_m": run.first.0,
                        "last_m": run.last.0,
                        "lowest_m": run.lowest.0,
                        "highest_m": run.highest.0,
                        "emptied": run.emptied_s.is_some(),
                        "spilled_m3": run.spilled_m3,
                    })
                });
        let reservoirs = network.reservoirs().iter().zip(&water.reservoirs_m3);
        account["delivered_m3"] = json!(water.delivered_m3);
        if let Some(leaked_m3) = water.leaked_m3 {
            account["leaked_m3"] = json!(leaked_m3);
        }
        account["lowest_pressure_m"] = json!(lowest.map(|lowest| lowest.pressure_m));
        account["lowest_pressure_node"] =
            json!(lowest.map(|lowest| &network.nodes[lowest.node].id));
        account["stored_change_m3"] = json!(water.all_gained_m3());
        account["unsolved_h"] = json!(water.unsolved_s as f64 / 3600.0);
        account["tanks"] = tanks.collect();
        account["reservoirs"] = reservoirs
            .map(|(&node, m3)| json!({ "id": network.nodes[node].id, "change_m3": m3 }))
            .collect();
        account
    }
}
