//! The address of a broker.

use std::fmt;
use std::str::FromStr;

/// `mqtt://HOST[:PORT]` or `mqtts://HOST[:PORT]`. With no scheme, `mqtt` is meant.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct BrokerUrl {
    /// Whether to use TLS.
    pub tls: bool,
    /// A name, an IPv4 address, or an IPv6 address in brackets.
    pub host: String,
    /// 1883 by default, or 8883 with TLS.
    pub port: u16,
}

/// Why text is not a broker's address. It never repeats the text, which may hold a password.
#[derive(Debug, thiserror::Error, PartialEq, Eq)]
#[error("{0}; write mqtt://HOST:PORT or mqtts://HOST:PORT")]
pub struct AddressError(&'static str);

impl FromStr for BrokerUrl {
    type Err = AddressError;

    fn from_str(url: &str) -> Result<Self, AddressError> {
        url.parse::<Endpoint>()?.try_into()
    }
}

impl TryFrom<Endpoint> for BrokerUrl {
    type Error = AddressError;

    fn try_from(endpoint: Endpoint) -> Result<Self, AddressError> {
        match endpoint.websocket_path {
            None => Ok(endpoint.url),
            Some(_) => Err(AddressError("a WebSocket cannot be used here")),
        }
    }
}

impl fmt::Display for BrokerUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let scheme = if self.tls { "mqtts" } else { "mqtt" };
        write!(f, "{scheme}://{}:{}", self.host, self.port)
    }
}

/// One way into a broker: a [`BrokerUrl`], or `ws://HOST[:PORT][/PATH]` or `wss://` likewise.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Endpoint {
    /// The host and the port, and whether there is TLS. A WebSocket's port is 80 or 443 by default.
    pub url: BrokerUrl,
    /// For a WebSocket, its path and any query. It is `/mqtt` by default.
    pub websocket_path: Option<String>,
}

impl Endpoint {
    /// The longest list.
    pub const MOST: usize = 16;

    /// Reads one address, or several with commas between them.
    pub fn list(text: &str) -> Result<Vec<Self>, AddressError> {
        if text.split(',').count() > Self::MOST {
            return Err(AddressError("a list has at most 16 addresses"));
        }
        text.split(',').map(str::parse).collect()
    }
}

impl From<BrokerUrl> for Endpoint {
    fn from(url: BrokerUrl) -> Self {
        Self {
            url,
            websocket_path: None,
        }
    }
}

impl FromStr for Endpoint {
    type Err = AddressError;

    fn from_str(url: &str) -> Result<Self, AddressError> {
        let (scheme, rest) = url.trim().split_once("://").unwrap_or(("mqtt", url.trim()));
        let (tls, is_websocket, usual_port) = match scheme.to_ascii_lowercase().as_str() {
            "mqtt" | "tcp" => (false, false, 1883),
            "mqtts" | "ssl" | "tls" => (true, false, 8883),
            "ws" => (false, true, 80),
            "wss" => (true, true, 443),
            _ => {
                return Err(AddressError("the scheme is unknown"));
            }
        };
        if rest.contains('@') {
            return Err(AddressError(
                "credentials belong in the settings `username` and `password_file`",
            ));
        }
        let (authority, path) = match rest.find('/') {
            Some(slash) if is_websocket => rest.split_at(slash),
            _ => (rest.trim_end_matches('/'), "/mqtt"),
        };
        let is_in_path = |c: char| c.is_ascii_alphanumeric() || "/-._~%?&=+:;!$'()*".contains(c);
        if !path.chars().all(is_in_path) {
            return Err(AddressError("the path has a character that needs a % code"));
        }
        let (host, port) = host_and_port(authority, usual_port)?;
        Ok(Self {
            url: BrokerUrl { tls, host, port },
            websocket_path: is_websocket.then(|| path.to_owned()),
        })
    }
}

fn host_and_port(authority: &str, usual_port: u16) -> Result<(String, u16), AddressError> {
    let (host, port) = match authority.rsplit_once(':') {
        Some((host, port)) if !authority.ends_with(']') => {
            let port = port.parse().ok().filter(|&port| port != 0);
            let invalid = AddressError("the port is not a number from 1 to 65535");
            (host, port.ok_or(invalid)?)
        }
        _ => (authority, usual_port),
    };
    let in_name = |c: char| c.is_ascii_alphanumeric() || "-._".contains(c);
    let bracketed = host.strip_prefix('[').and_then(|h| h.strip_suffix(']'));
    let is_valid = match bracketed {
        Some(address) => address.parse::<std::net::Ipv6Addr>().is_ok(),
        None => !host.is_empty() && host.chars().all(in_name),
    };
    if !is_valid {
        return Err(AddressError("the host is not a name or an IP address"));
    }
    Ok((host.to_owned(), port))
}

/// A query is left out, since it may hold a token.
impl fmt::Display for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Some(path) = &self.websocket_path else {
            return self.url.fmt(f);
        };
        let scheme = if self.url.tls { "wss" } else { "ws" };
        let path = path.split('?').next().unwrap_or_default();
        write!(f, "{scheme}://{}:{}{path}", self.url.host, self.url.port)
    }
}
