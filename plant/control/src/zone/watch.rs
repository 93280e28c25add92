//! Watching a zone's measurements: hard limits for the guards, and alarms for people.

use isobar_hydraulics::{Metres, Speed};

use crate::alarm::{Alarm, Kind};
use crate::cost::Target;
use crate::equipment::Reading;
use crate::guard::{Closeness, Command, Guard, Mode, Pressure};
use crate::scenario::Scenario;
use crate::scenario::format::{NodeSpec, PumpSpec, TankSpec};

/// An error counts as large beyond this.
pub const TOLERANCE: Metres = Metres(2.0);
/// A change of set point is followed within this many rounds, so a longer error is a fault.
const SETTLING_ROUNDS: u32 = 18;
/// A drive gets this many rounds to reach its command.
const FOLLOWING_ROUNDS: u32 = 3;
/// A tank this near its lowest level is empty.
pub const EMPTY: Metres = Metres(0.01);

/// Motor slip and rounding keep a speed read back within this many steps of its command.
const FOLLOWING_STEPS: f64 = 1.5;

/// Whether a pump runs at the speed that it was told, give or take motor slip and rounding.
pub fn follows(pump: &PumpSpec, read_back: Speed, told: Speed) -> bool {
    (told.0 - read_back.0).abs() <= FOLLOWING_STEPS * pump.step
}

fn closeness(node: &NodeSpec, pressure: Metres) -> Pressure {
    let judge = |room: Option<f64>| match room {
        Some(room) if room < 0.0 => Closeness::Past,
        Some(room) if room < node.hard_margin_m => Closeness::Near,
        _ => Closeness::Clear,
    };
    Pressure {
        low: judge(node.hard_min_m.map(|min| pressure.0 - min)),
        high: judge(node.hard_max_m.map(|max| max - pressure.0)),
    }
}

/// The tanks that are under their hard minimum.
fn low_tanks<'a>(
    scenario: &'a Scenario,
    reading: &'a Reading,
) -> impl Iterator<Item = &'a TankSpec> {
    let tanks = scenario.file.tanks.iter().zip(&scenario.tanks);
    tanks
        .filter(|&(spec, &tank)| {
            spec.hard_min_m
                .is_some_and(|min| reading.values.tanks[tank].level.0 < min)
        })
        .map(|tank| tank.0)
}

/// For each pump, the worst of the nodes and tanks that it answers for.
pub fn pressures(scenario: &Scenario, reading: &Reading) -> Vec<Pressure> {
    let nodes = scenario
        .file
        .nodes
        .iter()
        .zip(&reading.values.pressures)
        .filter(|_| reading.values.converged);
    let nodes = nodes.map(|(node, &pressure)| (closeness(node, pressure), &node.pumps));
    let tanks = low_tanks(scenario, reading).map(|tank| {
        (
            Pressure {
                low: Closeness::Past,
                ..Pressure::default()
            },
            &tank.pumps,
        )
    });
    let mut worst = vec![Pressure::default(); scenario.file.pumps.len()];
    for (found, pumps) in nodes
        .chain(tanks)
        .filter(|limit| limit.0 != Pressure::default())
    {
        for (pump, worst) in scenario.file.pumps.iter().zip(&mut worst) {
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
    pub fn new(scenario: &Scenario) -> Self {
        Self {
            off_target: vec![0; scenario.file.nodes.len()],
            astray: vec![0; scenario.file.pumps.len()],
        }
    }

    pub fn nodes(
        &mut self,
        scenario: &Scenario,
        reading: &Reading,
        targets: &[Target],
        alarms: &mut Vec<Alarm>,
    ) {
        let low = |tank: &TankSpec| {
            Alarm::on(
                Kind::LowPressure,
                "tank",
                &tank.id,
                "it is under the hard minimum",
            )
        };
        alarms.extend(low_tanks(scenario, reading).map(low));
        if !reading.values.converged {
            return alarms.push(Alarm::plant(
                Kind::Model,
                "the simulation did not converge, so learning is paused",
            ));
        }
        for (index, node) in scenario.file.nodes.iter().enumerate() {
            let pressure = reading.values.pressures[index];
            let (found, error) = (closeness(node, pressure), targets[index].error(pressure));
            let mut raise = |kind, what: &str| {
                alarms.push(Alarm::on(
                    kind,
                    "node",
                    &node.id,
                    format!("{pressure:.1} is {what}"),
                ))
            };
            if found.low == Closeness::Past {
                raise(Kind::LowPressure, "under the hard minimum");
            }
            if found.high == Closeness::Past {
                raise(Kind::HighPressure, "over the hard maximum");
            }
            if count(&mut self.off_target[index], error.0.abs() > TOLERANCE.0) > SETTLING_ROUNDS {
                raise(Kind::OffSetpoint, &format!("off its target by {error:+.1}"));
            }
        }
        let Some(network) = &scenario.network else {
            return;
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
    }

    /// `written` is what the pumps were last told, or empty if they are told nothing.
    pub fn pumps(
        &mut self,
        scenario: &Scenario,
        reading: &Reading,
        guards: &[Guard],
        written: &[Command],
        alarms: &mut Vec<Alarm>,
    ) {
        for (index, pump) in scenario.file.pumps.iter().enumerate() {
            let (mode, speed) = (reading.modes[index], reading.values.pumps[index].speed);
            let mut raise =
                |kind, message: String| alarms.push(Alarm::on(kind, "pump", &pump.id, message));
            if mode == Mode::Fault {
                raise(
                    Kind::PumpFault,
                    "it has tripped or is out of service".to_owned(),
                );
            }
            if guards[index].is_starved() {
                raise(Kind::NoFlow, "it turns with too little flow".to_owned());
            }
            let told = written
                .get(index)
                .and_then(|command| command.speed)
                .filter(|_| mode == Mode::Auto);
            let told = told.filter(|told| !follows(pump, speed, *told) && speed.0.is_finite());
            if let (FOLLOWING_ROUNDS.., Some(told)) =
                (count(&mut self.astray[index], told.is_some()), told)
            {
                raise(
                    Kind::NotFollowing,
                    format!("it runs at {speed:.2} and was told {told:.2}"),
                );
            }
        }
    }
}
