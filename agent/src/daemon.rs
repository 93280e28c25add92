//! An [`Agent`] on a broker: one subscription, and one answer for each cost.

use std::hash::{BuildHasher, RandomState};
use std::path::PathBuf;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use isobar_wire::{
    Connection, Event, Link, Message, Presence, Role, Session, Site, Tuning, Will, check_name,
};
use tokio::sync::oneshot;

use crate::checkpoint::Store;
use crate::responder::Responder;
use crate::{Agent, Rule};
use isobar_host::certificate::Expiry;
use isobar_host::service::Service;
use isobar_host::settings::Settings;

/// The agent's own settings, besides the shared ones.
pub const KEYS: [&str; 5] = [
    "id",
    "controller",
    "seed",
    "checkpoint",
    "checkpoint_interval",
];

/// Often enough to lose little, and seldom enough to spare a flash disk.
const DEFAULT_CHECKPOINT_INTERVAL: Duration = Duration::from_secs(30);
/// Connections shorter than this, several in a row, suggest that two clients share one identity.
const BRIEF: Duration = Duration::from_secs(3);

/// How often it looks whether a warning about a certificate is due.
const EXPIRY_CHECK: Duration = Duration::from_secs(3600);

/// An agent with its settings checked, ready to connect.
pub struct Daemon {
    id: String,
    site: Site,
    agent: Agent,
    connection: Connection,
    connect_timeout: Option<Duration>,
    checkpoint: Option<PathBuf>,
    checkpoint_interval: Duration,
}

impl Daemon {
    /// Checks the settings and certificates. It connects to nothing and writes nothing.
    pub fn new(settings: &Settings) -> Result<Self> {
        let id: String = settings
            .get("id")?
            .context("no pump is named; give --id PUMP")?;
        check_name(&id).with_context(|| format!("id {id:?}"))?;
        let agent = Agent::with_rule(
            &id,
            settings.get::<Rule>("controller")?,
            settings.get("seed")?.unwrap_or(0),
        );
        let connection = settings.connection()?;
        connection.check()?;
        Ok(Self {
            id,
            site: settings.site()?,
            agent,
            connection,
            connect_timeout: settings.connect_timeout()?,
            checkpoint: settings.path("checkpoint"),
            checkpoint_interval: settings
                .seconds("checkpoint_interval")?
                .unwrap_or(DEFAULT_CHECKPOINT_INTERVAL),
        })
    }

    /// Runs until a stop signal, or until `orphaned` completes.
    pub async fn run(mut self, orphaned: impl Future<Output = ()>) -> Result<()> {
        let mut service = Service::new()?;
        let store = self
            .checkpoint
            .as_ref()
            .map(|path| Store::open(path, &self.site, &self.id, &mut self.agent));
        let store = store.transpose()?;
        let instance = RandomState::new().hash_one(std::process::id());
        self.agent.set_instance(instance);
        let topic = self.site.presence(&self.id);
        let [offline, online] = [false, true].map(|online| Presence { instance, online }.encode());
        let session = Session {
            identity: Role::Agent(self.id.clone()).identity(&self.site),
            subscriptions: vec![self.site.cost(&self.id)],
            will: Some(Will {
                topic: topic.clone(),
                payload: offline.clone(),
            }),
        };
        // Ready before the broker answers: a host must finish booting while the network is down.
        service.ready();
        let mut stop = std::pin::pin!(async {
            tokio::select! {
                () = service.stopped() => {}
                () = orphaned => {}
            }
        });
        let responder = Responder::new(
            &self.site,
            &self.id,
            self.agent,
            store,
            self.checkpoint_interval,
        );
        // The link's task answers the costs, until the responder is taken back.
        let responder = Arc::new(Mutex::new(Some(responder)));
        let (link_lives, link_died) = oneshot::channel::<()>();
        let lent = Arc::clone(&responder);
        let tuning = Tuning::default().with_handler(move |message, publisher| {
            let _held = &link_lives;
            if let Some(responder) = &mut *lent.lock().unwrap_or_else(PoisonError::into_inner) {
                responder.answer(message, publisher);
            }
        });
        let link = Link::open_tuned(&self.connection, session, tuning)?;
        let mut link = tokio::select! {
            link = link.connected(&self.connection, self.connect_timeout) => link?,
            () = &mut stop => return Ok(()),
        };
        tokio::select! {
            () = watch(&mut link, &self.connection, &self.site, &self.id, &online) => {}
            _ = link_died => bail!("the link to the broker has stopped"),
            () = stop => {}
        }
        let responder = responder
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .take();
        link.publisher().retain(&topic, offline);
        link.close().await;
        if let Some(responder) = responder {
            responder.close();
        }
        Ok(())
    }
}

/// Announces the agent on each connection, and logs outages and old certificates.
async fn watch(link: &mut Link, connection: &Connection, site: &Site, id: &str, online: &[u8]) {
    let (mut outages, mut expiry) = (Outages::default(), Expiry::of([connection]));
    loop {
        expiry.warn();
        match tokio::time::timeout(EXPIRY_CHECK, link.next()).await {
            Ok(Event::Up) => {
                link.publisher().retain(&site.presence(id), online.to_vec());
                tracing::info!(
                    "{id} is listening to {} at {}",
                    site.cost(id),
                    connection.broker
                );
                outages.up = Some(Instant::now());
            }
            Ok(Event::Down(error)) => outages.report(id, error.to_string()),
            Ok(Event::Message(_)) | Err(_) => {}
        }
    }
}

/// Logs each outage once, and each change of its cause.
#[derive(Default)]
struct Outages {
    up: Option<Instant>,
    cause: String,
    brief: u32,
}

impl Outages {
    fn report(&mut self, id: &str, cause: String) {
        let up = self.up.take();
        if up.is_some() || cause != self.cause {
            tracing::warn!("{id}: {cause}; trying again");
        }
        if let Some(up) = up {
            self.brief = if up.elapsed() < BRIEF {
                self.brief + 1
            } else {
                0
            };
            if self.brief == 3 {
                tracing::error!(
                    "{id} keeps being disconnected: is a second agent running for this pump?"
                );
            }
        }
        self.cause = cause;
    }
}
