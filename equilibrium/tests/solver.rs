//! The solver on random games, against the whole programme written out as the paper states it.

use highs::{HighsModelStatus, RowProblem, Sense};
use isobar_equilibrium::{
    Game, Objective, Player, Solution, deviations, gap, security_strategy, solve,
};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64;

/// A game whose cost is a function of disturbance, joint index and player.
fn game_of(
    actions: &[usize],
    disturbances: usize,
    mut cost: impl FnMut(usize, usize, usize) -> f64,
) -> Game {
    let names = |count: usize| (0..count).map(|n| n.to_string()).collect::<Vec<_>>();
    let players = names(actions.len()).into_iter().zip(actions);
    let players = players
        .map(|(name, &count)| Player {
            name,
            actions: names(count),
        })
        .collect();
    let (joints, count) = (actions.iter().product::<usize>(), actions.len());
    let cells = 0..disturbances * joints * count;
    let costs = cells.map(|at| cost(at / count / joints, at / count % joints, at % count));
    Game::new(String::new(), players, names(disturbances), costs.collect()).expect("a valid game")
}

fn remade(game: &Game, change: impl Fn(f64, usize) -> f64) -> Game {
    let actions: Vec<usize> = game.players().iter().map(|p| p.actions.len()).collect();
    game_of(&actions, game.disturbances().len(), |d, u, p| {
        change(game.cost(d, u, p), p)
    })
}

/// Whole costs, so that ties and degenerate vertices are common.
fn small_game() -> impl Strategy<Value = Game> {
    let actions = prop::collection::vec(1..5_usize, 1..4);
    (actions, 1..7_usize, 2..20_u8, any::<u64>()).prop_map(|(actions, disturbances, top, seed)| {
        let mut rng = Pcg64::seed_from_u64(seed);
        game_of(&actions, disturbances, |_, _, _| {
            f64::from(rng.random_range(0..top))
        })
    })
}

fn solved(game: &Game, objective: Objective) -> Solution {
    solve(game, objective).expect("the game is solved")
}

/// With no goal, the least gap. With an objective and a gap, the least value within that gap.
fn reference(game: &Game, goal: Option<(Objective, f64)>) -> f64 {
    let (players, disturbances) = (game.players().len(), game.disturbances().len());
    let mut lp = RowProblem::default();
    let psi: Vec<_> = (0..game.joint_count())
        .map(|_| lp.add_column(0.0, 0.0..))
        .collect();
    let slack = match goal {
        Some((_, gap)) => lp.add_column(0.0, 0.0..=gap + 1e-10),
        None => lp.add_column(1.0, 0.0..),
    };
    lp.add_row(1.0..=1.0, psi.iter().map(|&column| (column, 1.0)));
    for (d, p) in (0..disturbances).flat_map(|d| (0..players).map(move |p| (d, p))) {
        let count = game.players()[p].actions.len();
        for (a, b) in (0..count).flat_map(|a| (0..count).map(move |b| (a, b))) {
            let told = (0..psi.len()).filter(|&u| game.action(u, p) == a).map(|u| {
                let mut swapped = game.profile(u);
                swapped[p] = b;
                (
                    psi[u],
                    game.cost(d, u, p) - game.cost(d, game.index(&swapped), p),
                )
            });
            lp.add_row(..=0.0, told.chain([(slack, -1.0)]));
        }
    }
    if let Some((objective, _)) = goal {
        let peak = lp.add_column(1.0, f64::NEG_INFINITY..);
        for case in 0..players.max(disturbances) {
            let weight = |d: usize, p: usize| match objective {
                Objective::Total => 1.0 / disturbances as f64,
                Objective::Worst => f64::from(d == case % disturbances),
                Objective::Fair => f64::from(p == case % players) / disturbances as f64,
            };
            let pairs = || (0..disturbances).flat_map(|d| (0..players).map(move |p| (d, p)));
            let cost = |u| {
                pairs()
                    .map(|(d, p)| weight(d, p) * game.cost(d, u, p))
                    .sum::<f64>()
            };
            lp.add_row(
                ..=0.0,
                (0..psi.len())
                    .map(|u| (psi[u], cost(u)))
                    .chain([(peak, -1.0)]),
            );
        }
    }
    let answer = lp.optimise(Sense::Minimise).solve();
    assert_eq!(answer.status(), HighsModelStatus::Optimal);
    answer.objective_value()
}

fn assert_matches_reference(game: &Game) {
    let least = reference(game, None);
    for objective in Objective::ALL {
        let solution = solved(game, objective);
        assert_eq!(solution.exists, least < 1e-8);
        assert!(
            (solution.gap - least).abs() < 1e-7,
            "gap {} against {least}",
            solution.gap
        );
        assert!((gap(game, &solution.distribution) - least).abs() < 1e-7);
        assert!(
            solution
                .distribution
                .iter()
                .all(|&probability| probability >= 0.0)
        );
        assert!((solution.distribution.iter().sum::<f64>() - 1.0).abs() < 1e-12);
        let (found, best) = (
            solution.objective_value,
            reference(game, Some((objective, least))),
        );
        assert!(
            (found - best).abs() < 1e-5,
            "{objective}: {found} against {best}"
        );
    }
}

#[test]
fn a_game_too_large_to_start_with_every_column_matches_the_whole_programme() {
    let mut rng = Pcg64::seed_from_u64(1);
    assert_matches_reference(&game_of(&[6, 6, 6, 6], 2, |_, _, _| rng.random()));
}

#[test]
fn pumps_under_three_demands_conflict_and_match_the_whole_programme() {
    // Each pump pays for the squared pressure error and for its own power.
    assert_matches_reference(&game_of(&[11, 11, 11], 3, |demand, joint, pump| {
        let speeds = [joint / 121, joint / 11 % 11, joint % 11].map(|a| 0.7 + 0.03 * a as f64);
        let head: f64 = speeds.iter().map(|speed| 25.0 * speed * speed).sum();
        2.0 * (head - 42.0 - 12.0 * demand as f64).powi(2) + 25.0 * speeds[pump].powi(3)
    }));
}

#[test]
fn pumps_whose_costs_are_flat_but_for_noise_reach_the_gap_of_the_clean_game() {
    // The weaker pump delivers nothing against its check valve, whatever its speed.
    let clean = game_of(&[31, 31], 3, |demand, joint, pump| {
        let speeds = [joint / 31, joint % 31].map(|action| 0.7 + 0.01 * action as f64);
        let heads = [70.0 * speeds[0].powi(2), 65.0 * speeds[1].powi(2)];
        let open = [0, 1].map(|own| f64::from(heads[own] > heads[1 - own] - 5.0));
        let head = (heads[0] * open[0] + heads[1] * open[1]).powf(0.8);
        2.0 * (head - 25.0 - 12.0 * demand as f64).powi(2)
            + 25.0 * speeds[pump].powi(3) * open[pump]
    });
    let mut rng = Pcg64::seed_from_u64(1);
    let noisy = game_of(&[31, 31], 3, |d, u, p| {
        clean.cost(d, u, p) + 1e-7 * rng.random::<f64>()
    });
    let found = solved(&noisy, Objective::Total).gap;
    assert!((found - reference(&clean, None)).abs() < 1e-5, "{found}");
}

#[test]
fn the_helly_bound_is_reached_when_each_disturbance_rules_out_one_action() {
    let game = game_of(&[5], 8, |disturbance, action, _| {
        f64::from(disturbance % 5 == action)
    });
    let solution = solved(&game, Objective::Total);
    assert_eq!(solution.conflict.len(), game.joint_count());
    assert!((solution.gap - 0.2).abs() < 1e-9);
}

#[test]
fn a_tie_in_fairness_goes_to_the_least_total_cost() {
    // The first player's action decides only what the second, who is better off anyway, pays.
    let game = game_of(&[3, 1], 1, |_, action, player| {
        [[9.0; 3], [2.0, 1.0, 3.0]][player][action]
    });
    assert_eq!(solved(&game, Objective::Fair).distribution, [0.0, 1.0, 0.0]);
}

#[test]
fn scattered_penalties_are_solved_to_the_stated_accuracy() {
    for seed in 0..100 {
        let mut rng = Pcg64::seed_from_u64(seed);
        let game = game_of(&[4, 5], 2, |_, _, _| {
            if rng.random_bool(0.1) {
                1e6
            } else {
                rng.random()
            }
        });
        let solution = solved(&game, Objective::Total);
        assert!(
            (gap(&game, &solution.distribution) - solution.gap).abs() < 1e-5,
            "seed {seed}"
        );
    }
}

#[test]
fn a_huge_penalty_does_not_hide_a_small_conflict() {
    let costs = [[0.0, 1.0, 1e9], [1.0, 0.0, 1e9]];
    let solution = solved(
        &game_of(&[3], 2, |d, action, _| costs[d][action]),
        Objective::Total,
    );
    assert!(!solution.exists);
    assert!((solution.gap - 0.5).abs() < 1e-6);
}

proptest! {
    #![proptest_config(Config {
        cases: 200,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Config::default()
    })]

    #[test]
    fn every_objective_matches_the_whole_programme(game in small_game()) {
        assert_matches_reference(&game);
    }

    #[test]
    fn a_conflict_is_minimal_and_within_the_helly_bound(game in small_game()) {
        let Solution { exists, conflict, distribution, .. } = solved(&game, Objective::Total);
        prop_assert_eq!(exists, conflict.is_empty());
        prop_assert_eq!(exists, deviations(&game, &distribution).is_empty());
        prop_assert!(conflict.len() <= game.joint_count());
        for position in 0..conflict.len() {
            let mut rest = conflict.clone();
            rest.remove(position);
            prop_assert!(reference(&game.only(&rest).unwrap(), None) < 1e-8);
        }
        if !exists {
            prop_assert!(reference(&game.only(&conflict).unwrap(), None) > 1e-8);
        }
    }

    #[test]
    fn the_answer_follows_the_unit_and_offset_of_the_costs(
        game in small_game(),
        exponent in -6..=9,
        offset in prop::sample::select(vec![0.0, -1e3, 1e6]),
        objective in prop::sample::select(Objective::ALL.to_vec()),
    ) {
        let unit = 10_f64.powi(exponent);
        let plain = solved(&game, objective);
        let moved = solved(&remade(&game, |cost, _| (cost + offset) * unit), objective);
        prop_assert_eq!(moved.exists, plain.exists);
        prop_assert!((moved.gap / unit - plain.gap).abs() < 1e-6);
        let value = objective.value(&game, &moved.distribution);
        prop_assert!((value - plain.objective_value).abs() < 1e-4, "{value} against {plain:?}");
    }

    #[test]
    fn existence_does_not_depend_on_each_players_own_unit(
        game in small_game(),
        exponents in prop::array::uniform3(-6..=9),
    ) {
        let uneven = remade(&game, |cost, player| cost * 10_f64.powi(exponents[player]));
        let solution = solved(&uneven, Objective::Total);
        prop_assert_eq!(solution.exists, reference(&game, None) < 1e-8);
        prop_assert_eq!(solution.exists, gap(&game, &solution.distribution) < 1e-6);
    }

    #[test]
    fn no_mix_on_a_grid_is_safer_than_the_security_strategy(game in small_game()) {
        let actions = game.players()[0].actions.len();
        let others = game.stride(0);
        let worst = |mix: &[f64]| {
            let cost = |case: usize| -> f64 {
                let at = |a: usize| game.cost(case / others, a * others + case % others, 0);
                (0..actions).map(|a| mix[a] * at(a)).sum()
            };
            (0..game.disturbances().len() * others).map(cost).fold(f64::MIN, f64::max)
        };
        let strategy = security_strategy(&game, 0).unwrap();
        prop_assert!((strategy.iter().sum::<f64>() - 1.0).abs() < 1e-12);
        for code in 1..5_u32.pow(actions as u32) {
            let parts = (0..actions as u32).map(|a| f64::from(code / 5_u32.pow(a) % 5));
            let sum: f64 = parts.clone().sum();
            let mix: Vec<f64> = parts.map(|part| part / sum).collect();
            prop_assert!(worst(&strategy) <= worst(&mix) + 1e-7);
        }
    }
}
