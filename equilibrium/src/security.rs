//! A player's security strategy: the best it can do if everything else is against it.

use crate::error::invalid;
use crate::lp::{Lp, TOLERANCE, largest, tidy};
use crate::objective::expected;
use crate::scale::normalise;
use crate::{Error, Game};

/// The most cases added after a solve: few hold the optimum, so the model stays small.
const ROWS_PER_STEP: usize = 64;

/// The mix of `player`'s actions whose expected cost is least at its worst over the other players'
/// actions and the disturbances. It has one probability per action.
pub fn security_strategy(game: &Game, player: usize) -> Result<Vec<f64>, Error> {
    let last = game.players().len() - 1;
    let own = game.players().get(player);
    let actions = own
        .ok_or_else(|| invalid!("no player has index {player}; use 0 to {last}"))?
        .actions
        .len();

    // One case for each disturbance and each joint action of the others.
    let mut cases = Vec::new();
    for disturbance in 0..game.disturbances().len() {
        for first in game.joints_with(player, 0) {
            cases.push(game.alternatives(disturbance, first, player).collect());
        }
    }
    let mut cases = normalise(cases);

    let mut lp = Lp::new()?;
    let sum = lp.add_row(1.0..=1.0, [])?;
    for _ in 0..actions {
        lp.add_column(0.0, [(sum, 1.0)])?;
    }
    let peak = lp.add_column(1.0, [])?;
    loop {
        let solution = lp.solve()?;
        let mut strategy = solution.columns()[..peak].to_vec();
        let most = solution.columns()[peak] + TOLERANCE;
        let costs = cases.iter().map(|case| expected(case, &strategy));
        let worse = costs.enumerate().filter(|&(_, cost)| cost > most);
        let worst = largest(worse, ROWS_PER_STEP);
        if worst.is_empty() {
            tidy(&mut strategy);
            return Ok(strategy);
        }
        for index in worst {
            // Taking the case leaves it empty, so it is never added twice.
            let costs = std::mem::take(&mut cases[index]).into_iter().enumerate();
            lp.add_row(f64::NEG_INFINITY..=0.0, costs.chain([(peak, -1.0)]))?;
        }
    }
}
