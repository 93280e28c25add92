//! The model that runs beside a real network, and gives the twin its conditions.

use std::sync::Arc;

use anyhow::Result;
use isobar_hydraulics::{
    Conditions, Demand, Measured, Metres, Network, Simulation, Solution, Speed,
};
use isobar_scenario::ZoneSpec;
use isobar_scenario::values::Time;

use crate::alarm::{Alarm, Kind};
use crate::equipment::Reading;

/// A model that needs more or less demand than this is wrong in some other way.
const LEAST_FACTOR: f64 = 0.05;
const MOST_FACTOR: f64 = 20.0;

/// With nothing to scale it by, demand goes back to the file's over this time.
const FADING_S: f64 = 600.0;

/// The model is set by the clock again once they differ by this.
const CLOCK_DRIFT_S: f64 = 30.0;

/// Follows measured speeds, levels and flow. The network file's controls run on all other links.
pub struct Mirror {
    network: Arc<Network>,
    simulation: Simulation,
    demand: Demand,
    /// The share of an unfounded factor that is left after a round.
    fading: f64,
    links: Vec<Option<Measured>>,
    /// The model's time, less the run's.
    offset_s: Option<f64>,
}

impl Mirror {
    /// The mirror of a site that has a network, with these of its links measured in the field.
    pub(crate) fn with_links(spec: &ZoneSpec, measured: &[usize]) -> Result<Self> {
        let network = Arc::clone(spec.network()?);
        let simulation =
            Simulation::beside_field(&network, &spec.places, spec.file.round_s, measured)?;
        Ok(Self {
            network,
            simulation,
            demand: Demand::default(),
            fading: (-(spec.file.round_s as f64) / FADING_S).exp(),
            links: Vec::new(),
            offset_s: None,
        })
    }

    /// Takes what was measured of those links in this round.
    pub(crate) fn set_links(&mut self, links: &[Option<Measured>]) {
        links.clone_into(&mut self.links);
    }

    /// Gives a reading its conditions, unless a measurement that they need is missing.
    pub fn complete(&mut self, reading: &mut Reading, demand_lps: Option<f64>) {
        let pumps = &reading.values.pumps;
        if reading.blind || pumps.iter().any(|duty| !duty.speed.0.is_finite()) {
            return;
        }

        let (time_s, clock_s) = (reading.time_s, reading.clock_s);
        match self.follow(time_s, clock_s, &mut reading.values, demand_lps) {
            Ok(conditions) => reading.conditions = Some(conditions),
            Err(error) => {
                let message = format!("the twin failed: {error}");
                reading.alarms.push(Alarm::plant(Kind::Model, message));
            }
        }
    }

    /// Moves to a round, and fills in the tanks of `measured` that have no sensor.
    ///
    /// Demand is scaled to the zone's meter or, in a network without tanks, to the pumps' flow.
    pub fn follow(
        &mut self,
        time_s: f64,
        clock_s: f64,
        measured: &mut Solution,
        demand_lps: Option<f64>,
    ) -> Result<Conditions> {
        if self.offset_s.is_some() {
            self.simulation.advance()?;
        }
        let model_s = (time_s + self.follow_clock(time_s, clock_s)) as u64;
        self.simulation.jump_to(model_s)?;
        self.simulation.set_measured(&self.links)?;
        let speeds: Vec<Speed> = measured.pumps.iter().map(|duty| duty.speed).collect();
        self.simulation.set_speeds(&speeds)?;
        for (tank, storage) in measured.tanks.iter().enumerate() {
            if storage.level.0.is_finite() {
                self.simulation.set_level(tank, storage.level)?;
            }
        }
        let factor = match demand_lps {
            Some(demand_lps) => demand_lps / self.network.demand_lps(model_s),
            None if measured.tanks.is_empty() => {
                let modelled = self.simulation.solve()?;
                let metered = measured.pumps.iter().zip(&modelled.pumps);
                // How the flow splits between pumps is the least sure part of a model, so all must
                // be metered.
                let (real, model) = metered.fold((0.0, 0.0), |sums, (real, model)| {
                    (sums.0 + real.flow_lps, sums.1 + model.flow_lps)
                });
                self.demand.factor * real / model
            }
            None => f64::NAN,
        };
        if factor.is_finite() {
            self.demand.factor = factor.clamp(LEAST_FACTOR, MOST_FACTOR);
            self.simulation.set_demand(&self.demand)?;
        } else if self.demand.factor != 1.0 {
            // A meter has failed, and may have misled the factor before it was found out.
            self.demand.factor = 1.0 + self.fading * (self.demand.factor - 1.0);
            self.simulation.set_demand(&self.demand)?;
        }
        measured.tanks = self.simulation.solve()?.tanks;
        Ok(self.simulation.conditions()?)
    }

    /// The model's time less the run's. The file's patterns start at its own time of day, on the day
    /// that the plant starts, and follow the clock when that is set or summer time begins. The
    /// model's time never goes back, so an hour back is 23 forward.
    fn follow_clock(&mut self, time_s: f64, clock_s: f64) -> f64 {
        let offset_s = self.offset_s.unwrap_or(0.0);
        let model_clock_s = time_s + offset_s + self.network.start_clock_s as f64;
        let behind_s = (clock_s - model_clock_s).rem_euclid(Time::DAY_S);
        let is_off = behind_s.min(Time::DAY_S - behind_s) > CLOCK_DRIFT_S;
        if is_off || self.offset_s.is_none() {
            self.offset_s = Some(offset_s + behind_s);
        }
        self.offset_s.unwrap_or(0.0)
    }

    /// The model's pressure at every node.
    pub fn pressures(&self) -> Option<Vec<Metres>> {
        self.offset_s.and_then(|_| self.simulation.pressures().ok())
    }
}
