//! Values over time, from CSV. It says how it read a file, and refuses what has two readings.

mod cells;
mod columns;

use std::ops::RangeInclusive;

use anyhow::{Context, Result, bail, ensure};
use jiff::SignedDuration;
use jiff::civil::Date;
use jiff::tz::{AmbiguousOffset, TimeZone};
use serde::Deserialize;

use crate::values::Time;
use cells::{Row, When, is_data, number, rows, when};
use columns::{Columns, Top, unit_in};

/// The most rows in a table: ten years at five minutes.
const MAX_ROWS: usize = 1_100_000;
/// The header and the first values must come within this many lines.
const MAX_TITLE_LINES: usize = 1000;

/// The unit of a column of bare times.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
pub(crate) enum TimeUnit {
    #[serde(rename = "s")]
    Seconds,
    #[serde(rename = "min")]
    Minutes,
    #[serde(rename = "h")]
    Hours,
}

impl TimeUnit {
    fn seconds(self) -> f64 {
        match self {
            Self::Seconds => 1.0,
            Self::Minutes => 60.0,
            Self::Hours => 3600.0,
        }
    }

    fn name(self) -> &'static str {
        match self {
            Self::Seconds => "seconds",
            Self::Minutes => "minutes",
            Self::Hours => "hours",
        }
    }
}

/// What is looked for in a file.
pub(crate) struct Wanted<'a> {
    /// The column of values, if the user names it.
    pub column: Option<&'a str>,
    /// The key by which they may.
    pub column_key: &'static str,
    /// The title that Isobar's own records give it.
    pub own_title: &'static str,
    /// Words, apart by spaces, that other files' titles have.
    pub likely_words: &'static str,
    /// One such value, for a message.
    pub noun: &'static str,
    pub range: RangeInclusive<f64>,
    pub time_unit: Option<TimeUnit>,
    /// The key by which the user may give that, if there is one.
    pub time_unit_key: Option<&'static str>,
    /// Where the clock of a date with no offset hangs.
    pub zone: TimeZone,
    /// Whether a row with no value is a gap, and not an error.
    pub allows_gaps: bool,
}

/// What was found.
pub(crate) struct Table {
    /// Rising times in seconds, and values. A gap is NaN.
    pub points: Vec<(f64, f64)>,
    /// Whether the times are dates, and so count from 1970 in UTC.
    pub is_dated: bool,
    /// The values' title, in lower case.
    pub title: String,
    /// Which columns were taken, and how.
    pub reading: String,
}

impl Table {
    /// Titles above the header and blank rows are passed over.
    pub fn parse(name: &str, text: &str, wanted: &Wanted<'_>) -> Result<Self> {
        ensure!(
            text.lines().count() <= MAX_ROWS,
            "{name}: it has over {MAX_ROWS} rows, which is the limit"
        );
        let start: String = text.split_inclusive('\n').take(MAX_TITLE_LINES).collect();
        // Decimal commas also split on a comma, so the first delimiter that gives any data wins.
        let found = [b';', b'\t', b'|', b','].into_iter().find_map(|delimiter| {
            Some((delimiter, rows(&start, delimiter).iter().position(is_data)?))
        });
        let (delimiter, first) =
            found.with_context(|| format!("{name}: no row has a time and a number"))?;
        let rows = rows(text, delimiter);
        let (header, data) = (rows[..first].last(), &rows[first..]);
        if let Some((line, cells)) = header.filter(|row| when(&row.1[0]).is_ok()) {
            bail!(
                "{name} line {line}: {:?} has no number after its time",
                cells.join(" ")
            );
        }
        let cells = header.iter().flat_map(|row| &row.1);
        let titles: Vec<String> = cells.map(|cell| cell.to_lowercase()).collect();
        let top = Top {
            titles: &titles,
            cells: &data[0].1,
        };
        let columns = top.choose(wanted).context(name.to_owned())?;
        refuse_two_decimal_marks(data, columns.value).context(name.to_owned())?;

        let mut reader = Reader {
            wanted,
            columns,
            is_comma_separated: delimiter == b',',
            width: header.map_or(usize::MAX, |row| row.1.len().max(2)),
            unit: wanted.time_unit.or(unit_in(top.title(columns.time))),
            counts_hours_from_one: counts_hours_from_one(data, columns),
            first: None,
            points: Vec::with_capacity(data.len()),
        };
        for (line, cells) in data {
            reader
                .row(cells)
                .with_context(|| format!("{name} line {line}"))?;
        }
        reader.finish(&top).context(name.to_owned())
    }
}

fn refuse_two_decimal_marks(data: &[Row], column: usize) -> Result<()> {
    let only = |mark: char, other: char| {
        let has_only = |cell: &String| cell.contains(mark) && !cell.contains(other);
        data.iter()
            .find(|row| row.1.get(column).is_some_and(has_only))
    };
    if let (Some((comma, _)), Some((point, _))) = (only(',', '.'), only('.', ',')) {
        bail!(
            "line {comma} has a comma and line {point} a point, so one may be a thousands \
             separator; use one decimal mark"
        );
    }
    Ok(())
}

/// Markets number a day's hours from 1, up to 23, 24 or 25.
fn counts_hours_from_one(data: &[Row], columns: Columns) -> bool {
    let hours = || {
        data.iter()
            .filter_map(|row| when(row.1.get(columns.clock?)?).ok())
    };
    !hours().any(|hour| hour == When::Count(0.0)) && hours().any(|hour| hour == When::Count(1.0))
}

struct Reader<'a> {
    wanted: &'a Wanted<'a>,
    columns: Columns,
    is_comma_separated: bool,
    width: usize,
    unit: Option<TimeUnit>,
    counts_hours_from_one: bool,
    first: Option<When>,
    points: Vec<(f64, f64)>,
}

impl Reader<'_> {
    fn row(&mut self, cells: &[String]) -> Result<()> {
        let cell = |index: usize| cells.get(index).map_or("", String::as_str);
        ensure!(
            cells.iter().skip(self.width).all(String::is_empty),
            "it has more cells than the header; with decimal commas, separate cells by semicolons"
        );
        let (time, value) = (cell(self.columns.time), cell(self.columns.value));
        let is_gap = self.wanted.allows_gaps && !value.contains(|c: char| c.is_ascii_digit());
        let value = if is_gap {
            f64::NAN
        } else {
            number(value, self.is_comma_separated)?
        };
        let Wanted { range, noun, .. } = self.wanted;
        ensure!(
            is_gap || range.contains(&value),
            "{value} is not {noun} from {} to {:e}",
            range.start(),
            range.end()
        );
        let read = when(time)?;
        self.first.get_or_insert(read);
        let time_of_day = self.columns.clock.map(|clock| when(cell(clock)));
        let clock = time_of_day.transpose()?;
        let time_s = match self.seconds(read, clock) {
            // The hour that the clocks skip has a row with no value in some markets' files.
            Err(_) if is_gap => return Ok(()),
            time_s => time_s?,
        };
        // Otherwise 1,800 would be 1.8 s, and a spreadsheet's day numbers would be seconds.
        ensure!(
            time_s.fract() == 0.0 || self.unit.is_some_and(|unit| unit != TimeUnit::Seconds),
            "the time {time:?} is ambiguous; write whole seconds or YYYY-MM-DD HH:MM, or put h \
             or min in the column's title"
        );
        ensure!(
            self.is_later(time_s),
            "the time {time:?} is not later than the row above"
        );
        self.points.push((time_s, value));
        Ok(())
    }

    fn is_later(&self, time_s: f64) -> bool {
        self.points.last().is_none_or(|last| last.0 < time_s)
    }

    fn seconds(&self, time: When, clock: Option<When>) -> Result<f64> {
        match (time, clock) {
            (When::Instant(instant), _) => Ok(instant.as_second() as f64),
            (When::Local(date, clock_s), None) => self.local(date, clock_s.unwrap_or(0.0)),
            (When::Local(date, _), Some(When::Clock(clock_s))) => self.local(date, clock_s),
            (When::Local(date, _), Some(When::Count(hour))) if self.counts_hours_from_one => {
                Ok(self.local(date, 0.0)? + (hour - 1.0) * 3600.0)
            }
            (When::Local(date, _), Some(When::Count(hour))) => self.local(date, hour * 3600.0),
            (_, Some(_)) => bail!("it has no date and time of day, as the first row has"),
            (When::Clock(seconds), None) => Ok(seconds),
            (When::Count(count), None) => Ok(count * self.unit.map_or(1.0, TimeUnit::seconds)),
        }
    }

    /// When the clocks go back, an hour comes twice, and the rows' order tells which is meant.
    fn local(&self, date: Date, clock_s: f64) -> Result<f64> {
        let civil = date
            .at(0, 0, 0, 0)
            .checked_add(SignedDuration::from_secs(clock_s as i64))?;
        let instant = self.wanted.zone.to_ambiguous_timestamp(civil);
        if matches!(instant.offset(), AmbiguousOffset::Gap { .. }) {
            bail!("the clocks skip {civil} in this time zone");
        }
        let (earlier, later) = (
            instant.earlier()?.as_second() as f64,
            instant.later()?.as_second() as f64,
        );
        Ok(if self.is_later(earlier) {
            earlier
        } else {
            later
        })
    }

    fn finish(self, top: &Top<'_>) -> Result<Table> {
        let Columns { time, clock, value } = self.columns;
        let (times, values) = (top.names([time].into_iter().chain(clock)), top.name(value));
        ensure!(
            self.points.iter().any(|point| point.1.is_finite()),
            "{values} has no number"
        );
        let form = match (self.first, self.unit) {
            (Some(When::Count(_)), Some(unit)) => unit.name(),
            (Some(When::Count(_)), None) => {
                if let Some(other) = other_reading(&self.points) {
                    let key = self.wanted.time_unit_key;
                    let or_key = key.map_or(String::new(), |key| format!(", or give {key}"));
                    bail!(
                        "{times} could count seconds or {}, beside {values}; put s, min or h in its \
                         title{or_key}",
                        other.name()
                    );
                }
                "seconds, since its title names no unit"
            }
            (Some(When::Clock(_)), _) => "hours and minutes",
            _ => "dates and times",
        };
        Ok(Table {
            is_dated: matches!(self.first, Some(When::Instant(_) | When::Local(..))),
            title: top.title(value).to_owned(),
            reading: format!("read {values} against {times}, as {form}"),
            points: self.points,
        })
    }
}

/// The unit that bare times may well have, if it is not seconds: they last under a day as seconds,
/// and in that unit they rise by ones, or make whole days.
fn other_reading(points: &[(f64, f64)]) -> Option<TimeUnit> {
    /// Nobody logs demand less often than this.
    const LONGEST_STEP_S: f64 = 6.0 * 3600.0;
    let [first, .., before, last] = *points else {
        return None;
    };
    let (span, step) = (last.0 - first.0, last.0 - before.0);
    let fits = |unit: &TimeUnit| {
        let is_whole = |count: f64| (count * unit.seconds()) % Time::DAY_S == 0.0;
        step * unit.seconds() <= LONGEST_STEP_S
            && (step == 1.0 || is_whole(span) || is_whole(span + step))
    };
    [TimeUnit::Hours, TimeUnit::Minutes]
        .into_iter()
        .find(fits)
        .filter(|_| span + step < Time::DAY_S)
}
