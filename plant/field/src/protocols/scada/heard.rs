//! What has come on the SCADA topics: each channel's latest message.

use std::collections::BTreeMap;
use std::sync::Arc;

use isobar_host::clock;
use isobar_scenario::wiring::{FieldChannel, FieldWiring, Place};
use isobar_wire::{MAX_PACKET, Received};
use tokio::time::Instant;

use super::backlog::Backlog;
use super::message;
use super::source_clock::{Dating, Now, SourceClock};

/// The latest message for one channel.
#[derive(Debug, Clone)]
pub struct Latest {
    came: Instant,
    /// How old its value was when it came.
    late_s: f64,
    /// Its timestamp, in seconds since 1970 on its source's clock.
    pub measured_s: Option<f64>,
    /// Its raw value, or what was wrong with it.
    pub raw: Result<f64, String>,
}

impl Latest {
    /// The age of its value: by its timestamp, or else since it came.
    pub fn age_s(&self) -> f64 {
        self.late_s + self.came.elapsed().as_secs_f64()
    }

    /// A message as it stands, before its timestamp is judged.
    fn of(received: &Received, channel: &FieldChannel) -> Self {
        let (payload, point) = (received.payload(), &channel.point);
        let measured_s = message::measured_s(payload, &point.stamping);
        let raw = match received.oversize() {
            Some(bytes) => Err(format!(
                "its message on {} has {bytes} bytes; the limit is {MAX_PACKET}",
                received.topic()
            )),
            None => message::check_quality(payload, &point.stamping)
                .and_then(|()| message::extract(payload, point.json_path.as_deref()))
                .and_then(|raw| measured_s.clone().map(|_| raw)),
        };
        Self {
            came: Instant::now(),
            late_s: 0.0,
            measured_s: measured_s.ok().flatten(),
            raw,
        }
    }
}

/// By channel.
pub type Heard = BTreeMap<usize, Latest>;

/// Sorts messages into the latest and the backlog.
pub struct Listener {
    wiring: Arc<FieldWiring>,
    backlog: Arc<Backlog>,
    /// By channel.
    clocks: BTreeMap<usize, SourceClock>,
    start: Instant,
}

impl Listener {
    pub fn new(wiring: Arc<FieldWiring>, backlog: Arc<Backlog>) -> Self {
        Self {
            wiring,
            backlog,
            clocks: BTreeMap::new(),
            start: Instant::now(),
        }
    }

    pub fn hear(&mut self, heard: &mut Heard, received: &Received) {
        for (index, channel) in Arc::clone(&self.wiring).channels.iter().enumerate() {
            if !matches!(&channel.place, Place::Topic(topic) if topic == received.topic()) {
                continue;
            }
            let mut latest = Latest::of(received, channel);
            let is_news = match latest.measured_s {
                Some(stamp_s) => self.date(index, stamp_s, &mut latest),
                // With no timestamp a retained value may be of any age.
                None => !received.retained(),
            };
            let explains_silence = received.oversize().is_some() && !heard.contains_key(&index);
            if is_news || explains_silence {
                heard.insert(index, latest);
            }
        }
    }

    /// Gives a stamped message its age, and says whether it is the latest. A logger may upload out
    /// of order.
    fn date(&mut self, index: usize, stamp_s: f64, latest: &mut Latest) -> bool {
        let (channel, source) = (
            &self.wiring.channels[index],
            self.clocks.entry(index).or_default(),
        );
        let now = Now {
            wall_s: clock::unix_us() as f64 / 1e6,
            steady_s: self.start.elapsed().as_secs_f64(),
        };
        let max_age_s = channel.point.max_age_s.unwrap_or(f64::INFINITY);
        let dating = source.date(stamp_s, now, max_age_s);
        match dating {
            Dating::Latest(age_s) => latest.late_s = age_s,
            Dating::ClockWasSet(age_s) => {
                let (name, ahead_s) = (&channel.name, 0.0 - source.skew_s());
                tracing::warn!(
                    "{name}: a clock was set; its timestamps are now {ahead_s:+.0} s from ours"
                );
                self.backlog.forget(index);
                latest.late_s = age_s;
            }
            Dating::Overtaken => {}
            Dating::Ahead(ahead_s) => {
                latest.measured_s = None;
                latest.raw = Err(format!(
                    "its timestamp is {ahead_s:.0} s ahead of our clock"
                ));
            }
        }
        if let Ok(value) = latest.raw.clone().and_then(|raw| channel.measure(raw)) {
            self.backlog.add(index, stamp_s, value);
        }
        dating != Dating::Overtaken
    }
}
