//! EPANET engines that answer "what if?" for many speeds at once, on all cores.
//!
//! A warm start makes each answer depend slightly on the trial before it. So trials go to
//! lanes, each an engine of its own, by a rule that ignores the number of threads.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use isobar_hydraulics::{Conditions, Network, Plan, Solution, WhatIf};
use rayon::prelude::*;

use super::{Deadline, Trial};

isobar_host::tuning! {
    /// Bounds memory, since each lane holds a copy of the network. It also bounds the cores used.
    max_lanes: usize = 32,
    /// Under this many nodes times trials, waking a thread costs more than it saves.
    parallel_work: usize = 2000,
    /// A lane's trials get this many times their usual iterations. Unlike a limit on time, that
    /// gives the same answers in every run.
    iterations_factor: f64 = 3.0,
    /// They share this many more, for one that is hard.
    spare_iterations: f64 = 30.0,
    /// A first guess at the iterations of a solve that converges.
    usual_iterations: f64 = 8.0,
    /// The weight of each new solve in the usual iterations.
    usual_smoothing: f64 = 0.05,
}

/// A pool of what-if engines.
pub struct Engines {
    lanes: Vec<Lane>,
    nodes: usize,
    /// No trial is begun after this.
    deadline: Option<Deadline>,
    /// Counts the deadlines, so that each cuts off other lanes.
    turn: usize,
}

struct Lane {
    engine: WhatIf,
    usual_iterations: f64,
    /// Whether it gives up on a trial that takes far more than those.
    is_impatient: bool,
}

/// A trial, and the place for its answer.
type Job<'a> = (&'a Trial, &'a mut Option<Solution>);

impl Lane {
    fn solve(&mut self, conditions: &Conditions, jobs: Vec<Job<'_>>, deadline: Option<&Deadline>) {
        if jobs.is_empty() || self.engine.load(conditions).is_err() {
            return;
        }
        // Each trial has its share, and the spare, and what those before it left over.
        let (share, mut allowed) = (
            TUNING.iterations_factor * self.usual_iterations,
            TUNING.spare_iterations,
        );
        for (trial, answer) in jobs {
            // Every other answer is counted from the present state, so that is never cut short.
            if !self.is_impatient || trial.lane == Trial::PRESENT_LANE {
                *answer = self.engine.solve(&trial.speeds);
            } else if !deadline.is_some_and(Deadline::has_passed) {
                let before = self.engine.iterations();
                allowed += share;
                *answer = self.engine.solve_within(&trial.speeds, allowed as u64);
                let used = (self.engine.iterations() - before) as f64;
                allowed -= used;
                if answer.is_some() {
                    self.usual_iterations +=
                        TUNING.usual_smoothing * (used - self.usual_iterations);
                }
            }
        }
    }
}

impl Engines {
    /// Opens enough engines for this many lanes.
    pub fn new(network: &Arc<Network>, plan: &Plan, lanes: usize) -> Result<Self> {
        let lane = |_| {
            Ok(Lane {
                engine: WhatIf::new(network, plan)?,
                usual_iterations: TUNING.usual_iterations,
                is_impatient: false,
            })
        };
        Ok(Self {
            lanes: (0..lanes.clamp(1, TUNING.max_lanes))
                .map(lane)
                .collect::<Result<_>>()?,
            nodes: network.nodes.len(),
            deadline: None,
            turn: 0,
        })
    }

    /// The same engines for a round, which can better do without a hard trial than wait for it.
    pub(crate) fn impatient(mut self) -> Self {
        for lane in &mut self.lanes {
            lane.is_impatient = true;
        }
        self
    }

    /// Once this deadline has passed, impatient engines solve only the present state.
    pub(crate) fn stop_at(&mut self, deadline: &Deadline) {
        self.deadline = Some(deadline.clone());
        self.turn += 1;
    }

    /// Whether that deadline has passed.
    pub(crate) fn is_out_of_time(&self) -> bool {
        self.deadline.as_ref().is_some_and(Deadline::has_passed)
    }

    /// One answer for each trial: `None` where the solver did not converge.
    pub fn solve(&mut self, conditions: &Conditions, trials: &[Trial]) -> Vec<Option<Solution>> {
        let mut answers = vec![None; trials.len()];
        let count = self.lanes.len();
        let lanes = self.lanes.iter_mut();
        let mut work: Vec<_> = lanes.map(|lane| (lane, Vec::new())).collect();
        for (trial, answer) in trials.iter().zip(&mut answers) {
            work[trial.lane % count].1.push((trial, answer));
        }
        let deadline = self.deadline.as_ref();
        let solve = |(lane, jobs): (&mut Lane, _)| lane.solve(conditions, jobs, deadline);
        if deadline.is_some() {
            work.rotate_left(self.turn % count);
        } else {
            // Longest first, so that the threads finish together.
            work.sort_by_key(|(_, jobs)| std::cmp::Reverse(jobs.len()));
        }
        if self.nodes * trials.len() < TUNING.parallel_work || rayon::current_num_threads() == 1 {
            work.into_iter().for_each(solve);
        } else {
            work.into_iter().par_bridge().for_each(solve);
        }
        answers
    }

    /// The time spent inside the engine's solver so far, over all lanes.
    pub fn engine_time(&self) -> Duration {
        self.lanes
            .iter()
            .map(|lane| lane.engine.engine_time())
            .sum()
    }
}
