//! The price of electricity: the network file's own, bands by weekday, or a market's.

mod bands;
mod keys;
mod market;

use std::ops::RangeInclusive;
use std::sync::Arc;

use anyhow::{Result, ensure};
use isobar_hydraulics::Network;
use jiff::Timestamp;
use jiff::tz::TimeZone;

use bands::Bands;
pub use keys::TariffKeys;
use market::Market;
pub use market::Quotes;

/// Within a hydraulic step, a price is looked up this often. Bands begin on whole minutes.
const SAMPLE_S: u64 = 60;

/// What a kWh costs at each time of a run. Times are seconds into the network file's run.
#[derive(Debug, Clone)]
pub struct Tariff {
    /// Where nothing else gives a price, the file does.
    network: Option<Arc<Network>>,
    bands: Option<Bands>,
    market: Market,
    zone: TimeZone,
    /// Time 0, in seconds since 1970.
    origin_s: i64,
    plausible: RangeInclusive<f64>,
    takes_feed: bool,
    demand_charge: f64,
    currency: String,
    notices: Vec<String>,
}

impl Tariff {
    /// The network file's own prices and demand charge, if it has any.
    pub fn of_file(network: Option<&Arc<Network>>) -> Self {
        Self {
            network: network.cloned(),
            bands: None,
            market: Market::default(),
            zone: TimeZone::UTC,
            origin_s: 0,
            plausible: f64::MIN..=f64::MAX,
            takes_feed: false,
            demand_charge: network.map_or(0.0, |network| network.demand_charge()),
            currency: String::new(),
            notices: Vec::new(),
        }
    }

    /// The price for the pump at this place among the network's links, if it has one.
    pub fn price(&self, link: Option<usize>, time_s: u64) -> Option<f64> {
        self.common_price(time_s).or_else(|| {
            let tariff = self.network.as_ref()?.links[link?].tariff.as_ref();
            tariff.map(|tariff| tariff.at(time_s))
        })
    }

    /// The mean price over a hydraulic step. As in EPANET, the file's is that of its start.
    pub fn mean_price(&self, link: Option<usize>, time_s: u64, length_s: u64) -> Option<f64> {
        if self.is_the_files() || length_s <= 1 {
            return self.price(link, time_s);
        }
        let (end_s, mut from_s, mut sum) = (time_s + length_s, time_s, 0.0);
        while from_s < end_s {
            let into_s = self.unix_s(from_s).rem_euclid(SAMPLE_S as i64) as u64;
            let to_s = (from_s + SAMPLE_S - into_s).min(end_s);
            sum += self.price(link, from_s)? * (to_s - from_s) as f64;
            from_s = to_s;
        }
        Some(sum / length_s as f64)
    }

    /// Whether all prices are the network file's. Otherwise every pump pays the same.
    pub fn is_the_files(&self) -> bool {
        self.bands.is_none() && self.market.is_empty()
    }

    fn common_price(&self, time_s: u64) -> Option<f64> {
        if self.is_the_files() {
            return None;
        }
        let unix_s = self.unix_s(time_s);
        let banded = || {
            let civil = self.zone.to_datetime(Timestamp::from_second(unix_s).ok()?);
            self.bands.as_ref().map(|bands| bands.at(civil))
        };
        // With both, the bands are what the grid charges on top of the market.
        match (self.market.last_good(unix_s), banded()) {
            (None, None) => None,
            (market, band) => Some(market.unwrap_or(0.0) + band.unwrap_or(0.0)),
        }
    }

    fn unix_s(&self, time_s: u64) -> i64 {
        self.origin_s.saturating_add_unsigned(time_s)
    }

    /// The price of each kW of the highest power.
    pub fn demand_charge(&self) -> f64 {
        self.demand_charge
    }

    /// What money is called. It may be empty.
    pub fn currency(&self) -> &str {
        &self.currency
    }

    /// How its file of prices was read, and what was wrong in it.
    pub fn notices(&self) -> &[String] {
        &self.notices
    }

    /// Whether it takes prices from the site's topic.
    pub fn takes_feed(&self) -> bool {
        self.takes_feed
    }

    /// Sets its calendar by the wall clock: this time of the run is now.
    pub fn set_clock(&mut self, time_s: u64, unix_s: i64) {
        self.origin_s = unix_s.saturating_sub_unsigned(time_s);
    }

    /// Whether its calendar is within this many seconds of saying so.
    pub fn keeps_time(&self, time_s: u64, unix_s: i64, tolerance_s: u64) -> bool {
        self.unix_s(time_s).abs_diff(unix_s) <= tolerance_s
    }

    /// The day of the week at a time, such as `Mon`.
    pub fn weekday(&self, time_s: u64) -> String {
        let instant = Timestamp::from_second(self.unix_s(time_s)).unwrap_or_default();
        self.zone.to_datetime(instant).strftime("%a").to_string()
    }

    /// The year and month of a time, by which a demand charge is billed.
    pub fn month(&self, time_s: u64) -> (i16, i8) {
        let instant = Timestamp::from_second(self.unix_s(time_s)).unwrap_or_default();
        let civil = self.zone.to_datetime(instant);
        (civil.year(), civil.month())
    }

    /// Takes new market prices, unless any is absurd. They replace those for the same times.
    pub fn learn(&mut self, quotes: &Quotes) -> Result<()> {
        ensure!(
            self.takes_feed,
            "the scenario has no `feed = true` under [tariff]"
        );
        quotes.check(&self.plausible)?;
        self.market.insert(quotes);
        Ok(())
    }

    /// What is wrong if a market should give a price for this time, and has none.
    pub fn missing(&self, time_s: u64) -> Option<String> {
        let (unix_s, has_market) = (
            self.unix_s(time_s),
            self.takes_feed || !self.market.is_empty(),
        );
        if !has_market || self.market.quoted(unix_s).is_some() {
            return None;
        }
        let civil = self.zone.to_datetime(Timestamp::from_second(unix_s).ok()?);
        let instead = if self.market.is_empty() {
            "the other prices"
        } else {
            "the last good ones"
        };
        Some(format!(
            "there is no market price for {}, so {instead} stand in",
            civil.strftime("%Y-%m-%d %H:%M")
        ))
    }
}
