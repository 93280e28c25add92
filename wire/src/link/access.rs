//! Where a broker is, and how to prove who we are.

use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;

use rustls::ClientConfig;

use super::{LinkError, tls};
use crate::{BrokerUrl, Endpoint};

/// The PEM files of a TLS client.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct TlsFiles {
    /// The authorities that may have signed the broker's certificate.
    pub ca: PathBuf,
    /// This client's certificate and unencrypted key, for mutual TLS.
    pub client: Option<(PathBuf, PathBuf)>,
}

/// A broker with one address and no WebSocket. [`Access`] describes any other.
#[derive(Clone)]
pub struct Connection {
    /// The broker.
    pub broker: BrokerUrl,
    /// For `mqtts`. Without it, the system's root certificates are trusted.
    pub tls: Option<TlsFiles>,
    /// The user name, where it is not the session's identity.
    pub username: Option<String>,
    /// The password, if the broker wants one.
    pub password: Option<String>,
}

impl Connection {
    /// Checks the settings and reads the certificates, without connecting.
    pub fn check(&self) -> Result<(), LinkError> {
        Access::from(self).check()
    }
}

/// A broker or a cluster, and our credentials there. It displays as its addresses.
#[derive(Clone, Default)]
#[non_exhaustive]
pub struct Access {
    /// Addresses of one and the same broker, in the order in which they are tried.
    pub endpoints: Vec<Endpoint>,
    /// A PEM file of the authorities to trust, in place of the system's root certificates.
    pub ca: Option<PathBuf>,
    /// PEM files of this client's certificate and unencrypted key, for mutual TLS.
    pub client: Option<(PathBuf, PathBuf)>,
    /// The user name, where it is not the session's identity.
    pub username: Option<String>,
    /// The password, if the broker wants one.
    pub password: Option<String>,
}

impl Access {
    /// Checks the settings and reads the certificates, without connecting.
    pub fn check(&self) -> Result<(), LinkError> {
        self.tls().map(drop)
    }

    /// What TLS needs, or `None` if the addresses have no TLS.
    pub(super) fn tls(&self) -> Result<Option<Arc<ClientConfig>>, LinkError> {
        let refuse = |why: &str| Err(LinkError::Settings(format!("{self}: {why}")));
        let has_tls = |endpoint: &Endpoint| endpoint.url.tls;
        if self.endpoints.is_empty() {
            refuse("no broker is named")
        } else if self.endpoints.iter().all(has_tls) {
            tls::load(self.ca.as_deref(), self.client.as_ref()).map(Some)
        } else if self.endpoints.iter().any(has_tls) {
            refuse("some addresses have TLS and some have none, so an outage would turn it off")
        } else if self.ca.is_some() || self.client.is_some() {
            refuse("certificates are set, but the address is not mqtts:// or wss://")
        } else {
            Ok(None)
        }
    }
}

impl From<&Connection> for Access {
    fn from(connection: &Connection) -> Self {
        let files = connection.tls.clone();
        Self {
            endpoints: vec![connection.broker.clone().into()],
            ca: files.as_ref().map(|files| files.ca.clone()),
            client: files.and_then(|files| files.client),
            username: connection.username.clone(),
            password: connection.password.clone(),
        }
    }
}

impl fmt::Display for Access {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let addresses = Vec::from_iter(self.endpoints.iter().map(Endpoint::to_string));
        f.write_str(&addresses.join(", "))
    }
}
