//! One MQTT connection that comes back by itself.
//!
//! Everything travels at QoS 0 in a clean session, and nothing is queued while the link is down. A
//! late cost or command is worse than none, and the plant repeats whatever went unanswered.

mod access;
mod conversation;
mod dial;
mod error;
mod names;
mod outbox;
mod pipe;
mod rhythm;
mod task;
mod tls;

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use rumqttc::{Connect, LastWill, Packet, Publish, QoS};
use tokio::sync::mpsc;
use tokio::task::JoinHandle;
use tokio::time::{Instant, timeout, timeout_at};

use crate::Endpoint;
pub use access::{Access, Connection, TlsFiles};
pub use dial::BrokerCertificate;
use dial::Dialler;
pub use error::{LinkError, LinkStopped};
pub use names::NameCache;
use outbox::Outbox;
use task::Task;

/// The largest MQTT packet, either way, in bytes. Brokers should be set to the same limit.
pub const MAX_PACKET: usize = 64 * 1024;
/// The longest pause between attempts to connect: well under a round.
pub const MAX_BACKOFF: Duration = Duration::from_secs(1);

/// With this many events unread, the link reads no more from the broker.
const MOST_UNREAD_EVENTS: usize = 256;

/// What the broker publishes, retained, when the link is lost.
#[derive(Debug, Clone)]
pub struct Will {
    /// The topic.
    pub topic: String,
    /// The message.
    pub payload: Vec<u8>,
}

/// What the link sets up each time that it connects.
#[derive(Debug, Clone)]
pub struct Session {
    /// The client id.
    pub identity: String,
    /// Topic filters.
    pub subscriptions: Vec<String>,
    /// The last will.
    pub will: Option<Will>,
}

type Handler = dyn Fn(&Received, &Publisher) + Send + Sync;
type Beacon = dyn Fn(&Publisher) + Send + Sync;

/// How a link behaves when a message comes, and when it has to connect again.
#[derive(Clone, Default)]
#[non_exhaustive]
pub struct Tuning {
    is_eager: bool,
    expects_messages: bool,
    will: Option<Arc<dyn Fn() -> Vec<u8> + Send + Sync>>,
    handler: Option<Arc<Handler>>,
    beacon: Option<(Duration, Arc<Beacon>)>,
}

impl Tuning {
    /// It comes back at once, however briefly it was up. That suits a link that carries commands.
    pub fn eager() -> Self {
        Self {
            is_eager: true,
            ..Self::default()
        }
    }

    /// Messages come at a steady rate. So where there are several addresses, a connection that
    /// answers pings and has long brought none is left for the next.
    pub fn expecting_messages(self) -> Self {
        Self {
            expects_messages: true,
            ..self
        }
    }

    /// The session's last will gets its payload from here before each attempt.
    pub fn with_will(self, payload: impl Fn() -> Vec<u8> + Send + Sync + 'static) -> Self {
        Self {
            will: Some(Arc::new(payload)),
            ..self
        }
    }

    /// This function is called as soon as the link is up, and then once in each interval, however
    /// busy the owner is. It runs in the link's task, and must not block.
    pub fn with_beacon(
        self,
        interval: Duration,
        send: impl Fn(&Publisher) + Send + Sync + 'static,
    ) -> Self {
        Self {
            beacon: Some((interval.max(Duration::from_millis(1)), Arc::new(send))),
            ..self
        }
    }

    /// Messages go to this function and not to [`Link::next`], so that an answer leaves without
    /// waking another task. It runs in the link's task, and must not block.
    pub fn with_handler(
        self,
        handler: impl Fn(&Received, &Publisher) + Send + Sync + 'static,
    ) -> Self {
        Self {
            handler: Some(Arc::new(handler)),
            ..self
        }
    }
}

/// A message from the broker.
#[derive(Debug)]
pub struct Received {
    message: rumqttc::Publish,
    oversize: Option<usize>,
    place: usize,
}

impl Received {
    fn new(mut message: rumqttc::Publish, place: usize) -> Self {
        let oversize = Some(message.payload.len()).filter(|&bytes| bytes > MAX_PACKET);
        if oversize.is_some() {
            message.payload = Default::default();
        }
        Self {
            message,
            oversize,
            place,
        }
    }

    /// The place in [`Access::endpoints`] of the address that it came from.
    pub fn endpoint_place(&self) -> usize {
        self.place
    }

    /// Its size, if that was over [`MAX_PACKET`]. Its payload is then empty.
    pub fn oversize(&self) -> Option<usize> {
        self.oversize
    }

    /// The topic that it came on.
    pub fn topic(&self) -> &str {
        &self.message.topic
    }

    /// Its bytes.
    pub fn payload(&self) -> &[u8] {
        &self.message.payload
    }

    /// Whether the broker replayed it from storage, so that it may be of any age.
    pub fn retained(&self) -> bool {
        self.message.retain
    }
}

/// What happened on the link.
#[derive(Debug)]
pub enum Event {
    /// Connected and subscribed.
    Up,
    /// The connection broke, or an attempt failed. The link tries again by itself.
    Down(LinkError),
    /// A message arrived.
    Message(Received),
}

/// The sending half of a [`Link`]. It never blocks, and works from any thread.
#[derive(Clone)]
pub struct Publisher {
    outbox: Arc<Outbox>,
    peer: Arc<Mutex<Option<Peer>>>,
}

/// The far end of the latest connection.
type Peer = (Endpoint, Option<BrokerCertificate>);

impl Publisher {
    fn peer(&self) -> MutexGuard<'_, Option<Peer>> {
        self.peer.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The address of the latest connection.
    pub fn endpoint(&self) -> Option<Endpoint> {
        Some(self.peer().as_ref()?.0.clone())
    }

    /// The broker's certificate on the latest connection, if that had TLS.
    pub fn broker_certificate(&self) -> Option<BrokerCertificate> {
        self.peer().as_ref()?.1.clone()
    }

    /// Whether the link is connected now.
    pub fn is_up(&self) -> bool {
        self.outbox.is_open()
    }

    /// Sends a message. Returns false if it was dropped: the link is down or full, or it is too
    /// big.
    pub fn publish(&self, topic: &str, payload: Vec<u8>) -> bool {
        self.send(topic, payload, false)
    }

    /// Sends a message that the broker keeps for later subscribers. False if it was dropped.
    pub fn retain(&self, topic: &str, payload: Vec<u8>) -> bool {
        self.send(topic, payload, true)
    }

    fn send(&self, topic: &str, payload: Vec<u8>, retain: bool) -> bool {
        // An oversized message would cost the connection.
        let fits = topic.len() + payload.len() + 8 <= MAX_PACKET;
        let mut message = Publish::new(topic, QoS::AtMostOnce, payload);
        message.retain = retain;
        fits && rumqttc::valid_topic(topic) && self.outbox.push(Packet::Publish(message))
    }
}

/// A connection to a broker that reconnects with back-off and subscribes again.
pub struct Link {
    publisher: Publisher,
    events: mpsc::Receiver<Event>,
    task: JoinHandle<()>,
    /// The event that showed the first connection, until it is reported.
    first_event: Option<Event>,
    /// The address that is tried first.
    first_endpoint: Endpoint,
}

impl Link {
    /// Starts connecting in the background. Must be called within a tokio runtime.
    pub fn open(connection: &Connection, session: Session) -> Result<Self, LinkError> {
        Self::open_tuned(connection, session, Tuning::default())
    }

    /// Starts connecting in the background, to behave as `tuning` says. Needs a tokio runtime.
    pub fn open_tuned(
        connection: &Connection,
        session: Session,
        tuning: Tuning,
    ) -> Result<Self, LinkError> {
        Self::open_to(&connection.into(), session, tuning)
    }

    /// The same for any broker: one with several addresses, or behind a WebSocket.
    pub fn open_to(access: &Access, session: Session, tuning: Tuning) -> Result<Self, LinkError> {
        let tls = access.tls()?;
        let mut hello = Connect::new(&session.identity);
        hello.keep_alive = conversation::KEEP_ALIVE.as_secs() as u16;
        if access.username.is_some() || access.password.is_some() {
            let username = access.username.as_ref().unwrap_or(&session.identity);
            hello.set_login(username, access.password.clone().unwrap_or_default());
        }
        if let Some(Will { topic, payload }) = session.will {
            hello.last_will = Some(LastWill::new(topic, payload, QoS::AtMostOnce, true));
        }
        let publisher = Publisher {
            outbox: Arc::default(),
            peer: Arc::default(),
        };
        let (sender, events) = mpsc::channel(MOST_UNREAD_EVENTS);
        let dialler = |endpoint| Dialler::new(endpoint, tls.clone());
        let task = Task {
            diallers: access.endpoints.iter().map(dialler).collect(),
            hello,
            rhythm: (tuning.expects_messages && access.endpoints.len() > 1).then(Default::default),
            subscriptions: session.subscriptions,
            publisher: publisher.clone(),
            events: sender,
            tuning,
        };
        Ok(Self {
            publisher,
            events,
            task: tokio::spawn(task.keep_up()),
            first_event: None,
            first_endpoint: access.endpoints[0].clone(),
        })
    }

    /// Opens the link and waits for its first connection, which [`Self::next`] then reports.
    ///
    /// A refusal is an error at once, and an absent broker is one after `connect_timeout`. With no
    /// `connect_timeout`, it logs each new cause and waits for ever.
    pub async fn connect(
        connection: &Connection,
        session: Session,
        connect_timeout: Option<Duration>,
    ) -> Result<Self, LinkError> {
        Self::open(connection, session)?.up(connect_timeout).await
    }

    /// The released name of [`Self::up`].
    pub async fn connected(
        self,
        _: &Connection,
        connect_timeout: Option<Duration>,
    ) -> Result<Self, LinkError> {
        self.up(connect_timeout).await
    }

    /// Waits for the first connection of a link that is open, as [`Self::connect`] does.
    pub async fn up(mut self, connect_timeout: Option<Duration>) -> Result<Self, LinkError> {
        let give_up = connect_timeout.map(|connect_timeout| Instant::now() + connect_timeout);
        let mut last = LinkError::no_answer(&self.first_endpoint);
        loop {
            let event = match give_up {
                Some(give_up) => timeout_at(give_up, self.events.recv()).await.ok().flatten(),
                None => self.events.recv().await,
            };
            match event {
                None => return Err(last),
                Some(Event::Down(error @ LinkError::Refused(..))) => return Err(error),
                Some(Event::Down(error)) => {
                    if connect_timeout.is_none() && error != last {
                        tracing::warn!("{error}; trying again");
                    }
                    last = error;
                }
                Some(event) => {
                    self.first_event = Some(event);
                    return Ok(self);
                }
            }
        }
    }

    /// The sending half.
    pub fn publisher(&self) -> &Publisher {
        &self.publisher
    }

    /// Waits for the next event, for ever if the link has stopped. Safe to cancel.
    pub async fn next(&mut self) -> Event {
        match self.next_or_stopped().await {
            Ok(event) => event,
            Err(LinkStopped) => std::future::pending().await,
        }
    }

    /// Waits for the next event, or says that there will never be another. Safe to cancel.
    pub async fn next_or_stopped(&mut self) -> Result<Event, LinkStopped> {
        match self.first_event.take() {
            Some(event) => Ok(event),
            None => self.events.recv().await.ok_or(LinkStopped),
        }
    }

    /// Sends what is queued and disconnects, so that the last will is not published.
    pub async fn close(mut self) {
        self.events.close();
        if self.publisher.outbox.push(Packet::Disconnect) {
            let _ = timeout(Duration::from_secs(2), &mut self.task).await;
        }
    }
}

impl Drop for Link {
    fn drop(&mut self) {
        self.task.abort();
    }
}
