//! How a run is timed, and where it runs.

use std::time::Duration;

use isobar_wire::{Access, Connection, Site};

/// How a run is timed, and where it runs.
#[derive(Clone)]
pub struct Options {
    /// The site.
    pub site: Site,
    /// The broker.
    pub connection: Connection,
    /// How long to try for the first connection. `None` is for ever.
    pub patience: Option<Duration>,
    /// How many rounds to run. `None` is for ever.
    pub rounds: Option<u64>,
    /// The least time from one round to the next.
    pub period: Duration,
    /// How long the agents have to answer.
    pub deadline: Duration,
    /// How long the first round waits for the other agents once one has answered. With `None`
    /// it is a round like any other.
    pub join: Option<Duration>,
}

/// All of the [`Options`], and what those cannot say.
pub(crate) struct Setup {
    pub site: Site,
    pub access: Access,
    pub connect_timeout: Option<Duration>,
    pub rounds: Option<u64>,
    pub period: Duration,
    pub deadline: Duration,
    pub join: Option<Duration>,
    /// An absent broker is not waited for: the rounds begin as in an outage.
    pub may_go_on: bool,
    /// It subscribes to the site's prices.
    pub takes_prices: bool,
}

impl From<Options> for Setup {
    fn from(options: Options) -> Self {
        Self {
            site: options.site,
            access: Access::from(&options.connection),
            connect_timeout: options.patience,
            rounds: options.rounds,
            period: options.period,
            deadline: options.deadline,
            join: options.join,
            may_go_on: false,
            takes_prices: false,
        }
    }
}
