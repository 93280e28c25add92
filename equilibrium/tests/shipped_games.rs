//! The figures that the paper and the comments in `examples/games` state.

use isobar_equilibrium::{
    Game, Objective, deviations, gap, parse_distribution, security_strategy, solve,
};
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64;

fn shipped(name: &str) -> Game {
    let path = format!(
        "{}/../examples/games/{name}.toml",
        env!("CARGO_MANIFEST_DIR")
    );
    let text = std::fs::read_to_string(&path).expect("the game is shipped");
    Game::from_toml(&path, &text).expect("the game is valid")
}

#[track_caller]
fn assert_close(found: &[f64], expected: &[f64]) {
    assert_eq!(found.len(), expected.len());
    let close = found
        .iter()
        .zip(expected)
        .all(|(a, b)| (a - b).abs() < 1e-9);
    assert!(close, "found {found:?}, expected {expected:?}");
}

#[test]
fn thirds_are_an_equilibrium_of_irrigation_until_drought_is_added() {
    let game = shipped("irrigation");
    let thirds = parse_distribution(&game, "thirds", "1/3,1/3,1/3,0").unwrap();
    assert_eq!(gap(&game.only(&[0]).unwrap(), &thirds), 0.0);
    assert_close(&[gap(&game, &thirds)], &[1.0 / 6.0]);

    let found = deviations(&game, &thirds);
    let swaps: Vec<_> = found
        .iter()
        .map(|d| (d.player, d.disturbance, d.from, d.to))
        .collect();
    assert_eq!(swaps, [(0, 1, 0, 1), (1, 1, 0, 1)]);
    assert_close(&[found[0].gain, found[1].gain], &[1.0 / 6.0; 2]);
}

#[test]
fn the_cheapest_equilibrium_in_normal_weather_costs_3_2() {
    let solution = solve(&shipped("irrigation").only(&[0]).unwrap(), Objective::Total).unwrap();
    assert_close(&solution.distribution, &[0.6, 0.2, 0.2, 0.0]);
    assert_close(&[solution.total_cost], &[3.2]);
}

#[test]
fn the_cheapest_rce_of_irrigation_costs_5_4_and_is_best_for_every_objective() {
    let game = shipped("irrigation");
    for (objective, value) in Objective::ALL.into_iter().zip([5.4, 6.4, 2.7]) {
        let solution = solve(&game, objective).unwrap();
        assert!(solution.exists && solution.conflict.is_empty());
        assert_close(&solution.distribution, &[0.2, 0.4, 0.4, 0.0]);
        assert_close(
            &[solution.total_cost, solution.objective_value],
            &[5.4, value],
        );
        assert_eq!(deviations(&game, &solution.distribution), []);
    }
}

#[test]
fn a_cautious_farm_keeps_its_valve_closed() {
    assert_close(
        &security_strategy(&shipped("irrigation"), 1).unwrap(),
        &[1.0, 0.0],
    );
}

#[test]
fn shapleys_game_is_cheapest_without_draws_and_safest_when_uniform() {
    let game = shipped("shapley");
    let sixth = 1.0 / 6.0;
    let no_draws = [0.0, sixth, sixth, sixth, 0.0, sixth, sixth, sixth, 0.0];
    assert_close(
        &solve(&game, Objective::Total).unwrap().distribution,
        &no_draws,
    );
    assert_close(&security_strategy(&game, 0).unwrap(), &[1.0 / 3.0; 3]);
    assert_eq!(game.cost_range(), 1.0);
}

#[test]
fn a_best_action_that_flips_leaves_a_gap_of_one_half() {
    let solution = solve(&shipped("no-rce"), Objective::Total).unwrap();
    assert!(!solution.exists);
    assert_close(&[solution.gap], &[0.5]);
    assert_eq!(solution.conflict, [0, 1]);
}

#[test]
fn the_rce_of_false_calm_is_matching_pennies() {
    let solution = solve(&shipped("false-calm"), Objective::Total).unwrap();
    assert!(solution.exists);
    assert_close(
        &solution.distribution,
        &[0.25, 0.25, 0.0, 0.25, 0.25, 0.0, 0.0, 0.0, 0.0],
    );
}

/// Regret matching (Hart and Mas-Colell 2000) in a 3×3 game with two equally likely disturbances.
/// Returns the frequency of each joint action and the largest average regret.
fn regret_matching(game: &Game, start: usize, seed: u64) -> (Vec<f64>, f64) {
    const ROUNDS: u32 = 50_000;
    const INERTIA: f64 = 2.5;
    let mut rng = Pcg64::seed_from_u64(seed);
    let mut regrets = [[[0.0_f64; 3]; 3]; 2];
    let mut frequencies = vec![0.0; 9];
    let mut profile = game.profile(start);
    for round in 1..=ROUNDS {
        let (joint, disturbance) = (game.index(&profile), rng.random_range(0..2));
        frequencies[joint] += 1.0 / f64::from(ROUNDS);
        for (player, played) in profile.iter_mut().enumerate() {
            let first = joint - *played * game.stride(player);
            let mut draw = rng.random::<f64>() * INERTIA * f64::from(round);
            for (other, regret) in regrets[player][*played].iter_mut().enumerate() {
                *regret += game.cost(disturbance, joint, player)
                    - game.cost(disturbance, first + other * game.stride(player), player);
                if (0.0..*regret).contains(&draw) {
                    *played = other;
                }
                draw -= regret.max(0.0);
            }
        }
    }
    let largest = regrets.into_iter().flatten().flatten().fold(0.0, f64::max);
    (frequencies, largest / f64::from(ROUNDS))
}

#[test]
fn regret_matching_settles_away_from_the_rce_of_false_calm_from_every_start() {
    let game = shipped("false-calm");
    for seed in 0..45 {
        let (frequencies, regret) = regret_matching(&game, seed % 9, seed as u64);
        let gap = gap(&game, &frequencies);
        assert!(
            regret < 0.01 && gap > 0.4,
            "seed {seed}: regret {regret}, gap {gap}"
        );
    }
}
