//! The perturbed static game: a cost for each disturbance, joint action and player.

use std::collections::HashSet;

use crate::Error;
use crate::error::invalid;
use crate::text::quoted;

/// The most players in a game.
pub const MAX_PLAYERS: usize = 32;
/// The most actions of one player.
pub const MAX_ACTIONS: usize = 1_000;
/// The most disturbances in a game.
pub const MAX_DISTURBANCES: usize = 1_000;
/// The most costs in a game: disturbances × joint actions × players.
pub const MAX_COSTS: usize = 1_000_000;
/// The most RCE inequalities: one per disturbance, player and ordered pair of its actions.
pub const MAX_INEQUALITIES: usize = 2_000_000;
/// Keeps sums and squares of costs finite.
const MAX_MAGNITUDE: f64 = 1e100;
const MAX_NAME_CHARS: usize = 200;

/// A player and the actions it can choose from.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Player {
    /// Unique among the game's players.
    pub name: String,
    /// Unique among this player's actions.
    pub actions: Vec<String>,
}

/// A finite game whose costs depend on a disturbance that no player sees.
#[derive(Clone, Debug, PartialEq)]
pub struct Game {
    title: String,
    players: Vec<Player>,
    disturbances: Vec<String>,
    costs: Vec<f64>,
    strides: Vec<usize>,
    joint_count: usize,
}

impl Game {
    /// Builds a game from costs laid out `[disturbance][joint action][player]`, with the last
    /// player's action varying fastest.
    pub fn new(
        title: String,
        players: Vec<Player>,
        disturbances: Vec<String>,
        costs: Vec<f64>,
    ) -> Result<Self, Error> {
        let counts = action_counts(&players);
        let joint_count = Self::check_size(&counts, disturbances.len())?;
        check_names(&players, &disturbances)?;
        if title.contains(char::is_control) {
            let title = quoted(&title);
            return Err(invalid!("title {title} must be one line of text"));
        }
        let needed = disturbances.len() * joint_count * players.len();
        if costs.len() != needed {
            return Err(invalid!(
                "found {} costs, expected {needed}: one per disturbance, joint action and player",
                costs.len()
            ));
        }
        let game = Self {
            title,
            players,
            disturbances,
            costs,
            strides: strides(&counts),
            joint_count,
        };
        game.check_costs()?;
        Ok(game)
    }

    /// Returns the number of joint actions, or refuses a size past the limits. Call it before
    /// allocating costs.
    pub fn check_size(actions: &[usize], disturbances: usize) -> Result<usize, Error> {
        let players = actions.len();
        if !(1..=MAX_PLAYERS).contains(&players) {
            return Err(invalid!(
                "the game has {players} players; use 1 to {MAX_PLAYERS}"
            ));
        }
        if !(1..=MAX_DISTURBANCES).contains(&disturbances) {
            return Err(invalid!(
                "the game has {disturbances} disturbances; use 1 to {MAX_DISTURBANCES}"
            ));
        }
        if let Some(player) = actions.iter().position(|n| !(1..=MAX_ACTIONS).contains(n)) {
            let (number, count) = (player + 1, actions[player]);
            return Err(invalid!(
                "player {number} has {count} actions; use 1 to {MAX_ACTIONS}"
            ));
        }
        let too_large = |limit: usize, what: &str| {
            invalid!(
                "a game of {} actions and {disturbances} disturbance(s) is past the limit of \
                 {limit} {what}; use fewer players, actions or disturbances",
                shape(actions)
            )
        };
        let joint = actions
            .iter()
            .fold(1_usize, |product, &n| product.saturating_mul(n));
        if joint.saturating_mul(players * disturbances) > MAX_COSTS {
            return Err(too_large(MAX_COSTS, "costs"));
        }
        let swaps: usize = actions.iter().map(|n| n * (n - 1)).sum();
        if swaps.saturating_mul(disturbances) > MAX_INEQUALITIES {
            return Err(too_large(MAX_INEQUALITIES, "inequalities"));
        }
        Ok(joint)
    }

    /// This game under only these disturbances, in the order given.
    pub fn only(&self, disturbances: &[usize]) -> Result<Self, Error> {
        Self::check_size(&action_counts(&self.players), disturbances.len())?;
        let block = self.joint_count * self.players.len();
        let (mut names, mut costs) = (Vec::new(), Vec::new());
        for &index in disturbances {
            let last = self.disturbances.len() - 1;
            let missing = || invalid!("no disturbance has index {index}; use 0 to {last}");
            let name = self.disturbances.get(index).ok_or_else(missing)?;
            names.push(name.clone());
            costs.extend_from_slice(&self.costs[index * block..][..block]);
        }
        Self::new(self.title.clone(), self.players.clone(), names, costs)
    }

    /// What the game is called.
    pub fn title(&self) -> &str {
        &self.title
    }

    /// The players, in file order.
    #[inline]
    pub fn players(&self) -> &[Player] {
        &self.players
    }

    /// The names of the disturbances, in file order.
    #[inline]
    pub fn disturbances(&self) -> &[String] {
        &self.disturbances
    }

    /// The number of joint actions, |U| in the paper.
    #[inline]
    pub fn joint_count(&self) -> usize {
        self.joint_count
    }

    /// The joint index of one action per player.
    #[inline]
    pub fn index(&self, profile: &[usize]) -> usize {
        debug_assert_eq!(profile.len(), self.players.len());
        let places = profile.iter().zip(&self.strides);
        places.map(|(action, stride)| action * stride).sum()
    }

    /// Each player's action at a joint index.
    pub fn profile(&self, index: usize) -> Vec<usize> {
        (0..self.players.len())
            .map(|player| self.action(index, player))
            .collect()
    }

    /// One player's action at a joint index.
    #[inline]
    pub fn action(&self, index: usize, player: usize) -> usize {
        index / self.strides[player] % self.players[player].actions.len()
    }

    /// A joint action by its names, as in `(C, O)`.
    pub fn label(&self, index: usize) -> String {
        let named = self.players.iter().zip(self.profile(index));
        let names: Vec<&str> = named
            .map(|(player, a)| player.actions[a].as_str())
            .collect();
        format!("({})", names.join(", "))
    }

    /// How far the joint index moves when this player takes its next action.
    #[inline]
    pub fn stride(&self, player: usize) -> usize {
        self.strides[player]
    }

    /// What a player pays. Each index must be in range.
    #[inline]
    pub fn cost(&self, disturbance: usize, joint_index: usize, player: usize) -> f64 {
        debug_assert!(joint_index < self.joint_count && player < self.players.len());
        self.costs[(disturbance * self.joint_count + joint_index) * self.players.len() + player]
    }

    /// What a player would pay for each of its actions, with the others' as in a joint action in
    /// which its own is the first. Each index must be in range.
    #[inline]
    pub fn alternatives(
        &self,
        disturbance: usize,
        joint_index: usize,
        player: usize,
    ) -> impl ExactSizeIterator<Item = f64> {
        let players = self.players.len();
        let costs =
            &self.costs[(disturbance * self.joint_count + joint_index) * players + player..];
        let step = self.strides[player] * players;
        (0..self.players[player].actions.len()).map(move |action| costs[action * step])
    }

    /// The largest cost in the game less the smallest. It reads every cost.
    pub fn cost_range(&self) -> f64 {
        let costs = || self.costs.iter().copied();
        costs().fold(f64::MIN, f64::max) - costs().fold(f64::MAX, f64::min)
    }

    /// The joint indices at which `player` takes `action`, in rising order.
    pub(crate) fn joints_with(&self, player: usize, action: usize) -> impl Iterator<Item = usize> {
        let stride = self.strides[player];
        let period = stride * self.players[player].actions.len();
        (action * stride..self.joint_count)
            .step_by(period)
            .flat_map(move |at| at..at + stride)
    }

    /// Panics unless a distribution has the length for this game.
    pub(crate) fn assert_fits(&self, distribution: &[f64]) {
        let (found, joints) = (distribution.len(), self.joint_count);
        assert_eq!(found, joints, "one probability per joint action");
    }

    fn check_costs(&self) -> Result<(), Error> {
        let is_out_of_range = |cost: &f64| cost.is_nan() || cost.abs() > MAX_MAGNITUDE;
        let Some(at) = self.costs.iter().position(is_out_of_range) else {
            return Ok(());
        };
        let (cell, player) = (at / self.players.len(), at % self.players.len());
        Err(invalid!(
            "disturbance {}: the cost of {} at {} is {:e}; use a number within ±{MAX_MAGNITUDE:e}",
            quoted(&self.disturbances[cell / self.joint_count]),
            quoted(&self.players[player].name),
            self.label(cell % self.joint_count),
            self.costs[at]
        ))
    }
}

pub(crate) fn action_counts(players: &[Player]) -> Vec<usize> {
    players.iter().map(|player| player.actions.len()).collect()
}

pub(crate) fn strides(counts: &[usize]) -> Vec<usize> {
    (1..=counts.len())
        .map(|next| counts[next..].iter().product())
        .collect()
}

/// Action counts as in `5x4x3`.
pub(crate) fn shape(counts: &[usize]) -> String {
    let counts: Vec<String> = counts.iter().map(usize::to_string).collect();
    counts.join("x")
}

/// Names pick things out in files, flags and messages, so each is short, printable and unique.
pub(crate) fn check_names(players: &[Player], disturbances: &[String]) -> Result<(), Error> {
    check_group("player", players.iter().map(|player| &player.name))?;
    for player in players {
        let kind = format!("player {}: action", quoted(&player.name));
        check_group(&kind, player.actions.iter())?;
    }
    check_group("disturbance", disturbances.iter())
}

fn check_group<'a>(kind: &str, names: impl Iterator<Item = &'a String>) -> Result<(), Error> {
    let mut seen = HashSet::new();
    for name in names {
        if name.trim().is_empty()
            || name.chars().count() > MAX_NAME_CHARS
            || name.contains(char::is_control)
        {
            return Err(invalid!(
                "{kind} name {} must be one line of 1 to {MAX_NAME_CHARS} characters",
                quoted(name)
            ));
        }
        if !seen.insert(name) {
            return Err(invalid!(
                "{kind} {} appears twice; each must differ",
                quoted(name)
            ));
        }
    }
    Ok(())
}
