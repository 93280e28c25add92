//! Which columns hold the time and the value.

use anyhow::{Context, Result, bail};

use super::cells::{When, number, when};
use super::{TimeUnit, Wanted};
use crate::values::some_of;

const HOURS: &str = "h hr hrs hour hours hora horas heure heures stunde stunden std uur ora ore \
                     godzina hodina timme час часы";
const MINUTES: &str = "min mins minute minutes minuto minutos minuten minuti мин";
const SECONDS: &str = "s sec secs second seconds sek sekunden segundos secondes сек";
/// Titles of a column of time that say nothing of its unit.
const TIMES: &str = "t time timestamp date datetime zeit temps tiempo tempo tijd czas время";
/// Titles of a column that only counts the rows.
const COUNTERS: &str = "index idx id no nr n row round unnamed";

/// Whether a title has one of these words.
fn has_word(title: &str, words: &str) -> bool {
    let mut own = title.split(|c: char| !c.is_alphabetic());
    own.any(|word| words.split_whitespace().any(|known| known == word))
}

/// The unit that a title gives to bare numbers.
pub fn unit_in(title: &str) -> Option<TimeUnit> {
    let units = [
        (HOURS, TimeUnit::Hours),
        (MINUTES, TimeUnit::Minutes),
        (SECONDS, TimeUnit::Seconds),
    ];
    // In "m3/h" the hour is no time.
    let title = title.split('/').next().unwrap_or(title);
    units
        .into_iter()
        .find(|(words, _)| has_word(title, words))
        .map(|found| found.1)
}

/// Places in a row.
#[derive(Debug, Clone, Copy)]
pub struct Columns {
    pub time: usize,
    /// The time of day, where `time` has only the date.
    pub clock: Option<usize>,
    pub value: usize,
}

/// The header in lower case, which may be empty, and the first row of data.
pub struct Top<'a> {
    pub titles: &'a [String],
    pub cells: &'a [String],
}

impl Top<'_> {
    pub fn title(&self, column: usize) -> &str {
        self.titles.get(column).map_or("", String::as_str)
    }

    /// A column, for a message.
    pub fn name(&self, column: usize) -> String {
        match self.title(column) {
            "" => format!("column {}", column + 1),
            title => format!("{title:?}"),
        }
    }

    pub fn names(&self, columns: impl IntoIterator<Item = usize>) -> String {
        let names: Vec<String> = columns
            .into_iter()
            .map(|column| self.name(column))
            .collect();
        some_of(names.iter().map(String::as_str))
    }

    pub fn choose(&self, wanted: &Wanted<'_>) -> Result<Columns> {
        let (time, clock) = self.times()?;
        let value = match wanted.column {
            Some(column) => self.titled(column).with_context(|| {
                let titles = some_of(self.titles.iter().map(String::as_str));
                format!("there is no column {column:?} (its columns: {titles})")
            })?,
            None => self.value(wanted, |column| column != time && Some(column) != clock)?,
        };
        Ok(Columns { time, clock, value })
    }

    fn titled(&self, title: &str) -> Option<usize> {
        self.titles
            .iter()
            .position(|known| *known == title.to_lowercase())
    }

    /// The columns of numbers, but for one that counts the rows.
    fn numbers(&self) -> Vec<usize> {
        let is_number = |&column: &usize| {
            let cell = &self.cells[column];
            number(cell, false).is_ok()
        };
        let numbers: Vec<usize> = (0..self.cells.len()).filter(is_number).collect();
        let filled = self.cells.iter().filter(|cell| !cell.is_empty()).count();
        let counts_rows = |column: usize| {
            let title = self.title(column);
            let is_untitled = column == 0 && !self.titles.is_empty() && matches!(title, "" | "#");
            let is_counter = has_word(title, COUNTERS) && !title.contains([' ', '_', '/']);
            filled > 2 && (is_untitled || is_counter || title.starts_with("unnamed"))
        };
        numbers
            .into_iter()
            .filter(|&column| !counts_rows(column))
            .collect()
    }

    fn times(&self) -> Result<(usize, Option<usize>)> {
        let find =
            |is: fn(When) -> bool| self.cells.iter().position(|cell| when(cell).is_ok_and(is));
        let (numbers, clock) = (self.numbers(), find(|cell| matches!(cell, When::Clock(_))));
        if let Some(both) = find(|cell| matches!(cell, When::Instant(_) | When::Local(_, Some(_))))
        {
            // A spreadsheet may write a date with a midnight of its own, beside the real time.
            let is_midnight = matches!(when(&self.cells[both]), Ok(When::Local(_, Some(0.0))));
            return Ok((both, clock.filter(|_| is_midnight)));
        }
        if let Some(date) = find(|cell| matches!(cell, When::Local(..))) {
            let is_hour = |&column: &usize| unit_in(self.title(column)) == Some(TimeUnit::Hours);
            let first = numbers.iter().copied().find(is_hour);
            let hour = first.filter(|_| numbers.len() > 1);
            return Ok((date, clock.or(hour)));
        }
        if let Some(odd) = self
            .cells
            .iter()
            .find(|cell| cell.matches('/').count() == 2)
        {
            when(odd)?;
        }
        let is_timely = |&column: &usize| {
            let title = self.title(column);
            title.starts_with("time") || has_word(title, TIMES)
        };
        let titled = numbers.iter().copied().find(is_timely);
        let column = clock.or(titled).or(numbers.first().copied());
        Ok((column.context("no column has times")?, None))
    }

    fn value(&self, wanted: &Wanted<'_>, is_free: impl Fn(usize) -> bool) -> Result<usize> {
        if let Some(column) = self.titled(wanted.own_title) {
            return Ok(column);
        }
        let mut numbers = self.numbers();
        // A cell beyond the header is refused with its row, which says why.
        let is_headed = |column| self.titles.is_empty() || column < self.titles.len();
        numbers.retain(|&column| is_free(column) && is_headed(column));
        let is_likely = |&column: &usize| has_word(self.title(column), wanted.likely_words);
        let likely: Vec<usize> = numbers.iter().copied().filter(is_likely).collect();
        match (&numbers[..], &likely[..]) {
            (&[only], _) | (_, &[only]) => Ok(only),
            ([], _) => bail!(
                "no column beside the time has numbers (its columns: {})",
                self.names(0..self.cells.len())
            ),
            _ => bail!(
                "the values could be in any of {}; name one with {}",
                self.names(numbers),
                wanted.column_key
            ),
        }
    }
}
