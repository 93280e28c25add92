//! Finds the best RCE or, where there is none, the least gap and the disturbances to blame.

use crate::gap::for_each_gain;
use crate::lp::{TOLERANCE, ill_conditioned};
use crate::programme::{PEAK_COLUMN, Point, Programme, SLACK_COLUMN, Weights};
use crate::scale::SwapUnits;
use crate::{Error, Game, Objective, gap, total_cost};

/// A slack up to this is no evidence against an RCE.
const NO_SLACK: f64 = 10.0 * TOLERANCE;
/// A slack from this up is known to enough digits.
const CLEAR_SLACK: f64 = 1e-4;

/// How the search for the least gap keeps within what HiGHS can resolve.
struct Tuning {
    /// The prices of slack against cost, tried in turn after numerical trouble. Where one is too
    /// low to drive the slack out, cost is given less weight next.
    slack_prices: [f64; 2],
    /// The finer units that are tried in turn, as shares of the most that a swap can save.
    fine_resolutions: [f64; 2],
    /// Fine units and a high price of slack together give duals that are too large for HiGHS. So
    /// they have these prices, tried in turn, the last with a unit ten times as coarse.
    fine_slack_prices: [f64; 3],
    /// A unit up to this many times what a player pays leaves four digits of that cost resolved.
    most_unit_per_cost_paid: f64,
}

const TUNING: Tuning = Tuning {
    slack_prices: [1e5, 1e3],
    fine_resolutions: [1e-3, 1e-6],
    fine_slack_prices: [1e2, 1.0, 10.0],
    most_unit_per_cost_paid: 1e3,
};

/// What [`solve`] found.
#[derive(Clone, Debug, PartialEq)]
pub struct Solution {
    /// Whether the game has an RCE.
    pub exists: bool,
    /// 0 if an RCE exists, otherwise the least gap of any distribution.
    pub gap: f64,
    /// The cost of `distribution`, summed over players and averaged over disturbances.
    pub total_cost: f64,
    /// The objective's value at `distribution`.
    pub objective_value: f64,
    /// The best distribution at that gap: one probability per joint index.
    pub distribution: Vec<f64>,
    /// Disturbances that share no correlated equilibrium, although they do once any one of them is
    /// left out. By the paper's Helly proposition there are at most |U|. Empty if an RCE exists.
    pub conflict: Vec<usize>,
}

/// Minimises `objective` over the game's RCEs or, if it has none, over the distributions of least
/// gap.
pub fn solve(game: &Game, objective: Objective) -> Result<Solution, Error> {
    let LeastGap {
        mut programme,
        point,
        gap_unit,
        units,
        is_best,
    } = least_gap(game, objective)?;
    let exists = has_rce(game, &point);
    let conflict = if exists {
        Vec::new()
    } else {
        conflict(game, &point.binding)?
    };
    let slack = point.slack;

    let mut best = point;
    if !is_best {
        best = capped(&mut programme, SLACK_COLUMN, slack, objective)?;
    }
    if objective != Objective::Total {
        programme.cap(SLACK_COLUMN, best.slack)?;
        best = capped(&mut programme, PEAK_COLUMN, best.peak, Objective::Total)?;
    }

    // The answer is checked against the game itself, not against the solver's view of it.
    let distribution = best.distribution;
    let reached = gap(game, &distribution);
    let allowed = slack * gap_unit + CLEAR_SLACK * units.largest();
    if reached > allowed || (exists && slack > CLEAR_SLACK) {
        return Err(ill_conditioned());
    }
    Ok(Solution {
        exists,
        gap: if exists { 0.0 } else { reached },
        total_cost: total_cost(game, &distribution),
        objective_value: objective.value(game, &distribution),
        distribution,
        conflict,
    })
}

/// The weights that minimise an objective, with slack at a price.
fn weights(objective: Objective, slack: f64) -> Weights {
    let (peak, total) = match objective {
        Objective::Total => (0.0, 1.0),
        Objective::Worst | Objective::Fair => (1.0, 0.0),
    };
    Weights { slack, peak, total }
}

/// With one disturbance an RCE is a correlated equilibrium, which every finite game has.
fn has_rce(game: &Game, least: &Point) -> bool {
    least.slack <= NO_SLACK || game.disturbances().len() == 1
}

struct LeastGap<'a> {
    programme: Programme<'a>,
    point: Point,
    gap_unit: f64,
    units: SwapUnits,
    /// Whether `point` already minimises the objective as well.
    is_best: bool,
}

/// Savings measured against the largest give the best-conditioned programme. But a huge penalty
/// then hides the ordinary costs, so in that case alone the units are made finer.
fn least_gap(game: &Game, objective: Objective) -> Result<LeastGap<'_>, Error> {
    let at = |resolution, price| least_gap_at(game, objective, resolution, price);
    let [high, low] = TUNING.slack_prices;
    let mut least = retry(at(1.0, high), || at(1.0, low))?;
    for resolution in TUNING.fine_resolutions {
        if is_blurred(game, &least) {
            let [high, low, last] = TUNING.fine_slack_prices;
            let second = retry(at(resolution, high), || at(resolution, low));
            least = retry(second, || at(10.0 * resolution, last))?;
        }
    }
    Ok(least)
}

/// Tries again after numerical trouble, but not after the time limit.
fn retry<T>(first: Result<T, Error>, again: impl FnOnce() -> Result<T, Error>) -> Result<T, Error> {
    match first {
        Err(error) if error == ill_conditioned() => again(),
        settled => settled,
    }
}

/// Whether a swap that sets the gap has a unit that dwarfs both its gain and what its player pays.
fn is_blurred(game: &Game, least: &LeastGap) -> bool {
    let distribution = &least.point.distribution;
    let gap = gap(game, distribution);
    let mut blurred = false;
    for_each_gain(game, distribution, |swap, gain| {
        let unit = least.units.get(swap);
        if !blurred && gain > gap / 2.0 && gain < CLEAR_SLACK * unit {
            let cost = |joint| game.cost(swap.disturbance, joint, swap.player).abs();
            let terms = distribution.iter().enumerate().map(|(u, p)| p * cost(u));
            let paid: f64 = terms.sum();
            blurred = unit > TUNING.most_unit_per_cost_paid * paid;
        }
    });
    blurred
}

/// Where one player's or disturbance's costs dwarf another's, a gap among the small ones is lost
/// in the tolerance of the large. So the gap is sought in ever finer units until it shows, or the
/// unit is near the smallest in the game. Most games need one pass.
fn least_gap_at(
    game: &Game,
    objective: Objective,
    resolution: f64,
    price: f64,
) -> Result<LeastGap<'_>, Error> {
    let units = SwapUnits::of(game, resolution);
    let mut gap_unit = units.largest();
    let mut support = Vec::new();
    loop {
        let mut programme = Programme::new(game, objective, &units, gap_unit, &support)?;
        let mut point = programme.minimise(weights(objective, price))?;
        let is_best = point.slack <= NO_SLACK;
        // With no weight at all on cost, every point without slack ties and the simplex method
        // wanders among them. So that weight is taken away in steps.
        for total in [1e-2, 0.0] {
            if point.slack > NO_SLACK {
                point = programme.minimise(Weights {
                    slack: price,
                    peak: 0.0,
                    total,
                })?;
            }
        }
        if point.slack >= CLEAR_SLACK || gap_unit <= 10.0 * units.smallest() {
            return Ok(LeastGap {
                programme,
                point,
                gap_unit,
                units,
                is_best,
            });
        }
        gap_unit = (gap_unit * CLEAR_SLACK).max(units.smallest());
        support = (0..game.joint_count())
            .filter(|&u| point.distribution[u] > 0.0)
            .collect();
    }
}

/// Minimises with an earlier optimum as a cap on a column. A cap exactly at the optimum leaves no
/// interior and rounding can make it infeasible, so it is eased if need be.
fn capped(
    programme: &mut Programme,
    column: usize,
    optimum: f64,
    objective: Objective,
) -> Result<Point, Error> {
    let mut attempt = |margin: f64| {
        programme.cap(column, optimum + margin * optimum.max(1.0))?;
        programme.minimise(weights(objective, 0.0))
    };
    let margins = [TOLERANCE, NO_SLACK, 10.0 * NO_SLACK];
    margins
        .into_iter()
        .fold(attempt(0.0), |last, margin| retry(last, || attempt(margin)))
}

/// A deletion filter: leave out each disturbance in turn, for good if the rest still conflict.
fn conflict(game: &Game, binding: &[usize]) -> Result<Vec<usize>, Error> {
    let conflicts = |disturbances: &[usize]| -> Result<bool, Error> {
        if disturbances.len() < 2 {
            return Ok(false);
        }
        let part = game.only(disturbances)?;
        Ok(!has_rce(&part, &least_gap(&part, Objective::Total)?.point))
    };
    // By duality the binding disturbances conflict on their own, and they are few.
    let mut kept: Vec<usize> = (0..game.disturbances().len()).collect();
    if binding.len() < kept.len() && conflicts(binding)? {
        kept = binding.to_vec();
    }
    for position in (0..kept.len()).rev() {
        let left_out = kept.remove(position);
        if !conflicts(&kept)? {
            kept.insert(position, left_out);
        }
    }
    Ok(kept)
}
