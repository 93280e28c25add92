//! Chooses the units in which costs reach HiGHS, whose tolerances are absolute.

use crate::Game;
use crate::gap::Swap;

/// Keeps the solver's tolerance above the rounding error of costs with a large offset.
const LEAST_SHARE_OF_OFFSET: f64 = 1e-6;
/// Keeps an objective's coefficients within what the solver can handle.
const LEAST_SHARE_OF_SPREAD: f64 = 1e-6;

/// The unit of a swap's saving, for each disturbance and player.
#[derive(Clone)]
pub(crate) struct SwapUnits {
    players: usize,
    /// 0 where the player's action never changes its cost.
    units: Vec<f64>,
}

impl SwapUnits {
    /// Each unit is `resolution` times the most that a swap can save.
    pub fn of(game: &Game, resolution: f64) -> Self {
        let players = game.players().len();
        let unit = |at: usize| {
            let (disturbance, player) = (at / players, at % players);
            let (mut spread, mut offset) = (0.0_f64, f64::MAX);
            for first in game.joints_with(player, 0) {
                let costs = game.alternatives(disturbance, first, player);
                let (low, high) =
                    costs.fold((f64::MAX, f64::MIN), |(l, h), c| (l.min(c), h.max(c)));
                spread = spread.max(high - low);
                offset = offset.min(low.abs());
            }
            if spread > 0.0 {
                (spread * resolution).max(offset * LEAST_SHARE_OF_OFFSET)
            } else {
                0.0
            }
        };
        Self {
            players,
            units: (0..players * game.disturbances().len()).map(unit).collect(),
        }
    }

    pub fn get(&self, swap: Swap) -> f64 {
        self.units[swap.disturbance * self.players + swap.player]
    }

    pub fn smallest(&self) -> f64 {
        self.positive().reduce(f64::min).unwrap_or(1.0)
    }

    pub fn largest(&self) -> f64 {
        self.positive().reduce(f64::max).unwrap_or(1.0)
    }

    fn positive(&self) -> impl Iterator<Item = f64> {
        self.units.iter().copied().filter(|&unit| unit > 0.0)
    }
}

/// Shifts and scales the cases of "minimise the largest expectation" so that the optimum is at
/// least 0 and the costs are of order 1. Drops the cases that can never be the largest.
pub(crate) fn normalise(mut cases: Vec<Vec<f64>>) -> Vec<Vec<f64>> {
    let least = |case: &Vec<f64>| case.iter().copied().fold(f64::MAX, f64::min);
    let floor = cases.iter().map(least).fold(f64::MIN, f64::max);
    cases.retain(|case| case.iter().any(|&cost| cost >= floor));
    let unit = median_size(cases.iter().flatten().map(|cost| cost - floor)).unwrap_or(1.0);
    let unit = unit.max(floor.abs() * LEAST_SHARE_OF_OFFSET);
    cases
        .iter_mut()
        .flatten()
        .for_each(|cost| *cost = (*cost - floor) / unit);
    cases
}

/// The median size, so that a few large penalties do not hide the ordinary costs.
fn median_size(differences: impl Iterator<Item = f64>) -> Option<f64> {
    let mut sizes: Vec<f64> = differences
        .map(f64::abs)
        .filter(|&size| size > 0.0)
        .collect();
    let spread = sizes.iter().copied().reduce(f64::max)?;
    let middle = (sizes.len() - 1) / 2;
    let median = *sizes.select_nth_unstable_by(middle, f64::total_cmp).1;
    Some(median.max(spread * LEAST_SHARE_OF_SPREAD))
}
