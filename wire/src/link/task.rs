//! The task that keeps a link connected.

use std::hash::{BuildHasher, RandomState};
use std::time::Duration;

use rumqttc::{
    ConnectReturnCode, ConnectionError, EventLoop, Outgoing, Packet, QoS, SubscribeFilter,
    SubscribeReasonCode,
};
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep, timeout};

use super::{Event, LinkError, MAX_BACKOFF, Publisher, Received, Tuning};
use crate::{BrokerUrl, tls};

const MIN_BACKOFF: Duration = Duration::from_millis(50);
/// A connection that lasted this long was sound, so back-off starts again from its minimum.
const STEADY: Duration = Duration::from_secs(5);
/// How long the broker gets to close its end after we have said goodbye.
const LINGER: Duration = Duration::from_millis(100);

pub(super) async fn keep_up(
    mut event_loop: EventLoop,
    publisher: Publisher,
    subscriptions: Vec<String>,
    broker: BrokerUrl,
    events: mpsc::Sender<Event>,
    tuning: Tuning,
) {
    let mut backoff = MIN_BACKOFF;
    loop {
        let began = Instant::now();
        if let (Some(mut will), Some(payload)) = (event_loop.mqtt_options.last_will(), &tuning.will)
        {
            will.message = payload().into();
            event_loop.mqtt_options.set_last_will(will);
        }
        let Err(error) = serve(
            &mut event_loop,
            &publisher,
            &subscriptions,
            &broker,
            &events,
            &tuning,
        )
        .await
        else {
            return;
        };
        let was_up = publisher.outbox.set_open(false);
        event_loop.clean();
        event_loop.pending.clear();
        event_loop.state.events.clear();
        if events.send(Event::Down(error)).await.is_err() {
            return;
        }
        if was_up && (tuning.is_eager || began.elapsed() > STEADY) {
            backoff = MIN_BACKOFF;
        }
        // Jitter keeps a site's agents from all knocking at once.
        let jitter = 0.5 + (RandomState::new().hash_one(()) % 512) as f64 / 1024.0;
        sleep(backoff.mul_f64(jitter)).await;
        backoff = (backoff * 2).min(MAX_BACKOFF);
    }
}

/// Runs one connection, until we disconnect (`Ok`) or it fails.
async fn serve(
    event_loop: &mut EventLoop,
    publisher: &Publisher,
    subscriptions: &[String],
    broker: &BrokerUrl,
    events: &mpsc::Sender<Event>,
    tuning: &Tuning,
) -> Result<(), LinkError> {
    use rumqttc::Event::{Incoming, Outgoing as Sent};
    let refused = |why: &str| LinkError::Refused(broker.clone(), why.to_owned());
    loop {
        // Once connected, `poll` keeps all of its state in the event loop, so it is safe to cancel.
        // Messages come first, so that they go out before a goodbye.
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
                if let Some(handler) = &tuning.handler {
                    handler(&message, publisher);
                    continue;
                }
                Event::Message(message)
            }
            Ok(Incoming(Packet::ConnAck(_))) if !subscriptions.is_empty() => {
                let filters = subscriptions
                    .iter()
                    .map(|topic| SubscribeFilter::new(topic.clone(), QoS::AtMostOnce));
                publisher
                    .client
                    .try_subscribe_many(filters)
                    .map_err(|_| refused("a topic filter is invalid"))?;
                continue;
            }
            Ok(Incoming(Packet::SubAck(ack)))
                if ack.return_codes.contains(&SubscribeReasonCode::Failure) =>
            {
                return Err(refused(&format!(
                    "this identity may not read {}",
                    subscriptions.join(", ")
                )));
            }
            Ok(Incoming(Packet::ConnAck(_) | Packet::SubAck(_))) if !publisher.is_up() => {
                publisher.outbox.set_open(true);
                Event::Up
            }
            Ok(Sent(Outgoing::Disconnect)) => {
                // Closing first, with input unread, could reset the connection and lose our last
                // words.
                let _ = timeout(LINGER, async { while event_loop.poll().await.is_ok() {} }).await;
                return Ok(());
            }
            Ok(_) => continue,
        };
        // This fails only once the link is closing, when what is queued must still go out.
        let _ = events.send(event).await;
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
