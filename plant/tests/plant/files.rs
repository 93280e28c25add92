//! Scenarios and demand series as people write them.

use std::fs;

use isobar_plant::init::{Wishes, propose};
use isobar_plant::process::{FeedbackMode, Process};
use isobar_plant::scenario::series::Series;
use isobar_plant::scenario::{BUILT_IN, BUILT_IN_NETWORK, Scenario};
use isobar_plant::study::Study;
use isobar_plant::subject::Subject;
use isobar_plant::water::Zone;
use isobar_wire::{Cost, Feedback, Round};
use proptest::prelude::*;

use crate::{example, seeded};

#[test]
fn an_error_names_the_file_the_key_and_what_would_work() {
    for (from, to, expected) in [
        ("\"west\"", "\"Wst\"", "pump \"Wst\" is not in "),
        (
            "\"west\"",
            "\"Wst\"",
            "two-stations.inp (its pumps: west, east)",
        ),
        ("\"west\"", "\"east\"", "pump \"east\" is listed twice"),
        (
            "\"Hill\"",
            "\"W_well\"",
            "node \"W_well\" is not a junction",
        ),
        (
            "weight",
            "wieght",
            "line 16: node[0].wieght: unknown key `wieght`, expected one of",
        ),
        ("round_s = 10", "round_s = 1.6", "round_s: invalid type"),
        (
            "version = 1",
            "version = 2\nnew_key = 1",
            "version 2 is not one that this release reads",
        ),
        (
            "setpoint_m = 25",
            "setpoint_m = nan",
            "node \"Hill\": setpoint_m is NaN",
        ),
        (
            "setpoint_m = 25",
            "setpoint_m = 25\nband_m = [1, 2]",
            "give one of setpoint_m and band_m",
        ),
        (
            "setpoint_m = 25",
            "setpoint_m = 25\nhard_min_m = 26",
            "it must be from 26 to",
        ),
        (
            "step = 0.01",
            "step = 0.0001",
            "gives 3001 speeds; the limit is 511",
        ),
        ("step = 0.01", "fallback = 'off'", "needs the key `off`"),
        ("step = 0.01", "forbidden = [[0.5, 1.5]]", "leave no speed"),
        (
            "[demand]",
            "[[event]]\nkind = 'burst'\nstart = '1:00'\n[demand]",
            "takes node and flow_lps",
        ),
        ("two-stations.inp", "gone.inp", "gone.inp: No such file"),
    ] {
        let error = format!(
            "{:#}",
            Scenario::parse(&example("zone.toml"), &BUILT_IN.replacen(from, to, 1)).unwrap_err()
        );
        assert!(
            error.contains("zone.toml") && error.contains(expected) && !error.contains('\n'),
            "{error}"
        );
    }
}

fn first_rounds(folder: &std::path::Path, network: &[u8]) -> String {
    fs::write(folder.join("net.inp"), network).unwrap();
    let scenario = Scenario::parse(
        "zone.toml".as_ref(),
        &propose(&folder.join("net.inp"), &Wishes::default()).unwrap(),
    )
    .unwrap();
    let out = tempfile::tempdir().unwrap();
    Study {
        rounds: 50,
        ..Study::of(Subject::Water(scenario.into()))
    }
    .run("tracking".parse().unwrap(), 0, Some(out.path()))
    .unwrap();
    fs::read_to_string(out.path().join("rounds.csv")).unwrap()
}

#[test]
fn a_network_gives_the_same_rounds_however_it_was_saved() {
    let (folder, text) = (
        tempfile::tempdir().unwrap(),
        BUILT_IN_NETWORK
            .replace("Hill", "Côte")
            .replace("west", "a+#/é"),
    );
    let clean = first_rounds(folder.path(), text.as_bytes());
    assert!(clean.contains("pressure_m.Côte,speed.a+#/é,"));
    for saved in [
        format!("\u{feff}{text}").into_bytes(),
        format!("\u{feff}{}", text.replace('\n', "\r\n"))
            .encode_utf16()
            .flat_map(u16::to_le_bytes)
            .collect(),
        text.chars().map(|c| c as u8).collect(),
        text.replace("[JUNCTIONS]", "[junctions]")
            .replace("[PUMPS]", "[pumps]")
            .into_bytes(),
    ] {
        assert!(first_rounds(folder.path(), &saved) == clean);
    }
}

#[test]
fn a_network_with_no_pump_is_refused() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(
        folder.path().join("n.inp"),
        "[JUNCTIONS]\nA 0 1\n[RESERVOIRS]\nR 50\n[PIPES]\nP R A 100 100 100\n",
    )
    .unwrap();
    assert!(
        propose(&folder.path().join("n.inp"), &Wishes::default())
            .unwrap_err()
            .to_string()
            .contains("has no pump")
    );
}

#[test]
fn a_solve_that_does_not_converge_is_never_a_cost() {
    // No solve can meet this limit on head error.
    let folder = tempfile::tempdir().unwrap();
    fs::write(
        folder.path().join("two-stations.inp"),
        BUILT_IN_NETWORK.replace("[OPTIONS]", "[OPTIONS]\nHeaderror 1e-30\nUnbalanced Stop"),
    )
    .unwrap();
    let scenario = Scenario::parse(&folder.path().join("zone.toml"), BUILT_IN).unwrap();
    let (mut zone, mut costs) = (
        Zone::simulated(&scenario.into(), 0, FeedbackMode::Full).unwrap(),
        vec![Cost::default(); 2],
    );
    for round in (0..5).map(Round) {
        zone.measure(round).unwrap();
        zone.price(&mut costs);
        assert!(
            !zone.reading.values.converged
                && costs
                    .iter()
                    .all(|cost| cost.feedback == Feedback::Paused && cost.what_ifs.is_empty())
        );
    }
}

#[test]
fn a_series_reads_the_same_from_any_spreadsheet() {
    let clean = Series::parse("d.csv", "time_s,factor\n0,0.5\n1800,1.25\n3600,1\n", None).unwrap();
    assert_eq!(
        [0.0, 1799.0, 1800.0, 5399.0, 5400.0].map(|time_s| clean.at(time_s)),
        [0.5, 0.5, 1.25, 1.0, 0.5]
    );
    for text in [
        "Zone demand, week 3\n\nZeit;Faktor\n00:00;0,5\n00:30;1,25\n;\n01:00;1\n",
        "sep=;\nDate;Factor\n31.12.2025 23:30;0,5\n01.01.2026 00:00;1,25\n01.01.2026 00:30;1,0",
        "time (h)\tfactor\n0\t0.5\n0.5\t1.25\n1\t1",
        "timestamp,value\n2026-03-29T01:30:00+01:00,\"0,5\"\n2026-03-29T03:00:00+02:00,\"1,25\"\n2026-03-29T03:30:00+02:00,1",
        "round,time_s,demand_factor,x\n0,0,0.5,9\n1,1800,1.25,9\n2,3600,1,9",
        "time,,factor\n0,,0.5\n1800,,1.25\n3600,,1",
        "0,0.5\n1800,1.25\n3600,1",
    ] {
        assert_eq!(Series::parse("d.csv", text, None).unwrap(), clean, "{text}");
    }
    for (text, expected) in [
        ("t,f\n0,1\n60,\n", "line 3: \"\" is not a number"),
        ("t,f\n0,n/a\n60,1\n", "line 2"),
        ("t,f\n60,1\n0,1\n", "line 3: the time \"0\" is not later"),
        ("t;f\n0;1\n1.800;1\n", "the time \"1.800\" is ambiguous"),
        ("t;f\n0;1.200\n60;18,5\n", "use one decimal mark"),
        ("t,f\n0,0,5\n", "separate cells by semicolons"),
        ("t,f\n01/02/2026 00:00,1\n", "which is the day"),
        ("t,f\n0,\"1,234\"\n", "thousands separator"),
    ] {
        let error = format!("{:#}", Series::parse("d.csv", text, None).unwrap_err());
        assert!(error.contains(expected), "{error}");
    }
}

#[test]
fn a_measured_flow_is_replayed_as_the_networks_demand() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("two-stations.inp"), BUILT_IN_NETWORK).unwrap();
    fs::write(
        folder.path().join("d.csv"),
        "Meter 7\nTime;m3/h\n0;72,0\n10;90\n",
    )
    .unwrap();
    let scenario = Scenario::parse(
        &folder.path().join("zone.toml"),
        &BUILT_IN.replace("noise = 0.03", "series = 'd.csv'\nseries_unit = 'm3/h'"),
    )
    .unwrap();
    let mut zone = Zone::simulated(&scenario.into(), 0, FeedbackMode::Full).unwrap();
    for (round, expected) in (0..).map(Round).zip([20.0, 25.0, 20.0]) {
        zone.measure(round).unwrap();
        assert!(
            (zone
                .reading
                .values
                .pumps
                .iter()
                .map(|duty| duty.flow_lps)
                .sum::<f64>()
                - expected)
                .abs()
                < 0.01
        );
    }
}

#[test]
fn power_is_priced_by_the_files_tariff_unless_told_otherwise() {
    let folder = tempfile::tempdir().unwrap();
    let tariff = "[PATTERNS]\nprice 3 1\n[ENERGY]\nGlobal Price 0.1\nGlobal Pattern price";
    fs::write(
        folder.path().join("two-stations.inp"),
        BUILT_IN_NETWORK.replace("[ENERGY]", tariff),
    )
    .unwrap();
    for (setting, weight) in [("use_prices = true", 1.5), ("use_prices = false", 1.0)] {
        let text = BUILT_IN
            .replace("power = 1.0", setting)
            .replace("weight = 2", "weight = 0");
        let scenario = Scenario::parse(&folder.path().join("zone.toml"), &text).unwrap();
        let (mut zone, mut costs) = (
            Zone::simulated(&scenario.into(), 0, FeedbackMode::Full).unwrap(),
            vec![Cost::default(); 2],
        );
        zone.measure(Round(0)).unwrap();
        zone.price(&mut costs);
        assert!((costs[0].cost - weight * zone.reading.values.pumps[0].power_kw).abs() < 1e-9);
    }
}

const SITE: &str = include_str!("../../../examples/rehearsal/site.toml");

proptest! {
    #![proptest_config(seeded(600))]

    #[test]
    fn a_file_with_any_value_replaced_is_valid_or_refused_in_one_line(
        is_site: bool,
        place: prop::sample::Index,
        value in prop::sample::select(vec!["0", "-1", "1e308", "nan", "inf", "0.005", "65535", "''", "'x'", "[]", "[2, 1]", "true", "{}"]),
    ) {
        let text = if is_site { SITE } else { BUILT_IN };
        let start = place.get(&text.match_indices(" = ").collect::<Vec<_>>()).0 + 3;
        let end = start + text[start..].find([',', '\n', '}']).unwrap();
        let path = example(if is_site { "rehearsal/site.toml" } else { "zone.toml" });
        match Scenario::parse(&path, &format!("{}{value}{}", &text[..start], &text[end..])) {
            Err(error) => prop_assert!(error.chain().all(|cause| !cause.to_string().contains('\n'))),
            Ok(scenario) => {
                let study = Study { rounds: 3, ..Study::of(Subject::Water(scenario.into())) };
                prop_assert_eq!(study.run("tracking".parse().unwrap(), 0, None).unwrap().summary.rounds, 3);
            }
        }
    }

    #[test]
    fn any_text_is_a_usable_series_or_refused(text in "([0-9]{1,3}[-:.,;T/ \
     e\"]?){1,4}(\n([0-9]{0,3}[-:.,;\t\"]?){1,4}){0,4}", time_s in 0.0..1e6) {
        if let Ok(series) = Series::parse("d.csv", &text, None) {
            prop_assert!((0.0..=1e9).contains(&series.at(time_s)));
        }
    }
}
