//! Gambit's games against optima that SciPy found.

use std::path::Path;

use isobar_equilibrium::{Game, Objective, gap, solve};

#[test]
#[ignore = "needs ../shared"]
fn all_forty_gambit_games_reach_their_reference_optimum() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../shared/games");
    let table = std::fs::read_to_string(folder.join("expected.tsv")).unwrap();
    let rows: Vec<Vec<&str>> = table
        .lines()
        .skip(1)
        .map(|row| row.split('\t').collect())
        .collect();
    assert_eq!(rows.len(), 40);
    for row in rows {
        let (name, shape, expected) = (row[0], row[1], row[2].parse::<f64>().unwrap());
        let text = std::fs::read_to_string(folder.join(name)).unwrap();
        let game = Game::from_nfg(&[(name, &text)]).unwrap();
        let counts: Vec<_> = game
            .players()
            .iter()
            .map(|p| p.actions.len().to_string())
            .collect();
        assert_eq!(counts.join("x"), shape, "{name}");

        let solution = solve(&game, Objective::Total).unwrap();
        assert!(solution.exists, "{name}");
        assert!(
            (solution.total_cost - expected).abs() < 1e-5,
            "{name}: {}",
            solution.total_cost
        );
        assert_eq!(gap(&game, &solution.distribution), 0.0, "{name}");
    }
}
