//! Monitoring: MQTT topics, Prometheus metrics and the live page, all from one snapshot.
//!
//! The round loop never waits for a viewer. It publishes without blocking, and hands the web
//! server's thread a finished snapshot.

mod connections;
mod http;
mod metrics;
mod outlook;
mod snapshot;
pub mod status;
mod survey;

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use anyhow::Result;
use isobar_host::certificate::Expiry;
use isobar_wire::{Publisher, Round, Site, escape};

pub use snapshot::{CLASSES, Fields, Snapshot};

use crate::process::State;
use crate::site::record::Recorder;
use crate::site::round::Collector;
use isobar_control::alarm::Alarm;

/// The least time between snapshots.
const INTERVAL: Duration = Duration::from_millis(100);
/// A large site gets this much more for each topic, which holds it to 2,000 messages a second.
const PER_TOPIC: Duration = Duration::from_micros(500);
/// Monitoring takes at most one part in this many of the round loop's time.
const DUTY: u32 = 50;
/// The list of topics never changes. It is repeated this often, for a broker that has lost it.
const INDEX_INTERVAL: Duration = Duration::from_secs(30);

/// Whether data that is published every `period_s` has stopped coming.
pub fn is_stale(age_s: f64, period_s: f64) -> bool {
    age_s > 3.0 * period_s + 5.0
}

/// A round that has just been applied.
#[derive(Clone, Copy)]
#[allow(missing_docs)]
pub struct View<'a> {
    pub run: u64,
    pub round: Round,
    pub state: State<'a>,
    pub players: &'a [String],
    pub collector: &'a Collector,
    pub recorder: &'a Recorder,
    pub alarms: &'a [Alarm],
    pub round_time: Duration,
}

/// Publishes a site's state, at a limited rate.
pub struct Monitor {
    site: Site,
    mode: &'static str,
    period: Duration,
    interval: Duration,
    published: Option<Instant>,
    /// When the list of topics was last sent.
    indexed: Option<Instant>,
    server: Option<http::Server>,
    expiry: Expiry,
    /// The first round whose decisions have yet to be published.
    unsent_round: u64,
}

impl Monitor {
    /// For rounds that come `period` apart. With an address, it also serves HTTP there.
    pub fn new(
        site: &Site,
        state: State<'_>,
        mode: &'static str,
        period: Duration,
        http: Option<SocketAddr>,
    ) -> Result<Self> {
        let server = http
            .map(|address| http::Server::start(address, site, state))
            .transpose()?;
        Ok(Self {
            site: site.clone(),
            mode,
            period,
            interval: INTERVAL,
            published: None,
            indexed: None,
            expiry: Expiry::default(),
            unsent_round: 0,
            server,
        })
    }

    /// From now on, warns of these certificates and publishes how long they last.
    pub(crate) fn watch(&mut self, expiry: Expiry) {
        self.expiry = expiry;
        self.expiry.warn();
    }

    /// Puts these alarms in the metrics until the first round.
    pub(crate) fn before_rounds(&self, alarms: &[Alarm]) {
        if let Some(server) = &self.server {
            server.show_before_rounds(Snapshot::of_alarms(alarms).with_expiry(&self.expiry));
        }
    }

    /// Takes a round, and publishes it if one is due or it is the `last`.
    pub fn round(&mut self, view: &View<'_>, publisher: &Publisher, last: bool) {
        let is_early = |published: Instant| published.elapsed() < self.interval;
        if !last && self.published.is_some_and(is_early) {
            return;
        }
        let began = *self.published.insert(Instant::now());
        let period = self.period.max(self.interval).max(view.round_time);
        self.expiry.note_broker(publisher);
        let snapshot =
            Snapshot::of(view, self.mode, period.as_secs_f64()).with_expiry(&self.expiry);
        self.expiry.warn();
        let mut topics = 0;
        let mut send = |rest: &str, fields: &Fields| {
            let topic = self.site.topic(&format!("monitor/{rest}"));
            publisher.retain(&topic, serde_json::to_vec(fields).unwrap_or_default());
            topics += 1;
        };
        let mut index = Vec::new();
        for (class, items) in &snapshot.items {
            for item in items {
                let topic = format!("{class}/{}", escape(item.text("id")));
                send(&topic, item);
                index.push(topic);
            }
        }
        if publisher.is_up()
            && self
                .indexed
                .is_none_or(|then| then.elapsed() > INDEX_INTERVAL)
        {
            self.indexed = Some(began);
            send("index", &snapshot::index_fields(view, &index));
        }
        for decision in view.state.decisions_from(self.unsent_round) {
            send("decision", &snapshot::decision_fields(view.run, decision));
        }
        self.unsent_round = view.round.next().0;
        send("alarms", &snapshot.alarms);
        // Last, so that a reader who has this has the whole round.
        send("plant", &snapshot.plant);
        if let Some(server) = &self.server {
            server.show(snapshot, view.state);
        }
        self.interval = INTERVAL
            .max(PER_TOPIC * topics)
            .max((began.elapsed() * DUTY).min(Duration::from_secs(1)));
    }
}
