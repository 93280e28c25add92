//! The rivals on a water network. They see the whole plant, and pass the same guard as agents.

use std::sync::Arc;

use anyhow::Result;
use isobar_hydraulics::{Conditions, Solution, Speed};
use isobar_wire::Cost;

use crate::guard::Limits;
use crate::process::Choice;
use crate::scenario::Scenario;
use crate::water::as_game::profiles;
use crate::water::{Pricing, Question, Twin, Zone};

/// Turns a round into each pump's choice.
pub type Rule = Box<dyn FnMut(&mut Zone, &[Cost], &mut [Choice]) -> Result<()>>;

/// Up to this many joint actions, `optimum` tries them all. Beyond, it improves one pump at a time.
const EXHAUSTIVE: usize = 2048;
const LANES: usize = 8;

/// A twin, asked in actions.
struct Model {
    scenario: Arc<Scenario>,
    twin: Twin,
}

impl Model {
    fn new(scenario: &Arc<Scenario>) -> Result<Self> {
        Ok(Self { scenario: Arc::clone(scenario), twin: Twin::new(scenario.model()?, &scenario.plan, LANES)? })
    }

    fn solve(&mut self, conditions: &Conditions, profiles: &[Vec<u16>]) -> Vec<Option<Solution>> {
        let question = |(index, profile): (usize, &Vec<u16>)| {
            let speeds =
                profile.iter().zip(&self.scenario.limits).map(|(&action, limits)| limits.ladder[usize::from(action)]);
            Question { topic: index * LANES / profiles.len(), speeds: speeds.collect() }
        };
        let questions: Vec<Question> = profiles.iter().enumerate().map(question).collect();
        self.twin.answer(conditions, &questions)
    }
}

/// The place of the least cost.
fn cheapest(costs: impl Iterator<Item = f64>) -> usize {
    costs.enumerate().min_by(|a, b| a.1.total_cmp(&b.1)).map_or(0, |best| best.0)
}

/// The allowed action nearest to a speed.
fn nearest(limits: &Limits, cost: &Cost, speed: Speed) -> u16 {
    cost.allowed[cheapest(cost.allowed.iter().map(|&action| (limits.ladder[usize::from(action)].0 - speed.0).abs()))]
}

fn with_action(profile: &[u16], pump: usize, action: u16) -> Vec<u16> {
    let mut profile = profile.to_vec();
    profile[pump] = action;
    profile
}

pub fn fixed() -> Rule {
    Box::new(|_, costs, choices| {
        choices
            .iter_mut()
            .zip(costs)
            .for_each(|(choice, cost)| *choice = Choice::Act(cost.allowed[cost.allowed.len() - 1]));
        Ok(())
    })
}

/// A PI loop in velocity form. It divides by the network's own gain, so one tuning fits many.
pub fn pi(scenario: &Arc<Scenario>) -> Result<Rule> {
    let mut model = Model::new(scenario)?;
    let scenario = Arc::clone(scenario);
    let (mut metres_per_speed, mut speed, mut last_error) = (None, None, 0.0);
    Ok(Box::new(move |zone, costs, choices| {
        let (gains, values) = (scenario.file.pi, &zone.reading.values);
        let mean = |values: &mut dyn ExactSizeIterator<Item = f64>| (values.len() as f64).recip() * values.sum::<f64>();
        let gain = *metres_per_speed.get_or_insert_with(|| {
            let ends = [Limits::slowest, Limits::top]
                .map(|end| scenario.limits.iter().map(|limits| end(limits) as u16).collect());
            let solved = zone.reading.conditions.as_ref().map(|now| model.solve(now, &ends)).unwrap_or_default();
            let [Some(slow), Some(fast)] = &solved[..] else { return 100.0 };
            let rise = mean(&mut fast.pressures.iter().zip(&slow.pressures).map(|(fast, slow)| (*fast - *slow).0));
            (rise / mean(&mut fast.pumps.iter().zip(&slow.pumps).map(|(fast, slow)| fast.speed.0 - slow.speed.0)))
                .max(1.0)
        });
        // The node that is lowest against its target decides.
        let errors = zone.targets.current().iter().zip(&values.pressures).map(|(target, &p)| -target.error(p).0);
        let error = errors.fold(f64::NEG_INFINITY, f64::max);
        let speed = speed.get_or_insert_with(|| mean(&mut values.pumps.iter().map(|duty| duty.speed.0)));
        if values.converged {
            if error.abs() > gains.dead_band_m {
                *speed += (gains.ki * error + gains.kp * (error - last_error)) / gain;
            }
            last_error = error;
        }
        // Anti-windup: never ask for more than some pump can do in this round.
        let open = || {
            costs
                .iter()
                .zip(&scenario.limits)
                .flat_map(|(cost, limits)| cost.allowed.iter().map(|&a| limits.ladder[usize::from(a)]))
        };
        if let Some((low, high)) =
            open().filter(|speed| speed.is_running()).map(|s| (s.0, s.0)).reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)))
        {
            *speed = speed.clamp(low, high);
        }
        for ((choice, cost), limits) in choices.iter_mut().zip(costs).zip(&scenario.limits) {
            *choice = Choice::Act(nearest(limits, cost, Speed(*speed)));
        }
        Ok(())
    }))
}

/// Each pump takes the action whose worst cost is least, should all the others go as slow or as
/// fast as they may.
pub fn minimax(scenario: &Arc<Scenario>) -> Result<Rule> {
    let mut model = Model::new(scenario)?;
    Ok(Box::new(move |zone, costs, choices| {
        let Some(now) = &zone.reading.conditions else { return Ok(()) };
        let pricing = Pricing::new(zone.scenario(), zone.targets.current(), now.time_s);
        let slowest: Vec<u16> = costs.iter().map(|cost| cost.allowed[0]).collect();
        let fastest: Vec<u16> = costs.iter().map(|cost| cost.allowed[cost.allowed.len() - 1]).collect();
        for (pump, (choice, cost)) in choices.iter_mut().zip(costs).enumerate() {
            let trials = cost
                .allowed
                .iter()
                .flat_map(|&action| [&slowest, &fastest].map(|others| with_action(others, pump, action)));
            let solved = model.solve(now, &trials.collect::<Vec<_>>());
            let paid =
                |state: &Option<Solution>| state.as_ref().map_or(f64::INFINITY, |state| pricing.cost(pump, state));
            *choice =
                Choice::Act(cost.allowed[cheapest(solved.chunks(2).map(|pair| paid(&pair[0]).max(paid(&pair[1]))))]);
        }
        Ok(())
    }))
}

pub fn optimum(scenario: &Arc<Scenario>) -> Result<Rule> {
    let mut model = Model::new(scenario)?;
    Ok(Box::new(move |zone, costs, choices| {
        let Some(next) = zone.foresee()? else { return Ok(()) };
        let pricing = Pricing::new(zone.scenario(), zone.targets.current(), next.time_s);
        let mut best_of = |mut trials: Vec<Vec<u16>>| {
            let solved = model.solve(&next, &trials);
            trials.swap_remove(cheapest(
                solved.iter().map(|state| state.as_ref().map_or(f64::INFINITY, |state| pricing.total(state))),
            ))
        };
        let counts: Vec<usize> = costs.iter().map(|cost| cost.allowed.len()).collect();
        let best = if counts.iter().fold(1_usize, |joint, &count| joint.saturating_mul(count)) <= EXHAUSTIVE {
            best_of(
                profiles(&counts)
                    .map(|places| places.iter().zip(costs).map(|(&place, cost)| cost.allowed[place]).collect())
                    .collect(),
            )
        } else {
            let mut best: Vec<u16> = costs.iter().map(|cost| cost.applied).collect();
            for (pump, cost) in costs.iter().enumerate().cycle().take(2 * costs.len()) {
                best = best_of(cost.allowed.iter().map(|&action| with_action(&best, pump, action)).collect());
            }
            best
        };
        choices.iter_mut().zip(best).for_each(|(choice, action)| *choice = Choice::Act(action));
        Ok(())
    }))
}
