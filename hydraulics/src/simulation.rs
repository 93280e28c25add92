//! A network that moves through time.

use std::sync::Arc;
use std::time::Duration;

use epanet_sys as sys;

use crate::engine::{Error, Result};
use crate::measured::{Measured, MeasuredLink};
use crate::model::Model;
use crate::what_if::LinkState;
use crate::{Conditions, Demand, Metres, Network, Plan, Solution, Speed};

/// A run with no end, in rounds of equal length. Solve, advance, solve again.
pub struct Simulation {
    model: Model,
    round_s: u64,
    time_s: u64,
    demand: Demand,
    measured: Vec<MeasuredLink>,
}

impl Simulation {
    /// Starts at time 0. With `take_over`, the file's controls, rules and patterns no longer act on
    /// the plan's pumps; all that they do to other links goes on.
    pub fn new(network: &Arc<Network>, plan: &Plan, round_s: u64, take_over: bool) -> Result<Self> {
        Self::open(network, plan, round_s, take_over, &[])
    }

    /// As [`Self::new`] with `take_over`, and the file no longer acts on the `measured` links
    /// either.
    pub fn beside_field(
        network: &Arc<Network>,
        plan: &Plan,
        round_s: u64,
        measured: &[usize],
    ) -> Result<Self> {
        Self::open(network, plan, round_s, true, measured)
    }

    fn open(
        network: &Arc<Network>,
        plan: &Plan,
        round_s: u64,
        take_over: bool,
        measured: &[usize],
    ) -> Result<Self> {
        let mut model = Model::open(network, plan, |link| {
            measured.contains(&link) || (take_over && plan.pumps.contains(&link))
        })?;
        let measured = measured
            .iter()
            .map(|&link| MeasuredLink::new(&model.engine, network, link));
        let measured = measured.collect::<Result<_>>()?;
        model
            .engine
            .set_time(sys::EN_TimeParameter_EN_DURATION, u64::from(u32::MAX) * 16)?;
        // The engine stops at each report time, so steps land on the end of every round.
        model
            .engine
            .set_time(sys::EN_TimeParameter_EN_REPORTSTEP, round_s)?;
        model.engine.open_solver()?;
        Ok(Self {
            model,
            round_s,
            time_s: 0,
            demand: Demand::default(),
            measured,
        })
    }

    /// Seconds since the start.
    pub fn time_s(&self) -> u64 {
        self.time_s
    }

    /// Sets the clock, and nothing else. A twin uses it to keep to the time of day.
    pub fn jump_to(&mut self, time_s: u64) -> Result<()> {
        self.time_s = time_s;
        self.model
            .engine
            .set_time(sys::EN_TimeParameter_EN_HTIME, time_s)
    }

    /// Sets the disturbance from now on.
    pub fn set_demand(&mut self, demand: &Demand) -> Result<()> {
        self.demand.clone_from(demand);
        self.model.set_demand(demand)
    }

    /// Sets the speeds of the plan's pumps from now on.
    pub fn set_speeds(&mut self, speeds: &[Speed]) -> Result<()> {
        self.model.set_speeds(speeds)
    }

    /// Puts a tank at a measured level, within its limits.
    pub fn set_level(&mut self, tank: usize, level: Metres) -> Result<()> {
        self.model.set_level(tank, level)
    }

    /// Sets the measured links, in their order. One with no measurement stays as it is.
    pub fn set_measured(&mut self, states: &[Option<Measured>]) -> Result<()> {
        for (link, state) in self.measured.iter_mut().zip(states) {
            if let Some(state) = *state {
                link.set(&mut self.model.engine, state)?;
            }
        }
        Ok(())
    }

    /// Solves the present instant.
    pub fn solve(&mut self) -> Result<Solution> {
        let converged = self.model.run();
        self.model.solution(converged)
    }

    /// Moves on by one round from a solved instant, solving at each event on the way.
    ///
    /// A step is at least a second, so the worst network takes one solve for each second.
    pub fn advance(&mut self) -> Result<()> {
        let end = self.time_s + self.round_s;
        loop {
            match self.model.engine.step()? {
                0 => {
                    return Err(Error::Engine(format!(
                        "stopped the simulation at {} s",
                        self.time_s
                    )));
                }
                step => self.time_s += step,
            }
            if self.time_s >= end {
                return Ok(());
            }
            self.model.run();
        }
    }

    /// The pressure at every node, as last solved.
    pub fn pressures(&self) -> Result<Vec<Metres>> {
        (0..self.model.network.nodes.len())
            .map(|node| self.model.pressure(node))
            .collect()
    }

    /// Everything but the plan's speeds that decides the present instant.
    pub fn conditions(&self) -> Result<Conditions> {
        let Model {
            engine,
            network,
            switched,
            ..
        } = &self.model;
        Ok(Conditions {
            time_s: self.time_s,
            demand: self.demand.clone(),
            measured: self
                .measured
                .iter()
                .filter_map(|link| Some((link.link, link.state?)))
                .collect(),
            levels: network
                .tanks
                .iter()
                .map(|tank| self.model.pressure(tank.node))
                .collect::<Result<_>>()?,
            links: switched
                .iter()
                .map(|&link| LinkState::read(engine, link))
                .collect::<Result<_>>()?,
        })
    }

    /// The time spent inside the engine's solver so far.
    pub fn engine_time(&self) -> Duration {
        self.model.engine_time
    }
}
