//! The released items of `isobar_plant::local`.

use isobar_agent::Controller;
use isobar_plant::local::{Broker, Crew, Local, shell_word};
use isobar_wire::{Connection, Role, Site};
use std::net::SocketAddr;

const _: fn() = || {
    reads!(Broker {
        address: SocketAddr
    });
    implements!(Broker: Send, Sync);
    calls!(Broker::start, (SocketAddr, &Site, &[(Role, String)]) -> anyhow::Result<Broker>);
    calls!(shell_word, (&str) -> String);
    builds!(Crew { controller: Controller, seed: u64, external: Vec<String> });
    implements!(Crew: Send, Sync);
    reads!(Local {
        connection: Connection
    });
    implements!(Local: Send, Sync);
    calls!(Local::start, (SocketAddr, &Site, &[String], &Crew) -> anyhow::Result<Local>);
    awaits!(Local::watch, (&mut Local) -> anyhow::Error);
};
