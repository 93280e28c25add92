//! A measured demand series, from CSV.

use anyhow::Result;
use jiff::tz::TimeZone;

use crate::table::{Table, TimeUnit, Wanted};

/// Values over time. Each holds until the next, and the whole repeats.
#[derive(Debug, Clone)]
pub struct Series {
    /// Seconds from the first row, and the value.
    points: Vec<(f64, f64)>,
    period_s: f64,
    reading: String,
}

impl PartialEq for Series {
    fn eq(&self, other: &Self) -> bool {
        self.points == other.points
    }
}

impl Series {
    /// Reads a time column and one of values. Titles above the header and blank rows are passed
    /// over.
    pub fn parse(name: &str, text: &str, column: Option<&str>) -> Result<Self> {
        Self::parse_in(name, text, column, None)
    }

    /// As [`Self::parse`], with bare times in this unit whatever their title.
    pub(crate) fn parse_in(
        name: &str,
        text: &str,
        column: Option<&str>,
        time_unit: Option<TimeUnit>,
    ) -> Result<Self> {
        let wanted = Wanted {
            column,
            column_key: "series_column",
            own_title: "demand_factor",
            likely_words: "demand flow factor multiplier consumption q lps caudal débit debit vazão \
                           durchfluss verbrauch faktor portata расход",
            noun: "a demand",
            range: 0.0..=1e9,
            time_unit,
            time_unit_key: Some("series_time_unit"),
            zone: TimeZone::UTC,
            allows_gaps: false,
        };
        let Table {
            mut points,
            reading,
            ..
        } = Table::parse(name, text, &wanted)?;
        let start_s = points[0].0;
        points.iter_mut().for_each(|point| point.0 -= start_s);
        let period_s = match points[..] {
            [.., before, last] => 2.0 * last.0 - before.0,
            _ => 1.0,
        };
        Ok(Self {
            points,
            period_s,
            reading: format!("{name}: {reading}"),
        })
    }

    /// Which columns were taken, and how.
    pub fn reading(&self) -> String {
        format!("{}: {self}", self.reading)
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
