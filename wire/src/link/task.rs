//! The task that keeps a link connected.

use std::hash::{BuildHasher, RandomState};
use std::time::Duration;

use rumqttc::{
    ConnectReturnCode, ConnectionError, EventLoop, Outgoing, Packet, QoS, SubscribeFilter,
    SubscribeReasonCode,
};
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep, timeout};

use super::{Event, LinkError, MAX_BACKOFF, Publisher, Received, Tuning, tls};
use crate::BrokerUrl;

const MIN_BACKOFF: Duration = Duration::from_millis(50);
/// A connection that lasted this long was sound, so back-off starts again from its minimum.
const SOUND_CONNECTION: Duration = Duration::from_secs(5);
/// How long the broker gets to close its end after we have said goodbye.
const GOODBYE_WAIT: Duration = Duration::from_millis(100);

/// All that the task owns. However it ends, `events` closes, which tells the link.
pub(super) struct Task {
    pub event_loop: EventLoop,
    pub publisher: Publisher,
    pub subscriptions: Vec<String>,
    pub broker: BrokerUrl,
    pub events: mpsc::Sender<Event>,
    pub tuning: Tuning,
}

impl Task {
    /// Connects again after each failure, until the link is closed.
    pub async fn keep_up(mut self) {
        let mut backoff = MIN_BACKOFF;
        loop {
            let began = Instant::now();
            let options = &mut self.event_loop.mqtt_options;
            if let (Some(mut will), Some(payload)) = (options.last_will(), &self.tuning.will) {
                will.message = payload().into();
                options.set_last_will(will);
            }
            let Err(error) = self.serve().await else {
                return;
            };
            let was_up = self.publisher.outbox.set_open(false);
            self.event_loop.clean();
            self.event_loop.pending.clear();
            self.event_loop.state.events.clear();
            if self.events.send(Event::Down(error)).await.is_err() {
                return;
            }
            if was_up && (self.tuning.is_eager || began.elapsed() > SOUND_CONNECTION) {
                backoff = MIN_BACKOFF;
            }
            // Jitter keeps a site's agents from all knocking at once.
            let jitter = 0.5 + (RandomState::new().hash_one(()) % 512) as f64 / 1024.0;
            sleep(backoff.mul_f64(jitter)).await;
            backoff = (backoff * 2).min(MAX_BACKOFF);
        }
    }

    /// Runs one connection, until we disconnect (`Ok`) or it fails.
    async fn serve(&mut self) -> Result<(), LinkError> {
        use rumqttc::Event::{Incoming, Outgoing as Sent};
        let (event_loop, publisher, broker) = (&mut self.event_loop, &self.publisher, &self.broker);
        let refused = |why: &str| LinkError::Refused(broker.clone(), why.to_owned());
        loop {
            // Once connected, `poll` keeps all of its state in the event loop, so it is safe to
            // cancel. Messages come first, so that they go out before a goodbye.
            let polled = tokio::select! {
                biased;
                () = publisher.outbox.filled(), if publisher.is_up() => {
                    let sent = publisher.outbox.send(event_loop).await;
                    sent.map_err(|error| diagnose(broker, &error))?;
                    continue;
                }
                polled = event_loop.poll() => polled,
            };
            let event = match polled {
                Err(error) => return Err(diagnose(broker, &error)),
                Ok(Incoming(Packet::Publish(message))) => {
                    let message = Received::new(message);
                    if let Some(handler) = &self.tuning.handler {
                        handler(&message, publisher);
                        continue;
                    }
                    Event::Message(message)
                }
                Ok(Incoming(Packet::ConnAck(_))) if !self.subscriptions.is_empty() => {
                    let filter =
                        |topic: &String| SubscribeFilter::new(topic.clone(), QoS::AtMostOnce);
                    let filters = self.subscriptions.iter().map(filter);
                    let asked = publisher.client.try_subscribe_many(filters);
                    asked.map_err(|_| refused("a topic filter is invalid"))?;
                    continue;
                }
                Ok(Incoming(Packet::SubAck(ack)))
                    if ack.return_codes.contains(&SubscribeReasonCode::Failure) =>
                {
                    let topics = self.subscriptions.join(", ");
                    return Err(refused(&format!("this identity may not read {topics}")));
                }
                Ok(Incoming(Packet::ConnAck(_) | Packet::SubAck(_))) if !publisher.is_up() => {
                    publisher.outbox.set_open(true);
                    Event::Up
                }
                Ok(Sent(Outgoing::Disconnect)) => {
                    // Closing first, with input unread, could reset the connection and lose our
                    // last words.
                    let drained = async { while event_loop.poll().await.is_ok() {} };
                    let _ = timeout(GOODBYE_WAIT, drained).await;
                    return Ok(());
                }
                Ok(_) => continue,
            };
            // This fails only once the link is closing, when what is queued must still go out.
            let _ = self.events.send(event).await;
        }
    }
}

fn diagnose(broker: &BrokerUrl, error: &ConnectionError) -> LinkError {
    if let Some(cause) = tls::explain(error) {
        return LinkError::Refused(broker.clone(), cause);
    }
    let cause = match error {
        ConnectionError::ConnectionRefused(
            ConnectReturnCode::BadUserNamePassword | ConnectReturnCode::NotAuthorized,
        ) => {
            let cause = "not authorised; check the user name, the password or the certificate";
            return LinkError::Refused(broker.clone(), cause.to_owned());
        }
        ConnectionError::Io(error) => error.to_string(),
        ConnectionError::NetworkTimeout | ConnectionError::FlushTimeout => "no answer".to_owned(),
        ConnectionError::MqttState(rumqttc::StateError::AwaitPingResp) => {
            "it stopped answering".to_owned()
        }
        ConnectionError::MqttState(error) => format!("the connection broke ({error})"),
        other => other.to_string(),
    };
    LinkError::Unreachable(broker.clone(), cause)
}
