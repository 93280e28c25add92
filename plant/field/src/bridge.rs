//! Turns the field's values into a zone's reading, and commands into values to write.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Result;
use isobar_control::alarm::{Alarm, Kind};
use isobar_control::equipment::{Details, Equipment, Fittings, Reading, Stamp};
use isobar_control::guard::{Command, Mode};
use isobar_control::scenario::site::{PumpWiring, Quantity, Wiring};
use isobar_control::scenario::values::Time;
use isobar_control::scenario::{Scenario, Setup};
use isobar_host::clock;
use isobar_hydraulics::{Duty, Metres, Solution, Speed, Storage};
use isobar_wire::{Connection, Round};

use crate::field::Field;
use crate::modbus::Failure;

/// A stopped drive may read back a little noise. Under this it counts as stopped.
const STANDSTILL: f64 = 0.02;

/// A site's equipment.
pub struct Bridge {
    scenario: Arc<Scenario>,
    wiring: Arc<Wiring>,
    field: Field,
    details: Details,
    /// The plant's seconds for each real one. It is 1 but in a rehearsal.
    pace: f64,
    start: Option<Instant>,
    /// For each channel, its last value and when it changed.
    changed: Vec<(f64, f64)>,
    /// The pumps that were commanded in the last round.
    commanded: Vec<bool>,
}

impl Bridge {
    /// Connects to a site whose rounds come `period` apart.
    pub fn open(setup: &Setup, scada: Option<&Connection>, period: Duration) -> Result<Self> {
        let (scenario, wiring) = (&setup.scenario, Arc::new(setup.wiring()?));
        let is_paced = scenario.file.bridge.rehearsal && !period.is_zero();
        Ok(Self {
            field: Field::open(scenario, &wiring, scada, period)?,
            details: Details::default(),
            pace: if is_paced {
                scenario.file.round_s as f64 / period.as_secs_f64()
            } else {
                1.0
            },
            start: None,
            changed: vec![(f64::NAN, 0.0); wiring.channels.len()],
            commanded: vec![false; wiring.pumps().len()],
            scenario: Arc::clone(scenario),
            wiring,
        })
    }

    fn gather_details(&self, values: &[Result<f64, Failure>]) -> Details {
        let value = |index: usize| values[index].clone().unwrap_or(f64::NAN);
        let gauges = || self.wiring.pumps().iter().filter_map(|pump| pump.discharge);
        let stamp = |index| {
            let stamp = self.field.stamp(index)?;
            Some(Stamp::new(stamp.measured_s, stamp.age_s * self.pace))
        };
        let mut details = Details::default();
        details.demand_lps = self.wiring.demand().map(value);
        details.discharges = gauges().map(|index| Metres(value(index))).collect();
        details.stamps = self
            .wiring
            .nodes()
            .iter()
            .copied()
            .chain(gauges())
            .map(stamp)
            .collect();
        details
    }

    /// Seconds since the first round, and since local midnight.
    fn times(&mut self, round: Round) -> (f64, f64) {
        if self.scenario.file.bridge.rehearsal {
            let time_s = (round.0 * self.scenario.file.round_s) as f64;
            return (time_s, time_s % Time::DAY_S);
        }
        (
            self.start
                .get_or_insert_with(Instant::now)
                .elapsed()
                .as_secs_f64(),
            clock::since_midnight_s(),
        )
    }

    fn mark_frozen(&mut self, values: &mut [Result<f64, Failure>], time_s: f64) {
        for ((value, channel), (last, since_s)) in values
            .iter_mut()
            .zip(&self.wiring.channels)
            .zip(&mut self.changed)
        {
            let (Ok(now), Some(limit_s)) = (value.clone(), channel.point.frozen_s) else {
                continue;
            };
            // A stopped pump's flow and power rightly stay at zero.
            if now != *last || (now == 0.0 && channel.quantity != Quantity::Head) {
                (*last, *since_s) = (now, time_s);
            } else if time_s - *since_s >= limit_s {
                *value = Err(Failure::Bad(format!("frozen: no change for {limit_s} s")));
            }
        }
    }

    fn alarms(&self, values: &[Result<f64, Failure>]) -> Vec<Alarm> {
        let mut alarms: Vec<Alarm> = Vec::new();
        for (index, (channel, value)) in self.wiring.channels.iter().zip(values).enumerate() {
            let Err(failure) = value else { continue };
            let is_idle = |(pump, commanded): (&PumpWiring, &bool)| {
                pump.written.contains(&index) && !commanded
            };
            // One alarm for a silent unit is enough, however many points it has.
            let is_repeat = matches!(failure, Failure::Unreachable(cause) if alarms.iter().any(|alarm| alarm.message == *cause));
            if !is_repeat && !self.wiring.pumps().iter().zip(&self.commanded).any(is_idle) {
                let kind = if channel.quantity.is_written() {
                    Kind::PumpFault
                } else {
                    Kind::Sensor
                };
                alarms.push(Alarm {
                    kind,
                    subject: channel.name.clone(),
                    message: failure.cause().to_owned(),
                });
            }
        }
        alarms
    }
}

impl Equipment for Bridge {
    fn read(&mut self, round: Round) -> Result<Reading> {
        let mut values = self.field.read();
        let (time_s, clock_s) = self.times(round);
        self.mark_frozen(&mut values, time_s);
        let wiring = &self.wiring;
        let value = |index: usize| values[index].clone().unwrap_or(f64::NAN);
        let failed = |index: &usize| values[*index].is_err();
        let is_silent = |index: &usize| matches!(values[*index], Err(Failure::Unreachable(_)));
        let is_set = |flag: Option<usize>| flag.is_some_and(|index| value(index) == 1.0);

        let mut reading = Reading {
            time_s,
            clock_s,
            alarms: self.alarms(&values),
            ..Reading::default()
        };
        let unknown = Storage {
            level: Metres(f64::NAN),
            inflow_lps: 0.0,
        };
        let mut measured = Solution {
            converged: true,
            tanks: vec![unknown; self.scenario.tank_ids().len()],
            ..Solution::default()
        };
        measured
            .pressures
            .extend(wiring.nodes().iter().map(|&index| Metres(value(index))));
        wiring
            .tanks()
            .iter()
            .for_each(|&(tank, index)| measured.tanks[tank].level = Metres(value(index)));
        for pump in wiring.pumps() {
            let speed = if value(pump.speed) < STANDSTILL {
                0.0
            } else {
                value(pump.speed)
            };
            let power_kw = pump.power.map_or(pump.rated_kw * speed.powi(3), value);
            measured.pumps.push(Duty {
                speed: Speed(speed),
                flow_lps: pump.flow.map_or(f64::NAN, value),
                power_kw,
            });
            reading.pump_blind.push(
                [pump.speed]
                    .iter()
                    .chain(&pump.flow)
                    .chain(&pump.power)
                    .any(failed),
            );
            reading.modes.push(match () {
                () if is_set(pump.fault) => Mode::Fault,
                () if is_set(pump.hand) => Mode::Hand,
                // Someone may be at the panel of a pump whose mode cannot be read.
                () if pump.hand.iter().chain(&pump.fault).any(failed) => Mode::Unreachable,
                () if pump.written.iter().chain([&pump.speed]).any(is_silent) => Mode::Unreachable,
                () => Mode::Auto,
            });
        }
        reading.blind = wiring
            .nodes()
            .iter()
            .chain(wiring.tanks().iter().map(|tank| &tank.1))
            .chain(&wiring.demand())
            .any(failed);

        self.details = self.gather_details(&values);
        Ok(Reading {
            values: measured,
            ..reading
        })
    }

    fn write(&mut self, commands: &[Command]) -> Result<()> {
        anyhow::ensure!(
            self.scenario.file.bridge.write,
            "{}: bridge.write is not true",
            self.scenario.name
        );
        let mut values = vec![None; self.wiring.channels.len()];
        for ((pump, command), commanded) in self
            .wiring
            .pumps()
            .iter()
            .zip(commands)
            .zip(&mut self.commanded)
        {
            *commanded = command.speed.is_some();
            for &index in &pump.written {
                values[index] = command
                    .speed
                    .map(|speed| self.wiring.channels[index].raw(speed.0));
            }
        }
        self.field.write(values);
        Ok(())
    }

    fn pressure_map(&self) -> Option<Vec<Metres>> {
        None
    }

    fn details(&self) -> Details {
        self.details.clone()
    }

    fn fittings(&self) -> Fittings {
        let pumps_with = |has: fn(&PumpWiring) -> bool| {
            let pumps = self.wiring.pumps().iter().enumerate();
            pumps
                .filter(|(_, pump)| has(pump))
                .map(|(index, _)| index)
                .collect()
        };
        let mut fittings = Fittings::default();
        fittings.gauged_pumps = pumps_with(|pump| pump.discharge.is_some());
        fittings.without_power_meter = pumps_with(|pump| pump.power.is_none());
        fittings
    }
}
