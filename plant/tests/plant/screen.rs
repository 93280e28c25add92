//! What-ifs that are estimated, and solves that are cut short.

use std::sync::Arc;
use std::time::{Duration, Instant};

use isobar_agent::Controller;
use isobar_control::alarm::Kind;
use isobar_control::feedback::{Choice, FeedbackMode};
use isobar_control::zone::{Zone, ZoneOptions};
use isobar_hydraulics::{Conditions, Network, Plan, Speed, WhatIf};
use isobar_plant::record::{Heading, Summary};
use isobar_plant::study::{learners, play};
use isobar_scenario::ZoneSpec;
use isobar_scenario::released::Scenario;
use isobar_wire::{Cost, Round};

use crate::example;

fn zone(name: &str, text: &str, is_screened: bool) -> Zone {
    let text = format!("{text}\n[model]\nscreen = {is_screened}\n");
    let spec = ZoneSpec::parse(&example(name), &text).unwrap();
    let speeds = Some(spec.initial_speeds());
    Zone::on_simulator(&spec, 0, speeds, ZoneOptions::default()).unwrap()
}

fn day(name: &str, is_screened: bool) -> Summary {
    let text = std::fs::read_to_string(example(name)).unwrap();
    let zone = zone(name, &text, is_screened);
    let agents = learners(&zone, Controller::Tracking, 0);
    let outcome = play(zone, Heading::default(), 8640, None, agents);
    outcome.unwrap().summary
}

#[test]
fn a_screen_leaves_a_fifth_of_the_solves_and_the_same_day() {
    for name in ["two-stations.toml", "night-stop.toml", "four-stations.toml"] {
        let [screened, exact] = [true, false].map(|is_screened| day(name, is_screened));
        let solves = (screened.what_ifs.unwrap(), exact.what_ifs.unwrap());
        assert!(5 * solves.0 < solves.1, "{name}: {solves:?}");
        let (screened, exact) = (screened.figures.unwrap(), exact.figures.unwrap());
        let more_kwh = screened.kwh / exact.kwh - 1.0;
        assert!(more_kwh.abs() < 0.005, "{name}: {more_kwh}");
        let more_m = screened.rms_error_m.unwrap() - exact.rms_error_m.unwrap();
        assert!(more_m < 0.03, "{name}: {more_m}");
    }
}

#[test]
fn a_start_that_a_screen_says_would_pay_has_been_solved() {
    let name = "four-stations.toml";
    let text = std::fs::read_to_string(example(name)).unwrap();
    let text = text.replace("[cost]", "[cost]\nstaging = false");
    // Both zones get the same choices, so they differ only in their what-ifs.
    let mut zones = [true, false].map(|is_screened| zone(name, &text, is_screened));
    let mut agents = learners(&zones[0], Controller::Tracking, 0);
    let mut costs = [(); 2].map(|()| vec![Cost::default(); 5]);
    let (mut choices, mut checked) = ([Choice::Act(0); 5], 0);
    for round in (0..8640).map(Round) {
        for (zone, costs) in zones.iter_mut().zip(&mut costs) {
            zone.measure_round(round).unwrap();
            zone.price_round(costs);
            costs.iter_mut().for_each(|cost| cost.round = round);
        }
        let pairs = costs[0].iter().zip(&costs[1]);
        for (told, exact) in pairs.filter(|(told, _)| told.applied == 0) {
            let to_beat = told.cost - told.move_cost;
            for (action, cost) in told.what_ifs.iter().filter(|what_if| what_if.1 < to_beat) {
                let solved = exact.what_ifs.iter().find(|what_if| what_if.0 == *action);
                let error = solved.map_or(f64::INFINITY, |solved| solved.1 - cost);
                assert!(
                    error.abs() < 0.05,
                    "round {round}, action {action}: {error}"
                );
                checked += 1;
            }
        }
        agents(&mut zones[0], &costs[0], &mut choices).unwrap();
        for zone in &mut zones {
            zone.apply_choices(&choices).unwrap();
        }
    }
    assert!(checked > 0);
}

fn engine(network: &str) -> WhatIf {
    let network = Arc::new(Network::parse("test.inp", network).unwrap());
    let plan = Plan {
        pumps: network.pumps().collect(),
        nodes: vec![0],
        ..Plan::default()
    };
    let mut engine = WhatIf::new(&network, &plan).unwrap();
    engine.load(&Conditions::default()).unwrap();
    engine
}

/// The pump's flow goes through a pipe so wide and short that its loss is lost in rounding.
const STALLING: &str = "[JUNCTIONS]\nA 0 0\nB 0 0\nC 0 0.2\nD 0 0\n[RESERVOIRS]\nR 900\n\
    [PIPES]\nP A B 0.01 3000 150\nQ A B 0.02 3000 150\nS B C 500 100 100\nT B D 0.01 3000 150\n\
    [PUMPS]\nU R A HEAD c\n[CURVES]\nc 20 45\n[OPTIONS]\nUnits LPS\n";

#[test]
fn a_solve_that_rounding_keeps_from_our_accuracy_takes_few_iterations() {
    let mut engine = engine(STALLING);
    for percent in 70..100 {
        let speed = f64::from(percent) / 100.0;
        let solved = engine.solve(&[Speed(speed)]).unwrap();
        assert!((solved.pressures[0].0 - 900.0 - 60.0 * speed * speed).abs() < 0.05);
    }
    // Trying for our accuracy to the end would take over 100 for each.
    assert!(engine.iterations() < 30 * 20, "{}", engine.iterations());
}

#[test]
fn a_hopeless_solve_stops_when_its_iterations_run_out() {
    // No solution meets these limits.
    let mut engine = engine(&format!("{STALLING}HeadError 1e-30\nFlowChange 1e-30\n"));
    assert!(engine.solve_within(&[Speed(0.9)], 20).is_none());
    assert!(engine.iterations() <= 25, "{}", engine.iterations());
    assert!(engine.solve(&[Speed(0.9)]).is_none() && engine.iterations() > 100);
}

#[test]
fn past_its_deadline_a_round_has_its_costs_no_what_ifs_and_an_alarm() {
    let scenario = Arc::new(Scenario::built_in().unwrap());
    let mut zone = Zone::simulated(&scenario, 0, FeedbackMode::Full).unwrap();
    let mut costs = vec![Cost::default(); 2];
    for (round, is_late) in [(0, true), (1, false)] {
        let left = Duration::from_secs(if is_late { 0 } else { 3600 });
        zone.stop_what_ifs_at(Instant::now() + left);
        zone.measure_round(Round(round)).unwrap();
        zone.price_round(&mut costs);
        zone.apply_choices(&[Choice::Act(8); 2]).unwrap();
        let mut alarms = zone.reading.alarms.iter();
        assert_eq!(alarms.any(|alarm| alarm.kind == Kind::Model), is_late);
        assert!(costs[0].cost > 0.0 && costs[0].what_ifs.is_empty() == is_late);
    }
}
