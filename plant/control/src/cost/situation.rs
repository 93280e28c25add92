//! The zone as it stands in a round.

use isobar_hydraulics::{Solution, Speed};
use isobar_scenario::ZoneSpec;

use super::pricing::Pricing;
use crate::guard::Guard;

/// All that costs are counted from.
#[derive(Clone, Copy)]
pub(crate) struct Situation<'a> {
    pub spec: &'a ZoneSpec,
    pub guards: &'a [Guard],
    pub pricing: &'a Pricing<'a>,
    /// The state that what-ifs are compared with.
    pub state: &'a Solution,
    /// The speeds in force.
    pub speeds: &'a [Speed],
    /// For each pump, whether its agent has it and can learn.
    pub is_free: &'a [bool],
    /// For each pump, whether a like pump should start before it.
    pub must_wait: &'a [bool],
    /// Whether any pump is still on its way from or to a standstill.
    pub is_switching: bool,
    pub time_s: f64,
}

impl Situation<'_> {
    /// Whether its guard and the rotation let a pump start or stop.
    pub fn may_switch(&self, pump: usize) -> bool {
        self.guards[pump].could_switch_freely() && !self.must_wait[pump]
    }

    /// The action that a pump has in force.
    pub fn applied(&self, pump: usize) -> usize {
        self.spec.limits[pump].nearest(self.speeds[pump])
    }

    /// The pumps whose agents have them.
    pub fn free_pumps(self) -> impl Iterator<Item = usize> + Clone {
        (0..self.speeds.len()).filter(move |&pump| self.is_free[pump])
    }
}
