//! Seeded schedules of one failure each, and of days with none.

use std::path::Path;
use std::sync::Arc;

use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;
use rayon::prelude::*;

use super::failure::Shows::{self, Drift, Frozen, FrozenWithNoise, Jump, Nothing, Only};
use super::{Failure, Place, Sensor, Trial, all_pass, require};

fn count(variable: &str, usual: u64) -> u64 {
    std::env::var(variable).map_or(usual, |count| count.parse().unwrap())
}

fn pick<T: Copy>(rng: &mut Pcg64Mcg, items: &[T]) -> T {
    *items.choose(rng).unwrap()
}

/// Any way for a sensor to fail, given the top of its range, and sizes for a jump and a drift.
fn any_way(rng: &mut Pcg64Mcg, top: f64, jump: f64, drift: f64) -> Shows {
    let size = pick(rng, &[-1.0, 1.0]) * rng.random_range(0.5..1.0);
    pick(
        rng,
        &[
            Nothing,
            Frozen,
            FrozenWithNoise,
            Only(0.0),
            Only(top),
            Jump(size * jump),
            Drift(size * drift),
        ],
    )
}

fn with_tanks(rng: &mut Pcg64Mcg, seed: u64) -> Trial {
    let mut place = pick(rng, &[Place::Tower, Place::Tower, Place::BareTower]);
    let (tank, pump) = (rng.random_range(0..2), rng.random_range(0..3));
    let level = Failure::Sensor(Sensor::Level(tank), any_way(rng, 7.0, 2.0, 0.3));
    let gauge = Failure::Sensor(Sensor::Pressure(0), any_way(rng, 100.0, 24.0, 2.0));
    let others = pick(
        rng,
        &[
            Failure::NoBroker,
            Failure::NoAgent(pump),
            Failure::Trip(pump),
        ],
    );
    let failure = pick(rng, &[level, level, level, gauge, others]);
    let is_sudden = matches!(
        failure,
        Failure::Sensor(
            Sensor::Level(0),
            Nothing | Frozen | FrozenWithNoise | Only(_) | Jump(_)
        )
    );
    // Only a gauge can show a drift, or say where a level is whose sensor never worked.
    let is_dead_from_start =
        matches!(level, Failure::Sensor(_, Nothing | Only(_))) && rng.random_bool(0.2);
    if !is_sudden || is_dead_from_start {
        place = Place::Tower;
    }
    let sound_h = if is_dead_from_start && failure == level {
        0.0
    } else {
        rng.random_range(6.0..30.0)
    };
    let lasts_h = if matches!(failure, Failure::Trip(_)) {
        1.0
    } else {
        24.0
    };
    Trial::new(place, seed, failure, sound_h, lasts_h)
}

fn with_no_tank(rng: &mut Pcg64Mcg, seed: u64) -> Trial {
    let (place, pump) = (
        pick(rng, &[Place::Learned, Place::Twin]),
        rng.random_range(0..2),
    );
    let gauge = Failure::Sensor(Sensor::Pressure(0), any_way(rng, 100.0, 24.0, 8.0));
    let flow = Failure::Sensor(
        Sensor::Flow(pump),
        pick(rng, &[Nothing, Frozen, Only(0.0), Only(200.0)]),
    );
    let power = Failure::Sensor(Sensor::Power(pump), Nothing);
    let link = pick(rng, &[Failure::NoBroker, Failure::NoAgent(pump)]);
    let drive = pick(
        rng,
        &[
            Failure::Trip(pump),
            Failure::StopKey(pump),
            Failure::PowerCut,
        ],
    );
    let failure = pick(
        rng,
        &[gauge, gauge, gauge, gauge, flow, flow, power, link, drive],
    );
    let keys = "min_flow_lps = 1.5\n";
    let lasts_h = if failure.is_a_shock() { 0.5 } else { 6.0 };
    Trial {
        is_cia_402: matches!(failure, Failure::StopKey(_)) || rng.random_bool(0.5),
        pump_keys: [pick(rng, &[keys, keys, "off = {}\nmin_flow_lps = 1.5\n"]); 2],
        ..Trial::new(place, seed, failure, rng.random_range(2.0..8.0), lasts_h)
    }
}

#[test]
fn no_single_failure_harms_the_water_or_goes_unnamed() {
    let first = count("FIRST_SEED", 0);
    let trial = |seed| {
        let rng = &mut Pcg64Mcg::seed_from_u64(first + seed);
        let trial = if rng.random_bool(0.4) {
            with_tanks
        } else {
            with_no_tank
        }(rng, first + seed);
        Trial {
            hour: rng.random_range(0..24),
            ..trial
        }
    };
    all_pass(
        "Any single failure",
        count("FAILURES", 200),
        trial,
        |_, _| Ok(()),
    );
}

#[test]
fn a_real_fire_gets_full_pressure_and_is_taken_for_no_failure() {
    let trial = |seed: u64| {
        let place = [Place::Learned, Place::Twin, Place::Tower][seed as usize % 3];
        let flow_lps = (1 + seed / 3 % 4) as f64 * if place.has_tanks() { 15.0 } else { 3.0 };
        Trial::new(place, seed, Failure::Fire(flow_lps), 6.1, 1.0)
    };
    all_pass(
        "A real fire",
        12 * count("ROW_SEEDS", 1),
        trial,
        |trial, outcome| {
            let is_served = |now: &&isobar_hydraulics::Solution| {
                now.pressures[0].0 > 20.0 || now.pumps.iter().all(|duty| duty.speed.0 > 0.985)
            };
            let short = outcome
                .between(0.05, 1.0)
                .filter(|now| !is_served(now))
                .count();
            require(
                trial.place.has_tanks() || short <= 12,
                format!("pressure was short for {short} rounds"),
            )?;
            require(
                outcome.sensor_alarms() == 0,
                format!("{:?}", outcome.raised),
            )
        },
    );
}

/// For each district, its hourly inflow as a share of its mean. A gap repeats the day before.
fn districts() -> Vec<Vec<f64>> {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../shared/data/district-inflows.csv");
    let text = std::fs::read_to_string(path).unwrap();
    let district = |column: usize| {
        let mut flows: Vec<f64> = Vec::new();
        for row in text.lines().skip(1) {
            let flow = row
                .split(',')
                .nth(column)
                .and_then(|cell| cell.parse().ok());
            let stand_in = flows.get(flows.len().saturating_sub(24)).copied();
            flows.extend(flow.filter(|flow: &f64| flow.is_finite()).or(stand_in));
        }
        let mean = flows.iter().sum::<f64>() / flows.len() as f64;
        flows.iter().map(|flow| flow / mean).collect()
    };
    (1..=10).map(district).collect()
}

#[test]
#[ignore = "reads ../shared"]
fn healthy_days_with_measured_demand_and_fires_raise_hardly_any_sensor_alarm() {
    let (districts, days) = (districts(), count("HEALTHY_DAYS", 16));
    let two_days = |seed: u64| {
        let place =
            [Place::Tower, Place::Learned, Place::BareTower, Place::Twin][seed as usize % 4];
        let fire =
            Failure::Fire((1 + seed % 3) as f64 * if place.has_tanks() { 20.0 } else { 4.0 });
        let from_h = 3.3 + (seed * 11 % 40) as f64;
        let trial = Trial {
            hour: 0,
            hours: [from_h, from_h + 2.0, 48.0],
            measured: Some(Arc::from(
                &districts[seed as usize % 10][24 * (seed as usize * 3 % 50)..],
            )),
            ..Trial::new(place, seed, fire, 0.0, 0.0)
        };
        let raised = trial.play().raised.into_iter();
        let on_sensors =
            raised.filter(|(_, alarm)| alarm.kind == isobar_control::alarm::Kind::Sensor);
        on_sensors
            .map(|(hours, alarm)| format!("SEED={seed} {place:?} {hours:.2} h: {alarm}"))
            .collect::<Vec<_>>()
    };
    let seeds = std::env::var("SEED").map_or(0..days / 2, |seed| {
        seed.parse().map(|seed: u64| seed..seed + 1).unwrap()
    });
    let alarms: Vec<String> = seeds.into_par_iter().flat_map(two_days).collect();
    println!(
        "Healthy days: {} false sensor alarms in {days} days",
        alarms.len()
    );
    assert!(alarms.len() as u64 <= days / 100, "{}", alarms.join("\n"));
}
