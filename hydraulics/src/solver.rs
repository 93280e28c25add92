//! How exactly an instant is solved, and when to give up.
//!
//! On some networks, and wherever almost no water moves, rounding alone keeps the engine from our
//! accuracy however long it tries. So it gets only a few iterations for that, and then as many as
//! it needs for EPANET's usual accuracy.

use std::time::{Duration, Instant};

use epanet_sys as sys;

use crate::engine::{Engine, Result};

/// A file's own accuracy, often 0.01, leaves errors larger than the effect of one step of speed.
const ACCURACY: f64 = 1e-5;
/// The iterations for that, and the same after a solve that did not reach it.
const EXACT_TRIALS: u64 = 15;
const STALLED_TRIALS: u64 = 5;
/// EPANET's default.
const LOOSE_ACCURACY: f64 = 1e-3;
/// The iterations for that are the file's, within these bounds.
const LOOSE_TRIALS: (f64, f64) = (100.0, 1000.0);
/// A solve that fails goes on for so many with its valves frozen, which makes a better last guess.
const FROZEN_TRIALS: u64 = 10;
/// For a search, which solves very often, and can do without an instant that is hard.
const HURRIED_ACCURACY: f64 = 2e-4;
const HURRIED_TRIALS: u64 = 30;

pub(crate) struct Solver {
    /// The time spent inside the engine.
    pub time: Duration,
    /// Its iterations so far.
    pub iterations: u64,
    /// It solves less exactly, and gives up sooner.
    pub is_hurried: bool,
    loose_trials: u64,
    /// Whether the last solve missed our accuracy.
    has_stalled: bool,
}

impl Solver {
    pub fn new(engine: &Engine) -> Result<Self> {
        let trials = engine.option(sys::EN_Option_EN_TRIALS)?;
        Ok(Self {
            time: Duration::ZERO,
            iterations: 0,
            is_hurried: false,
            loose_trials: trials.clamp(LOOSE_TRIALS.0, LOOSE_TRIALS.1) as u64,
            has_stalled: false,
        })
    }

    /// Makes what follows independent of earlier solves.
    pub fn forget(&mut self) {
        self.has_stalled = false;
    }

    /// Solves the engine's instant in about `allowed` iterations at most. True if it converged.
    pub fn run(&mut self, engine: &mut Engine, allowed: u64) -> bool {
        let began = Instant::now();
        let converged = if self.is_hurried {
            self.attempt(engine, HURRIED_ACCURACY, HURRIED_TRIALS, FROZEN_TRIALS)
        } else {
            self.run_exactly(engine, self.iterations.saturating_add(allowed))
        };
        self.time += began.elapsed();
        converged
    }

    /// `last` is the count of iterations at which to give up.
    fn run_exactly(&mut self, engine: &mut Engine, last: u64) -> bool {
        if self.exact(engine) {
            return true;
        }
        let before = self.iterations;
        if !self.loose(engine, last) {
            return false;
        }
        // If it was still on its way, and not held up by rounding, our accuracy may now be near.
        let was_far = self.iterations > before + 1;
        !was_far || self.exact(engine) || self.loose(engine, last.max(self.iterations + 2))
    }

    fn exact(&mut self, engine: &mut Engine) -> bool {
        let trials = if self.has_stalled {
            STALLED_TRIALS
        } else {
            EXACT_TRIALS
        };
        self.has_stalled = !self.attempt(engine, ACCURACY, trials, 0);
        !self.has_stalled
    }

    fn loose(&mut self, engine: &mut Engine, last: u64) -> bool {
        match last.saturating_sub(self.iterations) {
            left if left > self.loose_trials => {
                self.attempt(engine, LOOSE_ACCURACY, self.loose_trials, FROZEN_TRIALS)
            }
            left => self.attempt(engine, LOOSE_ACCURACY, left.max(1), 0),
        }
    }

    fn attempt(&mut self, engine: &mut Engine, accuracy: f64, trials: u64, frozen: u64) -> bool {
        let options = [
            (sys::EN_Option_EN_ACCURACY, accuracy),
            (sys::EN_Option_EN_TRIALS, trials as f64),
            // As UNBALANCED CONTINUE: one bad instant must not end a run.
            (sys::EN_Option_EN_UNBALANCED, frozen as f64),
        ];
        let mut set = options
            .map(|(option, value)| engine.set_option(option, value))
            .into_iter();
        let used = set.all(|set| set.is_ok()).then(|| engine.solve()).flatten();
        self.iterations += used.unwrap_or(1.0) as u64;
        used.is_some_and(|used| used <= trials as f64)
    }
}
