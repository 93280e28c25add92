//! A scenario's network, run by EPANET, as equipment.

pub mod demand;
mod instrumented;
mod sensor;

use std::sync::Arc;

use anyhow::Result;
use isobar_hydraulics::{Conditions, Metres, Network, Simulation, Speed};
use isobar_wire::Round;

use crate::equipment::{Equipment, Fittings, Reading};
use crate::guard::{Command, Mode};
use crate::scenario::Scenario;
use crate::scenario::format::EventKind;
use crate::scenario::values::Time;
use demand::Consumers;

pub use instrumented::InstrumentedSimulator;

/// The simulated network, with perfect sensors and instant drives.
pub struct Simulator {
    scenario: Arc<Scenario>,
    network: Arc<Network>,
    simulation: Simulation,
    consumers: Consumers,
    /// `None` leaves the pumps to the network file's own controls.
    speeds: Option<Vec<Speed>>,
    /// The round whose time and demand are set.
    prepared: Option<Round>,
}

impl Simulator {
    /// Starts at these speeds or, with `None`, under the network file's own controls.
    pub fn new(scenario: &Arc<Scenario>, seed: u64, speeds: Option<Vec<Speed>>) -> Result<Self> {
        let network = Arc::clone(scenario.model()?);
        let simulation = Simulation::new(
            &network,
            &scenario.plan,
            scenario.file.round_s,
            speeds.is_some(),
        )?;
        Ok(Self {
            scenario: Arc::clone(scenario),
            network,
            simulation,
            consumers: Consumers::new(seed),
            speeds,
            prepared: None,
        })
    }

    fn prepare(&mut self, round: Round) -> Result<()> {
        match self.prepared.replace(round) {
            Some(prepared) if prepared == round => return Ok(()),
            Some(_) => self.simulation.advance()?,
            None => {}
        }
        let demand = self
            .consumers
            .next(&self.scenario, &self.network, self.simulation.time_s());
        Ok(self.simulation.set_demand(&demand)?)
    }
}

impl Equipment for Simulator {
    fn read(&mut self, round: Round) -> Result<Reading> {
        self.prepare(round)?;
        let (file, time_s) = (&self.scenario.file, self.simulation.time_s() as f64);
        let mut modes = vec![
            if self.speeds.is_some() {
                Mode::Auto
            } else {
                Mode::Hand
            };
            file.pumps.len()
        ];
        if let Some(speeds) = &mut self.speeds {
            for event in file
                .events
                .iter()
                .filter(|event| event.is(EventKind::Outage, time_s))
            {
                if let Some(pump) = file.pumps.iter().position(|pump| pump.id == event.pump) {
                    (speeds[pump], modes[pump]) = (Speed::OFF, Mode::Fault);
                }
            }
            self.simulation.set_speeds(speeds)?;
        }
        Ok(Reading {
            time_s,
            clock_s: (time_s + self.network.start_clock_s as f64) % Time::DAY_S,
            values: self.simulation.solve()?,
            pump_blind: vec![false; modes.len()],
            modes,
            conditions: Some(self.simulation.conditions()?),
            ..Reading::default()
        })
    }

    fn write(&mut self, commands: &[Command]) -> Result<()> {
        for (speed, command) in self.speeds.iter_mut().flatten().zip(commands) {
            *speed = command.speed.unwrap_or(*speed);
        }
        Ok(())
    }

    fn pressure_map(&self) -> Option<Vec<Metres>> {
        self.simulation.pressures().ok()
    }

    fn fittings(&self) -> Fittings {
        Fittings {
            is_ideal: true,
            ..Fittings::default()
        }
    }

    fn engine_time(&self) -> std::time::Duration {
        self.simulation.engine_time()
    }

    fn foresee(&mut self, round: Round) -> Result<Option<Conditions>> {
        self.prepare(round)?;
        Ok(Some(self.simulation.conditions()?))
    }
}
