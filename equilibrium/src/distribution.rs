//! Reads a distribution over joint actions that a user wants checked.

use crate::error::invalid;
use crate::fields::{self, Fields, mismatch};
use crate::text::{admit, listed, number, quoted};
use crate::{Error, Game, Player};

/// How far from 1 the sum may be: enough for thirds rounded to three places.
const SUM_TOLERANCE: f64 = 0.002;
const A_PROBABILITY: &str = "a probability from 0 to 1, such as 0.25 or \"1/3\"";

/// Reads a list in joint order such as `1/3,1/3,1/3,0`, or TOML with `[[distribution]]` tables
/// that name actions. The result sums to 1. `name` labels errors.
pub fn parse_distribution(game: &Game, name: &str, text: &str) -> Result<Vec<f64>, Error> {
    let read = || {
        let text = admit(text)?;
        let mut distribution = if text.contains('=') {
            tables(game, text)
        } else {
            list(game, text)
        }?;
        let sum: f64 = distribution.iter().sum();
        if (sum - 1.0).abs() > SUM_TOLERANCE {
            return Err(invalid!(
                "the probabilities sum to {sum:.4}; they must sum to 1"
            ));
        }
        distribution
            .iter_mut()
            .for_each(|probability| *probability /= sum);
        Ok(distribution)
    };
    read().map_err(|error| error.in_file(name))
}

fn is_probability(value: &f64) -> bool {
    (0.0..=1.0).contains(value)
}

fn list(game: &Game, text: &str) -> Result<Vec<f64>, Error> {
    let inner = text
        .trim()
        .trim_start_matches(['(', '['])
        .trim_end_matches([')', ']']);
    let words = inner
        .split(|c: char| c == ',' || c.is_whitespace())
        .filter(|w| !w.is_empty());
    let read = |(index, word): (usize, &str)| {
        number(word.trim_matches('"'))
            .filter(is_probability)
            .ok_or_else(|| {
                invalid!(
                    "entry {}: found {}, expected {A_PROBABILITY}",
                    index + 1,
                    quoted(word)
                )
            })
    };
    let distribution = words.enumerate().map(read).collect::<Result<Vec<_>, _>>()?;
    let (found, joints) = (distribution.len(), game.joint_count());
    if found != joints {
        let order: Vec<String> = (0..joints.min(13)).map(|joint| game.label(joint)).collect();
        let order = listed(&order);
        return Err(invalid!(
            "found {found} probabilities, expected {joints}, for {order}"
        ));
    }
    Ok(distribution)
}

fn tables(game: &Game, text: &str) -> Result<Vec<f64>, Error> {
    let document = fields::document(text)?;
    let root = Fields::new(&document, String::new(), &["version", "distribution"])?;
    let mut distribution = vec![None; game.joint_count()];
    for table in root.tables("distribution", &["actions", "probability"])? {
        let joint = joint(game, &table)?;
        let value = table.required("probability", A_PROBABILITY)?;
        let probability = fields::number(value).filter(is_probability);
        let probability = probability
            .ok_or_else(|| mismatch(&table.path("probability"), value, A_PROBABILITY))?;
        if distribution[joint].replace(probability).is_some() {
            let (path, label) = (table.path("actions"), game.label(joint));
            return Err(invalid!(
                "{path}: {label} appears twice; give each joint action once"
            ));
        }
    }
    Ok(distribution
        .into_iter()
        .map(Option::unwrap_or_default)
        .collect())
}

fn joint(game: &Game, table: &Fields) -> Result<usize, Error> {
    let (path, count) = (table.path("actions"), game.players().len());
    let wanted = format!("a list of {count}, one action per player");
    let items = table.list("actions", &wanted)?;
    if items.len() != count {
        return Err(invalid!(
            "{path}: found a list of {}, expected {wanted}",
            items.len()
        ));
    }
    let mut profile = Vec::new();
    for (item, Player { name, actions }) in items.iter().zip(game.players()) {
        let Some(action) = actions.iter().position(|own| item.as_str() == Some(own)) else {
            let (name, actions) = (quoted(name), listed(actions));
            let wanted = format!("an action of {name} in quotes ({actions})");
            return Err(mismatch(&path, item, &wanted));
        };
        profile.push(action);
    }
    Ok(game.index(&profile))
}
