//! The released items of `isobar_agent`.

use clap::Args;
use isobar_agent::Agent;
use isobar_agent::checkpoint::{Checkpoint, MAGIC, Store};
use isobar_agent::daemon::{Daemon, KEYS};
use isobar_agent::host::files::{create_private, replace, set_aside, with_suffix};
use isobar_agent::host::logging::{finish, is_json, start};
use isobar_agent::host::service::Service;
use isobar_agent::host::settings::{SHARED_KEYS, Settings, SharedFlags};
use isobar_agent::host::text::{MAX_FILE, check_version, decode, read};
use isobar_agent::learner::{
    Bandit, Controller, Normaliser, Pcrm, Probing, Robust, Strategy, Tracking,
};
use isobar_wire::{Action, Connection, Cost, Site};
use serde::Serialize;
use serde::de::DeserializeOwned;
use std::fmt::{Debug, Display};
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::str::FromStr;
use std::time::Duration;

const _: fn() = || {
    let _: &[u8; 8] = MAGIC;
    builds!(Checkpoint {
        site: String,
        id: String,
        agent: Agent
    });
    implements!(Checkpoint: Send, Sync, Debug, Serialize, DeserializeOwned);
    calls!(Checkpoint::encode, (&Checkpoint) -> Vec<u8>);
    calls!(Checkpoint::decode, (&[u8]) -> anyhow::Result<Checkpoint>);
    calls!(Checkpoint::read, (&Path) -> anyhow::Result<Option<Checkpoint>>);
    implements!(Store: Send, Sync);
    calls!(Store::open, (&Path, &Site, &str, &mut Agent) -> anyhow::Result<Store>);
    calls!(Store::save, (&Store, &Agent) -> ());
    calls!(Store::close, (Store, &Agent) -> ());
    let _: [&str; 5] = KEYS;
    implements!(Daemon: Send, Sync);
    calls!(Daemon::new, (&Settings) -> anyhow::Result<Daemon>);
    calls!(with_suffix, (&Path, &str) -> PathBuf);
    calls!(replace, (&Path, &[u8]) -> std::io::Result<()>);
    calls!(create_private, (&Path, &[u8]) -> std::io::Result<()>);
    calls!(set_aside, (&Path) -> std::io::Result<PathBuf>);
    calls!(start, (&Settings) -> anyhow::Result<()>);
    calls!(is_json, () -> bool);
    calls!(finish, (anyhow::Result<ExitCode>) -> ExitCode);
    implements!(Service: Send, Sync);
    calls!(Service::new, () -> anyhow::Result<Service>);
    calls!(Service::ready, (&Service) -> ());
    awaits!(Service::stopped, (&mut Service) -> ());
    let _: [&str; 12] = SHARED_KEYS;
    builds! {
        SharedFlags { broker: Option<String>, site: Option<String>, config: Option<PathBuf>,
            connect_timeout: Option<String>, log_format: Option<String>, log_level: Option<String> }
    }
    implements!(SharedFlags: Send, Sync, Debug, Clone, Default, Args);
    implements!(Settings: Send, Sync, Default);
    calls!(Settings::load, (&SharedFlags, &[(&str, Option<String>)]) -> anyhow::Result<Settings>);
    calls!(Settings::from_file, (&Path, &[&str]) -> anyhow::Result<Settings>);
    calls!(Settings::path, (&Settings, &str) -> Option<PathBuf>);
    calls!(Settings::seconds, (&Settings, &str) -> anyhow::Result<Option<Duration>>);
    calls!(Settings::site, (&Settings) -> anyhow::Result<Site>);
    calls!(Settings::patience, (&Settings) -> anyhow::Result<Option<Duration>>);
    calls!(Settings::connection, (&Settings) -> anyhow::Result<Connection>);
    let _: u64 = MAX_FILE;
    calls!(read, (&Path) -> anyhow::Result<String>);
    calls!(decode, (&[u8]) -> anyhow::Result<String>);
    calls!(check_version, (String, u32, u32) -> anyhow::Result<()>);
    names!(isobar_agent::host::text::parse_toml);
    implements!(Bandit: Send, Sync, Debug, Clone, Serialize, DeserializeOwned);
    calls!(Bandit::new, (usize) -> Bandit);
    calls!(Bandit::learn, (&mut Bandit, &Cost, &mut Strategy) -> ());
    calls!(Bandit::regret, (&Bandit) -> f64);
    variants!(Normaliser { RowSum, Inertial });
    implements! {
        Normaliser: Send, Sync, Debug, Clone, Copy, PartialEq, Eq, Serialize, DeserializeOwned
    }
    implements!(Pcrm: Send, Sync, Debug, Clone, Serialize, DeserializeOwned);
    calls!(Pcrm::new, (usize, Normaliser) -> Pcrm);
    calls!(Pcrm::regrets, (&Pcrm) -> &[f64]);
    calls!(Pcrm::learn, (&mut Pcrm, &Cost, &mut Strategy) -> ());
    calls!(Pcrm::regret, (&Pcrm) -> f64);
    implements!(Probing: Send, Sync, Debug, Clone, Default, Serialize, DeserializeOwned);
    calls!(Probing::learn, (&mut Probing, &Cost, &mut Strategy) -> ());
    calls!(Probing::regret, (&Probing) -> f64);
    implements!(Robust: Send, Sync, Debug, Clone, Serialize, DeserializeOwned);
    calls!(Robust::new, (usize) -> Robust);
    calls!(Robust::learn, (&mut Robust, &Cost, &mut Strategy) -> ());
    calls!(Robust::regret, (&Robust) -> f64);
    implements!(Tracking: Send, Sync, Debug, Clone, Serialize, DeserializeOwned);
    calls!(Tracking::new, (usize) -> Tracking);
    calls!(Tracking::learn, (&mut Tracking, &Cost, &mut Strategy) -> ());
    calls!(Tracking::regret, (&Tracking) -> f64);
    let _ = |alias: Strategy| -> Vec<(u16, f64)> { alias };
    variants!(Controller {
        Tracking,
        Robust,
        Pcrm,
        PcrmPrinted
    });
    implements! {
        Controller: Send, Sync, Debug, Clone, Copy, PartialEq, Eq, Serialize, DeserializeOwned,
            Display, FromStr
    }
    let _: [Controller; 4] = Controller::ALL;
    calls!(Controller::default_for, (bool) -> Controller);
    calls!(Controller::name, (Controller) -> &'static str);
    implements!(Agent: Send, Sync, Debug, Clone, Serialize, DeserializeOwned);
    calls!(Agent::new, (&str, Option<isobar_agent::Controller>, u64) -> Agent);
    calls!(Agent::set_instance, (&mut Agent, u64) -> ());
    calls!(Agent::learned, (&Agent) -> u64);
    calls!(Agent::same_settings, (&Agent, &Agent) -> bool);
    calls!(Agent::handle, (&mut Agent, &Cost) -> Option<&Action>);
    let _ = |alias: isobar_agent::Controller| -> Controller { alias };
};
