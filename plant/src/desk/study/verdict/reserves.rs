//! How low each tank falls on each side, and how long that water would last.

use isobar_control::account::WaterAccount;
use isobar_scenario::values::some_of;
use serde::Serialize;

use crate::table::{Table, figure};

/// A verdict has a sentence for this many tanks. Its JSON and the report have them all.
const NAMED: usize = 3;
/// A tank that falls less than this share of its depth further keeps the file's reserve.
const SAME_SHARE: f64 = 0.05;

/// One tank. `docs/study.md` defines each field.
#[derive(Debug, Clone, Serialize)]
pub struct Reserve {
    pub tank: String,
    pub lowest_m: f64,
    pub file_lowest_m: f64,
    pub supply_h: Option<f64>,
    pub file_supply_h: Option<f64>,
    /// How much lower it falls than under the file, as a share of its depth.
    #[serde(skip)]
    spent_share: f64,
}

/// One for each tank.
pub fn reserves(ours: &WaterAccount, file: &WaterAccount) -> Vec<Reserve> {
    let network = &ours.network;
    let of_tank = |(place, tank): (usize, &isobar_hydraulics::Tank)| {
        let runs = [ours, file].map(|side| side.tanks[place]);
        // Both sides' water is drawn at one rate, the faster.
        let draw_m3_h = runs
            .iter()
            .filter_map(|run| run.draw_m3_h())
            .reduce(f64::max);
        let [supply_h, file_supply_h] =
            runs.map(|run| Some(network.volume_m3(place, run.lowest).max(0.0) / draw_m3_h?));
        Reserve {
            tank: network.nodes[tank.node].id.clone(),
            lowest_m: runs[0].lowest.0,
            file_lowest_m: runs[1].lowest.0,
            supply_h,
            file_supply_h,
            spent_share: (runs[1].lowest - runs[0].lowest).0 / (tank.max_level - tank.min_level).0,
        }
    };
    network.tanks.iter().enumerate().map(of_tank).collect()
}

/// A sentence for each of the tanks that fall furthest under the file's lowest.
pub fn details(reserves: &[Reserve]) -> Vec<String> {
    let mut worst = Vec::from_iter(reserves);
    if worst.len() > NAMED {
        worst.sort_by(|a, b| b.spent_share.total_cmp(&a.spent_share));
    }
    let sentence = |reserve: &&Reserve| {
        let Reserve {
            tank,
            lowest_m,
            file_lowest_m,
            ..
        } = reserve;
        match reserve.supply_h.zip(reserve.file_supply_h) {
            Some((hours, file_hours)) => format!(
                "Tank {tank} falls to {lowest_m:.2} m, which is {hours:.1} h of supply, against \
                 {file_lowest_m:.2} m and {file_hours:.1} h."
            ),
            None => format!("Tank {tank} never falls under {lowest_m:.2} m."),
        }
    };
    worst.iter().take(NAMED).map(sentence).collect()
}

pub fn table(reserves: &[Reserve]) -> Table {
    let mut table = Table::new(&[
        "tank",
        "lowest, m",
        "hours of supply",
        "the file's lowest, m",
        "the file's hours",
    ]);
    for each in reserves {
        let figures = [
            figure(Some(each.lowest_m), 2),
            figure(each.supply_h, 1),
            figure(Some(each.file_lowest_m), 2),
            figure(each.file_supply_h, 1),
        ];
        table.row([each.tank.clone()].into_iter().chain(figures));
    }
    table
}

/// A doubt, if a saving comes with less water for fires and outages.
pub fn spent(reserves: &[Reserve]) -> Option<String> {
    let lower = Vec::from_iter(
        reserves
            .iter()
            .filter(|reserve| reserve.spent_share > SAME_SHARE),
    );
    (!lower.is_empty()).then(|| {
        format!(
            "Part of the saving may be reserve that the file keeps, in: {}. To keep it too, raise \
             hard_min_m.",
            some_of(lower.iter().map(|reserve| reserve.tank.as_str()))
        )
    })
}
