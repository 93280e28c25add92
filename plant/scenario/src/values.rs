//! Values that people write in more than one way, and the checks on numbers and lists.

use std::collections::BTreeSet;
use std::fmt;
use std::ops::RangeInclusive;

use anyhow::{Context, Result, ensure};
use isobar_host::clock;
use isobar_hydraulics::Speed;
use isobar_wire::check_name;
use serde::de::Error;
use serde::{Deserialize, Deserializer};
use toml::Value;

/// The most pumps, nodes, tanks, events or regimes in one scenario.
pub const MAX_ITEMS: usize = 2000;
/// The pressures that a file may name.
pub(crate) const PRESSURE_M: RangeInclusive<f64> = -100.0..=2000.0;
/// The weights that a cost may have.
pub(crate) const WEIGHT: RangeInclusive<f64> = 0.0..=1e9;

/// Checks a number. NaN is in no range.
pub fn within(key: &str, value: f64, range: RangeInclusive<f64>) -> Result<f64> {
    ensure!(
        range.contains(&value),
        "{key} is {value}; it must be from {} to {}",
        range.start(),
        range.end()
    );
    Ok(value)
}

/// Checks a number that may be left out.
pub(crate) fn within_if_given(
    key: &str,
    value: Option<f64>,
    range: RangeInclusive<f64>,
) -> Result<()> {
    value.map_or(Ok(()), |value| within(key, value, range).map(drop))
}

/// Checks a `[low, high]` pair.
pub fn pair(key: &str, [low, high]: [f64; 2], range: RangeInclusive<f64>) -> Result<[f64; 2]> {
    within(key, low, range.clone())?;
    within(key, high, range)?;
    ensure!(
        low <= high,
        "{key} is [{low}, {high}]; write the lower value first"
    );
    Ok([low, high])
}

/// Checks that a list is within [`MAX_ITEMS`].
pub(crate) fn check_count(plural: &str, count: usize) -> Result<()> {
    ensure!(
        count <= MAX_ITEMS,
        "there are {count} {plural}; the limit is {MAX_ITEMS}"
    );
    Ok(())
}

/// Checks that a list is within [`MAX_ITEMS`], and that its names are valid and differ.
pub fn distinct<'a>(class: &str, ids: impl ExactSizeIterator<Item = &'a str>) -> Result<()> {
    check_count(&format!("{class}s"), ids.len())?;
    let mut seen = BTreeSet::new();
    for (index, id) in ids.enumerate() {
        ensure!(!id.is_empty(), "{class} {} has no id", index + 1);
        check_name(id).with_context(|| format!("{class} {id:?}"))?;
        ensure!(seen.insert(id), "{class} {id:?} is listed twice");
    }
    Ok(())
}

/// The place of an id among those of the file's tables of one class, such as `pump`.
pub(crate) fn place_of<'a>(
    class: &str,
    id: &str,
    ids: impl Iterator<Item = &'a str> + Clone,
) -> Result<usize> {
    let place = ids.clone().position(|known| known == id);
    place.with_context(|| {
        format!(
            "{class} {id:?} is not a [[{class}]] here (the {class}s: {})",
            some_of(ids)
        )
    })
}

/// Some of a list of names, for an error.
pub fn some_of<'a>(names: impl Iterator<Item = &'a str>) -> String {
    const SHOWN: usize = 12;
    let names: Vec<&str> = names.collect();
    match names.len() {
        0 => "none".to_owned(),
        count if count <= SHOWN => names.join(", "),
        count => format!("{} and {} more", names[..SHOWN].join(", "), count - SHOWN),
    }
}

/// Reads an id, which may be written as a bare number since many networks number their parts.
pub fn id<'de, D: Deserializer<'de>>(deserializer: D) -> Result<String, D::Error> {
    match Value::deserialize(deserializer)? {
        Value::String(id) => Ok(id),
        Value::Integer(id) => Ok(id.to_string()),
        other => Err(D::Error::custom(format!(
            "{other} is not an id; put it in quotes"
        ))),
    }
}

/// A time: `"HH:MM"` or `"HH:MM:SS"`, where hours may pass 24, or a number of seconds.
#[derive(Debug, Clone, Copy, Default, PartialEq, PartialOrd)]
pub struct Time(pub f64);

impl Time {
    /// The length of a day, in seconds.
    pub const DAY_S: f64 = clock::DAY_S as f64;

    /// Reads `HH:MM` or `HH:MM:SS`.
    pub fn from_clock(text: &str) -> Option<Self> {
        let numbers = text.trim().split(':').map(|part| part.parse().ok());
        let parts: Vec<u32> = numbers.collect::<Option<_>>()?;
        let (hours, minutes, seconds) = match parts[..] {
            [hours, minutes] => (hours, minutes, 0),
            [hours, minutes, seconds] => (hours, minutes, seconds),
            _ => return None,
        };
        (minutes < 60 && seconds < 60)
            .then(|| Self(f64::from(hours) * 3600.0 + f64::from(minutes * 60 + seconds)))
    }
}

impl fmt::Display for Time {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let minutes = (self.0 / 60.0) as u64;
        write!(f, "{:02}:{:02}", minutes / 60, minutes % 60)
    }
}

impl<'de> Deserialize<'de> for Time {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let value = Value::deserialize(deserializer)?;
        let time = match &value {
            Value::String(text) => Self::from_clock(text),
            Value::Datetime(time) => Self::from_clock(&time.to_string()),
            Value::Integer(seconds) => Some(Self(*seconds as f64)),
            Value::Float(seconds) => Some(Self(*seconds)),
            _ => None,
        };
        let time = time.filter(|time| (0.0..1e10).contains(&time.0));
        time.ok_or_else(|| {
            D::Error::custom(format!(
                "{value} is not a time; write \"HH:MM\", or seconds"
            ))
        })
    }
}

/// What a pump does when nobody is in control: `"hold"`, `"off"` or a speed.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Fallback(pub Option<Speed>);

impl<'de> Deserialize<'de> for Fallback {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        match Value::deserialize(deserializer)? {
            Value::String(word) if word == "hold" => Ok(Self(None)),
            Value::String(word) if word == "off" => Ok(Self(Some(Speed::OFF))),
            Value::Integer(speed) => Ok(Self(Some(Speed(speed as f64)))),
            Value::Float(speed) => Ok(Self(Some(Speed(speed)))),
            other => Err(D::Error::custom(format!(
                "{other} is not a fallback; write \"hold\", \"off\" or a speed"
            ))),
        }
    }
}
