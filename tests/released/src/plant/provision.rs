//! The released items of `isobar_plant::provision`.

use isobar_plant::provision::{Ledger, Order, days_left, provision};
use isobar_plant::scenario::Scenario;
use isobar_wire::BrokerUrl;
use serde::Serialize;
use serde::de::DeserializeOwned;
use std::fmt::Debug;
use std::net::IpAddr;
use std::path::{Path, PathBuf};

const _: fn() = || {
    reads!(Ledger { first_site: String, hosts: Vec<String> });
    implements!(Ledger: Send, Sync, Debug, Serialize, DeserializeOwned);
    calls!(Ledger::read, (&Path) -> anyhow::Result<Ledger>);
    calls!(days_left, (&Path) -> anyhow::Result<i64>);
    builds! {
        Order { out: PathBuf, broker: BrokerUrl, listen: IpAddr, days: u32, renew: Vec<String>,
            revoke: Vec<String> }
    }
    implements!(Order: Send, Sync);
    calls!(provision, (&Scenario, &Order) -> anyhow::Result<Vec<String>>);
};
