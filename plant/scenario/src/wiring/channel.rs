//! A point, checked: where it is, and how its raw value becomes SI and back.

use anyhow::{Context, Result, bail, ensure};

use super::register::Register;
use crate::file::{DeviceKeys, Encoding, PointKeys, Table};
use crate::values::{pair, place_of, some_of, within, within_if_given};

/// Metres of water in one kPa.
const M_PER_KPA: f64 = 1.0 / 9.806_65;
/// Metres of water in one bar.
pub const M_PER_BAR: f64 = 100.0 * M_PER_KPA;

/// What a point is for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Quantity {
    /// A pressure or a level, in metres.
    Head,
    /// A flow, in L/s.
    Flow,
    /// A power, in kW.
    Power,
    /// A speed read back, where 1 is nominal.
    Speed,
    /// A flag that is read.
    Flag,
    /// A speed that is written.
    Command,
    /// Start and stop, written.
    Run,
}

impl Quantity {
    /// Its units with their size in SI. The first is the default.
    fn units(self) -> &'static [(&'static str, f64)] {
        match self {
            Self::Head => &[
                ("m", 1.0),
                ("bar", M_PER_BAR),
                ("kPa", M_PER_KPA),
                ("psi", 6.894_757 * M_PER_KPA),
                ("ft", 0.3048),
            ],
            Self::Flow => &[("L/s", 1.0), ("m3/h", 1.0 / 3.6), ("gpm", 0.063_090_2)],
            Self::Power => &[("kW", 1.0), ("W", 0.001)],
            Self::Speed | Self::Command => &[("", 1.0), ("%", 0.01)],
            Self::Flag | Self::Run => &[("", 1.0)],
        }
    }

    /// The unit that a point names, or the default.
    fn unit(self, name: Option<&str>) -> Result<(&'static str, f64)> {
        let names = self.units().iter().map(|unit| unit.0);
        let names = some_of(names.filter(|name| !name.is_empty()));
        let Some(name) = name else {
            // Bar taken for metres would be a tenfold error.
            ensure!(
                self != Self::Head,
                "the key `unit` is missing (the units: {names})"
            );
            return Ok(self.units()[0]);
        };
        let mut units = self.units().iter().copied();
        let unit = units.find(|unit| unit.0.eq_ignore_ascii_case(name));
        unit.with_context(|| format!("unit {name:?} does not suit it (its units: {names})"))
    }

    /// What any real plant reads, in SI. It catches swapped words where no range is given.
    fn plausible(self) -> [f64; 2] {
        match self {
            Self::Head => [-10.5, 1000.0],
            Self::Flow | Self::Power => [-1e5, 1e5],
            Self::Speed | Self::Command => [-0.01, 2.5],
            Self::Flag | Self::Run => [f64::MIN, f64::MAX],
        }
    }

    /// Whether the plant writes it.
    pub fn is_written(self) -> bool {
        matches!(self, Self::Command | Self::Run)
    }
}

/// Where a point is.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub enum Place {
    /// On the `[[device]]` at this place in the file.
    Register(usize, Register),
    /// On an MQTT topic.
    Topic(String),
    /// Where these keys say, for the protocol that knows them.
    Other(toml::Table),
}

impl Place {
    /// Whether a point that is here was put here by this key.
    pub fn has_key(&self, key: &str) -> bool {
        match self {
            Self::Register(..) => key == "device",
            Self::Topic(_) => key == "topic",
            Self::Other(keys) => keys.contains_key(key),
        }
    }
}

/// A valid point.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct FieldChannel {
    /// Such as `pump west speed`.
    pub name: String,
    /// What it is for.
    pub quantity: Quantity,
    /// Where it is.
    pub place: Place,
    /// As written.
    pub point: PointKeys,
    /// Its unit's name, and size in SI.
    pub unit: (&'static str, f64),
}

impl FieldChannel {
    /// Checks a point.
    pub(crate) fn new(
        name: String,
        quantity: Quantity,
        point: &PointKeys,
        devices: &[DeviceKeys],
    ) -> Result<Self> {
        let checked = || {
            let unit = quantity.unit(point.unit.as_deref())?;
            check_scaling(quantity, point)?;
            anyhow::Ok((unit, place(quantity, point, devices)?))
        };
        let (unit, place) = checked().with_context(|| name.clone())?;
        Ok(Self {
            name,
            quantity,
            place,
            point: point.clone(),
            unit,
        })
    }

    /// A raw value in SI, or what is wrong with it.
    pub fn measure(&self, raw: f64) -> Result<f64, String> {
        let point = &self.point;
        if point.unavailable == Some(raw) || !raw.is_finite() {
            return Err("the device says that the value is unavailable".to_owned());
        }
        if self.quantity == Quantity::Flag {
            let set = point
                .bit
                .map_or(raw != 0.0, |bit| (raw as i64 >> bit) & 1 == 1);
            return Ok(f64::from(u8::from(set != point.invert)));
        }
        let (value, (unit, size)) = (raw * point.scale.unwrap_or(1.0) + point.offset, self.unit);
        let [low, high] = point
            .range
            .unwrap_or(self.quantity.plausible().map(|limit| limit / size));
        if !(low..=high).contains(&value) {
            let value = if value.abs() < 1e9 {
                format!("{value:.3}")
            } else {
                format!("{value:.3e}")
            };
            return Err(format!(
                "{value} {unit} is out of its range, {low:.2} to {high:.2}"
            ));
        }
        Ok(value * size)
    }

    /// The raw value to write for a speed.
    pub fn raw(&self, speed: f64) -> f64 {
        match self.quantity {
            Quantity::Run if speed > 0.0 => self.point.on.unwrap_or(1.0),
            Quantity::Run => self.point.off.unwrap_or(0.0),
            // Rounded, so that 0.78 goes out as 78 and not as 77.99999999999999.
            _ => {
                ((speed / self.unit.1 - self.point.offset) / self.point.scale.unwrap_or(1.0) * 1e9)
                    .round()
                    / 1e9
            }
        }
    }
}

/// Checks the keys that turn a raw value into a number or a flag.
fn check_scaling(quantity: Quantity, point: &PointKeys) -> Result<()> {
    ensure!(
        point.scale.is_none_or(f64::is_normal) && point.offset.is_finite(),
        "scale and offset must be finite, and scale not 0"
    );
    if let Some(range) = point.range {
        pair("range", range, -1e12..=1e12)?;
    }
    within_if_given("frozen_s", point.frozen_s, 1.0..=1e7)?;
    ensure!(
        quantity == Quantity::Flag || (point.bit.is_none() && !point.invert),
        "bit and invert are for hand, fault and other flags"
    );
    ensure!(
        quantity == Quantity::Run || (point.on.is_none() && point.off.is_none()),
        "on and off are for run and reset"
    );
    ensure!(
        quantity == Quantity::Run || point.arm.is_none(),
        "arm is for run"
    );
    ensure!(
        quantity == Quantity::Speed || point.other_scales.is_empty(),
        "other_scales is for speed"
    );
    for &full_speed in &point.other_scales {
        within("other_scales", full_speed, 1.0..=1e9)?;
    }
    ensure!(
        point.bit.is_none_or(|bit| bit < 32),
        "bit must be from 0 to 31"
    );
    Ok(())
}

fn place(quantity: Quantity, point: &PointKeys, devices: &[DeviceKeys]) -> Result<Place> {
    let place = match (&point.device, &point.topic) {
        (Some(id), None) => {
            let device = place_of(
                "device",
                id,
                devices.iter().map(|device| device.id.as_str()),
            )?;
            Place::Register(device, register(quantity, point, &devices[device])?)
        }
        (None, Some(topic)) => {
            check_topic(quantity, point, topic)?;
            Place::Topic(topic.clone())
        }
        (None, None) if !point.other.is_empty() => Place::Other(point.other.clone()),
        _ => bail!("give one of `device` and `topic`"),
    };
    ensure!(
        !point.swap_bytes || matches!(place, Place::Register(_, register) if !register.is_bit()),
        "swap_bytes is for a Modbus register"
    );
    ensure!(
        !point.stamping.is_given() || (point.topic.is_some() && !quantity.is_written()),
        "time_path, quality_path and good are for a point that is read from a topic"
    );
    point.stamping.check()?;
    Ok(place)
}

fn register(quantity: Quantity, point: &PointKeys, device: &DeviceKeys) -> Result<Register> {
    let register = Register::of_keys(point)?;
    ensure!(
        point.json_path.is_none() && point.max_age_s.is_none(),
        "json_path and max_age_s are for a topic"
    );
    ensure!(
        !quantity.is_written() || matches!(register.table, Table::Holding | Table::Coil),
        "that table cannot be written"
    );
    ensure!(
        !register.is_bit() || matches!(quantity, Quantity::Flag | Quantity::Run),
        "one bit cannot hold this value"
    );
    ensure!(
        register.unit_id > 0 || !device.is_rtu(),
        "unit_id 0 would address every unit on the line"
    );
    let has_bit =
        |bit| register.encoding != Encoding::F32 && u16::from(bit) < 16 * register.words();
    ensure!(point.bit.is_none_or(has_bit), "the type has no such bit");
    Ok(register)
}

fn check_topic(quantity: Quantity, point: &PointKeys, topic: &str) -> Result<()> {
    let is_plain =
        !topic.contains(['+', '#']) && !topic.contains(char::is_control) && topic.trim() == topic;
    ensure!(
        is_plain && (1..=256).contains(&topic.len()),
        "topic {topic:?} must be 1 to 256 bytes, with no wildcard"
    );
    ensure!(
        !topic.starts_with("isobar/"),
        "topics under isobar/ are Isobar's own"
    );
    let has_address =
        point.unit_id.is_some() || point.table.is_some() || point.address.or(point.base).is_some();
    ensure!(
        !has_address && point.encoding.is_none() && point.word_order.is_none(),
        "a point on a topic takes no Modbus keys"
    );
    if quantity.is_written() {
        ensure!(
            point.json_path.is_none() && point.max_age_s.is_none(),
            "a command is a bare number, with no json_path or max_age_s"
        );
        return Ok(());
    }
    let max_age_s = point.max_age_s.context("the key `max_age_s` is missing")?;
    within("max_age_s", max_age_s, 0.01..=1e6).map(drop)
}
