//! Solves only the what-ifs that could change an agent's mind.
//!
//! Costs change in every round, with levels and targets. What a step of speed does to the network
//! changes far more slowly. So each what-if is first estimated from its pump's [`Response`], and
//! priced as things stand now. A move that seems to pay is then solved before any agent hears of
//! it. The responses are solved afresh in rotation.

use std::collections::BTreeMap;

use isobar_hydraulics::Solution;
use isobar_scenario::ZoneSpec;

use super::response::Response;
use super::what_ifs::{Candidates, Case, Situation};
use crate::model::Trial;

/// Under this many nodes times pumps, a round is quick enough with every what-if solved.
const SCREENED_WORK: usize = 20_000;
/// Each response is solved afresh once in this many rounds.
const REFRESH_ROUNDS: usize = 10;
/// Few solves are left, so a few engines stay warmer than one for each pump.
const LANES: usize = 4;

/// What the screen remembers from round to round.
pub(crate) struct Screen {
    responses: Vec<Response>,
    rounds: usize,
}

/// A function that solves trials.
type Solver<'a> = dyn FnMut(Vec<(Case, Trial)>) -> BTreeMap<Case, Solution> + 'a;

impl Screen {
    /// A screen, if the file asks for one or the network is large.
    pub fn of(spec: &ZoneSpec) -> Option<Self> {
        let pumps = spec.limits.len();
        let nodes = spec.network.as_ref()?.nodes.len();
        let is_wanted = spec
            .file
            .model
            .screen
            .unwrap_or(nodes * pumps >= SCREENED_WORK);
        // A handover's what-ifs move several pumps at once.
        (is_wanted && spec.file.cost.handover == 0.0).then(|| Self {
            responses: (0..pumps).map(|_| Response::default()).collect(),
            rounds: 0,
        })
    }

    /// Call it for a round that went by unscreened, in which the zone may have changed.
    pub fn forget(&mut self) {
        self.responses.fill_with(Response::default);
    }

    /// A state for each candidate, solved or estimated.
    pub fn predict(
        &mut self,
        now: Situation<'_>,
        candidates: &Candidates<'_>,
        solver: &mut Solver<'_>,
    ) -> BTreeMap<Case, Solution> {
        self.rounds += 1;
        let mut unknown = Vec::new();
        for pump in 0..self.responses.len() {
            unknown.extend(self.prepare(now, pump, candidates.of_pump(pump).collect()));
        }
        let mut solved = self.solve(now, candidates, &unknown, solver);

        let what_ifs = candidates.price(&self.estimates(now, candidates, &solved));
        let mut tempting = Vec::new();
        for (pump, what_ifs) in what_ifs.iter().enumerate() {
            let (switches, moves) = paying(now, pump, what_ifs);
            let best = moves.first().into_iter().chain(switches.first());
            tempting.extend(best.filter(|case| !solved.contains_key(case)));
        }
        solved.extend(self.solve(now, candidates, &tempting, solver));

        // Those solves have changed the estimates. A start or stop that pays by its estimate alone
        // is left out, as is whatever failed to solve.
        let mut states = self.estimates(now, candidates, &solved);
        let what_ifs = candidates.price(&states);
        let pumps = what_ifs.iter().enumerate();
        let switches = pumps.flat_map(|(pump, what_ifs)| paying(now, pump, what_ifs).0);
        for case in switches.chain(tempting) {
            if !solved.contains_key(&case) {
                states.remove(&case);
            }
        }
        states
    }

    /// Brings a pump's response to this round, and returns the cases that it needs solved.
    fn prepare(&mut self, now: Situation<'_>, pump: usize, cases: Vec<Case>) -> Vec<Case> {
        let (response, limits) = (&mut self.responses[pump], &now.spec.limits[pump]);
        if (self.rounds + pump).is_multiple_of(REFRESH_ROUNDS) {
            *response = Response::default();
        }
        let applied = limits.nearest(now.speeds[pump]);
        response.rest_on(applied, limits.ladder[applied], now.state);
        let (running, stop): (Vec<Case>, Vec<Case>) = cases
            .into_iter()
            .partition(|case| limits.ladder[case.action].is_running());
        let mut ends: Vec<Case> = stop;
        ends.extend(running.first().into_iter().chain(running.last()));
        ends.dedup();
        ends.retain(|case| {
            response
                .change(case.action, limits.ladder[case.action])
                .is_none()
        });
        ends
    }

    fn solve(
        &mut self,
        now: Situation<'_>,
        candidates: &Candidates<'_>,
        cases: &[Case],
        solver: &mut Solver<'_>,
    ) -> BTreeMap<Case, Solution> {
        let trial = |(place, &case): (usize, &Case)| {
            let lane = Trial::lane_of(place * LANES / cases.len());
            (case, Trial::new(lane, candidates.speeds(case)))
        };
        let solved = solver(cases.iter().enumerate().map(trial).collect());
        for (case, state) in &solved {
            let speed = now.spec.limits[case.pump].ladder[case.action];
            self.responses[case.pump].learn(case.action, speed, now.state, state);
        }
        solved
    }

    fn estimates(
        &self,
        now: Situation<'_>,
        candidates: &Candidates<'_>,
        solved: &BTreeMap<Case, Solution>,
    ) -> BTreeMap<Case, Solution> {
        let state = |case: Case| {
            let speed = now.spec.limits[case.pump].ladder[case.action];
            let estimate =
                || self.responses[case.pump].estimate(case.pump, (case.action, speed), now.state);
            Some((case, solved.get(&case).cloned().or_else(estimate)?))
        };
        let cases = (0..self.responses.len()).flat_map(|pump| candidates.of_pump(pump));
        cases.filter_map(state).collect()
    }
}

/// The starts or stops that would pay for a pump, and the changes of speed: the best first.
fn paying(now: Situation<'_>, pump: usize, what_ifs: &[(u16, f64)]) -> (Vec<Case>, Vec<Case>) {
    let to_beat = now.pricing.cost(pump, now.state) - now.spec.file.cost.move_cost;
    let mut paying = what_ifs.to_vec();
    paying.retain(|&(_, cost)| cost < to_beat);
    paying.sort_by(|a, b| a.1.total_cmp(&b.1));
    let cases = paying.iter();
    let cases = cases.map(|&(action, _)| Case::lone(pump, action.into()));
    cases.partition(|case| now.guards[pump].switches(case.action))
}
