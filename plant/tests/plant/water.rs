//! The built-in scenario and its variations, in one process.

use std::fs;
use std::sync::Arc;

use isobar_agent::Controller;
use isobar_equilibrium::{Objective, solve};
use isobar_plant::guard::Reason;
use isobar_plant::process::{Choice, FeedbackMode, Process};
use isobar_plant::record::{Figures, Heading};
use isobar_plant::scenario::values::Time;
use isobar_plant::scenario::{BUILT_IN, BUILT_IN_NETWORK, Scenario};
use isobar_plant::study::{Study, learners, play};
use isobar_plant::subject::Subject;
use isobar_plant::water::as_game::as_game;
use isobar_plant::water::{Simulator, Zone, ZoneOptions};
use isobar_wire::{Cost, Feedback};

use crate::{scenario, subject};

fn second_days(study: Study, controller: &str, seeds: u64) -> Vec<Figures> {
    let results = Study {
        rounds: 17_280,
        ..study
    }
    .compare(
        &[controller.parse().unwrap()],
        &(0..seeds).collect::<Vec<_>>(),
        None,
    );
    results.unwrap().0[0]
        .iter()
        .map(|run| run.summary.days[1].clone())
        .collect()
}

fn built_in() -> Study {
    Study::of(Subject::read(&[]).unwrap())
}

/// Runs `tracking`, and shows each priced round to `watch`.
fn watch(scenario: &Arc<Scenario>, seed: u64, rounds: u64, mut watch: impl FnMut(&Zone, &[Cost])) {
    let zone = Zone::simulated(scenario, seed, FeedbackMode::Full).unwrap();
    let mut agents = learners(&zone, Controller::Tracking, seed);
    let choose = |zone: &mut Zone, costs: &[Cost], choices: &mut [Choice]| {
        watch(zone, costs);
        agents(zone, costs, choices)
    };
    play(zone, Heading::default(), rounds, None, choose).unwrap();
}

#[test]
fn tracking_holds_the_second_day() {
    for day in second_days(built_in(), "tracking", 8) {
        assert!(
            day.rms_error_m.unwrap() <= 0.70
                && day.within_2m_pct >= 98.5
                && day.kwh <= 760.0
                && day.moves_per_pump_hour <= 40.0,
            "{day:?}"
        );
    }
}

#[test]
fn the_incurred_cost_alone_holds_the_second_day() {
    for day in second_days(
        Study {
            feedback: FeedbackMode::CostOnly,
            ..built_in()
        },
        "tracking",
        8,
    ) {
        assert!(day.within_2m_pct >= 93.0, "{day:?}");
    }
}

#[test]
fn stopping_a_pump_at_night_saves_energy_within_its_limits() {
    let [ours, pi] = ["tracking", "pi"]
        .map(|controller| second_days(Study::of(subject("night-stop.toml")), controller, 4));
    let kwh = |days: &[Figures]| days.iter().map(|day| day.kwh).sum::<f64>();
    assert!(kwh(&ours) < 0.98 * kwh(&pi), "{ours:?} {pi:?}");
    assert!(
        ours.iter().all(|day| day.rms_error_m.unwrap() < 0.7
            && day.no_flow_rounds == 0
            && (1..=4).contains(&day.most_starts_in_an_hour)),
        "{ours:?}"
    );
}

#[test]
fn a_step_of_the_set_point_is_followed_within_twelve_rounds() {
    let stepped = scenario(&BUILT_IN.replace(
        "weight = 2",
        "weight = 2\nschedule = [{ at = '12:00', setpoint_m = 30 }]",
    ));
    for seed in 0..10 {
        let mut after = Vec::new();
        watch(&stepped, seed, 4320 + 13, |zone, costs| {
            assert_eq!(costs[0].objective, u32::from(zone.round.0 >= 4320));
            after.extend((zone.round.0 >= 4320).then_some(zone.reading.values.pressures[0].0));
        });
        assert!(
            after[0] < 28.0 && (after[12] - 30.0).abs() <= 2.0,
            "{after:?}"
        );
    }
}

#[test]
fn what_ifs_are_for_allowed_actions_only_and_a_cost_is_as_documented() {
    watch(&scenario(BUILT_IN), 0, 500, |zone, costs| {
        for (cost, duty) in costs.iter().zip(&zone.reading.values.pumps) {
            let others: Vec<u16> = cost
                .allowed
                .iter()
                .copied()
                .filter(|&action| action != cost.applied)
                .collect();
            assert_eq!(
                cost.what_ifs
                    .iter()
                    .map(|what_if| what_if.0)
                    .collect::<Vec<_>>(),
                others
            );
            assert!(
                others
                    .iter()
                    .all(|action| action.abs_diff(cost.applied) <= 3)
            );
            let starved: f64 = zone
                .reading
                .values
                .pumps
                .iter()
                .map(|duty| 20.0 * (1.0 - duty.flow_lps / 1.5).max(0.0))
                .sum();
            assert!(
                (cost.cost
                    - 2.0 * (zone.reading.values.pressures[0].0 - 25.0).powi(2)
                    - duty.power_kw
                    - starved)
                    .abs()
                    < 1e-9
            );
        }
    });
}

#[test]
fn computing_what_ifs_does_not_change_the_run() {
    let scenario = scenario(BUILT_IN);
    let [with, without] = [false, true].map(|skip_what_ifs| {
        let simulator = Simulator::new(&scenario, 1, Some(scenario.initial_speeds())).unwrap();
        let options = ZoneOptions {
            feedback: FeedbackMode::CostOnly,
            skip_what_ifs,
            shadow: false,
        };
        let (zone, folder) = (
            Zone::new(&scenario, Box::new(simulator), options).unwrap(),
            tempfile::tempdir().unwrap(),
        );
        let agents = learners(&zone, Controller::Tracking, 1);
        let solved = play(zone, Heading::default(), 3000, Some(folder.path()), agents)
            .unwrap()
            .summary
            .what_ifs
            .unwrap();
        (solved, fs::read(folder.path().join("rounds.csv")).unwrap())
    });
    assert!(with.0 > 10_000 && without.0 == 0 && with.1 == without.1);
}

#[test]
fn through_an_outage_the_other_pump_holds_and_the_first_returns_by_its_ramp() {
    let Subject::Water(demo) = subject("demo.toml") else {
        panic!()
    };
    watch(&demo, 0, 900, |zone, costs| {
        let (round, values) = (zone.round.0, &zone.reading.values);
        if (560..810).contains(&round) {
            assert!(
                !values.pumps[1].speed.is_running()
                    && costs[1].feedback == Feedback::Paused
                    && zone.commands[1].reason == Reason::Fault
            );
            assert!((values.pressures[0].0 - 30.0).abs() < 2.0 && !zone.reading.alarms.is_empty());
        }
        assert!(round != 811 || (0.7..=0.73).contains(&values.pumps[1].speed.0));
        assert!(round < 850 || (values.pumps[1].flow_lps > 1.0 && zone.reading.alarms.is_empty()));
    });
}

#[test]
fn a_silent_agents_pump_holds_and_then_ramps_to_its_fallback() {
    let mut zone = Zone::simulated(
        &scenario(&BUILT_IN.replace("id = \"west\"", "id = \"west\"\nfallback = 0.85")),
        0,
        FeedbackMode::Full,
    )
    .unwrap();
    let mut round = |rounds: u32| {
        zone.measure(isobar_wire::Round(u64::from(rounds) - 1))
            .unwrap();
        zone.apply(
            &[Choice::Silent {
                rounds,
                broker_lost: false,
            }; 2],
        )
        .unwrap();
        zone.commands
            .iter()
            .map(|command| command.speed.unwrap().0)
            .collect::<Vec<_>>()
    };
    assert_eq!(
        [1, 2, 3, 4, 5, 6, 7].map(&mut round),
        [0.78, 0.78, 0.78, 0.81, 0.84, 0.85, 0.85].map(|west| [west, 0.78])
    );
}

#[test]
fn a_tank_under_its_hard_minimum_overrides_agents_that_would_drain_it() {
    let folder = tempfile::tempdir().unwrap();
    let tank = "[TANKS]\nT 45 2 0 4 6 0\n[PIPES]\nPT D T 100 150 120";
    fs::write(
        folder.path().join("two-stations.inp"),
        BUILT_IN_NETWORK.replace("[PIPES]", tank),
    )
    .unwrap();
    let [unguarded, guarded] = ["", "hard_min_m = 1"].map(|limit| {
        let text = format!(
            "{}\n[[tank]]\nid = 'T'\ntarget_m = 3\nweight = 0\n{limit}",
            BUILT_IN
                .replace("weight = 2", "weight = 0")
                .replace("min_flow_lps", "#")
        );
        let mut lowest = f64::MAX;
        let scenario = Arc::new(Scenario::parse(&folder.path().join("zone.toml"), &text).unwrap());
        watch(&scenario, 0, 1500, |zone, _| {
            lowest = lowest.min(zone.reading.values.tanks[0].level.0)
        });
        lowest
    });
    assert!(unguarded < 0.01 && guarded > 0.9, "{unguarded} {guarded}");
}

#[test]
fn regimes_bursts_and_fires_draw_their_water() {
    let Subject::Water(scenario) = subject("regimes.toml") else {
        panic!()
    };
    let mut factors = std::collections::BTreeSet::new();
    watch(&scenario, 0, 8640, |zone, _| {
        let now = zone.reading.conditions.as_ref().unwrap();
        factors.insert(now.demand.factor.to_string());
        let consumers = now.demand.factor * scenario.model().unwrap().demand_lps(now.time_s);
        let extra = zone
            .reading
            .values
            .pumps
            .iter()
            .map(|duty| duty.flow_lps)
            .sum::<f64>()
            - consumers;
        let expected = match now.time_s / 1800 {
            4..8 => 5.0..8.0,
            44 => 9.99..10.01,
            _ => -0.01..0.01,
        };
        assert!(expected.contains(&extra), "{extra} at {}", now.time_s);
    });
    assert_eq!(factors.len(), 3);
}

#[test]
fn pumps_have_an_rce_under_one_regime_and_none_under_three() {
    let Subject::Water(scenario) = subject("regimes.toml") else {
        panic!()
    };
    let game = as_game(&scenario, Time(43_200.0)).unwrap();
    let (all, one) = (
        solve(&game, Objective::Total).unwrap(),
        solve(&game.only(&[1]).unwrap(), Objective::Total).unwrap(),
    );
    assert!(
        one.exists && !all.exists && all.gap > 0.01 && all.conflict.len() == 2,
        "{} {:?}",
        all.gap,
        all.conflict
    );
}

#[test]
fn the_baselines_rank_as_their_knowledge_does() {
    let error = |name: &str| {
        Study {
            rounds: 200,
            ..built_in()
        }
        .run(name.parse().unwrap(), 0, None)
        .unwrap()
        .summary
        .figures
        .unwrap()
    };
    let [optimum, pi, minimax, fixed] = ["optimum", "pi", "minimax", "fixed"].map(error);
    assert!(
        optimum.kwh < 0.9 * pi.kwh
            && pi.rms_error_m < minimax.rms_error_m
            && minimax.rms_error_m < fixed.rms_error_m
    );
    assert!((fixed.kwh - pi.full_speed_kwh.unwrap()).abs() < 1e-3);
}
