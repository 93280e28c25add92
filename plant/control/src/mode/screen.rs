//! Solves only the what-ifs that could change an agent's mind.
//!
//! Costs change in every round, with levels and targets. What a step of speed does to the network
//! changes far more slowly. So each what-if is first estimated from its pump's [`SpeedEffects`], and
//! priced as things stand now. A move that seems to pay is then solved before any agent hears of
//! it. The effects are solved afresh in rotation.

use isobar_scenario::ZoneSpec;

use super::pricer::{Move, Predicted, Pricer, TrialKey, speeds_after};
use super::speed_effects::SpeedEffects;
use crate::cost::Situation;
use crate::model::Trial;

isobar_host::tuning! {
    /// Under this many nodes times pumps, a round is quick enough with every what-if solved.
    least_work: usize = 20_000,
    /// Each pump's effects are solved afresh once in this many rounds, as demand moves them slowly.
    refresh_rounds: usize = 10,
    /// Few solves are left, so a few engines stay warmer than one for each pump.
    lanes: usize = 4,
}

/// What the screen remembers from round to round.
pub(crate) struct Screen {
    /// For each pump.
    effects: Vec<SpeedEffects>,
    rounds: usize,
}

/// A function that solves trials.
type Solver<'a> = dyn FnMut(Vec<(TrialKey, Trial)>) -> Predicted + 'a;

impl Screen {
    /// A screen, if the file asks for one or the network is large.
    pub fn of(spec: &ZoneSpec) -> Option<Self> {
        let (pumps, nodes) = (spec.limits.len(), spec.network.as_ref()?.nodes.len());
        let is_large = nodes * pumps >= TUNING.least_work;
        spec.file.model.screen.unwrap_or(is_large).then(|| Self {
            effects: (0..pumps).map(|_| SpeedEffects::default()).collect(),
            rounds: 0,
        })
    }

    /// Call it when the zone may move far from where the effects were solved.
    pub fn forget(&mut self) {
        self.effects.fill_with(SpeedEffects::default);
    }

    /// A state for each offer, solved or estimated.
    pub fn predict(
        &mut self,
        now: Situation<'_>,
        pricer: &dyn Pricer,
        offers: &[Move],
        solver: &mut Solver<'_>,
    ) -> Predicted {
        self.rounds += 1;
        let pumps = 0..self.effects.len();
        let unknown: Vec<Move> = pumps
            .flat_map(|pump| self.prepare(now, pump, offers))
            .collect();
        let mut solved = self.solve(now, &unknown, solver);

        let costs = pricer.costs(now, offers, &self.estimates(now, offers, &solved));
        let mut tempting = Vec::new();
        for (switches, changes) in paying(now, costs) {
            let best = changes.first().into_iter().chain(switches.first());
            tempting.extend(best.filter(|&&offer| !solved.contains_key(&TrialKey::Alone(offer))));
        }
        solved.extend(self.solve(now, &tempting, solver));

        // Those solves have changed the estimates. A start or stop that pays by its estimate alone
        // is left out, as is whatever failed to solve.
        let mut states = self.estimates(now, offers, &solved);
        let paying = paying(now, pricer.costs(now, offers, &states));
        let switches = paying.into_iter().flat_map(|(switches, _)| switches);
        for key in switches.chain(tempting).map(TrialKey::Alone) {
            if !solved.contains_key(&key) {
                states.remove(&key);
            }
        }
        states
    }

    /// Brings a pump's effects to this round, and returns the moves that they need solved.
    fn prepare(&mut self, now: Situation<'_>, pump: usize, offers: &[Move]) -> Vec<Move> {
        let (effects, applied) = (&mut self.effects[pump], now.applied(pump));
        if (self.rounds + pump).is_multiple_of(TUNING.refresh_rounds) {
            *effects = SpeedEffects::default();
        }
        effects.rest_on(applied, now.spec.limits[pump].ladder[applied], now.state);
        let own = offers.iter().filter(|offer| offer.pump == pump);
        let (running, mut ends): (Vec<Move>, Vec<Move>) =
            own.partition(|offer| offer.speed(now).is_running());
        ends.extend(running.first().into_iter().chain(running.last()));
        ends.dedup();
        ends.retain(|end| effects.change(end.action, end.speed(now)).is_none());
        ends
    }

    fn solve(&mut self, now: Situation<'_>, moves: &[Move], solver: &mut Solver<'_>) -> Predicted {
        let trial = |(place, &offer): (usize, &Move)| {
            let lane = Trial::lane_of(place * TUNING.lanes / moves.len());
            (
                TrialKey::Alone(offer),
                Trial::new(lane, speeds_after(now, &[offer])),
            )
        };
        let solved = solver(moves.iter().enumerate().map(trial).collect());
        for (key, state) in &solved {
            if let TrialKey::Alone(offer) = key {
                self.effects[offer.pump].learn(offer.action, offer.speed(now), now.state, state);
            }
        }
        solved
    }

    fn estimates(&self, now: Situation<'_>, offers: &[Move], solved: &Predicted) -> Predicted {
        let state = |&offer: &Move| {
            let (key, effects) = (TrialKey::Alone(offer), &self.effects[offer.pump]);
            let estimate =
                || effects.estimate(offer.pump, offer.action, offer.speed(now), now.state);
            Some((key, solved.get(&key).cloned().or_else(estimate)?))
        };
        offers.iter().filter_map(state).collect()
    }
}

/// For each pump, the starts or stops that would pay, and the changes of speed: the best first.
fn paying(now: Situation<'_>, mut costs: Vec<(Move, f64)>) -> Vec<(Vec<Move>, Vec<Move>)> {
    let of_one_pump = |own: &mut [(Move, f64)]| {
        let to_beat = now.pricing.cost(own[0].0.pump, now.state) - now.spec.file.cost.move_cost;
        own.sort_by(|a, b| a.1.total_cmp(&b.1));
        let paying = own.iter().filter(|(_, cost)| *cost < to_beat);
        paying
            .map(|(offer, _)| *offer)
            .partition(|offer| offer.switches(now))
    };
    costs.retain(|(_, cost)| cost.abs() <= isobar_wire::MAX_COST);
    costs
        .chunk_by_mut(|a, b| a.0.pump == b.0.pump)
        .map(of_one_pump)
        .collect()
}
