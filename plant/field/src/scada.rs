//! Points on MQTT topics.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use isobar_wire::{Event, Link};
use serde_json::Value;
use tokio::sync::watch;
use tokio::time::{Instant, timeout_at};

use crate::device::{Heartbeat, Orders};
use isobar_control::scenario::site::Source;
use isobar_control::scenario::site::Wiring;

/// By channel: when a message last came, and its raw value or what was wrong with it.
pub type Heard = BTreeMap<usize, (Instant, Result<f64, String>)>;

/// The number in a message: bare, or at a path such as `$.tags[0].value` in JSON.
pub fn extract(payload: &[u8], path: Option<&str>) -> Result<f64, String> {
    let text = std::str::from_utf8(payload)
        .map_err(|_| "the message is not text")?
        .trim();
    if let (None, Ok(number)) = (path, text.parse()) {
        return Ok(number);
    }
    let document: Value =
        serde_json::from_str(text).map_err(|_| "the message is neither a number nor JSON")?;
    let steps = path
        .unwrap_or("")
        .trim_start_matches('$')
        .split(['.', '[', ']'])
        .filter(|step| !step.is_empty());
    let found =
        steps
            .map(|step| step.trim_matches(['\'', '"']))
            .try_fold(&document, |value, step| match value {
                Value::Array(items) => items.get(step.parse::<usize>().ok()?),
                other => other.get(step),
            });
    let number = match found {
        Some(Value::Bool(set)) => Some(f64::from(u8::from(*set))),
        Some(Value::String(digits)) => digits.trim().parse().ok(),
        other => other.and_then(Value::as_f64),
    };
    number.ok_or_else(|| {
        format!(
            "the message has no number at {}",
            path.unwrap_or("its top; set json_path")
        )
    })
}

/// Listens and commands until the sender of orders is dropped.
pub async fn serve(
    mut link: Link,
    wiring: Arc<Wiring>,
    heard: watch::Sender<Heard>,
    mut orders: watch::Receiver<Orders>,
    heartbeat: Duration,
) {
    let on = |topic: &str, source: &Source| matches!(source, Source::Scada(own) if own == topic);
    let (mut heartbeat, mut cause) = (Heartbeat::new(heartbeat), None);
    loop {
        let wanted = orders.borrow_and_update().clone();
        if heartbeat.beats(&wanted) {
            for (channel, raw) in wiring.channels.iter().zip(wanted.values.iter()) {
                if let (Source::Scada(topic), Some(raw)) = (&channel.source, raw) {
                    link.publisher()
                        .publish(topic, raw.to_string().into_bytes());
                }
            }
        }
        tokio::select! {
            changed = orders.changed() => if changed.is_err() { return },
            event = timeout_at(heartbeat.next, link.next()) => match event {
                // A retained value may be of any age.
                Ok(Event::Message(message)) if !message.retained() => heard.send_modify(|heard| {
                    for (index, channel) in wiring.channels.iter().enumerate().filter(|(_, channel)| on(message.topic(), &channel.source)) {
                        heard.insert(index, (Instant::now(), extract(message.payload(), channel.point.json_path.as_deref())));
                    }
                }),
                Ok(Event::Down(error)) if cause.replace(error.clone()).as_ref() != Some(&error) => tracing::warn!("SCADA: {error}; trying again"),
                Ok(Event::Up) => cause = None,
                _ => {}
            },
        }
    }
}
