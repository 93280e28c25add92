//! The stamped values that have come since the last round. A logger may upload hours of them.

use std::collections::BTreeMap;
use std::sync::{Mutex, MutexGuard, PoisonError};

/// So many are kept for each channel: a day of one a minute, with some to spare.
const MOST_KEPT: usize = 2000;

/// By channel, and then by timestamp in milliseconds, so that a repeat counts once.
type Values = BTreeMap<usize, BTreeMap<i64, f64>>;

#[derive(Default)]
pub struct Backlog(Mutex<Values>);

impl Backlog {
    fn lock(&self) -> MutexGuard<'_, Values> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn add(&self, channel: usize, measured_s: f64, value: f64) {
        let mut all = self.lock();
        let values = all.entry(channel).or_default();
        values.insert(milliseconds(measured_s), value);
        if values.len() > MOST_KEPT {
            values.pop_first();
        }
    }

    /// Drops a channel's values.
    pub fn forget(&self, channel: usize) {
        self.lock().remove(&channel);
    }

    /// Takes a channel's values but its latest, each with its age. Both times are on the source's
    /// clock.
    pub fn take(&self, channel: usize, latest_s: f64, now_s: f64) -> Vec<(f64, f64)> {
        let mut values = self.lock().remove(&channel).unwrap_or_default();
        values.remove(&milliseconds(latest_s));
        let with_age = |(stamp_ms, value): (i64, f64)| (now_s - stamp_ms as f64 / 1000.0, value);
        values.into_iter().map(with_age).collect()
    }
}

fn milliseconds(seconds: f64) -> i64 {
    (seconds * 1000.0).round() as i64
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_batch_is_given_once_in_order_with_no_repeat_and_within_a_bound() {
        let backlog = Backlog::default();
        for (measured_s, value) in [(900.0, 2.0), (0.0, 1.0), (900.0, 2.0), (1800.0, 3.0)] {
            backlog.add(0, measured_s, value);
        }
        assert_eq!(
            backlog.take(0, 1800.0, 2000.0),
            [(2000.0, 1.0), (1100.0, 2.0)]
        );
        assert_eq!(backlog.take(0, 1800.0, 2010.0), []);
        (0..5000).for_each(|second| backlog.add(0, f64::from(second), 1.0));
        assert_eq!(backlog.take(0, 5000.0, 5000.0).len(), MOST_KEPT);
    }
}
