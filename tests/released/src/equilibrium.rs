//! The released items of `isobar_equilibrium`.

use isobar_equilibrium::{
    Deviation, Error, Game, MAX_ACTIONS, MAX_COSTS, MAX_DISTURBANCES, MAX_INEQUALITIES,
    MAX_PLAYERS, MAX_TEXT_BYTES, Objective, Player, Solution, deviations, gap, parse_distribution,
    security_strategy, solve, total_cost,
};
use std::fmt::{Debug, Display};
use std::str::FromStr;

const _: fn() = || {
    calls!(parse_distribution, (&Game, &str, &str) -> Result<Vec<f64>, Error>);
    variants! {
        Error { File { name: String, problem: String }, Invalid { 0: String }, Solver { 0: String }
            }
    }
    implements!(Error: Send, Sync, Clone, Debug, PartialEq, Eq, std::error::Error, Display);
    implements!(Game: Send, Sync, Clone, Debug, PartialEq);
    calls!(Game::new, (String, Vec<Player>, Vec<String>, Vec<f64>) -> Result<Game, Error>);
    calls!(Game::check_size, (&[usize], usize) -> Result<usize, Error>);
    calls!(Game::only, (&Game, &[usize]) -> Result<Game, Error>);
    calls!(Game::title, (&Game) -> &str);
    calls!(Game::players, (&Game) -> &[Player]);
    calls!(Game::disturbances, (&Game) -> &[String]);
    calls!(Game::joint_count, (&Game) -> usize);
    calls!(Game::index, (&Game, &[usize]) -> usize);
    calls!(Game::profile, (&Game, usize) -> Vec<usize>);
    calls!(Game::action, (&Game, usize, usize) -> usize);
    calls!(Game::label, (&Game, usize) -> String);
    calls!(Game::stride, (&Game, usize) -> usize);
    calls!(Game::cost, (&Game, usize, usize, usize) -> f64);
    calls!(Game::cost_range, (&Game) -> f64);
    calls!(Game::from_toml, (&str, &str) -> Result<Game, Error>);
    calls!(Game::to_toml, (&Game) -> String);
    calls!(Game::from_nfg, (&[(&str, &str)]) -> Result<Game, Error>);
    let _: usize = MAX_ACTIONS;
    let _: usize = MAX_COSTS;
    let _: usize = MAX_DISTURBANCES;
    let _: usize = MAX_INEQUALITIES;
    let _: usize = MAX_PLAYERS;
    builds!(Player { name: String, actions: Vec<String> });
    implements!(Player: Send, Sync, Clone, Debug, PartialEq, Eq);
    builds!(Deviation {
        player: usize,
        disturbance: usize,
        from: usize,
        to: usize,
        gain: f64
    });
    implements!(Deviation: Send, Sync, Clone, Copy, Debug, PartialEq);
    calls!(deviations, (&Game, &[f64]) -> Vec<Deviation>);
    calls!(gap, (&Game, &[f64]) -> f64);
    variants!(Objective { Total, Worst, Fair });
    implements! {
        Objective: Send, Sync, Clone, Copy, Debug, Default, PartialEq, Eq, Display, FromStr
    }
    let _: [Objective; 3] = Objective::ALL;
    calls!(Objective::value, (Objective, &Game, &[f64]) -> f64);
    calls!(total_cost, (&Game, &[f64]) -> f64);
    calls!(security_strategy, (&Game, usize) -> Result<Vec<f64>, Error>);
    builds! {
        Solution { exists: bool, gap: f64, total_cost: f64, objective_value: f64,
            distribution: Vec<f64>, conflict: Vec<usize> }
    }
    implements!(Solution: Send, Sync, Clone, Debug, PartialEq);
    calls!(solve, (&Game, Objective) -> Result<Solution, Error>);
    let _: usize = MAX_TEXT_BYTES;
};
