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
            let name = Value::from(name.as_str());
            out += &format!("\n[[disturbance]]\nname = {name}\ncosts = [\n");
            for first in (0..self.joint_count()).step_by(self.stride(0)) {
                out += &format!("  {},\n", self.nested_costs(disturbance, 1, first));
            }
            out += "]\n";
        }
        out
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
    let tables = root.tables("player", &["name", "actions"])?;
    for (index, table) in tables.iter().enumerate() {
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
        let wanted = "a list with one entry per action of the first player";
        let value = table.required("costs", wanted)?;
        let mut reader = CostReader {
            players: &players,
            disturbance,
            path: Vec::new(),
            costs: &mut costs,
        };
        reader.descend(value)?;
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

/// Goes down one disturbance's nested lists, and collects the costs in joint order.
struct CostReader<'a> {
    players: &'a [Player],
    disturbance: &'a str,
    /// The actions chosen so far, one per level.
    path: Vec<&'a str>,
    costs: &'a mut Vec<f64>,
}

impl CostReader<'_> {
    fn descend(&mut self, value: &Value) -> Result<(), Error> {
        let Some(player) = self.players.get(self.path.len()) else {
            return self.cell(value);
        };
        let each = || format!("one entry per action of {}", quoted(&player.name));
        let items = self.list(value, player.actions.len(), each)?;
        for (action, item) in player.actions.iter().zip(items) {
            self.path.push(action);
            self.descend(item)?;
            self.path.pop();
        }
        Ok(())
    }

    fn cell(&mut self, value: &Value) -> Result<(), Error> {
        let each = || "one cost per player".to_owned();
        for item in self.list(value, self.players.len(), each)? {
            let cost = fields::number(item).ok_or_else(|| self.mismatch(item, A_NUMBER))?;
            self.costs.push(cost);
        }
        Ok(())
    }

    /// A list that must have `count` items. `each` says what they are, for a refusal.
    fn list<'v>(
        &self,
        value: &'v Value,
        count: usize,
        each: impl Fn() -> String,
    ) -> Result<&'v [Value], Error> {
        match value.as_array() {
            Some(items) if items.len() == count => Ok(items),
            _ => Err(self.mismatch(value, &format!("a list of {count}, {}", each()))),
        }
    }

    fn mismatch(&self, found: &Value, wanted: &str) -> Error {
        let mut place = format!("disturbance {}: costs", quoted(self.disturbance));
        if !self.path.is_empty() {
            place += &format!(" at ({})", self.path.join(", "));
        }
        mismatch(&place, found, wanted)
    }
}
