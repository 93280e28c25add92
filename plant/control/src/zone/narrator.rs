//! What an operator has been told so far, so that only a change is told again.

use std::collections::VecDeque;

use isobar_scenario::file::ModelSource;

use crate::decision::Decision;
use crate::feedback::FeedbackMode;

/// Only the latest decisions are kept. A round makes at most two for each pump, and five more.
const MOST_KEPT: usize = 200;

#[derive(Default)]
pub struct Narrator {
    pub model: Option<(Option<ModelSource>, FeedbackMode)>,
    pub mode: &'static str,
    pub changeovers: u64,
    pub plan_start_s: Option<u64>,
    /// For each pump, whether it runs, once that is known.
    pub running: Vec<Option<bool>>,
    pub asleep: Vec<bool>,
    pub latest: VecDeque<Decision>,
}

impl Narrator {
    pub fn new(pumps: usize) -> Self {
        Self {
            running: vec![None; pumps],
            asleep: vec![false; pumps],
            ..Self::default()
        }
    }

    /// Notes whether a pump runs, and returns whether it was known not to, or the other way round.
    pub fn has_switched(&mut self, pump: usize, runs: bool) -> bool {
        self.running[pump].replace(runs) == Some(!runs)
    }

    /// Numbers a decision, and keeps it.
    pub fn add(&mut self, decision: Decision) {
        let number = self.latest.back().map_or(0, |last| last.number + 1);
        if self.latest.len() >= MOST_KEPT + 2 * self.running.len() {
            self.latest.pop_front();
        }
        self.latest.push_back(Decision { number, ..decision });
    }
}
