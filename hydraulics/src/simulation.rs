//! A network that moves through time.

use std::sync::Arc;
use std::time::Duration;

use epanet_sys as sys;

use crate::engine::{Error, Result};
use crate::measured::{Measured, MeasuredLink};
use crate::model::Model;
use crate::outage::Outage;
use crate::rule_clock::RuleClock;
use crate::what_if::LinkState;
use crate::{Conditions, Demand, Metres, Network, Plan, Snapshot, Solution, Speed};

/// A run with no end, in rounds of equal length. Solve, advance, solve again.
pub struct Simulation {
    model: Model,
    round_s: u64,
    time_s: u64,
    demand: Demand,
    measured: Vec<MeasuredLink>,
    /// The longest hydraulic step.
    step_s: u64,
    rule_clock: Option<RuleClock>,
    outages: Vec<Outage>,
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
        let rule_clock = RuleClock::new(&model.engine, round_s)?;
        model
            .engine
            .set_time(sys::EN_TimeParameter_EN_DURATION, u64::from(u32::MAX) * 16)?;
        // The engine stops at each report time, so steps land on the end of every round.
        model
            .engine
            .set_time(sys::EN_TimeParameter_EN_REPORTSTEP, round_s)?;
        model.engine.open_solver()?;
        Ok(Self {
            step_s: model.engine.time(sys::EN_TimeParameter_EN_HYDSTEP)?,
            rule_clock,
            outages: Vec::new(),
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

    /// Takes a pump that the file controls out of service, or puts it back.
    pub fn set_out(&mut self, link: usize, is_out: bool) -> Result<()> {
        match (
            self.outages.iter().position(|outage| outage.link == link),
            is_out,
        ) {
            (None, true) => self
                .outages
                .push(Outage::begin(&mut self.model.engine, link)?),
            (Some(place), false) => self
                .outages
                .swap_remove(place)
                .end(&mut self.model.engine)?,
            _ => {}
        }
        Ok(())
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
        let end_s = self.time_s + self.round_s;
        while self.step(end_s, self.step_s)? < end_s {
            self.model.run();
        }
        Ok(())
    }

    /// As [`Self::advance`], and shows `visit` each step: the instant that begins it, its time and
    /// its length. `snapshot` is left with the last of them.
    pub fn advance_with(
        &mut self,
        snapshot: &mut Snapshot,
        mut visit: impl FnMut(&Snapshot, u64, u64),
    ) -> Result<()> {
        let end_s = self.time_s + self.round_s;
        loop {
            snapshot.fill(&self.model)?;
            let start_s = self.time_s;
            let reached_s = self.step(end_s, self.step_s)?;
            visit(snapshot, start_s, reached_s - start_s);
            if reached_s >= end_s {
                return Ok(());
            }
            self.model.run();
        }
    }

    /// Solves the present instant, and takes all of it.
    pub fn solve_into(&mut self, snapshot: &mut Snapshot) -> Result<()> {
        self.model.run();
        snapshot.fill(&self.model)
    }

    /// Moves from a solved instant to `end_s`, or to an event before it, whatever the file's own
    /// step. Returns the time reached. A round's end counts as an event.
    pub fn step_towards(&mut self, end_s: u64) -> Result<u64> {
        self.step(end_s, u64::MAX)
    }

    fn step(&mut self, end_s: u64, longest_s: u64) -> Result<u64> {
        let (engine, now_s) = (&mut self.model.engine, self.time_s);
        let end_s = match &mut self.rule_clock {
            Some(clock) => clock.prepare(engine, now_s, end_s)?,
            None => end_s,
        };
        let step_s = end_s.saturating_sub(now_s).min(longest_s).max(1);
        engine.set_time(sys::EN_TimeParameter_EN_HYDSTEP, step_s)?;
        match engine.step()? {
            0 => {
                let name = &self.model.network.name;
                Err(Error::Engine(format!(
                    "stopped the simulation of {name} at {now_s} s"
                )))
            }
            step_s => {
                self.time_s += step_s;
                Ok(self.time_s)
            }
        }
    }

    /// Goes back or forward to an instant of a simulation with the same network and plan. What
    /// follows does not depend on anything that this one did before.
    pub fn restore(&mut self, conditions: &Conditions) -> Result<()> {
        self.model.engine.restart()?;
        self.model.solver.forget();
        self.model.speeds.fill(None);
        self.jump_to(conditions.time_s)?;
        self.demand.clone_from(&conditions.demand);
        conditions.write(&mut self.model, &Conditions::default())
    }

    /// Each tank's level now.
    pub fn levels(&self) -> Result<Vec<Metres>> {
        let tanks = self.model.network.tanks.iter();
        tanks.map(|tank| self.model.pressure(tank.node)).collect()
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
            engine, switched, ..
        } = &self.model;
        Ok(Conditions {
            time_s: self.time_s,
            demand: self.demand.clone(),
            measured: self
                .measured
                .iter()
                .filter_map(|link| Some((link.link, link.state?)))
                .collect(),
            levels: self.levels()?,
            shut: self.shut_links()?,
            links: switched
                .iter()
                .map(|&link| LinkState::read(engine, link))
                .collect::<Result<_>>()?,
        })
    }

    /// Those that the file can switch, or that are measured, and that are shut now.
    fn shut_links(&self) -> Result<Vec<usize>> {
        let measured = self.measured.iter().map(|measured| measured.link);
        let mut shut = Vec::new();
        for link in self.model.switched.iter().copied().chain(measured) {
            if LinkState::read(&self.model.engine, link)? == LinkState::Shut {
                shut.push(link);
            }
        }
        Ok(shut)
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
}
