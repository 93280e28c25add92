//! What makes one equilibrium better than another.

use std::fmt;
use std::str::FromStr;

use crate::error::invalid;
use crate::text::quoted;
use crate::{Error, Game};

/// What [`solve`](crate::solve) minimises. Ties go to the least total cost.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Objective {
    /// The cost summed over players and averaged over disturbances.
    #[default]
    Total,
    /// The cost summed over players, under the disturbance that makes it largest.
    Worst,
    /// The cost of the worst-off player, averaged over disturbances.
    Fair,
}

impl Objective {
    /// Every objective.
    pub const ALL: [Self; 3] = [Self::Total, Self::Worst, Self::Fair];

    /// The objective's value at a distribution with one probability per joint index.
    pub fn value(self, game: &Game, distribution: &[f64]) -> f64 {
        game.assert_fits(distribution);
        let cases = self.cases(game);
        let costs = cases.iter().map(|case| expected(case, distribution));
        costs.fold(f64::MIN, f64::max)
    }

    /// Lists of one cost per joint action. The objective is the largest of their expectations.
    pub(crate) fn cases(self, game: &Game) -> Vec<Vec<f64>> {
        let (players, disturbances) = (game.players().len(), game.disturbances().len());
        let case = |cost: &dyn Fn(usize) -> f64| (0..game.joint_count()).map(cost).collect();
        let mean = |joint: usize, player: usize| {
            let costs = (0..disturbances).map(|d| game.cost(d, joint, player));
            costs.sum::<f64>() / disturbances as f64
        };
        match self {
            Self::Total => vec![case(&|joint| (0..players).map(|p| mean(joint, p)).sum())],
            Self::Worst => (0..disturbances)
                .map(|d| case(&|joint| (0..players).map(|p| game.cost(d, joint, p)).sum()))
                .collect(),
            Self::Fair => (0..players)
                .map(|p| case(&|joint| mean(joint, p)))
                .collect(),
        }
    }

    fn name(self) -> &'static str {
        match self {
            Self::Total => "total",
            Self::Worst => "worst",
            Self::Fair => "fair",
        }
    }
}

impl fmt::Display for Objective {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.pad(self.name())
    }
}

impl FromStr for Objective {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        let known = Self::ALL.into_iter().find(|known| known.name() == name);
        let name = quoted(name);
        known.ok_or_else(|| invalid!("unknown objective {name}; use total, worst or fair"))
    }
}

/// The mean of some costs, each with its probability.
pub(crate) fn expected(costs: &[f64], probabilities: &[f64]) -> f64 {
    costs.iter().zip(probabilities).map(|(c, p)| c * p).sum()
}

/// The expected cost, summed over players and averaged over disturbances.
pub fn total_cost(game: &Game, distribution: &[f64]) -> f64 {
    Objective::Total.value(game, distribution)
}
