//! The correction of a model at one pressure sensor.
//!
//! Adding a predicted change to an old reading corrects the same error again in every round. So
//! the estimate is the model's own present pressure plus a bias, and the bias moves only on news,
//! which is compared with the model as it was when the value was measured.

use super::arrivals::{Arrivals, News};
use super::lateness::{Expected, Lateness};
use super::liveness::Liveness;

isobar_host::tuning! {
    /// The noise of a sensor that declares none.
    usual_noise_m: f64 = 0.2,
    /// How much a model's own pressure jitters, with the noise of the flow meters that feed it.
    model_jitter_m: f64 = 0.3,
    /// The variance that the bias gains in a second: 0.3 m in a quarter of an hour.
    drift_m2_per_s: f64 = 1e-4,
    /// The variance in a second where the model cannot see demand, and the bias must follow it: 3
    /// m.
    blind_drift_m2_per_s: f64 = 1e-2,
    /// A surprise beyond this many standard deviations shows that the bias has jumped.
    jump_deviations: f64 = 2.5,
    /// A sensor is live if its values come at least this often.
    live_gap_s: f64 = 30.0,
    /// A live sensor is also on average later than declared by less than this.
    live_lateness_s: f64 = 4.0,
    /// A sensor's lateness is known once it is in doubt by less than this.
    sure_s: f64 = 10.0,
    /// Until its lateness is known, a sensor is treated as later by this many times the doubt.
    lateness_margin_deviations: f64 = 2.0,
    /// While the loop is calmed, the bias takes this share of its usual step.
    calm_share: f64 = 0.3,
    /// The recent surprise is a mean over this long.
    surprise_time_s: f64 = 300.0,
    /// It is a mean over at least this many readings, so that one cannot decide it.
    surprise_readings: f64 = 5.0,
}

/// How far the bias should follow a reading.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Heed {
    /// By what is known of its noise and its lateness.
    Usual,
    /// Less, since the loop oscillates.
    Calmly,
    /// All the way: it is known to be true, or is outside a hard limit.
    Fully,
}

/// What came of a reading.
#[derive(Debug, Clone, Copy)]
pub struct Comparison {
    pub expected: Expected,
    /// The variance of the reading about that.
    pub noise_m2: f64,
}

#[derive(Default)]
pub struct Bias {
    lateness: Lateness,
    pub liveness: Liveness,
    pub value_m: f64,
    variance_m2: f64,
    /// The latest reading, less what the model alone expected of it.
    pub model_error_m: Option<f64>,
    /// The same less the bias: by how much the estimate missed it. `None` for the first.
    pub surprise_m: Option<f64>,
    /// The recent mean of the squared surprises, bias included.
    pub surprise_m2: f64,
    pub readings: u64,
    /// How long after a change the readings show it.
    pub behind_s: f64,
    /// Whether there is little doubt about that.
    pub is_sure_of_timing: bool,
    /// Whether that was no time at all when the sensor last showed life.
    was_live: bool,
    /// It has had no reading, and stands at a guess.
    pub is_assumed: bool,
    /// The least that its sensor is taken to show: zero, or its latest value if that is less.
    pub floor_m: f64,
    /// Its value when the sensor last showed life in a calm zone.
    vouched_m: f64,
    /// A pump has just switched or could not be read, so the model may be far out.
    is_unsettled: bool,
}

impl Bias {
    pub fn new(sensor: &Arrivals) -> Self {
        Self {
            lateness: Lateness::new(sensor.declared.map_or(0.0, |sensor| sensor.timing.lag_s)),
            ..Self::default()
        }
    }

    /// Adds the model's value in this round.
    pub fn record(&mut self, now_s: f64, model_m: f64) {
        self.lateness.record(now_s, model_m);
        self.liveness.follow(model_m - self.lateness.shift_m());
    }

    /// Learning has changed the model by this much. The estimate stays where it was.
    pub fn shift(&mut self, change_m: f64) {
        if change_m.is_finite() {
            self.lateness.shift(change_m);
            self.value_m -= change_m;
            self.vouched_m -= change_m;
        }
    }

    /// The model alone is now better than its correction, as when it has learned a whole batch.
    pub fn start_afresh(&mut self) {
        (self.value_m, self.vouched_m, self.is_assumed) = (0.0, 0.0, true);
        self.liveness.excuse();
    }

    /// A part of the readings, which it had followed, has been found false.
    pub fn set_aside(&mut self, offset_m: f64) {
        self.value_m -= offset_m;
        self.vouched_m = self.value_m;
    }

    /// Notes the state of a round. If the sensor fails in an upset, what that did to it is undone.
    pub fn note(&mut self, is_unsettled: bool, has_failed: bool) {
        if has_failed && self.is_unsettled && self.readings > 0 {
            self.value_m = self.vouched_m;
        }
        self.is_unsettled = is_unsettled && !has_failed;
    }

    pub fn adopt_timing(&mut self, other: &Self) {
        self.lateness.adopt(&other.lateness);
    }

    /// Moves the bias by a new reading. `None` if the reading is not believed.
    pub fn take(
        &mut self,
        now_s: f64,
        news: News,
        sensor: &Arrivals,
        heed: Heed,
        sees_demand: bool,
    ) -> Option<Comparison> {
        let expected = self.lateness.weigh(news, sensor.is_timed(), sees_demand);
        let error_m = news.value_m - expected.value_m;
        let declared_m = sensor.declared.map(|sensor| sensor.noise);
        let declared_m = declared_m.filter(|&noise| noise > 0.0);
        let noise_m = declared_m.unwrap_or(TUNING.usual_noise_m);
        self.model_error_m = Some(error_m);
        self.surprise_m = (self.readings > 0).then_some(error_m - self.value_m);
        // Behind a late sensor, pumps that cancel an unseen demand look as if they did nothing.
        let may_mislead = news.is_slow() || (!sees_demand && !self.was_live);
        let was_deaf = self.liveness.is_deaf();
        let shows_life = self
            .liveness
            .take(now_s, news, expected, noise_m, may_mislead);
        if shows_life {
            self.lateness.vouch(sensor.is_timed());
            self.was_live = self.behind_s < TUNING.live_lateness_s;
        }
        if self.liveness.is_deaf() {
            self.lateness.retract();
            // It has followed the flat readings until now.
            if !was_deaf && sees_demand {
                self.value_m = self.vouched_m;
            }
            if heed != Heed::Fully {
                return None;
            }
        }

        let surprise_m = error_m - self.value_m;
        let noise_m2 = noise_m.powi(2) + expected.variance_m2;
        self.behind_s = now_s - news.measured_s + expected.extra_delay_s + expected.lag_s;
        self.is_sure_of_timing = expected.doubt_s < TUNING.sure_s;
        let is_live = news.gap_s <= TUNING.live_gap_s && self.behind_s < TUNING.live_lateness_s;
        let filtered = self.kalman_gain(news, surprise_m, noise_m2, sees_demand);
        // An integrator behind a dead time is stable if it takes that long to act, whatever the
        // model gets wrong.
        let stable = news.gap_s
            / (news.gap_s + self.behind_s + TUNING.lateness_margin_deviations * expected.doubt_s);
        let gain = match heed {
            _ if self.readings == 0 => 1.0,
            Heed::Fully => 1.0,
            Heed::Usual if is_live && declared_m.is_none() => 1.0,
            Heed::Usual => filtered.min(stable),
            Heed::Calmly => TUNING.calm_share * filtered.min(stable),
        };
        self.value_m += gain * surprise_m;
        if (shows_life && !self.is_unsettled) || self.readings == 0 {
            self.vouched_m = self.value_m;
        }
        if self.readings > 0 {
            let share = (news.gap_s / TUNING.surprise_time_s).min(1.0 / TUNING.surprise_readings);
            self.surprise_m2 += share * (surprise_m.powi(2) - self.surprise_m2);
        }
        self.readings += 1;
        Some(Comparison { expected, noise_m2 })
    }

    fn kalman_gain(
        &mut self,
        news: News,
        surprise_m: f64,
        noise_m2: f64,
        sees_demand: bool,
    ) -> f64 {
        let noise_m2 = noise_m2 + TUNING.model_jitter_m.powi(2);
        let drift = if sees_demand {
            TUNING.drift_m2_per_s
        } else {
            TUNING.blind_drift_m2_per_s
        };
        let jump_m2 = (surprise_m / TUNING.jump_deviations).powi(2) - noise_m2;
        let variance_m2 = (self.variance_m2 + drift * news.gap_s).max(jump_m2);
        let gain = variance_m2 / (variance_m2 + noise_m2);
        self.variance_m2 = (1.0 - gain) * variance_m2;
        gain
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_late_sensors_error_is_corrected_once_and_not_in_every_round() {
        for delay_rounds in [0, 3, 9] {
            let mut sensor = Arrivals::new(None);
            let mut bias = Bias::new(&sensor);
            // The model is right about each change, and always 2 m too low.
            let model_m = |round: i32| 25.0 + 3.0 * (f64::from(round) / 7.0).sin();
            for round in 0..400 {
                let now_s = 10.0 * f64::from(round);
                bias.record(now_s, model_m(round));
                if let Some(news) =
                    sensor.take(now_s, model_m(round - delay_rounds) + 2.0, None, false)
                {
                    bias.take(now_s, news, &sensor, Heed::Usual, true);
                }
            }
            assert!(
                (bias.value_m - 2.0).abs() < 0.1,
                "{delay_rounds}: {}",
                bias.value_m
            );
            assert!(
                (bias.behind_s - 10.0 * f64::from(delay_rounds)).abs() < 5.0,
                "{}",
                bias.behind_s
            );
        }
    }
}
