//! With tanks: one plan after another, played to its end on the twin under the measured demand.
//!
//! Each starts from the measured levels. What it leaves in the tanks, beyond what the site's own
//! control does, is credited at what the plan spends on a cubic metre: a later plan would lift it
//! at that cost.

use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use isobar_hydraulics::{Conditions, Simulation, Solution, Speed};
use isobar_scenario::ZoneSpec;

use super::ledger::{Entry, Ledger};
use super::{Instead, Observed};
use crate::model::Estimator;
use crate::plan::Timetable;

/// Agents plan again every hour, and need not end each plan with full tanks. In simulation they
/// save up to this share of the bill more than plans that are played out blindly.
pub const UPSIDE: f64 = 0.04;
isobar_host::tuning! {
    /// A plan buys early or late, so its saving counts only once this share of it has been played.
    least_played_share: f64 = 0.9,
    /// A plan is given up if the twin has lacked its readings for this many rounds.
    longest_gap_rounds: u64 = 6,
    /// The worth of stored water is in doubt by this share.
    store_doubt_share: f64 = 0.3,
}

#[derive(Default)]
pub struct Replay(Option<Playing>);

struct Playing {
    plan: Arc<Timetable>,
    simulation: Simulation,
    began_s: u64,
    /// What the plan has had to lift so far is this demand, and what it has stored since then.
    demand_m3: f64,
    first_stored_m3: f64,
}

impl Replay {
    pub(super) fn step(
        &mut self,
        seen: &Observed<'_>,
        estimator: &Estimator,
        ledger: &mut Ledger,
    ) -> Option<Instead> {
        let (conditions, modelled) = (seen.reading.conditions.as_ref()?, estimator.modelled()?);
        let is_over = |playing: &mut Playing| conditions.time_s >= playing.plan.end_s;
        if self.0.take_if(is_over).is_some() {
            ledger.close();
        }
        if self.0.is_none() {
            self.0 = Playing::begin(seen, conditions).ok();
        }
        let playing = self.0.as_mut()?;
        let Ok(mut state) = playing.advance(seen.now.spec, conditions) else {
            self.0 = None;
            ledger.close();
            return None;
        };
        ledger.closing = playing.closing(seen, &state, ledger.open);
        // The twin's error at each node is taken to be the same under either control.
        let errors = seen.now.state.pressures.iter().zip(&modelled.pressures);
        for (pressure, (real, model)) in state.pressures.iter_mut().zip(errors) {
            *pressure = *pressure + (*real - *model);
        }
        state.converged.then(|| Instead {
            state,
            baseline: modelled.clone(),
            doubt_kw: 0.0,
            length_s: seen.now.spec.file.round_s as f64,
        })
    }
}

impl Playing {
    fn begin(seen: &Observed<'_>, conditions: &Conditions) -> Result<Self> {
        let (spec, plan) = (seen.now.spec, seen.plan.context("there is no plan")?);
        let round_s = spec.file.round_s;
        let mut simulation = Simulation::new(spec.network()?, &spec.places, round_s, true)?;
        simulation.restore(conditions)?;
        Ok(Self {
            plan: Arc::clone(plan),
            simulation,
            began_s: conditions.time_s,
            demand_m3: 0.0,
            first_stored_m3: stored_m3(spec, seen.now.state),
        })
    }

    /// Plays on to the instant of these conditions.
    fn advance(&mut self, spec: &ZoneSpec, now: &Conditions) -> Result<Solution> {
        let gap_s = now.time_s.saturating_sub(self.simulation.time_s());
        ensure!(
            gap_s <= TUNING.longest_gap_rounds * spec.file.round_s,
            "a gap"
        );
        let demand_lps = now.demand.factor * spec.network()?.demand_lps(now.time_s);
        self.demand_m3 += demand_lps * gap_s as f64 / 1000.0;
        loop {
            // The instant that it stands at has been solved, unless the plan has just begun.
            if self.simulation.time_s() < now.time_s {
                self.simulation.step_towards(now.time_s)?;
            }
            let time_s = self.simulation.time_s();
            let pumps = 0..spec.limits.len();
            let speeds: Vec<Speed> = pumps.map(|pump| self.plan.speed(pump, time_s)).collect();
            self.simulation.set_speeds(&speeds)?;
            if time_s >= now.time_s {
                self.simulation.set_demand(&now.demand)?;
                return Ok(self.simulation.solve()?);
            }
            self.simulation.solve()?;
        }
    }

    /// The credit for stored water, once enough of the plan has been played.
    fn closing(&self, seen: &Observed<'_>, state: &Solution, spent: Entry) -> Option<Entry> {
        let spec = seen.now.spec;
        let played_s = (self.simulation.time_s() - self.began_s) as f64;
        let length_s = (self.plan.end_s - self.plan.start_s) as f64;
        let planned_m3 = stored_m3(spec, state);
        let lifted_m3 = self.demand_m3 + planned_m3 - self.first_stored_m3;
        let worth = (planned_m3 - stored_m3(spec, seen.now.state)) * spent.isobar / lifted_m3;
        (played_s >= TUNING.least_played_share * length_s && lifted_m3 > 0.0).then(|| Entry {
            isobar: -worth,
            doubt: TUNING.store_doubt_share * worth.abs(),
            ..Entry::default()
        })
    }
}

fn stored_m3(spec: &ZoneSpec, state: &Solution) -> f64 {
    let Some(network) = &spec.network else {
        return 0.0;
    };
    let tanks = state.tanks.iter().enumerate();
    tanks
        .map(|(tank, now)| network.volume_m3(tank, now.level))
        .sum()
}
