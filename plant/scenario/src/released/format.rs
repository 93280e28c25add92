//! The released tables of a file. `docs/scenarios.md` and `docs/site-file.md` describe each key.
#![allow(missing_docs)]

use std::path::PathBuf;

use serde::Deserialize;

use super::Convert;
use crate::file::{
    BridgeKeys, CostKeys, DemandKeys, DeviceKeys, Encoding, EventKeys, EventType, FeedbackMode,
    IoKeys, NodeKeys, OffSpec, Parity, PiSpec, PointKeys, PumpKeys, Regime, SeriesUnit, Step,
    Table, TankKeys, WordOrder, ZoneFile,
};
use crate::values::{Fallback, Time, id};

/// Declares each released table, and converts it field by field to its internal one and back. A
/// field that is not simply the internal one of its name says after `=` how to get it.
macro_rules! tables {
    ($(
        $(#[$attribute:meta])* $released:ident from $keys:ident: $internal:ident {
            $($(#[$serde:meta])* $field:ident: $kind:ty $(= $value:expr)?,)+
        }
    )+) => {$(
        #[derive(Debug, Clone, Deserialize)]
        #[serde(deny_unknown_fields)]
        $(#[$attribute])*
        pub struct $released {
            $($(#[$serde])* pub $field: $kind,)+
        }

        impl Convert<$internal> for $released {
            #[allow(clippy::needless_update)]
            fn convert(&self) -> $internal {
                $internal { $($field: self.$field.convert(),)+ ..$internal::default() }
            }
        }

        impl Convert<$released> for $internal {
            fn convert(&self) -> $released {
                let $keys = self;
                $released { $($field: first!($($value,)? $keys.$field.convert()),)+ }
            }
        }

        impl Default for $released {
            fn default() -> Self {
                $internal::default().convert()
            }
        }
    )+};
}

macro_rules! first {
    ($first:expr $(, $other:expr)?) => {
        $first
    };
}

tables! {
    /// The whole file.
    #[serde(default)]
    File from keys: ZoneFile {
        version: u32, site: Option<String>, network: Option<PathBuf>, round_s: u64,
        duration_h: f64, deadline_s: f64, hold_rounds: u32, feedback: FeedbackMode, cost: CostSpec,
        #[serde(rename = "pump")] pumps: Vec<PumpSpec>,
        #[serde(rename = "node")] nodes: Vec<NodeSpec>,
        #[serde(rename = "tank")] tanks: Vec<TankSpec>,
        demand: DemandSpec,
        #[serde(rename = "event")]
        events: Vec<Event> = keys.events.iter().filter_map(Event::of).collect(),
        pi: PiSpec, bridge: BridgeSpec,
        #[serde(rename = "device")] devices: Vec<DeviceSpec>,
    }

    /// `[cost]`. The unit of cost is one kW at the mean price.
    #[derive(Copy)]
    #[serde(default)]
    CostSpec from keys: CostKeys {
        power: f64, shared_power: bool, use_prices: bool,
        #[serde(rename = "move")] move_cost: f64,
        switch: f64, handover: f64, no_flow: f64, look_ahead_h: f64,
    }

    /// `[[pump]]`.
    #[serde(default)]
    PumpSpec from keys: PumpKeys {
        #[serde(deserialize_with = "id")] id: String,
        min_speed: f64 = keys.speeds().0,
        max_speed: f64 = keys.speeds().1,
        step: f64, ramp: Option<f64>, initial_speed: Option<f64>, forbidden: Vec<[f64; 2]>,
        fallback: Fallback = keys.fallback.unwrap_or_default(),
        min_flow_lps: Option<f64>, no_flow_s: f64, max_flow_lps: Option<f64>,
        off: Option<OffSpec>, io: Option<PumpPoints>,
    }

    /// `[[node]]`.
    #[serde(default)]
    NodeSpec from keys: NodeKeys {
        #[serde(deserialize_with = "id")] id: String,
        setpoint_m: Option<f64>, band_m: Option<[f64; 2]>, band_margin_m: f64, weight: f64,
        schedule: Vec<Step>, hard_min_m: Option<f64>, hard_max_m: Option<f64>, hard_margin_m: f64,
        pumps: Vec<String>, operator_range_m: Option<[f64; 2]>, sensor: Option<Point>,
    }

    /// `[[tank]]`.
    TankSpec from keys: TankKeys {
        #[serde(deserialize_with = "id")] id: String,
        target_m: f64, weight: f64, hard_min_m: Option<f64>,
        #[serde(default)] pumps: Vec<String>,
        sensor: Option<Point>,
    }

    /// `[demand]`. Noise, regime and series multiply together.
    #[serde(default)]
    DemandSpec from keys: DemandKeys {
        noise: f64, noise_time_s: f64, regimes: Vec<Regime>, regime_time_s: f64,
        series: Option<PathBuf>, series_column: Option<String>, series_unit: SeriesUnit,
    }

    /// `[bridge]`.
    #[serde(default)]
    BridgeSpec from keys: BridgeKeys {
        write: bool, rehearsal: bool, heartbeat_s: f64, max_twin_error_m: f64,
        demand: Option<Point>, scada_config: Option<PathBuf>,
    }

    /// `[[device]]`: one TCP connection or serial line, with any number of units on it.
    #[serde(default)]
    DeviceSpec from keys: DeviceKeys {
        id: String, tcp: Option<String>, rtu: Option<String>, baud: u32, parity: Parity,
        stop_bits: u8, timeout_s: f64,
    }

    /// `[pump.io]`.
    PumpPoints from keys: IoKeys {
        speed: Point = keys.speed.clone().or(keys.running.clone()).unwrap_or_default().convert(),
        command: Option<Point>, run: Option<Point>, flow: Option<Point>, power: Option<Point>,
        rated_kw: Option<f64>, hand: Option<Point>, fault: Option<Point>,
    }

    /// One value in the field: on a Modbus device, or on an MQTT topic.
    #[serde(default)]
    Point from keys: PointKeys {
        device: Option<String>, unit_id: Option<u8>, table: Option<Table>, address: Option<u32>,
        base: Option<u32>,
        #[serde(rename = "type")] encoding: Option<Encoding>,
        word_order: Option<WordOrder>, topic: Option<String>, json_path: Option<String>,
        max_age_s: Option<f64>, scale: Option<f64>, offset: f64, unit: Option<String>,
        range: Option<[f64; 2]>, unavailable: Option<f64>, frozen_s: Option<f64>, bit: Option<u8>,
        invert: bool, on: Option<f64>, off: Option<f64>,
    }
}

/// `[[event]]`. Times count from the start of the run. With no `end`, it lasts.
#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Event {
    pub kind: EventKind,
    pub start: Time,
    pub end: Option<Time>,
    #[serde(default, deserialize_with = "id")]
    pub node: String,
    #[serde(default, deserialize_with = "id")]
    pub pump: String,
    pub flow_lps: Option<f64>,
    pub setpoint_m: Option<f64>,
}

/// The kinds of [`Event`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum EventKind {
    Burst,
    #[serde(alias = "fire-flow")]
    Fire,
    Outage,
    Setpoint,
}

/// In the order of [`EventKind`].
const KINDS: [(EventKind, EventType); 4] = [
    (EventKind::Burst, EventType::Burst),
    (EventKind::Fire, EventType::Fire),
    (EventKind::Outage, EventType::Outage),
    (EventKind::Setpoint, EventType::Setpoint),
];

impl Event {
    /// Whether it is of this kind and under way.
    pub fn is(&self, kind: EventKind, time_s: f64) -> bool {
        self.convert().is(KINDS[kind as usize].1, time_s)
    }

    /// `None` for an event of a later kind.
    fn of(keys: &EventKeys) -> Option<Self> {
        Some(Self {
            kind: KINDS.iter().find(|kinds| kinds.1 == keys.kind)?.0,
            start: keys.start,
            end: keys.end,
            node: keys.node.clone(),
            pump: keys.pump.clone(),
            flow_lps: keys.flow_lps,
            setpoint_m: keys.setpoint_m,
        })
    }
}

impl Convert<EventKeys> for Event {
    fn convert(&self) -> EventKeys {
        EventKeys {
            kind: KINDS[self.kind as usize].1,
            start: self.start,
            end: self.end,
            node: self.node.clone(),
            pump: self.pump.clone(),
            flow_lps: self.flow_lps,
            setpoint_m: self.setpoint_m,
            ..EventKeys::default()
        }
    }
}

/// These types are the same on both sides.
macro_rules! shared {
    ($($kind:ty),+) => {$(
        impl Convert<Self> for $kind {
            fn convert(&self) -> Self {
                Clone::clone(self)
            }
        }
    )+};
}

shared! {
    bool, u8, u32, u64, f64, [f64; 2], String, PathBuf, Encoding, FeedbackMode, OffSpec,
    Parity, PiSpec, Regime, SeriesUnit, Step, Table, WordOrder
}

impl<From: Convert<To>, To> Convert<Option<To>> for Option<From> {
    fn convert(&self) -> Option<To> {
        self.as_ref().map(From::convert)
    }
}

impl<From: Convert<To>, To> Convert<Vec<To>> for [From] {
    fn convert(&self) -> Vec<To> {
        self.iter().map(From::convert).collect()
    }
}

/// A pump's speeds, which a released pump always states.
impl Convert<Option<f64>> for f64 {
    fn convert(&self) -> Option<f64> {
        Some(*self)
    }
}

/// A released pump cannot say that it has no fallback, so it keeps its released meaning.
impl Convert<Option<Self>> for Fallback {
    fn convert(&self) -> Option<Self> {
        Some(*self)
    }
}

/// A pump's point `speed`, which a released pump always has.
impl Convert<Option<PointKeys>> for Point {
    fn convert(&self) -> Option<PointKeys> {
        Some(self.convert())
    }
}
