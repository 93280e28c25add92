//! What each pump and the demand do to each tank, and which gauges show its level.
//!
//! It is found once, from the network file, by changing one thing at a time.

use anyhow::Result;
use isobar_host::clock::DAY_S;
use isobar_hydraulics::{Conditions, Metres, Plan, Simulation, Solution, Speed, WhatIf};
use isobar_scenario::ZoneSpec;

isobar_host::tuning! {
    /// A pump fills a tank, or draws from it, if this share of its flow goes there.
    least_flow_share: f64 = 0.15,
    /// A gauge shows a level if it follows this share of each change.
    least_level_share: f64 = 0.5,
    /// Demand is raised, and each level moved, by this share. It is well over the solver's error.
    nudge_share: f64 = 0.2,
}

/// What acts on one tank.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct TankEffects {
    /// The share of all demand that it supplies.
    pub demand_share: f64,
    /// What that comes to, as a day's mean.
    pub demand_lps: f64,
    /// The pumps that change its inflow: each one's place, the share of its flow that comes here,
    /// and that flow at top speed. A negative share is drawn from it.
    pub pumps: Vec<(usize, f64, f64)>,
    /// The pumps that fill it: those that its table lists, or else those that are found to.
    pub fillers: Vec<usize>,
    /// Each node or gauge that shows its level, and by how many metres for a metre.
    pub gauges: Vec<(usize, f64)>,
}

/// The network's pumps, and its nodes followed by the outlets of these gauged pumps.
pub(super) fn places(spec: &ZoneSpec, gauged_pumps: &[usize]) -> Result<Plan> {
    let (network, mut places) = (spec.network()?, spec.places.clone());
    let outlet = |&pump: &usize| network.links[spec.places.pumps[pump]].ends.1;
    places.nodes.extend(gauged_pumps.iter().map(outlet));
    Ok(places)
}

/// The mean of the network file's demand over a day.
pub(super) fn mean_demand_lps(network: &isobar_hydraulics::Network) -> f64 {
    let hours = (0..DAY_S).step_by(3600);
    hours.map(|time_s| network.demand_lps(time_s)).sum::<f64>() / 24.0
}

impl TankEffects {
    /// One for each of the network's tanks. What cannot be solved is taken to have no effect.
    pub fn all(spec: &ZoneSpec, gauged_pumps: &[usize]) -> Result<Vec<Self>> {
        let Some(network) = spec
            .network
            .as_ref()
            .filter(|network| !network.tanks.is_empty())
        else {
            return Ok(Vec::new());
        };
        let places = places(spec, gauged_pumps)?;
        let mut simulation = Simulation::new(network, &places, spec.file.round_s, true)?;
        simulation.solve()?;
        let mut half_full = simulation.conditions()?;
        for (level, tank) in half_full.levels_mut().iter_mut().zip(&network.tanks) {
            *level = Metres(tank.min_level.0.midpoint(tank.max_level.0));
        }
        let mut engine = WhatIf::new(network, &places)?;
        let mut solve = |conditions: &Conditions, speeds: &[Speed]| {
            engine
                .load(conditions)
                .ok()
                .and_then(|()| engine.solve(speeds))
        };
        let tops: Vec<Speed> = spec
            .limits
            .iter()
            .map(|limits| limits.ladder[limits.top()])
            .collect();
        let mut all = vec![Self::default(); network.tanks.len()];
        let Some(base) = solve(&half_full, &tops) else {
            return Ok(with_fillers(spec, all));
        };
        let gained_lps = |other: &Solution, tank: usize| {
            base.tanks[tank].inflow_lps - other.tanks[tank].inflow_lps
        };

        let mut busier = half_full.clone();
        busier.demand.factor += TUNING.nudge_share;
        let busier = solve(&busier, &tops);
        for (tank, effects) in all.iter_mut().enumerate() {
            let taken_lps = busier
                .as_ref()
                .map_or(0.0, |busier| gained_lps(busier, tank));
            let share = taken_lps / (TUNING.nudge_share * network.demand_lps(0));
            effects.demand_share = if share > 0.0 { share.min(1.0) } else { 0.0 };
            effects.demand_lps = effects.demand_share * mean_demand_lps(network);
        }
        for (pump, duty) in base
            .pumps
            .iter()
            .enumerate()
            .filter(|pump| pump.1.flow_lps > 0.0)
        {
            let mut speeds = tops.clone();
            speeds[pump] = Speed::OFF;
            let Some(without) = solve(&half_full, &speeds) else {
                continue;
            };
            for (tank, effects) in all.iter_mut().enumerate() {
                let share = (gained_lps(&without, tank) / duty.flow_lps).clamp(-1.0, 1.0);
                effects
                    .pumps
                    .extend((share.abs() >= TUNING.least_flow_share).then_some((
                        pump,
                        share,
                        duty.flow_lps,
                    )));
            }
        }
        for (tank, (effects, limits)) in all.iter_mut().zip(&network.tanks).enumerate() {
            let (mut higher, rise_m) = (
                half_full.clone(),
                TUNING.nudge_share * (limits.max_level - limits.min_level).0,
            );
            higher.levels_mut()[tank].0 += rise_m;
            let Some(higher) = solve(&higher, &tops) else {
                continue;
            };
            let points = higher.pressures.iter().zip(&base.pressures);
            let shares = points
                .map(|(after, before)| (*after - *before).0 / rise_m)
                .enumerate();
            effects.gauges = shares
                .filter(|gauge| gauge.1 >= TUNING.least_level_share)
                .collect();
        }
        Ok(with_fillers(spec, all))
    }
}

fn with_fillers(spec: &ZoneSpec, mut all: Vec<TankEffects>) -> Vec<TankEffects> {
    for (tank, effects) in all.iter_mut().enumerate() {
        let listed = spec.tank_keys(tank).filter(|keys| !keys.pumps.is_empty());
        let fills = |&pump: &usize| match listed {
            Some(keys) => keys.acts_on(&spec.file.pumps[pump].id),
            None => effects
                .pumps
                .iter()
                .any(|found| found.0 == pump && found.1 > 0.0),
        };
        effects.fillers = (0..spec.limits.len()).filter(fills).collect();
    }
    all
}
