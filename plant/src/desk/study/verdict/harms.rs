//! The ways in which a run gives less service than the file's own controls.

use isobar_control::account::{Lowest, WaterAccount};
use isobar_scenario::values::Time;

use super::amount;

/// A consumer is harmed under this pressure, which is about 20 psi, if that is also this far under
/// its lowest with the file's controls.
pub const LOW_M: f64 = 14.0;
pub const HARM_M: f64 = 2.0;
/// These are shares of the water delivered: what a reservoir may be short of, what consumers may
/// lack, and what may spill.
const SHORT: f64 = 0.02;
const UNDELIVERED: f64 = 0.005;
const SPILLED: f64 = 0.005;

pub fn is_harmed(ours: &Lowest, file: &Lowest) -> bool {
    ours.pressure_m < LOW_M && ours.pressure_m < file.pressure_m - HARM_M
}

/// Each consumer that is harmed, with its lowest under the file. The greatest fall comes first.
pub fn harmed(ours: &WaterAccount, file: &WaterAccount) -> Vec<(Lowest, Lowest)> {
    let own = ours.consumers.iter().copied();
    let pairs = own.zip(file.consumers.iter().copied());
    let mut harmed: Vec<_> = pairs.filter(|(ours, file)| is_harmed(ours, file)).collect();
    let change_m = |(ours, file): &(Lowest, Lowest)| ours.pressure_m - file.pressure_m;
    harmed.sort_by(|a, b| change_m(a).total_cmp(&change_m(b)));
    harmed
}

/// A sentence for each harm.
pub fn harms(ours: &WaterAccount, file: &WaterAccount) -> Vec<String> {
    let (network, delivered_m3, mut harms) = (&ours.network, file.delivered_m3, Vec::new());
    let harmed = harmed(ours, file);
    if let Some((worst, under_file)) = harmed.first() {
        let who = if harmed.len() == 1 {
            "1 consumer falls".to_owned()
        } else {
            format!("{} consumers fall", harmed.len())
        };
        harms.push(format!(
            "{who} under {LOW_M} m, and over {HARM_M} m lower than with the file: {} from \
             {:.1} m to {:.1} m, at {} into the run.",
            network.nodes[worst.node].id,
            under_file.pressure_m,
            worst.pressure_m,
            Time(worst.time_s as f64)
        ));
    }
    if ours.delivered_m3 < (1.0 - UNDELIVERED) * delivered_m3 {
        harms.push(format!(
            "Consumers get {} m³ less water.",
            amount(delivered_m3 - ours.delivered_m3)
        ));
    }
    for (tank, (run, under_file)) in network.tanks.iter().zip(ours.tanks.iter().zip(&file.tanks)) {
        let id = &network.nodes[tank.node].id;
        if let (Some(time_s), None) = (run.emptied_s, under_file.emptied_s) {
            harms.push(format!(
                "Tank {id} runs empty at {} into the run, and the file keeps it wet.",
                Time(time_s as f64)
            ));
        }
        if run.spilled_m3 > under_file.spilled_m3 + SPILLED * delivered_m3 {
            harms.push(format!(
                "Tank {id} spills {} m³, against {}.",
                amount(run.spilled_m3),
                amount(under_file.spilled_m3)
            ));
        }
    }
    for (place, short_m3) in short_reservoirs(ours, file).filter(|&(place, _)| is_owed(file, place))
    {
        let (id, [ours_m3, file_m3]) = (
            &network.nodes[network.reservoirs()[place]].id,
            [ours, file].map(|run| amount(run.reservoirs_m3[place])),
        );
        harms.push(format!(
            "Reservoir {id} is short by {} m³: its net inflow is {ours_m3} m³, against {file_m3}.",
            amount(short_m3)
        ));
    }
    harms
}

/// Whether a reservoir takes water under the file, or gives it with no pump to pay for.
pub fn is_owed(file: &WaterAccount, place: usize) -> bool {
    file.reservoirs_m3[place] > 0.0
        || !file
            .network
            .is_pumped_source(file.network.reservoirs()[place])
}

/// Each reservoir that ends with much less than under the file, and by how much. What a source
/// gives to fill the tanks higher is not lost.
pub fn short_reservoirs<'a>(
    ours: &'a WaterAccount,
    file: &'a WaterAccount,
) -> impl Iterator<Item = (usize, f64)> + 'a {
    let kept_m3 = (ours.all_gained_m3() - file.all_gained_m3()).max(0.0);
    let own_m3 = ours.reservoirs_m3.iter();
    let pairs = own_m3.zip(&file.reservoirs_m3).enumerate();
    let short = pairs.filter(move |&(_, (&m3, &under_file))| {
        let excused_m3 = if under_file > 0.0 { 0.0 } else { kept_m3 };
        under_file - m3 - excused_m3 > SHORT * file.delivered_m3.max(1.0)
    });
    short
        .map(|(place, (m3, under_file))| (place, under_file - m3))
        .filter(|_| file.reservoirs_m3.len() > 1)
}
