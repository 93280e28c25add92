//! Sections, lines and words.

/// A part of the file.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Section {
    Junctions,
    Reservoirs,
    Tanks,
    Pipes,
    Pumps,
    Valves,
    Controls,
    Rules,
    Demands,
    Emitters,
    Leakage,
    Patterns,
    Curves,
    Status,
    Energy,
    Times,
    Options,
    Coordinates,
    /// The title, water quality, the report and drawing: nothing that moves water.
    Irrelevant,
    /// One that no version of EPANET knows.
    Unknown,
    /// `[END]`, and all after it.
    End,
}

const HEADINGS: [(&str, Section); 29] = [
    ("[JUNCTIONS]", Section::Junctions),
    ("[RESERVOIRS]", Section::Reservoirs),
    ("[TANKS]", Section::Tanks),
    ("[PIPES]", Section::Pipes),
    ("[PUMPS]", Section::Pumps),
    ("[VALVES]", Section::Valves),
    ("[CONTROLS]", Section::Controls),
    ("[RULES]", Section::Rules),
    ("[DEMANDS]", Section::Demands),
    ("[EMITTERS]", Section::Emitters),
    ("[LEAKAGE]", Section::Leakage),
    ("[PATTERNS]", Section::Patterns),
    ("[CURVES]", Section::Curves),
    ("[STATUS]", Section::Status),
    ("[ENERGY]", Section::Energy),
    ("[TIMES]", Section::Times),
    ("[OPTIONS]", Section::Options),
    ("[COORDINATES]", Section::Coordinates),
    ("[TITLE]", Section::Irrelevant),
    ("[QUALITY]", Section::Irrelevant),
    ("[SOURCES]", Section::Irrelevant),
    ("[REACTIONS]", Section::Irrelevant),
    ("[MIXING]", Section::Irrelevant),
    ("[ROUGHNESS]", Section::Irrelevant),
    ("[REPORT]", Section::Irrelevant),
    ("[VERTICES]", Section::Irrelevant),
    ("[LABELS]", Section::Irrelevant),
    ("[BACKDROP]", Section::Irrelevant),
    ("[TAGS]", Section::Irrelevant),
];

/// EPANET 2.0 knows a heading by its bracket and four letters.
const SIGNIFICANT: usize = 5;

fn known_heading(word: &str) -> Option<(&'static str, Section)> {
    let is_named = |(heading, _): &(&str, Section)| begins(word, &heading[..SIGNIFICANT]);
    HEADINGS.into_iter().find(is_named)
}

impl Section {
    /// The section that a word opens, if it is a heading.
    pub fn of(word: &str) -> Option<Self> {
        word.starts_with('[').then(|| match known_heading(word) {
            Some((_, section)) => section,
            None if begins(word, "[END") => Self::End,
            None => Self::Unknown,
        })
    }

    /// Its heading in full. `None` for one that the engine is not given.
    pub fn heading(self) -> Option<&'static str> {
        let found = HEADINGS.iter().find(|known| known.1 == self);
        found
            .filter(|_| self != Self::Irrelevant)
            .map(|known| known.0)
    }
}

/// How EPANET matches a keyword: by its start, in any case.
pub fn begins(word: &str, keyword: &str) -> bool {
    let start = word.as_bytes().get(..keyword.len());
    start.is_some_and(|start| start.eq_ignore_ascii_case(keyword.as_bytes()))
}

/// A word's value as a number. A sign such as € may follow it, but no further digit.
pub fn number(word: &str) -> Option<f64> {
    let (ascii, rest) = word.split_at(word.find(|c: char| !c.is_ascii()).unwrap_or(word.len()));
    let value = ascii.trim_start().parse().ok();
    value.filter(|_| !rest.contains(char::is_numeric))
}

/// What a no-break space is in a file.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum NoBreakSpace {
    /// As in text that was pasted from a web page.
    Gap,
    /// As in an id of several words, to an engine that allows no space there.
    Letter,
}

/// The words before a line's comment. One in quotation marks may hold spaces, or be empty.
pub fn words(line: &str, space: NoBreakSpace) -> Vec<&str> {
    let is_gap = |c: char| c.is_ascii_whitespace() || (c == '\u{a0}' && space == NoBreakSpace::Gap);
    let mut rest = line.split(';').next().unwrap_or("");
    let mut words = Vec::new();
    loop {
        rest = rest.trim_start_matches(is_gap);
        if rest.is_empty() {
            return words;
        }
        let (word, after) = match rest.strip_prefix('"') {
            Some(quoted) => quoted.split_once('"').unwrap_or((quoted, "")),
            None => rest.split_once(is_gap).unwrap_or((rest, "")),
        };
        words.push(word);
        rest = after;
    }
}

/// The line that has these words, with quotation marks where one needs them.
pub fn join(words: &[&str]) -> String {
    let written = words
        .iter()
        .map(|&word| match word.is_empty() || word.contains(' ') {
            true => format!("\"{word}\""),
            false => word.to_owned(),
        });
    written.collect::<Vec<_>>().join(" ")
}

fn heading_of(line: &str) -> Option<&str> {
    let line = line.trim_start();
    let is_quoted = |(heading, _): &(&str, Section)| begins(&line[1..], &format!("{heading}\""));
    let is_heading =
        line.starts_with('[') || (line.starts_with("\"[") && HEADINGS.iter().any(is_quoted));
    is_heading.then(|| words(line, NoBreakSpace::Gap)[0])
}

/// Every line with its section.
pub fn sections(text: &str) -> impl Iterator<Item = (Section, &str)> {
    text.lines().scan(Section::Irrelevant, |section, line| {
        if *section != Section::End {
            *section = heading_of(line).and_then(Section::of).unwrap_or(*section);
        }
        Some((*section, line))
    })
}

/// A line of data.
pub struct Line<'a> {
    /// From 1.
    pub number: usize,
    pub section: Section,
    /// Never empty.
    pub words: Vec<&'a str>,
}

impl<'a> Line<'a> {
    /// The id that it gives to something.
    pub fn declared(&self) -> Option<&'a str> {
        use Section::{Curves, Junctions, Patterns, Pipes, Pumps, Reservoirs, Tanks, Valves};
        let declares = [
            Junctions, Reservoirs, Tanks, Pipes, Pumps, Valves, Patterns, Curves,
        ];
        declares.contains(&self.section).then_some(self.words[0])
    }

    pub fn starts_rule(&self) -> bool {
        self.section == Section::Rules && begins(self.words[0], "RULE")
    }
}

/// What is said of a line.
pub type Remark = (usize, String);

/// The lines that matter to hydraulics, and a notice for each odd heading.
pub fn split(text: &str, space: NoBreakSpace) -> (Vec<Line<'_>>, Vec<Remark>) {
    let (mut lines, mut notices) = (Vec::new(), Vec::new());
    for (number, (section, line)) in (1..).zip(sections(text)) {
        match (section, heading_of(line)) {
            (Section::End, _) => break,
            (Section::Unknown, Some(word)) => {
                notices.push((
                    number,
                    format!("skipped {word}, which EPANET does not know"),
                ));
            }
            (_, Some(word)) => {
                let full = known_heading(word).map(|known| known.0);
                let unlike = full.filter(|full| !begins(word, full));
                notices.extend(unlike.map(|full| (number, format!("read {word} as {full}"))));
            }
            (Section::Irrelevant | Section::Unknown, None) => {}
            (_, None) => {
                let words = words(line, space);
                lines.extend((!words.is_empty()).then_some(Line {
                    number,
                    section,
                    words,
                }));
            }
        }
    }
    (lines, notices)
}
