//! One round of a pressure zone: measure, price, guard, apply.

use std::sync::Arc;

use anyhow::Result;
use isobar_hydraulics::{Conditions, Duty, Metres, Solution, Speed};
use isobar_wire::{Cost, Feedback, MAX_COST, Round};

use super::twin::correct;
use super::watch::{self, Watch};
use super::{Equipment, Pricing, Question, Reading, Simulator, Targets, Twin};
use crate::alarm::{Alarm, Kind};
use crate::guard::{Command, Guard, Limits, Reason, Request};
use crate::process::{Choice, FeedbackMode, Process, State};
use crate::regret::Regret;
use crate::scenario::Scenario;

/// The twin's error is judged on a mean over about ten rounds, so one bad reading does not count.
const ERROR_SMOOTHING: f64 = 0.1;
/// A distrusted twin is trusted again under this share of the limit.
const TRUST_AGAIN: f64 = 0.8;
/// The most starting speeds that are priced for a stopped pump in one round.
const START_WHAT_IFS: usize = 4;

/// The share of a joint start or stop that is priced as it is before the other pumps respond.
const TRANSIENT: f64 = 0.03;
fn knob(name: &str, default: f64) -> f64 {
    std::env::var(name).ok().and_then(|v| v.parse().ok()).unwrap_or(default)
}

/// A pump, an action, and the state that would follow, if the twin could solve it.
type Prediction = (usize, u16, Option<Solution>);

/// How a zone is run.
#[derive(Debug, Clone, Copy, Default)]
pub struct ZoneOptions {
    /// What the agents are told.
    pub feedback: FeedbackMode,
    /// Commands are worked out, and have no effect.
    pub shadow: bool,
    /// Whether to leave out the what-ifs. The feedback is then cost-only, and regret is unknown.
    pub skip_what_ifs: bool,
}

/// What the model made of the latest round.
#[derive(Debug, Clone, Copy, Default)]
pub struct ModelState {
    /// Its largest pressure error at the present speeds.
    pub error: Option<Metres>,
    /// Whether its error is too large for it to be used.
    pub distrusted: bool,
    /// How many what-ifs were solved, and how many of them failed.
    pub what_ifs: (u64, u64),
    /// What all pumps would draw at full speed. Not known for a network with tanks.
    pub full_speed_kw: Option<f64>,
    smoothed_error_m: f64,
}

/// A pressure zone under control.
pub struct Zone {
    scenario: Arc<Scenario>,
    options: ZoneOptions,
    equipment: Box<dyn Equipment>,
    twin: Option<Twin>,
    guards: Vec<Guard>,
    watch: Watch,
    /// The latest round.
    pub round: Round,
    /// Its measurements, and all of the zone's alarms.
    pub reading: Reading,
    /// The pressures wanted in it.
    pub targets: Targets,
    /// What it cost each pump. NaN where it could not be priced.
    pub costs: Vec<f64>,
    /// What the guards decided at its end.
    pub commands: Vec<Command>,
    /// What the model made of it.
    pub model: ModelState,
    /// Each pump's regret, against the actions that were allowed. Empty with no what-ifs.
    pub regrets: Vec<Regret>,
}

impl Zone {
    /// A zone on any equipment. It has a twin if the scenario has a network.
    pub fn new(scenario: &Arc<Scenario>, equipment: Box<dyn Equipment>, options: ZoneOptions) -> Result<Self> {
        let pumps = scenario.limits.len();
        let topics = if options.skip_what_ifs { 2 } else { pumps + 2 };
        let twin = scenario.network.as_ref().map(|network| Twin::new(network, &scenario.plan, topics)).transpose()?;
        let regrets = scenario.limits.iter().filter(|_| twin.is_some() && !options.skip_what_ifs);
        Ok(Self {
            regrets: regrets.map(|limits| Regret::new(limits.ladder.len())).collect(),
            scenario: Arc::clone(scenario),
            options,
            equipment,
            twin,
            guards: scenario.limits.iter().map(|limits| Guard::new(limits.clone(), options.shadow)).collect(),
            watch: Watch::new(scenario),
            round: Round(0),
            reading: Reading::default(),
            targets: Targets::new(&scenario.file, 0.0, 0.0),
            costs: vec![f64::NAN; pumps],
            commands: vec![Command::default(); pumps],
            model: ModelState::default(),
        })
    }

    /// A zone on the simulator, from the scenario's initial speeds.
    pub fn simulated(scenario: &Arc<Scenario>, seed: u64, feedback: FeedbackMode) -> Result<Self> {
        let simulator = Simulator::new(scenario, seed, Some(scenario.initial_speeds()))?;
        Self::new(scenario, Box::new(simulator), ZoneOptions { feedback, ..ZoneOptions::default() })
    }

    /// Its scenario.
    pub fn scenario(&self) -> &Arc<Scenario> {
        &self.scenario
    }

    /// Whether commands have no effect.
    pub fn is_shadow(&self) -> bool {
        self.options.shadow
    }

    /// What the agents are being told now.
    pub fn feedback(&self) -> FeedbackMode {
        let modelled = !self.regrets.is_empty() && self.reading.conditions.is_some() && !self.model.distrusted;
        if modelled { self.options.feedback } else { FeedbackMode::CostOnly }
    }

    /// The pressure at every node of the network, if a model gives it.
    pub fn pressure_map(&self) -> Option<Vec<Metres>> {
        self.equipment.pressure_map()
    }

    /// The next round's conditions, if it is simulated. Only the `optimum` baseline may ask.
    pub fn foresee(&mut self) -> Result<Option<Conditions>> {
        self.equipment.foresee(self.round.next())
    }

    /// The time that the what-ifs have spent inside the engine's solver.
    pub fn what_if_time(&self) -> std::time::Duration {
        self.twin.as_ref().map(Twin::engine_time).unwrap_or_default()
    }

    /// The time in the network file's run, which selects energy prices.
    pub fn model_time_s(&self) -> u64 {
        self.reading.conditions.as_ref().map_or(self.reading.clock_s as u64, |conditions| conditions.time_s)
    }

    fn can_learn(&self, pump: usize) -> bool {
        let reading = &self.reading;
        reading.values.converged && !reading.blind && !reading.pump_blind[pump] && self.guards[pump].in_control()
    }

    /// The speeds to solve for one pump's action. There are several if a start or stop is priced
    /// jointly: the other running pumps then shift together, and the cheapest shift counts.
    fn variants(&self, pump: usize, action: usize, speeds: &[Speed]) -> impl Iterator<Item = Vec<Speed>> {
        let (guard, limits) = (&self.guards[pump], &self.scenario.limits);
        let joint = self.scenario.file.cost.joint_switch && guard.switches(action);
        let direction = if action == 0 { 1 } else { -1 };
        (0..=if joint { 2 * guard.limits().ramp as isize } else { 0 }).map(move |shift| {
            let mut speeds = speeds.to_vec();
            for (speed, limits) in speeds.iter_mut().zip(limits).filter(|(speed, _)| shift > 0 && speed.is_running()) {
                let rung = limits.nearest(*speed).saturating_add_signed(direction * shift);
                *speed = limits.ladder[rung.clamp(limits.slowest(), limits.top())];
            }
            speeds[pump] = limits[pump].ladder[action];
            speeds
        })
    }

    /// Asks the twin about each pump's allowed actions, and returns the states that it predicts.
    fn predict(&mut self, costs: &[Cost]) -> Vec<Prediction> {
        (self.model.error, self.model.full_speed_kw) = (None, None);
        let measured = &self.reading.values;
        let Some(conditions) = self.reading.conditions.as_ref().filter(|_| measured.converged) else {
            return Vec::new();
        };
        let speeds: Vec<Speed> = measured.pumps.iter().map(|duty| duty.speed).collect();
        let (mut asked, mut questions) = (Vec::new(), Vec::new());
        for (pump, cost) in
            costs.iter().enumerate().filter(|&(pump, _)| !self.regrets.is_empty() && self.can_learn(pump))
        {
            // A stopped pump may start at any speed. A few are priced in each round, in rotation.
            let stopped = cost.allowed.last().is_some_and(|&action| self.guards[pump].switches(usize::from(action)));
            let stride = if stopped { cost.allowed.len().div_ceil(START_WHAT_IFS) } else { 1 };
            let priced = cost.allowed.iter().skip(self.round.0 as usize % stride).step_by(stride);
            for &action in priced.filter(|&&action| action != cost.applied) {
                for speeds in self.variants(pump, usize::from(action), &speeds) {
                    asked.push((pump, action));
                    questions.push(Question { topic: pump + 2, speeds });
                }
            }
        }
        questions.push(Question { topic: 0, speeds });
        if measured.tanks.is_empty() {
            let speeds = self.scenario.limits.iter().map(|limits| limits.ladder[limits.top()]).collect();
            questions.push(Question { topic: 1, speeds });
        }
        let Some(twin) = &mut self.twin else { return Vec::new() };
        let mut answers = twin.answer(conditions, &questions);
        let mut references = answers.split_off(asked.len()).into_iter();
        let (modelled, full_speed) = (references.next().flatten(), references.next().flatten());
        self.model.full_speed_kw = full_speed.map(|state| state.pumps.iter().map(|duty| duty.power_kw).sum());
        self.model.what_ifs.0 += answers.len() as u64;
        self.model.what_ifs.1 += answers.iter().filter(|answer| answer.is_none()).count() as u64;
        let Some(modelled) = modelled else { return Vec::new() };
        let errors = modelled.pressures.iter().zip(&measured.pressures).map(|(model, real)| (*model - *real).0.abs());
        self.model.error = Some(Metres(errors.fold(0.0, f64::max)));
        answers.iter_mut().flatten().for_each(|state| correct(state, &modelled, measured));
        asked.into_iter().zip(answers).map(|((pump, action), state)| (pump, action, state)).collect()
    }

    /// The cost of one action, from its [`Self::variants`]. `None` if it is not to be offered.
    fn what_if(&self, pricing: &Pricing<'_>, variants: &[Prediction]) -> Option<f64> {
        let (pump, action, alone) = variants.first()?;
        let alone = alone.as_ref()?;
        let at_once = pricing.cost(*pump, alone);
        if !self.guards[*pump].switches(usize::from(*action)) {
            return Some(at_once);
        }
        // A start must not leave any pump turning against a closed valve, even for a round.
        let starves =
            |(limits, duty): (&Limits, &Duty)| duty.speed.is_running() && Some(duty.flow_lps) < limits.min_flow_lps;
        if *action > 0 && self.scenario.limits.iter().zip(&alone.pumps).any(starves) {
            return None;
        }
        let shifted = variants[1..].iter().filter_map(|variant| variant.2.as_ref());
        let settled = shifted.map(|state| pricing.cost(*pump, state)).fold(at_once, f64::min);
        Some(settled + knob("K_L", TRANSIENT) * (at_once - settled) + self.scenario.file.cost.switch)
    }

    fn judge_twin(&mut self) {
        let (limit_m, model) = (self.scenario.file.bridge.max_twin_error_m, &mut self.model);
        if self.reading.conditions.is_some() && self.reading.values.converged {
            let error_m = model.error.map_or(f64::INFINITY, |error| error.0).min(3.0 * limit_m);
            model.smoothed_error_m += ERROR_SMOOTHING * (error_m - model.smoothed_error_m);
            model.distrusted = model.smoothed_error_m > limit_m * if model.distrusted { TRUST_AGAIN } else { 1.0 };
        }
        if model.distrusted {
            let message = format!("the twin is off by more than {limit_m} m, so feedback is cost-only");
            self.reading.alarms.push(Alarm::plant(Kind::Model, message));
        }
    }

    fn request(&self, pump: usize, choice: Choice) -> Request {
        match choice {
            _ if self.reading.blind || self.reading.pump_blind[pump] => Request::Fallback(Reason::FallbackSensor),
            Choice::Act(action) => Request::Act(usize::from(action)),
            Choice::Silent { rounds, .. } if rounds <= self.scenario.file.hold_rounds => Request::Hold(Reason::Held),
            Choice::Silent { broker_lost: true, .. } => Request::Fallback(Reason::FallbackBroker),
            Choice::Silent { .. } => Request::Fallback(Reason::FallbackAgent),
        }
    }
}

impl Process for Zone {
    fn players(&self) -> Vec<String> {
        self.scenario.file.pumps.iter().map(|pump| pump.id.clone()).collect()
    }

    fn measure(&mut self, round: Round) -> Result<()> {
        let (scenario, mut reading) = (&self.scenario, self.equipment.read(round)?);
        self.targets.update(&scenario.file, reading.time_s, reading.clock_s);
        for (pump, pressure) in watch::pressures(scenario, &reading).into_iter().enumerate() {
            self.guards[pump].observe(reading.time_s, &reading.values.pumps[pump], reading.modes[pump], pressure);
        }
        let mut alarms = std::mem::take(&mut reading.alarms);
        let written = if self.options.shadow { &[][..] } else { &self.commands };
        self.watch.nodes(scenario, &reading, self.targets.current(), &mut alarms);
        self.watch.pumps(scenario, &reading, &self.guards, written, &mut alarms);
        (self.round, self.reading) = (round, Reading { alarms, ..reading });
        Ok(())
    }

    fn price(&mut self, costs: &mut [Cost]) {
        let weights = self.scenario.file.cost;
        for ((cost, guard), duty) in costs.iter_mut().zip(&self.guards).zip(&self.reading.values.pumps) {
            (cost.objective, cost.ordered, cost.move_cost) = (self.targets.objective(), true, weights.move_cost);
            cost.actions = guard.limits().ladder.len() as u16;
            cost.applied = guard.limits().nearest(duty.speed) as u16;
            cost.allowed.clear();
            cost.allowed.extend(guard.allowed().map(|action| action as u16));
            cost.what_ifs.clear();
        }
        let predictions = self.predict(costs);
        self.judge_twin();

        let pricing = Pricing::new(&self.scenario, self.targets.current(), self.model_time_s());
        for variants in predictions.chunk_by(|a, b| (a.0, a.1) == (b.0, b.1)) {
            let (pump, action, _) = variants[0];
            if let Some(what_if) = self.what_if(&pricing, variants).filter(|what_if| what_if.abs() <= MAX_COST) {
                costs[pump].what_ifs.push((action, what_if));
            }
        }
        let feedback = self.feedback();
        for (pump, cost) in costs.iter_mut().enumerate() {
            let paid = pricing.cost(pump, &self.reading.values);
            let priced = self.can_learn(pump) && paid.abs() <= MAX_COST;
            self.costs[pump] = if priced { paid } else { f64::NAN };
            if priced {
                (cost.feedback, cost.cost) = (Feedback::Full, paid);
                if let Some(regret) = self.regrets.get_mut(pump) {
                    regret.add(cost);
                }
                feedback.censor(cost);
            } else {
                (cost.feedback, cost.cost) = (Feedback::Paused, 0.0);
                cost.what_ifs.clear();
            }
        }
    }

    fn apply(&mut self, choices: &[Choice]) -> Result<()> {
        // Two pumps that each find the other enough must not both stop, so agents get one start
        // or stop between them in a round. The first turn rotates.
        let mut switched = false;
        for turn in 0..choices.len() {
            let pump = (turn + self.round.0 as usize) % choices.len();
            let mut request = self.request(pump, choices[pump]);
            if let Request::Act(action) = request
                && self.guards[pump].switches(action)
                && std::mem::replace(&mut switched, true)
            {
                request = Request::Hold(Reason::Queued);
            }
            self.commands[pump] = self.guards[pump].decide(request);
        }
        if self.options.shadow { Ok(()) } else { self.equipment.write(&self.commands) }
    }

    fn state(&self) -> State<'_> {
        State::Water(self)
    }

    fn set_point(&mut self, node: &str, value: Option<Metres>) -> Result<()> {
        self.targets.set(&self.scenario.file, node, value)
    }
}
