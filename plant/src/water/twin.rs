//! A model that answers "what if?" for many speeds at once, on all cores.
//!
//! A warm start makes each answer depend slightly on the question before it. So questions go to
//! lanes, each an engine of its own, by a rule that ignores the number of threads.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use isobar_hydraulics::{Conditions, Network, Plan, Solution, Speed, WhatIf};
use rayon::prelude::*;

/// Bounds memory, since each lane holds a copy of the network. It also bounds the cores used.
const MAX_LANES: usize = 32;
/// Under this many nodes times questions, waking a thread costs more than it saves.
const PARALLEL_WORK: usize = 2000;

/// Speeds to solve for.
#[derive(Debug, Clone)]
pub struct Question {
    /// Questions that are alike should share a topic: they then start from each other's answers.
    pub topic: usize,
    /// One for each pump.
    pub speeds: Vec<Speed>,
}

/// A pool of what-if engines.
pub struct Twin {
    lanes: Vec<WhatIf>,
    nodes: usize,
}

impl Twin {
    /// Opens enough engines for this many topics.
    pub fn new(network: &Arc<Network>, plan: &Plan, topics: usize) -> Result<Self> {
        let lanes = (0..topics.clamp(1, MAX_LANES)).map(|_| WhatIf::new(network, plan)).collect::<Result<_, _>>()?;
        Ok(Self { lanes, nodes: network.nodes.len() })
    }

    /// One answer for each question: `None` where the solver did not converge.
    pub fn answer(&mut self, conditions: &Conditions, questions: &[Question]) -> Vec<Option<Solution>> {
        let mut answers = vec![None; questions.len()];
        let count = self.lanes.len();
        let mut work: Vec<_> = self.lanes.iter_mut().map(|lane| (lane, Vec::new())).collect();
        for (question, answer) in questions.iter().zip(&mut answers) {
            work[question.topic % count].1.push((question, answer));
        }
        let solve = |(lane, jobs): (&mut WhatIf, Vec<(&Question, &mut Option<Solution>)>)| {
            if !jobs.is_empty() && lane.load(conditions).is_ok() {
                for (question, answer) in jobs {
                    *answer = lane.solve(&question.speeds);
                }
            }
        };
        if self.nodes * questions.len() < PARALLEL_WORK || rayon::current_num_threads() == 1 {
            work.into_iter().for_each(solve);
        } else {
            // Longest first, so that the threads finish together.
            work.sort_by_key(|(_, jobs)| std::cmp::Reverse(jobs.len()));
            work.into_iter().par_bridge().for_each(solve);
        }
        answers
    }

    /// The time spent inside the engine's solver so far, over all lanes.
    pub fn engine_time(&self) -> Duration {
        self.lanes.iter().map(WhatIf::engine_time).sum()
    }
}

/// Adds to a prediction the model's error at the present speeds, so that the error leaves no offset.
pub fn correct(predicted: &mut Solution, modelled: &Solution, measured: &Solution) {
    for ((pressure, model), real) in predicted.pressures.iter_mut().zip(&modelled.pressures).zip(&measured.pressures) {
        *pressure = *pressure + (*real - *model);
    }
    let corrected = |value: f64, model: f64, real: f64| {
        if real.is_finite() { value + real - model } else { value }
    };
    for ((duty, model), real) in predicted.pumps.iter_mut().zip(&modelled.pumps).zip(&measured.pumps) {
        // A stopped pump draws nothing, however wrong the model was about it.
        if duty.speed.is_running() {
            duty.power_kw = corrected(duty.power_kw, model.power_kw, real.power_kw).max(0.0);
            duty.flow_lps = corrected(duty.flow_lps, model.flow_lps, real.flow_lps).max(0.0);
        }
    }
    for ((tank, model), real) in predicted.tanks.iter_mut().zip(&modelled.tanks).zip(&measured.tanks) {
        (tank.level, tank.inflow_lps) = (real.level, corrected(tank.inflow_lps, model.inflow_lps, real.inflow_lps));
    }
}
