//! One MQTT connection that comes back by itself.
//!
//! Everything travels at QoS 0 in a clean session, and nothing is queued while the link is down. A
//! late cost or command is worse than none, and the plant repeats whatever went unanswered.

mod outbox;
mod task;
mod tls;

use std::sync::Arc;
use std::time::Duration;

use rumqttc::{AsyncClient, LastWill, MqttOptions, Publish, QoS, TlsConfiguration, Transport};
use tokio::sync::mpsc;
use tokio::task::JoinHandle;
use tokio::time::{Instant, timeout, timeout_at};

use crate::BrokerUrl;
use outbox::Outbox;
use task::Task;
pub use tls::TlsFiles;

/// The largest MQTT packet, either way, in bytes. Brokers should be set to the same limit.
pub const MAX_PACKET: usize = 64 * 1024;
/// The longest pause between attempts to connect: well under a round.
pub const MAX_BACKOFF: Duration = Duration::from_secs(1);
/// The largest packet that MQTT has. One over our own limit is read and thrown away: refusing it
/// would drop the connection, and a retained one would do so for ever.
const MAX_MQTT_PACKET: usize = 256 << 20;
/// A cut link is noticed after at most twice this.
const KEEP_ALIVE: Duration = Duration::from_secs(5);
/// rumqttc's own queue carries only a subscription and a goodbye.
const MOST_REQUESTS: usize = 8;
/// With this many events unread, the link reads no more from the broker.
const MOST_UNREAD_EVENTS: usize = 256;

/// Where a broker is, and how to prove who we are.
#[derive(Clone)]
pub struct Connection {
    /// The broker.
    pub broker: BrokerUrl,
    /// Needed for `mqtts`.
    pub tls: Option<TlsFiles>,
    /// The user name, where it is not the session's identity.
    pub username: Option<String>,
    /// The password, if the broker wants one.
    pub password: Option<String>,
}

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

/// How a link behaves when a message comes, and when it has to connect again.
#[derive(Clone, Default)]
#[non_exhaustive]
pub struct Tuning {
    is_eager: bool,
    will: Option<Arc<dyn Fn() -> Vec<u8> + Send + Sync>>,
    handler: Option<Arc<Handler>>,
}

impl Tuning {
    /// It comes back at once, however briefly it was up. That suits a link that carries commands.
    pub fn eager() -> Self {
        Self {
            is_eager: true,
            ..Self::default()
        }
    }

    /// The session's last will gets its payload from here before each attempt.
    pub fn with_will(self, payload: impl Fn() -> Vec<u8> + Send + Sync + 'static) -> Self {
        Self {
            will: Some(Arc::new(payload)),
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

/// Why the link is down.
#[derive(Debug, Clone, thiserror::Error, PartialEq, Eq)]
pub enum LinkError {
    /// Our own settings cannot work.
    #[error("{0}")]
    Settings(String),
    /// The broker answered, and one side would not accept the other.
    #[error("connection to the broker at {0} refused: {1}")]
    Refused(BrokerUrl, String),
    /// There was no answer, or the connection broke.
    #[error("cannot reach the broker at {0}: {1}")]
    Unreachable(BrokerUrl, String),
}

/// The link's task has died, as it does if a [`Tuning`]'s function panics. It will not come back.
#[derive(Debug, Clone, thiserror::Error, PartialEq, Eq)]
#[error("the link to the broker has stopped")]
#[non_exhaustive]
pub struct LinkStopped;

/// A message from the broker.
#[derive(Debug)]
pub struct Received {
    message: rumqttc::Publish,
    oversize: Option<usize>,
}

impl Received {
    fn new(mut message: rumqttc::Publish) -> Self {
        let oversize = Some(message.payload.len()).filter(|&bytes| bytes > MAX_PACKET);
        if oversize.is_some() {
            message.payload = Default::default();
        }
        Self { message, oversize }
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
    client: AsyncClient,
    outbox: Arc<Outbox>,
}

impl Publisher {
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
        // rumqttc accepts an oversized message and then drops the connection.
        let fits = topic.len() + payload.len() + 8 <= MAX_PACKET;
        let mut message = Publish::new(topic, QoS::AtMostOnce, payload);
        message.retain = retain;
        fits && rumqttc::valid_topic(topic) && self.outbox.push(message)
    }
}

/// A connection to a broker that reconnects with back-off and subscribes again.
pub struct Link {
    publisher: Publisher,
    events: mpsc::Receiver<Event>,
    task: JoinHandle<()>,
    /// The event that showed the first connection, until it is reported.
    first_event: Option<Event>,
}

impl Connection {
    /// Checks the settings and reads the certificates, without connecting.
    pub fn check(&self) -> Result<(), LinkError> {
        self.transport().map(drop)
    }

    fn transport(&self) -> Result<Transport, LinkError> {
        let refuse = |why: &str| Err(LinkError::Settings(format!("{}: {why}", self.broker)));
        match (&self.tls, self.broker.tls) {
            (Some(files), true) => Ok(Transport::Tls(TlsConfiguration::Rustls(files.load()?))),
            (None, false) => Ok(Transport::Tcp),
            (None, true) => {
                refuse("TLS needs the setting `ca`, a PEM file of the CA that signed the broker")
            }
            (Some(_), false) => refuse("certificates are set, but the address is not mqtts://"),
        }
    }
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
        let broker = connection.broker.clone();
        // The host is also the name that TLS checks, where an IPv6 address has no brackets.
        let host = broker.host.trim_matches(['[', ']']);
        let mut options = MqttOptions::new(&session.identity, host, broker.port);
        options.set_transport(connection.transport()?);
        options
            .set_keep_alive(KEEP_ALIVE)
            .set_max_packet_size(MAX_MQTT_PACKET, MAX_PACKET);
        if connection.username.is_some() || connection.password.is_some() {
            let username = connection.username.as_ref().unwrap_or(&session.identity);
            options.set_credentials(username, connection.password.clone().unwrap_or_default());
        }
        if let Some(Will { topic, payload }) = session.will {
            options.set_last_will(LastWill::new(topic, payload, QoS::AtMostOnce, true));
        }
        let (client, mut event_loop) = AsyncClient::new(options, MOST_REQUESTS);
        // Nagle's algorithm would add 40 ms or more to every round.
        event_loop.network_options.set_tcp_nodelay(true);
        let publisher = Publisher {
            client,
            outbox: Arc::default(),
        };
        let (sender, events) = mpsc::channel(MOST_UNREAD_EVENTS);
        let task = Task {
            event_loop,
            publisher: publisher.clone(),
            subscriptions: session.subscriptions,
            broker,
            events: sender,
            tuning,
        };
        Ok(Self {
            publisher,
            events,
            task: tokio::spawn(task.keep_up()),
            first_event: None,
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
        Self::open(connection, session)?
            .connected(connection, connect_timeout)
            .await
    }

    /// Waits for the first connection of a link that is open, as [`Self::connect`] does.
    pub async fn connected(
        mut self,
        connection: &Connection,
        connect_timeout: Option<Duration>,
    ) -> Result<Self, LinkError> {
        let give_up = connect_timeout.map(|connect_timeout| Instant::now() + connect_timeout);
        let mut last = LinkError::Unreachable(connection.broker.clone(), "no answer".to_owned());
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
        if self.publisher.is_up() && self.publisher.client.try_disconnect().is_ok() {
            let _ = timeout(Duration::from_secs(2), &mut self.task).await;
        }
    }
}

impl Drop for Link {
    fn drop(&mut self) {
        self.task.abort();
    }
}
