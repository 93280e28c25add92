//! The released items of `isobar_wire`.

use isobar_wire::{
    Action, AddressError, BrokerUrl, Connection, Cost, DecodeError, Event, Feedback, Link,
    LinkError, MAX_ACTIONS, MAX_BACKOFF, MAX_COST, MAX_MESSAGE, MAX_NAME, MAX_PACKET, Message,
    NameError, Presence, Publisher, Received, Role, Round, Session, Site, TlsFiles, Will,
    check_name, covers, escape,
};
use serde::Serialize;
use serde::de::DeserializeOwned;
use std::error::Error;
use std::fmt::{Debug, Display};
use std::hash::Hash;
use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;

const _: fn() = || {
    implements!(AddressError: Send, Sync, Debug, Error, Display, PartialEq, Eq);
    builds!(BrokerUrl {
        tls: bool,
        host: String,
        port: u16
    });
    implements!(BrokerUrl: Send, Sync, Debug, Clone, PartialEq, Eq, FromStr, Display);
    builds! {
        Connection { broker: BrokerUrl, tls: Option<TlsFiles>, username: Option<String>,
            password: Option<String> }
    }
    implements!(Connection: Send, Sync, Clone);
    calls!(Connection::check, (&Connection) -> Result<(), LinkError>);
    variants!(Event { Up, Down { 0: LinkError }, Message { 0: Received } });
    implements!(Event: Send, Sync, Debug);
    implements!(Link: Send, Sync);
    calls!(Link::open, (&Connection, Session) -> Result<Link, LinkError>);
    awaits!(Link::connect, (&Connection, Session, Option<Duration>) -> Result<Link, LinkError>);
    calls!(Link::publisher, (&Link) -> &Publisher);
    awaits!(Link::next, (&mut Link) -> Event);
    awaits!(Link::close, (Link) -> ());
    variants! {
        LinkError { Settings { 0: String }, Refused { 0: BrokerUrl, 1: String }, Unreachable {
            0: BrokerUrl, 1: String } }
    }
    implements!(LinkError: Send, Sync, Debug, Clone, Error, Display, PartialEq, Eq);
    let _: Duration = MAX_BACKOFF;
    let _: usize = MAX_PACKET;
    implements!(Publisher: Send, Sync, Clone);
    calls!(Publisher::is_up, (&Publisher) -> bool);
    calls!(Publisher::publish, (&Publisher, &str, Vec<u8>) -> bool);
    calls!(Publisher::retain, (&Publisher, &str, Vec<u8>) -> bool);
    implements!(Received: Send, Sync, Debug);
    calls!(Received::topic, (&Received) -> &str);
    calls!(Received::payload, (&Received) -> &[u8]);
    calls!(Received::retained, (&Received) -> bool);
    builds!(Session { identity: String, subscriptions: Vec<String>, will: Option<Will> });
    implements!(Session: Send, Sync, Debug, Clone);
    builds!(Will { topic: String, payload: Vec<u8> });
    implements!(Will: Send, Sync, Debug, Clone);
    builds! {
        Action { run: u64, round: Round, instance: u64, action: u16, regret: f64,
            strategy: Vec<(u16, f64)> }
    }
    implements! {
        Action: Send, Sync, Debug, Clone, Default, PartialEq, Serialize, DeserializeOwned, Message
    }
    builds! {
        Cost { run: u64, round: Round, objective: u32, actions: u16, ordered: bool, applied: u16,
            feedback: Feedback, cost: f64, what_ifs: Vec<(u16, f64)>, move_cost: f64,
            allowed: Vec<u16> }
    }
    implements! {
        Cost: Send, Sync, Debug, Clone, Default, PartialEq, Serialize, DeserializeOwned, Message
    }
    variants! {
        DecodeError { TooLong { 0: usize }, Version { 0: u8 }, Malformed, Invalid { 0: &'static str
            } }
    }
    implements!(DecodeError: Send, Sync, Debug, Error, Display, PartialEq, Eq);
    variants!(Feedback {
        Paused,
        CostOnly,
        Full
    });
    implements! {
        Feedback: Send, Sync, Debug, Clone, Copy, Default, PartialEq, Eq, Serialize,
            DeserializeOwned
    }
    let _: u16 = MAX_ACTIONS;
    let _: f64 = MAX_COST;
    let _: usize = MAX_MESSAGE;
    names!(isobar_wire::Message);
    builds!(Presence {
        instance: u64,
        online: bool
    });
    implements! {
        Presence: Send, Sync, Debug, Clone, Default, PartialEq, Eq, Serialize, DeserializeOwned,
            Message
    }
    builds!(Round { 0: u64 });
    implements! {
        Round: Send, Sync, Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash,
            Serialize, DeserializeOwned, Display
    }
    calls!(Round::next, (Round) -> Round);
    variants!(Role { Agent { 0: String }, Plant, Monitor { 0: String }, Operator });
    implements!(Role: Send, Sync, Debug, Clone, PartialEq, Eq);
    calls!(Role::identity, (&Role, &Site) -> String);
    calls!(Role::reads, (&Role, &Site) -> Vec<String>);
    calls!(Role::writes, (&Role, &Site) -> Vec<String>);
    calls!(covers, (&str, &str) -> bool);
    builds!(TlsFiles { ca: PathBuf, client: Option<(PathBuf, PathBuf)> });
    implements!(TlsFiles: Send, Sync, Debug, Clone, PartialEq, Eq);
    let _: usize = MAX_NAME;
    implements!(NameError: Send, Sync, Debug, Error, Display, PartialEq, Eq);
    implements!(Site: Send, Sync, Debug, Clone, PartialEq, Eq, Default, FromStr, Display);
    let _: &str = Site::DEFAULT;
    calls!(Site::name, (&Site) -> &str);
    calls!(Site::topic, (&Site, &str) -> String);
    calls!(Site::cost, (&Site, &str) -> String);
    calls!(Site::action, (&Site, &str) -> String);
    calls!(Site::presence, (&Site, &str) -> String);
    calls!(Site::set_point, (&Site, &str) -> String);
    calls!(Site::status, (&Site) -> String);
    calls!(check_name, (&str) -> Result<(), NameError>);
    calls!(escape, (&str) -> String);
};
