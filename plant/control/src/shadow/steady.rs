//! With no tank: the pumps and speeds at which the model holds the target now.

use isobar_hydraulics::{Solution, Speed};
use isobar_scenario::values::Time;

use super::Instead;
use super::ledger::{Entry, Ledger};
use crate::cost::{Lineup, Settled, Situation, alternatives};
use crate::model::{Estimator, Trial};

isobar_host::tuning! {
    /// The model is settled this often.
    interval_s: f64 = 60.0,
    /// So many other lineups are tried each time, in rotation.
    reviews: usize = 6,
    /// Another lineup is taken once it saves this share.
    least_saving_share: f64 = 0.005,
    /// The change of speed by which the price of a metre is found.
    speed_nudge: f64 = 0.01,
}

#[derive(Default)]
pub struct Steady {
    lineup: Option<Lineup>,
    turn: usize,
    due_s: f64,
}

impl Steady {
    pub(super) fn step(
        &mut self,
        now: Situation<'_>,
        estimator: &mut Estimator,
        ledger: &mut Ledger,
    ) -> Option<Instead> {
        let round_s = now.spec.file.round_s as f64;
        let length_s = round_s * (TUNING.interval_s / round_s).ceil();
        // A site's rounds may come a little early.
        if now.time_s + round_s / 2.0 < self.due_s {
            return None;
        }
        self.due_s = now.time_s + length_s;
        if ledger.open.length_s >= Time::DAY_S {
            ledger.close();
        }
        ledger.closing = Some(Entry::default());
        let state = self.settle(now, estimator)?.state;
        let doubt = estimator.doubt(&state);
        let through_pressure_kw = doubt.pressure_m * kw_per_metre(now, estimator, &state)?;
        Some(Instead {
            baseline: now.state.clone(),
            doubt_kw: doubt.power_kw.hypot(through_pressure_kw),
            state,
            length_s,
        })
    }

    fn settle(&mut self, now: Situation<'_>, estimator: &mut Estimator) -> Option<Settled> {
        let may_switch =
            |pump: usize| now.is_free[pump] && now.spec.limits[pump].switching.is_some();
        let chooses = now.spec.has_staging() && estimator.can_compare_lineups();
        let kept = self.lineup.take();
        let runs = |pump: usize| match &kept {
            Some(kept) if chooses && may_switch(pump) => kept.running[pump],
            // The guard starts a pump that may not stop.
            _ => now.speeds[pump].is_running() || (now.is_free[pump] && !may_switch(pump)),
        };
        let running: Vec<bool> = (0..now.speeds.len()).map(runs).collect();
        let mut lineup = kept
            .filter(|kept| kept.running == running)
            .unwrap_or_else(|| Lineup::new(running.clone(), now.speeds));
        if !chooses {
            let settled = lineup.settle(now, estimator)?;
            self.lineup = Some(lineup);
            return Some(settled);
        }
        let mut best = lineup.review(now, estimator)?;
        let speeds: Vec<Speed> = best.state.pumps.iter().map(|duty| duty.speed).collect();
        let others = alternatives(&running, may_switch);
        let count = if best.is_short {
            others.len()
        } else {
            TUNING.reviews
        };
        self.turn = (self.turn + TUNING.reviews) % others.len().max(1);
        for other in others.iter().cycle().skip(self.turn).take(count) {
            let mut other = Lineup::new(other.clone(), &speeds);
            if let Some(found) = other.review(now, estimator)
                && found.cost < (1.0 - TUNING.least_saving_share) * best.cost
            {
                (lineup, best) = (other, found);
            }
        }
        self.lineup = Some(lineup);
        Some(best)
    }
}

/// The power that it takes to raise the pressure by a metre from this state.
fn kw_per_metre(now: Situation<'_>, estimator: &mut Estimator, state: &Solution) -> Option<f64> {
    let speeds = state.pumps.iter();
    let speeds = speeds.map(|duty| Speed(duty.speed.0 * (1.0 + TUNING.speed_nudge)));
    let faster = estimator.predict_one(Trial::new(Trial::LINEUP_LANE, speeds.collect()))?;
    let gained_m = now.pricing.surplus_m(&faster) - now.pricing.surplus_m(state);
    let slope = (faster.power_kw() - state.power_kw()) / gained_m;
    Some(if slope.is_finite() { slope.abs() } else { 0.0 })
}
