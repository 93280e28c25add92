//! What the learners reach on games.

use std::sync::Arc;

use isobar_equilibrium::{Game, Objective, Player, solve};
use isobar_plant::game::Disturbances;
use isobar_plant::process::FeedbackMode;
use isobar_plant::study::Study;
use isobar_plant::subject::Subject;
use rand::{Rng, SeedableRng};

use crate::subject;

/// The regret and gap of each seed, after the study's 100,000 rounds.
fn results(study: &Study, controller: &str, seeds: u64) -> Vec<(f64, f64)> {
    let results = study
        .compare(
            &[controller.parse().unwrap()],
            &(0..seeds).collect::<Vec<_>>(),
            None,
        )
        .unwrap();
    results.0[0]
        .iter()
        .map(|run| (run.summary.regret.unwrap(), run.summary.gap.unwrap()))
        .collect()
}

fn on(game: &str) -> Study {
    Study::of(subject(&format!("games/{game}.toml")))
}

#[test]
fn pcrm_and_robust_reach_an_rce_of_irrigation() {
    for controller in ["pcrm", "robust"] {
        let found = results(&on("irrigation"), controller, 20);
        assert!(
            found
                .iter()
                .all(|&(regret, gap)| regret < 0.005 && gap < 0.005),
            "{controller} {found:?}"
        );
    }
}

#[test]
fn the_algorithm_as_printed_keeps_its_regret() {
    let mut found = results(&on("irrigation"), "pcrm-printed", 20);
    found.sort_by(|a, b| a.0.total_cmp(&b.0));
    let (regret, gap) = found[10];
    assert!(
        (regret - 0.875).abs() < 0.01 && (gap - 1.5).abs() < 0.01,
        "{found:?}"
    );
}

#[test]
fn robust_has_no_regret_in_shapleys_game() {
    let found = results(&on("shapley"), "robust", 20);
    assert!(found.iter().all(|run| run.0 < 0.005), "{found:?}");
}

#[test]
fn the_incurred_cost_alone_is_enough() {
    // The costs range over 8 and over 1.
    for (game, limit) in [("irrigation", 0.08), ("shapley", 0.03)] {
        for controller in ["pcrm", "robust"] {
            let found = results(
                &Study {
                    feedback: FeedbackMode::CostOnly,
                    ..on(game)
                },
                controller,
                20,
            );
            assert!(
                found.iter().all(|run| run.0 < limit),
                "{game} {controller} {found:?}"
            );
        }
    }
}

#[test]
fn no_regret_is_reached_far_from_an_rce_that_exists() {
    let study = on("false-calm");
    let Subject::Game(game, _) = &study.subject else {
        panic!()
    };
    assert!(solve(game, Objective::Total).unwrap().exists);
    assert!(
        results(&study, "robust", 2)
            .iter()
            .all(|&(regret, gap)| regret < 0.01 && gap > 0.4)
    );
}

#[test]
fn robust_has_no_regret_under_periodic_or_adversarial_disturbances() {
    for disturbances in [Disturbances::Periodic(100), Disturbances::Adversarial] {
        let found = results(
            &Study {
                disturbances,
                ..on("no-rce")
            },
            "robust",
            2,
        );
        assert!(found.iter().all(|run| run.0 < 0.01), "{found:?}");
    }
}

/// Uniform costs, but at one joint action each player's own is its cheapest under every
/// disturbance.
fn planted(players: usize, seed: u64) -> Game {
    let mut rng = rand_pcg::Pcg64Mcg::seed_from_u64(seed);
    let joints = 4_usize.pow(players as u32);
    let mut costs: Vec<f64> = (0..4 * joints * players).map(|_| rng.random()).collect();
    let joint = rng.random_range(0..joints);
    for (disturbance, player) in (0..4).flat_map(|d| (0..players).map(move |player| (d, player))) {
        let (stride, cell) = (4_usize.pow((players - 1 - player) as u32), |joint| {
            (disturbance * joints + joint) * players + player
        });
        let options =
            (0..4).map(|action| cell(joint - joint / stride % 4 * stride + action * stride));
        let cheapest = options
            .min_by(|&a, &b| costs[a].total_cmp(&costs[b]))
            .unwrap();
        costs.swap(cheapest, cell(joint));
    }
    let names = |count: usize| (0..count).map(|n| n.to_string()).collect::<Vec<_>>();
    let players = names(players)
        .into_iter()
        .map(|name| Player {
            name,
            actions: names(4),
        })
        .collect();
    Game::new("planted".to_owned(), players, names(4), costs).unwrap()
}

#[test]
fn robust_finds_a_planted_pure_robust_equilibrium_every_time() {
    for (players, seed) in [2, 3]
        .into_iter()
        .flat_map(|players| (0..40).map(move |seed| (players, seed)))
    {
        let study = Study::of(Subject::Game(
            Arc::new(planted(players, seed)),
            Default::default(),
        ));
        let gap = study
            .run("robust".parse().unwrap(), seed, None)
            .unwrap()
            .summary
            .gap
            .unwrap();
        assert!(gap < 0.01, "{players} players, game {seed}: gap {gap}");
    }
}

#[test]
fn each_baseline_plays_its_own_profile_in_a_game() {
    // The first action always costs 5, and the second 3, which is the security strategy. The third
    // costs nothing if both take it, and 9 if one does.
    let text = "[[player]]\nname = 'a'\nactions = ['x', 'y', 'z']\n\
                [[player]]\nname = 'b'\nactions = ['x', 'y', 'z']\n\
                [[disturbance]]\nname = 'only'\n\
                costs = [[[5, 5], [5, 3], [5, 9]], [[3, 5], [3, 3], [3, 9]], [[9, 5], [9, 3], [0, 0]]]";
    let game = Arc::new(Game::from_toml("three.toml", text).unwrap());
    let study = Study {
        rounds: 2000,
        ..Study::of(Subject::Game(game, Default::default()))
    };
    let run = |name: &str| {
        study
            .run(name.parse().unwrap(), 0, None)
            .map(|run| run.summary)
    };
    for (name, expected) in [("fixed", 10.0), ("minimax", 6.0), ("optimum", 0.0)] {
        let cost = run(name).unwrap().total_cost.unwrap();
        assert!((cost - expected).abs() < 0.01, "{name}: {cost}");
    }
    assert!(
        run("pi")
            .unwrap_err()
            .to_string()
            .contains("needs a water network")
    );
}
