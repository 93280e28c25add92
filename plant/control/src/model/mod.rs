//! What the zone is doing between readings, and what it would do at other speeds.
//!
//! A [`Model`] predicts: the network's twin, or one learned from measurements. It sees what the
//! equipment measured, and nothing else. The [`Estimator`] corrects either by the readings.

mod doubt;
mod engines;
mod estimator;
mod fit;
mod learned;
mod levels;
mod mirror;
mod trust;
mod twin;

use std::sync::Arc;
use std::time::Duration;

use isobar_hydraulics::{Metres, Solution, Speed};

pub(crate) use doubt::Doubt;
pub use engines::Engines;
pub use estimator::{Estimator, NodeEstimate, PressureFault, TwinInput};
pub use fit::Fit;
pub use learned::Memory;
pub use levels::{LevelEstimate, LevelFault, TankEffects};
pub use mirror::Mirror;
pub use trust::ModelState;

use crate::equipment::{Details, Reading};

/// Speeds to predict for.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Trial {
    /// Trials that are alike should share a lane: a solver starts each from the one before it.
    pub lane: usize,
    /// One for each pump.
    pub speeds: Vec<Speed>,
}

impl Trial {
    /// The lane for the speeds in force.
    pub const PRESENT_LANE: usize = 0;
    /// The lane for all pumps at full speed.
    pub const FULL_SPEED_LANE: usize = 1;

    /// The lane for other sets of running pumps.
    pub const LINEUP_LANE: usize = Self::FULL_SPEED_LANE;

    /// A trial in a lane.
    pub fn new(lane: usize, speeds: Vec<Speed>) -> Self {
        Self { lane, speeds }
    }

    /// The lane for one pump's what-ifs.
    pub fn lane_of(pump: usize) -> usize {
        Self::FULL_SPEED_LANE + 1 + pump
    }
}

/// The end of a round's time for what-ifs. Whoever makes it reads the clock, so the round need not.
#[derive(Clone)]
pub struct Deadline(Arc<dyn Fn() -> bool + Send + Sync>);

impl Deadline {
    /// A deadline that has passed once this function says so.
    pub fn new(has_passed: impl Fn() -> bool + Send + Sync + 'static) -> Self {
        Self(Arc::new(has_passed))
    }

    fn has_passed(&self) -> bool {
        (self.0)()
    }
}

/// A new and trusted reading of one pressure.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Report {
    /// The place among the nodes and then the gauges.
    pub point: usize,
    pub value_m: f64,
    /// What was taken off its reading, as a jump or a drift.
    pub set_aside_m: f64,
    /// When it was measured, in seconds into the run.
    pub measured_s: f64,
    /// How far off that time may be.
    pub doubt_s: f64,
    /// The damping that it had passed through by then.
    pub lag_s: f64,
    /// Of its noise, and of the doubt about when it was measured.
    pub variance_m2: f64,
}

/// Predicts a zone's state in the present round.
pub(crate) trait Model: Send {
    /// Moves to a new round, in which the pumps turn at `speeds`. It may fill in what the reading
    /// lacks, and add an alarm.
    fn follow(&mut self, reading: &mut Reading, speeds: &[Speed], details: &Details);

    /// Once this deadline has passed, it may leave trials unanswered.
    fn stop_at(&mut self, _deadline: &Deadline) {}

    /// Whether it now does so.
    fn is_out_of_time(&self) -> bool {
        false
    }

    /// Whether it has what it needs to predict this round.
    fn is_ready(&self) -> bool;

    /// One state for each trial, or `None` where it has no answer.
    fn solve(&mut self, trials: &[Trial]) -> Vec<Option<Solution>>;

    /// The present pressure at each gauge.
    fn gauges(&self) -> Vec<Metres>;

    /// Whether a change of demand shows in its predictions before any pressure is read.
    fn sees_demand(&self) -> bool;

    /// Whether it can be believed about other sets of running pumps.
    fn can_compare_lineups(&self) -> bool;

    /// Whether it works out the pumps' power, and does not just repeat their meters.
    fn models_power(&self) -> bool {
        true
    }

    /// How far a prediction from the present state may be off.
    fn doubt(&self, present: &Solution, predicted: &Solution) -> Doubt;

    /// Learns from new readings. Returns whether its predictions may have changed.
    fn learn(&mut self, _reports: &[Report]) -> bool {
        false
    }

    /// Learns from a batch of old readings, each at its own time. Returns whether it can.
    fn learn_past(&mut self, _reports: &[Report]) -> bool {
        false
    }

    /// Whether it knows what pressure the pumps give, before any is read.
    fn knows_pressure(&self) -> bool {
        false
    }

    /// How far a node's reading has slowly left what the same flows and speeds used to give.
    fn drift_m(&self, _node: usize) -> Option<f64> {
        None
    }

    /// At its next [`Self::learn`], gives up what it has learned since this time into the run.
    fn forget_since(&mut self, _time_s: f64) {}

    /// Writes down what it has learned.
    fn remember(&self, _memory: &mut Memory) {}

    /// Goes on from what an earlier run learned.
    fn recall(&mut self, _memory: &Memory) {}

    /// The pressure at every node of the network, if it knows the network.
    fn pressure_map(&self) -> Option<Vec<Metres>> {
        None
    }

    /// The time that it has spent inside EPANET's solver, on all threads.
    fn engine_time(&self) -> Duration {
        Duration::ZERO
    }
}
