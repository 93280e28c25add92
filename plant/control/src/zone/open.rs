//! Putting a zone together.

use std::sync::Arc;

use anyhow::Result;
use isobar_hydraulics::Speed;
use isobar_wire::Round;

use super::Zone;
use super::billing::Billing;
use super::drives::Drive;
use super::interlocks::Interlocks;
use super::limits::TankMaxima;
use super::meters::MeterCheck;
use super::resets::Resets;
use super::rotation::Duties;
use super::supervisor::Supervisor;
use super::watch::Watch;
use crate::cost::{Screen, Staging, Targets};
use crate::equipment::{Details, Equipment, Reading};
use crate::feedback::FeedbackMode;
use crate::guard::{Command, Guard};
use crate::model::{Estimator, ModelState, Trial, TwinInput};
use crate::plan::Timetable;
use crate::regret::Regret;
use crate::scenario::{Scenario, Setup};
use crate::shadow::Appraisal;
use crate::simulator::{InstrumentedSimulator, Simulator};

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

impl Zone {
    /// A zone on equipment that gives its own conditions. It has a twin if there is a network.
    pub fn new(
        scenario: &Arc<Scenario>,
        equipment: Box<dyn Equipment>,
        options: ZoneOptions,
    ) -> Result<Self> {
        Self::open(
            &Arc::clone(scenario).into(),
            equipment,
            options,
            TwinInput::Conditions,
        )
    }

    /// A zone on the simulator, from the scenario's initial speeds.
    pub fn simulated(scenario: &Arc<Scenario>, seed: u64, feedback: FeedbackMode) -> Result<Self> {
        let options = ZoneOptions {
            feedback,
            ..ZoneOptions::default()
        };
        Self::on_simulator(
            &Arc::clone(scenario).into(),
            seed,
            Some(scenario.initial_speeds()),
            options,
        )
    }

    /// A zone on equipment that only measures, as real equipment does.
    pub fn bridged(
        setup: &Setup,
        equipment: Box<dyn Equipment>,
        options: ZoneOptions,
    ) -> Result<Self> {
        Self::open(setup, equipment, options, TwinInput::Measurements)
    }

    /// A zone on the simulator, behind the file's sensors and drives. It starts at these speeds or,
    /// with `None`, under the network file's own controls.
    pub fn on_simulator(
        setup: &Setup,
        seed: u64,
        speeds: Option<Vec<Speed>>,
        options: ZoneOptions,
    ) -> Result<Self> {
        if setup.instruments.are_ideal() {
            let simulator = Simulator::new(&setup.scenario, seed, speeds)?;
            Self::open(setup, Box::new(simulator), options, TwinInput::Conditions)
        } else {
            Self::bridged(
                setup,
                Box::new(InstrumentedSimulator::new(setup, seed, speeds)?),
                options,
            )
        }
    }

    /// A simulated zone whose pumps keep to a plan to the letter, with no agents and no guard.
    pub fn on_script(setup: &Setup, script: &Arc<Timetable>) -> Result<Self> {
        let options = ZoneOptions {
            skip_what_ifs: true,
            ..ZoneOptions::default()
        };
        let simulator = Simulator::scripted(&setup.scenario, script)?;
        Self::open(setup, Box::new(simulator), options, TwinInput::Conditions)
    }

    /// The same zone for a central controller, which is neither calmed nor led to other lineups.
    pub fn for_baseline(self) -> Self {
        Self {
            calms: false,
            staging: None,
            duties: Duties::new(&[], self.guards.len()),
            ..self
        }
    }

    fn open(
        setup: &Setup,
        equipment: Box<dyn Equipment>,
        options: ZoneOptions,
        input: TwinInput,
    ) -> Result<Self> {
        let (scenario, fittings) = (&setup.scenario, equipment.fittings());
        let pumps = scenario.limits.len();
        let lanes = Trial::lane_of(if options.skip_what_ifs { 0 } else { pumps });
        let has_what_ifs = setup.has_what_ifs() && !options.skip_what_ifs;
        let limits = || scenario.limits.iter();
        let regrets = limits()
            .filter(|_| has_what_ifs)
            .map(|limits| Regret::new(limits.ladder.len()));
        Ok(Self {
            scenario: Arc::clone(scenario),
            options,
            billing: Billing::new(setup, equipment.steps().is_some()),
            equipment,
            details: Details::default(),
            is_ideal: fittings.is_ideal,
            drives: Drive::all(setup),
            meters: MeterCheck::new(setup, &fittings),
            estimator: Estimator::new(setup, &fittings, input, lanes)?,
            supervisor: Supervisor::new(scenario),
            // With ideal equipment only a learner can oscillate, and a study should show that.
            calms: !fittings.is_ideal,
            staging: setup.staging.then(Staging::default),
            screen: Screen::of(setup),
            deadline: None,
            guards: limits()
                .map(|limits| Guard::new(limits.clone(), options.shadow))
                .collect(),
            tank_maxima: TankMaxima(setup.protection.tank_max_m.clone()),
            interlocks: Interlocks::new(&setup.protection.interlocks),
            follower: None,
            stations: setup.stations.clone(),
            resets: Resets::all(&setup.protection.resets),
            duties: Duties::new(&setup.protection.rotations, pumps),
            watch: Watch::new(scenario),
            appraisal: (options.shadow && has_what_ifs)
                .then(|| Appraisal::new(setup, &fittings.without_power_meter)),
            round: Round(0),
            reading: Reading::default(),
            targets: Targets::new(&scenario.file, 0.0, 0.0),
            costs: vec![f64::NAN; pumps],
            commands: vec![Command::default(); pumps],
            model: ModelState::default(),
            regrets: regrets.collect(),
        })
    }
}
