//! The tanks' levels, where sensors may fail.
//!
//! Each level has three witnesses: its sensor, the balance of its flows, and any pressure gauge in
//! its zone. The last two learn from the first while it is sound, judge it, and stand in for it.

mod balance;
mod effects;
mod gauge;
mod stillness;
mod tank;
mod tracker;

use std::sync::Arc;

use anyhow::Result;
use isobar_hydraulics::{Conditions, Metres, Network, Solution, Speed, WhatIf};
use isobar_scenario::ZoneSpec;

pub use effects::TankEffects;
pub use tank::GaugeStanding;
pub use tracker::{LevelEstimate, LevelFault};

use tank::{Modelled, Tank};

pub(crate) struct Levels {
    network: Arc<Network>,
    /// It solves the pumps' gauges too, and leaves the twin's engines as they were.
    engine: WhatIf,
    /// One for each of the network's tanks.
    tanks: Vec<Tank>,
    /// The twin's latest conditions, and the run's time then.
    conditions: Option<(Conditions, f64)>,
    last: Option<(f64, Vec<Speed>)>,
}

impl Levels {
    /// `None` for a zone with no tank.
    pub fn new(spec: &ZoneSpec, gauged_pumps: &[usize]) -> Result<Option<Self>> {
        let effects = TankEffects::all(spec, gauged_pumps)?;
        let Some(network) = spec.network.as_ref().filter(|_| !effects.is_empty()) else {
            return Ok(None);
        };
        let tanks = effects.into_iter().enumerate();
        Ok(Some(Self {
            network: Arc::clone(network),
            engine: WhatIf::new(network, &effects::places(spec, gauged_pumps)?)?,
            tanks: tanks
                .map(|(place, effects)| Tank::new(spec, network, place, effects))
                .collect(),
            conditions: None,
            last: None,
        }))
    }

    /// Takes a round's readings, and puts the best guess in place of each level that has a sensor.
    /// `pressures` are the nodes' and then the gauges'.
    pub fn update(
        &mut self,
        now_s: f64,
        speeds: &[Speed],
        pressures: &[Metres],
        values: &mut Solution,
    ) {
        let last = self.last.replace((now_s, speeds.to_vec()));
        let (then_s, before) = last.unwrap_or((now_s, speeds.to_vec()));
        let switched = before
            .iter()
            .zip(speeds)
            .map(|(was, is)| was.is_running() != is.is_running());
        let switched: Vec<bool> = switched.collect();
        let solved = self.solve(now_s, speeds);
        let modelled = solved.as_ref().map(|(state, demand_lps)| Modelled {
            state,
            demand_lps: *demand_lps,
            switched: &switched,
        });
        for (tank, storage) in self.tanks.iter_mut().zip(&mut values.tanks) {
            tank.update(
                &self.network,
                now_s - then_s,
                storage.level.0,
                pressures,
                modelled,
            );
            storage.level = tank
                .estimate()
                .map_or(storage.level, |known| Metres(known.level_m));
        }
    }

    /// Notes the conditions that the twin has worked out for this round.
    pub fn follow(&mut self, now_s: f64, conditions: Option<&Conditions>) {
        if let Some(conditions) = conditions {
            self.conditions = Some((conditions.clone(), now_s));
        }
    }

    /// The present state at the last round's levels, and the whole demand.
    fn solve(&mut self, now_s: f64, speeds: &[Speed]) -> Option<(Solution, f64)> {
        let (mut conditions, then_s) = self.conditions.clone()?;
        conditions.time_s += (now_s - then_s) as u64;
        for (level, tank) in conditions.levels_mut().iter_mut().zip(&self.tanks) {
            *level = tank.level_to_solve().unwrap_or(*level);
        }
        self.engine.load(&conditions).ok()?;
        let demand_lps = conditions.demand.factor * self.network.demand_lps(conditions.time_s);
        Some((self.engine.solve(speeds)?, demand_lps))
    }

    /// `None` for a tank with no sensor.
    pub fn estimate(&self, tank: usize) -> Option<LevelEstimate> {
        self.tanks[tank].estimate()
    }

    pub fn fillers(&self, tank: usize) -> &[usize] {
        &self.tanks[tank].effects.fillers
    }

    /// How a node's sensor stands to the level of the tank that holds its pressure, if one does.
    pub fn standing(&self, point: usize) -> Option<GaugeStanding> {
        self.tanks
            .iter()
            .filter_map(|tank| tank.standing(point))
            .min()
    }
}
