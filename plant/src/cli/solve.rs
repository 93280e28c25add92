//! `plant solve`.

use std::fmt::Write;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use isobar_equilibrium::{
    Deviation, Game, Objective, deviations, gap, parse_distribution, solve, total_cost,
};
use isobar_host::text;
use isobar_scenario::values::{Time, some_of};
use serde_json::{Value, json};

use super::{print, print_json};
use crate::desk::as_game::game_at;
use crate::site::record::joint_play;
use crate::subject::Input;
use crate::table::Table;

/// The most swaps or joint actions that the text lists. JSON lists all.
const LISTED: usize = 20;

#[derive(clap::Args)]
pub struct Flags {
    /// A TOML game, an .nfg file for each disturbance, or a scenario
    #[arg(value_name = "GAME", required = true)]
    files: Vec<PathBuf>,
    /// What to minimise: total, worst (the worst disturbance) or fair (the worst-off player)
    /// [default: total]
    #[arg(long, value_name = "NAME")]
    objective: Option<Objective>,
    /// Check this distribution instead: a list such as 1/3,1/3,1/3,0, or a file
    #[arg(long, value_name = "DISTRIBUTION", conflicts_with = "objective")]
    check: Option<String>,
    /// Keep only this disturbance; repeat for more
    #[arg(long = "disturbance", value_name = "NAME")]
    disturbances: Vec<String>,
    /// For a scenario: the time into the run at which to take the game [default: 00:00]
    #[arg(long, value_name = "HH:MM", value_parser = time)]
    at: Option<Time>,
    /// Print the game as TOML instead, to study or edit
    #[arg(long, conflicts_with_all = ["objective", "check", "json"])]
    export: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

fn time(text: &str) -> Result<Time, &'static str> {
    Time::from_clock(text)
        .filter(|time| time.0 <= 31.0 * Time::DAY_S)
        .ok_or("write HH:MM, up to 744:00")
}

pub fn run(flags: &Flags) -> Result<()> {
    let mut game = match Input::read(&flags.files)? {
        Input::Water(spec) => Arc::new(game_at(&spec, flags.at.unwrap_or_default())?),
        Input::Game(game, _) => {
            ensure!(flags.at.is_none(), "--at is for a scenario, not a game");
            game
        }
    };
    if !flags.disturbances.is_empty() {
        let names = || game.disturbances().iter().map(String::as_str);
        let find = |name: &String| {
            names().position(|known| known == name).with_context(|| {
                format!(
                    "there is no disturbance {name:?} (the disturbances: {})",
                    some_of(names())
                )
            })
        };
        game = Arc::new(
            game.only(
                &flags
                    .disturbances
                    .iter()
                    .map(find)
                    .collect::<Result<Vec<_>>>()?,
            )?,
        );
    }
    let (words, value) = match &flags.check {
        _ if flags.export => return print(game.to_toml()),
        Some(given) => check(&game, given)?,
        None => find(&game, flags.objective.unwrap_or(Objective::Total))?,
    };
    if flags.json {
        print_json(&value)
    } else {
        print(words)
    }
}

/// A number with no trailing zeros or rounding noise.
fn plain(value: f64) -> String {
    format!("{value:.6e}")
        .parse::<f64>()
        .map_or(value, |short| short + 0.0)
        .to_string()
}

/// The last line of a list of this length.
fn rest(length: usize) -> String {
    if length > LISTED {
        format!("and {} more; --json lists them all\n", length - LISTED)
    } else {
        String::new()
    }
}

fn find(game: &Game, objective: Objective) -> Result<(String, Value)> {
    let solution = solve(game, objective)?;
    let places = solution.conflict.iter();
    let conflict: Vec<&str> = places.map(|&d| game.disturbances()[d].as_str()).collect();
    let mut words = match solution.exists {
        true => "A robust correlated equilibrium exists.\n".to_owned(),
        false => format!(
            "No robust correlated equilibrium exists. The least gap is {}.\nThese \
             disturbances conflict, and no fewer of them do: {}\n",
            plain(solution.gap),
            conflict.join(", ").replace(char::is_control, " "),
        ),
    };
    writeln!(
        words,
        "Best by the objective {objective}: {} (total cost {})\n",
        plain(solution.objective_value),
        plain(solution.total_cost)
    )?;
    let mut table = Table::new(
        &game
            .players()
            .iter()
            .map(|player| player.name.as_str())
            .chain(["probability"])
            .collect::<Vec<_>>(),
    );
    let distribution = joint_play(game, &solution.distribution);
    let mut likeliest: Vec<_> = distribution.iter().collect();
    if likeliest.len() > LISTED {
        likeliest.sort_by(|a, b| b.probability.total_cmp(&a.probability));
    }
    for play in likeliest.iter().take(LISTED) {
        let actions = play
            .actions
            .iter()
            .zip(game.players())
            .map(|(&action, player)| player.actions[action].clone());
        table.row(actions.chain([format!("{:.6}", play.probability)]));
    }
    let value = json!({
        "exists": solution.exists,
        "gap": solution.gap,
        "total_cost": solution.total_cost,
        "distribution": distribution,
        "objective": objective.to_string(),
        "objective_value": solution.objective_value,
        "conflict": conflict,
    });
    Ok((words + &table.to_string() + &rest(likeliest.len()), value))
}

fn check(game: &Game, given: &str) -> Result<(String, Value)> {
    let is_list = given
        .chars()
        .all(|c| c.is_ascii_digit() || "/.,;+-eE[]() ".contains(c))
        && !Path::new(given).is_file();
    let distribution = if is_list {
        parse_distribution(game, "--check", given)
    } else {
        parse_distribution(game, given, &text::read(Path::new(given))?)
    }?;
    let (gap, cost, swaps) = (
        gap(game, &distribution),
        total_cost(game, &distribution),
        deviations(game, &distribution),
    );
    let names = |swap: &Deviation| {
        let player = &game.players()[swap.player];
        [
            &player.name,
            &game.disturbances()[swap.disturbance],
            &player.actions[swap.from],
            &player.actions[swap.to],
        ]
        .map(String::clone)
    };
    let verdict = if swaps.is_empty() { "is" } else { "is not" };
    let mut words = format!(
        "This {verdict} a robust correlated equilibrium: gap {}, total cost {}.\n",
        plain(gap),
        plain(cost)
    );
    if !swaps.is_empty() {
        let mut table = Table::new(&[
            "player",
            "under",
            "told to play",
            "does better with",
            "gain",
        ]);
        swaps
            .iter()
            .take(LISTED)
            .for_each(|swap| table.row(names(swap).into_iter().chain([plain(swap.gain)])));
        write!(words, "\n{table}")?;
    }
    words += &rest(swaps.len());
    let swap = |swap: &Deviation| json!({ "player": swap.player, "disturbance": swap.disturbance, "from": swap.from, "to": swap.to, "gain": swap.gain });
    Ok((
        words,
        json!({ "is_rce": swaps.is_empty(), "gap": gap, "total_cost": cost, "deviations": swaps.iter().map(swap).collect::<Value>() }),
    ))
}
