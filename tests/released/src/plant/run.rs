//! The released items of `isobar_plant::run`.

use isobar_plant::monitor::Monitor;
use isobar_plant::process::Process;
use isobar_plant::record::Recorder;
use isobar_plant::round::Counts;
use isobar_plant::run::{Operator, Options, Rounds, SavedSetPoints, unix_us};
use isobar_wire::{Connection, Site};
use serde::Serialize;
use serde::de::DeserializeOwned;
use std::collections::BTreeMap;
use std::fmt::Debug;
use std::path::Path;
use std::time::Duration;

const _: fn() = || {
    implements!(Operator: Send, Sync, Default);
    calls!(Operator::resume, (&Path, &mut dyn Process) -> anyhow::Result<Operator>);
    calls!(Operator::handle, (&mut Operator, &mut dyn Process, &str, &str) -> String);
    implements!(SavedSetPoints: Send, Sync, Debug, Serialize, DeserializeOwned);
    calls!(SavedSetPoints::read, (&Path) -> anyhow::Result<BTreeMap<String, f64>>);
    calls!(unix_us, () -> u64);
    builds! {
        Options { site: Site, connection: Connection, patience: Option<Duration>,
            rounds: Option<u64>, period: Duration, deadline: Duration, join: Option<Duration> }
    }
    implements!(Options: Send, Sync, Clone);
    implements!(Rounds: Send, Sync);
    awaits!(Rounds::connect, (Options, Vec<String>) -> anyhow::Result<Rounds>);
    calls!(Rounds::run, (&Rounds) -> u64);
    calls!(Rounds::counts, (&Rounds) -> Counts);
    awaits! {
        Rounds::play, (&mut Rounds, &mut dyn Process, &mut Operator, &mut Recorder, Option<&mut
            Monitor>) -> anyhow::Result<()>
    }
    awaits!(Rounds::close, (Rounds) -> ());
};
