//! Which pumps the interlocks hold stopped.

use isobar_hydraulics::{Conditions, Solution};
use isobar_scenario::ZoneSpec;
use isobar_scenario::spec::{Interlock, Watched};

use crate::guard::Reason;
use crate::model::Estimator;

/// A command may take a round to act, and the next one another. The rest allows for a flow that
/// changes meanwhile.
pub const ROUNDS_AHEAD: f64 = 2.2;

/// An estimated level is kept further from a limit by its doubt, but by no more than this.
const MOST_DOUBT_M: f64 = 0.5;

struct Latch {
    interlock: Interlock,
    is_tripped: bool,
    /// How far the level moved towards the limit in a round, when a pump last ran.
    pace_m: f64,
}

/// A zone's interlocks, and whether each has tripped.
pub struct Interlocks(Vec<Latch>);

impl Interlocks {
    pub fn new(interlocks: &[Interlock]) -> Self {
        let latch = |interlock: &Interlock| Latch {
            interlock: interlock.clone(),
            is_tripped: false,
            pace_m: 0.0,
        };
        Self(interlocks.iter().map(latch).collect())
    }

    /// Judges a round. What cannot be read leaves an interlock as it was.
    pub fn update(
        &mut self,
        spec: &ZoneSpec,
        estimator: &Estimator,
        conditions: Option<&Conditions>,
    ) {
        let state = estimator.state();
        for latch in &mut self.0 {
            let interlock = &latch.interlock;
            let any_runs = interlock
                .pumps
                .iter()
                .any(|&pump| state.pumps[pump].speed.is_running());
            let room_m = match interlock.watched {
                Watched::Link(link) => {
                    latch.is_tripped =
                        is_shut(spec, state, conditions, link).unwrap_or(latch.is_tripped);
                    continue;
                }
                Watched::Node(_) if !state.converged => continue,
                Watched::Node(node) => interlock.room_m(state.pressures[node].0),
                Watched::Tank(tank) => {
                    let rise_m = rise_in_a_round_m(spec, state, tank);
                    if any_runs && rise_m.is_finite() {
                        latch.pace_m = (if interlock.is_upper { rise_m } else { -rise_m }).max(0.0);
                    }
                    let doubt_m = estimator
                        .level(tank)
                        .map_or(0.0, |known| known.doubt_m.min(MOST_DOUBT_M));
                    interlock.room_m(state.tanks[tank].level.0)
                        - ROUNDS_AHEAD * latch.pace_m
                        - doubt_m
                }
            };
            // A round's run more, so that a pump is not started only to be stopped.
            let restart_m = interlock.restart_room_m.max(latch.pace_m);
            if room_m.is_finite() {
                latch.is_tripped = room_m < if latch.is_tripped { restart_m } else { 0.0 };
            }
        }
    }

    /// The highest level at which an interlock stops pumps on a tank.
    pub fn highest_level_m(&self, tank: usize) -> Option<f64> {
        let all = self.0.iter().map(|latch| &latch.interlock);
        let on_top =
            all.filter(|interlock| interlock.is_upper && interlock.watched == Watched::Tank(tank));
        on_top.map(|interlock| interlock.limit_m).reduce(f64::max)
    }

    /// The interlock that holds a pump stopped, if one does.
    pub fn tripped(&self, pump: usize) -> Option<&Interlock> {
        let tripped = self.0.iter().filter(|latch| latch.is_tripped);
        tripped
            .map(|latch| &latch.interlock)
            .find(|interlock| interlock.pumps.contains(&pump))
    }

    /// Why a pump must not run, if it must not.
    pub fn hold(&self, pump: usize) -> Option<Reason> {
        // Any other would have it run dry, or against a shut line.
        Some(if self.tripped(pump)?.is_upper {
            Reason::HighPressure
        } else {
            Reason::NoFlow
        })
    }
}

pub fn rise_in_a_round_m(spec: &ZoneSpec, state: &Solution, tank: usize) -> f64 {
    let Some(network) = &spec.network else {
        return f64::NAN;
    };
    let storage = state.tanks[tank];
    let area_m2 = network.area_m2(tank, storage.level);
    storage.inflow_lps / 1000.0 * spec.file.round_s as f64 / area_m2
}

fn is_shut(
    spec: &ZoneSpec,
    state: &Solution,
    conditions: Option<&Conditions>,
    link: usize,
) -> Option<bool> {
    match spec.places.pumps.iter().position(|&pump| pump == link) {
        Some(pump) => Some(state.pumps[pump].speed)
            .filter(|speed| speed.0.is_finite())
            .map(|speed| !speed.is_running()),
        None => conditions.map(|conditions| conditions.is_shut(link)),
    }
}
