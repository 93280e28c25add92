//! One set of running pumps, and the speeds at which it would hold the pressure most cheaply.

use isobar_hydraulics::{Solution, Speed};

use super::situation::Situation;
use crate::model::{Estimator, Trial};

isobar_host::tuning! {
    /// With up to this many pumps that may switch, every lineup is compared. With more, only those
    /// that start one pump, stop one, or both.
    exhaustive_pumps: usize = 6,
    /// A lineup must hold the pressure this far under its pumps' top speeds, so that a rise in
    /// demand does not have to wait for a start.
    speed_reserve: f64 = 0.005,
    /// The search for the common speed starts from the slope of a 50 m pump, in metres for a unit
    /// of speed.
    usual_slope_m: f64 = 100.0,
    /// The search ends this near to the target, which is less than a step of speed moves.
    near_m: f64 = 0.03,
    /// Or after so many steps. The next review goes on from there.
    most_steps: usize = 6,
    /// No step of speed is longer, since a pump's curve bends.
    longest_step: f64 = 0.15,
    /// One pump at a time is tried this much faster or slower than the rest.
    tilt: f64 = 0.02,
    /// A pump is to deliver this many times its least flow, so that noise cannot starve it.
    flow_margin: f64 = 1.3,
    /// And this share of an even split, or it may as well stop.
    least_share: f64 = 0.05,
}

/// What a lineup would come to.
#[derive(Debug, Clone)]
pub struct Settled {
    pub state: Solution,
    pub cost: f64,
    /// It cannot reach the target with its reserve in hand.
    pub is_short: bool,
}

/// The speeds are kept from one review to the next, and each review improves them a little.
#[derive(Debug, Clone)]
pub struct Lineup {
    /// For each pump: whether it runs.
    pub running: Vec<bool>,
    /// Each pump's speed, before it is kept within its range.
    wanted: Vec<f64>,
    /// Counts the reviews, to pick the next tilt.
    reviews: usize,
}

impl Lineup {
    /// With every pump at the mean of these speeds.
    pub fn new(running: Vec<bool>, speeds: &[Speed]) -> Self {
        let turning = speeds.iter().filter(|speed| speed.is_running());
        let mean =
            turning.clone().map(|speed| speed.0).sum::<f64>() / turning.count().max(1) as f64;
        Self {
            wanted: vec![mean; running.len()],
            running,
            reviews: 0,
        }
    }

    /// Settles the lineup in this round's conditions, and tries one change to its split of the
    /// flow.
    pub fn review(&mut self, now: Situation<'_>, estimator: &mut Estimator) -> Option<Settled> {
        let mut best = self.settle(now, estimator)?;
        let members: Vec<usize> = self.members(now).collect();
        for _ in 0..TUNING.most_steps {
            let is_weak = |&&pump: &&usize| is_weak(now, &best.state, pump);
            let Some(&weak) = members.iter().find(is_weak) else {
                break;
            };
            self.wanted[weak] += 2.0 * TUNING.tilt;
            best = self.settle(now, estimator)?;
        }
        if members.len() < 2 {
            return Some(best);
        }
        self.reviews += 1;
        let mut tilted = self.clone();
        let tilt = if self.reviews.is_multiple_of(2) {
            TUNING.tilt
        } else {
            -TUNING.tilt
        };
        let turn = self.reviews / 2 % (members.len() + 1);
        match members.get(turn) {
            Some(&pump) => tilted.wanted[pump] += tilt,
            // Tilts that suited another demand may all be wrong now.
            None => tilted.wanted = Self::new(self.running.clone(), &self.speeds(now)).wanted,
        }
        let is_sound =
            |tried: &Settled| !members.iter().any(|&pump| is_weak(now, &tried.state, pump));
        match tilted.settle(now, estimator) {
            Some(tried) if tried.cost < best.cost && is_sound(&tried) => {
                *self = tilted;
                Some(tried)
            }
            _ => Some(best),
        }
    }

    /// Raises or lowers all speeds together until the pressure is on target, by the secant method.
    pub fn settle(&mut self, now: Situation<'_>, estimator: &mut Estimator) -> Option<Settled> {
        let (mut slope_m, mut last) = (TUNING.usual_slope_m, None);
        let mut steps = 0;
        loop {
            let speeds = self.speeds(now);
            let state = estimator.predict_one(Trial::new(Trial::LINEUP_LANE, speeds))?;
            let surplus_m = now.pricing.surplus_m(&state);
            if let Some((step, before_m)) = last {
                let found_m: f64 = (surplus_m - before_m) / step;
                slope_m = found_m.clamp(TUNING.usual_slope_m / 10.0, TUNING.usual_slope_m * 10.0);
            }
            let wanted = (-surplus_m / slope_m).clamp(-TUNING.longest_step, TUNING.longest_step);
            let step = self.within_reach(now, wanted);
            steps += 1;
            if surplus_m.abs() <= TUNING.near_m || !step.is_normal() || steps > TUNING.most_steps {
                let is_short = surplus_m < -TUNING.near_m && !step.is_normal();
                return Some(Settled {
                    cost: now.pricing.zone(&state),
                    is_short,
                    state,
                });
            }
            self.wanted.iter_mut().for_each(|speed| *speed += step);
            last = Some((step, surplus_m));
        }
    }

    /// The running pumps whose speed is ours to choose.
    fn members(&self, now: Situation<'_>) -> impl Iterator<Item = usize> {
        (0..self.running.len()).filter(move |&pump| self.running[pump] && now.is_free[pump])
    }

    fn speeds(&self, now: Situation<'_>) -> Vec<Speed> {
        let speed = |pump: usize| match self.running[pump] {
            _ if !now.is_free[pump] => now.speeds[pump],
            true => {
                let (low, high) = range(now, pump);
                Speed(self.wanted[pump].clamp(low, high))
            }
            false => Speed::OFF,
        };
        (0..self.running.len()).map(speed).collect()
    }

    /// As much of a common step as still moves some pump.
    fn within_reach(&self, now: Situation<'_>, step: f64) -> f64 {
        /// Less than this is rounding.
        const LEAST_ROOM: f64 = 1e-9;
        let room = |pump: usize| {
            let (low, high) = range(now, pump);
            if step > 0.0 {
                high - self.wanted[pump]
            } else {
                self.wanted[pump] - low
            }
        };
        let most = self.members(now).map(room).fold(0.0, f64::max);
        if most < LEAST_ROOM {
            0.0
        } else {
            step.clamp(-most, most)
        }
    }
}

/// The speeds that a lineup may give a pump.
fn range(now: Situation<'_>, pump: usize) -> (f64, f64) {
    let limits = &now.spec.limits[pump];
    let [slowest, top] = [limits.slowest(), limits.top()].map(|rung| limits.ladder[rung].0);
    (slowest, (top - TUNING.speed_reserve).max(slowest))
}

/// Whether a pump delivers so little that it should be faster, or not run.
fn is_weak(now: Situation<'_>, state: &Solution, pump: usize) -> bool {
    let running = state.pumps.iter().filter(|duty| duty.speed.is_running());
    let even_lps = running.clone().map(|duty| duty.flow_lps).sum::<f64>() / running.count() as f64;
    let least_lps = now.spec.limits[pump].min_flow_lps.unwrap_or(0.0);
    state.pumps[pump].flow_lps < (TUNING.flow_margin * least_lps).max(TUNING.least_share * even_lps)
}

/// The other lineups that can be had by starting and stopping the pumps that may switch.
pub fn alternatives(running: &[bool], may_switch: impl Fn(usize) -> bool) -> Vec<Vec<bool>> {
    let switchable: Vec<usize> = (0..running.len())
        .filter(|&pump| may_switch(pump))
        .collect();
    let switched = |pumps: &mut dyn Iterator<Item = usize>| {
        let mut lineup = running.to_vec();
        pumps.for_each(|pump| lineup[pump] = !lineup[pump]);
        lineup
    };
    let mut lineups = Vec::new();
    if switchable.len() <= TUNING.exhaustive_pumps {
        for bits in 1..1_usize << switchable.len() {
            let chosen = switchable
                .iter()
                .enumerate()
                .filter(|(place, _)| bits >> place & 1 == 1);
            lineups.push(switched(&mut chosen.map(|(_, &pump)| pump)));
        }
    } else {
        for &pump in &switchable {
            lineups.push(switched(&mut [pump].into_iter()));
            let stand_ins = switchable
                .iter()
                .filter(|&&other| running[pump] && !running[other]);
            lineups.extend(stand_ins.map(|&other| switched(&mut [pump, other].into_iter())));
        }
    }
    lineups.retain(|lineup| lineup.contains(&true));
    lineups
}
