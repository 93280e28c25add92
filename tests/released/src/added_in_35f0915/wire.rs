//! The items that `isobar_wire` gained.

use isobar_wire::{
    Advised, Ask, Connection, Cost, DecodeError, Link, LinkError, Message, Publisher, Received,
    Rights, Role, Session, Site, Tuning,
};
use serde::Serialize;
use serde::de::DeserializeOwned;
use std::fmt::Debug;
use std::time::Duration;

const _: fn() = || {
    reads!(Advised {
        cost: Cost,
        advice: u16
    });
    implements! {
        Advised: Send, Sync, Debug, Clone, Default, PartialEq, Serialize, DeserializeOwned, Message
    }
    calls!(Advised::new, (Cost, u16) -> Advised);
    calls!(Advised::decode_either, (&[u8]) -> Result<(Cost, Option<u16>), DecodeError>);
    reads!(Ask { instance: u64 });
    implements! {
        Ask: Send, Sync, Debug, Clone, Default, PartialEq, Eq, Serialize, DeserializeOwned, Message
    }
    calls!(Ask::new, (u64) -> Ask);
    calls!(Link::open_tuned, (&Connection, Session, Tuning) -> Result<Link, LinkError>);
    awaits!(Link::connected, (Link, &Connection, Option<Duration>) -> Result<Link, LinkError>);
    calls!(Received::oversize, (&Received) -> Option<usize>);
    implements!(Tuning: Send, Sync, Clone, Default);
    calls!(Tuning::eager, () -> Tuning);
    calls!(Tuning::with_will, (Tuning, fn() -> Vec<u8>) -> Tuning);
    calls!(Tuning::with_handler, (Tuning, fn(&Received, &Publisher)) -> Tuning);
    calls!(Message::validate, (&Cost) -> Result<(), DecodeError>);
    let _: u8 = <Advised as Message>::KIND;
    reads!(Rights { identity: String, reads: Vec<String>, writes: Vec<String> });
    implements!(Rights: Send, Sync, Debug, Clone, PartialEq, Eq);
    calls!(Rights::of, (&Role, &Site, bool) -> Rights);
    calls!(Rights::of_feed, (&Site) -> Rights);
    calls!(Site::prices, (&Site) -> String);
    calls!(Site::prices_identity, (&Site) -> String);
};
