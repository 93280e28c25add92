//! Putting a zone together.

use std::sync::{Arc, OnceLock};

use anyhow::Result;
use isobar_hydraulics::Speed;
use isobar_scenario::ZoneSpec;
use isobar_wire::Round;

use super::Zone;
use super::billing::Billing;
use super::drives::Drive;
use super::interlocks::Interlocks;
use super::meters::MeterCheck;
use super::narrator::Narrator;
use super::no_flow::Idling;
use super::resets::Resets;
use super::rotation::Duties;
use super::stand_in::StandIn;
use super::supervisor::Supervisor;
use super::watch::Watch;
use crate::cost::Targets;
use crate::equipment::{Details, Equipment, Reading};
use crate::feedback::FeedbackMode;
use crate::guard::{Command, Guard};
use crate::mode::Modes;
use crate::model::{Estimator, ModelState, Trial, TwinInput};
use crate::plan::{Script, Timetable};
use crate::regret::Regret;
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
    /// A zone on equipment that only measures, as real equipment does.
    pub fn bridged(
        spec: &ZoneSpec,
        equipment: Box<dyn Equipment>,
        options: ZoneOptions,
    ) -> Result<Self> {
        Self::open(spec, equipment, options, TwinInput::Measurements)
    }

    /// A zone on the simulator, behind the file's sensors and drives. It starts at these speeds or,
    /// with `None`, under the network file's own controls.
    pub fn on_simulator(
        spec: &ZoneSpec,
        seed: u64,
        speeds: Option<Vec<Speed>>,
        options: ZoneOptions,
    ) -> Result<Self> {
        if spec.instruments.are_ideal() {
            let simulator = Simulator::of(spec, seed, speeds)?;
            Self::open(spec, Box::new(simulator), options, TwinInput::Conditions)
        } else {
            let simulator = InstrumentedSimulator::new(spec, seed, speeds)?;
            Self::bridged(spec, Box::new(simulator), options)
        }
    }

    /// A simulated zone whose pumps keep to a plan to the letter, with no agents and no guard.
    pub fn on_script(spec: &ZoneSpec, script: &Arc<Timetable>) -> Result<Self> {
        Self::under_script(spec, 0, script.clone())
    }

    /// The same for any script, and any seed.
    pub fn under_script(spec: &ZoneSpec, seed: u64, script: Arc<dyn Script>) -> Result<Self> {
        let options = ZoneOptions {
            skip_what_ifs: true,
            ..ZoneOptions::default()
        };
        let simulator = Simulator::scripted(spec, seed, script)?;
        let zone = Self::open(spec, Box::new(simulator), options, TwinInput::Conditions)?;
        Ok(Self {
            narrator: None,
            ..zone
        })
    }

    /// The same zone for a central controller, which is neither calmed nor led to other lineups.
    pub fn for_baseline(mut self) -> Self {
        (self.calms, self.modes.staging, self.narrator) = (false, None, None);
        self.duties = Duties::new(&[], self.guards.len());
        self
    }

    pub(crate) fn open(
        spec: &ZoneSpec,
        equipment: Box<dyn Equipment>,
        options: ZoneOptions,
        input: TwinInput,
    ) -> Result<Self> {
        let fittings = equipment.fittings();
        let pumps = spec.limits.len();
        let lanes = Trial::lane_of(if options.skip_what_ifs { 0 } else { pumps });
        let has_what_ifs = spec.has_what_ifs() && !options.skip_what_ifs;
        let limits = || spec.limits.iter();
        let regrets = limits()
            .filter(|_| has_what_ifs)
            .map(|limits| Regret::new(limits.ladder.len()));
        Ok(Self {
            spec: Arc::new(spec.clone()),
            scenario: OnceLock::new(),
            options,
            billing: Billing::new(spec, equipment.steps().is_some()),
            equipment,
            details: Details::default(),
            is_ideal: fittings.is_ideal,
            drives: Drive::all(spec),
            meters: MeterCheck::new(spec, &fittings),
            idlings: (0..pumps)
                .filter(|_| !fittings.is_ideal)
                .map(|pump| Idling::new(!fittings.without_power_meter.contains(&pump)))
                .collect(),
            stand_in: StandIn::new(pumps),
            what_ifs: Vec::new(),
            estimator: Estimator::new(spec, &fittings, input, lanes)?,
            supervisor: Supervisor::new(spec),
            // With ideal equipment only a learner can oscillate, and a study should show that.
            calms: !fittings.is_ideal,
            modes: Modes::new(spec),
            narrator: Some(Narrator::new(pumps)),
            guards: limits()
                .map(|limits| Guard::new(limits.clone(), options.shadow))
                .collect(),
            interlocks: Interlocks::new(&spec.interlocks),
            follower: None,
            refilling: Default::default(),
            resets: Resets::all(spec),
            duties: Duties::new(&spec.rotations, pumps),
            watch: Watch::new(spec, !fittings.is_ideal),
            appraisal: (options.shadow && has_what_ifs)
                .then(|| Appraisal::new(spec, &fittings.without_power_meter)),
            round: Round(0),
            reading: Reading::default(),
            targets: Targets::of(&spec.file, 0.0, 0.0),
            costs: vec![f64::NAN; pumps],
            commands: vec![Command::default(); pumps],
            model: ModelState::default(),
            regrets: regrets.collect(),
        })
    }
}
