//! A scenario's network, run by EPANET, as equipment.

pub mod demand;
mod instrumented;
mod sensor;
mod sleep;

use std::sync::Arc;

use anyhow::Result;
use isobar_hydraulics::{Conditions, Metres, Network, Simulation, Snapshot, Speed};
use isobar_scenario::ZoneSpec;
use isobar_scenario::file::EventType;
use isobar_scenario::values::Time;
use isobar_wire::Round;

use crate::account::{PumpStep, WaterAccount};
use crate::equipment::{Equipment, Fittings, Reading};
use crate::guard::{Command, Mode};
use crate::plan::Script;
use demand::Consumers;

pub use instrumented::InstrumentedSimulator;

/// The simulated network, with perfect sensors and instant drives.
pub struct Simulator {
    spec: ZoneSpec,
    network: Arc<Network>,
    simulation: Simulation,
    consumers: Consumers,
    /// `None` leaves the pumps to the network file's own controls.
    speeds: Option<Vec<Speed>>,
    script: Option<Arc<dyn Script>>,
    /// The round whose demand is set.
    prepared: Option<Round>,
    /// Every node's pressure at the start of the round last read.
    pressures: Vec<Metres>,
    /// That round's hydraulic steps.
    steps: Vec<PumpStep>,
    water: WaterAccount,
    snapshot: Snapshot,
}

impl Simulator {
    /// Starts at these speeds or, with `None`, under the network file's own controls.
    pub fn of(spec: &ZoneSpec, seed: u64, speeds: Option<Vec<Speed>>) -> Result<Self> {
        let network = Arc::clone(spec.network()?);
        let simulation =
            Simulation::new(&network, &spec.places, spec.file.round_s, speeds.is_some())?;
        Ok(Self {
            spec: spec.clone(),
            water: WaterAccount::new(&network, &simulation.levels()?),
            pressures: Vec::new(),
            steps: Vec::new(),
            snapshot: Snapshot::default(),
            network,
            simulation,
            consumers: Consumers::new(seed),
            speeds,
            script: None,
            prepared: None,
        })
    }

    /// Pumps that keep to a script to the letter.
    pub(crate) fn scripted(spec: &ZoneSpec, seed: u64, script: Arc<dyn Script>) -> Result<Self> {
        let simulator = Self::of(spec, seed, Some(spec.initial_speeds()))?;
        Ok(Self {
            script: Some(script),
            ..simulator
        })
    }

    fn prepare(&mut self, round: Round) -> Result<()> {
        if self.prepared.replace(round) == Some(round) {
            return Ok(());
        }
        let demand = self
            .consumers
            .next(&self.spec, &self.network, self.simulation.time_s());
        Ok(self.simulation.set_demand(&demand)?)
    }

    /// Puts the speeds and the outages of this round in force, and says who has each pump.
    fn run_pumps(&mut self) -> Result<Vec<Mode>> {
        let (file, time_s) = (&self.spec.file, self.simulation.time_s());
        if let (Some(speeds), Some(script)) = (&mut self.speeds, &self.script) {
            script.steer(time_s, &self.simulation.levels()?, speeds);
        }
        let mut modes = Vec::with_capacity(file.pumps.len());
        for (pump, keys) in file.pumps.iter().enumerate() {
            let is_under_way = |kind| {
                file.events.iter().any(|event| {
                    event.is(kind, time_s as f64)
                        && (event.pump.is_empty() || event.pump == keys.id)
                })
            };
            let stops = [
                (EventType::PowerCut, Mode::Unreachable),
                (EventType::Outage, Mode::Fault),
                (EventType::Stop, Mode::Hand),
            ];
            let stop = stops.into_iter().find(|stop| is_under_way(stop.0));
            let is_out = stop.is_some();
            match &mut self.speeds {
                Some(speeds) if is_out => speeds[pump] = Speed::OFF,
                Some(_) => {}
                None => self
                    .simulation
                    .set_out(self.spec.places.pumps[pump], is_out)?,
            }
            let is_ours = self.speeds.is_some() && self.script.is_none();
            let usual = if is_ours { Mode::Auto } else { Mode::Hand };
            modes.push(stop.map_or(usual, |(_, mode)| mode));
        }
        self.speeds
            .as_ref()
            .map(|speeds| self.simulation.set_speeds(speeds))
            .transpose()?;
        Ok(modes)
    }

    /// Runs a solved round to its end. Commands take effect only then, so it need not wait for
    /// them, and the round's totals are known when it is recorded.
    fn run_round(&mut self) -> Result<()> {
        self.steps.clear();
        self.water.latest_lowest_m = f64::NAN;
        self.simulation
            .advance_with(&mut self.snapshot, |now, time_s, length_s| {
                if self.steps.is_empty() {
                    self.pressures.clear();
                    self.pressures
                        .extend(now.pressures_m.iter().copied().map(Metres));
                }
                self.steps
                    .push(PumpStep::new(time_s, length_s, now.pumps.clone()));
                self.water.add(now, time_s, length_s);
            })?;
        self.water
            .close(&self.simulation.levels()?, self.simulation.time_s());
        Ok(())
    }
}

impl Equipment for Simulator {
    fn read(&mut self, round: Round) -> Result<Reading> {
        self.prepare(round)?;
        let (modes, time_s) = (self.run_pumps()?, self.simulation.time_s() as f64);
        let reading = Reading {
            time_s,
            clock_s: (time_s + self.network.start_clock_s as f64) % Time::DAY_S,
            values: self.simulation.solve()?,
            pump_blind: vec![false; modes.len()],
            modes,
            conditions: Some(self.simulation.conditions()?),
            ..Reading::default()
        };
        self.run_round().map(|()| reading)
    }

    fn write(&mut self, commands: &[Command]) -> Result<()> {
        for (speed, command) in self.speeds.iter_mut().flatten().zip(commands) {
            *speed = command.speed.unwrap_or(*speed);
        }
        Ok(())
    }

    fn pressure_map(&self) -> Option<Vec<Metres>> {
        (!self.pressures.is_empty()).then(|| self.pressures.clone())
    }

    fn steps(&self) -> Option<&[PumpStep]> {
        Some(&self.steps)
    }

    fn water(&self) -> Option<&WaterAccount> {
        Some(&self.water)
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
