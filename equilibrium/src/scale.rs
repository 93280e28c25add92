//! Chooses the units in which costs reach HiGHS, whose tolerances are absolute.

use crate::Game;
use crate::gap::Swap;

/// A resolution is the least unit, as a share of the largest difference. This one keeps ordinary
/// costs apart beside a penalty a billion times their size.
pub(crate) const FINE: f64 = 1e-6;
/// A resolution with smaller coefficients, for when rounding defeats the solver at [`FINE`].
pub(crate) const COARSE: f64 = 1e-4;
/// A difference this small beside the largest is a tie that was rounded.
const NOISE: f64 = 1e-13;
/// Keeps the solver's tolerance above the rounding error of costs with a large offset.
const LEAST_SHARE_OF_OFFSET: f64 = 1e-6;

/// The typical size of some differences between costs of at least `offset`, unless all are zero.
/// It is the median, so that a few large penalties do not hide the ordinary costs.
fn unit(differences: impl Iterator<Item = f64>, offset: f64, resolution: f64) -> Option<f64> {
    let mut sizes: Vec<f64> = differences.map(f64::abs).filter(|&size| size > 0.0).collect();
    let spread = sizes.iter().copied().reduce(f64::max)?;
    sizes.retain(|&size| size >= spread * NOISE);
    let middle = (sizes.len() - 1) / 2;
    let median = *sizes.select_nth_unstable_by(middle, f64::total_cmp).1;
    Some(median.max(spread * resolution).max(offset * LEAST_SHARE_OF_OFFSET))
}

/// The typical saving of a swap, for each disturbance and player.
pub(crate) struct SwapUnits {
    players: usize,
    /// `None` where the player's action never changes its cost.
    units: Vec<Option<f64>>,
}

impl SwapUnits {
    pub fn of(game: &Game, resolution: f64) -> Self {
        let players = game.players().len();
        let unit_of = |at: usize| {
            let (disturbance, player) = (at / players, at % players);
            let actions = game.players()[player].actions.len();
            let to_next = |joint| {
                let from = game.action(joint, player);
                Swap { player, disturbance, from, to: (from + 1) % actions }.saving(game, joint)
            };
            let joints = || 0..game.joint_count();
            let sizes = joints().map(|joint| game.cost(disturbance, joint, player).abs());
            unit(joints().map(to_next), sizes.fold(f64::MAX, f64::min), resolution)
        };
        Self { players, units: (0..players * game.disturbances().len()).map(unit_of).collect() }
    }

    pub fn get(&self, swap: Swap) -> f64 {
        self.units[swap.disturbance * self.players + swap.player].unwrap_or(0.0)
    }

    pub fn smallest(&self) -> f64 {
        self.units.iter().flatten().copied().reduce(f64::min).unwrap_or(1.0)
    }

    pub fn largest(&self) -> f64 {
        self.units.iter().flatten().copied().reduce(f64::max).unwrap_or(1.0)
    }
}

/// Shifts and scales the cases of "minimise the largest expectation" so that the optimum is at
/// least 0 and the costs are of order 1. Drops the cases that can never be the largest.
pub(crate) fn normalise(mut cases: Vec<Vec<f64>>) -> Vec<Vec<f64>> {
    let least = |case: &Vec<f64>| case.iter().copied().fold(f64::MAX, f64::min);
    let floor = cases.iter().map(least).fold(f64::MIN, f64::max);
    cases.retain(|case| case.iter().any(|&cost| cost >= floor));
    let unit =
        unit(cases.iter().flatten().map(|cost| cost - floor), floor.abs(), FINE).unwrap_or(1.0);
    cases.iter_mut().flatten().for_each(|cost| *cost = (*cost - floor) / unit);
    cases
}
