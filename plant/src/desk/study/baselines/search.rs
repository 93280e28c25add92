//! The baselines that search the network's model for their actions.

use anyhow::Result;
use isobar_control::cost::Pricing;
use isobar_control::zone::Zone;
use isobar_hydraulics::Solution;
use isobar_scenario::ZoneSpec;
use isobar_wire::Cost;

use super::solver::Solver;
use super::{Baseline, fastest, least, slowest};
use crate::desk::as_game::profiles;

/// Up to this many joint actions, `optimum` tries them all. Beyond, it improves one pump at a time.
const EXHAUSTIVE: usize = 2048;
/// How many times it then goes through the pumps.
const SWEEPS: usize = 2;

fn with_action(profile: &[u16], pump: usize, action: u16) -> Vec<u16> {
    let mut profile = profile.to_vec();
    profile[pump] = action;
    profile
}

/// A state that could not be solved is never the best.
fn or_infinite(state: &Option<Solution>, cost: impl Fn(&Solution) -> f64) -> f64 {
    state.as_ref().map_or(f64::INFINITY, cost)
}

/// Each pump takes the action whose worst cost is least, should all the others go as slow or as
/// fast as they may.
pub struct Minimax(Solver);

impl Minimax {
    pub fn new(spec: &ZoneSpec) -> Result<Self> {
        Solver::new(spec).map(Self)
    }
}

impl Baseline for Minimax {
    fn actions(&mut self, zone: &mut Zone, offers: &[Cost]) -> Result<Option<Vec<u16>>> {
        let Some(now) = &zone.reading.conditions else {
            return Ok(None);
        };
        let pricing = Pricing::of(zone.spec(), zone.targets.current(), now.time_s);
        let extremes: [Vec<u16>; 2] =
            [slowest, fastest].map(|end| offers.iter().map(end).collect());
        let safest = |(pump, offer): (usize, &Cost)| {
            let against_each = |&action| {
                extremes
                    .iter()
                    .map(move |others| with_action(others, pump, action))
            };
            let trials: Vec<Vec<u16>> = offer.allowed.iter().flat_map(against_each).collect();
            let solved = self.0.solve(now, &trials);
            let paid = |state| or_infinite(state, |state| pricing.cost(pump, state));
            let worst = solved
                .chunks(extremes.len())
                .map(|pair| paid(&pair[0]).max(paid(&pair[1])));
            offer.allowed[least(worst)]
        };
        Ok(Some(offers.iter().enumerate().map(safest).collect()))
    }
}

/// The joint action of least total cost, knowing the next round's demand.
pub struct Optimum(Solver);

impl Optimum {
    pub fn new(spec: &ZoneSpec) -> Result<Self> {
        Solver::new(spec).map(Self)
    }
}

impl Baseline for Optimum {
    fn actions(&mut self, zone: &mut Zone, offers: &[Cost]) -> Result<Option<Vec<u16>>> {
        let Some(next) = zone.foresee()? else {
            return Ok(None);
        };
        let pricing = Pricing::of(zone.spec(), zone.targets.current(), next.time_s);
        let mut best_of = |mut trials: Vec<Vec<u16>>| {
            let solved = self.0.solve(&next, &trials);
            let total = |state| or_infinite(state, |state| pricing.total(state));
            trials.swap_remove(least(solved.iter().map(total)))
        };

        let counts: Vec<usize> = offers.iter().map(|offer| offer.allowed.len()).collect();
        let joint_actions = counts
            .iter()
            .fold(1_usize, |all, &count| all.saturating_mul(count));
        if joint_actions <= EXHAUSTIVE {
            let actions = |places: Vec<usize>| {
                let pumps = places.into_iter().zip(offers);
                pumps.map(|(place, offer)| offer.allowed[place]).collect()
            };
            return Ok(Some(best_of(profiles(&counts).map(actions).collect())));
        }
        let mut best: Vec<u16> = offers.iter().map(|offer| offer.applied).collect();
        let in_turn = offers.iter().enumerate().cycle();
        for (pump, offer) in in_turn.take(SWEEPS * offers.len()) {
            let trials = offer
                .allowed
                .iter()
                .map(|&action| with_action(&best, pump, action));
            best = best_of(trials.collect());
        }
        Ok(Some(best))
    }
}
