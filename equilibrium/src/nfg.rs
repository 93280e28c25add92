//! Reads Gambit's strategic-form files, in the payoff flavour and in the outcome flavour.

use std::collections::HashSet;

use crate::error::invalid;
use crate::game::{action_counts, shape, strides};
use crate::text::{admit, line_of, listed, number, quoted};
use crate::{Error, Game, MAX_ACTIONS, MAX_COSTS, MAX_PLAYERS, Player};

impl Game {
    /// Reads one `(name, text)` per disturbance. A cost is a negated payoff. The title and the
    /// names of players and actions come from the first file; each disturbance is named after its
    /// file, without the folder and the extension.
    pub fn from_nfg(files: &[(&str, &str)]) -> Result<Self, Error> {
        let mut first: Option<Header> = None;
        let mut costs = Vec::new();
        for &(name, text) in files {
            let mut read = || -> Result<(), Error> {
                let mut reader = Reader {
                    text: admit(text)?,
                    at: 0,
                };
                let header = reader.header(files.len())?;
                if let Some(first) = &first {
                    check_alike(&header.players, &first.players, files[0].0)?;
                }
                let own = reader.costs(&action_counts(&header.players))?;
                costs.extend_from_slice(&own);
                // Built alone, so that a cost out of range is blamed on the file that holds it.
                let alone = disturbances(&[(name, text)]);
                Self::new(String::new(), header.players.clone(), alone, own)?;
                first.get_or_insert(header);
                Ok(())
            };
            read().map_err(|error| error.in_file(name))?;
        }
        let first = first.ok_or_else(|| invalid!("no .nfg file; give one per disturbance"))?;
        Self::new(first.title, first.players, disturbances(files), costs)
    }
}

struct Header {
    title: String,
    players: Vec<Player>,
}

fn disturbances(files: &[(&str, &str)]) -> Vec<String> {
    let stem = |&(name, _): &(&str, &str)| {
        let stem = std::path::Path::new(name).file_stem().unwrap_or_default();
        stem.to_string_lossy().into_owned()
    };
    distinct(files.iter().map(stem).collect(), "disturbance-")
}

/// Files are matched by position, so the same labels in another order would be misread.
fn check_alike(players: &[Player], first: &[Player], first_file: &str) -> Result<(), Error> {
    let (found, expected) = (action_counts(players), action_counts(first));
    if found != expected {
        return Err(invalid!(
            "has {} actions, but {first_file:?} has {}; give one game under each disturbance",
            shape(&found),
            shape(&expected)
        ));
    }
    let names = |players: &[Player]| players.iter().map(|p| p.name.clone()).collect::<Vec<_>>();
    let (found, expected) = (names(players), names(first));
    let actions = players
        .iter()
        .zip(first)
        .map(|(own, first)| (&own.actions, &first.actions));
    for (found, expected) in [(&found, &expected)].into_iter().chain(actions) {
        if found != expected && found.iter().all(|name| expected.contains(name)) {
            return Err(invalid!(
                "lists {}, but {first_file:?} lists {}; use the same order in each file",
                listed(found),
                listed(expected)
            ));
        }
    }
    Ok(())
}

fn one_line(label: &str) -> String {
    let spaced = label.replace(char::is_control, " ");
    spaced.split_whitespace().collect::<Vec<_>>().join(" ")
}

/// Gambit's labels may be empty, repeated or of any length; a game's names may not.
fn distinct(labels: Vec<String>, prefix: &str) -> Vec<String> {
    let mut taken = HashSet::new();
    let name = |(index, label): (usize, String)| {
        let mut base: String = one_line(&label).chars().take(150).collect();
        if base.is_empty() {
            base = format!("{prefix}{}", index + 1);
        }
        let (mut name, mut copy) = (base.clone(), 1);
        while !taken.insert(name.clone()) {
            copy += 1;
            name = format!("{base}-{copy}");
        }
        name
    };
    labels.into_iter().enumerate().map(name).collect()
}

/// A cursor over the text. Commas count as white space.
struct Reader<'a> {
    text: &'a str,
    at: usize,
}

impl<'a> Reader<'a> {
    fn header(&mut self, disturbances: usize) -> Result<Header, Error> {
        for allowed in [&["NFG"][..], &["1"], &["R", "D"]] {
            let wanted = "the header NFG 1 R of a strategic-form game";
            self.word(wanted, |word| allowed.contains(&word).then_some(()))?;
        }
        let title = one_line(&self.string("a title in quotes")?);
        let names = distinct(self.labels("players", MAX_PLAYERS)?, "player-");

        self.expect("{", "{ to open the strategies")?;
        let (mut counts, mut labels) = (Vec::new(), Vec::new());
        for name in &names {
            if self.peek() == "{" {
                let own = self.labels("strategies", MAX_ACTIONS)?;
                counts.push(own.len());
                labels.push(own);
            } else {
                let wanted = format!("a count or a list of strategies for {}", quoted(name));
                counts.push(self.word(&wanted, |word| word.parse().ok())?);
                labels.push(Vec::new());
            }
        }
        self.expect("}", "} after the strategies of the last player")?;
        Game::check_size(&counts, disturbances)?;
        if self.peek() == "\"" {
            self.string("a comment")?;
        }

        let mut players = Vec::new();
        for ((name, mut labels), count) in names.into_iter().zip(labels).zip(counts) {
            labels.resize(count, String::new());
            let actions = distinct(labels, "");
            players.push(Player { name, actions });
        }
        Ok(Header { title, players })
    }

    /// Reads the body, and returns its costs in [`Game`]'s order.
    fn costs(&mut self, counts: &[usize]) -> Result<Vec<f64>, Error> {
        let (players, joints) = (counts.len(), counts.iter().product::<usize>());
        let has_outcomes = self.peek() == "{";
        let outcomes = has_outcomes.then(|| self.outcomes(players)).transpose()?;
        let wanted = match &outcomes {
            Some(table) => {
                let last = table.len() / players - 1;
                format!("{joints} outcome numbers from 0 to {last}")
            }
            None => format!("{} payoffs such as 2, -0.5 or 3/4", joints * players),
        };
        let strides = strides(counts);
        let mut costs = vec![0.0; joints * players];
        for position in 0..joints {
            // In the file it is the first player's strategy that varies fastest.
            let (mut rest, mut joint) = (position, 0);
            for (count, stride) in counts.iter().zip(&strides) {
                joint += rest % count * stride;
                rest /= count;
            }
            let cell = &mut costs[joint * players..][..players];
            if let Some(table) = &outcomes {
                let outcome = |word: &str| table.chunks(players).nth(word.parse().ok()?);
                cell.copy_from_slice(self.word(&wanted, outcome)?);
            } else {
                for cost in cell {
                    *cost = self.cost(&wanted)?;
                }
            }
        }
        self.expect("", &format!("the end of the file after {wanted}"))?;
        Ok(costs)
    }

    /// The costs of each outcome, after those of outcome 0, which are all zero.
    fn outcomes(&mut self, players: usize) -> Result<Vec<f64>, Error> {
        let wanted = format!("{players} payoffs in each outcome, then }}");
        let mut table = vec![0.0; players];
        self.expect("{", "{ to open the outcomes")?;
        while self.peek() == "{" {
            if table.len() > MAX_COSTS {
                return Err(self.unexpected(&format!("at most {MAX_COSTS} payoffs")));
            }
            self.at += 1;
            self.string("the outcome's name in quotes")?;
            for _ in 0..players {
                table.push(self.cost(&wanted)?);
            }
            self.expect("}", &wanted)?;
        }
        self.expect("}", "another outcome, or } to close the outcomes")?;
        Ok(table)
    }

    fn cost(&mut self, wanted: &str) -> Result<f64, Error> {
        // Subtracted rather than negated, so that a zero payoff does not print as -0.
        Ok(0.0 - self.word(wanted, number)?)
    }

    fn labels(&mut self, kind: &str, limit: usize) -> Result<Vec<String>, Error> {
        self.expect("{", &format!("{{ to open the {kind}"))?;
        let mut labels = Vec::new();
        while self.peek() != "}" {
            if labels.len() == limit {
                return Err(self.unexpected(&format!("}} after at most {limit} {kind}")));
            }
            labels.push(self.string("a name in quotes, or }")?);
        }
        self.at += 1;
        Ok(labels)
    }

    fn string(&mut self, wanted: &str) -> Result<String, Error> {
        self.expect("\"", wanted)?;
        let mut string = String::new();
        let mut chars = self.text[self.at..].char_indices().peekable();
        while let Some((offset, next)) = chars.next() {
            match next {
                '"' => {
                    self.at += offset + 1;
                    return Ok(string);
                }
                '\\' => {
                    let escaped = chars.next_if(|&(_, after)| after == '"' || after == '\\');
                    string.push(escaped.map_or('\\', |(_, after)| after));
                }
                plain => string.push(plain),
            }
        }
        let line = line_of(self.text, self.at);
        Err(invalid!("line {line}: a quote opens here and never closes"))
    }

    fn expect(&mut self, token: &str, wanted: &str) -> Result<(), Error> {
        self.word(wanted, |word| (word == token).then_some(()))
    }

    fn word<T>(&mut self, wanted: &str, read: impl Fn(&str) -> Option<T>) -> Result<T, Error> {
        let token = self.peek();
        let value = read(token).ok_or_else(|| self.unexpected(wanted))?;
        self.at += token.len();
        Ok(value)
    }

    /// Moves to the next token and returns it: a brace, a quote, a word, or nothing at the end.
    fn peek(&mut self) -> &'a str {
        let blank = |c: char| c.is_whitespace() || c == ',';
        let rest = self.text[self.at..].trim_start_matches(blank);
        self.at = self.text.len() - rest.len();
        let end = rest.find(|c| blank(c) || matches!(c, '{' | '}' | '"'));
        &rest[..end.map_or(rest.len(), |end| end.max(1))]
    }

    fn unexpected(&mut self, wanted: &str) -> Error {
        let found = match self.peek() {
            "" => "the end of the file".to_owned(),
            "\"" => "text in quotes".to_owned(),
            token => quoted(token),
        };
        let line = line_of(self.text, self.at);
        invalid!("line {line}: found {found}, expected {wanted}")
    }
}
