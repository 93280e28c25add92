//! How exactly an instant is solved, and when to give up.
//!
//! On some networks, and wherever almost no water moves, rounding alone keeps the engine from our
//! accuracy however long it tries. So it gets only a few iterations for that, and then as many as
//! it needs for EPANET's usual accuracy.

use std::time::{Duration, Instant};

use epanet_sys as sys;

use crate::engine::{Engine, Result};

/// The solver's tuning. An accuracy is the last change in all flows, as a share of their sum.
struct Tuning {
    /// A file's own, often 0.01, leaves errors larger than the effect of one step of speed.
    exact_accuracy: f64,
    /// A solve that has not reached it by then is most likely held up by rounding.
    exact_iterations: u64,
    /// Fewer after a solve that did not reach it, since the next will hardly do better.
    stalled_iterations: u64,
    /// EPANET's default.
    loose_accuracy: f64,
    /// The file's own limit is kept within these, so that it neither ends a solve early nor hangs one.
    loose_iterations: (f64, f64),
    /// A solve that fails goes on for so many with its valves frozen, for a better last guess.
    frozen_iterations: u64,
    /// A search solves very often, and needs only to rank schedules.
    hurried_accuracy: f64,
    /// A search can do without an instant that is hard.
    hurried_iterations: u64,
}

const TUNING: Tuning = Tuning {
    exact_accuracy: 1e-5,
    exact_iterations: 15,
    stalled_iterations: 5,
    loose_accuracy: 1e-3,
    loose_iterations: (100.0, 1000.0),
    frozen_iterations: 10,
    hurried_accuracy: 2e-4,
    hurried_iterations: 30,
};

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
        let (fewest, most) = TUNING.loose_iterations;
        Ok(Self {
            time: Duration::ZERO,
            iterations: 0,
            is_hurried: false,
            loose_trials: trials.clamp(fewest, most) as u64,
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
            let (accuracy, trials) = (TUNING.hurried_accuracy, TUNING.hurried_iterations);
            self.attempt(engine, accuracy, trials, TUNING.frozen_iterations)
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
            TUNING.stalled_iterations
        } else {
            TUNING.exact_iterations
        };
        self.has_stalled = !self.attempt(engine, TUNING.exact_accuracy, trials, 0);
        !self.has_stalled
    }

    fn loose(&mut self, engine: &mut Engine, last: u64) -> bool {
        let (trials, frozen) = match last.saturating_sub(self.iterations) {
            left if left > self.loose_trials => (self.loose_trials, TUNING.frozen_iterations),
            left => (left.max(1), 0),
        };
        self.attempt(engine, TUNING.loose_accuracy, trials, frozen)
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
