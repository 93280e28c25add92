//! `[model]`, `[[sensor]]` and `[[drive]]`: what is refused, and what the simulator makes of the
//! rest.

use isobar_control::simulator::InstrumentedSimulator;
use isobar_hydraulics::Speed;
use isobar_plant::guard::Command;
use isobar_plant::water::Equipment;
use isobar_scenario::ZoneSpec;
use isobar_wire::Round;
use proptest::prelude::*;

use crate::sites::{LEARNED, each_pump, event, file, hill, play, spec, two_stations, zone};
use crate::{example, seeded};

/// Both pumps are told 0.88 in round 2, at a steady demand. For each round: the true pressure, the
/// reading, and the first pump's speed.
fn step(more: &str, rounds: u64) -> Vec<[f64; 3]> {
    let spec = spec(&two_stations(more).replace("noise = 0.03", "noise = 0"));
    let mut site = InstrumentedSimulator::new(&spec, 0, Some(spec.initial_speeds())).unwrap();
    let round = |round| {
        let reading = site.read(Round(round)).unwrap();
        if round == 2 {
            site.write(
                &[Command {
                    speed: Some(Speed(0.88)),
                    ..Command::default()
                }; 2],
            )
            .unwrap();
        }
        assert!(
            reading.conditions.is_none(),
            "the plant must not see the demand"
        );
        let truth = site.details().truth.unwrap().values;
        [
            truth.pressures[0].0,
            reading.values.pressures[0].0,
            truth.pumps[0].speed.0,
        ]
    };
    (0..rounds).map(round).collect()
}

#[test]
fn a_sensor_is_late_and_damped_by_what_the_file_says() {
    let rounds = step(&hill("delay_s = 20, lag_s = 30"), 12);
    let (before, after) = (rounds[0][0], rounds[11][0]);
    // The step comes in round 3 and shows from round 5. It is 1 - 1/e there after three rounds.
    for (round, share) in [
        (4, 0.0),
        (5, 1.0 - (-1.0_f64 / 3.0).exp()),
        (7, 1.0 - (-1.0_f64).exp()),
    ] {
        assert!(
            (rounds[round][1] - before - share * (after - before)).abs() < 1e-3,
            "{round}: {rounds:?}"
        );
    }
}

#[test]
fn a_logger_holds_its_value_for_its_period_and_has_its_noise() {
    let rounds = step(&hill("period_s = 60, noise_m = 0.5"), 3000);
    let news: Vec<usize> = (10..3000)
        .filter(|&round| rounds[round][1] != rounds[round - 1][1])
        .collect();
    assert!(news.windows(2).all(|pair| pair[1] - pair[0] == 6) && news.len() > 490);
    let variance = news
        .iter()
        .map(|&round| (rounds[round][1] - rounds[round][0]).powi(2))
        .sum::<f64>()
        / news.len() as f64;
    assert!((variance.sqrt() - 0.5).abs() < 0.05, "{variance}");
}

#[test]
fn a_drive_ramps_and_a_sensor_sticks_drifts_and_drops_out() {
    let speeds = step(&each_pump("[[drive]], pump = '@', ramp_s = 250"), 7);
    let speeds: Vec<f64> = speeds
        .iter()
        .map(|round| (round[2] * 100.0).round())
        .collect();
    assert_eq!(speeds, [78.0, 78.0, 78.0, 82.0, 86.0, 88.0, 88.0]);

    let fault = |keys: &str| {
        step(
            &event(&format!("{keys}, node = 'Hill', start = 20, end = 60")),
            7,
        )
    };
    let (stuck, drift, out) = (
        fault("kind = 'stuck'"),
        fault("kind = 'drift', m_per_h = 36"),
        fault("kind = 'dropout'"),
    );
    assert!(
        stuck[5][1] == stuck[1][0] && stuck[6][1] == stuck[6][0] && stuck[6][0] > stuck[1][0] + 5.0
    );
    assert!((drift[5][1] - drift[5][0] - 0.3).abs() < 1e-9 && drift[6][1] == drift[6][0]);
    assert_eq!(
        out.iter()
            .map(|round| round[1].is_nan())
            .collect::<Vec<_>>(),
        [false, false, true, true, true, true, false]
    );
}

#[test]
fn a_bad_value_is_refused_with_its_key_and_its_cause() {
    let meter = |keys: &str| format!("\n[[sensor]]\npump = 'west'\n{keys}");
    for (more, expected) in [
        (
            hill("period_s = -1"),
            "sensor 1: period_s is -1; it must be from 0 to 86400",
        ),
        (hill("lag_s = nan"), "sensor 1: lag_s is NaN"),
        (
            hill("delay_s = 1e9"),
            "delay_s is 1000000000; it must be from 0 to 7200",
        ),
        (
            hill("period_s = '15 min'"),
            "line 45: sensor[0].period_s: invalid type",
        ),
        (
            hill("period = 900"),
            "unknown key `period`, expected one of",
        ),
        (
            hill("noise_pct = 1"),
            "noise_pct does not suit this sensor; use noise_m",
        ),
        (
            hill("pump = 'west'"),
            "give one of `node`, `tank`, `pump` and `discharge`",
        ),
        (
            hill("fitted = false"),
            "fitted = false is for a pump's flow meter",
        ),
        (
            hill("lag_s = 1") + &hill("lag_s = 2"),
            "sensor 2: an earlier [[sensor]] \
         describes the same one",
        ),
        (
            hill("").replace("Hill", "Hil"),
            "node \"Hil\" is not a [[node]] here (the nodes: Hill)",
        ),
        (hill("").replace("node", "tank"), "tank \"Hill\" is not in"),
        (meter("noise_m = 1"), "use noise_pct"),
        (meter("fitted = false"), "min_flow_lps needs a flow meter"),
        (
            "\n[[drive]]\nramp_s = 60".to_owned(),
            "drive 1: the key `pump` is missing",
        ),
        (
            "\n[[drive]]\npump = 'Wst'".to_owned(),
            "pump \"Wst\" is not a [[pump]] here \
         (the pumps: west, east)",
        ),
        (
            each_pump("[[drive]], pump = '@', ramp_s = -5"),
            "drive 1: ramp_s is -5",
        ),
        (
            LEARNED.replace("learned", "learnt"),
            "model.source: unknown variant `learnt`, \
         expected `network` or `learned`",
        ),
        (
            event("kind = 'drift', node = 'Hill', start = 0"),
            "event 1: a drift needs m_per_h",
        ),
        (
            event("kind = 'stuck', discharge = 'west', start = 0"),
            "there is no such sensor",
        ),
        (
            event("kind = 'stuk', node = 'Hill', start = 0"),
            "`setpoint`, `dropout`, `stuck`, `drift`",
        ),
        (
            event("kind = 'stuck', node = 'Hill', start = 0")
                + &event("kind = 'outage', start = 0"),
            "event 2: this kind of event takes pump",
        ),
        (
            "\n[modle]".to_owned(),
            "`device`, `model`, `sensor`, `drive`",
        ),
    ] {
        let error = format!(
            "{:#}",
            ZoneSpec::parse(&example("zone.toml"), &two_stations(&more)).unwrap_err()
        );
        assert!(
            error.contains("zone.toml") && error.contains(expected),
            "{more}: {error}"
        );
    }
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn a_file_with_any_value_replaced_runs_or_is_refused_in_one_line(
        line in 0..200_usize,
        value in prop::sample::select(vec!["0", "-1", "1e308", "nan", "100", "3600", "''", "'west'", "[]", "true", "{}"]),
    ) {
        let text = file("logger.toml") + &event("kind = 'drift', pump = 'west', pct_per_h \
         = 5, start = 0, end = 50");
        let mut lines: Vec<String> = text.lines().filter(|line| !line.is_empty() && !line.starts_with('#')).map(String::from).collect();
        let line = line % lines.len();
        lines[line] = format!("{} = {value}", lines[line].split(" = ").next().unwrap().trim_matches(['[', ']']));
        match ZoneSpec::parse(&example("zone.toml"), &lines.join("\n")) {
            Ok(spec) => prop_assert_eq!(play(&mut zone(&spec, 0), 0, 20).len(), 20),
            Err(error) => prop_assert!(!format!("{error:#}").contains('\n'), "{:#}", error),
        }
    }
}
