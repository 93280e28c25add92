//! Points on MQTT topics.

mod backlog;
mod message;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use isobar_control::equipment::Stamp;
use isobar_host::clock;
use isobar_scenario::wiring::{FieldChannel, FieldWiring, Place};
use isobar_wire::{Event, Link, MAX_PACKET, Received, Session, Tuning};
use tokio::sync::watch;
use tokio::time::{Instant, timeout_at};

use backlog::Backlog;
pub use message::extract;

use crate::board::Board;
use crate::failure::Failure;
use crate::protocol::{Connections, Protocol, wait_on};
use crate::shared::Shared;

/// The least and the longest wait at start-up for each topic's first message.
const FIRST_MESSAGE: [Duration; 2] = [Duration::from_secs(1), Duration::from_secs(15)];
/// A source's clock may be this far ahead of ours.
const CLOCK_SLACK_S: f64 = 60.0;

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
        let link = Link::open_tuned(broker, session, Tuning::eager())?;
        let (hearing, heard) = watch::channel(Heard::new());
        let wiring = Arc::clone(site.wiring);
        let backlog = Arc::<Backlog>::default();
        let ears = (hearing, Arc::clone(&backlog));
        tokio::spawn(serve(
            link,
            Arc::clone(&wiring),
            ears,
            Arc::clone(site.shared),
        ));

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
        let latest_s = self.stamp(channel).map(|stamp| stamp.measured_s);
        self.backlog
            .take(channel, latest_s, clock::unix_us() as f64 / 1e6)
    }
}

/// The latest message for one channel.
#[derive(Debug, Clone)]
struct Latest {
    came: Instant,
    /// How old its value was when it came.
    late_s: f64,
    /// Its timestamp, in seconds since 1970.
    measured_s: Option<f64>,
    /// Its raw value, or what was wrong with it.
    raw: Result<f64, String>,
}

impl Latest {
    /// The age of its value: by its timestamp, or else since it came.
    fn age_s(&self) -> f64 {
        self.late_s + self.came.elapsed().as_secs_f64()
    }

    fn of(payload: &[u8], wiring: &FieldWiring, channel: usize) -> Self {
        let mut latest = Self {
            came: Instant::now(),
            late_s: 0.0,
            measured_s: None,
            raw: extract(payload, wiring.channels[channel].point.json_path.as_deref()),
        };
        let stamping = &wiring.channels[channel].point.stamping;
        let now_s = clock::unix_us() as f64 / 1e6;
        match message::measured_s(payload, stamping) {
            Ok(Some(measured_s)) if measured_s > now_s + CLOCK_SLACK_S => {
                let ahead_s = measured_s - now_s;
                latest.raw = Err(format!(
                    "its timestamp is {ahead_s:.0} s ahead of our clock"
                ));
            }
            Ok(measured_s) => {
                latest.measured_s = measured_s;
                latest.late_s = measured_s.map_or(0.0, |measured_s| (now_s - measured_s).max(0.0));
            }
            Err(cause) => latest.raw = latest.raw.and(Err(cause)),
        }
        latest.raw = message::check_quality(payload, stamping).and(latest.raw);
        latest
    }
}

/// By channel.
type Heard = BTreeMap<usize, Latest>;

fn hear(heard: &mut Heard, backlog: &Backlog, wiring: &FieldWiring, message: &Received) {
    for (index, channel) in wiring.channels.iter().enumerate() {
        if !matches!(&channel.place, Place::Topic(topic) if topic == message.topic()) {
            continue;
        }
        let mut latest = Latest::of(message.payload(), wiring, index);
        if let Some(bytes) = message.oversize() {
            latest.raw = Err(format!(
                "its message on {} has {bytes} bytes; the limit is {MAX_PACKET}",
                message.topic()
            ));
        }
        if let (Some(measured_s), Ok(&raw)) = (latest.measured_s, latest.raw.as_ref())
            && let Ok(value) = channel.measure(raw)
        {
            backlog.add(index, measured_s, value);
        }
        let is_older = |stamp_s| {
            heard
                .get(&index)
                .is_some_and(|last| Some(stamp_s) < last.measured_s)
        };
        // With no timestamp a retained value may be of any age. A logger may upload out of order.
        let is_ignored = latest.measured_s.map_or(message.retained(), is_older);
        let explains_silence = message.oversize().is_some() && !heard.contains_key(&index);
        if !is_ignored || explains_silence {
            heard.insert(index, latest);
        }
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

/// Listens and commands for as long as the field's runtime lives.
async fn serve(
    mut link: Link,
    wiring: Arc<FieldWiring>,
    (heard, backlog): (watch::Sender<Heard>, Arc<Backlog>),
    shared: Arc<Shared>,
) {
    let (mut asked, mut outage) = (shared.asked.subscribe(), None);
    loop {
        asked.mark_unchanged();
        let next = shared.start + command(&link, &wiring, &shared);
        let event = tokio::select! {
            _ = asked.changed() => continue,
            event = timeout_at(next, link.next()) => event,
        };
        match event {
            Ok(Event::Message(message)) => {
                heard.send_modify(|heard| hear(heard, &backlog, &wiring, &message))
            }
            Ok(Event::Down(cause)) if outage.as_ref() != Some(&cause) => {
                tracing::warn!("SCADA: {cause}; trying again");
                outage = Some(cause);
            }
            Ok(Event::Up) => outage = None,
            Ok(Event::Down(_)) | Err(_) => {}
        }
    }
}
