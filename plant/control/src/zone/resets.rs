//! When a tripped pump's fault is reset.

use std::collections::{BTreeMap, VecDeque};

use isobar_scenario::ZoneSpec;
use isobar_scenario::file::ResetKeys;
use isobar_scenario::values::Time;

/// One pump's rule, and its attempts.
#[derive(Debug, Clone)]
pub struct Resets {
    rule: ResetKeys,
    /// When it tripped, or was last reset without effect.
    waiting_since_s: Option<f64>,
    /// In the last 24 hours.
    pub attempts_s: VecDeque<f64>,
}

impl Resets {
    /// By pump.
    pub fn all(spec: &ZoneSpec) -> BTreeMap<usize, Self> {
        let fresh = |rule| Self {
            rule,
            waiting_since_s: None,
            attempts_s: VecDeque::new(),
        };
        let pumps = spec.file.pumps.iter().enumerate();
        pumps
            .filter_map(|(pump, keys)| Some((pump, fresh(keys.reset?))))
            .collect()
    }

    /// Whether to reset it in this round.
    pub fn is_due(&mut self, now_s: f64, is_tripped: bool) -> bool {
        self.attempts_s
            .retain(|attempt_s| now_s - attempt_s < Time::DAY_S);
        self.waiting_since_s = is_tripped.then(|| self.waiting_since_s.unwrap_or(now_s));
        // Never two rounds in a row: a drive acts on the reset's rising edge.
        let has_waited =
            |since_s: &mut f64| now_s > *since_s && now_s - *since_s >= self.rule.after_s;
        let has_attempts = self.attempts_s.len() < self.rule.per_day;
        let is_due = has_attempts && self.waiting_since_s.take_if(has_waited).is_some();
        self.attempts_s.extend(is_due.then_some(now_s));
        is_due
    }
}
