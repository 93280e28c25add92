//! How the zone stands to its hard limits, for the guards.

use isobar_hydraulics::Metres;
use isobar_scenario::ZoneSpec;
use isobar_scenario::file::{NodeKeys, TankKeys};

use crate::alarm::{Alarm, Kind};
use crate::cost::Target;
use crate::equipment::Reading;
use crate::guard::{Closeness, Pressure};
use crate::model::Estimator;

fn by_room(room_m: Option<f64>, margin_m: f64) -> Closeness {
    match room_m {
        Some(room_m) if room_m < 0.0 => Closeness::Past,
        Some(room_m) if room_m < margin_m => Closeness::Near,
        _ => Closeness::Clear,
    }
}

pub fn closeness(node: &NodeKeys, pressure: Metres) -> Pressure {
    let judge = |room_m| by_room(room_m, node.hard_margin_m);
    Pressure {
        low: judge(node.hard_min_m.map(|min| pressure.0 - min)),
        high: judge(node.hard_max_m.map(|max| max - pressure.0)),
    }
}

/// The tanks that are under their hard minimum.
pub fn low_tanks<'a>(
    spec: &'a ZoneSpec,
    reading: &'a Reading,
) -> impl Iterator<Item = &'a TankKeys> {
    spec.listed_tanks().filter_map(|(keys, tank)| {
        (reading.values.tanks[tank].level.0 < keys.hard_min_m?).then_some(keys)
    })
}

/// Within this of a tank's hard maximum, its pumps may neither start nor speed up.
const TANK_MARGIN_M: f64 = 0.1;

/// Each tank that has a hard maximum, and how it stands to that.
fn tank_maxima<'a>(
    spec: &'a ZoneSpec,
    reading: &'a Reading,
) -> impl Iterator<Item = (&'a TankKeys, Closeness)> {
    spec.listed_tanks().filter_map(|(keys, tank)| {
        let room_m = keys.hard_max_m? - reading.values.tanks[tank].level.0;
        Some((keys, by_room(Some(room_m), TANK_MARGIN_M)))
    })
}

pub fn high_tank_alarms(spec: &ZoneSpec, reading: &Reading) -> Vec<Alarm> {
    let past = tank_maxima(spec, reading).filter(|found| found.1 == Closeness::Past);
    let alarm = |id| {
        Alarm::on(
            Kind::HighPressure,
            "tank",
            id,
            "it is over the hard maximum",
        )
    };
    past.map(|(tank, _)| alarm(&tank.id)).collect()
}

/// The limits act on the estimate, and a reading outside them wins over it.
///
/// An old reading stays outside long after the pumps have answered it. Once the estimate is half
/// way back to the target, it therefore only bars moves towards its limit, until the sensor
/// confirms it.
fn at_node(
    node: &NodeKeys,
    index: usize,
    reading: &Reading,
    target: Target,
    estimator: &Estimator,
) -> Pressure {
    let (estimate, known) = (estimator.state().pressures[index], estimator.nodes()[index]);
    let (estimated, read) = (
        closeness(node, estimate),
        closeness(node, reading.values.pressures[index]),
    );
    let is_confirmed = known.overruled || known.is_stuck;
    let halfway_m =
        |limit: Option<f64>, target: Metres| limit.unwrap_or(target.0).midpoint(target.0);
    if read.low == Closeness::Past {
        let is_answered = !is_confirmed && estimate.0 >= halfway_m(node.hard_min_m, target.low);
        if is_answered {
            Pressure {
                low: Closeness::Near,
                ..estimated
            }
        } else {
            read
        }
    } else if read.high == Closeness::Past {
        let is_answered = !is_confirmed && estimate.0 <= halfway_m(node.hard_max_m, target.high);
        if is_answered {
            Pressure {
                high: Closeness::Near,
                ..estimated
            }
        } else {
            read
        }
    } else {
        estimated
    }
}

/// For each pump, the worst of the nodes and tanks that it answers for.
pub fn pressures(
    spec: &ZoneSpec,
    reading: &Reading,
    targets: &[Target],
    estimator: &Estimator,
) -> Vec<Pressure> {
    let all_nodes = spec.file.nodes.iter().enumerate();
    let nodes = all_nodes.filter(|_| reading.values.converged);
    let nodes = nodes.map(|(index, node)| {
        (
            at_node(node, index, reading, targets[index], estimator),
            &node.pumps,
        )
    });
    let low = Pressure {
        low: Closeness::Past,
        ..Pressure::default()
    };
    let tanks = low_tanks(spec, reading).map(|tank| (low, &tank.pumps));
    let full = tank_maxima(spec, reading).map(|(tank, high)| {
        (
            Pressure {
                high,
                ..Pressure::default()
            },
            &tank.pumps,
        )
    });
    let mut worst = vec![Pressure::default(); spec.file.pumps.len()];
    let all = nodes.chain(tanks).chain(full);
    for (found, pumps) in all.filter(|limit| limit.0 != Pressure::default()) {
        for (pump, worst) in spec.file.pumps.iter().zip(&mut worst) {
            if pumps.is_empty() || pumps.contains(&pump.id) {
                *worst = Pressure {
                    low: worst.low.max(found.low),
                    high: worst.high.max(found.high),
                };
            }
        }
    }
    worst
}
