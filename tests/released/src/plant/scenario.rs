//! The released items of `isobar_plant::scenario`.

use isobar_hydraulics::{Network, Plan, Speed};
use isobar_plant::bridge::format::{BridgeSpec, DeviceSpec, Point, PumpPoints};
use isobar_plant::guard::Limits;
use isobar_plant::process::FeedbackMode;
use isobar_plant::scenario::check::{MAX_ITEMS, check, find_junction, find_pump, find_tank};
use isobar_plant::scenario::format::{
    CostSpec, DemandSpec, Event, EventKind, File, NodeSpec, OffSpec, PiSpec, PumpSpec, Regime,
    SeriesUnit, Step, TankSpec,
};
use isobar_plant::scenario::series::Series;
use isobar_plant::scenario::values::{Fallback, Time, pair, within};
use isobar_plant::scenario::{BUILT_IN, BUILT_IN_NETWORK, Scenario};
use isobar_wire::Site;
use serde::de::DeserializeOwned;
use std::fmt::{Debug, Display};
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};
use std::sync::Arc;

const _: fn() = || {
    let _: usize = MAX_ITEMS;
    calls!(check, (&File) -> anyhow::Result<()>);
    names!(isobar_plant::scenario::check::distinct);
    calls!(find_pump, (&Network, &str) -> anyhow::Result<usize>);
    calls!(find_junction, (&Network, &str) -> anyhow::Result<usize>);
    calls!(find_tank, (&Network, &str) -> anyhow::Result<usize>);
    builds! {
        File { version: u32, site: Option<String>, network: Option<PathBuf>, round_s: u64,
            duration_h: f64, deadline_s: f64, hold_rounds: u32, feedback: FeedbackMode,
            cost: CostSpec, pumps: Vec<PumpSpec>, nodes: Vec<NodeSpec>, tanks: Vec<TankSpec>,
            demand: DemandSpec, events: Vec<Event>, pi: PiSpec, bridge: BridgeSpec,
            devices: Vec<DeviceSpec> }
    }
    implements!(File: Send, Sync, Debug, Clone, DeserializeOwned, Default);
    builds! {
        CostSpec { power: f64, shared_power: bool, use_prices: bool, move_cost: f64, switch: f64,
            handover: f64, no_flow: f64, look_ahead_h: f64 }
    }
    implements!(CostSpec: Send, Sync, Debug, Clone, Copy, DeserializeOwned, Default);
    builds! {
        PumpSpec { id: String, min_speed: f64, max_speed: f64, step: f64, ramp: Option<f64>,
            initial_speed: Option<f64>, forbidden: Vec<[f64; 2]>, fallback: Fallback,
            min_flow_lps: Option<f64>, no_flow_s: f64, max_flow_lps: Option<f64>,
            off: Option<OffSpec>, io: Option<PumpPoints> }
    }
    implements!(PumpSpec: Send, Sync, Debug, Clone, DeserializeOwned, Default);
    builds! {
        OffSpec { min_run_s: f64, min_rest_s: f64, starts_per_hour: usize, switch_speed: Option<f64>
            }
    }
    implements!(OffSpec: Send, Sync, Debug, Clone, Copy, DeserializeOwned, Default);
    builds! {
        NodeSpec { id: String, setpoint_m: Option<f64>, band_m: Option<[f64; 2]>,
            band_margin_m: f64, weight: f64, schedule: Vec<Step>, hard_min_m: Option<f64>,
            hard_max_m: Option<f64>, hard_margin_m: f64, pumps: Vec<String>,
            operator_range_m: Option<[f64; 2]>, sensor: Option<Point> }
    }
    implements!(NodeSpec: Send, Sync, Debug, Clone, DeserializeOwned, Default);
    builds!(Step {
        at: Time,
        setpoint_m: f64
    });
    implements!(Step: Send, Sync, Debug, Clone, Copy, DeserializeOwned);
    builds! {
        TankSpec { id: String, target_m: f64, weight: f64, hard_min_m: Option<f64>,
            pumps: Vec<String>, sensor: Option<Point> }
    }
    implements!(TankSpec: Send, Sync, Debug, Clone, DeserializeOwned);
    builds! {
        DemandSpec { noise: f64, noise_time_s: f64, regimes: Vec<Regime>, regime_time_s: f64,
            series: Option<PathBuf>, series_column: Option<String>, series_unit: SeriesUnit }
    }
    implements!(DemandSpec: Send, Sync, Debug, Clone, DeserializeOwned, Default);
    variants!(SeriesUnit {
        Factor,
        Lps,
        CubicMetresPerHour
    });
    implements!(SeriesUnit: Send, Sync, Debug, Clone, Copy, PartialEq, Eq, DeserializeOwned);
    builds!(Regime {
        name: String,
        factor: f64
    });
    implements!(Regime: Send, Sync, Debug, Clone, DeserializeOwned);
    builds! {
        Event { kind: EventKind, start: Time, end: Option<Time>, node: String, pump: String,
            flow_lps: Option<f64>, setpoint_m: Option<f64> }
    }
    implements!(Event: Send, Sync, Debug, Clone, DeserializeOwned);
    calls!(Event::is, (&Event, EventKind, f64) -> bool);
    variants!(EventKind {
        Burst,
        Fire,
        Outage,
        Setpoint
    });
    implements!(EventKind: Send, Sync, Debug, Clone, Copy, PartialEq, Eq, DeserializeOwned);
    builds!(PiSpec {
        kp: f64,
        ki: f64,
        dead_band_m: f64
    });
    implements!(PiSpec: Send, Sync, Debug, Clone, Copy, DeserializeOwned, Default);
    implements!(Series: Send, Sync, Debug, Clone, PartialEq, Display);
    calls!(Series::parse, (&str, &str, Option<&str>) -> anyhow::Result<Series>);
    calls!(Series::at, (&Series, f64) -> f64);
    calls!(within, (&str, f64, RangeInclusive<f64>) -> anyhow::Result<f64>);
    calls!(pair, (&str, [f64; 2], RangeInclusive<f64>) -> anyhow::Result<[f64; 2]>);
    names!(isobar_plant::scenario::values::some_of);
    names!(isobar_plant::scenario::values::id);
    builds!(Time { 0: f64 });
    implements! {
        Time: Send, Sync, Debug, Clone, Copy, Default, PartialEq, PartialOrd, Display,
            DeserializeOwned
    }
    let _: f64 = Time::DAY_S;
    calls!(Time::from_clock, (&str) -> Option<Time>);
    builds!(Fallback { 0: Option<Speed> });
    implements!(Fallback: Send, Sync, Debug, Clone, Copy, Default, PartialEq, DeserializeOwned);
    let _: &str = BUILT_IN;
    let _: &str = BUILT_IN_NETWORK;
    builds! {
        Scenario { name: String, site: Site, file: File, limits: Vec<Limits>,
            network: Option<Arc<Network>>, plan: Plan, tanks: Vec<usize>, series: Option<Series> }
    }
    implements!(Scenario: Send, Sync, Debug, Clone);
    calls!(Scenario::built_in, () -> anyhow::Result<Scenario>);
    calls!(Scenario::read, (&Path) -> anyhow::Result<Scenario>);
    calls!(Scenario::parse, (&Path, &str) -> anyhow::Result<Scenario>);
    calls!(Scenario::is_site, (&Scenario) -> bool);
    calls!(Scenario::model, (&Scenario) -> anyhow::Result<&Arc<Network>>);
    calls!(Scenario::tank_ids, (&Scenario) -> Vec<&str>);
    calls!(Scenario::rounds, (&Scenario) -> u64);
    calls!(Scenario::initial_speeds, (&Scenario) -> Vec<Speed>);
    calls!(Scenario::notices, (&Scenario) -> Vec<String>);
};
