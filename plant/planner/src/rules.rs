//! What every plan for a scenario must keep to, whenever it is made.

use std::sync::Arc;

use anyhow::Result;
use isobar_hydraulics::{Conditions, Metres, Network, Plan, Simulation, Snapshot, Speed};
use isobar_scenario::ZoneSpec;
use isobar_scenario::file::PlanKeys;
use isobar_scenario::spec::Interlock;

use crate::baseline::{ReferenceRuns, Run};

/// The share of its depth that a tank with no `hard_min_m` keeps, if the file's controls do.
const DEFAULT_RESERVE: f64 = 0.05;
/// A tank that a spring feeds keeps this share of its depth free.
const FREEBOARD: f64 = 0.1;
/// One that a pump feeds with no pipe between keeps this share.
const PUMPED_FREEBOARD: f64 = 0.01;
/// To lift a cubic metre by 30 m. It stands in where the file's pumps lift nothing.
const LEAST_KWH_PER_M3: f64 = 0.1;

/// One pump under the plan.
pub struct Pump {
    pub id: String,
    /// Its place among all of the network's pumps.
    pub place: usize,
    /// Its speeds. The first is always 0, even if it may not stop.
    pub ladder: Vec<Speed>,
    pub can_stop: bool,
    /// The rung nearest to nominal speed.
    pub nominal: u16,
    pub min_run_s: f64,
    pub min_rest_s: f64,
    pub starts_per_hour: usize,
    pub min_flow_lps: f64,
    /// At nominal speed.
    pub max_flow_lps: f64,
}

impl Pump {
    pub fn is_variable(&self) -> bool {
        self.ladder.len() > 2
    }

    /// The rung nearest to a speed, among those that the pump may have.
    pub fn rung(&self, speed: Speed) -> u16 {
        let first = usize::from(speed.is_running() || !self.can_stop);
        let distance = |rung: &usize| (self.ladder[*rung].0 - speed.0).abs();
        let nearest = (first..self.ladder.len()).min_by(|a, b| distance(a).total_cmp(&distance(b)));
        nearest.unwrap_or(0) as u16
    }
}

/// The pressures between which a node must stay.
#[derive(Debug, Clone, Copy)]
pub struct Bounds {
    pub node: usize,
    pub low_m: f64,
    pub high_m: f64,
}

/// One tank of the network.
pub struct Tank {
    /// It stays over this.
    pub reserve_m: f64,
    /// If one of the file's valves may hold it down: the lowest that the file's own controls let it
    /// fall without emptying it.
    pub files_lowest_m: Option<f64>,
    /// The least level at the end, if that is not the level at the start.
    pub end_m: Option<f64>,
}

/// A scenario, as a planner sees it.
pub struct Rules {
    pub spec: ZoneSpec,
    pub settings: PlanKeys,
    pub network: Arc<Network>,
    pub plan: Plan,
    /// The network at time 0.
    pub start: Conditions,
    pub pumps: Vec<Pump>,
    pub tanks: Vec<Tank>,
    /// Each is a place among the network's reservoirs, and the m³ that it is owed in a day.
    pub reservoirs: Vec<(usize, f64)>,
    /// Of the consumers. A `[[node]]`'s own come on top, and may change during a run.
    pub floors: Vec<Bounds>,
    /// The file's own, and one for each tank's hard maximum and each tank that must not be full.
    pub interlocks: Vec<Interlock>,
    /// What the file's own controls use in a day, and for each m³ that they lift. Penalties are
    /// scaled by these.
    pub day_kwh: f64,
    pub kwh_per_m3: f64,
}

impl Rules {
    pub fn new(spec: &ZoneSpec, settings: PlanKeys) -> Result<Self> {
        let network = Arc::clone(spec.network()?);
        let plan = Plan {
            nodes: Vec::new(),
            ..spec.places.clone()
        };
        let pumps: Vec<Pump> = (0..spec.limits.len())
            .map(|pump| pump_rules(spec, &network, pump))
            .collect();
        let nominal: Vec<Speed> = pumps
            .iter()
            .map(|pump| pump.ladder[usize::from(pump.nominal)])
            .collect();
        let (file, flat_out) = rayon::join(
            || Run::of_file(&network, |_, _| ()),
            || Run::flat_out(&network, plan.pumps.clone(), &nominal),
        );
        let baseline = ReferenceRuns::new(file?, flat_out?);
        let (start, water) = (
            Simulation::new(&network, &plan, 1, false)?.conditions()?,
            &baseline.file.water,
        );
        let required_m = network
            .required_pressure()
            .map_or(0.0, |required| required.0);
        let wanted_m = settings.min_pressure_m.max(required_m);
        // A node of the scenario has the limits that the user gave it.
        let others = water
            .consumers
            .iter()
            .filter(|lowest| !spec.places.nodes.contains(&lowest.node));
        let floors = others.map(|lowest| Bounds {
            node: lowest.node,
            low_m: baseline.floor_m(lowest.node, wanted_m).unwrap_or(wanted_m),
            high_m: f64::INFINITY,
        });
        let valve_levels = network.valve_levels(&plan.pumps)?;
        let tanks = network.tanks.iter().enumerate().map(|(place, tank)| {
            let usual_m = tank.min_level.0 + DEFAULT_RESERVE * (tank.max_level - tank.min_level).0;
            let usual_m = usual_m.min(water.tanks[place].lowest.0);
            let keys = spec.tank_keys(place);
            Tank {
                reserve_m: keys.and_then(|keys| keys.hard_min_m).unwrap_or(usual_m),
                files_lowest_m: Some(water.tanks[place])
                    .filter(|run| run.emptied_s.is_none() && valve_levels[place].is_some())
                    .map(|run| run.lowest.0),
                end_m: keys.and_then(|keys| keys.end_m),
            }
        });
        // Water that a full tank turns away is lost, and EPANET has no true solution meanwhile.
        let mut interlocks = spec.interlocks.clone();
        interlocks.extend(spec.tank_maxima());
        for (place, tank) in network.tanks.iter().enumerate() {
            // EPANET 2.3.5 halts on a pump that runs straight into a full tank.
            let is_pumped_into = network
                .pumps()
                .any(|link| network.links[link].ends.1 == tank.node);
            let freeboard = match network.is_spring_fed(place) {
                true => Some(FREEBOARD),
                false => is_pumped_into.then_some(PUMPED_FREEBOARD),
            };
            if let Some(share) = freeboard {
                let limit_m = tank.max_level.0 - share * (tank.max_level - tank.min_level).0;
                let (id, first_m) = (&network.nodes[tank.node].id, start.levels()[place].0);
                // One that starts higher must be able to end there too.
                let limit_m = limit_m.max(first_m.midpoint(tank.max_level.0));
                interlocks.push(Interlock::ceiling(place, id, limit_m));
            }
        }
        let typical = baseline.typical();
        // Water that two pumps lift in turn counts once.
        let supplied_m3 = typical
            .pumped_m3_per_day
            .min(typical.water.delivered_m3 / typical.days());
        let kwh_per_m3 = (typical.kwh_per_day / supplied_m3.max(1.0))
            .clamp(LEAST_KWH_PER_M3, 100.0 * LEAST_KWH_PER_M3);
        Ok(Self {
            pumps,
            tanks: tanks.collect(),
            reservoirs: spec.owed_m3_per_day.clone().into_iter().collect(),
            floors: floors.collect(),
            interlocks,
            day_kwh: (kwh_per_m3 * supplied_m3).max(1.0),
            kwh_per_m3,
            spec: spec.clone(),
            settings,
            network,
            plan,
            start,
        })
    }

    /// Tanks and then reservoirs: all whose water is counted.
    pub fn stores(&self) -> usize {
        self.tanks.len() + self.reservoirs.len()
    }

    /// What flows into a store, in m³ an hour.
    pub fn inflow_m3_h(&self, now: &Snapshot, store: usize) -> f64 {
        3.6 * match store.checked_sub(self.tanks.len()) {
            None => now.tanks[store].inflow_lps,
            Some(reservoir) => now.reservoirs_lps[self.reservoirs[reservoir].0],
        }
    }

    /// A tank's cross-section at a level. It is never 0, so it can be divided by.
    pub fn area_m2(&self, tank: usize, level_m: f64) -> f64 {
        self.network.area_m2(tank, Metres(level_m)).max(0.01)
    }

    /// Whether any pump has more than one speed.
    pub fn has_speeds(&self) -> bool {
        self.pumps.iter().any(Pump::is_variable)
    }
}

fn pump_rules(spec: &ZoneSpec, network: &Network, pump: usize) -> Pump {
    let (keys, limits) = (&spec.file.pumps[pump], &spec.limits[pump]);
    let rungs = limits.ladder.iter().copied();
    let running = rungs.filter(|speed| speed.is_running());
    let mut rules = Pump {
        id: keys.id.clone(),
        place: network
            .pumps()
            .position(|link| link == spec.places.pumps[pump])
            .unwrap_or(0),
        ladder: [Speed::OFF].into_iter().chain(running).collect(),
        can_stop: limits.switching.is_some(),
        nominal: 0,
        min_run_s: limits.switching.map_or(0.0, |rules| rules.min_run_s),
        min_rest_s: limits.switching.map_or(0.0, |rules| rules.min_rest_s),
        starts_per_hour: limits.switching.map_or(1, |rules| rules.starts_per_hour),
        min_flow_lps: limits.min_flow_lps.unwrap_or(0.0),
        max_flow_lps: keys.max_flow_lps.unwrap_or(f64::INFINITY),
    };
    rules.nominal = rules.rung(Speed(1.0));
    rules
}
