//! What the water in a tank is worth when a plan ends, from the prices of the day that follows.
//!
//! Water up to the usual level for that time of day would otherwise have to be lifted soon, at
//! whatever power then costs. Water over it only spares the cheapest hours.

use isobar_host::clock::DAY_S;
use isobar_hydraulics::Metres;
use isobar_scenario::tariff::Tariff;

use crate::problem::{Problem, Worth};
use crate::rules::Rules;

isobar_host::tuning! {
    /// Water up to the usual level is worth this many times what it costs to lift at the mean price.
    needed_factor: f64 = 1.3,
    /// Water over it is worth this share of what it costs in the cheapest hours. It is under 1, since
    /// a fuller tank takes more to lift into.
    spare_factor: f64 = 0.9,
    /// So many hours of the day count as its cheapest.
    cheapest_hours: usize = 6,
    /// However low the prices, needed water is worth this share of the usual price of lifting it.
    least_share: f64 = 0.2,
}

/// For each tank, the worth of its water at the problem's end. `usual_m3` gives a tank's usual
/// water at that time.
pub fn at_the_end(
    problem: &Problem<'_>,
    tariff: &Tariff,
    usual_m3: impl Fn(usize) -> f64,
) -> Vec<Worth> {
    let rules = problem.rules;
    let mut prices = hourly_prices(problem, tariff);
    prices.sort_by(f64::total_cmp);
    let mean = |prices: &[f64]| prices.iter().sum::<f64>() / prices.len() as f64;
    let mean_price = mean(&prices).max(TUNING.least_share * problem.usual_price);
    let cheap_price = mean(&prices[..TUNING.cheapest_hours]).max(0.0);
    let of_tank = |(tank, height): (usize, f64)| {
        // Heights are a rough guide, so they never lower the first figure or raise the second.
        let needed = TUNING.needed_factor * mean_price * rules.kwh_per_m3 * height.max(1.0);
        let spare = TUNING.spare_factor * cheap_price * rules.kwh_per_m3 * height.min(1.0);
        let full_m3 = rules
            .network
            .volume_m3(tank, rules.network.tanks[tank].max_level);
        [
            (usual_m3(tank), (needed - spare).max(0.0)),
            (full_m3, spare),
        ]
        .map(|(up_to_m3, price)| Worth {
            tank,
            up_to_m3,
            price,
        })
    };
    relative_heights(rules)
        .into_iter()
        .enumerate()
        .flat_map(of_tank)
        .collect()
}

/// The mean of the planned pumps' prices in each hour of the day after the problem.
fn hourly_prices(problem: &Problem<'_>, tariff: &Tariff) -> Vec<f64> {
    let (links, end_s) = (&problem.rules.plan.pumps, problem.time_s(problem.ticks));
    let of_hour = |time_s| {
        let price = |&link: &usize| {
            tariff
                .mean_price(Some(link), time_s, 3600)
                .unwrap_or(problem.usual_price)
        };
        links.iter().map(price).sum::<f64>() / links.len() as f64
    };
    (end_s..end_s + DAY_S).step_by(3600).map(of_hour).collect()
}

/// Each tank's height over the lowest source, as a multiple of their mean.
fn relative_heights(rules: &Rules) -> Vec<f64> {
    let elevation = |node: usize| rules.network.nodes[node].elevation;
    let sources_m = rules
        .network
        .reservoirs()
        .iter()
        .map(|&node| elevation(node).0);
    let source = Metres(sources_m.reduce(f64::min).unwrap_or(0.0));
    let height_m = |tank: &isobar_hydraulics::Tank| {
        ((elevation(tank.node) - source).0 + tank.max_level.0).max(1.0)
    };
    let heights_m = Vec::from_iter(rules.network.tanks.iter().map(height_m));
    let mean_m = heights_m.iter().sum::<f64>() / heights_m.len() as f64;
    heights_m.iter().map(|height_m| height_m / mean_m).collect()
}
