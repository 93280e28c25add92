//! Points on MQTT topics.

mod message;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use isobar_control::scenario::site::{Source, Wiring};
use isobar_host::clock;
use isobar_wire::{Event, Link, MAX_PACKET, Received};
use tokio::sync::watch;
use tokio::time::{Instant, timeout_at};

pub use message::extract;

use crate::shared::Shared;

/// A source's clock may be this far ahead of ours.
const CLOCK_SLACK_S: f64 = 60.0;

/// The latest message for one channel.
#[derive(Debug, Clone)]
pub struct Latest {
    came: Instant,
    /// How old its value was when it came.
    late_s: f64,
    /// Its timestamp, in seconds since 1970.
    pub measured_s: Option<f64>,
    /// Its raw value, or what was wrong with it.
    pub raw: Result<f64, String>,
}

impl Latest {
    /// The age of its value: by its timestamp, or else since it came.
    pub fn age_s(&self) -> f64 {
        self.late_s + self.came.elapsed().as_secs_f64()
    }

    fn of(payload: &[u8], wiring: &Wiring, channel: usize) -> Self {
        let mut latest = Self {
            came: Instant::now(),
            late_s: 0.0,
            measured_s: None,
            raw: extract(payload, wiring.channels[channel].point.json_path.as_deref()),
        };
        let Some(stamping) = wiring.stamping(channel) else {
            return latest;
        };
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
pub type Heard = BTreeMap<usize, Latest>;

fn hear(heard: &mut Heard, wiring: &Wiring, message: &Received) {
    for (index, channel) in wiring.channels.iter().enumerate() {
        if !matches!(&channel.source, Source::Scada(topic) if topic == message.topic()) {
            continue;
        }
        let mut latest = Latest::of(message.payload(), wiring, index);
        if let Some(bytes) = message.oversize() {
            latest.raw = Err(format!(
                "its message on {} has {bytes} bytes; the limit is {MAX_PACKET}",
                message.topic()
            ));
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
fn command(link: &Link, wiring: &Wiring, shared: &Shared) -> Duration {
    const IDLE: Duration = Duration::from_secs(60);
    let (mut board, now) = (shared.board(), shared.now());
    let mut next = now + IDLE;
    for (index, channel) in wiring.channels.iter().enumerate() {
        let Source::Scada(topic) = &channel.source else {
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
pub async fn serve(
    mut link: Link,
    wiring: Arc<Wiring>,
    heard: watch::Sender<Heard>,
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
                heard.send_modify(|heard| hear(heard, &wiring, &message))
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
