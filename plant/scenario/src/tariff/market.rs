//! Market prices, each for its own span of real time.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use anyhow::{Context, Result, bail, ensure};
use isobar_host::clock::DAY_S;
use jiff::Timestamp;
use serde::Deserialize;

/// The most prices in one message: a week at five minutes, and a little over.
const MAX_QUOTES: usize = 2100;
/// A feed's oldest prices are dropped beyond this many, so that memory is bounded.
const MAX_KEPT: usize = 1_200_000;
/// A missing price is taken from the same time on one of this many days before.
const DAYS_BACK: i64 = 8;

/// What a price is for.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
pub(super) enum Energy {
    #[serde(rename = "kWh", alias = "kwh")]
    KilowattHour,
    #[serde(rename = "MWh", alias = "mwh")]
    MegawattHour,
}

impl Energy {
    pub fn kwh(self) -> f64 {
        match self {
            Self::KilowattHour => 1.0,
            Self::MegawattHour => 1000.0,
        }
    }
}

/// A message on a site's `prices` topic: prices that follow each other in equal steps.
#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Quotes {
    #[serde(default = "first_version")]
    version: u32,
    start: String,
    step_s: u32,
    per: Energy,
    prices: Vec<f64>,
}

fn first_version() -> u32 {
    1
}

impl Quotes {
    fn start_s(&self) -> Result<i64> {
        let start = self.start.parse::<Timestamp>().ok();
        let start = start.with_context(|| {
            let shown: String = self.start.chars().take(40).collect();
            format!("start is {shown:?}; write a time with its offset, as 2026-03-29T00:00+01:00")
        })?;
        Ok(start.as_second())
    }

    pub(super) fn check(&self, plausible: &RangeInclusive<f64>) -> Result<()> {
        isobar_host::text::check_version("the message", self.version, 1)?;
        self.start_s()?;
        ensure!(
            (60..=DAY_S).contains(&self.step_s.into()),
            "step_s is {}; it must be from 60 to {DAY_S}",
            self.step_s
        );
        let count = self.prices.len();
        ensure!(
            (1..=MAX_QUOTES).contains(&count),
            "it has {count} prices; it must have 1 to {MAX_QUOTES}"
        );
        let per_kwh = self.prices.iter().map(|price| price / self.per.kwh());
        if let Some((number, price)) = (1..)
            .zip(per_kwh)
            .find(|(_, price)| !plausible.contains(price))
        {
            let (low, high) = (plausible.start(), plausible.end());
            bail!("price {number} is {price:.4e} a kWh, outside tariff.plausible, {low} to {high}");
        }
        Ok(())
    }
}

/// By start, in seconds since 1970: each span's end, and its price for a kWh. No two overlap.
#[derive(Debug, Clone, Default)]
pub(super) struct Market(BTreeMap<i64, (i64, f64)>);

impl Market {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn first_s(&self) -> Option<i64> {
        self.0.keys().next().copied()
    }

    /// Adds a span, in place of whatever it overlaps.
    pub fn set(&mut self, start_s: i64, end_s: i64, price: f64) {
        let before_end = self.0.range(..end_s).rev();
        let overlapping = before_end.take_while(|(_, old)| old.0 > start_s);
        for (old_start_s, (old_end_s, old)) in
            overlapping.map(|(&at, &old)| (at, old)).collect::<Vec<_>>()
        {
            self.0.remove(&old_start_s);
            self.0
                .extend((old_start_s < start_s).then_some((old_start_s, (start_s, old))));
            self.0
                .extend((old_end_s > end_s).then_some((end_s, (old_end_s, old))));
        }
        self.0.insert(start_s, (end_s, price));
    }

    /// Adds quotes that have been checked.
    pub fn insert(&mut self, quotes: &Quotes) {
        let (mut start_s, step_s) = (
            quotes.start_s().unwrap_or_default(),
            i64::from(quotes.step_s),
        );
        for price in &quotes.prices {
            self.set(start_s, start_s + step_s, price / quotes.per.kwh());
            start_s += step_s;
        }
        while self.0.len() > MAX_KEPT {
            self.0.pop_first();
        }
    }

    pub fn quoted(&self, unix_s: i64) -> Option<f64> {
        let (_, &(end_s, price)) = self.0.range(..=unix_s).next_back()?;
        (unix_s < end_s).then_some(price)
    }

    /// The price for this time or, failing that, for this time of day on the last day that has
    /// one. Any price at all is better than none.
    pub fn last_good(&self, unix_s: i64) -> Option<f64> {
        let day_s = DAY_S as i64;
        let Some((_, &(end_s, latest))) = self.0.range(..=unix_s).next_back() else {
            let first_s = self.first_s()?;
            let on_first_day = first_s + (unix_s - first_s).rem_euclid(day_s);
            return self.quoted(on_first_day).or(self.quoted(first_s));
        };
        let days_past = (unix_s - end_s).div_euclid(day_s) + 1;
        let mut days = days_past.max(0)..days_past + DAYS_BACK;
        days.find_map(|days| self.quoted(unix_s - days * day_s))
            .or(Some(latest))
    }
}
