//! One instant of a simulation, solved again at other speeds.

use std::sync::Arc;
use std::time::Duration;

use epanet_sys as sys;

use crate::engine::{Engine, Result};
use crate::model::{Model, SHUT};
use crate::{Demand, Metres, Network, Plan, Snapshot, Solution, Speed};

/// What a control or rule has done to a link.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum LinkState {
    Shut,
    Open,
    Set(f64),
}

impl LinkState {
    pub(crate) fn read(engine: &Engine, link: usize) -> Result<Self> {
        // Only this property tells a shut link from one that a full tank holds closed for now.
        let status = engine.link(link, sys::EN_LinkProperty_EN_PUMP_STATE)?;
        let (kind, setting) = (
            engine.link_type(link)?,
            engine.link(link, sys::EN_LinkProperty_EN_SETTING)?,
        );
        let has_setting = match kind {
            sys::EN_LinkType_EN_CVPIPE | sys::EN_LinkType_EN_PIPE | sys::EN_LinkType_EN_GPV => {
                false
            }
            sys::EN_LinkType_EN_PUMP => status != SHUT,
            // A regulating valve may have shut itself. One that was fixed open or shut reads 0.
            _ => setting != 0.0 || status > f64::from(sys::EN_PumpStateType_EN_PUMP_OPEN),
        };
        Ok(match (has_setting, status == SHUT) {
            (true, _) => Self::Set(setting),
            (false, true) => Self::Shut,
            (false, false) => Self::Open,
        })
    }

    pub(crate) fn write(self, engine: &mut Engine, link: usize) -> Result<()> {
        match self {
            Self::Shut => engine.set_link(link, sys::EN_LinkProperty_EN_STATUS, 0.0),
            Self::Open => engine.set_link(link, sys::EN_LinkProperty_EN_STATUS, 1.0),
            Self::Set(setting) => engine.set_link(link, sys::EN_LinkProperty_EN_SETTING, setting),
        }
    }
}

/// Everything but the plan's speeds that decides one instant.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Conditions {
    /// Seconds since the start, which select the patterns' factors.
    pub time_s: u64,
    /// The disturbance.
    pub demand: Demand,
    pub(crate) levels: Vec<Metres>,
    pub(crate) links: Vec<LinkState>,
    /// The links that are measured in the field, and the state of each.
    pub(crate) measured: Vec<(usize, LinkState)>,
    /// Those of all these links that are shut.
    pub(crate) shut: Vec<usize>,
}

impl Conditions {
    /// Each tank's level.
    pub fn levels(&self) -> &[Metres] {
        &self.levels
    }

    /// The same levels, to change.
    pub fn levels_mut(&mut self) -> &mut [Metres] {
        &mut self.levels
    }

    /// Whether a control, a rule or a measurement has this link shut.
    pub fn is_shut(&self, link: usize) -> bool {
        self.shut.contains(&link)
    }

    /// Puts all but the time into an engine that has been given `loaded`.
    pub(crate) fn write(&self, model: &mut Model, loaded: &Self) -> Result<()> {
        model.set_demand(&self.demand)?;
        for (tank, level) in self.levels.iter().enumerate() {
            if loaded.levels.get(tank) != Some(level) {
                model.set_level(tank, *level)?;
            }
        }
        for (position, (&link, state)) in model.switched.iter().zip(&self.links).enumerate() {
            if loaded.links.get(position) != Some(state) {
                state.write(&mut model.engine, link)?;
            }
        }
        for (position, measured) in self.measured.iter().enumerate() {
            if loaded.measured.get(position) != Some(measured) {
                measured.1.write(&mut model.engine, measured.0)?;
            }
        }
        Ok(())
    }
}

/// An engine with no clock and no controls. Each solve starts from the flows of the last.
pub struct WhatIf {
    model: Model,
    pattern_start_s: u64,
    loaded: Conditions,
    /// The next solve starts from the engine's first guess.
    is_cold: bool,
}

impl WhatIf {
    /// Opens an engine for the same network and plan as the simulation that it will follow.
    pub fn new(network: &Arc<Network>, plan: &Plan) -> Result<Self> {
        let mut model = Model::open(network, plan, |_| true)?;
        model
            .engine
            .set_time(sys::EN_TimeParameter_EN_DURATION, 0)?;
        model.engine.open_solver()?;
        let pattern_start_s = model.engine.time(sys::EN_TimeParameter_EN_PATTERNSTART)?;
        Ok(Self {
            model,
            pattern_start_s,
            loaded: Conditions::default(),
            is_cold: true,
        })
    }

    /// Goes to an instant.
    pub fn load(&mut self, conditions: &Conditions) -> Result<()> {
        let model = &mut self.model;
        model.engine.set_time(
            sys::EN_TimeParameter_EN_PATTERNSTART,
            self.pattern_start_s + conditions.time_s,
        )?;
        conditions.write(model, &self.loaded)?;
        self.loaded.clone_from(conditions);
        Ok(())
    }

    /// Solves the loaded instant at these speeds. `None` if it converges neither warm nor cold.
    pub fn solve(&mut self, speeds: &[Speed]) -> Option<Solution> {
        self.solve_within(speeds, u64::MAX)
    }

    /// The same, and `None` too if it would take much more than this many iterations.
    pub fn solve_within(&mut self, speeds: &[Speed], iterations: u64) -> Option<Solution> {
        let last = self.iterations().saturating_add(iterations);
        loop {
            let was_cold = self.is_cold;
            if let Some(solution) = self.attempt(speeds, last.saturating_sub(self.iterations())) {
                return Some(solution);
            }
            // The failed guess would poison the next solve.
            if self.forget().is_err() || was_cold || self.iterations() >= last {
                return None;
            }
        }
    }

    /// As [`Self::solve`], and takes all of the instant. Returns whether it converged.
    pub fn solve_into(&mut self, speeds: &[Speed], snapshot: &mut Snapshot) -> bool {
        self.solve(speeds).is_some() && snapshot.fill(&self.model).is_ok() && snapshot.converged
    }

    /// As [`Self::load`], and what follows does not depend on any earlier solve.
    pub fn load_afresh(&mut self, conditions: &Conditions) -> Result<()> {
        self.loaded.clone_from(conditions);
        self.model.solver.forget();
        self.forget()
    }

    /// The same engine for a search: it solves less exactly, and gives up sooner.
    pub fn hurried(mut self) -> Result<Self> {
        self.model.solver.is_hurried = true;
        Ok(self)
    }

    /// The solver's iterations so far. Unlike its time, they are the same in every run.
    pub fn iterations(&self) -> u64 {
        self.model.solver.iterations
    }

    /// The time spent inside the engine's solver so far.
    pub fn engine_time(&self) -> Duration {
        self.model.solver.time
    }

    fn attempt(&mut self, speeds: &[Speed], iterations: u64) -> Option<Solution> {
        self.is_cold = false;
        self.model.set_speeds(speeds).ok()?;
        let converged = self.model.run_within(iterations);
        self.model
            .solution(converged)
            .ok()
            .filter(|solution| solution.converged)
    }

    fn forget(&mut self) -> Result<()> {
        self.model.engine.restart()?;
        self.is_cold = true;
        self.model.speeds.fill(None);
        let conditions = std::mem::take(&mut self.loaded);
        self.load(&conditions)
    }
}
