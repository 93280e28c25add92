//! Points on MQTT topics.

mod backlog;
mod heard;
mod message;
mod source_clock;

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use isobar_control::equipment::Stamp;
use isobar_host::certificate::Expiry;
use isobar_scenario::wiring::{FieldChannel, FieldWiring, Place};
use isobar_wire::{Event, Link, LinkStopped, Session, Tuning};
use tokio::sync::watch;
use tokio::time::{Instant, timeout_at};

use backlog::Backlog;
use heard::{Heard, Listener};
pub use message::extract;

use crate::board::Board;
use crate::failure::Failure;
use crate::protocol::{Connections, Protocol, wait_on};
use crate::shared::Shared;

/// The least and the longest wait at start-up for each topic's first message.
const FIRST_MESSAGE: [Duration; 2] = [Duration::from_secs(1), Duration::from_secs(15)];

/// Points that are bare numbers or JSON on topics, over one connection to the SCADA broker.
pub(crate) struct Scada {
    wiring: Arc<FieldWiring>,
    heard: watch::Receiver<Heard>,
    backlog: Arc<Backlog>,
}

impl Protocol for Scada {
    fn key() -> &'static str {
        "topic"
    }

    fn topics(channel: &FieldChannel) -> Vec<String> {
        Vec::from_iter(channel.point.topic.clone())
    }

    fn start(site: &Connections<'_>, channels: &[usize]) -> Result<Self> {
        let broker = site
            .broker
            .context("the site has points on topics; give --broker, or set bridge.scada_config")?;
        let channels = channels
            .iter()
            .map(|&channel| &site.wiring.channels[channel]);
        let read = Vec::from_iter(channels.filter(|channel| !channel.quantity.is_written()));
        let topics: BTreeSet<String> = read.iter().copied().flat_map(Self::topics).collect();
        let session = Session {
            identity: site.identity.to_owned(),
            subscriptions: Vec::from_iter(topics),
            will: None,
        };
        let _inside = site.runtime.enter();
        let link = Link::open_to(broker, session, Tuning::eager())?;
        let (hearing, heard) = watch::channel(Heard::new());
        let wiring = Arc::clone(site.wiring);
        let backlog = Arc::<Backlog>::default();
        let listener = Listener::new(Arc::clone(&wiring), Arc::clone(&backlog));
        let task = serve(
            link,
            Arc::clone(&wiring),
            (listener, hearing),
            Arc::clone(site.shared),
        );
        site.spawn("the SCADA broker".to_owned(), task);

        // Each topic gets the time to speak, so that a run does not begin with a needless alarm.
        let ages_s = read.iter().filter_map(|channel| channel.point.max_age_s);
        let longest = Duration::from_secs_f64(ages_s.fold(0.0, f64::max));
        let until = Instant::now() + longest.clamp(FIRST_MESSAGE[0], FIRST_MESSAGE[1]);
        let (expected, mut first) = (read.len(), heard.clone());
        wait_on(site.runtime, async move {
            let _ = timeout_at(until, first.wait_for(|heard| heard.len() >= expected)).await;
        });
        Ok(Self {
            wiring,
            heard,
            backlog,
        })
    }

    fn value(&self, index: usize, board: &Board) -> Result<f64, Failure> {
        let channel = &self.wiring.channels[index];
        if channel.quantity.is_written() {
            return board.written(index);
        }
        let topic = channel.point.topic.as_deref().unwrap_or_default();
        let Some(latest) = self.heard.borrow().get(&index).cloned() else {
            return Err(Failure::Bad(format!("no live message has come on {topic}")));
        };
        let age_s = latest.age_s();
        let value = latest
            .raw
            .and_then(|raw| match Some(age_s) > channel.point.max_age_s {
                true => Err(format!(
                    "stale: the last message on {topic} is {age_s:.0} s old"
                )),
                false => channel.measure(raw),
            });
        value.map_err(Failure::Bad)
    }

    fn stamp(&self, channel: usize) -> Option<Stamp> {
        let heard = self.heard.borrow();
        let latest = heard.get(&channel)?;
        Some(Stamp::new(latest.measured_s?, latest.age_s()))
    }

    fn take_backlog(&self, channel: usize) -> Vec<(f64, f64)> {
        let take = |latest: Stamp| {
            let now_s = latest.measured_s + latest.age_s;
            self.backlog.take(channel, latest.measured_s, now_s)
        };
        self.stamp(channel).map(take).unwrap_or_default()
    }
}

/// Sends the commands that are due, and says when to look again.
fn command(link: &Link, wiring: &FieldWiring, shared: &Shared) -> Duration {
    const IDLE: Duration = Duration::from_secs(60);
    let (mut board, now) = (shared.board(), shared.now());
    let mut next = now + IDLE;
    for (index, channel) in wiring.channels.iter().enumerate() {
        let Place::Topic(topic) = &channel.place else {
            continue;
        };
        if let Some((_, raw)) = board.next_write(index, now).filter(|write| write.0 <= now) {
            let is_sent = link
                .publisher()
                .publish(topic, raw.to_string().into_bytes());
            let outcome = is_sent
                .then_some(())
                .ok_or_else(|| "it was not sent: the SCADA broker is out of reach".to_owned());
            board.wrote(index, raw, now, outcome);
        }
        next = next.min(board.next_look(index, now).unwrap_or(next));
    }
    next
}

/// Listens and commands for as long as the link lives.
async fn serve(
    mut link: Link,
    wiring: Arc<FieldWiring>,
    (mut listener, heard): (Listener, watch::Sender<Heard>),
    shared: Arc<Shared>,
) {
    let (mut asked, mut outage) = (shared.asked.subscribe(), None);
    let mut expiry = Expiry::default();
    loop {
        expiry.warn();
        asked.mark_unchanged();
        let next = shared.start + command(&link, &wiring, &shared);
        let event = tokio::select! {
            _ = asked.changed() => continue,
            event = timeout_at(next, link.next_or_stopped()) => event,
        };
        match event {
            Ok(Ok(Event::Message(message))) => {
                heard.send_modify(|heard| listener.hear(heard, &message));
            }
            Ok(Ok(Event::Down(cause))) if outage.as_ref() != Some(&cause) => {
                tracing::warn!("SCADA: {cause}; trying again");
                outage = Some(cause);
            }
            Ok(Ok(Event::Up)) => {
                outage = None;
                expiry.note_broker(link.publisher());
            }
            Ok(Err(LinkStopped { .. })) => return,
            Ok(Ok(Event::Down(_))) | Err(_) => {}
        }
    }
}
