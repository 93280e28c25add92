//! Whether a sensor answers the pumps, or stays flat whatever they do.

use super::arrivals::News;
use super::lateness::Expected;

isobar_host::tuning! {
    /// Readings are flat while they stay within this of each other, besides their noise.
    flat_m: f64 = 0.5,
    /// Noise alone may spread many readings over this many standard deviations.
    flat_deviations: f64 = 7.0,
    /// Flat readings are suspect once the model has ranged over this many times their allowance.
    suspect_ranges: f64 = 2.0,
    /// Between slow reports, the loop may itself have kept pressure flat. So they must be flatter.
    slow_deviations: f64 = 5.0,
    /// For the same reason, the model must range over this much before they are suspect.
    slow_suspect_m: f64 = 9.0,
    /// A sensor that answers shows at least this share of each change that is expected of it.
    least_answer_share: f64 = 0.2,
    /// That share is judged with this memory, which is about thirty readings.
    memory: f64 = 0.97,
    /// A value that repeats is stuck, if it is overdue, once the model has ranged over this much.
    stuck_range_m: f64 = 2.0,
}

#[derive(Debug, Clone, Copy)]
struct Range {
    low: f64,
    high: f64,
}

impl Default for Range {
    fn default() -> Self {
        Self {
            low: f64::INFINITY,
            high: f64::NEG_INFINITY,
        }
    }
}

impl Range {
    /// Takes in a value, and returns the width.
    fn widen(&mut self, value: f64) -> f64 {
        (self.low, self.high) = (self.low.min(value), self.high.max(value));
        self.width()
    }

    fn width(self) -> f64 {
        self.high - self.low
    }
}

/// The present stretch of flat readings.
#[derive(Debug, Clone, Default)]
pub struct Liveness {
    /// When it began.
    pub since_s: f64,
    read: Range,
    expected: Range,
    /// The last reading, and what was expected of it.
    last: Option<(f64, f64)>,
    /// Sums for the slope of the readings' changes against the expected ones.
    products_m2: f64,
    squares_m2: f64,
    is_deaf: bool,
    /// The model's values since the last news.
    unreported: Range,
}

impl Liveness {
    /// Takes the model's value in this round.
    pub fn follow(&mut self, model_m: f64) {
        self.unreported.widen(model_m);
    }

    /// Holds nothing that the model has expected so far against the sensor.
    pub fn excuse(&mut self) {
        self.expected = Range::default();
        self.last = None;
    }

    /// Takes a new reading, and returns whether it shows life by ending a flat stretch.
    pub fn take(
        &mut self,
        now_s: f64,
        news: News,
        expected: Expected,
        noise_m: f64,
        may_mislead: bool,
    ) -> bool {
        let is_slow = news.is_slow();
        let allowance_m = if is_slow {
            TUNING.slow_deviations * noise_m
        } else {
            TUNING.flat_m + TUNING.flat_deviations * noise_m
        };
        let shows_life = self.read.widen(news.value_m) > allowance_m;
        let mut expected_m = expected.vouched_m;
        if shows_life {
            // A whole stretch is judged by one timing, or a new guess would count as a change.
            expected_m = expected.newly_vouched_m;
            *self = Self {
                since_s: now_s,
                ..Self::default()
            };
            self.read.widen(news.value_m);
        }
        self.unreported = Range::default();
        if let Some((read_before, expected_before)) = self.last.replace((news.value_m, expected_m))
        {
            let change_m = expected_m - expected_before;
            self.products_m2 =
                TUNING.memory * self.products_m2 + change_m * (news.value_m - read_before);
            self.squares_m2 = TUNING.memory * self.squares_m2 + change_m * change_m;
        }
        let least_m = if may_mislead {
            TUNING.slow_suspect_m
        } else {
            0.0
        };
        let is_suspect =
            self.expected.widen(expected_m) > least_m.max(TUNING.suspect_ranges * allowance_m);
        self.is_deaf |=
            is_suspect && self.products_m2 < TUNING.least_answer_share * self.squares_m2;
        shows_life
    }

    /// Whether new values keep coming, and show nothing of what the pumps and the demand do.
    pub fn is_deaf(&self) -> bool {
        self.is_deaf
    }

    /// Whether the pressure should have changed since the last news.
    pub fn should_have_changed(&self) -> bool {
        self.unreported.width() > TUNING.stuck_range_m
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sensor_is_deaf_only_if_it_stays_flat_while_the_model_ranges_widely() {
        // How far the model swings, the share of that which the sensor shows, and the gap between news.
        let cases = [
            (8.0, 0.0, 10.0, true),
            (8.0, 1.0, 10.0, false),
            (8.0, 0.5, 10.0, false),
            (2.0, 0.0, 10.0, false),
            (8.0, 0.0, 900.0, false),
            (12.0, 0.0, 900.0, true),
        ];
        for (range_m, share, gap_s, is_deaf) in cases {
            let mut liveness = Liveness::default();
            for step in (0..40).map(f64::from) {
                let model_m = range_m / 2.0 * (step / 3.0).sin();
                let (now_s, value_m) = (step * gap_s, 25.0 + share * model_m);
                let news = News {
                    value_m,
                    set_aside_m: 0.0,
                    measured_s: now_s,
                    gap_s,
                };
                let expected = Expected {
                    vouched_m: model_m,
                    newly_vouched_m: model_m,
                    ..Expected::default()
                };
                liveness.take(now_s, news, expected, 0.2, news.is_slow());
            }
            assert_eq!(
                liveness.is_deaf(),
                is_deaf,
                "{range_m} m, {share}, {gap_s} s"
            );
        }
    }
}
