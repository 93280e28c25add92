//! `[tariff]`, and the file of prices that it may name.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, bail, ensure};
use isobar_hydraulics::Network;
use jiff::civil::{Date, date};
use jiff::tz::TimeZone;
use jiff::{SignedDuration, Timestamp};
use serde::Deserialize;

use super::Tariff;
use super::bands::{BandKeys, Bands};
use super::market::Energy;
use crate::files::Files;
use crate::table::{Table, Wanted};
use crate::values::{check_count, pair, within};

/// A simulation that has nothing to date it begins on this Monday.
const DEFAULT_START: Date = date(2024, 1, 1);
/// For a kWh, in a currency of about a dollar. Europe's markets are capped at -0.5 and 5 euros.
const PLAUSIBLE: [f64; 2] = [-1.0, 20.0];
const ANY_PRICE: std::ops::RangeInclusive<f64> = -1e9..=1e9;

/// `[tariff]`, as written.
#[derive(Debug, Clone, Default, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct TariffKeys {
    price: Option<f64>,
    #[serde(rename = "band")]
    bands: Vec<BandKeys>,
    prices: Option<PathBuf>,
    prices_column: Option<String>,
    prices_per: Option<Energy>,
    feed: bool,
    plausible: Option<[f64; 2]>,
    demand_charge: Option<f64>,
    currency: String,
    time_zone: Option<String>,
    start: Option<toml::Value>,
}

impl TariffKeys {
    /// Whether it says how to read a file of prices, and names none.
    pub(crate) fn describes_missing_file(&self) -> bool {
        self.prices.is_none() && (self.prices_column.is_some() || self.prices_per.is_some())
    }

    /// The tariff of the scenario or site file at `path`.
    pub(crate) fn check(
        &self,
        path: &Path,
        network: Option<&Arc<Network>>,
        is_site: bool,
    ) -> Result<Tariff> {
        let mut tariff = Tariff::of_file(network);
        let [low, high] = pair(
            "tariff.plausible",
            self.plausible.unwrap_or(PLAUSIBLE),
            ANY_PRICE,
        )?;
        (tariff.plausible, tariff.takes_feed) = (low..=high, self.feed);
        tariff.zone = self.zone(is_site)?;
        ensure!(
            self.currency.chars().count() <= 8 && !self.currency.contains(char::is_control),
            "tariff.currency must be up to 8 letters, such as \"EUR\""
        );
        tariff.currency.clone_from(&self.currency);
        if let Some(charge) = self.demand_charge {
            tariff.demand_charge = within("tariff.demand_charge", charge, 0.0..=1e9)?;
        }
        check_count("tariff bands", self.bands.len())?;
        for price in self.bands.iter().map(|band| band.price).chain(self.price) {
            within("a tariff's price", price, ANY_PRICE)?;
        }
        if self.price.is_some() || !self.bands.is_empty() {
            let has_market = self.feed || self.prices.is_some();
            tariff.bands = Some(Bands::new(
                &self.bands,
                self.price.or(has_market.then_some(0.0)),
            )?);
        }
        if let Some(prices) = &self.prices {
            let read = Files::Detected(None)
                .beside(path, prices)
                .context("tariff.prices")?;
            self.read_prices(&read.name, &read.text, &mut tariff)?;
        }
        let clock_s = network.map_or(0, |network| network.start_clock_s);
        let start = self.start(&tariff)?.at(0, 0, 0, 0);
        let start = start.checked_add(SignedDuration::from_secs(clock_s as i64))?;
        tariff.origin_s = tariff.zone.to_timestamp(start)?.as_second();
        Ok(tariff)
    }

    /// A site goes by its host's clock. A simulation must give the same result on any host.
    fn zone(&self, is_site: bool) -> Result<TimeZone> {
        match &self.time_zone {
            Some(name) => TimeZone::get(name).ok().with_context(|| {
                format!(
                    "tariff.time_zone {name:?} is not known on this host; write one \
                 such as \"Europe/London\""
                )
            }),
            None if is_site => Ok(TimeZone::system()),
            None => Ok(TimeZone::UTC),
        }
    }

    fn start(&self, tariff: &Tariff) -> Result<Date> {
        if let Some(start) = &self.start {
            let text = start
                .as_str()
                .map_or_else(|| start.to_string(), str::to_owned);
            let date = Date::strptime("%Y-%m-%d", &text)
                .ok()
                .filter(|date| (1970..=9000).contains(&date.year()));
            return date
                .with_context(|| format!("tariff.start is {text}; write a date as 2026-03-29"));
        }
        let Some(first_s) = tariff.market.first_s() else {
            return Ok(DEFAULT_START);
        };
        // A local midnight may be written in UTC, and so fall late on the day before.
        let nearly_s = first_s + 3 * 3600;
        Ok(tariff
            .zone
            .to_datetime(Timestamp::from_second(nearly_s)?)
            .date())
    }

    fn read_prices(&self, name: &str, text: &str, tariff: &mut Tariff) -> Result<()> {
        let wanted = Wanted {
            column: self.prices_column.as_deref(),
            column_key: "tariff.prices_column",
            own_title: "price",
            likely_words: "price prices preis prix precio preço prezzo prijs pris cena \
             цена kwh mwh",
            noun: "a price",
            range: f64::MIN..=f64::MAX,
            time_unit: None,
            time_unit_key: None,
            zone: tariff.zone.clone(),
            allows_gaps: true,
        };
        let mut table =
            Table::parse(name, text, &wanted).map_err(|error| match self.time_zone {
                None if format!("{error:#}").contains("not later") => {
                    anyhow::anyhow!("{error:#}; if the clocks go back there, give tariff.time_zone")
                }
                _ => error,
            })?;
        if !table.is_dated {
            // Times of day belong to the day on which the run starts.
            let midnight = self.start(tariff)?.at(0, 0, 0, 0);
            let midnight_s = tariff.zone.to_timestamp(midnight)?.as_second() as f64;
            table
                .points
                .iter_mut()
                .for_each(|point| point.0 += midnight_s);
        }
        let per = match (
            self.prices_per,
            table.title.contains("mwh"),
            table.title.contains("kwh"),
        ) {
            (Some(per), ..) => per,
            (None, true, _) => Energy::MegawattHour,
            (None, _, true) => Energy::KilowattHour,
            _ => bail!(
                "{name}: its prices could be for a kWh or a MWh; say which in their title, or with tariff.prices_per"
            ),
        };
        let mut absurd = 0;
        for (index, &(start_s, price)) in table.points.iter().enumerate() {
            if tariff.plausible.contains(&(price / per.kwh())) {
                let end_s = start_s + span_s(&table.points, index);
                tariff
                    .market
                    .set(start_s as i64, end_s as i64, price / per.kwh());
            } else {
                absurd += usize::from(!price.is_nan());
            }
        }
        let (low, high) = (tariff.plausible.start(), tariff.plausible.end());
        let outside = format!("outside tariff.plausible, {low} to {high} a kWh");
        ensure!(
            absurd * 2 < table.points.len() && !tariff.market.is_empty(),
            "{name}: most of its prices are {outside}"
        );
        let unit = if per == Energy::MegawattHour {
            "MWh"
        } else {
            "kWh"
        };
        tariff.notices.push(format!(
            "{name}: {}: {} prices for a {unit}",
            table.reading,
            table.points.len()
        ));
        tariff.notices.extend(
            (absurd > 0)
                .then(|| format!("{name}: {absurd} prices are {outside}, and count as missing")),
        );
        Ok(())
    }
}

/// How long a row's price holds: until the next row, unless rows are missing between them.
fn span_s(points: &[(f64, f64)], index: usize) -> f64 {
    let gap = |first: Option<usize>| Some(points.get(first? + 1)?.0 - points[first?].0);
    let (before, own, after) = (
        gap(index.checked_sub(1)),
        gap(Some(index)),
        gap(Some(index + 1)),
    );
    // A file may change from hours to quarters, so either neighbour's length will do.
    let usual = before.into_iter().chain(after).reduce(f64::max);
    own.into_iter()
        .chain(usual)
        .reduce(f64::min)
        .unwrap_or(3600.0)
}
