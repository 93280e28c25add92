//! The released items of `isobar_plant::monitor`.

use isobar_plant::alarm::Alarm;
use isobar_plant::monitor::status::SiteStatus;
use isobar_plant::monitor::{CLASSES, Fields, Monitor, Snapshot, View, is_stale};
use isobar_plant::process::State;
use isobar_plant::record::Recorder;
use isobar_plant::round::Collector;
use isobar_wire::{Connection, Publisher, Round, Site};
use serde::Serialize;
use serde::de::DeserializeOwned;
use std::collections::BTreeMap;
use std::fmt::{Debug, Display};
use std::net::SocketAddr;
use std::time::Duration;

const _: fn() = || {
    reads!(SiteStatus { ok: bool });
    implements!(SiteStatus: Send, Sync, Debug, Serialize, Display);
    awaits! {
        SiteStatus::fetch, (&Connection, &Site, Option<Duration>) -> anyhow::Result<SiteStatus>
    }
    let _: [&str; 4] = CLASSES;
    builds!(Fields { 0: serde_json::Map<String, serde_json::Value> });
    implements!(Fields: Send, Sync, Debug, Clone, Default, Serialize, DeserializeOwned);
    calls!(Fields::get, (&Fields, &str) -> Option<f64>);
    calls!(Fields::text, (&Fields, &str) -> &str);
    builds!(Snapshot { plant: Fields, alarms: Fields, items: BTreeMap<&'static str, Vec<Fields>> });
    implements!(Snapshot: Send, Sync, Debug, Clone, Default, Serialize);
    calls!(Snapshot::of, (&View<'_>, &str, f64) -> Snapshot);
    calls!(Snapshot::class, (&Snapshot, &str) -> &[Fields]);
    calls!(is_stale, (f64, f64) -> bool);
    builds! {
        View { run: u64, round: Round, state: State<'_>, players: &[String], collector: &Collector,
            recorder: &Recorder, alarms: &[Alarm], round_time: Duration }
    }
    implements!(View<'static>: Clone, Copy);
    implements!(Monitor: Send, Sync);
    calls! {
        Monitor::new, (&Site, State<'_>, &'static str, Duration, Option<SocketAddr>) ->
            anyhow::Result<Monitor>
    }
    calls!(Monitor::round, (&mut Monitor, &View<'_>, &Publisher, bool) -> ());
};
