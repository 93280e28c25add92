//! The released items of `isobar_plant::init`.

use clap::Args;
use isobar_plant::init::{Wishes, propose};
use std::fmt::Debug;
use std::path::Path;

const _: fn() = || {
    builds! {
        Wishes { pumps: Vec<String>, nodes: Vec<String>, setpoint: Option<f64>, round: Option<u64>,
            noise: Option<f64> }
    }
    implements!(Wishes: Send, Sync, Debug, Clone, Default, Args);
    calls!(propose, (&Path, &Wishes) -> anyhow::Result<String>);
};
