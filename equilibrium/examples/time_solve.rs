//! Times `solve` for `bench/solve.py`: reads a TOML game on standard input and prints one line of
//! JSON. Reading the game is not timed.

use std::time::Instant;

use isobar_equilibrium::{Game, Objective, solve};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let game = Game::from_toml(
        "standard input",
        &std::io::read_to_string(std::io::stdin())?,
    )?;
    let start = Instant::now();
    let solution = solve(&game, Objective::Total)?;
    let report = serde_json::json!({
        "seconds": start.elapsed().as_secs_f64(),
        "exists": solution.exists,
        "gap": solution.gap,
        "total_cost": solution.total_cost,
    });
    println!("{report}");
    Ok(())
}
