//! Riding through a failed sensor: which pumps it touches, the margin, and the alarm.

use isobar_hydraulics::Metres;
use isobar_scenario::file::ModelSource;

use super::Zone;
use crate::alarm::{Alarm, Kind};
use crate::cost::Target;
use crate::model::{LevelFault, PressureFault};

isobar_host::tuning! {
    /// With no hard maximum, pressure is taken to be safe up to this far over its target.
    usual_room_m: f64 = 20.0,
    /// The margin for doubt takes at most this share of the room under the maximum.
    doubt_share: f64 = 0.25,
    /// A reading that may be right raises the pressure by at most this share of that room.
    shortfall_share: f64 = 0.7,
    /// A level that has been lost this long is no longer a blip of its radio.
    blip_s: f64 = 900.0,
    /// Nor is one whose estimate is in doubt by this much.
    blip_doubt_m: f64 = 0.1,
}

impl Zone {
    /// The nodes whose limits act on a pump.
    pub(super) fn nodes_of(&self, pump: usize) -> impl Iterator<Item = usize> {
        let (file, id) = (&self.spec.file, &self.spec.file.pumps[pump].id);
        (0..file.nodes.len()).filter(move |&node| {
            file.nodes[node].pumps.is_empty() || file.nodes[node].pumps.contains(id)
        })
    }

    /// The tanks that a pump fills, of those whose sensors can fail.
    pub(super) fn tanks_of(&self, pump: usize) -> impl Iterator<Item = usize> {
        let tanks = 0..self.reading.values.tanks.len();
        tanks.filter(move |&tank| {
            self.estimator.level(tank).is_some() && self.estimator.fillers(tank).contains(&pump)
        })
    }

    /// Whether a pump is to go to its fallback for want of a sensor. One with no fallback in its
    /// file rides through, unless the equipment does not say which sensor has failed.
    pub(super) fn lacks_sensor(&self, pump: usize) -> bool {
        let has_failed = |node: usize| {
            let known = self.estimator.nodes()[node];
            let is_set_aside = matches!(
                known.fault,
                Some(PressureFault::Jumped | PressureFault::Drifted | PressureFault::MaybeEmpty)
            );
            (known.fault.is_some() && !is_set_aside)
                || ((known.is_stuck || known.is_deaf) && !self.estimator.sees_demand())
        };
        let has_no_level = |tank| {
            self.estimator
                .level(tank)
                .is_some_and(|known| known.fault.is_some())
        };
        let depends_on_one = || {
            self.reading.pump_blind[pump]
                || self.details.demand_lps.is_some_and(f64::is_nan)
                || self.nodes_of(pump).any(has_failed)
                || self.tanks_of(pump).any(has_no_level)
        };
        self.estimator.is_blind()
            || (self.spec.file.pumps[pump].fallback.is_some() && depends_on_one())
    }

    /// Whether a tank that a pump fills has been without its level for more than a blip.
    pub(super) fn lacks_level(&self, pump: usize) -> bool {
        let levels = self
            .tanks_of(pump)
            .filter_map(|tank| self.estimator.level(tank));
        levels.into_iter().any(|known| match known.fault {
            Some(LevelFault::Lost) => {
                known.failed_s > TUNING.blip_s || known.doubt_m > TUNING.blip_doubt_m
            }
            fault => fault.is_some(),
        })
    }

    /// Whether nothing says what the pressure at one of a pump's nodes is, as demand changes.
    pub(super) fn lacks_pressure(&self, pump: usize) -> bool {
        let is_blind =
            self.estimator.source() != Some(ModelSource::Network) && !self.estimator.sees_demand();
        let is_unread = |node: usize| {
            let known = self.estimator.nodes()[node];
            known.is_unread() && known.fault != Some(PressureFault::MaybeEmpty)
        };
        is_blind && self.nodes_of(pump).any(is_unread)
    }

    /// Whether any sensor has failed.
    pub(super) fn is_riding_through(&self) -> bool {
        let mut levels =
            (0..self.reading.values.tanks.len()).filter_map(|tank| self.estimator.level(tank));
        let mut nodes = self.estimator.nodes().iter();
        self.reading.blind
            || levels.any(|known| known.fault.is_some())
            || nodes.any(|known| {
                known.fault.is_some() || (known.is_unread() && !self.estimator.sees_demand())
            })
    }

    /// How far the pressure at a node may rise over its target.
    fn room_m(&self, node: usize) -> f64 {
        let most_m = self.spec.file.nodes[node].hard_max_m;
        let room_m = most_m.map(|most_m| most_m - self.targets.current()[node].low.0);
        room_m.unwrap_or(TUNING.usual_room_m).max(0.0)
    }

    /// How far each hard limit of a node is kept from its estimate.
    pub(super) fn margin_m(&self, node: usize) -> f64 {
        let known = self.estimator.nodes()[node];
        if known.is_held_by_tank {
            0.0
        } else {
            known.doubt_m.min(TUNING.doubt_share * self.room_m(node))
        }
    }

    /// The targets that the pumps are steered to: a little high while a pressure is in doubt.
    pub(super) fn steering_targets(&self) -> Vec<Target> {
        let raised = |(node, target): (usize, &Target)| {
            let (margin_m, shortfall_m) = (
                self.margin_m(node),
                self.estimator.nodes()[node].shortfall_m,
            );
            let raise = Metres(
                margin_m
                    .max(shortfall_m.min(TUNING.shortfall_share * self.room_m(node) - margin_m)),
            );
            Target {
                low: target.low + raise,
                high: Metres(target.high.0.max((target.low + raise).0)),
            }
        };
        self.targets
            .current()
            .iter()
            .enumerate()
            .map(raised)
            .collect()
    }

    /// An alarm for each sensor that gives values, and that the other signals contradict.
    pub(super) fn sensor_alarms(&self) -> Vec<Alarm> {
        let mut alarms = Vec::new();
        for (keys, known) in self.spec.file.nodes.iter().zip(self.estimator.nodes()) {
            let Some((kind, what)) = known.fault.and_then(pressure_complaint) else {
                continue;
            };
            alarms.push(Alarm::on(
                kind,
                "node",
                &format!("{} pressure", keys.id),
                what,
            ));
        }
        for tank in 0..self.reading.values.tanks.len() {
            let fault = self.estimator.level(tank).and_then(|known| known.fault);
            if let Some(what) = fault.and_then(level_complaint) {
                let id = format!("{} level", self.spec.tank_ids()[tank]);
                alarms.push(Alarm::on(
                    Kind::Sensor,
                    "tank",
                    &id,
                    format!("{what}, so its level is estimated"),
                ));
            }
        }
        alarms
    }
}

/// The equipment has its own alarm for a sensor that gives no value.
fn pressure_complaint(fault: PressureFault) -> Option<(Kind, &'static str)> {
    let what = match fault {
        PressureFault::Lost => return None,
        PressureFault::MaybeEmpty => {
            return Some((
                Kind::LowPressure,
                "it reads nothing: a burst, or else its sensor",
            ));
        }
        PressureFault::AtEnd => "it is stuck at an end of its range, and the flows show no cause",
        PressureFault::Jumped => "it jumped, and the flows show no cause: the sensor, or a valve",
        PressureFault::Drifted => {
            "it has left what these flows used to give: the sensor, or a leak"
        }
        PressureFault::Frozen => "it stays flat while the pumps' load changes",
        PressureFault::Disagrees => "it disagrees with its tank's level: the sensor, or a valve",
    };
    Some((Kind::Sensor, what))
}

fn level_complaint(fault: LevelFault) -> Option<&'static str> {
    Some(match fault {
        LevelFault::Lost => return None,
        LevelFault::AtEnd => "it is stuck at an end of its range",
        LevelFault::Frozen => "it is frozen: it stays still while the flows say that it moved",
        LevelFault::Jumped => "it jumped faster than any flow could move it",
        LevelFault::Drifted => "a pressure gauge and the flows both say otherwise",
    })
}
