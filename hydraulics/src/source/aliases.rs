//! Stand-ins for the words that the engine would refuse, misread or crash on.
//!
//! A stand-in is a good id, and begins as its word does, so that a keyword still matches. It is
//! never a number or a time. So the engine refuses it just where it would have misread the word.

use std::collections::{BTreeMap, BTreeSet};

use super::lines::{Line, Section, number};

/// The engine's longest id, in bytes.
const MAX_ID: usize = 31;
/// The engine copies a word into its messages, whose buffers are short.
const MAX_WORD: usize = 64;
/// The engine knows any keyword by this many letters, or fewer.
const MAX_KEYWORD: usize = 10;

/// A short ASCII name for each such word.
#[derive(Debug, Clone, Default)]
pub struct Aliases {
    by_typed: BTreeMap<String, String>,
    by_alias: BTreeMap<String, String>,
    /// It is in every name of ours, and in no word of the file.
    mark: String,
}

impl Aliases {
    pub fn of(lines: &[Line<'_>]) -> Self {
        let words = || lines.iter().flat_map(|line| &line.words).copied();
        let taken: BTreeSet<&str> = words().flat_map(|word| word.split('~').skip(1)).collect();
        let free = (0_usize..).find(|number| !taken.contains(number.to_string().as_str()));
        let mut aliases = Self {
            mark: format!("~{}~", free.unwrap_or_default()),
            ..Self::default()
        };
        let ids: BTreeSet<&str> = lines.iter().filter_map(Line::declared).collect();
        let sorted: BTreeSet<&str> = lines.iter().flat_map(sorted_words).copied().collect();
        for word in words() {
            let is_id = ids.contains(word);
            let fits = word.len() <= if is_id { MAX_ID } else { MAX_WORD };
            // The engine ends a number where ASCII ends: right for "0.12€", wrong for "1’200".
            let value = number(word).filter(|_| !is_id);
            let may_be_foreign = value.is_some() || sorted.contains(word);
            let is_legible = |c: char| c.is_ascii_graphic() || (may_be_foreign && !c.is_ascii());
            let is_plain = fits && word.chars().all(is_legible);
            if is_endless(word) || is_overlong_time(word) || !is_plain {
                aliases.add(word, value.filter(|value| value.is_finite()));
            }
        }
        // To the engine, an empty id is the lack of a pattern or a curve.
        let is_table =
            |line: &&Line<'_>| matches!(line.section, Section::Patterns | Section::Curves);
        if lines
            .iter()
            .filter(is_table)
            .any(|line| line.words[0].is_empty())
        {
            aliases.by_typed.insert(String::new(), "*".to_owned());
        }
        aliases
    }

    /// A word that has a `value` is only written more briefly.
    fn add(&mut self, word: &str, value: Option<f64>) {
        let letters = word.trim_start_matches(' ').chars().take(MAX_KEYWORD);
        let start: String = letters
            .take_while(|&c| c.is_ascii_graphic() && !":\"[".contains(c))
            .collect();
        let alias = match value {
            Some(value) => format!("{value:e}"),
            None => start + &self.name(&self.by_typed.len().to_string()),
        };
        let alias = self.by_typed.entry(word.to_owned()).or_insert(alias);
        if value.is_none() {
            self.by_alias.insert(alias.clone(), word.to_owned());
        }
    }

    /// A name that nothing in the file has.
    pub fn name(&self, ending: &str) -> String {
        format!("{}{ending}", self.mark)
    }

    /// A word as the engine gets it.
    pub fn plain<'a>(&'a self, word: &'a str) -> &'a str {
        self.by_typed.get(word).map_or(word, String::as_str)
    }

    /// A word of the engine's as the user typed it.
    pub fn typed<'a>(&'a self, word: &'a str) -> &'a str {
        self.by_alias.get(word).map_or(word, String::as_str)
    }
}

/// `[STATUS]` may name a range of links by the order of their ids, which stand-ins would upset.
fn sorted_words<'a, 'b>(line: &'b Line<'a>) -> &'b [&'a str] {
    match line.section {
        Section::Pipes | Section::Pumps | Section::Valves => &line.words[..1],
        Section::Status => &line.words[..line.words.len() - 1],
        _ => &[],
    }
}

/// The engine takes `nan` and `inf` for numbers, and every figure would follow.
pub fn is_endless(word: &str) -> bool {
    number(word).is_some_and(|value| !value.is_finite())
}

/// The engine has room for hours, minutes and seconds, and writes a fourth part past it.
fn is_overlong_time(word: &str) -> bool {
    word.split(':').filter(|part| !part.is_empty()).count() > 3
}
