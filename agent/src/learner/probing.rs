//! Perturb and observe, for a pump that hears only the cost that it incurred.

use isobar_wire::Cost;
use serde::{Deserialize, Serialize};

use super::{Strategy, stay_or_leave};

/// How fast the floor forgets a low cost, since the right power changes with demand.
const FLOOR_DRIFT: f64 = 0.05;
/// The chance of a probe in a round when the cost is at its floor.
const IDLE_PROBES: f64 = 0.03;
/// The greatest chance. When several pumps probe at once, each misreads the result.
const MOST_PROBES: f64 = 0.5;
/// The rest are in units of the cost of a move. An excess of this many would make a probe certain.
const URGENT: f64 = 15.0;
/// A probe that paid is repeated at once while the excess is over this, or if it gained the next.
const GO_ON_EXCESS: f64 = 4.0;
const GO_ON_GAIN: f64 = 12.0;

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
        let (before, paid) = self
            .last
            .replace((cost.applied, cost.cost))
            .unwrap_or_else(|| {
                // Nothing is known of the floor, so assume that there is much to gain.
                self.floor = cost.cost.min(0.0);
                (cost.applied, cost.cost)
            });
        self.floor = (self.floor + FLOOR_DRIFT * (cost.cost - self.floor)).min(cost.cost);
        self.excess = cost.cost - self.floor;
        let unit = cost
            .move_cost
            .max(0.01 * self.floor.abs())
            .max(f64::MIN_POSITIVE);
        let urge = (IDLE_PROBES + self.excess / (URGENT * unit)).min(MOST_PROBES);

        let probed = before != cost.applied && !std::mem::take(&mut self.retreating);
        let probability = if !probed {
            urge
        } else if cost.cost < paid {
            self.down = cost.applied < before;
            if self.excess > GO_ON_EXCESS * unit || paid - cost.cost > GO_ON_GAIN * unit {
                1.0
            } else {
                urge
            }
        } else {
            self.down = cost.applied > before;
            self.retreating = true;
            1.0
        };

        // Action 0 may be a stop, which is never a probe: pressure would be lost for the whole rest
        // time.
        let below = cost
            .allowed
            .iter()
            .rev()
            .find(|&&b| b < cost.applied && b > 0);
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
