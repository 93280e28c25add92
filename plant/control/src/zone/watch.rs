//! The alarms on a zone's pressures, levels and pumps.

use isobar_hydraulics::{Metres, Solution};
use isobar_scenario::ZoneSpec;
use isobar_scenario::file::TankKeys;

use super::drives::{Drive, Motion};
use super::limits::{closeness, low_tanks};
use crate::account::EMPTY;
use crate::alarm::{Alarm, Kind};
use crate::cost::Target;
use crate::equipment::Reading;
use crate::guard::{Closeness, Guard, Mode};

/// An error counts as large beyond this.
pub const TOLERANCE: Metres = Metres(2.0);
/// A change of set point is followed within this many rounds, so a longer error is a fault.
const SETTLING_ROUNDS: u32 = 18;
/// A drive may be astray for this many rounds.
const FOLLOWING_ROUNDS: u32 = 3;

/// Counts how long each slow fault has lasted.
pub struct Watch {
    off_target: Vec<u32>,
    astray: Vec<u32>,
}

fn count(rounds: &mut u32, holds: bool) -> u32 {
    *rounds = if holds { rounds.saturating_add(1) } else { 0 };
    *rounds
}

impl Watch {
    pub fn new(spec: &ZoneSpec) -> Self {
        Self {
            off_target: vec![0; spec.file.nodes.len()],
            astray: vec![0; spec.file.pumps.len()],
        }
    }

    pub fn nodes(
        &mut self,
        spec: &ZoneSpec,
        reading: &Reading,
        estimate: &Solution,
        targets: &[Target],
    ) -> Vec<Alarm> {
        let low = |tank: &TankKeys| {
            Alarm::on(
                Kind::LowPressure,
                "tank",
                &tank.id,
                "it is under the hard minimum",
            )
        };
        let mut alarms: Vec<Alarm> = low_tanks(spec, reading).map(low).collect();
        if !reading.values.converged {
            alarms.push(Alarm::plant(
                Kind::Model,
                "the simulation did not converge, so learning is paused",
            ));
            return alarms;
        }
        for (index, node) in spec.file.nodes.iter().enumerate() {
            let (read, estimated) = (reading.values.pressures[index], estimate.pressures[index]);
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
            if let Some(&(pressure, _)) =
                both.iter().find(|(_, found)| found.low == Closeness::Past)
            {
                raise(Kind::LowPressure, pressure, "under the hard minimum");
            }
            if let Some(&(pressure, _)) =
                both.iter().find(|(_, found)| found.high == Closeness::Past)
            {
                raise(Kind::HighPressure, pressure, "over the hard maximum");
            }
            let error = targets[index].error(estimated);
            if count(&mut self.off_target[index], error.0.abs() > TOLERANCE.0) > SETTLING_ROUNDS {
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
        for (tank, storage) in network.tanks.iter().zip(&reading.values.tanks) {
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
            if guards[index].is_starved() {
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
