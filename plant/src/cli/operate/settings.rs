//! The settings of a run, as typed values.

use std::net::{Ipv4Addr, SocketAddr};
use std::num::NonZeroU64;
use std::path::Path;
use std::str::FromStr;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use isobar_agent::Rule;
use isobar_control::feedback::FeedbackMode;
use isobar_equilibrium::Objective;
use isobar_host::settings::Settings;
use isobar_scenario::ZoneSpec;
use isobar_scenario::file::ModelSource;
use isobar_scenario::values::Time;
use isobar_scenario::values::within;
use isobar_scenario::wiring::FieldWiring;
use isobar_wire::Access;

use crate::game::Disturbances;

/// The plant's own settings, besides the shared ones.
pub const KEYS: [&str; 16] = [
    "rounds",
    "seed",
    "pace",
    "controller",
    "feedback",
    "model",
    "disturbances",
    "objective",
    "http",
    "out",
    "state_dir",
    "listen",
    "deadline",
    "wait",
    "keep_days",
    "keep_mb",
];
const DEFAULT_WAIT: Duration = Duration::from_secs(15);

/// `IP:PORT`, or a port alone for loopback.
#[derive(Clone, Copy)]
pub(super) struct Address(pub SocketAddr);

impl FromStr for Address {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let port = text
            .trim_start_matches("localhost")
            .trim_start_matches(':')
            .parse::<u16>();
        let address = port
            .map(|port| (Ipv4Addr::LOCALHOST, port).into())
            .or_else(|_| text.parse());
        address
            .map(Self)
            .map_err(|_| "write a port, or an IP address and a port such as 127.0.0.1:8080")
    }
}

/// How many times faster than real time. `max` is infinite.
struct Pace(f64);

impl FromStr for Pace {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let pace = if text == "max" {
            Some(f64::INFINITY)
        } else {
            text.parse().ok().filter(|&pace| pace >= 0.001)
        };
        pace.map(Self)
            .ok_or("write max, or a factor of at least 0.001")
    }
}

/// Every setting, read before anything starts.
pub struct RunSettings {
    pub(super) rounds: Option<u64>,
    pub(super) seed: u64,
    pub(super) pace: Option<f64>,
    pub(super) controller: Option<Rule>,
    pub(super) feedback: Option<FeedbackMode>,
    pub(super) model: Option<ModelSource>,
    pub(super) disturbances: Option<Disturbances>,
    pub(super) objective: Option<Objective>,
    pub(super) http: Option<SocketAddr>,
    pub(super) listen: Option<SocketAddr>,
    pub(super) deadline: Option<Duration>,
    pub(super) wait: Duration,
    pub(super) keep_for: Option<Duration>,
    pub(super) keep_bytes: Option<u64>,
}

impl RunSettings {
    pub fn read(settings: &Settings) -> Result<Self> {
        let deadline = settings.seconds("deadline")?;
        ensure!(
            deadline.is_none_or(|deadline| deadline >= Duration::from_millis(1)),
            "deadline must be at least 0.001 seconds"
        );
        let bound = |key, least| {
            settings
                .get(key)?
                .map(|value| within(key, value, least..=1e6))
                .transpose()
        };
        Ok(Self {
            keep_for: bound("keep_days", 0.0001)?
                .map(|days| Duration::from_secs_f64(days * Time::DAY_S)),
            keep_bytes: bound("keep_mb", 0.1)?.map(|mb| (mb * 1e6) as u64),
            rounds: settings.get::<NonZeroU64>("rounds")?.map(NonZeroU64::get),
            seed: settings.get("seed")?.unwrap_or(0),
            pace: settings.get::<Pace>("pace")?.map(|pace| pace.0),
            controller: settings
                .get("controller")
                .context("baselines run only in `plant study`")?,
            feedback: settings.get("feedback")?,
            model: settings.get("model")?,
            disturbances: settings.get("disturbances")?,
            objective: settings.get("objective")?,
            http: settings.get::<Address>("http")?.map(|address| address.0),
            listen: settings.get::<Address>("listen")?.map(|address| address.0),
            deadline,
            wait: settings.seconds("wait")?.unwrap_or(DEFAULT_WAIT),
        })
    }
}

/// The broker that carries a site's SCADA topics.
pub fn scada_connection(
    path: &Path,
    spec: &ZoneSpec,
    plant: Option<&Access>,
) -> Result<Option<Access>> {
    if let Some(config) = &spec.file.bridge.scada_config {
        return Settings::from_file(&path.with_file_name(config), &[])?
            .access()
            .map(Some);
    }
    let wiring = FieldWiring::of(spec)?;
    let has_topics = !isobar_field::topics(&wiring, true).is_empty()
        || !isobar_field::topics(&wiring, false).is_empty();
    let has_identity =
        plant.is_some_and(|plant| plant.client.is_some() || plant.password.is_some());
    ensure!(
        !(has_topics && has_identity),
        "{}: SCADA topics need an identity of their own; set bridge.scada_config",
        spec.name
    );
    Ok(plant.cloned())
}
