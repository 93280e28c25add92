//! Perturb and observe, for a pump that hears only the cost that it incurred.

use isobar_wire::Cost;
use serde::{Deserialize, Serialize};

use super::{Strategy, stay_or_leave};

use super::knob;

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
        let (before, paid) = self.last.replace((cost.applied, cost.cost)).unwrap_or_else(|| {
            // Nothing is known of the floor, so assume that there is much to gain.
            self.floor = cost.cost.min(0.0);
            (cost.applied, cost.cost)
        });
        self.floor = (self.floor + knob("K_DRIFT", 0.02) * (cost.cost - self.floor)).min(cost.cost);
        self.excess = cost.cost - self.floor;
        let unit = cost.move_cost.max(0.01 * self.floor.abs()).max(f64::MIN_POSITIVE);
        let urge = (knob("K_IDLE", 0.03) + self.excess / (knob("K_URGE", 10.0) * unit)).min(knob("K_MAX", 0.5));

        let probed = before != cost.applied && !std::mem::take(&mut self.retreating);
        let probability = if !probed {
            urge
        } else if cost.cost < paid {
            self.down = cost.applied < before;
            if self.excess > knob("K_GO", 1.0) * unit || paid - cost.cost > knob("K_GAIN", 4.0) * unit {
                1.0
            } else {
                urge
            }
        } else {
            self.down = cost.applied > before;
            self.retreating = true;
            1.0
        };

        // Stopping is never a probe: pressure would be lost for the pump's whole rest time.
        let below = cost.allowed.iter().rev().find(|&&b| b < cost.applied && b > 0);
        let above = cost.allowed.iter().find(|&&b| b > cost.applied);
        if if self.down { below.is_none() } else { above.is_none() } {
            self.down = !self.down;
        }
        let target = if self.down { below } else { above }.map(|&b| usize::from(b));
        stay_or_leave(cost, strategy, |b| if Some(b) == target { probability } else { 0.0 });
    }

    /// How far the cost lies above the lowest seen lately.
    pub fn regret(&self) -> f64 {
        self.excess
    }
}
