//! Isobar's MQTT topics, messages, access rules and link.
//!
//! `docs/protocol.md` describes the same bytes for implementers in other languages.

mod address;
mod advice;
#[cfg(feature = "link")]
mod link;
mod message;
mod role;
mod topic;

pub use address::{AddressError, BrokerUrl, Endpoint};
pub use advice::{Advised, Ask};
#[cfg(feature = "link")]
pub use link::{
    Access, BrokerCertificate, Connection, Event, Link, LinkError, LinkStopped, MAX_BACKOFF,
    MAX_PACKET, NameCache, Publisher, Received, Session, TlsFiles, Tuning, Will,
};
pub use message::{
    Action, Cost, DecodeError, Feedback, MAX_ACTIONS, MAX_COST, MAX_MESSAGE, Message, Presence,
    Round,
};
pub use role::{Rights, Role, covers};
pub use topic::{MAX_NAME, NameError, Site, check_name, escape};
