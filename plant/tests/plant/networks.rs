//! The public networks in `../shared/networks`, from `init`'s proposals.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use isobar_plant::init::{Wishes, propose};
use isobar_plant::record::Summary;
use isobar_plant::scenario::Scenario;
use isobar_plant::study::Study;
use isobar_plant::subject::Subject;

fn shared() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../../shared/networks")
}

fn run(network: &Path, wishes: &Wishes, controller: &str, rounds: u64) -> (Summary, String) {
    let scenario = Scenario::parse(
        Path::new("elsewhere/zone.toml"),
        &propose(network, wishes).unwrap(),
    )
    .unwrap();
    let (study, folder) = (
        Study {
            rounds,
            ..Study::of(Subject::Water(Arc::new(scenario)))
        },
        tempfile::tempdir().unwrap(),
    );
    let summary = study
        .run(controller.parse().unwrap(), 0, Some(folder.path()))
        .unwrap()
        .summary;
    (
        summary,
        fs::read_to_string(folder.path().join("rounds.csv")).unwrap(),
    )
}

/// Each row of `expected.tsv`: the file, wishes that name its node, and the hourly pressures there.
fn references() -> Vec<(PathBuf, Wishes, Vec<f64>)> {
    let folder = shared();
    let row = |line: &str| {
        let cells: Vec<&str> = line.split('\t').collect();
        let wishes = Wishes {
            nodes: vec![cells[1].to_owned()],
            round: Some(300),
            ..Wishes::default()
        };
        (
            folder.join(cells[0]),
            wishes,
            cells[2..]
                .iter()
                .map(|cell| cell.parse().unwrap())
                .collect(),
        )
    };
    let rows: Vec<_> = fs::read_to_string(folder.join("expected.tsv"))
        .unwrap()
        .lines()
        .skip(1)
        .map(row)
        .collect();
    assert_eq!(rows.len(), 9);
    rows
}

#[test]
#[ignore = "needs ../shared"]
fn the_files_own_controls_give_the_reference_pressures() {
    for (network, wishes, expected) in references() {
        let (summary, rounds) = run(&network, &wishes, "file", 288);
        for (line, expected) in rounds.lines().skip(1).step_by(12).zip(expected) {
            let found: f64 = line.split(',').nth(4).unwrap().parse().unwrap();
            assert!(
                (found - expected).abs() <= 0.05,
                "{network:?}: {found} for {expected}"
            );
        }
        assert!(
            summary.figures.unwrap().max_model_error_m.unwrap() <= 0.05,
            "{network:?}"
        );
    }
}

#[test]
#[ignore = "needs ../shared"]
fn tracking_completes_a_day_with_what_ifs_that_match_the_live_solve() {
    for (network, ..) in references() {
        let (summary, _) = run(
            &network,
            &Wishes {
                round: Some(300),
                ..Wishes::default()
            },
            "tracking",
            288,
        );
        let figures = summary.figures.unwrap();
        assert!(
            figures.hours == 24.0 && figures.max_model_error_m.unwrap() <= 0.05,
            "{network:?}: {figures:?}"
        );
        assert!(
            figures.most_starts_in_an_hour <= 3 && figures.unconverged_rounds < 15,
            "{network:?}: {figures:?}"
        );
    }
}

#[test]
#[ignore = "needs ../shared"]
fn over_a_week_tracking_pumps_more_cheaply_than_the_file_and_keeps_the_tanks_up() {
    let folder = shared();
    for name in ["Net1.inp", "Net3.inp", "C-Town.inp"] {
        let [ours, file] = ["tracking", "file"].map(|controller| {
            run(&folder.join(name), &Wishes::default(), controller, 2016)
                .0
                .figures
                .unwrap()
        });
        let kept_up = ours.tank_empty_rounds == 0
            && ours.stored_m3.unwrap() >= 0.95 * file.stored_m3.unwrap();
        assert!(
            kept_up
                && ours.below_target_h <= file.below_target_h
                && ours.kwh_per_m3 < file.kwh_per_m3,
            "{name}: {ours:?} {file:?}"
        );
    }
}

#[test]
#[ignore = "needs ../shared"]
fn the_rounds_do_not_depend_on_the_number_of_threads() {
    let folder = shared();
    let [one, three] = [1, 3].map(|threads| {
        let pool = rayon::ThreadPoolBuilder::new()
            .num_threads(threads)
            .build()
            .unwrap();
        let (summary, rounds) = pool.install(|| {
            run(
                &folder.join("C-Town.inp"),
                &Wishes::default(),
                "tracking",
                100,
            )
        });
        (summary.regret, rounds)
    });
    assert!(one == three);
}
