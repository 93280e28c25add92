//! One round of a pressure zone.
//!
//! The caller goes through [`Zone::measure_round`] and [`Zone::price_round`], takes the costs to
//! the agents, and gives their answers to [`Zone::apply_choices`].

mod price;
mod watch;

use std::sync::Arc;

use anyhow::Result;
use isobar_hydraulics::{Conditions, Metres};
use isobar_wire::Round;

pub use watch::{EMPTY, TOLERANCE};

use crate::cost::Targets;
use crate::equipment::{Equipment, Reading};
use crate::feedback::{Choice, FeedbackMode};
use crate::guard::{self, Command, Guard, Reason, Request, Waiting};
use crate::model::{Model, ModelState, Trial, Twin};
use crate::regret::Regret;
use crate::scenario::Scenario;
use crate::simulator::Simulator;
use watch::Watch;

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

/// A pressure zone under control.
pub struct Zone {
    scenario: Arc<Scenario>,
    options: ZoneOptions,
    equipment: Box<dyn Equipment>,
    predictor: Option<Box<dyn Model>>,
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

/// The round. Pricing is in `price.rs`.
impl Zone {
    /// Reads the equipment, and shows the reading to the model, the guards and the alarms.
    pub fn measure_round(&mut self, round: Round) -> Result<()> {
        let mut reading = self.equipment.read(round)?;
        if let Some(model) = &mut self.predictor {
            model.follow(&mut reading, self.equipment.metered_demand_lps());
        }
        self.targets
            .update(&self.scenario.file, reading.time_s, reading.clock_s);
        self.round = round;
        self.reading = reading;
        self.inform_guards();
        self.raise_alarms();
        Ok(())
    }

    /// Passes the agents' choices through the guards, and puts the commands in force.
    pub fn apply_choices(&mut self, choices: &[Choice]) -> Result<()> {
        self.commands = self.guard(choices);
        if self.options.shadow {
            return Ok(());
        }
        self.equipment.write(&self.commands)
    }

    fn inform_guards(&mut self) {
        let reading = &self.reading;
        let pressures = watch::pressures(&self.scenario, reading);
        for (pump, (guard, pressure)) in self.guards.iter_mut().zip(pressures).enumerate() {
            let duty = &reading.values.pumps[pump];
            guard.observe(reading.time_s, duty, reading.modes[pump], pressure);
        }
    }

    fn raise_alarms(&mut self) {
        let mut alarms = std::mem::take(&mut self.reading.alarms);
        let (scenario, reading) = (&self.scenario, &self.reading);
        let written = if self.options.shadow {
            &[][..]
        } else {
            &self.commands
        };
        self.watch
            .nodes(scenario, reading, self.targets.current(), &mut alarms);
        self.watch
            .pumps(scenario, reading, &self.guards, written, &mut alarms);
        self.reading.alarms = alarms;
    }

    fn guard(&mut self, choices: &[Choice]) -> Vec<Command> {
        let request = |(pump, &choice)| self.request(pump, choice);
        let requests: Vec<Request> = choices.iter().enumerate().map(request).collect();
        let waiting = if self.scenario.file.cost.handover > 0.0 {
            Waiting::AllMoves
        } else {
            Waiting::Switches
        };
        guard::decide_in_turn(&mut self.guards, &requests, self.round, waiting)
    }

    fn request(&self, pump: usize, choice: Choice) -> Request {
        if self.reading.blind || self.reading.pump_blind[pump] {
            return Request::Fallback(Reason::FallbackSensor);
        }
        let hold_rounds = self.scenario.file.hold_rounds;
        match choice {
            Choice::Act(action) => Request::Act(usize::from(action)),
            Choice::Silent { rounds, .. } if rounds <= hold_rounds => Request::Hold(Reason::Held),
            Choice::Silent {
                broker_lost: true, ..
            } => Request::Fallback(Reason::FallbackBroker),
            Choice::Silent { .. } => Request::Fallback(Reason::FallbackAgent),
        }
    }
}

/// Setting up, and looking in.
impl Zone {
    /// A zone on equipment that gives its own conditions. It has a twin if there is a network.
    pub fn new(
        scenario: &Arc<Scenario>,
        equipment: Box<dyn Equipment>,
        options: ZoneOptions,
    ) -> Result<Self> {
        Self::with_twin(scenario, equipment, options, Twin::told)
    }

    /// A zone on equipment that only measures, as real equipment does.
    pub fn bridged(
        scenario: &Arc<Scenario>,
        equipment: Box<dyn Equipment>,
        options: ZoneOptions,
    ) -> Result<Self> {
        Self::with_twin(scenario, equipment, options, Twin::mirrored)
    }

    /// A zone on the simulator, from the scenario's initial speeds.
    pub fn simulated(scenario: &Arc<Scenario>, seed: u64, feedback: FeedbackMode) -> Result<Self> {
        let simulator = Simulator::new(scenario, seed, Some(scenario.initial_speeds()))?;
        let options = ZoneOptions {
            feedback,
            ..ZoneOptions::default()
        };
        Self::new(scenario, Box::new(simulator), options)
    }

    fn with_twin(
        scenario: &Arc<Scenario>,
        equipment: Box<dyn Equipment>,
        options: ZoneOptions,
        open: fn(&Scenario, usize) -> Result<Twin>,
    ) -> Result<Self> {
        let pumps = scenario.limits.len();
        let lanes = Trial::lane_of(if options.skip_what_ifs { 0 } else { pumps });
        let predictor: Option<Box<dyn Model>> = match scenario.network {
            Some(_) => Some(Box::new(open(scenario, lanes)?)),
            None => None,
        };
        let has_what_ifs = predictor.is_some() && !options.skip_what_ifs;
        let limits = || scenario.limits.iter();
        Ok(Self {
            scenario: Arc::clone(scenario),
            options,
            equipment,
            predictor,
            guards: limits()
                .map(|limits| Guard::new(limits.clone(), options.shadow))
                .collect(),
            watch: Watch::new(scenario),
            round: Round(0),
            reading: Reading::default(),
            targets: Targets::new(&scenario.file, 0.0, 0.0),
            costs: vec![f64::NAN; pumps],
            commands: vec![Command::default(); pumps],
            model: ModelState::default(),
            regrets: limits()
                .filter(|_| has_what_ifs)
                .map(|limits| Regret::new(limits.ladder.len()))
                .collect(),
        })
    }

    /// Overrides a node's set point, or with `None` goes back to its schedule.
    pub fn override_set_point(&mut self, node: &str, value: Option<Metres>) -> Result<()> {
        self.targets.set(&self.scenario.file, node, value)
    }

    /// Its scenario.
    pub fn scenario(&self) -> &Arc<Scenario> {
        &self.scenario
    }

    /// What the agents are being told now.
    pub fn feedback(&self) -> FeedbackMode {
        let modelled = !self.regrets.is_empty()
            && self
                .predictor
                .as_ref()
                .is_some_and(|model| model.is_ready())
            && !self.model.distrusted;
        if modelled {
            self.options.feedback
        } else {
            FeedbackMode::CostOnly
        }
    }

    /// The pressure at every node of the network, if a model gives it.
    pub fn pressure_map(&self) -> Option<Vec<Metres>> {
        self.equipment
            .pressure_map()
            .or_else(|| self.predictor.as_ref()?.pressure_map())
    }

    /// The next round's conditions, if it is simulated. Only the `optimum` baseline may ask.
    pub fn foresee(&mut self) -> Result<Option<Conditions>> {
        self.equipment.foresee(self.round.next())
    }

    /// The time spent inside EPANET's solver so far, on all threads.
    pub fn engine_time(&self) -> std::time::Duration {
        let in_model = self.predictor.as_ref().map(|model| model.engine_time());
        self.equipment.engine_time() + in_model.unwrap_or_default()
    }

    /// The time in the network file's run, which selects energy prices.
    pub fn model_time_s(&self) -> u64 {
        self.reading
            .conditions
            .as_ref()
            .map_or(self.reading.clock_s as u64, |conditions| conditions.time_s)
    }
}
