//! The engine on small networks of our own, in the forms that real files take.
#![allow(clippy::unwrap_used)]

use std::sync::Arc;

use isobar_hydraulics::*;
use proptest::prelude::*;

const TWO_STATIONS: &str = include_str!("../../examples/two-stations.inp");

/// The example network with more sections, whose lines override earlier ones.
fn with(sections: &str) -> String {
    TWO_STATIONS.replace("[END]", &format!("{sections}\n[END]"))
}

fn open(text: &str, pumps: &[&str]) -> (Simulation, WhatIf) {
    let network = Arc::new(Network::parse("zone.inp", text).unwrap());
    let hill = network.node("Hill").unwrap();
    let plan = Plan {
        pumps: pumps.iter().map(|id| network.pump(id).unwrap()).collect(),
        nodes: vec![hill],
        draws: vec![hill],
    };
    (
        Simulation::new(&network, &plan, 1800, true).unwrap(),
        WhatIf::new(&network, &plan).unwrap(),
    )
}

/// Half-hourly solutions with the named pumps at 0.9. Each is checked against its what-if.
fn run(text: &str, pumps: &[&str], rounds: usize) -> Vec<Solution> {
    let (mut live, mut what_if) = open(text, pumps);
    let speeds = vec![Speed(0.9); pumps.len()];
    live.set_speeds(&speeds).unwrap();
    let round = |_| {
        let solution = live.solve().unwrap();
        what_if.load(&live.conditions().unwrap()).unwrap();
        let again = what_if.solve(&speeds).unwrap();
        assert!(
            solution.converged && (again.pressures[0] - solution.pressures[0]).0.abs() < 0.01,
            "{solution:?} {again:?}"
        );
        live.advance().unwrap();
        solution
    };
    (0..rounds).map(round).collect()
}

fn hill(text: &str, pumps: &[&str]) -> Vec<f64> {
    run(text, pumps, 6)
        .iter()
        .map(|solution| solution.pressures[0].0)
        .collect()
}

fn assert_close(a: &[f64], b: &[f64]) {
    assert!(
        a.iter().zip(b).all(|(a, b)| (a - b).abs() < 0.01),
        "{a:?} {b:?}"
    );
}

fn delivered(solution: &Solution) -> f64 {
    solution.pumps.iter().map(|duty| duty.flow_lps).sum()
}

const BOTH: &[&str] = &["west", "east"];

#[test]
fn every_flow_unit_and_head_loss_formula_gives_si_results() {
    // One pump lifts 20 L/s through 1 km of 150 mm pipe, written in each system of units.
    let file = |units: &str, per_lps: f64, us: bool, formula: &str, roughness: f64| {
        let (length, bore) = if us {
            (1.0 / 0.3048, 150.0 / 25.4)
        } else {
            (1.0, 150.0)
        };
        let roughness = if formula == "D-W" {
            roughness * length
        } else {
            roughness
        };
        format!(
            "[JUNCTIONS]\nOut 0 0\nHill {} {flow}\n[RESERVOIRS]\nWell 0\n[PIPES]\nP Out Hill {} {bore} {roughness}\n\
             [PUMPS]\nwest Well Out HEAD c\n[CURVES]\nc {flow} {}\n[OPTIONS]\nUnits {units}\nHeadloss {formula}\n",
            10.0 * length,
            1000.0 * length,
            60.0 * length,
            flow = 20.0 * per_lps,
        )
    };
    for (formula, roughness) in [("H-W", 120.0), ("D-W", 0.1), ("C-M", 0.011)] {
        let reference = &run(&file("LPS", 1.0, false, formula, roughness), &["west"], 1)[0];
        for (units, per_lps, us) in [
            ("CFS", 0.035_314_67, true),
            ("GPM", 15.850_32, true),
            ("MGD", 0.022_824_47, true),
            ("IMGD", 0.019_005_33, true),
            ("AFD", 0.070_045_6, true),
            ("LPM", 60.0, false),
            ("MLD", 0.0864, false),
            ("CMH", 3.6, false),
            ("CMD", 86.4, false),
            ("CMS", 0.001, false),
        ] {
            let found = &run(&file(units, per_lps, us, formula, roughness), &["west"], 1)[0];
            let values =
                |s: &Solution| [s.pressures[0].0, s.pumps[0].flow_lps, s.pumps[0].power_kw];
            assert_close(&values(found), &values(reference));
        }
        assert_close(&[reference.pumps[0].flow_lps], &[20.0]);
    }
}

#[test]
fn a_pipe_with_no_status_a_decimal_time_step_and_lower_case_sections_read_as_usual() {
    let clean = hill(TWO_STATIONS, BOTH);
    assert_close(
        &hill(
            &TWO_STATIONS.replace("450     100   120", "450 100 120 0 Open"),
            BOTH,
        ),
        &clean,
    );
    assert_close(&hill(&TWO_STATIONS.replace("0:15", "0.25"), BOTH), &clean);
    assert_close(
        &hill(
            &TWO_STATIONS
                .replace("[PIPES]", "[pipes]")
                .replace("[CURVES]", "[Curves]"),
            BOTH,
        ),
        &clean,
    );
}

#[test]
fn the_demands_section_overrides_a_junction() {
    // 42 L/s in all at factor 0.4, with Hill's 5 replaced by 1.
    assert_close(
        &[delivered(&run(&with("[DEMANDS]\nHill 1 day"), BOTH, 1)[0])],
        &[38.0 * 0.4],
    );
}

#[test]
fn controls_and_patterns_on_a_controlled_pump_give_way() {
    let text = with(
        "[CONTROLS]\nLINK west CLOSED AT TIME 1\nLINK east CLOSED IF NODE Hill ABOVE \
         1\n[PATTERNS]\nslow 0.5",
    )
    .replace("HEAD big", "HEAD big PATTERN slow");
    assert_close(&hill(&text, BOTH), &hill(TWO_STATIONS, BOTH));
    let network = Network::parse("zone.inp", &text).unwrap();
    assert_eq!(network.links[network.pump("west").unwrap()].automations, 2);
}

#[test]
fn a_rule_loses_only_its_actions_on_a_controlled_pump() {
    let rule = |actions: &str| {
        with(&format!(
            "[RULES]\nRULE 1\nIF SYSTEM TIME >= 1\nTHEN {actions}"
        ))
    };
    let mixed = hill(
        &rule(
            "PUMP west SETTING IS 0.8\nAND PIPE P4 STATUS IS CLOSED\nELSE PUMP east \
             STATUS IS CLOSED",
        ),
        BOTH,
    );
    assert_close(&mixed, &hill(&rule("PIPE P4 STATUS IS CLOSED"), BOTH));
    assert!(mixed[5] < hill(TWO_STATIONS, BOTH)[5] - 0.02);
}

#[test]
fn a_rule_still_sets_the_speed_of_a_pump_that_is_not_controlled() {
    let ruled = hill(
        &with("[RULES]\nRULE 1\nIF SYSTEM TIME >= 1\nTHEN PUMP east SETTING IS 0.9"),
        &["west"],
    );
    let both = hill(TWO_STATIONS, BOTH);
    assert!(ruled[0] > both[0] + 1.0);
    assert_close(&ruled[3..], &both[3..]);
}

#[test]
fn what_ifs_follow_valves_parallel_and_constant_power_pumps_and_pressure_driven_demand() {
    let valve = "[JUNCTIONS]\nLow 0 3\n[VALVES]\nV D Low 100 PRV 20\n[CONTROLS]\nLINK V \
     OPEN AT TIME 1\nLINK V 15 AT TIME 2";
    let clean = hill(TWO_STATIONS, BOTH)[5];
    for (extra, raises) in [
        (valve, false),
        ("[PUMPS]\ntwin W_well W_out HEAD big", true),
        ("[PUMPS]\nsteady E_well E_out POWER 5", true),
        (
            "[OPTIONS]\nDemand Model PDA\nMinimum Pressure 0\nRequired Pressure 200",
            true,
        ),
    ] {
        // The engine wants every junction before the first link.
        let text = with(&extra.replace("[JUNCTIONS]\nLow 0 3\n", ""));
        let text = if extra == valve {
            text.replace("\n[RESERVOIRS]", "Low 0 3\n[RESERVOIRS]")
        } else {
            text
        };
        assert_eq!(hill(&text, BOTH)[5] > clean, raises, "{extra}");
    }
}

#[test]
fn a_what_if_agrees_while_a_tank_is_full() {
    let text = TWO_STATIONS.replace(
        "[PIPES]",
        "[TANKS]\nT 41.3 3 0.1 3.7 4 0\n[PIPES]\nPT D T 100 150 120",
    );
    let last = run(&text, BOTH, 6).pop().unwrap();
    assert_close(
        &[last.tanks[0].level.0, last.tanks[0].inflow_lps],
        &[3.7, 0.0],
    );
}

#[test]
fn a_pump_stopped_and_restarted_runs_at_the_speed_asked() {
    let (mut live, _) = open(TWO_STATIONS, BOTH);
    let mut west_at = |speed| {
        live.set_speeds(&[Speed(speed), Speed(0.8)]).unwrap();
        live.solve().unwrap().pumps[0]
    };
    let (before, stopped, after) = (west_at(0.8), west_at(0.0), west_at(0.8));
    assert_eq!((stopped, after.speed), (Duty::default(), Speed(0.8)));
    assert_close(
        &[after.flow_lps, after.power_kw],
        &[before.flow_lps, before.power_kw],
    );
}

#[test]
fn a_fire_flow_is_fixed_and_a_burst_follows_pressure() {
    let (mut live, _) = open(TWO_STATIONS, BOTH);
    let mut solve = |draw| {
        live.set_demand(&Demand {
            factor: 0.5,
            draws: vec![draw],
        })
        .unwrap();
        live.solve().unwrap()
    };
    let burst = solve(Draw {
        fixed_lps: 0.0,
        leak_lps: 4.0,
    });
    let fire = solve(Draw {
        fixed_lps: 10.0,
        leak_lps: 0.0,
    });
    let consumers = 42.0 * 0.4 * 0.5;
    let leak = 4.0 * (burst.pressures[0].0 / LEAK_REFERENCE.0).sqrt();
    assert_close(
        &[delivered(&fire), delivered(&burst)],
        &[consumers + 10.0, consumers + leak],
    );
}

#[test]
fn a_tariff_follows_its_pattern() {
    let text = with(
        "[PATTERNS]\nprice 1 3\n[ENERGY]\nGlobal Price 0.1\nGlobal Pattern price\nPump \
         east Price 0.2",
    );
    let network = Network::parse("zone.inp", &text).unwrap();
    let tariff = |id| {
        network.links[network.pump(id).unwrap()]
            .tariff
            .clone()
            .unwrap()
    };
    assert_close(
        &[
            tariff("west").at(0),
            tariff("west").at(900),
            tariff("east").at(900),
        ],
        &[0.1, 0.3, 0.6],
    );
}

#[test]
fn an_error_is_shown_with_its_line() {
    let error = |text: &str| Network::parse("zone.inp", text).unwrap_err().to_string();
    let found = error(&TWO_STATIONS.replace("P6   D ", "P6   Z "));
    assert!(
        found.starts_with("zone.inp line 27: EPANET Error 203: undefined node Z"),
        "{found}"
    );
    let found = error(&TWO_STATIONS.replace("\n[RESERVOIRS]", "Lone 0 0\n[RESERVOIRS]"));
    assert!(found.contains("Lone") && !found.contains('\n'), "{found}");
}

#[test]
fn the_lines_that_would_crash_the_engine_are_refused() {
    let rule = "[RULES]\nRULE 1\nIF SYSTEM TIME > 1\nTHEN PIPE P4 STATUS IS OPEN\npriority ;x";
    let error = Network::parse("zone.inp", &with(rule))
        .unwrap_err()
        .to_string();
    assert!(
        error.starts_with("zone.inp line ") && error.ends_with("needs a number after it"),
        "{error}"
    );
    // This would crash it too, but it is never shown what concerns only water quality.
    Network::parse("zone.inp", &with("[SOURCES]\nA CONCEN")).unwrap();
}

#[test]
fn a_tank_level_that_is_not_a_number_is_refused() {
    let text = TWO_STATIONS.replace(
        "[PIPES]",
        "[TANKS]\nT 45 2 nan 4 6 0\n[PIPES]\nPT D T 100 150 120",
    );
    let error = Network::parse("zone.inp", &text).unwrap_err().to_string();
    assert!(
        error.starts_with("zone.inp line ") && error.ends_with("\"nan\" is not a finite number"),
        "{error}"
    );
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 200, rng_seed: prop::test_runner::RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn a_damaged_file_is_refused_in_one_line_or_solved(at in 0..TWO_STATIONS.len() - 30, cut in 0..30usize, new in "[-0-9a-z\\[\\] \n;.é]{0,8}") {
        let text = format!("{}{new}{}", &TWO_STATIONS[..at], &TWO_STATIONS[at + cut..]);
        match Network::parse("zone.inp", &text) {
            Err(error) => prop_assert!(error.to_string().starts_with("zone.inp") && !error.to_string().contains('\n')),
            Ok(network) => {
                let plan = Plan { nodes: vec![0], ..Plan::default() };
                let solution = Simulation::new(&Arc::new(network), &plan, 60, false).unwrap().solve().unwrap();
                prop_assert!(!solution.converged || solution.pressures[0].0.is_finite());
            }
        }
    }
}

#[test]
fn odd_lines_that_the_first_release_read_still_give_the_same_pressures() {
    let plain = hill(TWO_STATIONS, &["west", "east"]);
    let long_comment = format!("[OPTIONS]\nTrials 200 ;{}", "x".repeat(1500));
    for sections in [
        "[ENERGY]\nGLOBAL PATTERN \"\"",
        "[ENERGY]\nGlobal Price 0.1\nGlobal Pattern \"\"  ; none",
        "[ENERGY]\nPUMP west PATTERN \"\"",
        "[ENERGY]\nGLOBAL PRICE 0.1€",
        "[PATTERNS]\n\"two words\" 1 2\n[ENERGY]\nGLOBAL PATTERN \"two words\"",
        "[CONTROLS]\nLINK west CLOSED IF NODE Hill ABOVE 1e999",
        "[COORDINATES]\nHill nan nan",
        &long_comment,
    ] {
        assert_close(&hill(&with(sections), &["west", "east"]), &plain);
    }
}
