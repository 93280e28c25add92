//! How far demand is from the network file's, by a balance of the zone's water.

use isobar_hydraulics::{Conditions, Network, Storage};

isobar_host::tuning! {
    /// What was measured this long ago counts for 1/e. Noise averages out in less, and a hot day
    /// lasts longer.
    memory_s: f64 = 4.0 * 3600.0,
    /// Before anything is measured, the file counts as this long a measurement.
    prior_s: f64 = 1800.0,
    /// Beyond these, a sensor or the model is wrong, and not the forecast.
    factors: (f64, f64) = (0.3, 3.0),
    /// Within this share of its depth from either end, a tank may shut between two readings.
    brim_share: f64 = 0.01,
}

struct Before {
    time_s: u64,
    factor: f64,
    tanks: Vec<Storage>,
}

/// Demand as a multiple of the file's.
#[derive(Default)]
pub struct Forecast {
    before: Option<Before>,
    /// Fading sums of what was used, and of what the file expected.
    used_m3: f64,
    expected_m3: f64,
    /// What has been used beyond the file's demand since the start.
    pub extra_m3: f64,
}

impl Forecast {
    /// Takes a round: the demand that the twin was given, and the tanks with their measured levels
    /// and the twin's inflows. What the tanks lack of those inflows, consumers have taken.
    pub fn update(&mut self, network: &Network, conditions: &Conditions, tanks: &[Storage]) {
        let now = Before {
            time_s: conditions.time_s,
            factor: conditions.demand.factor,
            tanks: tanks.to_vec(),
        };
        let Some(before) = self.before.replace(now) else {
            if self.expected_m3 == 0.0 {
                self.expected_m3 = network.demand_lps(conditions.time_s) * TUNING.prior_s / 1000.0;
                self.used_m3 = self.expected_m3;
            }
            return;
        };
        let seconds = conditions.time_s.saturating_sub(before.time_s) as f64;
        let expected_m3 = network.demand_lps(before.time_s) * seconds / 1000.0;
        let tanks = (0..network.tanks.len())
            .map(|tank| unexplained_m3(network, tank, [before.tanks[tank], tanks[tank]], seconds));
        let used_m3 = before.factor * expected_m3 + tanks.sum::<f64>();
        // After a long gap, one instant's inflows say nothing of what happened.
        if used_m3.is_finite() && seconds <= 3600.0 {
            let kept = (-seconds / TUNING.memory_s).exp();
            self.used_m3 = kept * self.used_m3 + used_m3;
            self.expected_m3 = kept * self.expected_m3 + expected_m3;
            self.extra_m3 += used_m3 - expected_m3;
        }
    }

    /// The next round is not to be compared with the last.
    pub fn forget_last_round(&mut self) {
        self.before = None;
    }

    pub fn factor(&self) -> f64 {
        let factor = self.used_m3 / self.expected_m3;
        if factor.is_finite() {
            factor.clamp(TUNING.factors.0, TUNING.factors.1)
        } else {
            1.0
        }
    }
}

/// The water that a tank should have gained between two readings, and did not. NaN if its pipe may
/// have shut or opened in between, which changes every flow.
fn unexplained_m3(network: &Network, tank: usize, [then, now]: [Storage; 2], seconds: f64) -> f64 {
    let limits = &network.tanks[tank];
    let brim_m = TUNING.brim_share * (limits.max_level - limits.min_level).0;
    let is_inside = |at: Storage| {
        (limits.min_level.0 + brim_m..limits.max_level.0 - brim_m).contains(&at.level.0)
    };
    let is_shut = |at: Storage| at.inflow_lps.abs() < 1e-3;
    if (is_inside(then) && is_inside(now)) || (is_shut(then) && is_shut(now)) {
        let gained_m3 = network.volume_m3(tank, now.level) - network.volume_m3(tank, then.level);
        then.inflow_lps * seconds / 1000.0 - gained_m3
    } else {
        f64::NAN
    }
}
