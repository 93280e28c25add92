//! Time-of-use bands, by the clock on the wall.

use anyhow::{Context, Result, ensure};
use jiff::civil::DateTime;
use serde::Deserialize;

use crate::values::Time;

const DAYS: [&str; 7] = [
    "monday",
    "tuesday",
    "wednesday",
    "thursday",
    "friday",
    "saturday",
    "sunday",
];
const MINUTES_A_DAY: usize = 1440;
const MINUTES_A_WEEK: usize = 7 * MINUTES_A_DAY;

/// `[[tariff.band]]`.
#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct BandKeys {
    days: Option<String>,
    #[serde(default)]
    from: Time,
    #[serde(default)]
    to: Time,
    pub price: f64,
}

/// The price in each minute of the week, from Monday.
#[derive(Debug, Clone)]
pub struct Bands(Vec<f64>);

impl Bands {
    /// `otherwise` is the price outside all bands.
    pub fn new(bands: &[BandKeys], otherwise: Option<f64>) -> Result<Self> {
        let mut owners: Vec<Option<usize>> = vec![None; MINUTES_A_WEEK];
        for (band, keys) in bands.iter().enumerate() {
            let place = || format!("tariff.band {}", band + 1);
            for minute in keys.minutes().with_context(place)? {
                if let Some(other) = owners[minute].replace(band) {
                    anyhow::bail!(
                        "{} overlaps band {} on {}",
                        place(),
                        other + 1,
                        name(minute)
                    );
                }
            }
        }
        let price = |(minute, owner): (usize, Option<usize>)| {
            let price = owner.map(|band| bands[band].price).or(otherwise);
            price.with_context(|| {
                format!(
                    "no tariff.band covers {}; add one, or tariff.price",
                    name(minute)
                )
            })
        };
        let prices = owners.into_iter().enumerate().map(price);
        prices.collect::<Result<_>>().map(Self)
    }

    pub fn at(&self, civil: DateTime) -> f64 {
        let day = civil.weekday().to_monday_zero_offset() as usize;
        self.0[day * MINUTES_A_DAY + civil.hour() as usize * 60 + civil.minute() as usize]
    }
}

fn name(minute: usize) -> String {
    format!(
        "{} {}",
        DAYS[minute / MINUTES_A_DAY],
        Time((minute % MINUTES_A_DAY * 60) as f64)
    )
}

impl BandKeys {
    /// The minutes of the week that it covers. One that ends before it begins passes midnight.
    fn minutes(&self) -> Result<Vec<usize>> {
        for time in [self.from, self.to] {
            ensure!(
                time.0 <= Time::DAY_S && time.0 % 60.0 == 0.0,
                "{} s is not a time of day; write \"HH:MM\", up to \"24:00\"",
                time.0
            );
        }
        let (from, to) = (self.from.0 as usize / 60, self.to.0 as usize / 60);
        let to = if to <= from { to + MINUTES_A_DAY } else { to };
        let days = self.days.as_deref().map_or(Ok((0..7).collect()), days)?;
        let of_day = |day: usize| {
            (from..to).map(move |minute| (day * MINUTES_A_DAY + minute) % MINUTES_A_WEEK)
        };
        Ok(days.into_iter().flat_map(of_day).collect())
    }
}

/// Reads `Mon-Fri`, `Sat, Sun` and the like.
fn days(text: &str) -> Result<Vec<usize>> {
    let day = |word: &str| {
        let word = word.trim().to_lowercase();
        let found = DAYS
            .iter()
            .position(|day| word.len() >= 2 && day.starts_with(&word));
        found
            .with_context(|| format!("days is {text:?}; write such as \"Mon-Fri\" or \"Sat, Sun\""))
    };
    let mut days = Vec::new();
    for part in text.split(',') {
        let (first, last) = part.split_once(['-', '–']).unwrap_or((part, part));
        let (first, last) = (day(first)?, day(last)?);
        days.extend((0..=(last + 7 - first) % 7).map(|later| (first + later) % 7));
    }
    days.sort_unstable();
    days.dedup();
    Ok(days)
}
