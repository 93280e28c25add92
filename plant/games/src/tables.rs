//! A game's costs, as far as the rounds have shown them.
//!
//! Nothing here sees a [`Game`] but the one that it builds. It is told what the agents are told,
//! and which disturbance each round had.

use std::iter::zip;

use isobar_equilibrium::{Error, Game, Player};
use isobar_wire::Cost;

/// What is known under one disturbance.
struct Table {
    /// The caller's number for the disturbance.
    label: usize,
    rounds: u64,
    /// For each joint action and player. NaN until a round shows it.
    costs: Vec<f64>,
}

/// One table for each disturbance that has occurred.
pub struct Tables {
    /// How many actions each player has.
    actions: Vec<usize>,
    /// What one more of a player's action adds to a joint action's number.
    strides: Vec<usize>,
    tables: Vec<Table>,
}

/// What a round added.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum News {
    None,
    Cost,
    Disturbance,
}

impl Tables {
    pub fn new(actions: Vec<usize>) -> Self {
        let strides = (0..actions.len()).map(|player| actions[player + 1..].iter().product());
        Self {
            strides: strides.collect(),
            actions,
            tables: Vec::new(),
        }
    }

    pub fn joints(&self) -> usize {
        self.actions.iter().product()
    }

    pub fn disturbances(&self) -> usize {
        self.tables.len()
    }

    /// Each player's part of a joint action.
    pub fn profile(&self, joint: usize) -> impl Iterator<Item = u16> {
        let players = self.actions.iter().zip(&self.strides);
        players.map(move |(actions, stride)| (joint / stride % actions) as u16)
    }

    /// Takes in one round's messages, one for each player.
    pub fn add(&mut self, label: usize, messages: &[Cost]) -> News {
        let (players, mut news) = (self.actions.len(), News::None);
        let known = self.tables.iter().position(|table| table.label == label);
        if known.is_none() {
            let costs = vec![f64::NAN; self.joints() * players];
            self.tables.push(Table {
                label,
                rounds: 0,
                costs,
            });
            news = News::Disturbance;
        }
        let place = known.unwrap_or(self.tables.len() - 1);
        let table = &mut self.tables[place];
        table.rounds += 1;
        let offset = |(message, stride): (&Cost, &usize)| usize::from(message.applied) * stride;
        let joint: usize = zip(messages, &self.strides).map(offset).sum();
        for (player, (message, stride)) in zip(messages, &self.strides).enumerate() {
            let first = joint - offset((message, stride));
            let paid = (message.applied, message.cost);
            for &(action, cost) in message.what_ifs.iter().chain([&paid]) {
                let cell =
                    &mut table.costs[(first + usize::from(action) * stride) * players + player];
                if std::mem::replace(cell, cost) != cost {
                    news = news.max(News::Cost);
                }
            }
        }
        news
    }

    /// Whether a joint action's costs are known under every disturbance so far.
    pub fn knows(&self, joint: usize) -> bool {
        let players = self.actions.len();
        let cells = joint * players..(joint + 1) * players;
        let mut costs = self
            .tables
            .iter()
            .flat_map(|table| &table.costs[cells.clone()]);
        !costs.any(|cost| cost.is_nan())
    }

    /// The costs in a [`Game`]'s order. What no round has shown counts as the most that its player
    /// has seen, so that no advice rests on it.
    fn filled(&self) -> Vec<f64> {
        let players = self.actions.len();
        let all = || self.tables.iter().flat_map(|table| &table.costs).copied();
        let most = |player| all().skip(player).step_by(players).fold(f64::MIN, f64::max);
        let most: Vec<f64> = (0..players).map(most).collect();
        all()
            .zip(most.iter().cycle())
            .map(|(cost, &most)| if cost.is_nan() { most } else { cost })
            .collect()
    }

    /// The game so far.
    pub fn game(&self) -> Result<Game, Error> {
        self.game_of(self.filled())
    }

    /// The game so far, with one more disturbance: the mean of the rounds, magnified this many
    /// times. So the least gap of this game leaves that many times less regret on average.
    pub fn game_with_mean(&self, magnified: f64) -> Result<Game, Error> {
        let mut costs = self.filled();
        let rounds: u64 = self.tables.iter().map(|table| table.rounds).sum();
        let mut mean = vec![0.0; self.joints() * self.actions.len()];
        for (table, costs) in self.tables.iter().zip(costs.chunks_exact(mean.len())) {
            let share = table.rounds as f64 / rounds as f64;
            zip(&mut mean, costs).for_each(|(mean, cost)| *mean += share * cost);
        }
        // It is put under all the others, so that no objective takes it for the worst.
        let least = costs.iter().copied().fold(f64::MAX, f64::min);
        let most = mean.iter().copied().fold(f64::MIN, f64::max);
        costs.extend(mean.iter().map(|mean| least + magnified * (mean - most)));
        self.game_of(costs)
    }

    /// A game of these players with these costs, in which every name is a number.
    pub fn game_of(&self, costs: Vec<f64>) -> Result<Game, Error> {
        let numbered =
            |count: usize| -> Vec<String> { (0..count).map(|number| number.to_string()).collect() };
        let players = numbered(self.actions.len()).into_iter().zip(&self.actions);
        let players = players.map(|(name, &actions)| Player {
            name,
            actions: numbered(actions),
        });
        let disturbances = numbered(costs.len() / (self.joints() * self.actions.len()));
        let title = "as learned".to_owned();
        Game::new(title, players.collect(), disturbances, costs)
    }
}
