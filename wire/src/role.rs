//! Who may read and write what. Every broker's rights are made from this.

use crate::{Site, escape};

/// What a client is to its site.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Role {
    /// The agent of the named pump.
    Agent(String),
    /// The plant.
    Plant,
    /// The named viewer of the monitoring topics. An identity holds one connection, so each needs
    /// its own.
    Monitor(String),
    /// May change set points, and nothing else.
    Operator,
}

impl Role {
    /// The user name, client id and certificate name, such as `agent.west@two-stations`.
    pub fn identity(&self, site: &Site) -> String {
        let site = escape(site.name());
        match self {
            Self::Agent(pump) => format!("agent.{}@{site}", escape(pump)),
            Self::Plant => format!("plant@{site}"),
            Self::Monitor(name) => format!("monitor.{}@{site}", escape(name)),
            Self::Operator => format!("operator@{site}"),
        }
    }

    /// The topic filters that this role may receive.
    pub fn reads(&self, site: &Site) -> Vec<String> {
        match self {
            Self::Agent(pump) => vec![site.cost(pump)],
            Self::Plant => {
                vec![
                    site.topic("action/+"),
                    site.topic("presence/+"),
                    site.topic("setpoint/+"),
                    site.status(),
                ]
            }
            Self::Monitor(_) => vec![site.topic("monitor/#")],
            Self::Operator => Vec::new(),
        }
    }

    /// The topic filters that this role may publish to.
    pub fn writes(&self, site: &Site) -> Vec<String> {
        match self {
            Self::Agent(pump) => vec![site.action(pump), site.presence(pump)],
            Self::Plant => vec![site.topic("cost/+"), site.topic("monitor/#")],
            Self::Monitor(_) => Vec::new(),
            Self::Operator => vec![site.topic("setpoint/+")],
        }
    }
}

/// One client's name and topics. A [`Role`] has them, and so has a feed of prices.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Rights {
    /// The user name, client id and certificate name.
    pub identity: String,
    /// The topic filters that it may receive.
    pub reads: Vec<String>,
    /// The topic filters that it may publish to.
    pub writes: Vec<String>,
}

impl Rights {
    /// A role's rights. Where the site has a feed, its plant also reads prices.
    pub fn of(role: &Role, site: &Site, has_feed: bool) -> Self {
        let mut reads = role.reads(site);
        if has_feed && *role == Role::Plant {
            reads.push(site.prices());
        }
        Self {
            identity: role.identity(site),
            reads,
            writes: role.writes(site),
        }
    }

    /// A feed publishes prices, and does nothing else.
    pub fn of_feed(site: &Site) -> Self {
        Self {
            identity: site.prices_identity(),
            reads: Vec::new(),
            writes: vec![site.prices()],
        }
    }
}

/// Whether the filter `granted` matches every topic that `wanted`, a topic or a filter, matches.
pub fn covers(granted: &str, wanted: &str) -> bool {
    let mut wanted = wanted.split('/');
    for level in granted.split('/') {
        match (level, wanted.next()) {
            ("#", _) => return true,
            (_, None | Some("#")) => return false,
            ("+", _) => {}
            (level, Some(other)) if level == other => {}
            _ => return false,
        }
    }
    wanted.next().is_none()
}
