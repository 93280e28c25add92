//! A game's files: one of TOML, or an `.nfg` file for each disturbance.

use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use isobar_equilibrium::Game;
use isobar_host::text;

fn is_nfg(path: &Path, contents: &str) -> bool {
    let extension = path.extension().unwrap_or_default();
    extension.eq_ignore_ascii_case("nfg") || contents.trim_start().starts_with("NFG")
}

/// Whether a file holds a game, and not a scenario.
pub fn is_game(path: &Path, contents: &str) -> bool {
    let mut keys = contents
        .lines()
        .map(|line| line.trim_start_matches(['[', ' ', '\t', '"']));
    is_nfg(path, contents)
        || keys.any(|key| key.starts_with("player") || key.starts_with("disturbance"))
}

/// The game that begins with this file, which has been read, and goes on in the others.
pub fn parse(first: &Path, contents: &str, others: &[PathBuf]) -> Result<Game> {
    let name = first.display().to_string();
    if !is_nfg(first, contents) {
        ensure!(
            others.is_empty(),
            "{name} holds all its disturbances, so it must be the only file"
        );
        return Ok(Game::from_toml(&name, contents)?);
    }
    let read = |path: &PathBuf| Ok((path.display().to_string(), text::read(path)?));
    let others: Vec<(String, String)> = others.iter().map(read).collect::<Result<_>>()?;
    let mut files = vec![(name.as_str(), contents)];
    files.extend(others.iter().map(|(name, text)| (&**name, &**text)));
    Ok(Game::from_nfg(&files)?)
}
