//! Reads and writes the TOML game format of `docs/games.md`.

use toml::Value;

use crate::fields::{self, A_NUMBER, Fields, VERSION, mismatch};
use crate::game::{action_counts, check_names};
use crate::text::{admit, quoted};
use crate::{Error, Game, Player};

impl Game {
    /// Reads a game with all its disturbances. `name` labels errors, and is the default title.
    pub fn from_toml(name: &str, text: &str) -> Result<Self, Error> {
        read(name, text).map_err(|error| error.in_file(name))
    }

    /// Writes the game so that [`Game::from_toml`] reads it back exactly.
    pub fn to_toml(&self) -> String {
        let mut out = format!(
            "version = {VERSION}\ntitle = {}\n",
            Value::from(self.title())
        );
        for Player { name, actions } in self.players() {
            let (name, actions) = (Value::from(name.as_str()), Value::from(actions.clone()));
            out += &format!("\n[[player]]\nname = {name}\nactions = {actions}\n");
        }
        for (disturbance, name) in self.disturbances().iter().enumerate() {
            out += &format!(
                "\n[[disturbance]]\nname = {}\ncosts = [\n",
                Value::from(name.as_str())
            );
            for first in self.joints_of_first_player() {
                out += &format!("  {},\n", self.nested_costs(disturbance, 1, first));
            }
            out += "]\n";
        }
        out
    }

    fn joints_of_first_player(&self) -> impl Iterator<Item = usize> {
        (0..self.joint_count()).step_by(self.stride(0))
    }

    /// The costs from `joint` on, nested over the actions of `player` and of those after it.
    fn nested_costs(&self, disturbance: usize, player: usize, joint: usize) -> String {
        let items: Vec<String> = match self.players().get(player) {
            Some(Player { actions, .. }) => (0..actions.len())
                .map(|action| joint + action * self.stride(player))
                .map(|joint| self.nested_costs(disturbance, player + 1, joint))
                .collect(),
            None => (0..player)
                .map(|payer| format!("{:?}", self.cost(disturbance, joint, payer)))
                .collect(),
        };
        format!("[{}]", items.join(", "))
    }
}

fn read(name: &str, text: &str) -> Result<Game, Error> {
    let document = fields::document(admit(text)?)?;
    let known = ["version", "title", "player", "disturbance"];
    let root = Fields::new(&document, String::new(), &known)?;
    let title = root.optional_text("title")?;
    let title = title.map_or_else(|| name.replace(char::is_control, " "), str::to_owned);

    let mut players = Vec::new();
    for (index, table) in root
        .tables("player", &["name", "actions"])?
        .iter()
        .enumerate()
    {
        players.push(Player {
            name: name_of(table, "player", index)?,
            actions: actions(table)?,
        });
    }
    let tables = root.tables("disturbance", &["name", "costs"])?;
    Game::check_size(&action_counts(&players), tables.len())?;
    let names = tables
        .iter()
        .enumerate()
        .map(|(i, table)| name_of(table, "disturbance", i));
    let disturbances = names.collect::<Result<Vec<_>, _>>()?;
    check_names(&players, &disturbances)?;

    let mut costs = Vec::new();
    for (table, disturbance) in tables.iter().zip(&disturbances) {
        let value = table.required(
            "costs",
            "a list with one entry per action of the first player",
        )?;
        let mut walk = Walk {
            players: &players,
            disturbance,
            path: Vec::new(),
            costs: &mut costs,
        };
        walk.descend(value)?;
    }
    Game::new(title, players, disturbances, costs)
}

fn name_of(table: &Fields, kind: &str, index: usize) -> Result<String, Error> {
    Ok(table
        .optional_text("name")?
        .map_or_else(|| format!("{kind}-{}", index + 1), str::to_owned))
}

fn actions(player: &Fields) -> Result<Vec<String>, Error> {
    let wanted = "a list of names in quotes, such as [\"off\", \"on\"]";
    let read = |value: &Value| {
        let name = value.as_str().map(str::to_owned);
        name.ok_or_else(|| mismatch(&player.path("actions"), value, wanted))
    };
    player.list("actions", wanted)?.iter().map(read).collect()
}

/// A walk down one disturbance's nested lists, which collects the costs in joint order.
struct Walk<'a> {
    players: &'a [Player],
    disturbance: &'a str,
    /// The actions chosen so far, one per level.
    path: Vec<&'a str>,
    costs: &'a mut Vec<f64>,
}

impl Walk<'_> {
    fn descend(&mut self, value: &Value) -> Result<(), Error> {
        let Some(player) = self.players.get(self.path.len()) else {
            return self.cell(value);
        };
        let count = player.actions.len();
        let items = value
            .as_array()
            .filter(|items| items.len() == count)
            .ok_or_else(|| {
                let name = quoted(&player.name);
                self.mismatch(
                    value,
                    &format!("a list of {count}, one entry per action of {name}"),
                )
            })?;
        for (action, item) in player.actions.iter().zip(items) {
            self.path.push(action);
            self.descend(item)?;
            self.path.pop();
        }
        Ok(())
    }

    fn cell(&mut self, value: &Value) -> Result<(), Error> {
        let count = self.players.len();
        let items = value
            .as_array()
            .filter(|items| items.len() == count)
            .ok_or_else(|| {
                self.mismatch(value, &format!("a list of {count}, one cost per player"))
            })?;
        for item in items {
            let cost = fields::number(item).ok_or_else(|| self.mismatch(item, A_NUMBER))?;
            self.costs.push(cost);
        }
        Ok(())
    }

    fn mismatch(&self, found: &Value, wanted: &str) -> Error {
        let mut place = format!("disturbance {}: costs", quoted(self.disturbance));
        if !self.path.is_empty() {
            place += &format!(" at ({})", self.path.join(", "));
        }
        mismatch(&place, found, wanted)
    }
}
