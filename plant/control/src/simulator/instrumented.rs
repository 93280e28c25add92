//! The simulator behind the sensors and drives that a file describes.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use anyhow::Result;
use isobar_hydraulics::{Conditions, Duty, Metres, Speed};
use isobar_scenario::ZoneSpec;
use isobar_scenario::file::{EventType, NodeKeys};
use isobar_scenario::spec::Signal;
use isobar_wire::Round;
use rand::SeedableRng;
use rand_pcg::Pcg64Mcg;

use super::Simulator;
use super::sensor::SimulatedSensor;
use super::sleep::{Sleep, WAKES_UNDER_M};
use crate::account::{PumpStep, WaterAccount};
use crate::alarm::{Alarm, Kind};
use crate::equipment::{Details, Equipment, Fittings, OldSample, Reading, Stamp};
use crate::guard::{Command, Mode};

/// A simulated site. Like a real one, it shows only what its sensors say: not the demand.
pub struct InstrumentedSimulator {
    spec: ZoneSpec,
    simulator: Simulator,
    sensors: BTreeMap<Signal, SimulatedSensor>,
    /// The meters that are not fitted. Their silence is no fault.
    missing: BTreeSet<Signal>,
    ramps_s: BTreeMap<usize, f64>,
    /// By pump.
    sleeps: BTreeMap<usize, Sleep>,
    /// What each drive was last told.
    references: Vec<Option<Speed>>,
    details: Details,
}

impl InstrumentedSimulator {
    /// Starts at these speeds or, with `None`, under the network file's own controls.
    pub fn new(spec: &ZoneSpec, seed: u64, speeds: Option<Vec<Speed>>) -> Result<Self> {
        let instruments = &spec.instruments;
        let faulty = instruments.faults.iter().map(|fault| fault.signal);
        let signals: BTreeSet<Signal> = instruments.sensors.keys().copied().chain(faulty).collect();
        // Apart from the demand's own generator, so that sensors never change the disturbances.
        let mut seeds = Pcg64Mcg::seed_from_u64(!seed);
        let sensor = |signal| {
            let given = instruments.sensors.get(&signal);
            let described = given.copied().unwrap_or_default();
            let rng = Pcg64Mcg::from_rng(&mut seeds);
            (
                signal,
                SimulatedSensor::new(signal, described, &instruments.faults, rng),
            )
        };
        let missing = instruments
            .sensors
            .iter()
            .filter(|(_, sensor)| sensor.is_missing);
        Ok(Self {
            spec: spec.clone(),
            simulator: Simulator::of(spec, seed, speeds)?,
            sensors: signals.into_iter().map(sensor).collect(),
            missing: missing.map(|(&signal, _)| signal).collect(),
            ramps_s: instruments.ramps_s.clone(),
            sleeps: instruments
                .sleep_lps
                .iter()
                .map(|(&pump, &flow_lps)| (pump, Sleep::new(flow_lps)))
                .collect(),
            references: vec![None; spec.limits.len()],
            details: Details::default(),
        })
    }

    /// Moves each drive towards its reference for one round.
    fn ramp_drives(&mut self) {
        let round_s = self.spec.file.round_s as f64;
        let speeds = self.simulator.speeds.iter_mut();
        let drives = speeds.flatten().zip(&self.references);
        for (pump, (speed, reference)) in drives.enumerate() {
            let Some(reference) = reference else { continue };
            let is_asleep = self.sleeps.get(&pump).is_some_and(|sleep| sleep.is_asleep);
            let reference = if is_asleep { Speed::OFF } else { *reference };
            let reach = round_s / self.ramps_s.get(&pump).copied().unwrap_or(0.0);
            *speed = Speed(reference.0.clamp(speed.0 - reach, speed.0 + reach));
        }
    }

    /// Says which drives sleep or were stopped on site, and hides those that have no power.
    fn show_drives(&mut self, reading: &mut Reading) {
        let (file, time_s) = (&self.spec.file, reading.time_s);
        let is_low = |(node, at): (&NodeKeys, &Metres)| at.0 < node.usual_m() - WAKES_UNDER_M;
        let is_any_low = file.nodes.iter().zip(&reading.values.pressures).any(is_low);
        let was_asleep = std::mem::take(&mut self.details.asleep);
        self.details.stopped_on_site.clear();
        for (pump, duty) in reading.values.pumps.iter_mut().enumerate() {
            let (id, reference) = (&file.pumps[pump].id, self.references[pump]);
            if let Some(sleep) = self.sleeps.get_mut(&pump) {
                let is_told_on = reference.is_some_and(Speed::is_running);
                sleep.update(time_s, duty.flow_lps, is_any_low || !is_told_on);
                let is_waking = was_asleep.contains(&pump) && reference > Some(duty.speed);
                self.details
                    .asleep
                    .extend((sleep.is_asleep || is_waking).then_some(pump));
            }
            let mut stops = file.events.iter().filter(|event| event.pump == *id);
            if stops.any(|event| event.is(EventType::Stop, time_s)) {
                self.details.stopped_on_site.push(pump);
                reading.alarms.push(Alarm::on(
                    Kind::NotFollowing,
                    "pump",
                    &format!("{id} stop"),
                    "it was stopped on site",
                ));
            }
            if reading.modes[pump] == Mode::Unreachable {
                *duty = Duty {
                    speed: Speed(f64::NAN),
                    flow_lps: f64::NAN,
                    power_kw: f64::NAN,
                };
                reading.alarms.push(Alarm::on(
                    Kind::PumpFault,
                    "pump",
                    id,
                    "its drive does not answer",
                ));
            }
        }
    }

    /// Passes on when each logger's value was measured, and the rest of its batch.
    fn show_batches(&mut self, time_s: f64) {
        let nodes = (0..self.spec.file.nodes.len()).map(Signal::Pressure);
        let gauges = self
            .sensors
            .keys()
            .copied()
            .filter(|signal| matches!(signal, Signal::Discharge(_)));
        (self.details.stamps, self.details.backlog) = (Vec::new(), Vec::new());
        for (point, signal) in nodes.chain(gauges).enumerate() {
            let sensor = self.sensors.get(&signal);
            let measured_s = sensor.and_then(|sensor| sensor.measured_s);
            self.details
                .stamps
                .push(measured_s.map(|then_s| Stamp::new(then_s, time_s - then_s)));
            for &(then_s, value_m) in sensor.iter().flat_map(|sensor| &sensor.backlog) {
                self.details.backlog.push(OldSample {
                    point,
                    age_s: time_s - then_s,
                    value_m,
                });
            }
        }
        self.details
            .backlog
            .sort_by(|a, b| b.age_s.total_cmp(&a.age_s));
    }

    fn discharge_m(&self, pump: usize) -> f64 {
        let link = &self.simulator.network.links[self.spec.places.pumps[pump]];
        let pressures = self.simulator.pressure_map();
        pressures.map_or(f64::NAN, |pressures| pressures[link.ends.1].0)
    }

    /// Replaces true values by what the sensors show, and returns the gauges' values.
    fn sense(&mut self, reading: &mut Reading) -> Vec<Metres> {
        // On an empty main a gauge reads nothing, and not the suction that EPANET works out.
        for pressure in reading
            .values
            .pressures
            .iter_mut()
            .filter(|pressure| pressure.0 < 0.0)
        {
            pressure.0 = 0.0;
        }
        let mut discharges = Vec::new();
        for signal in self.sensors.keys().copied().collect::<Vec<_>>() {
            let values = &mut reading.values;
            let value = match signal {
                Signal::Pressure(node) => &mut values.pressures[node].0,
                Signal::Level(tank) => &mut values.tanks[tank].level.0,
                Signal::Flow(pump) => &mut values.pumps[pump].flow_lps,
                Signal::Discharge(pump) => {
                    &mut discharges.push_mut(Metres(self.discharge_m(pump))).0
                }
            };
            if let Some(sensor) = self.sensors.get_mut(&signal) {
                *value = sensor.read(reading.time_s, *value);
            }
            let is_unpowered =
                matches!(signal, Signal::Flow(pump) if reading.modes[pump] == Mode::Unreachable);
            if value.is_nan() && !self.missing.contains(&signal) && !is_unpowered {
                self.report_failure(signal, reading);
            }
        }
        discharges
    }

    fn report_failure(&self, signal: Signal, reading: &mut Reading) {
        let file = &self.spec.file;
        let subject = match signal {
            Signal::Pressure(node) => {
                reading.blind = true;
                format!("node {} pressure", file.nodes[node].id)
            }
            Signal::Level(tank) => {
                reading.blind = true;
                format!("tank {} level", self.spec.tank_ids()[tank])
            }
            Signal::Flow(pump) => {
                reading.pump_blind[pump] = true;
                format!("pump {} flow", file.pumps[pump].id)
            }
            Signal::Discharge(pump) => format!("pump {} discharge", file.pumps[pump].id),
        };
        let message = "it gives no value".to_owned();
        reading.alarms.push(Alarm {
            kind: Kind::Sensor,
            subject,
            message,
        });
    }
}

impl Equipment for InstrumentedSimulator {
    fn read(&mut self, round: Round) -> Result<Reading> {
        self.ramp_drives();
        let truth = self.simulator.read(round)?;
        for (reference, &mode) in self.references.iter_mut().zip(&truth.modes) {
            // After an outage a pump stays at rest until it is told otherwise.
            reference.take_if(|_| mode != Mode::Auto);
        }
        let mut reading = Reading {
            conditions: None,
            ..truth.clone()
        };
        self.show_drives(&mut reading);
        self.details.discharges = self.sense(&mut reading);
        self.show_batches(reading.time_s);
        self.details.truth = Some(truth);
        Ok(reading)
    }

    fn write(&mut self, commands: &[Command]) -> Result<()> {
        for (reference, command) in self.references.iter_mut().zip(commands) {
            *reference = command.speed.or(*reference);
        }
        Ok(())
    }

    fn wake(&mut self, pump: usize) {
        self.references[pump] = None;
    }

    fn pressure_map(&self) -> Option<Vec<Metres>> {
        self.simulator.pressure_map()
    }

    fn steps(&self) -> Option<&[PumpStep]> {
        self.simulator.steps()
    }

    fn water(&self) -> Option<&WaterAccount> {
        self.simulator.water()
    }

    fn details(&self) -> Details {
        self.details.clone()
    }

    fn fittings(&self) -> Fittings {
        let gauged = self.sensors.keys().filter_map(|signal| match *signal {
            Signal::Discharge(pump) => Some(pump),
            _ => None,
        });
        Fittings {
            gauged_pumps: gauged.collect(),
            ..Fittings::default()
        }
    }

    fn engine_time(&self) -> Duration {
        self.simulator.engine_time()
    }

    fn foresee(&mut self, round: Round) -> Result<Option<Conditions>> {
        self.simulator.foresee(round)
    }
}
