//! Zones for tests: their files, a way to play them, and their scores.

use std::path::Path;

use isobar_agent::Controller;
use isobar_control::zone::{Zone, ZoneOptions};
use isobar_plant::alarm::Kind;
use isobar_plant::guard::Reason;
use isobar_plant::process::{Choice, Process};
use isobar_plant::study::learners;
use isobar_scenario::{BUILT_IN, BUILT_IN_NETWORK, ZoneSpec};
use isobar_wire::{Cost, Feedback, Round};

use crate::example;

pub const DAY: usize = 8640;
pub const HOUR: usize = 360;
pub const LEARNED: &str = "\n[model]\nsource = 'learned'\n";

/// The built-in scenario with hard limits of 10 and 45 m, and more tables.
pub fn two_stations(more: &str) -> String {
    BUILT_IN.replace(
        "weight = 2\n",
        "weight = 2\nhard_min_m = 10\nhard_max_m = 45\n",
    ) + more
}

/// A sensor at Hill.
pub fn hill(keys: &str) -> String {
    format!(
        "\n[[sensor]]\nnode = 'Hill'\n{}\n",
        keys.replace(", ", "\n")
    )
}

pub fn event(keys: &str) -> String {
    format!("\n[[event]]\n{}\n", keys.replace(", ", "\n"))
}

/// A table for each of the two pumps, with `@` for its id.
pub fn each_pump(keys: &str) -> String {
    ["west", "east"]
        .map(|id| format!("\n{}\n", keys.replace(", ", "\n").replace('@', id)))
        .concat()
}

pub fn spec(text: &str) -> ZoneSpec {
    ZoneSpec::parse(&example("zone.toml"), text).unwrap()
}

/// The same on the built-in network, whose day begins at this hour.
pub fn spec_from(hour: u32, text: &str) -> ZoneSpec {
    let folder = tempfile::tempdir().unwrap();
    let network = BUILT_IN_NETWORK.replace("[TIMES]", &format!("[TIMES]\nPattern Start {hour}:00"));
    std::fs::write(folder.path().join("two-stations.inp"), network).unwrap();
    ZoneSpec::parse(&folder.path().join(Path::new("zone.toml")), text).unwrap()
}

pub fn file(name: &str) -> String {
    std::fs::read_to_string(example(name)).unwrap()
}

pub fn zone(spec: &ZoneSpec, seed: u64) -> Zone {
    let options = ZoneOptions {
        feedback: spec.file.feedback,
        ..ZoneOptions::default()
    };
    Zone::on_simulator(spec, seed, Some(spec.initial_speeds()), options).unwrap()
}

/// One round, as it really was.
#[derive(Debug, Clone)]
pub struct Moment {
    /// At the lowest node.
    pub pressure_m: f64,
    pub power_kw: f64,
    pub speeds: Vec<f64>,
    pub alarms: Vec<(Kind, String)>,
    pub reason: Reason,
    pub feedback: Feedback,
}

impl Moment {
    pub fn of(zone: &Zone, feedback: Feedback) -> Self {
        let values = &zone.truth().values;
        Self {
            pressure_m: values
                .pressures
                .iter()
                .map(|pressure| pressure.0)
                .fold(f64::MAX, f64::min),
            power_kw: values.power_kw(),
            speeds: values.pumps.iter().map(|duty| duty.speed.0).collect(),
            alarms: zone
                .reading
                .alarms
                .iter()
                .map(|alarm| (alarm.kind, alarm.to_string()))
                .collect(),
            reason: zone.commands[0].reason,
            feedback,
        }
    }

    pub fn says(&self, words: &str) -> bool {
        self.alarms.iter().any(|alarm| alarm.1.contains(words))
    }

    pub fn is_inside_limits(&self) -> bool {
        (10.0..=45.0).contains(&self.pressure_m)
    }
}

/// Runs `tracking` agents on a zone.
pub fn play(zone: &mut Zone, seed: u64, rounds: usize) -> Vec<Moment> {
    let mut agents = learners(zone, Controller::Tracking, seed);
    let mut costs = vec![Cost::default(); zone.players().len()];
    let mut choices = vec![Choice::Act(0); costs.len()];
    let round = |round| {
        zone.measure(round).unwrap();
        zone.price(&mut costs);
        costs.iter_mut().for_each(|cost| cost.round = round);
        agents(zone, &costs, &mut choices).unwrap();
        zone.apply(&choices).unwrap();
        Moment::of(zone, costs[0].feedback)
    };
    (0..rounds as u64).map(Round).map(round).collect()
}

pub fn run(text: &str, seed: u64, rounds: usize) -> Vec<Moment> {
    play(&mut zone(&spec(text), seed), seed, rounds)
}

fn root_mean_square(moments: &[Moment], error: impl Fn(f64) -> f64) -> f64 {
    let squares = moments
        .iter()
        .map(|moment| error(moment.pressure_m - 25.0).powi(2));
    (squares.sum::<f64>() / moments.len() as f64).sqrt()
}

pub fn rms_m(moments: &[Moment]) -> f64 {
    root_mean_square(moments, |error| error)
}

pub fn shortfall_m(moments: &[Moment]) -> f64 {
    root_mean_square(moments, |error| error.min(0.0))
}

pub fn kwh(moments: &[Moment]) -> f64 {
    moments.iter().map(|moment| moment.power_kw).sum::<f64>() / HOUR as f64
}

pub fn moves_an_hour(moments: &[Moment]) -> f64 {
    let moved = |pair: &[Moment]| {
        pair[0]
            .speeds
            .iter()
            .zip(&pair[1].speeds)
            .filter(|(a, b)| a != b)
            .count()
    };
    let moves: usize = moments.windows(2).map(moved).sum();
    (moves * HOUR) as f64 / (moments.len() * moments[0].speeds.len()) as f64
}
