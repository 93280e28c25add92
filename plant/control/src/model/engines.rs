//! EPANET engines that answer "what if?" for many speeds at once, on all cores.
//!
//! A warm start makes each answer depend slightly on the trial before it. So trials go to
//! lanes, each an engine of its own, by a rule that ignores the number of threads.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use isobar_hydraulics::{Conditions, Network, Plan, Solution, WhatIf};
use rayon::prelude::*;

use super::Trial;

/// Bounds memory, since each lane holds a copy of the network. It also bounds the cores used.
const MAX_LANES: usize = 32;
/// Under this many nodes times trials, waking a thread costs more than it saves.
const PARALLEL_WORK: usize = 2000;

/// A pool of what-if engines.
pub struct Engines {
    lanes: Vec<WhatIf>,
    nodes: usize,
}

impl Engines {
    /// Opens enough engines for this many lanes.
    pub fn new(network: &Arc<Network>, plan: &Plan, lanes: usize) -> Result<Self> {
        let lanes = (0..lanes.clamp(1, MAX_LANES))
            .map(|_| WhatIf::new(network, plan))
            .collect::<Result<_, _>>()?;
        Ok(Self {
            lanes,
            nodes: network.nodes.len(),
        })
    }

    /// One answer for each trial: `None` where the solver did not converge.
    pub fn solve(&mut self, conditions: &Conditions, trials: &[Trial]) -> Vec<Option<Solution>> {
        let mut answers = vec![None; trials.len()];
        let count = self.lanes.len();
        let mut work: Vec<_> = self
            .lanes
            .iter_mut()
            .map(|lane| (lane, Vec::new()))
            .collect();
        for (trial, answer) in trials.iter().zip(&mut answers) {
            work[trial.lane % count].1.push((trial, answer));
        }
        let solve = |(lane, jobs): (&mut WhatIf, Vec<(&Trial, &mut Option<Solution>)>)| {
            if !jobs.is_empty() && lane.load(conditions).is_ok() {
                for (trial, answer) in jobs {
                    *answer = lane.solve(&trial.speeds);
                }
            }
        };
        if self.nodes * trials.len() < PARALLEL_WORK || rayon::current_num_threads() == 1 {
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
