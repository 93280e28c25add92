//! `[[sensor]]`, `[[drive]]` and the events that befall sensors: how a site really behaves.

use std::collections::BTreeMap;

use anyhow::{Context, Result, bail, ensure};

use super::ZoneSpec;
use crate::file::{DriveKeys, EventKeys, EventType, SensorKeys};
use crate::places::find_tank;
use crate::values::{Time, place_of, within, within_if_given};

/// The longest period of a sensor: a day.
const LONGEST_PERIOD_S: f64 = Time::DAY_S;
/// The longest delay or lag. The estimator remembers the model for this long.
pub const LONGEST_DELAY_S: f64 = 7200.0;
const LONGEST_RAMP_S: f64 = 3600.0;

/// What a sensor measures. Each holds a place: among the file's nodes, the network's tanks, or the
/// file's pumps.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Signal {
    /// The pressure at a node.
    Pressure(usize),
    /// The level in a tank.
    Level(usize),
    /// A pump's flow.
    Flow(usize),
    /// The pressure at a pump's outlet.
    Discharge(usize),
}

/// When a sensor's values arrive. The default is at once, and always.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
#[non_exhaustive]
pub struct Timing {
    /// Between new values.
    pub period_s: f64,
    /// A value's age when it arrives.
    pub delay_s: f64,
    /// The time constant of its damping.
    pub lag_s: f64,
    /// Between the uploads of a logger that keeps its values until then. 0 sends each at once.
    pub upload_s: f64,
}

impl Timing {
    /// How far behind the truth a value can be.
    pub fn staleness_s(self) -> f64 {
        self.period_s.max(self.upload_s) + self.delay_s + self.lag_s
    }
}

/// A checked `[[sensor]]`.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
#[non_exhaustive]
pub struct Sensor {
    /// When its values arrive.
    pub timing: Timing,
    /// Its standard deviation: in metres or, for a flow meter, as a share of the flow.
    pub noise: f64,
    /// The simulator obeys it, and the plant is not told.
    pub is_hidden: bool,
    /// There is no such meter at all.
    pub is_missing: bool,
}

/// A checked event that befalls a sensor.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct Fault {
    /// Which sensor.
    pub signal: Signal,
    /// What happens.
    pub kind: EventType,
    /// From and until when, in seconds into the run.
    pub span_s: [f64; 2],
    /// For a drift: its growth in an hour, in the unit of [`Sensor::noise`].
    pub per_hour: f64,
    /// For a jump: its size, in that unit too.
    pub jump: f64,
    /// For a sensor that sticks at one exact value.
    pub reads: Option<f64>,
}

/// How a zone's sensors and drives behave.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Instruments {
    /// The sensors that the file describes.
    pub sensors: BTreeMap<Signal, Sensor>,
    /// By pump: the time from rest to nominal speed.
    pub ramps_s: BTreeMap<usize, f64>,
    /// What befalls the sensors in a simulation.
    pub faults: Vec<Fault>,
    /// By pump: the flow under which its simulated drive goes to sleep.
    pub sleep_lps: BTreeMap<usize, f64>,
    /// By pump: the share of Modbus requests that its simulated drive answers with "busy".
    pub busy_shares: BTreeMap<usize, f64>,
    /// Whether anything happens that the plant must find out for itself.
    has_hidden_events: bool,
}

impl Instruments {
    /// Whether every sensor is perfect and every drive instant.
    pub fn are_ideal(&self) -> bool {
        self.sensors.is_empty() && self.ramps_s.is_empty() && !self.has_hidden_events
    }

    /// A sensor as the plant is told of it.
    pub fn declared(&self, signal: Signal) -> Option<Sensor> {
        self.sensors
            .get(&signal)
            .copied()
            .filter(|sensor| !sensor.is_hidden)
    }

    pub(super) fn of(spec: &ZoneSpec) -> Result<Self> {
        let mut checked = Self::default();
        for (number, keys) in (1..).zip(&spec.file.sensors) {
            let added = checked.add_sensor(spec, keys);
            added.with_context(|| format!("sensor {number}"))?;
        }
        for (number, keys) in (1..).zip(&spec.file.drives) {
            let added = checked.add_drive(spec, keys);
            added.with_context(|| format!("drive {number}"))?;
        }
        checked.has_hidden_events = spec.file.events.iter().any(|keys| keys.kind.is_hidden());
        let events = (1..).zip(&spec.file.events);
        for (number, keys) in events.filter(|(_, keys)| keys.kind.befalls_sensor()) {
            let added = checked.add_fault(spec, keys);
            added.with_context(|| format!("event {number}"))?;
        }
        Ok(checked)
    }

    fn add_sensor(&mut self, spec: &ZoneSpec, keys: &SensorKeys) -> Result<()> {
        let signal = find(spec, [&keys.node, &keys.tank, &keys.pump, &keys.discharge])?;
        let is_missing = keys.fitted == Some(false);
        ensure!(
            !is_missing || matches!(signal, Signal::Flow(_)),
            "fitted = false is for a pump's flow meter"
        );
        if let Signal::Flow(pump) = signal {
            ensure!(
                !is_missing || spec.limits[pump].min_flow_lps.is_none(),
                "fitted is false, but the pump's min_flow_lps needs a flow meter"
            );
        }
        let noise = amount(
            signal,
            ("noise_m", keys.noise_m),
            ("noise_pct", keys.noise_pct),
            0.0,
        )?;
        let sensor = Sensor {
            timing: Timing {
                period_s: within("period_s", keys.period_s, 0.0..=LONGEST_PERIOD_S)?,
                delay_s: within("delay_s", keys.delay_s, 0.0..=LONGEST_DELAY_S)?,
                lag_s: within("lag_s", keys.lag_s, 0.0..=LONGEST_DELAY_S)?,
                upload_s: within("upload_s", keys.upload_s, 0.0..=LONGEST_PERIOD_S)?,
            },
            noise: noise.unwrap_or(0.0),
            is_hidden: keys.declared == Some(false),
            is_missing,
        };
        let earlier = self.sensors.insert(signal, sensor);
        ensure!(
            earlier.is_none(),
            "an earlier [[sensor]] describes the same one"
        );
        Ok(())
    }

    fn add_drive(&mut self, spec: &ZoneSpec, keys: &DriveKeys) -> Result<()> {
        ensure!(!keys.pump.is_empty(), "the key `pump` is missing");
        let ramp_s = within("ramp_s", keys.ramp_s, 0.0..=LONGEST_RAMP_S)?;
        let pump = spec.file.pump_place(&keys.pump)?;
        if let Some(flow_lps) = keys.sleep_lps {
            self.sleep_lps
                .insert(pump, within("sleep_lps", flow_lps, 0.0..=1e6)?);
        }
        if let Some(pct) = keys.busy_pct {
            self.busy_shares
                .insert(pump, within("busy_pct", pct, 0.0..=100.0)? / 100.0);
        }
        let earlier = self.ramps_s.insert(pump, ramp_s);
        ensure!(
            earlier.is_none(),
            "an earlier [[drive]] describes pump {:?}",
            keys.pump
        );
        Ok(())
    }

    fn add_fault(&mut self, spec: &ZoneSpec, keys: &EventKeys) -> Result<()> {
        let signal = find(spec, [&keys.node, &keys.tank, &keys.pump, &keys.discharge])?;
        let is_fitted = match self.sensors.get(&signal) {
            Some(sensor) => !sensor.is_missing,
            None => !matches!(signal, Signal::Discharge(_)),
        };
        ensure!(
            is_fitted,
            "there is no such sensor; see the [[sensor]] tables"
        );
        let rate = amount(
            signal,
            ("m_per_h", keys.m_per_h),
            ("pct_per_h", keys.pct_per_h),
            -1.0,
        )?;
        match (keys.kind, rate) {
            (EventType::Drift, None) => {
                bail!("a drift needs m_per_h, or pct_per_h for a flow meter")
            }
            (EventType::Dropout | EventType::Stuck | EventType::Jump, Some(_)) => {
                bail!("m_per_h and pct_per_h are for a drift")
            }
            _ => {}
        }
        let jump = amount(signal, ("by_m", keys.by_m), ("by_pct", keys.by_pct), -1.0)?;
        ensure!(
            jump.is_some() == (keys.kind == EventType::Jump),
            "a jump, and nothing else, needs by_m, or by_pct for a flow meter"
        );
        ensure!(
            keys.reads.is_none() || keys.kind == EventType::Stuck,
            "reads is for a sensor that is stuck"
        );
        within_if_given("reads", keys.reads, -1e6..=1e6)?;
        self.faults.push(Fault {
            jump: jump.unwrap_or(0.0),
            reads: keys.reads,
            signal,
            kind: keys.kind,
            span_s: [keys.start.0, keys.end.map_or(f64::INFINITY, |end| end.0)],
            per_hour: rate.unwrap_or(0.0),
        });
        Ok(())
    }
}

/// An amount of up to 100, in the one of two keys that suits a signal: metres, or for a flow a
/// percentage, which becomes a share. `least_share` of 100 is the least that it may be.
fn amount(
    signal: Signal,
    metres: (&str, Option<f64>),
    percent: (&str, Option<f64>),
    least_share: f64,
) -> Result<Option<f64>> {
    const MOST: f64 = 100.0;
    let ((key, value), (other_key, other), unit) = match signal {
        Signal::Flow(_) => (percent, metres, 0.01),
        _ => (metres, percent, 1.0),
    };
    ensure!(
        other.is_none(),
        "{other_key} does not suit this sensor; use {key}"
    );
    value
        .map(|value| Ok(unit * within(key, value, least_share * MOST..=MOST)?))
        .transpose()
}

/// The signal that one of the keys `node`, `tank`, `pump` and `discharge` names.
fn find(spec: &ZoneSpec, ids: [&str; 4]) -> Result<Signal> {
    let file = &spec.file;
    Ok(match ids {
        [node, "", "", ""] if !node.is_empty() => {
            Signal::Pressure(place_of("node", node, file.node_ids())?)
        }
        ["", tank, "", ""] if !tank.is_empty() => Signal::Level(find_tank(spec.network()?, tank)?),
        ["", "", pump, ""] if !pump.is_empty() => Signal::Flow(file.pump_place(pump)?),
        ["", "", "", pump] if !pump.is_empty() => Signal::Discharge(file.pump_place(pump)?),
        _ => bail!("give one of `node`, `tank`, `pump` and `discharge`"),
    })
}
