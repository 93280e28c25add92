//! Zones behind late sensors and slow drives, with and without a network file.

use isobar_plant::alarm::Kind;
use isobar_plant::guard::Reason;
use isobar_plant::process::{Choice, FeedbackMode, Process};
use isobar_scenario::file::ModelSource;
use isobar_scenario::{BUILT_IN_NETWORK, ZoneSpec};
use isobar_wire::{Cost, Feedback, Round};

use crate::sites::*;

/// Whether the supervisor, or a drive's watch, ever spoke.
fn complaints(moments: &[Moment]) -> Vec<&String> {
    let is_complaint =
        |(kind, text): &&(Kind, String)| *kind != Kind::OffSetpoint || text.contains("oscillates");
    moments
        .iter()
        .flat_map(|moment| &moment.alarms)
        .filter(is_complaint)
        .map(|alarm| &alarm.1)
        .take(3)
        .collect()
}

#[test]
fn a_twin_holds_pressure_behind_any_late_sensor_that_nobody_declared() {
    for timing in [
        "period_s = 60",
        "period_s = 900, noise_m = 0.2",
        "lag_s = 30, delay_s = 20",
        "lag_s = 60, delay_s = 60, noise_m = 0.2",
    ] {
        let day = run(
            &two_stations(&hill(&format!("{timing}, declared = false"))),
            1,
            DAY,
        );
        assert!(
            rms_m(&day) < 0.7 && day.iter().all(Moment::is_inside_limits),
            "{timing}: {}",
            rms_m(&day)
        );
        assert_eq!(complaints(&day), Vec::<&String>::new(), "{timing}");
    }
}

#[test]
fn with_no_network_file_a_perfect_sensor_does_as_well_as_a_twin() {
    let days = run(&two_stations(LEARNED), 2, 2 * DAY);
    let second = &days[DAY..];
    assert!(
        rms_m(second) <= 0.62 && moves_an_hour(second) <= 40.0,
        "{} {}",
        rms_m(second),
        moves_an_hour(second)
    );
    assert!(days.iter().all(|moment| moment.feedback == Feedback::Full));
}

#[test]
fn with_no_network_file_a_logger_is_enough_from_the_first_day() {
    for seed in 2..5 {
        let days = run(&file("logger.toml"), seed, 2 * DAY);
        let (first, second) = (rms_m(&days[..DAY]), rms_m(&days[DAY..]));
        assert!(
            first <= 1.2 && second <= 0.7 && days.iter().all(Moment::is_inside_limits),
            "{first} {second}"
        );
        assert_eq!(complaints(&days), Vec::<&String>::new());
    }
}

#[test]
fn the_learned_model_finds_the_pumps_own_heads() {
    let mut zone = zone(&spec(&two_stations(LEARNED)), 0);
    play(&mut zone, 0, DAY);
    let memory = serde_json::to_value(zone.estimator().memory().unwrap()).unwrap();
    // The curves in two-stations.inp give 82 and 76 m at no flow.
    for (pump, head_m) in [(0, 82.0), (1, 76.0)] {
        let found = memory["curves"]["pumps"][pump]["pressure"]["weights"][1]
            .as_f64()
            .unwrap();
        assert!((found - head_m).abs() < 2.0, "{found}");
    }
}

#[test]
fn the_learned_model_is_tuned_to_no_size_of_pump() {
    // Twenty times the flow through pipes to suit, and weights to match the power.
    let scale = |line: &str| match line.split_whitespace().collect::<Vec<_>>()[..] {
        [node, height, demand, "day"] => format!(
            "{node} {height} {} day",
            20.0 * demand.parse::<f64>().unwrap()
        ),
        [pipe, from, to, length, bore, "120"] => format!(
            "{pipe} {from} {to} {length} {} 120",
            3.12 * bore.parse::<f64>().unwrap()
        ),
        [curve, flow, value] if curve.starts_with("big") || curve.starts_with("small") => {
            format!("{curve} {} {value}", 20.0 * flow.parse::<f64>().unwrap())
        }
        _ => line.to_owned(),
    };
    let folder = tempfile::tempdir().unwrap();
    let network: Vec<String> = BUILT_IN_NETWORK.lines().map(scale).collect();
    std::fs::write(folder.path().join("two-stations.inp"), network.join("\n")).unwrap();
    let text = file("logger.toml")
        .replace("weight = 2", "weight = 40")
        .replace("move = 0.6", "move = 12");
    let spec = ZoneSpec::parse(&folder.path().join("zone.toml"), &text).unwrap();
    let day = play(&mut zone(&spec, 2), 2, DAY);
    assert!(
        kwh(&day) > 14_000.0 && rms_m(&day) < 0.75,
        "{} {}",
        kwh(&day),
        rms_m(&day)
    );
}

#[test]
fn pumps_with_no_flow_meter_are_served_and_gauges_make_up_for_a_logger() {
    let unmetered = two_stations(LEARNED).replace("min_flow_lps", "#")
        + &each_pump("[[sensor]], pump = '@', fitted = false");
    let logged = unmetered.clone() + &hill("period_s = 900, noise_m = 0.2");
    let gauged = logged.clone() + &each_pump("[[sensor]], discharge = '@', noise_m = 0.1");
    let [live, logged, gauged] = [unmetered, logged, gauged].map(|text| run(&text, 2, DAY));
    assert!(
        rms_m(&live) < 0.65 && rms_m(&logged) < 2.0,
        "{} {}",
        rms_m(&live),
        rms_m(&logged)
    );
    assert!(rms_m(&gauged) < 0.7 * rms_m(&logged), "{}", rms_m(&gauged));
    assert!(logged.iter().all(Moment::is_inside_limits));
}

#[test]
fn slow_or_damped_flow_meters_do_no_harm() {
    let polled = each_pump("[[sensor]], pump = '@', period_s = 60, delay_s = 20, declared = false");
    let damped = each_pump("[[sensor]], pump = '@', lag_s = 30, noise_pct = 1");
    for (more, most_m) in [
        (polled.clone(), 0.8),
        (damped, 0.8),
        (polled + &hill("period_s = 900"), 1.3),
    ] {
        let day = run(&two_stations(&format!("{LEARNED}{more}")), 2, DAY);
        assert!(
            rms_m(&day) < most_m && day.iter().all(Moment::is_inside_limits),
            "{more}: {}",
            rms_m(&day)
        );
    }
}

#[test]
fn probing_is_stable_behind_a_late_sensor() {
    for timing in ["period_s = 900", "lag_s = 30, delay_s = 20"] {
        let text = two_stations(&(hill(&format!("{timing}, declared = false")) + LEARNED));
        let day = run(&format!("feedback = 'cost-only'\n{text}"), 2, DAY);
        assert!(
            rms_m(&day) < 1.3 && day.iter().all(Moment::is_inside_limits),
            "{timing}: {}",
            rms_m(&day)
        );
        assert_eq!(day[DAY - 1].feedback, Feedback::CostOnly);
    }
}

#[test]
fn a_burst_is_followed_and_so_is_its_repair() {
    let burst = event(
        "kind = 'burst', node = 'Hill', flow_lps = 4, start = '11:00', end \
     = '15:00'",
    );
    for (sensor, most_m) in [
        (hill("noise_m = 0.1"), 0.7),
        (hill("period_s = 900, noise_m = 0.2"), 1.1),
    ] {
        let day = run(
            &two_stations(&format!("{LEARNED}{sensor}{burst}")),
            2,
            17 * HOUR,
        );
        for from in [12 * HOUR, 16 * HOUR] {
            let found = rms_m(&day[from..from + HOUR]);
            assert!(found < most_m, "{sensor} from round {from}: {found}");
        }
    }
}

#[test]
fn a_stuck_sensor_raises_an_alarm_is_not_learned_from_and_is_taken_back() {
    let stuck = event("kind = 'stuck', node = 'Hill', start = '29:00', end = '34:00'");
    for (sensor, words) in [
        ("noise_m = 0.2", "does not answer the pumps"),
        ("period_s = 60", "is stuck"),
    ] {
        let days = run(
            &two_stations(&format!("{LEARNED}{}{stuck}", hill(sensor))),
            2,
            36 * HOUR,
        );
        let (during, after) = (&days[29 * HOUR..34 * HOUR], &days[35 * HOUR..]);
        assert!(
            during[HOUR..].iter().all(|moment| moment.says(words)),
            "{sensor}"
        );
        // The morning peak is ridden out on the model alone.
        assert!(
            during.iter().all(Moment::is_inside_limits) && rms_m(during) < 3.0,
            "{sensor}: {}",
            rms_m(during)
        );
        assert!(
            rms_m(after) < 0.7 && complaints(after).is_empty(),
            "{sensor}: {}",
            rms_m(after)
        );
    }
}

#[test]
fn a_dropout_is_ridden_through_with_an_alarm_unless_a_fallback_is_written() {
    let dropout = two_stations(&event(
        "kind = 'dropout', node = 'Hill', start = 600, end = 900",
    ));
    let written = dropout.replace("id = \"west\"", "id = \"west\"\nfallback = \"hold\"");
    for (text, falls_back) in [(dropout, false), (written, true)] {
        let hour = run(&text, 0, HOUR);
        for (round, moment) in hour.iter().enumerate() {
            let is_out = (60..90).contains(&round);
            let found = (
                moment.reason == Reason::FallbackSensor,
                moment.says("no value"),
            );
            assert_eq!(found, (is_out && falls_back, is_out), "{round}");
        }
        assert!(falls_back || rms_m(&hour[60..120]) < 1.0);
    }
}

#[test]
fn a_reading_outside_a_hard_limit_wins_and_is_answered_once() {
    // The logger reads nearly 17 m too low from 01:00, where the twin sees nothing wrong.
    let drift = event("kind = 'drift', node = 'Hill', m_per_h = -100, start = '00:50'");
    let back = event("kind = 'drift', node = 'Hill', m_per_h = 100, start = '01:00'");
    let text = two_stations(&format!("{}{drift}{back}", hill("period_s = 900")));
    let hours = (0..4)
        .map(|seed| run(&text, seed, 2 * HOUR))
        .find(|hours| hours.iter().any(|moment| moment.says("under the hard")));
    let hours = hours.unwrap();
    let first = hours
        .iter()
        .position(|moment| moment.says("under the hard minimum"))
        .unwrap();
    assert_eq!(hours[first].reason, Reason::LowPressure);
    // The alarm lasts until the next report, and the pumps add only what the reading lacked.
    assert!(
        hours[first..first + 89]
            .iter()
            .all(|moment| moment.says("under the hard minimum"))
    );
    let settled_m = hours[first + 60].pressure_m;
    assert!((settled_m - 25.0 - 100.0 / 6.0).abs() < 1.5, "{settled_m}");
}

#[test]
fn between_reports_the_hard_limits_act_on_the_estimate() {
    let fire = event("kind = 'fire', node = 'D', flow_lps = 30, start = '01:00'");
    let hours = run(
        &two_stations(&(hill("period_s = 86400") + &fire)),
        0,
        HOUR + 1,
    );
    assert!(hours[HOUR].pressure_m < 10.0 && hours[HOUR].reason == Reason::LowPressure);
    assert!(hours[HOUR].says("an estimated") && hours[HOUR].says("too old to steer by"));
}

#[test]
fn an_oscillation_raises_an_alarm_and_is_calmed_until_it_ends() {
    // Agents that swing from end to end, as a loop with far too much gain does.
    let mut zone = zone(&spec(&two_stations(&hill("delay_s = 10"))), 0);
    let (mut costs, mut widths) = (vec![Cost::default(); 2], Vec::new());
    for round in 0..2 * HOUR as u64 {
        zone.measure(Round(round)).unwrap();
        zone.price(&mut costs);
        let wanted = if round < 120 {
            [2, 11][round as usize / 6 % 2]
        } else {
            6
        };
        let nearest = |cost: &Cost| {
            Choice::Act(
                *cost
                    .allowed
                    .iter()
                    .min_by_key(|action| action.abs_diff(wanted))
                    .unwrap(),
            )
        };
        zone.apply(&costs.iter().map(nearest).collect::<Vec<_>>())
            .unwrap();
        widths.push((
            Moment::of(&zone, Feedback::Full).says("oscillates"),
            costs[0].allowed.len(),
        ));
    }
    assert!(
        !widths[10].0
            && widths[60..120]
                .iter()
                .all(|&(alarm, width)| alarm && width <= 3)
    );
    assert_eq!(widths[2 * HOUR - 1], (false, 7));
}

#[test]
fn a_slow_drive_starts_and_stops_with_no_alarm() {
    let text = file("night-stop.toml") + &each_pump("[[drive]], pump = '@', ramp_s = 90");
    let night = run(&text, 0, 7 * HOUR);
    assert!(
        night.iter().any(|moment| moment.speeds.contains(&0.0))
            && !night[7 * HOUR - 1].speeds.contains(&0.0)
    );
    assert_eq!(complaints(&night), Vec::<&String>::new());
}

#[test]
fn the_learned_model_stops_a_pump_at_night() {
    let days = run(&(file("night-stop.toml") + LEARNED), 2, 2 * DAY);
    let second = &days[DAY..];
    assert!(
        rms_m(second) <= 0.7 && kwh(second) <= 740.0,
        "{} {}",
        rms_m(second),
        kwh(second)
    );
}

#[test]
fn with_a_twin_agents_choose_the_pumps_of_four_stations() {
    let day = run(&file("four-stations.toml"), 2, DAY);
    assert!(
        shortfall_m(&day) <= 0.35 && kwh(&day) <= 1570.0,
        "{} {}",
        shortfall_m(&day),
        kwh(&day)
    );
}

#[test]
fn with_no_network_file_they_choose_as_well_and_safely_from_the_start() {
    let late = ["Church", "Mill", "Ridge"].map(|id| {
        hill(
            "lag_s = 30, delay_s = 20, \
     noise_m = 0.2, declared = false",
        )
        .replace("Hill", id)
    });
    for more in [String::new(), late.concat()] {
        let days = run(
            &format!("{}{LEARNED}{more}", file("four-stations.toml")),
            1,
            2 * DAY,
        );
        let second = &days[DAY..];
        assert!(
            shortfall_m(second) <= 0.4 && kwh(second) <= 1600.0,
            "{} {}",
            shortfall_m(second),
            kwh(second)
        );
        assert!(moves_an_hour(second) <= 60.0 && days.iter().all(Moment::is_inside_limits));
    }
}

#[test]
fn pumps_that_the_model_has_never_seen_are_started_when_they_are_needed() {
    let one = file("four-stations.toml")
        .replace("= 0.60", "= 0.60\ninitial_speed = 0")
        .replacen("initial_speed = 0", "initial_speed = 0.9", 1);
    let morning = run(&(one + LEARNED), 0, 9 * HOUR);
    assert!(
        shortfall_m(&morning) < 0.6 && morning.iter().all(Moment::is_inside_limits),
        "{}",
        shortfall_m(&morning)
    );
}

#[test]
fn what_was_learned_serves_a_later_run_from_its_first_round() {
    let logger = file("logger.toml");
    let mut first = zone(&spec(&logger), 0);
    play(&mut first, 0, DAY);
    let memory =
        serde_json::from_str(&serde_json::to_string(&first.estimator().memory()).unwrap()).unwrap();
    // One reading, and then the steepest hours of the day.
    let blind = spec_from(4, &logger.replace("period_s = 900", "period_s = 86400"));
    let [mut fresh, mut recalled] = [(); 2].map(|()| zone(&blind, 5));
    recalled.recall(&memory).unwrap();
    let [fresh, recalled] = [&mut fresh, &mut recalled].map(|zone| rms_m(&play(zone, 5, 3 * HOUR)));
    assert!(
        recalled < 1.0 && fresh > 2.0 * recalled,
        "{fresh} {recalled}"
    );

    let mut other = zone(&spec(&(file("four-stations.toml") + LEARNED)), 0);
    assert!(
        other
            .recall(&memory)
            .unwrap_err()
            .to_string()
            .contains("other pumps")
    );
    assert_eq!(other.estimator().source(), None);
    assert_eq!(first.estimator().source(), Some(ModelSource::Learned));
    assert_eq!(first.feedback(), FeedbackMode::Full);
}

#[test]
fn a_young_model_does_not_stray_between_a_loggers_reports() {
    let logger = |id| hill("period_s = 900, noise_m = 0.2").replace("Hill", id);
    let text =
        file("four-stations.toml") + LEARNED + &["Church", "Mill", "Ridge"].map(logger).concat();
    for seed in 0..16 {
        // It first chooses other pumps after about an hour.
        assert!(
            run(&text, seed, 2 * HOUR)
                .iter()
                .all(Moment::is_inside_limits),
            "seed {seed}"
        );
    }
}
