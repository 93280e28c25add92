//! The best that any play of a game could reach, to set beside what a study's learners did.

use std::fmt;

use anyhow::Result;
use isobar_equilibrium::{Game, Objective, solve};
use serde::Serialize;

/// The fields are as in `plant solve`.
#[derive(Serialize)]
pub(crate) struct Limit {
    exists: bool,
    gap: f64,
    total_cost: f64,
    objective: String,
    objective_value: f64,
}

impl Limit {
    pub fn of(game: &Game, objective: Objective) -> Result<Self> {
        let solution = solve(game, objective)?;
        Ok(Self {
            exists: solution.exists,
            gap: solution.gap,
            total_cost: solution.total_cost,
            objective: objective.to_string(),
            objective_value: solution.objective_value,
        })
    }
}

impl fmt::Display for Limit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self {
            gap,
            total_cost,
            objective,
            ..
        } = self;
        if self.exists {
            write!(
                f,
                "The game has an RCE. The best one ({objective}) has a total cost of {total_cost:.4}."
            )
        } else {
            write!(
                f,
                "The game has no RCE. The least gap of any play is {gap:.5}."
            )
        }
    }
}
