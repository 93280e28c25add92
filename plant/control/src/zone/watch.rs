//! The alarms on a zone's pressures, levels and pumps.

use isobar_hydraulics::{Metres, Solution};
use isobar_scenario::ZoneSpec;

use super::drives::{Drive, Motion};
use super::limits::{closeness, current_reading, tank_rooms_m};
use super::no_flow::Idling;
use crate::account::EMPTY;
use crate::alarm::{Alarm, Kind};
use crate::cost::Target;
use crate::equipment::Reading;
use crate::guard::{Closeness, Guard, Mode};
use crate::model::Estimator;

/// An error counts as large beyond this.
pub const TOLERANCE: Metres = Metres(2.0);
/// With noise, its alarm clears only under this.
const CLEARING: Metres = Metres(0.7);
/// And that on a tank's limit, only this far inside it.
const TANK_CLEARING: Metres = Metres(0.3);
/// A change of set point is followed within this many rounds, so a longer error is a fault.
const SETTLING_ROUNDS: u32 = 18;
/// A drive may be astray for this many rounds.
const FOLLOWING_ROUNDS: u32 = 3;

/// Counts how long each slow fault has lasted.
pub struct Watch {
    has_noise: bool,
    off_target: Vec<u32>,
    /// For each node, whether it has an alarm on its minimum, and on its maximum.
    is_past: Vec<[bool; 2]>,
    /// The same for each `[[tank]]`.
    is_tank_past: Vec<[bool; 2]>,
    astray: Vec<u32>,
}

fn count(rounds: &mut u32, holds: bool) -> u32 {
    *rounds = if holds { rounds.saturating_add(1) } else { 0 };
    *rounds
}

impl Watch {
    pub fn new(spec: &ZoneSpec, has_noise: bool) -> Self {
        Self {
            has_noise,
            off_target: vec![0; spec.file.nodes.len()],
            is_past: vec![[false; 2]; spec.file.nodes.len()],
            is_tank_past: vec![[false; 2]; spec.file.tanks.len()],
            astray: vec![0; spec.file.pumps.len()],
        }
    }

    /// An alarm for each tank that is past its hard minimum or, with the other kind, its maximum.
    pub fn tanks(&mut self, spec: &ZoneSpec, state: &Solution, kind: Kind) -> Vec<Alarm> {
        let mut alarms = Vec::new();
        let (end, side, limit) = match kind {
            Kind::LowPressure => (0, "under", "minimum"),
            _ => (1, "over", "maximum"),
        };
        for ((keys, rooms_m), is_past) in tank_rooms_m(spec, state).zip(&mut self.is_tank_past) {
            let (is_past, room_m) = (&mut is_past[end], rooms_m[end].unwrap_or(f64::INFINITY));
            *is_past = room_m < 0.0 || (*is_past && self.has_noise && room_m < TANK_CLEARING.0);
            let side = if room_m < 0.0 {
                side
            } else {
                "not yet back from"
            };
            if *is_past {
                alarms.push(Alarm::on(
                    kind,
                    "tank",
                    &keys.id,
                    format!("it is {side} the hard {limit}"),
                ));
            }
        }
        alarms
    }

    pub fn nodes(
        &mut self,
        spec: &ZoneSpec,
        estimator: &Estimator,
        targets: &[Target],
    ) -> Vec<Alarm> {
        let (estimate, has_noise) = (estimator.state(), self.has_noise);
        let mut alarms = self.tanks(spec, estimate, Kind::LowPressure);
        if !estimate.converged {
            alarms.push(Alarm::plant(
                Kind::Model,
                "the simulation did not converge, so learning is paused",
            ));
            return alarms;
        }
        for (index, node) in spec.file.nodes.iter().enumerate() {
            let (read, estimated) = (
                current_reading(estimator.nodes()[index]),
                estimate.pressures[index],
            );
            let mut raise = |kind, pressure: Metres, what: &str| {
                let source = if pressure == read {
                    ""
                } else {
                    "an estimated "
                };
                alarms.push(Alarm::on(
                    kind,
                    "node",
                    &node.id,
                    format!("{source}{pressure:.1} is {what}"),
                ));
            };
            let both = [read, estimated].map(|pressure| (pressure, closeness(node, pressure)));
            let error = targets[index].error(estimated);
            let sides = [
                (
                    Kind::LowPressure,
                    "under the hard minimum",
                    "not yet back from the hard minimum",
                ),
                (
                    Kind::HighPressure,
                    "over the hard maximum",
                    "not yet back from the hard maximum",
                ),
            ];
            for (side, (kind, past, near)) in sides.into_iter().enumerate() {
                let at = |wanted: Closeness| {
                    let found = both
                        .iter()
                        .find(|(_, found)| [found.low, found.high][side] == wanted);
                    found.map(|found| found.0)
                };
                // Noise about a limit must not raise its alarm again and again.
                let lingers = self.is_past[index][side] && has_noise;
                let is_off = [-error.0, error.0][side] > TOLERANCE.0;
                let still = at(Closeness::Near)
                    .or(is_off.then_some(estimated))
                    .filter(|_| lingers)
                    .map(|pressure| (pressure, near));
                let found = at(Closeness::Past)
                    .map(|pressure| (pressure, past))
                    .or(still);
                self.is_past[index][side] = found.is_some();
                found
                    .into_iter()
                    .for_each(|(pressure, what)| raise(kind, pressure, what));
            }
            let is_raised = self.off_target[index] > SETTLING_ROUNDS && has_noise;
            let tolerance_m = if is_raised { CLEARING.0 } else { TOLERANCE.0 };

            if count(&mut self.off_target[index], error.0.abs() > tolerance_m) > SETTLING_ROUNDS {
                raise(
                    Kind::OffSetpoint,
                    estimated,
                    &format!("off its target by {error:+.1}"),
                );
            }
        }
        let Some(network) = &spec.network else {
            return alarms;
        };
        for (tank, storage) in network.tanks.iter().zip(&estimate.tanks) {
            if storage.level < tank.min_level + EMPTY {
                alarms.push(Alarm::on(
                    Kind::TankEmpty,
                    "tank",
                    &network.nodes[tank.node].id,
                    "it is empty",
                ));
            }
        }
        alarms
    }

    pub fn pumps(
        &mut self,
        spec: &ZoneSpec,
        reading: &Reading,
        guards: &[Guard],
        drives: &[Drive],
        idlings: &[Idling],
    ) -> Vec<Alarm> {
        let mut alarms = Vec::new();
        for (index, (pump, drive)) in spec.file.pumps.iter().zip(drives).enumerate() {
            let mut raise =
                |kind, message: String| alarms.push(Alarm::on(kind, "pump", &pump.id, message));
            if reading.modes[index] == Mode::Fault {
                raise(
                    Kind::PumpFault,
                    "it has tripped or is out of service".to_owned(),
                );
            }
            if guards[index].is_starved() || idlings.get(index).is_some_and(|idling| idling.is_idle)
            {
                raise(Kind::NoFlow, "it turns with too little flow".to_owned());
            }
            if count(&mut self.astray[index], drive.motion == Motion::Astray) >= FOLLOWING_ROUNDS {
                let (speed, told) = (drive.speed(), drive.told);
                raise(
                    Kind::NotFollowing,
                    format!("it runs at {speed:.2} and was told {told:.2}"),
                );
            }
        }
        alarms
    }
}
