//! One round of a pressure zone: measure, price, guard, apply.

use std::sync::Arc;

use anyhow::Result;
use isobar_hydraulics::{Conditions, Duty, Metres, Speed};
use isobar_wire::{Cost, Feedback, MAX_COST, Round};

use super::advice::{Advice, FIRST_TOPIC};
use super::twin::correct;
use super::watch::{self, Watch};
use super::{Equipment, Pricing, Question, Reading, Simulator, Targets, Twin};
use crate::alarm::{Alarm, Kind};
use crate::guard::{Command, Guard, Reason, Request};
use crate::process::{Choice, FeedbackMode, Process, State};
use crate::regret::Regret;
use crate::scenario::Scenario;

/// The twin's error is judged on a mean over about ten rounds, so one bad reading does not count.
const ERROR_SMOOTHING: f64 = 0.1;
/// A distrusted twin is trusted again under this share of the limit.
const TRUST_AGAIN: f64 = 0.8;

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
        let topics = FIRST_TOPIC + if options.skip_what_ifs { 0 } else { pumps };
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

    /// The time spent inside EPANET's solver so far, on all threads.
    pub fn engine_time(&self) -> std::time::Duration {
        self.equipment.engine_time() + self.twin.as_ref().map(Twin::engine_time).unwrap_or_default()
    }

    /// The time in the network file's run, which selects energy prices.
    pub fn model_time_s(&self) -> u64 {
        self.reading.conditions.as_ref().map_or(self.reading.clock_s as u64, |conditions| conditions.time_s)
    }

    /// The speeds that agents learn from: those read back. One that follows its command counts as
    /// that command, or an agent that stays put would lose the motor's slip again in every round.
    fn speeds(&self) -> Vec<Speed> {
        let pumps = self.scenario.file.pumps.iter().zip(&self.reading.values.pumps).zip(&self.commands);
        let speed = |((pump, duty), command): ((_, &Duty), &Command)| {
            command
                .speed
                .filter(|&told| !self.options.shadow && watch::follows(pump, duty.speed, told))
                .unwrap_or(duty.speed)
        };
        pumps.map(speed).collect()
    }

    fn can_learn(&self, pump: usize) -> bool {
        let reading = &self.reading;
        reading.values.converged && !reading.blind && !reading.pump_blind[pump] && self.guards[pump].in_control()
    }

    /// Asks the twin about this round, and adds each pump's what-ifs to its cost.
    fn consult_twin(&mut self, speeds: &[Speed], costs: &mut [Cost]) {
        (self.model.error, self.model.full_speed_kw) = (None, None);
        let (scenario, measured) = (&*self.scenario, &self.reading.values);
        let (mut advice, mut questions) = (Advice::new(scenario, &self.guards, measured, speeds), Vec::new());
        for pump in (0..self.regrets.len()).filter(|&pump| self.can_learn(pump)) {
            advice.ask(self.round, pump, &costs[pump], &mut questions);
        }
        let what_ifs = questions.len();
        questions.push(Question { topic: 0, speeds: speeds.to_vec() });
        if measured.tanks.is_empty() {
            questions.push(Question {
                topic: 1,
                speeds: scenario.limits.iter().map(|limits| limits.ladder[limits.top()]).collect(),
            });
        }
        let (Some(twin), Some(conditions), true) = (&mut self.twin, &self.reading.conditions, measured.converged)
        else {
            return;
        };
        let mut answers = twin.answer(conditions, &questions);
        let mut references = answers.split_off(what_ifs).into_iter();
        let (modelled, full_speed) = (references.next().flatten(), references.next().flatten());
        self.model.full_speed_kw = full_speed.map(|state| state.pumps.iter().map(|duty| duty.power_kw).sum());
        self.model.what_ifs.0 += what_ifs as u64;
        self.model.what_ifs.1 += answers.iter().filter(|answer| answer.is_none()).count() as u64;
        let Some(modelled) = modelled else { return };
        let errors = modelled.pressures.iter().zip(&measured.pressures).map(|(model, real)| (*model - *real).0.abs());
        self.model.error = Some(Metres(errors.fold(0.0, f64::max)));
        answers.iter_mut().flatten().for_each(|state| correct(state, &modelled, measured));
        advice.price(&Pricing::new(scenario, self.targets.current(), conditions.time_s), &answers, costs);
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
        let (weights, speeds) = (self.scenario.file.cost, self.speeds());
        for ((cost, guard), &speed) in costs.iter_mut().zip(&self.guards).zip(&speeds) {
            (cost.objective, cost.ordered, cost.move_cost) = (self.targets.objective(), true, weights.move_cost);
            cost.actions = guard.limits().ladder.len() as u16;
            cost.applied = guard.limits().nearest(speed) as u16;
            cost.allowed.clear();
            cost.allowed.extend(guard.allowed().map(|action| action as u16));
            cost.what_ifs.clear();
        }
        self.consult_twin(&speeds, costs);
        self.judge_twin();

        let pricing = Pricing::new(&self.scenario, self.targets.current(), self.model_time_s());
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
        let requests: Vec<Request> =
            choices.iter().enumerate().map(|(pump, &choice)| self.request(pump, choice)).collect();
        let switches = |guards: &[Guard], pump: usize| matches!(requests[pump], Request::Act(action) if guards[pump].switches(action));
        // Two pumps that each find the other enough must not both stop, so agents get one start or
        // stop between them in a round, by turns. A handover's was priced with the rest held still.
        let mut turns = (0..choices.len()).map(|turn| (turn + self.round.0 as usize) % choices.len());
        let switcher = turns.find(|&pump| switches(&self.guards, pump));
        let all_wait = self.scenario.file.cost.handover > 0.0;
        for (pump, &request) in requests.iter().enumerate() {
            let waits = switcher.is_some_and(|switcher| switcher != pump)
                && matches!(request, Request::Act(_))
                && (all_wait || switches(&self.guards, pump));
            self.commands[pump] = self.guards[pump].decide(if waits { Request::Hold(Reason::Queued) } else { request });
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
