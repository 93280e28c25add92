//! The text of an `.inp` file, and the form of it that the engine is given.
//!
//! EPANET 2.3 reads less than 2.0 and 2.2 did, counts ids in bytes, and crashes on some lines. So
//! it never sees a user's text: it gets the lines that matter to hydraulics, written out again.

mod aliases;
mod lines;
mod rewrite;

use aliases::{Aliases, is_endless};
use lines::{Line, split};
pub(crate) use lines::{NoBreakSpace, Section, begins, join};
pub(crate) use rewrite::FACTORS;

/// A network file.
#[derive(Debug, Clone)]
pub(crate) struct Source {
    pub name: String,
    /// As the user wrote it.
    pub typed: String,
    /// What the engine reads.
    pub plain: String,
    /// For each line of `plain`, the line of `typed` that it came from, counting from 1.
    origins: Vec<usize>,
    aliases: Aliases,
    space: NoBreakSpace,
    /// The line of each control, and the first line of each rule.
    pub control_lines: Vec<usize>,
    pub rule_lines: Vec<usize>,
    /// What was skipped, or read in an older way.
    pub notices: Vec<String>,
}

impl Source {
    /// An error is a whole message.
    pub fn read(name: &str, typed: &str, space: NoBreakSpace) -> Result<Self, String> {
        let typed = typed.trim_start_matches('\u{feff}');
        let (lines, mut notices) = split(typed, space);
        let aliases = Aliases::of(&lines);
        let locate = |(line, remark)| format!("{name} line {line}: {remark}");
        let written = rewrite::for_engine(&lines, &aliases, &mut notices).map_err(locate)?;
        let numbers = |is_wanted: fn(&Line<'_>) -> bool| {
            let wanted = lines.iter().filter(|line| is_wanted(line));
            wanted.map(|line| line.number).collect()
        };
        Ok(Self {
            name: name.to_owned(),
            typed: typed.to_owned(),
            plain: written.text,
            origins: written.origins,
            control_lines: numbers(|line| line.section == Section::Controls),
            rule_lines: numbers(|line| line.starts_rule()),
            aliases,
            space,
            notices: notices.into_iter().map(locate).collect(),
        })
    }

    /// An id that the engine gave, as the user typed it.
    pub fn id(&self, engine_id: &str) -> String {
        self.aliases.typed(engine_id).to_owned()
    }

    /// The words on one of its lines.
    pub fn words<'a>(&self, line: &'a str) -> Vec<&'a str> {
        lines::words(line, self.space)
    }

    /// A line of the file, with no comment and single spaces.
    pub fn quote(&self, number: usize) -> String {
        let line = self.typed.lines().nth(number.saturating_sub(1));
        self.words(line.unwrap_or("")).join(" ")
    }

    /// Each line as typed, with its section. A heading counts as part of what it opens.
    pub fn sections(&self) -> impl Iterator<Item = (Section, &str)> {
        lines::sections(&self.typed)
    }

    /// One line from the engine's report: its first error, and where that is in the user's file.
    pub fn explain(&self, report: &str, fallback: &str) -> String {
        let name = &self.name;
        let is_error = |line: &&str| line.contains("Error ") && !line.starts_with("Error 200");
        let mut report = report.lines().map(str::trim).skip_while(|l| !is_error(l));
        let Some(error) = report.next() else {
            return format!("{name}: {fallback}");
        };
        let quoted = report.next().filter(|_| error.ends_with(':'));
        let quoted = self.words(quoted.unwrap_or(""));
        // The same words may stand in another section, where they are right.
        let section = error.find('[').and_then(|at| Section::of(&error[at..]));
        let found = lines::sections(&self.plain).position(|(within, line)| {
            self.words(line) == quoted && section.is_none_or(|section| section == within)
        });
        let words = error.split(' ').map(|word| self.aliases.typed(word));
        let typed: Vec<&str> = words.collect();
        let error = typed.join(" ");
        let Some(line) = found.map(|index| self.origins[index]) else {
            let message = format!("{name}: EPANET {error} {}", quoted.join(" "));
            return message.trim_end().to_owned();
        };
        match typed.iter().find(|word| is_endless(word)) {
            Some(word) if error.starts_with("Error 202") => {
                format!("{name} line {line}: {word:?} is not a finite number")
            }
            _ => format!("{name} line {line}: EPANET {error} {}", self.quote(line)),
        }
    }
}
