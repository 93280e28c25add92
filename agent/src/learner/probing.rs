//! Perturb and observe, for a pump that hears only the cost that it incurred.

use isobar_wire::Cost;
use serde::{Deserialize, Serialize};

use super::{Strategy, stay_or_leave};

isobar_host::tuning! {
    /// The share of the excess that the floor rises by, since the right power follows demand.
    floor_rise_per_round: f64 = 0.05,
    /// The chance of a probe with no excess: only a probe can show a lower cost.
    idle_probe_probability: f64 = 0.03,
    /// The greatest chance of a probe. When several pumps probe at once, each misreads the
    /// result.
    most_probe_probability: f64 = 0.5,
    /// The chance of a probe grows with the excess, at a rate that would make it certain here.
    certain_probe_excess_move_costs: f64 = 15.0,
    /// A probe that paid is repeated at once while the excess is over this: more is to be had.
    repeat_excess_move_costs: f64 = 4.0,
    /// A probe that gained this much is repeated at once, though it has just lowered the floor.
    repeat_gain_move_costs: f64 = 12.0,
    /// A move costs at least this share of the floor, so that free moves still have a scale.
    least_move_cost_share: f64 = 0.01,
}

/// Tries a neighbouring speed, goes on while the cost falls, and steps back when it rises.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Probing {
    /// The action and cost of the round before.
    last: Option<(u16, f64)>,
    /// The lowest recent cost: what this pump pays when pressure is right.
    floor: f64,
    /// How far the latest cost lay above the floor.
    excess: f64,
    /// Whether the next probe goes to a lower speed.
    down: bool,
    /// Whether the last move undid a probe.
    retreating: bool,
}

impl Probing {
    /// Learns from one round and writes the next strategy.
    pub fn learn(&mut self, cost: &Cost, strategy: &mut Strategy) {
        if self.last.is_none() {
            // Nothing is known of the floor, so assume that there is much to gain.
            self.floor = cost.cost.min(0.0);
        }
        let now = (cost.applied, cost.cost);
        let (before, paid) = self.last.replace(now).unwrap_or(now);
        let rise = TUNING.floor_rise_per_round * (cost.cost - self.floor);
        self.floor = (self.floor + rise).min(cost.cost);
        self.excess = cost.cost - self.floor;
        let least_move_cost = TUNING.least_move_cost_share * self.floor.abs();
        let move_cost = cost.move_cost.max(least_move_cost).max(f64::MIN_POSITIVE);
        let urgency = self.excess / (TUNING.certain_probe_excess_move_costs * move_cost);
        let probe_chance =
            (TUNING.idle_probe_probability + urgency).min(TUNING.most_probe_probability);

        let probed = before != cost.applied && !std::mem::take(&mut self.retreating);
        let probability = if !probed {
            probe_chance
        } else if cost.cost < paid {
            self.down = cost.applied < before;
            let repeats = self.excess > TUNING.repeat_excess_move_costs * move_cost
                || paid - cost.cost > TUNING.repeat_gain_move_costs * move_cost;
            if repeats { 1.0 } else { probe_chance }
        } else {
            self.down = cost.applied > before;
            self.retreating = true;
            1.0
        };

        // Action 0 may be a stop, which is never a probe: pressure would be lost for the whole rest
        // time.
        let below = cost.allowed.iter().rfind(|&&b| b < cost.applied && b > 0);
        let above = cost.allowed.iter().find(|&&b| b > cost.applied);
        let neighbour = |down: bool| if down { below } else { above };
        if neighbour(self.down).is_none() {
            self.down = !self.down;
        }
        let target = neighbour(self.down).map(|&b| usize::from(b));
        stay_or_leave(cost, strategy, |b| {
            if Some(b) == target { probability } else { 0.0 }
        });
    }

    /// How far the cost lies above the lowest seen lately.
    pub fn regret(&self) -> f64 {
        self.excess
    }

    pub(super) fn fits(&self, _actions: usize) -> bool {
        true
    }
}
