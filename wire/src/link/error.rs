//! Why a link is down, in an engineer's words.

use std::fmt;

use super::tls;
use crate::{BrokerUrl, Endpoint};

/// Why the link is down.
#[derive(Debug, Clone, thiserror::Error, PartialEq, Eq)]
pub enum LinkError {
    /// Our own settings cannot work.
    Settings(String),
    /// The broker answered, and one side would not accept the other.
    Refused(BrokerUrl, String),
    /// There was no answer, or the connection broke.
    Unreachable(BrokerUrl, String),
}

impl LinkError {
    /// An address that has not answered.
    pub fn no_answer(endpoint: &Endpoint) -> Self {
        Fault::no_answer().at(endpoint)
    }

    /// Whether a certificate was refused for its dates. A wrong clock is enough to cause that.
    pub fn is_about_dates(&self) -> bool {
        matches!(self, Self::Refused(_, cause) if tls::is_about_dates(cause))
    }
}

impl fmt::Display for LinkError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Settings(cause) => f.write_str(cause),
            Self::Refused(url, cause) => {
                let (address, cause) = address_and_cause(url, cause);
                write!(f, "connection to the broker at {address} refused: {cause}")
            }
            Self::Unreachable(url, cause) => {
                let (address, cause) = address_and_cause(url, cause);
                write!(f, "cannot reach the broker at {address}: {cause}")
            }
        }
    }
}

/// A [`BrokerUrl`] cannot name a WebSocket, so such an address stands at the head of the cause.
fn address_and_cause<'a>(url: &BrokerUrl, cause: &'a str) -> (String, &'a str) {
    match cause.split_once(": ") {
        Some((head, rest)) if head.starts_with("ws://") || head.starts_with("wss://") => {
            (head.to_owned(), rest)
        }
        _ => (url.to_string(), cause),
    }
}

/// The link's task has died, as it does if a [`super::Tuning`]'s function panics. It will not come
/// back.
#[derive(Debug, Clone, thiserror::Error, PartialEq, Eq)]
#[error("the link to the broker has stopped")]
#[non_exhaustive]
pub struct LinkStopped;

/// What ended one connection, or one attempt.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) enum Fault {
    Refused(String),
    Unreachable(String),
    /// A ping went unanswered.
    Silent,
}

impl Fault {
    pub fn no_answer() -> Self {
        Self::Unreachable("no answer".to_owned())
    }

    pub fn broke(cause: impl fmt::Display) -> Self {
        Self::Unreachable(format!("the connection broke ({cause})"))
    }

    /// A refusal if `error` comes from TLS, and else what `otherwise` makes of its text.
    pub fn of(error: &(dyn std::error::Error + 'static), otherwise: fn(String) -> Self) -> Self {
        tls::explain(error).map_or_else(|| otherwise(error.to_string()), Self::Refused)
    }

    pub fn at(self, endpoint: &Endpoint) -> LinkError {
        let url = endpoint.url.clone();
        let located = |cause: &str| match endpoint.websocket_path {
            Some(_) => format!("{endpoint}: {cause}"),
            None => cause.to_owned(),
        };
        match self {
            Self::Refused(cause) => LinkError::Refused(url, located(&cause)),
            Self::Unreachable(cause) => LinkError::Unreachable(url, located(&cause)),
            Self::Silent => LinkError::Unreachable(url, located("it stopped answering")),
        }
    }
}
