//! A user's network file with a schedule in place of its pumps' controls.

use std::collections::BTreeSet;
use std::fmt::Write;

use epanet_sys as sys;

use crate::engine::{Engine, Result};
use crate::source::{FACTORS, Section, Source, begins, join};
use crate::{Network, Speed};

/// Marks each line that was taken out.
const REMOVED: &str = ";[planned] ";
/// EPANET cuts a control's time down to whole seconds, after turning it into hours and back.
const ROUNDING_S: &str = ".1";

/// How the file ends.
pub(crate) const END: &str = "\n[END]\n";
const PRICE_PATTERN: &str = "isobar-price";

/// A change of one pump's speed.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct Timed {
    /// Seconds from the start.
    pub time_s: u64,
    /// The pump's place among the links.
    pub link: usize,
    /// Its speed from then on.
    pub speed: Speed,
}

impl Timed {
    /// A change.
    pub fn new(time_s: u64, link: usize, speed: Speed) -> Self {
        Self {
            time_s,
            link,
            speed,
        }
    }
}

/// Prices in place of the file's own, the same for every pump.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Prices {
    /// The price of a kWh in each minute from the start.
    pub by_minute: Vec<f64>,
    /// The price of each kW of the peak.
    pub demand_charge: f64,
}

impl Prices {
    /// With no price by the minute, only the demand charge is replaced.
    pub fn new(by_minute: Vec<f64>, demand_charge: f64) -> Self {
        Self {
            by_minute,
            demand_charge,
        }
    }

    /// Into how many parts the file's pattern step must be cut for each to have one price.
    fn parts(&self, step_s: u64, start_s: u64) -> u64 {
        let pairs = self.by_minute.windows(2).zip(1_u64..);
        let changes = pairs.filter(|(pair, _)| pair[0] != pair[1]);
        let times_s = changes.map(|(_, minute)| start_s + minute * 60);
        step_s / times_s.fold(step_s, common_divisor)
    }
}

fn common_divisor(a: u64, b: u64) -> u64 {
    if b == 0 { a } else { common_divisor(b, a % b) }
}

pub(crate) fn clock(time_s: u64) -> String {
    format!(
        "{}:{:02}:{:02}",
        time_s / 3600,
        time_s / 60 % 60,
        time_s % 60
    )
}

impl Network {
    /// The file as typed, but that these changes alone act on their pumps, and that it has these
    /// times and prices. Whatever is taken out stays as a comment.
    pub fn with_schedule(
        &self,
        changes: &[Timed],
        duration_s: u64,
        step_s: u64,
        prices: &Prices,
    ) -> Result<String> {
        let pumps: BTreeSet<usize> = changes.iter().map(|change| change.link).collect();
        let engine = Engine::open(&self.source)?;
        let controls = engine
            .controls()?
            .into_iter()
            .zip(&self.source.control_lines);
        let on_pumps = controls.filter(|(control, _)| pumps.contains(&control.link));
        let removed: BTreeSet<usize> = on_pumps.map(|(_, &line)| line).collect();
        let ids: BTreeSet<&str> = pumps
            .iter()
            .map(|&link| self.links[link].id.as_str())
            .collect();

        let pattern_s = engine.time(sys::EN_TimeParameter_EN_PATTERNSTEP)?.max(1);
        let start_s = engine.time(sys::EN_TimeParameter_EN_PATTERNSTART)?;
        let parts = prices.parts(pattern_s, start_s);

        let (mut text, mut rule) = (String::new(), Vec::new());
        let lines = (1..).zip(self.source.sections());
        for (number, (section, line)) in lines.take_while(|(_, found)| found.0 != Section::End) {
            if section != Section::Rules || self.source.rule_lines.contains(&number) {
                write_rule(&mut text, &self.source, &std::mem::take(&mut rule), &ids);
            }
            match section {
                Section::Rules => rule.push(line),
                Section::Pumps => write_pump(&mut text, line, self.source.words(line), &ids),
                Section::Patterns => {
                    let words = self.source.words(line);
                    // New prices take the place of an earlier plan's, and do not follow them.
                    if words.first() != Some(&PRICE_PATTERN) || prices.by_minute.is_empty() {
                        write_pattern(&mut text, line, &words, parts);
                    }
                }
                _ if removed.contains(&number) => text.extend([REMOVED, line, "\n"]),
                _ => text.extend([line, "\n"]),
            }
        }
        write_rule(&mut text, &self.source, &rule, &ids);

        text += "\n[CONTROLS]\n;The schedule from `plant plan`\n";
        for change in changes {
            let setting = if change.speed.is_running() {
                change.speed.to_string()
            } else {
                "CLOSED".to_owned()
            };
            let (id, time) = (join(&[&self.links[change.link].id]), clock(change.time_s));
            let _ = writeln!(text, "LINK {id} {setting} AT TIME {time}{ROUNDING_S}");
        }
        let (duration, step) = (clock(duration_s), clock(step_s));
        let _ = writeln!(
            text,
            "\n[TIMES]\nDuration {duration}\nHydraulic Timestep {step}"
        );
        if parts > 1 {
            let _ = writeln!(text, "Pattern Timestep {}", clock(pattern_s / parts));
        }
        self.write_prices(&mut text, prices, pattern_s / parts, start_s);
        Ok(text + END)
    }

    fn write_prices(&self, text: &mut String, prices: &Prices, step_s: u64, start_s: u64) {
        if prices.demand_charge != self.demand_charge() {
            let _ = writeln!(text, "\n[ENERGY]\nDemand Charge {}", prices.demand_charge);
        }
        let Some(last) = prices.by_minute.len().checked_sub(1) else {
            return;
        };
        let steps = (start_s % step_s + 60 * prices.by_minute.len() as u64).div_ceil(step_s);
        let minute = |step: u64| ((step * step_s).saturating_sub(start_s % step_s) / 60) as usize;
        let mut factors: Vec<String> = (0..steps)
            .map(|step| format!("{:.7}", prices.by_minute[minute(step).min(last)]))
            .collect();
        // The run begins part of the way through every pattern.
        factors.rotate_right((start_s / step_s % steps) as usize);
        *text += "\n[PATTERNS]\n";
        let factors: Vec<&str> = factors.iter().map(String::as_str).collect();
        write_factors(text, PRICE_PATTERN, &factors);
        *text += "\n[ENERGY]\n";
        for id in self.pumps().map(|link| join(&[&self.links[link].id])) {
            let _ = writeln!(text, "Pump {id} Price 1\nPump {id} Pattern {PRICE_PATTERN}");
        }
    }
}

fn write_factors(text: &mut String, id: &str, factors: &[&str]) {
    for factors in factors.chunks(FACTORS) {
        let _ = writeln!(text, "{} {}", join(&[id]), join(factors));
    }
}

/// Each factor is written once for each of the `parts` of its step. A row that EPANET would cut
/// short is written as several.
fn write_pattern(text: &mut String, line: &str, words: &[&str], parts: u64) {
    match words.split_first() {
        Some((id, factors))
            if !factors.is_empty()
                && !id.starts_with('[')
                && (parts > 1 || factors.len() > 3 * FACTORS) =>
        {
            let repeated = factors
                .iter()
                .flat_map(|&factor| vec![factor; parts as usize]);
            write_factors(text, id, &repeated.collect::<Vec<_>>());
        }
        _ => text.extend([line, "\n"]),
    }
}

/// A scheduled pump loses its speed pattern.
fn write_pump(text: &mut String, line: &str, mut words: Vec<&str>, ids: &BTreeSet<&str>) {
    let is_pattern = |&place: &usize| begins(words[place], "PATT");
    let pattern = (3..words.len().saturating_sub(1))
        .step_by(2)
        .find(is_pattern);
    match pattern.filter(|_| ids.contains(words[0])) {
        Some(place) => {
            words.drain(place..place + 2);
            text.extend([REMOVED, line, "\n", &join(&words), "\n"]);
        }
        None => text.extend([line, "\n"]),
    }
}

/// Writes a rule without its actions on scheduled pumps.
fn write_rule(text: &mut String, source: &Source, lines: &[&str], ids: &BTreeSet<&str>) {
    /// Does nothing, and stands in where THEN would otherwise be left with no action.
    const NO_ACTION: &str = "STATUS IS ACTIVE";
    let (mut branch, mut has_action, mut keeps_any, mut had_any) = (None, false, false, false);
    let (mut kept, mut stand_in) = (String::new(), None);
    for line in lines {
        let words = source.words(line);
        let is_first = |keyword: &&str| words.first().is_some_and(|word| begins(word, keyword));
        if let Some(keyword) = ["THEN", "ELSE"].into_iter().find(is_first) {
            kept.extend(stand_in.take().filter(|_| !has_action));
            (branch, has_action) = (Some(keyword), false);
        }
        let is_action = branch.is_some() && words.len() > 3;
        had_any |= is_action;
        if !is_action {
            kept.extend([line, "\n"]);
        } else if ids.contains(words[2]) {
            kept.extend([REMOVED, line, "\n"]);
            let link = join(&words[2..3]);
            stand_in = (branch == Some("THEN")).then(|| format!("THEN PUMP {link} {NO_ACTION}\n"));
        } else {
            let keyword = branch.filter(|_| !has_action).unwrap_or("AND");
            let rest = line.trim_start().get(words[0].len()..).unwrap_or("");
            kept.extend([keyword, rest, "\n"]);
            (has_action, keeps_any) = (true, true);
        }
    }
    if keeps_any || !had_any {
        *text += &kept;
    } else {
        text.extend(lines.iter().flat_map(|line| [REMOVED, line, "\n"]));
    }
}
