//! Rows, numbers and times, as loggers and spreadsheets write them.

use anyhow::{Context, Result, bail};
use jiff::Timestamp;
use jiff::civil::Date;

use crate::values::Time;

/// A row that is not blank, with its line number.
pub type Row = (u64, Vec<String>);

pub fn rows(text: &str, delimiter: u8) -> Vec<Row> {
    let row = |(index, line): (usize, &str)| {
        let mut reader = csv::ReaderBuilder::new()
            .has_headers(false)
            .delimiter(delimiter)
            .buffer_capacity(256)
            .from_reader(line.as_bytes());
        let cells = reader.records().next()?.ok()?;
        let cells: Vec<String> = cells
            .iter()
            .map(|cell| cell.trim().trim_matches('"').to_owned())
            .collect();
        (cells.iter().any(|cell| !cell.is_empty()) && !line.starts_with('#'))
            .then_some((index as u64 + 1, cells))
    };
    text.lines()
        .enumerate()
        .filter(|(_, line)| !line.trim().is_empty())
        .filter_map(row)
        .collect()
}

/// Whether at least two cells look like a time or a number.
pub fn is_data((_, cells): &Row) -> bool {
    let numeric = |cell: &&String| {
        cell.contains(|c: char| c.is_ascii_digit())
            && cell
                .chars()
                .all(|c| !c.is_alphabetic() || "eETZ".contains(c))
    };
    cells.iter().filter(numeric).count() >= 2
}

/// Reads `1234.5`, `1234,5`, `1,234.5`, `1.234,5` and `1 234,5`.
pub fn number(cell: &str, comma_separated: bool) -> Result<f64> {
    let digits: String = cell
        .chars()
        .filter(|c| !c.is_whitespace() && *c != '\'')
        .map(|c| if c == '\u{2212}' { '-' } else { c })
        .collect();
    let plain = match (digits.rfind(','), digits.rfind('.')) {
        (Some(comma), Some(point)) if comma < point => digits.replace(',', ""),
        (Some(comma), None)
            if comma_separated && digits.len() - comma == 4 && !digits.starts_with('0') =>
        {
            bail!(
                "{cell:?} may have a decimal comma or a thousands separator; write it \
                 with a decimal point"
            )
        }
        (Some(_), _) => digits.replace('.', "").replace(',', "."),
        (None, _) => digits,
    };
    let finite = plain.parse().ok().filter(|value: &f64| value.is_finite());
    finite.with_context(|| format!("{cell:?} is not a number"))
}

/// What a cell says about time.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum When {
    /// A date and time with an offset from UTC.
    Instant(Timestamp),
    /// A date with no offset, and perhaps the seconds since its midnight.
    Local(Date, Option<f64>),
    /// `HH:MM`, in seconds.
    Clock(f64),
    /// A bare number.
    Count(f64),
}

pub fn when(cell: &str) -> Result<When> {
    // Markets give each price's span as "start - end".
    let cell = cell.split(" - ").next().unwrap_or(cell).trim();
    if let Some(Time(seconds)) = Time::from_clock(cell) {
        return Ok(When::Clock(seconds));
    }
    if let Ok(instant) = cell.parse() {
        return Ok(When::Instant(instant));
    }
    let (day, clock) = match cell.split_once([' ', 'T']) {
        Some((day, clock)) => (day, Time::from_clock(clock).map(|clock| Some(clock.0))),
        None => (cell, Some(None)),
    };
    let as_date = |format| {
        Date::strptime(format, day)
            .ok()
            .filter(|date| date.year() >= 1900)
    };
    match (
        ["%Y-%m-%d", "%Y/%m/%d", "%d.%m.%Y"]
            .into_iter()
            .find_map(as_date),
        clock,
    ) {
        (Some(date), Some(clock)) => Ok(When::Local(date, clock)),
        _ if cell.contains('/') => {
            bail!(
                "{cell:?} does not say which is the day and which the month; write YYYY-MM-DD HH:MM"
            )
        }
        _ => {
            let count = number(cell, false).ok().filter(|count| count.abs() < 1e12);
            count.map(When::Count).with_context(|| {
                format!("{cell:?} is not a time; write seconds, HH:MM or YYYY-MM-DD HH:MM")
            })
        }
    }
}
