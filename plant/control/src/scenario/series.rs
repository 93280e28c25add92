//! A measured demand series, from CSV as loggers and spreadsheets write it.

use anyhow::{Context, Result, bail, ensure};
use jiff::civil::{Date, DateTime};

use super::values::{Time, some_of};

/// Values over time. Each holds until the next, and the whole repeats.
#[derive(Debug, Clone, PartialEq)]
pub struct Series {
    /// Seconds from the first row, and the value.
    points: Vec<(f64, f64)>,
    period_s: f64,
}

/// A row that is not blank, with its line number.
type Row = (u64, Vec<String>);

impl Series {
    /// Reads a time column and one of values. Titles above the header and blank rows are passed
    /// over.
    pub fn parse(name: &str, text: &str, column: Option<&str>) -> Result<Self> {
        let readings =
            [b';', b'\t', b'|', b','].map(|delimiter| (delimiter, rows(text, delimiter)));
        // Decimal commas also split on a comma, so the first delimiter that gives any data wins.
        let found = readings
            .iter()
            .find_map(|(delimiter, rows)| Some((*delimiter, rows, rows.iter().position(is_data)?)));
        let (delimiter, rows, first) =
            found.with_context(|| format!("{name}: no row has a time and a number"))?;
        let header: Vec<String> = rows[..first]
            .last()
            .map(|row| row.1.iter().map(|cell| cell.to_lowercase()).collect())
            .unwrap_or_default();
        if let Some((line, cells)) = rows[..first]
            .last()
            .filter(|row| row.1.first().is_some_and(|cell| time(cell, 1.0).is_ok()))
        {
            bail!(
                "{name} line {line}: {:?} has no number after its time",
                cells.join(" ")
            );
        }
        let named = |wanted: &str| {
            header
                .iter()
                .position(|cell| *cell == wanted.to_lowercase())
        };
        let filled = rows[first]
            .1
            .iter()
            .position(|cell| !cell.is_empty())
            .unwrap_or(0);
        let times = header
            .iter()
            .position(|cell| cell.starts_with("time") || cell.starts_with("date"))
            .unwrap_or(filled);
        let beside = || {
            rows[first]
                .1
                .iter()
                .enumerate()
                .position(|(index, cell)| index != times && !cell.is_empty())
        };
        let values = match column {
            Some(column) => named(column).with_context(|| {
                format!(
                    "{name}: there is no column {column:?} (its columns: {})",
                    some_of(header.iter().map(String::as_str))
                )
            })?,
            None => named("demand_factor").or_else(beside).unwrap_or(times + 1),
        };
        let unit_s = header.get(times).map_or(1.0, |title| unit_s(title));
        let width = rows[..first]
            .last()
            .map_or(usize::MAX, |row| row.1.len().max(2));

        let only = |mark: char, other: char| {
            rows[first..].iter().find(|row| {
                row.1
                    .get(values)
                    .is_some_and(|cell| cell.contains(mark) && !cell.contains(other))
            })
        };
        if let (Some((comma, _)), Some((point, _))) = (only(',', '.'), only('.', ',')) {
            bail!(
                "{name}: line {comma} has a comma and line {point} a point, so one may be \
                 a thousands separator; use one decimal mark"
            );
        }

        let mut points: Vec<(f64, f64)> = Vec::new();
        for (line, cells) in &rows[first..] {
            let cell = |index: usize| cells.get(index).map_or("", String::as_str);
            let point = (|| {
                let extra = cells.iter().skip(width).any(|cell| !cell.is_empty());
                ensure!(
                    !extra,
                    "it has more cells than the header; with decimal commas, separate \
                     cells by semicolons"
                );
                let value = number(cell(values), delimiter == b',')?;
                ensure!(
                    (0.0..=1e9).contains(&value),
                    "{value} is not a demand from 0 to 1e9"
                );
                let time_s = time(cell(times), unit_s)?;
                // Otherwise 1,800 would be 1.8 s, and a spreadsheet's day numbers would be seconds.
                let advice = "write whole seconds or YYYY-MM-DD HH:MM, or put h or min in \
                 the column's title";
                ensure!(
                    unit_s > 1.0 || time_s.fract() == 0.0,
                    "the time {:?} is ambiguous; {advice}",
                    cell(times)
                );
                ensure!(
                    points.last().is_none_or(|last| last.0 < time_s),
                    "the time {:?} is not later than the row above",
                    cell(times)
                );
                Ok((time_s, value))
            })();
            points.push(point.with_context(|| format!("{name} line {line}"))?);
        }
        let start_s = points[0].0;
        points.iter_mut().for_each(|point| point.0 -= start_s);
        let period_s = match points[..] {
            [.., before, last] => 2.0 * last.0 - before.0,
            _ => 1.0,
        };
        Ok(Self { points, period_s })
    }

    /// The value at this time into the run.
    pub fn at(&self, time_s: f64) -> f64 {
        let time_s = time_s % self.period_s;
        self.points[self
            .points
            .partition_point(|point| point.0 <= time_s)
            .saturating_sub(1)]
        .1
    }
}

fn rows(text: &str, delimiter: u8) -> Vec<Row> {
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
fn is_data((_, cells): &Row) -> bool {
    let numeric = |cell: &&String| {
        cell.contains(|c: char| c.is_ascii_digit())
            && cell
                .chars()
                .all(|c| !c.is_alphabetic() || "eETZ".contains(c))
    };
    cells.iter().filter(numeric).count() >= 2
}

/// The seconds in one unit of a column of bare numbers, by its title.
fn unit_s(title: &str) -> f64 {
    let has = |units: &[&str]| {
        title
            .split(|c: char| !c.is_alphabetic())
            .any(|word| units.contains(&word))
    };
    match () {
        () if has(&["h", "hr", "hrs", "hour", "hours"]) => 3600.0,
        () if has(&["min", "minute", "minutes"]) => 60.0,
        () => 1.0,
    }
}

/// Reads `1234.5`, `1234,5`, `1,234.5`, `1.234,5` and `1 234,5`.
fn number(cell: &str, comma_separated: bool) -> Result<f64> {
    let digits: String = cell
        .chars()
        .filter(|c| !c.is_whitespace() && *c != '\'')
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
    plain
        .parse()
        .ok()
        .filter(|value: &f64| value.is_finite())
        .with_context(|| format!("{cell:?} is not a number"))
}

fn time(cell: &str, unit_s: f64) -> Result<f64> {
    if let Some(Time(seconds)) = Time::from_clock(cell) {
        return Ok(seconds);
    }
    if let Ok(instant) = cell.parse::<jiff::Timestamp>() {
        return Ok(instant.as_second() as f64);
    }
    let (day, clock) = cell.split_once([' ', 'T']).unwrap_or((cell, "0:00"));
    let date = ["%Y-%m-%d", "%Y/%m/%d", "%d.%m.%Y"]
        .into_iter()
        .find_map(|format| {
            Date::strptime(format, day)
                .ok()
                .filter(|date| date.year() >= 1900)
        });
    match (date, Time::from_clock(clock)) {
        (Some(date), Some(clock)) => Ok(date
            .at(0, 0, 0, 0)
            .duration_since(DateTime::constant(1970, 1, 1, 0, 0, 0, 0))
            .as_secs_f64()
            + clock.0),
        _ if cell.contains('/') => {
            bail!(
                "{cell:?} does not say which is the day and which the month; write YYYY-MM-DD HH:MM"
            )
        }
        _ => number(cell, false)
            .ok()
            .filter(|count| count.abs() < 1e12)
            .map(|count| count * unit_s)
            .with_context(|| {
                format!("{cell:?} is not a time; write seconds, HH:MM or YYYY-MM-DD HH:MM")
            }),
    }
}

impl std::fmt::Display for Series {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let mean = self.points.iter().map(|point| point.1).sum::<f64>() / self.points.len() as f64;
        write!(
            f,
            "a series of {} values with mean {mean:.4}, repeating every {} s",
            self.points.len(),
            self.period_s
        )
    }
}
