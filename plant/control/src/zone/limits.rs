//! How the zone stands to its hard limits, for the guards.

use isobar_hydraulics::{Metres, Solution};
use isobar_scenario::ZoneSpec;
use isobar_scenario::file::{NodeKeys, TankKeys};

use super::Zone;
use super::drives::Motion;

use crate::guard::{Closeness, Pressure};
use crate::model::NodeEstimate;

isobar_host::tuning! {
    /// Within this of a tank's hard maximum, its pumps may neither start nor speed up.
    tank_margin_m: f64 = 0.1,
    /// The last sample of a batch says nothing of the present once it is this old.
    batch_current_s: f64 = 1800.0,
    /// With no tank and no pump running, pressure this far under its target is a loss of supply.
    unsupplied_m: f64 = 5.0,
}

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

/// A node's reading, as far as it is believed and says anything of the present. Otherwise NaN.
pub fn current_reading(known: NodeEstimate) -> Metres {
    let is_history = known.upload_s > 0.0 && known.age_s > Some(TUNING.batch_current_s);
    if is_history || known.is_deaf {
        Metres(f64::NAN)
    } else {
        known.believed
    }
}

/// Each `[[tank]]`, with its room over its hard minimum and under its hard maximum, where it has them.
pub fn tank_rooms_m<'a>(
    spec: &'a ZoneSpec,
    state: &'a Solution,
) -> impl Iterator<Item = (&'a TankKeys, [Option<f64>; 2])> {
    spec.listed_tanks().map(|(keys, tank)| {
        let level_m = state.tanks[tank].level.0;
        let over_m = keys.hard_min_m.map(|least_m| level_m - least_m);
        let under_m = keys.hard_max_m.map(|most_m| most_m - level_m);
        (keys, [over_m, under_m])
    })
}

impl Zone {
    /// For each pump, the worst of the nodes and tanks that it answers for.
    pub(super) fn pressures(&self) -> Vec<Pressure> {
        let (spec, state) = (&self.spec, self.estimator.state());
        let nodes = spec
            .file
            .nodes
            .iter()
            .enumerate()
            .filter(|_| state.converged);
        let is_guess = |index: usize| self.estimator.nodes()[index].believed.0.is_nan();
        let nodes = nodes.map(|(index, node)| (self.at_node(index), &node.pumps, is_guess(index)));
        let tanks = tank_rooms_m(spec, state).zip(spec.listed_tanks());
        let tanks = tanks.map(|((tank, [over_m, under_m]), (_, place))| {
            let known = self.estimator.level(place).unwrap_or_default();
            let under_m = under_m.map(|room_m| room_m - known.hidden_m);
            let (low, high) = (by_room(over_m, 0.0), by_room(under_m, TUNING.tank_margin_m));
            (Pressure { low, high }, &tank.pumps, false)
        });
        let mut worst = vec![Pressure::default(); spec.file.pumps.len()];
        let all = nodes.chain(tanks);
        for (found, pumps, is_guess) in all.filter(|limit| limit.0 != Pressure::default()) {
            for (pump, worst) in spec.file.pumps.iter().zip(&mut worst) {
                // A written fallback is obeyed, whatever a pressure with no reading is taken to be.
                let is_exempt = is_guess && pump.fallback.is_some();
                if !is_exempt && (pumps.is_empty() || pumps.contains(&pump.id)) {
                    *worst = Pressure {
                        low: worst.low.max(found.low),
                        high: worst.high.max(found.high),
                    };
                }
            }
        }
        let urgent = self.urgent_pumps();
        for (pump, (worst, drive)) in worst.iter_mut().zip(&self.drives).enumerate() {
            if urgent.get(pump) == Some(&true) || self.is_unsupplied(pump) {
                worst.low = Closeness::Past;
            } else if self.must_run_on(pump) {
                worst.low = worst.low.max(Closeness::Near);
            }
            // Until such a pump delivers, a higher command would only end in a surge.
            let is_on_its_way_up = drive.motion == Motion::Switching && drive.told.is_running();
            if is_on_its_way_up || drive.motion == Motion::Asleep {
                worst.low = worst.low.min(Closeness::Near);
            }
        }
        worst
    }

    /// Whether nothing at all holds the pressure, as after a power cut. That needs no hard minimum.
    fn is_unsupplied(&self, pump: usize) -> bool {
        let values = &self.reading.values;
        let is_short = |node: usize| {
            let room_m = (values.pressures[node] - self.targets.current()[node].low).0;
            room_m.is_nan() || room_m < -TUNING.unsupplied_m
        };
        !self.is_ideal
            && values.tanks.is_empty()
            && !self
                .estimator
                .speeds()
                .iter()
                .any(|speed| speed.is_running())
            && self.nodes_of(pump).any(is_short)
    }

    /// The limits act on the estimate and its margin, and a reading outside them wins over it.
    ///
    /// An old reading stays outside long after the pumps have answered it. Once the estimate is half
    /// way back to the target, it therefore only bars moves towards its limit, until the sensor
    /// confirms it.
    fn at_node(&self, index: usize) -> Pressure {
        let (node, target) = (&self.spec.file.nodes[index], self.targets.current()[index]);
        let (estimate, known) = (
            self.estimator.state().pressures[index],
            self.estimator.nodes()[index],
        );
        let margin = Metres(self.margin_m(index));
        let mut estimated = Pressure {
            low: closeness(node, estimate - margin).low,
            high: closeness(node, estimate + margin).high,
        };
        let read = closeness(node, current_reading(known));
        let is_confirmed = known.overruled || known.is_stuck;
        let halfway_m =
            |limit: Option<f64>, target: Metres| limit.unwrap_or(target.0).midpoint(target.0);
        if read.low == Closeness::Past {
            if is_confirmed
                || estimate.0.is_nan()
                || estimate.0 < halfway_m(node.hard_min_m, target.low)
            {
                return read;
            }
            estimated.low = Closeness::Near;
        } else if read.high == Closeness::Past {
            if is_confirmed
                || estimate.0.is_nan()
                || estimate.0 > halfway_m(node.hard_max_m, target.high)
            {
                return read;
            }
            estimated.high = Closeness::Near;
        }
        estimated
    }
}
