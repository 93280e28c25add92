//! One instant of a scenario as a perturbed game: pumps are players, and regimes are disturbances.

use std::sync::Arc;

use anyhow::{Context, Result};
use isobar_equilibrium::{Game, Player};
use isobar_hydraulics::{Demand, Speed};
use isobar_scenario::ZoneSpec;
use isobar_scenario::file::Regime;
use isobar_scenario::released::Scenario;
use isobar_scenario::values::Time;
use isobar_wire::Round;

use isobar_control::cost::{Pricing, Targets};
use isobar_control::equipment::Equipment;
use isobar_control::model::{Engines, Trial};
use isobar_control::simulator::{Simulator, demand};

/// Every choice of one action for each player, the last player's varying fastest.
pub fn profiles(counts: &[usize]) -> impl Iterator<Item = Vec<usize>> {
    (0..counts.iter().product()).map(move |mut index: usize| {
        let mut profile = vec![0; counts.len()];
        for (action, count) in profile.iter_mut().zip(counts).rev() {
            (*action, index) = (index % count, index / count);
        }
        profile
    })
}

/// The game at this time into the run. Tanks and valves are as the network file's own controls
/// leave them by then. Noise and ramp limits play no part.
pub fn as_game(scenario: &Arc<Scenario>, at: Time) -> Result<Game> {
    game_at(&ZoneSpec::from(&**scenario), at)
}

/// As [`as_game`], from all that a file says.
pub(crate) fn game_at(spec: &ZoneSpec, at: Time) -> Result<Game> {
    let (file, network) = (&spec.file, spec.network()?);
    let nominal = [Regime {
        name: "nominal".to_owned(),
        factor: 1.0,
    }];
    let regimes = if file.demand.regimes.is_empty() {
        &nominal[..]
    } else {
        &file.demand.regimes
    };
    let limits = spec.limits.iter();
    let counts: Vec<usize> = limits.map(|limits| limits.ladder.len()).collect();
    Game::check_size(&counts, regimes.len())
        .with_context(|| format!("{}: use fewer pumps or a larger step", spec.name))?;

    let mut simulator = Simulator::of(spec, 0, None)?;
    let mut reading = simulator.read(Round(0))?;
    for round in 1..=at.0 as u64 / file.round_s {
        reading = simulator.read(Round(round))?;
    }
    let mut conditions = reading
        .conditions
        .context("the simulator gave no conditions")?;
    let planned = demand::planned(spec, network, conditions.time_s);
    let targets = Targets::of(file, reading.time_s, reading.clock_s);
    let pricing = Pricing::of(spec, targets.current(), conditions.time_s);

    let mut engines = Engines::new(network, &spec.places, counts[0])?;
    let mut costs = Vec::new();
    for regime in regimes {
        conditions.demand = Demand {
            factor: planned.factor * regime.factor,
            ..planned.clone()
        };
        let trial = |profile: Vec<usize>| {
            let speeds = profile
                .iter()
                .zip(&spec.limits)
                .map(|(&action, limits)| limits.ladder[action]);
            Trial::new(profile[0], speeds.collect())
        };
        let trials: Vec<Trial> = profiles(&counts).map(trial).collect();
        for (answer, trial) in engines.solve(&conditions, &trials).into_iter().zip(&trials) {
            let state = answer.with_context(|| {
                let speeds: Vec<String> = trial.speeds.iter().map(Speed::to_string).collect();
                format!(
                    "{}: EPANET does not converge at speeds {} in regime {:?}",
                    spec.name,
                    speeds.join(", "),
                    regime.name
                )
            })?;
            costs.extend((0..counts.len()).map(|pump| pricing.cost(pump, &state)));
        }
    }
    let players = file.pumps.iter().zip(&spec.limits);
    let players = players.map(|(pump, limits)| Player {
        name: pump.id.clone(),
        actions: limits.labels(),
    });
    let names = regimes.iter().map(|regime| regime.name.clone()).collect();
    Ok(Game::new(
        format!("{} at {at}", spec.site),
        players.collect(),
        names,
        costs,
    )?)
}
