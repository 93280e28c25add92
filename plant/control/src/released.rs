//! The released methods that take or give a released type. Nothing in Isobar calls them.

use std::borrow::Cow;
use std::sync::Arc;
use std::time::Instant;

use anyhow::Result;
use isobar_hydraulics::{Metres, Speed};
use isobar_scenario::ZoneSpec;
use isobar_scenario::released::{Convert, File, Scenario};

use crate::cost::{Pricing, Target, Targets};
use crate::equipment::Equipment;
use crate::feedback::FeedbackMode;
use crate::model::{Deadline, Mirror, TwinInput};
use crate::simulator::Simulator;
use crate::zone::{Zone, ZoneOptions};

impl Zone {
    /// A zone on equipment that gives its own conditions. It has a twin if there is a network.
    pub fn new(
        scenario: &Arc<Scenario>,
        equipment: Box<dyn Equipment>,
        options: ZoneOptions,
    ) -> Result<Self> {
        let zone = Self::open(
            &ZoneSpec::from(&**scenario),
            equipment,
            options,
            TwinInput::Conditions,
        )?;
        zone.scenario.get_or_init(|| Arc::clone(scenario));
        Ok(zone)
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

    /// Its scenario, without the later keys.
    pub fn scenario(&self) -> &Arc<Scenario> {
        self.scenario
            .get_or_init(|| Arc::new(Scenario::from(&**self.spec())))
    }

    /// Leaves out the what-ifs that have not been begun by this moment.
    pub fn stop_what_ifs_at(&mut self, deadline: Instant) {
        self.stop_what_ifs_when(Deadline::new(move || Instant::now() >= deadline));
    }
}

impl Simulator {
    /// Starts at these speeds or, with `None`, under the network file's own controls.
    pub fn new(scenario: &Arc<Scenario>, seed: u64, speeds: Option<Vec<Speed>>) -> Result<Self> {
        Self::of(&ZoneSpec::from(&**scenario), seed, speeds)
    }
}

impl Mirror {
    /// The mirror of a site that has a network.
    pub fn new(scenario: &Scenario) -> Result<Self> {
        Self::with_links(&scenario.into(), &[])
    }
}

impl<'a> Pricing<'a> {
    /// The cost function at this time into the network file's run.
    pub fn new(scenario: &'a Scenario, targets: &'a [Target], time_s: u64) -> Self {
        Self::at_file_prices(Cow::Owned(scenario.into()), targets, time_s)
    }
}

impl Targets {
    /// The targets at these times into the run and into the day.
    pub fn new(file: &File, time_s: f64, clock_s: f64) -> Self {
        Self::of(&file.convert(), time_s, clock_s)
    }

    /// Moves on to a new time.
    pub fn update(&mut self, file: &File, time_s: f64, clock_s: f64) {
        self.advance(&file.convert(), time_s, clock_s);
    }

    /// Takes an operator's set point, if it is within the node's bounds, from the next update.
    pub fn set(&mut self, file: &File, id: &str, value: Option<Metres>) -> Result<()> {
        self.take_set_point(&file.convert(), id, value)
    }
}
