//! Each line in the form that EPANET 2.3 reads as 2.0 and 2.2 read the original.

use std::collections::BTreeSet;

use super::aliases::Aliases;
use super::lines::{Line, Remark, Section, begins, join, number};

/// The engine drops the rest of a line after 40 words or 1,024 bytes, with no message.
const MAX_WORDS: usize = 40;
const MAX_LINE: usize = 1022;
/// A pattern's row is cut into lines of this many factors, which fit whatever their length.
pub const FACTORS: usize = 12;
/// The engine's factor, which 2.3 applies to the `POWER` of an SI file once too often.
const KW_PER_HP: f64 = 0.7457;
const SI_UNITS: [&str; 7] = ["LPS", "LPM", "MLD", "CMH", "CMD", "CMS", "SI"];
/// These options name files for the engine to read or write, or concern water quality.
const SKIPPED_OPTIONS: [&str; 6] = ["HYDR", "MAP", "VERI", "QUAL", "DIFF", "TOLER"];

/// The engine's text.
#[derive(Default)]
pub struct Written {
    pub text: String,
    /// For each line, the user's line.
    pub origins: Vec<usize>,
    section: Option<Section>,
}

impl Written {
    fn push(&mut self, origin: usize, section: Section, words: &[&str]) {
        if self.section.replace(section) != Some(section) {
            self.push(origin, section, section.heading().as_slice());
        }
        // The engine counts a byte too many for each quoted word, and would cut the line short.
        let padding = " ".repeat(words.iter().filter(|word| word.is_empty()).count());
        self.text.extend([&join(words), &padding, "\n"]);
        self.origins.push(origin);
    }
}

/// The whole text, or the first line that the engine must not see.
pub fn for_engine(
    lines: &[Line<'_>],
    aliases: &Aliases,
    notices: &mut Vec<Remark>,
) -> Result<Written, Remark> {
    let (is_si, used_curves) = (is_si(lines), used_curves(lines));
    let is_junction = |id| {
        lines
            .iter()
            .any(|line| line.section == Section::Junctions && line.words[0] == id)
    };
    let mut written = Written::default();
    for line in lines {
        let (number, section) = (line.number, line.section);
        let words = plain_words(line, aliases);
        match (section, &words[..]) {
            (Section::Options, [key, ..]) if SKIPPED_OPTIONS.iter().any(|k| begins(key, k)) => {}
            // 2.3 refuses a curve that is out of order, even if nothing uses it.
            (Section::Curves, _) if !used_curves.contains(line.words[0]) => {}
            (Section::Patterns, [id, factors @ ..]) if !factors.is_empty() => {
                for factors in factors.chunks(FACTORS) {
                    written.push(number, section, &[&[*id], factors].concat());
                }
            }
            _ if words.len() > MAX_WORDS || words.join(" ").len() > MAX_LINE => {
                return Err((number, "the line is too long".to_owned()));
            }
            // The engine would crash on it.
            (Section::Rules, [key]) if begins(key, "PRIO") => {
                return Err((number, format!("{key:?} needs a number after it")));
            }
            (Section::Demands, &[key, factor])
                if key.eq_ignore_ascii_case("MULTIPLY") && !is_junction(key) =>
            {
                written.push(number, Section::Options, &["DEMAND", "MULTIPLIER", factor]);
                notices.push((number, "read MULTIPLY as the demand multiplier".to_owned()));
            }
            (Section::Pumps, [_, _, _, first, ..]) if first.parse::<f64>().is_ok() => {
                let curve = aliases.name(&format!("c{number}"));
                write_old_pump(&mut written, number, &words, &curve, is_si)?;
                notices.push((number, "read the pump's numbers as EPANET 1 did".to_owned()));
            }
            (Section::Pumps, _) => write_pump(&mut written, number, &words, is_si),
            _ => written.push(number, section, &words),
        }
    }
    Ok(written)
}

/// A line's words as the engine gets them.
fn plain_words<'a>(line: &Line<'a>, aliases: &'a Aliases) -> Vec<&'a str> {
    use Section::{Controls, Energy, Patterns, Pumps, Rules, Status, Tanks, Times};
    let mut words: Vec<&str> = line.words.iter().map(|word| aliases.plain(word)).collect();
    let is_limit = |key| {
        ["ABOVE", "BELOW", "<", ">", "PRIO"]
            .iter()
            .any(|limit| begins(key, limit))
    };
    match (line.section, &line.words[..]) {
        // The engine reads these lines to their end.
        (Patterns | Pumps | Status | Energy | Times, _) => return words,
        // A limit may be out of all reach.
        (Controls | Rules, &[.., key, limit])
            if is_limit(key) && limit.parse().is_ok_and(f64::is_infinite) =>
        {
            words[line.words.len() - 1] = if limit.starts_with('-') {
                "-inf"
            } else {
                "inf"
            };
        }
        // The engine works out a tank's least volume unless it is given one over 0.
        (Tanks, &[_, _, _, _, _, _, least, ..]) if least.parse().is_ok_and(f64::is_nan) => {
            words[6] = "0"
        }
        _ => {}
    }
    words.truncate(MAX_WORDS);
    words
}

fn is_si(lines: &[Line<'_>]) -> bool {
    let units = lines.iter().rev().find_map(|line| match line.words[..] {
        [key, units, ..] if line.section == Section::Options && begins(key, "UNIT") => Some(units),
        _ => None,
    });
    units.is_some_and(|units| SI_UNITS.iter().any(|si| begins(units.trim_start(), si)))
}

/// Every word that may name a curve.
fn used_curves<'a>(lines: &[Line<'a>]) -> BTreeSet<&'a str> {
    let users = [
        Section::Pumps,
        Section::Tanks,
        Section::Valves,
        Section::Energy,
    ];
    let lines = lines.iter().filter(|line| users.contains(&line.section));
    lines.flat_map(|line| &line.words[1..]).copied().collect()
}

fn write_pump(written: &mut Written, origin: usize, words: &[&str], is_si: bool) {
    let mut words: Vec<String> = words.iter().map(|&word| word.to_owned()).collect();
    let pairs = words.get_mut(3..).unwrap_or_default().chunks_exact_mut(2);
    for pair in pairs.filter(|pair| is_si && begins(&pair[0], "POWER")) {
        if let Some(kw) = number(&pair[1]) {
            pair[1] = format!("{:e}", kw * KW_PER_HP);
        }
    }
    let words: Vec<&str> = words.iter().map(String::as_str).collect();
    written.push(origin, Section::Pumps, &words);
}

/// EPANET 1 gave a pump's power or its curve as bare numbers after its nodes.
fn write_old_pump(
    written: &mut Written,
    number: usize,
    words: &[&str],
    curve: &str,
    is_si: bool,
) -> Result<(), Remark> {
    let (start, numbers) = words.split_at(3);
    let points = match *numbers {
        [power] => {
            write_pump(written, number, &[start, &["POWER", power]].concat(), is_si);
            return Ok(());
        }
        [head, flow] => vec![(flow, head)],
        [shut_off, head, flow, low_head, high_flow, ..] => {
            vec![("0", shut_off), (flow, head), (high_flow, low_head)]
        }
        _ => {
            let cause = "a pump with no keyword takes 1, 2, 5 or 6 numbers; write HEAD and a curve";
            return Err((number, cause.to_owned()));
        }
    };
    written.push(number, Section::Pumps, &[start, &["HEAD", curve]].concat());
    for (flow, head) in points {
        written.push(number, Section::Curves, &[curve, flow, head]);
    }
    Ok(())
}
