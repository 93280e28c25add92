//! Reading a site's monitoring topics, from brokers that keep retained messages in different ways.
//!
//! RabbitMQ gives none to a subscription with a wildcard, so the topics are also asked for by name.
//! The nodes of a cluster may each have their own, so the newest from any node counts.

use std::collections::BTreeMap;
use std::time::Duration;

use anyhow::Result;
use isobar_wire::{Access, Event, Link, Role, Session, Site, Tuning};
use tokio::time::{Instant, timeout_at};

use super::Fields;

/// How long to wait for a first message.
const WAIT: Duration = Duration::from_secs(3);
/// Retained messages come in one burst. It is over after this long with no new topic.
const QUIET: Duration = Duration::from_millis(300);
/// A sign of life is awaited for no more than this beyond the first wait.
const LONGEST_READING_S: f64 = 30.0;
/// The topics that every site has. `index` names the others.
const FIXED: [&str; 4] = ["status", "plant", "alarms", "index"];
/// So many bytes of topics fit in one subscription, with room to spare.
const MOST_FILTER_BYTES: usize = isobar_wire::MAX_PACKET / 2;

/// What has been heard of a site.
#[derive(Default)]
pub struct Survey {
    /// By the topic under `monitor/`.
    pub messages: BTreeMap<String, Fields>,
    /// Whether any came live. A retained one may be a dead plant's.
    pub has_spoken: bool,
}

impl Survey {
    /// Adds what one of the addresses has, the first that answers.
    pub async fn visit(
        &mut self,
        access: &Access,
        site: &Site,
        connect_timeout: Option<Duration>,
    ) -> Result<()> {
        let role = Role::Monitor("status".to_owned());
        let identity = access
            .username
            .clone()
            .unwrap_or_else(|| role.identity(site));
        let connect = async |subscriptions| {
            let session = Session {
                identity: identity.clone(),
                subscriptions,
                will: None,
            };
            let link = Link::open_to(access, session, Tuning::default())?;
            link.up(connect_timeout).await
        };
        let whole = |rest: &str| site.topic(&format!("monitor/{rest}"));
        let link = connect([role.reads(site), FIXED.map(whole).to_vec()].concat()).await?;
        self.listen(link, site).await;

        let missing = Vec::from_iter(self.missing().map(whole));
        let longest = missing.iter().map(String::len).max().unwrap_or(1);
        for topics in missing.chunks((MOST_FILTER_BYTES / longest).max(1)) {
            let link = connect(topics.to_vec()).await?;
            self.listen(link, site).await;
        }
        Ok(())
    }

    /// The topics in the index that have brought nothing as new as the latest round.
    fn missing(&self) -> impl Iterator<Item = &str> {
        let index = self.messages.get("index").map(|index| index.text("topics"));
        let is_behind = |topic: &&str| self.round_of(topic) < self.round_of("plant");
        let topics = index.unwrap_or_default().split_whitespace();
        topics
            .filter(|topic| !topic.contains(['+', '#']))
            .filter(is_behind)
    }

    fn round_of(&self, topic: &str) -> Option<[Option<f64>; 2]> {
        let fields = self.messages.get(topic)?;
        Some([fields.get("run"), fields.get("round")])
    }

    /// Whether the plant is one that should be heard from each second, and has not been.
    pub fn lacks_life(&self) -> bool {
        // A plant of the first release announces itself only when it connects.
        let repeats = |status: &Fields| status.get("connection").is_some();
        let status = self.messages.get("status");
        !self.has_spoken
            && status.is_some_and(|status| status.text("state") == "online" && repeats(status))
    }

    async fn listen(&mut self, mut link: Link, site: &Site) {
        let (began, mut last_news) = (Instant::now(), Instant::now());
        loop {
            let plant = self.messages.get("plant");
            let until = match plant.map(|plant| plant.get("period_s").unwrap_or(0.0)) {
                // A plant of an earlier release says nothing while it reads its equipment, which
                // may take half of a round.
                Some(period_s) if self.lacks_life() => {
                    let reading_s = (period_s / 2.0).clamp(0.0, LONGEST_READING_S);
                    began + WAIT + Duration::from_secs_f64(reading_s)
                }
                Some(_) => (last_news + QUIET).min(began + 2 * WAIT),
                None => began + WAIT,
            };
            match timeout_at(until, link.next()).await {
                Ok(Event::Message(message)) => {
                    if let Some(rest) = message.topic().strip_prefix(&site.topic("monitor/"))
                        && let Ok(fields) = serde_json::from_slice(message.payload())
                        && self.take(rest, fields, message.retained())
                    {
                        last_news = Instant::now();
                    }
                }
                Ok(_) => {}
                Err(_) => return link.close().await,
            }
        }
    }

    /// Keeps a message unless it is retained and older than one that we have. Returns whether its
    /// topic was still wanted.
    fn take(&mut self, topic: &str, fields: Fields, is_retained: bool) -> bool {
        let made = |fields: &Fields| match (fields.get("run"), topic) {
            (run, "status") => [run, fields.get("connection"), fields.get("uptime_ms")],
            (run, _) => [run, fields.get("round"), None],
        };
        let known = self.messages.get(topic).map(made);
        let is_news = known.is_none_or(|known| is_retained && made(&fields) > known);
        let was_live = self.has_spoken && topic == "status";
        if !is_retained || known.is_none() || (is_news && !was_live) {
            self.messages.insert(topic.to_owned(), fields);
        }
        self.has_spoken |= !is_retained;
        is_news
    }
}
