//! A schedule, simulated, and all that the search needs to know of what happened.

use std::ops::Range;
use std::sync::Arc;

use anyhow::Result;
use isobar_control::plan::Script;
use isobar_hydraulics::{Conditions, Demand, Metres, Simulation, Snapshot, Speed};
use isobar_scenario::spec::Watched;

use crate::engines::EnginePool;
use crate::merit::Merit;
use crate::problem::Problem;
use crate::schedule::Schedule;
use crate::window::{Closest, Piece, Window};

/// Where tanks keep filling and closing in turn, the engine's steps fall to a second. After this
/// many such steps in a window, the rest of it is not solved so often.
const MOST_EXTRA_STEPS: usize = 40;
/// A tank this near its top is full.
pub const BRIM_M: f64 = 1e-3;

/// A schedule, and what comes of it.
#[derive(Clone)]
pub struct Rehearsal {
    pub schedule: Schedule,
    pub windows: Vec<Arc<Window>>,
    pub merit: Merit,
}

impl Rehearsal {
    pub fn run(problem: &Problem<'_>, engines: &EnginePool, schedule: Schedule) -> Result<Self> {
        Self::after(problem, engines, schedule, &[], &problem.start)
    }

    /// Rehearses another schedule for the same problem, from the window in which it first differs.
    pub fn vary(
        &self,
        problem: &Problem<'_>,
        engines: &EnginePool,
        schedule: Schedule,
    ) -> Result<Self> {
        let Some(tick) = self.schedule.first_difference(&schedule) else {
            return Ok(self.clone());
        };
        let same = tick / problem.window_ticks;
        Self::after(
            problem,
            engines,
            schedule,
            &self.windows[..same],
            &self.windows[same].pieces[0].start,
        )
    }

    fn after(
        problem: &Problem<'_>,
        engines: &EnginePool,
        schedule: Schedule,
        same: &[Arc<Window>],
        start: &Conditions,
    ) -> Result<Self> {
        let mut windows = same.to_vec();
        engines.simulate(|simulation| {
            simulation.restore(start)?;
            let mut stage = Stage::new(problem, simulation);
            for index in same.len()..problem.windows() {
                let window = stage.window(index, &schedule, windows.last().map(Arc::as_ref))?;
                windows.push(Arc::new(window));
            }
            Ok(())
        })?;
        Ok(Self {
            merit: Merit::of(problem, &schedule, &windows),
            schedule,
            windows,
        })
    }

    /// What a script would do under these demands, one for each tick. It cannot be varied.
    pub fn steered(
        problem: &Problem<'_>,
        engines: &EnginePool,
        script: &dyn Script,
        demands: &[Demand],
    ) -> Result<Self> {
        let rules = problem.rules;
        let (mut speeds, mut windows) = (rules.spec.initial_speeds(), Vec::<Arc<Window>>::new());
        let mut schedule = Schedule(vec![Vec::with_capacity(problem.ticks); speeds.len()]);
        let watches_links = rules
            .interlocks
            .iter()
            .any(|lock| matches!(lock.watched, Watched::Link(_)));
        engines.simulate(|simulation| {
            simulation.restore(&problem.start)?;
            let (mut stage, mut start) = (Stage::new(problem, simulation), problem.start.clone());
            for index in 0..problem.windows() {
                let mut window = stage.open_window(windows.last().map(Arc::as_ref));
                for tick in problem.window(index) {
                    stage.simulation.set_demand(&demands[tick])?;
                    script.steer(
                        problem.time_s(tick),
                        &stage.simulation.levels()?,
                        &mut speeds,
                    );
                    for ((rungs, pump), &speed) in
                        schedule.0.iter_mut().zip(&rules.pumps).zip(&speeds)
                    {
                        rungs.push(pump.rung(speed));
                    }
                    if watches_links {
                        start = stage.simulation.conditions()?;
                    }
                    stage.run_until(tick + 1, &speeds, &start, &mut window)?;
                }
                windows.push(Arc::new(stage.close_window(window)));
            }
            Ok(())
        })?;
        Ok(Self {
            merit: Merit::of(problem, &schedule, &windows),
            schedule,
            windows,
        })
    }

    /// The same, with its merit under other penalties.
    pub fn judged(self, problem: &Problem<'_>) -> Self {
        Self {
            merit: Merit::of(problem, &self.schedule, &self.windows),
            ..self
        }
    }

    /// The better of two. The first wins a tie.
    pub fn or_better(self, other: Self) -> Self {
        if other.merit.rank() < self.merit.rank() {
            other
        } else {
            self
        }
    }
}

/// The node that is closest to one of its bounds in a window.
pub fn closest_pressure(problem: &Problem<'_>, window: usize, now: &Snapshot) -> Closest {
    let mut closest = Closest::FAR;
    let floors = problem.rules.floors.iter();
    for bounds in floors.chain(&problem.node_bounds[window]) {
        let pressure_m = now.pressures_m[bounds.node];
        let (over_m, under_m) = (pressure_m - bounds.low_m, bounds.high_m - pressure_m);
        if over_m.min(under_m) < closest.room_m {
            closest = Closest {
                room_m: over_m.min(under_m),
                time_s: 0,
                node: bounds.node,
                is_upper: under_m < over_m,
            };
        }
    }
    closest.room_m -= problem.pressure_margin_m;
    closest
}

/// How far the pumps are off their curves, summed.
pub fn strain(problem: &Problem<'_>, now: &Snapshot) -> f64 {
    let mut sum = 0.0;
    for pump in &problem.rules.pumps {
        let duty = now.pumps[pump.place];
        if duty.speed.is_running() && duty.flow_lps < pump.min_flow_lps {
            sum += 1.0;
        } else if duty.speed.is_running() {
            sum += (duty.flow_lps / (pump.max_flow_lps * duty.speed.0) - 1.0).clamp(0.0, 1.0);
        }
    }
    sum
}

/// What an hour like this instant costs, at the mean prices between two times.
pub fn cost_per_hour(problem: &Problem<'_>, now: &Snapshot, from_s: u64, to_s: u64) -> f64 {
    let duties = now.pumps.iter().enumerate();
    let running = duties.filter(|(_, duty)| duty.power_kw > 0.0);
    running
        .map(|(place, duty)| duty.power_kw * problem.price(place, from_s, to_s))
        .sum()
}

/// How far inside an interlock's limit an instant is, if any of its pumps runs or it has none.
pub fn interlock_room_m(
    problem: &Problem<'_>,
    index: usize,
    now: &Snapshot,
    start: &Conditions,
    levels: &[Metres],
) -> Option<f64> {
    let (rules, interlock) = (problem.rules, &problem.rules.interlocks[index]);
    let runs = |pump: usize| now.pumps[rules.pumps[pump].place].speed.is_running();
    if !interlock.pumps.is_empty() && !interlock.pumps.iter().any(|&pump| runs(pump)) {
        return None;
    }
    let room_m = match interlock.watched {
        Watched::Tank(tank) => interlock.room_m(levels[tank].0),
        Watched::Node(node) => interlock.room_m(now.pressures_m[rules.spec.places.nodes[node]]),
        Watched::Link(link) => {
            let own = rules.plan.pumps.iter().position(|&pump| pump == link);
            let is_shut = own.map_or(start.is_shut(link), |pump| !runs(pump));
            return is_shut.then_some(-1.0);
        }
    };
    Some(room_m - problem.interlock_margins_m[index])
}

struct Stage<'a> {
    problem: &'a Problem<'a>,
    simulation: &'a mut Simulation,
    now: Snapshot,
    /// The steps of the open window that ended early, and the solver's iterations before it.
    extra_steps: usize,
    iterations: u64,
}

impl<'a> Stage<'a> {
    fn new(problem: &'a Problem<'a>, simulation: &'a mut Simulation) -> Self {
        Self {
            problem,
            simulation,
            now: Snapshot::default(),
            extra_steps: 0,
            iterations: 0,
        }
    }

    fn window(
        &mut self,
        index: usize,
        schedule: &Schedule,
        before: Option<&Window>,
    ) -> Result<Window> {
        let mut window = self.open_window(before);
        for ticks in schedule.pieces(self.problem.window(index)) {
            let start = self.simulation.conditions()?;
            let speeds = schedule.speeds(self.problem.rules, ticks.start);
            self.run_until(ticks.end, &speeds, &start, &mut window)?;
            window.pieces.push(Piece { ticks, start });
        }
        Ok(self.close_window(window))
    }

    fn open_window(&mut self, before: Option<&Window>) -> Window {
        (self.extra_steps, self.iterations) = (0, self.simulation.iterations());
        let rules = self.problem.rules;
        let tanks = rules.tanks.len();
        Window {
            pieces: Vec::new(),
            iterations: 0,
            cost: 0.0,
            peak_kw: 0.0,
            levels: Vec::new(),
            volumes_m3: before.map_or_else(
                || vec![0.0; rules.stores()],
                |before| before.volumes_m3.clone(),
            ),
            reserves: vec![Closest::FAR; tanks],
            interlocks: vec![Closest::FAR; rules.interlocks.len()],
            pressure: Closest::FAR,
            strain_h: 0.0,
            unsolved_h: 0.0,
            full_h: vec![0.0; tanks],
            most_inflow_m3_h: vec![0.0; tanks],
            most_outflow_m3_h: vec![0.0; tanks],
        }
    }

    /// Runs at these speeds up to a tick, which is no later than the window's end.
    fn run_until(
        &mut self,
        tick: usize,
        speeds: &[Speed],
        start: &Conditions,
        window: &mut Window,
    ) -> Result<()> {
        let (problem, end_s) = (self.problem, self.problem.time_s(tick));
        let index = (tick - 1) / problem.window_ticks;
        self.simulation.set_speeds(speeds)?;
        while self.simulation.time_s() < end_s {
            let from_s = self.simulation.time_s();
            let until_s = ((from_s / problem.step_s + 1) * problem.step_s).min(end_s);
            self.simulation.solve_into(&mut self.now)?;
            let to_s = self.step(until_s)?;
            window.levels = self.simulation.levels()?;
            self.add_step(window, index, start, from_s..to_s);
        }
        Ok(())
    }

    fn close_window(&self, mut window: Window) -> Window {
        for (tank, &level) in window.levels.iter().enumerate() {
            window.volumes_m3[tank] = self.problem.rules.network.volume_m3(tank, level);
        }
        window.iterations = self.simulation.iterations() - self.iterations;
        window
    }

    fn step(&mut self, until_s: u64) -> Result<u64> {
        let mut reached_s = self.simulation.step_towards(until_s)?;
        self.extra_steps += usize::from(reached_s < until_s);
        let rules = self.problem.rules;
        if self.extra_steps > MOST_EXTRA_STEPS + 4 * rules.tanks.len() {
            let least_s = until_s.min(reached_s + self.problem.step_s / 8);
            while reached_s < least_s {
                reached_s = self.simulation.step_towards(least_s)?;
            }
        }
        Ok(reached_s)
    }

    /// Adds the step that began with `self.now`, and led to `window.levels`.
    fn add_step(&self, window: &mut Window, index: usize, start: &Conditions, span_s: Range<u64>) {
        let (problem, rules, now) = (self.problem, self.problem.rules, &self.now);
        let hours = (span_s.end - span_s.start) as f64 / 3600.0;
        let kw = now.power_kw();
        if kw.is_finite() {
            window.cost += hours * cost_per_hour(problem, now, span_s.start, span_s.end);
            window.peak_kw = window.peak_kw.max(kw);
        }
        for store in rules.tanks.len()..rules.stores() {
            window.volumes_m3[store] += hours * rules.inflow_m3_h(now, store);
        }
        for (tank, level) in window.levels.iter().enumerate() {
            window.reserves[tank].see(level.0 - problem.reserves_m[tank], span_s.end);
            let inflow_m3_h = rules.inflow_m3_h(now, tank);
            window.most_inflow_m3_h[tank] = window.most_inflow_m3_h[tank].max(inflow_m3_h);
            window.most_outflow_m3_h[tank] = window.most_outflow_m3_h[tank].max(-inflow_m3_h);
            if now.tanks[tank].level.0 > rules.network.tanks[tank].max_level.0 - BRIM_M {
                window.full_h[tank] += hours;
            }
        }
        for (interlock, closest) in window.interlocks.iter_mut().enumerate() {
            if let Some(room_m) = interlock_room_m(problem, interlock, now, start, &window.levels) {
                closest.see(room_m, span_s.end);
            }
        }
        if !now.converged {
            window.unsolved_h += hours;
            return;
        }
        window.strain_h += hours * strain(problem, now);
        let pressure = closest_pressure(problem, index, now);
        if pressure.room_m < window.pressure.room_m {
            window.pressure = Closest {
                time_s: span_s.start,
                ..pressure
            };
        }
    }
}
