//! Topic names. Every name that a user chose passes through [`escape`].

use std::fmt::{self, Write};
use std::str::FromStr;

/// The longest name of a site, pump or node, in bytes.
pub const MAX_NAME: usize = 64;

/// Why a name cannot be used.
#[derive(Debug, thiserror::Error, PartialEq, Eq)]
#[error("a name must be 1 to {MAX_NAME} bytes long, with no control characters")]
pub struct NameError;

/// Checks the name of a site, pump or node.
pub fn check_name(name: &str) -> Result<(), NameError> {
    // EPANET's ids have up to 31 letters, and some scripts take three bytes for each in UTF-8.
    let fits = (1..=MAX_NAME).contains(&name.len()) || (1..=31).contains(&name.chars().count());
    if fits && !name.chars().any(char::is_control) {
        Ok(())
    } else {
        Err(NameError)
    }
}

/// Percent-encodes a name, so that it is safe as a topic level, an ACL entry and a file name.
pub fn escape(name: &str) -> String {
    let mut escaped = String::with_capacity(name.len());
    for (position, byte) in name.bytes().enumerate() {
        // A leading dot would make a hidden file, or "..".
        if byte.is_ascii_alphanumeric()
            || matches!(byte, b'-' | b'_')
            || (byte == b'.' && position > 0)
        {
            escaped.push(char::from(byte));
        } else {
            let _ = write!(escaped, "%{byte:02X}");
        }
    }
    escaped
}

/// One pressure zone: a plant, its agents, and the topics under `isobar/<site>/`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Site(String);

impl Site {
    /// The site of the built-in scenario, and of any agent that is not told another.
    pub const DEFAULT: &str = "two-stations";

    /// The name as the user wrote it.
    pub fn name(&self) -> &str {
        &self.0
    }

    /// `isobar/<site>/<rest>`. The caller escapes any name in `rest`.
    pub fn topic(&self, rest: &str) -> String {
        format!("isobar/{}/{rest}", escape(&self.0))
    }

    fn named(&self, kind: &str, name: &str) -> String {
        self.topic(&format!("{kind}/{}", escape(name)))
    }

    /// Where the plant tells one agent what the round cost.
    pub fn cost(&self, pump: &str) -> String {
        self.named("cost", pump)
    }

    /// Where one agent answers.
    pub fn action(&self, pump: &str) -> String {
        self.named("action", pump)
    }

    /// Where one agent, or its last will, says whether it is online.
    pub fn presence(&self, pump: &str) -> String {
        self.named("presence", pump)
    }

    /// Where an operator changes one node's set point.
    pub fn set_point(&self, node: &str) -> String {
        self.named("setpoint", node)
    }

    /// Where a feed publishes market prices.
    pub fn prices(&self) -> String {
        self.topic("prices")
    }

    /// The identity that may publish market prices, and do nothing else.
    pub fn prices_identity(&self) -> String {
        format!("prices@{}", escape(&self.0))
    }

    /// Where the plant, or its last will, says which run holds the site.
    pub fn status(&self) -> String {
        self.topic("monitor/status")
    }
}

impl Default for Site {
    fn default() -> Self {
        Self(Self::DEFAULT.to_owned())
    }
}

impl FromStr for Site {
    type Err = NameError;

    fn from_str(name: &str) -> Result<Self, NameError> {
        check_name(name).map(|()| Self(name.to_owned()))
    }
}

impl fmt::Display for Site {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}
