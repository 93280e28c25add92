//! Which of a sensor's values are news. A repeated value is not.

use isobar_scenario::spec::{LONGEST_DELAY_S, Sensor};

use crate::equipment::Stamp;

isobar_host::tuning! {
    /// A sensor is overdue after this many of its usual intervals.
    overdue_intervals: f64 = 3.0,
    /// It is never overdue sooner, since a coarse sensor repeats itself while pressure is steady.
    least_overdue_s: f64 = 120.0,
    /// Until it has shown its interval, a sensor is taken for the usual logger.
    usual_logger_s: f64 = 900.0,
    /// The usual interval rises at once to a longer gap, and falls by this share of the way to a
    /// shorter.
    interval_smoothing: f64 = 0.1,
    /// Demand may change in a gap longer than this.
    slow_gap_s: f64 = 60.0,
}

/// A new value.
#[derive(Debug, Clone, Copy)]
pub struct News {
    pub value_m: f64,
    /// What has been taken off the reading.
    pub set_aside_m: f64,
    /// When it was measured, as far as is declared or stamped.
    pub measured_s: f64,
    /// Since the news before it.
    pub gap_s: f64,
}

impl News {
    /// Whether demand has had the time to change since the news before it.
    pub fn is_slow(self) -> bool {
        self.gap_s > TUNING.slow_gap_s
    }
}

/// What has come from one sensor.
#[derive(Default)]
pub struct Arrivals {
    pub declared: Option<Sensor>,
    /// When the latest news came, and what it was.
    latest: Option<(f64, News)>,
    stamp_s: Option<f64>,
    interval_s: Option<f64>,
    /// How far back its latest batch reached, if it uploads in batches.
    pub batch_s: f64,
}

impl Arrivals {
    pub fn new(declared: Option<Sensor>) -> Self {
        Self {
            declared,
            ..Self::default()
        }
    }

    /// Takes this round's value. With `is_live`, even a repeat is known to be newly measured.
    pub fn take(
        &mut self,
        now_s: f64,
        value_m: f64,
        stamp: Option<Stamp>,
        is_live: bool,
    ) -> Option<News> {
        let is_new = match (stamp, self.latest) {
            (Some(stamp), _) => Some(stamp.measured_s) != self.stamp_s,
            (None, Some((_, last))) => is_live || value_m != last.value_m,
            (None, None) => true,
        };
        // A value that is older than the model remembers is part of a batch.
        let is_too_old =
            stamp.is_some_and(|stamp| stamp.age_s > LONGEST_DELAY_S) && self.batch_s > 0.0;
        if !is_new || !value_m.is_finite() || is_too_old {
            return None;
        }
        let declared_s = self.declared.map_or(0.0, |sensor| sensor.timing.delay_s);
        let age_s = stamp.map_or(declared_s, |stamp| stamp.age_s.clamp(0.0, LONGEST_DELAY_S));
        let gap_s = self.latest.map_or(0.0, |(came_s, _)| now_s - came_s);
        if self.latest.is_some() {
            // The first gap is only part of an interval, since the run began between two reports.
            let usual_s = self.interval_s.unwrap_or(TUNING.usual_logger_s);
            self.interval_s =
                Some(gap_s.max(usual_s + TUNING.interval_smoothing * (gap_s - usual_s)));
        }
        let news = News {
            value_m,
            set_aside_m: 0.0,
            measured_s: now_s - age_s,
            gap_s,
        };
        self.stamp_s = stamp.map(|stamp| stamp.measured_s);
        self.latest = Some((now_s, news));
        Some(news)
    }

    /// Whether demand stays much the same from one of its values to the next.
    pub fn is_frequent(&self) -> bool {
        self.latest
            .is_some_and(|(_, news)| news.gap_s > 0.0 && !news.is_slow())
    }

    /// Whether anything is declared or stamped about when its values are measured.
    pub fn is_timed(&self) -> bool {
        self.declared.is_some() || self.stamp_s.is_some()
    }

    /// How long ago the latest value was measured, as far as is known.
    pub fn age_s(&self, now_s: f64) -> Option<f64> {
        self.latest.map(|(_, news)| now_s - news.measured_s)
    }

    /// The time since the latest news came.
    pub fn silence_s(&self, now_s: f64) -> f64 {
        self.latest.map_or(0.0, |(came_s, _)| now_s - came_s)
    }

    /// The time between its uploads, as declared or seen. 0 if it sends each value at once.
    pub fn upload_s(&self) -> f64 {
        let declared_s = self.declared.map_or(0.0, |sensor| sensor.timing.upload_s);
        declared_s.max(self.batch_s)
    }

    /// Whether news should have come long ago.
    pub fn is_overdue(&self, now_s: f64) -> bool {
        let timing = self.declared.unwrap_or_default().timing;
        let declared_s = timing.period_s.max(self.upload_s());
        let interval_s = self
            .interval_s
            .unwrap_or(TUNING.usual_logger_s)
            .max(declared_s);
        self.silence_s(now_s) > (TUNING.overdue_intervals * interval_s).max(TUNING.least_overdue_s)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_value_is_news_if_its_stamp_is_new_or_with_no_stamp_if_it_differs() {
        let stamp = |measured_s| Some(Stamp::new(measured_s, 0.0));
        let cases = [
            (None, 25.0, None, false),
            (None, 25.1, None, true),
            (None, f64::NAN, None, false),
            (stamp(1.0), 25.0, stamp(2.0), true),
            (stamp(1.0), 25.1, stamp(1.0), false),
        ];
        for (first_stamp, value_m, stamp, is_news) in cases {
            let mut sensor = Arrivals::new(None);
            sensor.take(0.0, 25.0, first_stamp, false);
            assert_eq!(
                sensor.take(10.0, value_m, stamp, false).is_some(),
                is_news,
                "{value_m} {stamp:?}"
            );
        }
    }

    #[test]
    fn a_sensor_is_overdue_after_three_of_its_own_intervals_and_never_within_two_minutes() {
        for (interval_s, patience_s) in [(10.0, 120.0), (300.0, 900.0), (3600.0, 10_800.0)] {
            let mut sensor = Arrivals::new(None);
            for report in (0..=200).map(f64::from) {
                sensor.take(report * interval_s, report, None, false);
            }
            let overdue =
                [-1.0, 1.0].map(|by_s| sensor.is_overdue(200.0 * interval_s + patience_s + by_s));
            assert_eq!(overdue, [false, true], "every {interval_s} s");
        }
    }
}
