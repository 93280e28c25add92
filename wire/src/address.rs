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
        let (scheme, rest) = url.trim().split_once("://").unwrap_or(("mqtt", url.trim()));
        let tls = match scheme.to_ascii_lowercase().as_str() {
            "mqtt" | "tcp" => false,
            "mqtts" | "ssl" | "tls" => true,
            _ => return Err(AddressError("the scheme is unknown")),
        };
        if rest.contains('@') {
            return Err(AddressError(
                "credentials belong in the settings `username` and `password_file`",
            ));
        }
        let rest = rest.trim_end_matches('/');
        let (host, port) = match rest.rsplit_once(':') {
            Some((host, port)) if !rest.ends_with(']') => {
                let port = port.parse().ok().filter(|&port| port != 0);
                let invalid = AddressError("the port is not a number from 1 to 65535");
                (host, port.ok_or(invalid)?)
            }
            _ => (rest, if tls { 8883 } else { 1883 }),
        };
        let in_name = |c: char| c.is_ascii_alphanumeric() || "-._".contains(c);
        let bracketed = host.strip_prefix('[').and_then(|h| h.strip_suffix(']'));
        let valid = match bracketed {
            Some(address) => address.parse::<std::net::Ipv6Addr>().is_ok(),
            None => !host.is_empty() && host.chars().all(in_name),
        };
        if !valid {
            return Err(AddressError("the host is not a name or an IP address"));
        }
        Ok(Self {
            tls,
            host: host.to_owned(),
            port,
        })
    }
}

impl fmt::Display for BrokerUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let scheme = if self.tls { "mqtts" } else { "mqtt" };
        write!(f, "{scheme}://{}:{}", self.host, self.port)
    }
}
