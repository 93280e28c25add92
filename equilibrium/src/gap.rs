//! The left side of the paper's RCE inequality: what a player gains by not doing as it is told.

use crate::Game;

/// A gain this small beside the terms that were summed to make it is rounding error.
const ROUNDING: f64 = 1e-9;

/// A swap that pays: under `disturbance`, `player` takes `to` whenever it is told to take `from`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Deviation {
    /// Index of the player who swaps.
    pub player: usize,
    /// Index of the disturbance under which it pays.
    pub disturbance: usize,
    /// The recommended action.
    pub from: usize,
    /// The action taken instead.
    pub to: usize,
    /// Expected cost saved per round, counting the rounds in which `from` is not recommended.
    pub gain: f64,
}

/// One RCE inequality.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Swap {
    pub player: usize,
    pub disturbance: usize,
    pub from: usize,
    pub to: usize,
}

impl Swap {
    /// Every swap of one player away from one action, by disturbance and then by new action.
    pub fn away_from(game: &Game, player: usize, from: usize) -> impl Iterator<Item = Self> {
        let others = (0..game.players()[player].actions.len()).filter(move |&to| to != from);
        (0..game.disturbances().len()).flat_map(move |disturbance| {
            others.clone().map(move |to| Self {
                player,
                disturbance,
                from,
                to,
            })
        })
    }

    /// c(from, u⁻ⁱ) − c(to, u⁻ⁱ), at a joint action in which the player takes `from`.
    #[inline]
    pub fn saving(self, game: &Game, joint: usize) -> f64 {
        let stride = game.stride(self.player);
        let swapped = joint + self.to * stride - self.from * stride;
        game.cost(self.disturbance, joint, self.player)
            - game.cost(self.disturbance, swapped, self.player)
    }
}

/// The largest gain of any swap under any disturbance. It is 0 exactly for an RCE.
///
/// `distribution` has one probability per joint index.
pub fn gap(game: &Game, distribution: &[f64]) -> f64 {
    let mut largest = 0.0_f64;
    for_each_gain(game, distribution, |_, gain| largest = largest.max(gain));
    largest
}

/// Every swap that gains under `distribution`, largest gain first.
pub fn deviations(game: &Game, distribution: &[f64]) -> Vec<Deviation> {
    let mut found = Vec::new();
    for_each_gain(game, distribution, |swap, gain| {
        found.push(Deviation {
            player: swap.player,
            disturbance: swap.disturbance,
            from: swap.from,
            to: swap.to,
            gain,
        });
    });
    found.sort_by(|a, b| b.gain.total_cmp(&a.gain));
    found
}

/// Visits the swaps that gain. The work follows the support, which is small at an LP's vertex.
pub(crate) fn for_each_gain(game: &Game, distribution: &[f64], mut visit: impl FnMut(Swap, f64)) {
    game.assert_fits(distribution);
    let mut told = Vec::new();
    for player in 0..game.players().len() {
        for from in 0..game.players()[player].actions.len() {
            let joints = game.joints_with(player, from);
            told.clear();
            told.extend(joints.filter(|&joint| distribution[joint] > 0.0));
            if told.is_empty() {
                continue;
            }
            Swap::away_from(game, player, from).for_each(|swap| {
                let terms = told.iter().map(|&u| distribution[u] * swap.saving(game, u));
                let (gain, size) = terms.fold((0.0, 0.0), |(g, s), x| (g + x, s + x.abs()));
                if gain > ROUNDING * size {
                    visit(swap, gain);
                }
            });
        }
    }
}
