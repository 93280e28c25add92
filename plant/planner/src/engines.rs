//! EPANET engines that any thread may borrow, and the count of the work that they do.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError};

use anyhow::Result;
use isobar_hydraulics::{Network, Plan, Simulation, WhatIf};

use crate::rules::Rules;

/// An iteration costs as much again as this many links would, whatever the network's size.
const OVERHEAD_LINKS: u64 = 10;
/// The engine ends a step at each multiple of this. The planner sets its own steps.
pub const LONGEST_STEP_S: u64 = 1 << 30;

/// Whoever borrows an engine starts it afresh, so no result depends on which one they get.
pub struct EnginePool {
    network: Arc<Network>,
    plan: Plan,
    simulations: Mutex<Vec<Simulation>>,
    what_ifs: Mutex<Vec<WhatIf>>,
    work: AtomicU64,
}

fn borrow<Engine, T>(
    idle: &Mutex<Vec<Engine>>,
    open: impl FnOnce() -> Result<Engine, isobar_hydraulics::Error>,
    task: impl FnOnce(&mut Engine) -> Result<T>,
) -> Result<T> {
    let lock = || idle.lock().unwrap_or_else(PoisonError::into_inner);
    let taken = lock().pop();
    let mut engine = taken.map_or_else(open, Ok)?;
    let result = task(&mut engine);
    lock().push(engine);
    result
}

impl EnginePool {
    pub fn new(rules: &Rules) -> Self {
        Self {
            network: Arc::clone(&rules.network),
            plan: rules.plan.clone(),
            simulations: Mutex::default(),
            what_ifs: Mutex::default(),
            work: AtomicU64::new(0),
        }
    }

    /// A simulation in which the file no longer acts on the plan's pumps.
    pub fn simulate<T>(&self, task: impl FnOnce(&mut Simulation) -> Result<T>) -> Result<T> {
        let open = || Simulation::new(&self.network, &self.plan, LONGEST_STEP_S, true)?.hurried();
        borrow(&self.simulations, open, |simulation| {
            let before = simulation.iterations();
            let result = task(simulation);
            self.count_iterations(simulation.iterations() - before);
            result
        })
    }

    pub fn what_if<T>(&self, task: impl FnOnce(&mut WhatIf) -> Result<T>) -> Result<T> {
        borrow(
            &self.what_ifs,
            || WhatIf::new(&self.network, &self.plan)?.hurried(),
            |what_if| {
                let before = what_if.iterations();
                let result = task(what_if);
                self.count_iterations(what_if.iterations() - before);
                result
            },
        )
    }

    pub fn count_iterations(&self, iterations: u64) {
        self.count(self.work_of(iterations));
    }

    pub fn work_of(&self, iterations: u64) -> u64 {
        iterations * (self.network.links.len() as u64 + OVERHEAD_LINKS)
    }

    pub fn count(&self, work: u64) {
        self.work.fetch_add(work, Relaxed);
    }

    /// The work so far. One unit is one link in one iteration of the solver.
    pub fn work(&self) -> u64 {
        self.work.load(Relaxed)
    }
}
