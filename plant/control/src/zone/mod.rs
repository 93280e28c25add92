//! One round of a pressure zone.
//!
//! The caller goes through [`Zone::measure_round`] and [`Zone::price_round`], takes the costs to
//! the agents, and gives their answers to [`Zone::apply_choices`].

mod appraise;
mod billing;
mod command;
mod drives;
mod history;
mod interlocks;
mod limits;
mod meters;
mod narrate;
mod narrator;
mod no_flow;
mod open;
mod planned;
mod price;
mod resets;
mod riding;
mod rotation;
mod stand_in;
mod supervisor;
mod view;
mod watch;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, OnceLock};

use anyhow::Result;
use isobar_hydraulics::{Duty, Speed};
use isobar_scenario::ZoneSpec;
use isobar_scenario::file::ModelSource;
use isobar_scenario::released::Scenario;
use isobar_wire::Round;

pub use history::PumpHistory;
pub use open::ZoneOptions;
pub use watch::TOLERANCE;

pub use crate::account::EMPTY;

use crate::alarm::{Alarm, Kind};
use crate::cost::Targets;
use crate::equipment::{Details, Equipment, Reading};
use crate::feedback::Choice;
use crate::guard::{Command, Guard};
use crate::mode::{Modes, Move};
use crate::model::{Estimator, ModelState};
use crate::plan::Follower;
use crate::regret::Regret;
use crate::shadow::Appraisal;
use billing::Billing;
use drives::{Drive, Motion};
use interlocks::Interlocks;
use meters::MeterCheck;
use narrator::Narrator;
use no_flow::Idling;
use resets::Resets;
use rotation::Duties;
use stand_in::StandIn;
use supervisor::Supervisor;
use watch::Watch;

/// A pressure zone under control.
pub struct Zone {
    spec: Arc<ZoneSpec>,
    /// The released part of the spec, for a program that asks for it.
    pub(crate) scenario: OnceLock<Arc<Scenario>>,
    options: ZoneOptions,
    equipment: Box<dyn Equipment>,
    /// What the equipment knows of the latest round besides its reading.
    details: Details,
    is_ideal: bool,
    drives: Vec<Drive>,
    meters: MeterCheck,
    /// For each pump, unless the equipment is ideal.
    idlings: Vec<Idling>,
    stand_in: StandIn,
    /// Those of the latest round.
    what_ifs: Vec<(Move, f64)>,
    estimator: Estimator,
    supervisor: Supervisor,
    /// Whether an oscillation is met with gentler moves, and not only with an alarm.
    calms: bool,
    modes: Modes,
    /// A baseline has none.
    narrator: Option<Narrator>,
    guards: Vec<Guard>,
    interlocks: Interlocks,
    billing: Billing,
    follower: Option<Follower>,
    /// The tanks, by their place in the network, that the guard is refilling against the plan.
    refilling: BTreeSet<usize>,
    /// By pump.
    resets: BTreeMap<usize, Resets>,
    duties: Duties,
    watch: Watch,
    /// Only in shadow mode.
    appraisal: Option<Appraisal>,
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
    /// Reads the equipment, estimates the zone's state, and shows that to the guards and alarms.
    pub fn measure_round(&mut self, round: Round) -> Result<()> {
        self.reading = self.equipment.read(round)?;
        self.details = self.equipment.details();
        self.round = round;
        self.targets
            .advance(&self.spec.file, self.reading.time_s, self.reading.clock_s);
        self.estimate();
        self.add_to_bill();
        self.inform_guards();
        self.follow_plan();
        self.rotate_duties();
        self.raise_alarms();
        self.appraise();
        Ok(())
    }

    /// Passes the agents' choices through the guards, and puts the commands in force.
    pub fn apply_choices(&mut self, choices: &[Choice]) -> Result<()> {
        self.narrate(Self::narrate_field);
        self.commands = self.guard(choices);
        self.narrate(Self::narrate_choices);
        if self.options.shadow {
            return Ok(());
        }
        for (&pump, resets) in &mut self.resets {
            if resets.is_due(self.reading.time_s, self.details.tripped.contains(&pump)) {
                self.equipment.reset(pump);
            }
        }
        self.equipment.write(&self.commands)
    }

    fn estimate(&mut self) {
        for (pump, (drive, command)) in self.drives.iter_mut().zip(&self.commands).enumerate() {
            let sent = (!self.options.shadow).then_some(command);
            drive.observe(
                pump,
                &self.reading,
                sent,
                self.details.asleep.contains(&pump),
            );
        }
        let pumps = &self.spec.file.pumps;
        self.meters
            .apply(&mut self.reading, |pump| pumps[pump].id.clone());
        let speeds: Vec<Speed> = self.drives.iter().map(Drive::speed).collect();
        let calm = self.is_calmed();
        let (reading, model) = (&mut self.reading, &mut self.model);
        self.estimator
            .update(reading, &self.details, &speeds, calm, model);
        if !self.is_ideal && !self.is_riding_through() {
            self.stand_in
                .remember(self.reading.clock_s, self.estimator.speeds());
        }
    }

    fn inform_guards(&mut self) {
        let (advice, pressures) = (self.no_flow_advice(), self.pressures());
        let reading = &self.reading;
        self.interlocks
            .update(&self.spec, &self.estimator, reading.conditions.as_ref());
        for (pump, (guard, pressure)) in self.guards.iter_mut().zip(pressures).enumerate() {
            let mut duty: Duty = self.estimator.state().pumps[pump];
            if matches!(self.drives[pump].motion, Motion::Switching | Motion::Asleep) {
                duty.flow_lps = f64::NAN;
            }
            duty.speed = self.drives[pump].for_guard(duty.speed);
            guard.observe(reading.time_s, &duty, reading.modes[pump], pressure);
            guard.interlock(self.interlocks.hold(pump));
            guard.advise(advice[pump]);
        }
    }

    fn rotate_duties(&mut self) {
        let is_steady = |(pump, drive): (usize, &Drive)| {
            drive.motion == Motion::Following
                && self.guards[pump].in_control()
                && !self.lacks_sensor(pump)
                && self.steer_without_sensor(pump).is_none()
        };
        let is_steady: Vec<bool> = self.drives.iter().enumerate().map(is_steady).collect();
        let is_changing = self.modes.changeover().is_some();
        self.duties
            .update(self.reading.time_s, &self.guards, &is_steady, is_changing);
    }

    fn raise_alarms(&mut self) {
        let (on_sensors, steered_to) = (self.sensor_alarms(), self.steering_targets());
        self.reading.alarms.extend(on_sensors);
        let (spec, reading) = (&self.spec, &mut self.reading);
        let (targets, estimator) = (&steered_to[..], &self.estimator);
        let at_nodes = self.watch.nodes(spec, estimator, targets);
        let at_pumps = self
            .watch
            .pumps(spec, reading, &self.guards, &self.drives, &self.idlings);
        let at_tanks = self
            .watch
            .tanks(spec, estimator.state(), Kind::HighPressure);
        reading
            .alarms
            .extend(at_nodes.into_iter().chain(at_tanks).chain(at_pumps));
        reading.alarms.extend(self.billing.alarms());
        let wanted = (targets, self.targets.objective());
        self.supervisor.watch(spec, reading, wanted, estimator);
        if self.model.distrusted {
            let instead = match estimator.source() {
                Some(ModelSource::Learned) => "the learned model has taken over",
                _ => "feedback is cost-only",
            };
            let limit_m = spec.file.bridge.max_twin_error_m;
            let message = format!("the twin is off by more than {limit_m} m, so {instead}");
            reading.alarms.push(Alarm::plant(Kind::Model, message));
        }
    }

    fn is_calmed(&self) -> bool {
        self.calms && self.supervisor.sees_oscillation()
    }
}
