//! An engine set up for a [`Plan`]: what a simulation and a what-if have in common.

use std::sync::Arc;

use epanet_sys as sys;

use crate::engine::{Engine, Result};
use crate::solver::Solver;
use crate::{Metres, Network, Speed};

/// A burst's flow is stated at this pressure, and follows the emitter law from there.
pub const LEAK_REFERENCE: Metres = Metres(30.0);
/// A node cut off from every source comes out at minus millions of metres.
const LOWEST_PRESSURE: f64 = -1000.0;
/// The engine's status of a link that was shut on purpose, and not by a full tank or too much head.
pub(crate) const SHUT: f64 = sys::EN_PumpStateType_EN_PUMP_CLOSED as f64;

/// Which parts of a network matter to a run. All are places in the [`Network`]'s lists.
#[derive(Debug, Clone, Default)]
pub struct Plan {
    /// The pumps whose speeds are set and whose duty is reported.
    pub pumps: Vec<usize>,
    /// The nodes whose pressure is reported.
    pub nodes: Vec<usize>,
    /// The junctions where extra water may be drawn.
    pub draws: Vec<usize>,
}

/// Extra water leaving at one junction.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Draw {
    /// Whatever the pressure, as for a fire flow.
    pub fixed_lps: f64,
    /// At [`LEAK_REFERENCE`], as for a burst.
    pub leak_lps: f64,
}

/// The disturbance.
#[derive(Debug, Clone, PartialEq)]
pub struct Demand {
    /// A multiplier on top of the file's own demands.
    pub factor: f64,
    /// One for each of [`Plan::draws`].
    pub draws: Vec<Draw>,
}

impl Default for Demand {
    fn default() -> Self {
        Self {
            factor: 1.0,
            draws: Vec::new(),
        }
    }
}

/// What a pump is doing.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Duty {
    /// Its speed.
    pub speed: Speed,
    /// What it delivers.
    pub flow_lps: f64,
    /// What it draws. EPANET counts none for a pump that runs against a closed valve.
    pub power_kw: f64,
}

/// What a tank is doing.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Storage {
    /// Above its floor.
    pub level: Metres,
    /// Negative while it drains.
    pub inflow_lps: f64,
}

/// The network at one instant.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Solution {
    /// If false, the values are the solver's last guess.
    pub converged: bool,
    /// One for each of [`Plan::nodes`].
    pub pressures: Vec<Metres>,
    /// One for each of [`Plan::pumps`].
    pub pumps: Vec<Duty>,
    /// One for each of [`Network::tanks`].
    pub tanks: Vec<Storage>,
}

impl Solution {
    /// What all of its pumps draw.
    pub fn power_kw(&self) -> f64 {
        self.pumps.iter().map(|duty| duty.power_kw).sum()
    }
}

pub(crate) struct Model {
    pub engine: Engine,
    pub network: Arc<Network>,
    pub plan: Plan,
    /// The links, other than the plan's pumps, that the file can switch or set.
    pub switched: Vec<usize>,
    /// The speed last written to each pump. Writing it again would disturb the warm start.
    pub speeds: Vec<Option<Speed>>,
    pub solver: Solver,
    /// Whether the last solve converged.
    pub converged: bool,
    /// For each draw: its demand's number, and the file's own emitter coefficient there.
    draws: Vec<(i32, f64)>,
    multiplier: f64,
}

impl Model {
    /// Opens an engine in which the file no longer acts on the links that `released` picks.
    pub fn open(
        network: &Arc<Network>,
        plan: &Plan,
        released: impl Fn(usize) -> bool,
    ) -> Result<Self> {
        let mut engine = Engine::open(&network.source)?;
        for (index, control) in engine.controls()?.into_iter().enumerate().rev() {
            if released(control.link) {
                engine.delete_control(index)?;
            }
        }
        let actions = engine.rules()?.into_iter().flat_map(|rule| rule.actions);
        for action in actions.filter(|action| released(action.link)) {
            engine.silence(action)?;
        }
        for pump in network.pumps().filter(|&pump| released(pump)) {
            engine.set_link(pump, sys::EN_LinkProperty_EN_LINKPATTERN, 0.0)?;
        }
        let mut draws = Vec::new();
        for &node in &plan.draws {
            draws.push((
                engine.add_steady_demand(node)?,
                engine.node(node, sys::EN_NodeProperty_EN_EMITTER)?,
            ));
        }
        let switched = (0..network.links.len())
            .filter(|link| network.links[*link].automations > 0 && !plan.pumps.contains(link));
        Ok(Self {
            solver: Solver::new(&engine)?,
            multiplier: engine.option(sys::EN_Option_EN_DEMANDMULT)?,
            engine,
            network: Arc::clone(network),
            plan: plan.clone(),
            switched: switched.collect(),
            speeds: vec![None; plan.pumps.len()],
            converged: false,
            draws,
        })
    }

    pub fn set_demand(&mut self, demand: &Demand) -> Result<()> {
        // Never quite zero, because a fixed draw is divided by it.
        let multiplier = (self.multiplier * demand.factor).max(1e-9);
        self.engine
            .set_option(sys::EN_Option_EN_DEMANDMULT, multiplier)?;
        // A spring gives no more when consumers take more.
        for inflow in &self.network.inflows {
            let base = inflow.base * (self.multiplier / multiplier);
            self.engine
                .set_base_demand(inflow.node, inflow.number, base)?;
        }
        let units = self.network.units;
        for ((&node, &(number, emitter)), draw) in
            self.plan.draws.iter().zip(&self.draws).zip(&demand.draws)
        {
            self.engine
                .set_base_demand(node, number, draw.fixed_lps / units.lps / multiplier)?;
            let exponent = self.engine.option(sys::EN_Option_EN_EMITEXPON)?;
            let leak = draw.leak_lps
                / units.lps
                / (LEAK_REFERENCE.0 / units.emitter_metres).powf(exponent);
            self.engine
                .set_node(node, sys::EN_NodeProperty_EN_EMITTER, emitter + leak)?;
        }
        Ok(())
    }

    pub fn set_speeds(&mut self, speeds: &[Speed]) -> Result<()> {
        for ((&pump, written), &speed) in self.plan.pumps.iter().zip(&mut self.speeds).zip(speeds) {
            if written.replace(speed) != Some(speed) {
                // A setting opens a pump by itself. Setting the status to open would reset the
                // speed to 1.
                let property = if speed.is_running() {
                    sys::EN_LinkProperty_EN_SETTING
                } else {
                    sys::EN_LinkProperty_EN_STATUS
                };
                self.engine.set_link(pump, property, speed.0)?;
            }
        }
        Ok(())
    }

    /// Solves the present instant, and says whether it converged.
    pub fn run(&mut self) -> bool {
        self.run_within(u64::MAX)
    }

    /// The same, in about this many iterations at most.
    pub fn run_within(&mut self, iterations: u64) -> bool {
        self.converged = self.solver.run(&mut self.engine, iterations);
        self.converged
    }

    pub fn pressure(&self, node: usize) -> Result<Metres> {
        let head = self.engine.node(node, sys::EN_NodeProperty_EN_HEAD)?;
        Ok(self.pressure_at_head(node, head))
    }

    /// Head less elevation: the engine's own pressure is in the file's units, and its level is the
    /// initial one.
    pub fn pressure_at_head(&self, node: usize, head: f64) -> Metres {
        let head_m = head * self.network.units.metres;
        Metres((head_m - self.network.nodes[node].elevation.0).max(LOWEST_PRESSURE))
    }

    pub fn duty(&self, pump: usize) -> Result<Duty> {
        let value = |property| self.engine.link(pump, property);
        if value(sys::EN_LinkProperty_EN_PUMP_STATE)? == SHUT {
            return Ok(Duty::default());
        }
        Ok(Duty {
            speed: Speed(value(sys::EN_LinkProperty_EN_SETTING)?),
            flow_lps: (value(sys::EN_LinkProperty_EN_FLOW)? * self.network.units.lps).max(0.0),
            power_kw: value(sys::EN_LinkProperty_EN_ENERGY)?.max(0.0),
        })
    }

    pub fn storage(&self, node: usize) -> Result<Storage> {
        let inflow = self.engine.node(node, sys::EN_NodeProperty_EN_DEMAND)?;
        Ok(Storage {
            level: self.pressure(node)?,
            inflow_lps: inflow * self.network.units.lps,
        })
    }

    pub fn solution(&self, converged: bool) -> Result<Solution> {
        let mut solution = Solution {
            converged,
            pressures: self
                .plan
                .nodes
                .iter()
                .map(|&node| self.pressure(node))
                .collect::<Result<_>>()?,
            pumps: self
                .plan
                .pumps
                .iter()
                .map(|&pump| self.duty(pump))
                .collect::<Result<_>>()?,
            tanks: self
                .network
                .tanks
                .iter()
                .map(|tank| self.storage(tank.node))
                .collect::<Result<_>>()?,
        };
        solution.converged &= solution
            .pressures
            .iter()
            .all(|pressure| pressure.0.is_finite())
            && solution
                .pumps
                .iter()
                .all(|duty| duty.power_kw.is_finite() && duty.flow_lps.is_finite())
            && solution
                .tanks
                .iter()
                .all(|tank| tank.inflow_lps.is_finite());
        Ok(solution)
    }

    /// Sets a tank's level. At a limit the head must equal it to the last bit, or the engine will
    /// not shut the tank's pipe, so this finds the outermost level that the engine accepts.
    pub fn set_level(&mut self, tank: usize, level: Metres) -> Result<()> {
        const NEAR: f64 = 1e-7;
        let (tank, metres) = (&self.network.tanks[tank], self.network.units.metres);
        let mut set = |level: f64| {
            self.engine
                .set_node(tank.node, sys::EN_NodeProperty_EN_TANKLEVEL, level / metres)
        };
        let (mut inside, mut outside) = if level.0 > tank.max_level.0 - NEAR {
            (tank.max_level.0 - NEAR, tank.max_level.0 + NEAR)
        } else if level.0 < tank.min_level.0 + NEAR {
            (tank.min_level.0 + NEAR, tank.min_level.0 - NEAR)
        } else {
            return set(level.0);
        };
        // A refused level changes nothing, so the last one accepted stays. 2e-7 m halved 32 times
        // is below one bit.
        for _ in 0..32 {
            let middle = inside.midpoint(outside);
            *(if set(middle).is_ok() {
                &mut inside
            } else {
                &mut outside
            }) = middle;
        }
        Ok(())
    }
}
