//! A perturbed matrix game, played round after round.

use std::str::FromStr;
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use isobar_equilibrium::{Game, Objective};
use isobar_wire::{Cost, MAX_ACTIONS, MAX_COST, Round, check_name};
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;

use isobar_control::feedback::{Choice, FeedbackMode, Offer, Price, write_cost};
use isobar_control::regret::Regret;

use crate::mediator::Mediator;

/// How each round's disturbance is picked. It never sees that round's actions.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Disturbances {
    /// Uniformly, and independently of the past.
    #[default]
    Random,
    /// Each in turn, for this many rounds.
    Periodic(u64),
    /// The one under which the last round's actions are most regretted. It punishes staying.
    Adversarial,
}

impl FromStr for Disturbances {
    type Err = &'static str;

    fn from_str(name: &str) -> Result<Self, Self::Err> {
        let period = name
            .strip_prefix("periodic:")
            .and_then(|rounds| rounds.parse().ok())
            .filter(|&rounds| rounds > 0);
        match name {
            "random" => Ok(Self::Random),
            "adversarial" => Ok(Self::Adversarial),
            "periodic" => Ok(Self::Periodic(100)),
            _ => period
                .map(Self::Periodic)
                .ok_or("write random, periodic, periodic:ROUNDS or adversarial"),
        }
    }
}

/// A game in play.
pub struct Match {
    game: Arc<Game>,
    feedback: FeedbackMode,
    disturbances: Disturbances,
    rng: Pcg64Mcg,
    round: Round,
    disturbance: usize,
    upcoming: usize,
    played: Vec<usize>,
    joint: usize,
    chosen: Vec<usize>,
    counts: Vec<u64>,
    regrets: Vec<Regret>,
    seed: u64,
    /// It does nothing until it is asked for advice.
    mediator: Mediator,
}

impl Match {
    /// The first actions are drawn uniformly, as in the paper.
    pub fn new(
        game: &Arc<Game>,
        feedback: FeedbackMode,
        disturbances: Disturbances,
        seed: u64,
    ) -> Result<Self> {
        for player in game.players() {
            check_name(&player.name).with_context(|| format!("player {:?}", player.name))?;
            let actions = player.actions.len();
            ensure!(
                actions <= usize::from(MAX_ACTIONS),
                "player {:?} has {actions} actions; an agent takes at most {MAX_ACTIONS}",
                player.name
            );
        }
        ensure!(
            game.cost(0, 0, 0).abs() + game.cost_range() <= MAX_COST,
            "an agent takes costs up to {MAX_COST:e}; scale the game down"
        );
        let mut rng = Pcg64Mcg::seed_from_u64(seed);
        let counts = action_counts(game);
        let chosen: Vec<usize> = counts.iter().map(|&n| rng.random_range(0..n)).collect();
        Ok(Self {
            game: Arc::clone(game),
            feedback,
            disturbances,
            rng,
            round: Round(0),
            disturbance: 0,
            upcoming: 0,
            played: chosen.clone(),
            joint: 0,
            chosen,
            counts: vec![0; game.joint_count()],
            regrets: counts.iter().copied().map(Regret::new).collect(),
            seed,
            mediator: Mediator::new(counts, Objective::Total, seed),
        })
    }

    /// Has the mediator start afresh, and seek the RCE that is best by this objective.
    pub fn with_objective(self, objective: Objective) -> Self {
        Self {
            mediator: Mediator::new(action_counts(&self.game), objective, self.seed),
            ..self
        }
    }

    /// Has the mediator draw its advice by these weights, however bad that is.
    pub fn with_advice(mut self, weights: &[f64]) -> Result<Self> {
        self.mediator.insist(weights).map(|()| self)
    }

    /// Each player's advice for the next round, or nothing. The mediator learns from these
    /// messages of the latest round and from its disturbance, and never sees the game.
    pub fn advise(&mut self, messages: &[Cost]) -> &[u16] {
        self.mediator.advise(self.disturbance, messages)
    }

    /// The game.
    pub fn game(&self) -> &Game {
        &self.game
    }

    /// The latest round.
    pub fn round(&self) -> Round {
        self.round
    }

    /// The latest round's disturbance.
    pub fn disturbance(&self) -> usize {
        self.disturbance
    }

    /// The next round's disturbance, which only the `optimum` baseline may know.
    pub fn upcoming(&self) -> usize {
        self.upcoming
    }

    /// The latest round's actions.
    pub fn played(&self) -> &[usize] {
        &self.played
    }

    /// What the latest round cost one player.
    pub fn cost(&self, player: usize) -> f64 {
        self.game.cost(self.disturbance, self.joint, player)
    }

    /// Each player's true regret.
    pub fn regrets(&self) -> &[Regret] {
        &self.regrets
    }

    /// The empirical distribution of joint actions.
    pub fn distribution(&self) -> Vec<f64> {
        let rounds = self.counts.iter().sum::<u64>().max(1) as f64;
        self.counts
            .iter()
            .map(|&count| count as f64 / rounds)
            .collect()
    }

    /// How far the empirical distribution is from a robust correlated equilibrium.
    pub fn gap(&self) -> f64 {
        isobar_equilibrium::gap(&self.game, &self.distribution())
    }

    /// One player's cost for each of its actions, against what the others played.
    #[inline(always)]
    fn alternatives(&self, disturbance: usize, player: usize) -> impl Iterator<Item = f64> {
        let first = self.joint - self.played[player] * self.game.stride(player);
        self.game.alternatives(disturbance, first, player)
    }

    fn pick_disturbance(&mut self) -> usize {
        let count = self.game.disturbances().len();
        match self.disturbances {
            Disturbances::Random => self.rng.random_range(0..count),
            Disturbances::Periodic(rounds) => (self.round.next().0 / rounds) as usize % count,
            Disturbances::Adversarial => {
                let regret = |d, i| {
                    self.game.cost(d, self.joint, i)
                        - self.alternatives(d, i).fold(f64::INFINITY, f64::min)
                };
                let harm = |d| (0..self.played.len()).map(|i| regret(d, i)).sum::<f64>();
                (0..count)
                    .map(|d| (d, harm(d)))
                    .max_by(|a, b| a.1.total_cmp(&b.1))
                    .map_or(0, |worst| worst.0)
            }
        }
    }

    /// Plays the chosen actions under the next disturbance.
    pub fn play_round(&mut self, round: Round) {
        self.round = round;
        self.played.copy_from_slice(&self.chosen);
        self.joint = self.game.index(&self.played);
        self.counts[self.joint] += 1;
        self.disturbance = self.upcoming;
        self.upcoming = self.pick_disturbance();
    }

    /// Fills in each player's message, but for its run and round.
    pub fn write_costs(&mut self, messages: &mut [Cost]) {
        // Set aside, so that the what-ifs can borrow the rest.
        let mut regrets = std::mem::take(&mut self.regrets);
        for (player, (message, regret)) in messages.iter_mut().zip(&mut regrets).enumerate() {
            let actions = self.game.players()[player].actions.len();
            let offer = Offer {
                objective: 0,
                actions,
                move_cost: None,
                applied: self.played[player],
                allowed: 0..actions as u16,
            };
            let price = Price {
                paid: self.cost(player),
                what_ifs: (0..actions as u16).zip(self.alternatives(self.disturbance, player)),
            };
            write_cost(message, offer, Some(price), self.feedback, Some(regret));
        }
        self.regrets = regrets;
    }

    /// Takes the actions for the next round. A player with no valid one keeps its last.
    pub fn choose(&mut self, choices: &[Choice]) {
        for ((chosen, choice), player) in
            self.chosen.iter_mut().zip(choices).zip(self.game.players())
        {
            if let Choice::Act(action) = *choice
                && usize::from(action) < player.actions.len()
            {
                *chosen = usize::from(action);
            }
        }
    }
}

fn action_counts(game: &Game) -> Vec<usize> {
    game.players()
        .iter()
        .map(|player| player.actions.len())
        .collect()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::tables::Tables;

    const ACTIONS: [usize; 3] = [2, 3, 2];

    proptest! {
        #![proptest_config(ProptestConfig { cases: 50, rng_seed: prop::test_runner::RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

        #[test]
        fn the_rounds_alone_give_back_the_game(costs in prop::collection::vec(-9.0..9.0, 72), is_full: bool) {
            let mut tables = Tables::new(ACTIONS.to_vec());
            let game = Arc::new(tables.game_of(costs).expect("a whole game"));
            let feedback = if is_full { FeedbackMode::Full } else { FeedbackMode::CostOnly };
            let mut played = Match::new(&game, feedback, Disturbances::Periodic(12), 0).expect("a small game");
            let mut messages = vec![Cost::default(); ACTIONS.len()];
            for round in 0..24 {
                prop_assert!(round != 1 || !(0..12).all(|joint| tables.knows(joint)));
                played.choose(&tables.profile(round % 12).map(Choice::Act).collect::<Vec<_>>());
                played.play_round(Round(round as u64));
                played.write_costs(&mut messages);
                tables.add(played.disturbance(), &messages);
            }
            prop_assert!((0..12).all(|joint| tables.knows(joint)));
            prop_assert_eq!(&tables.game().expect("a whole game"), &*game);
        }
    }
}
