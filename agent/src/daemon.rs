//! An [`Agent`] on a broker: one subscription, and one answer for each cost.

use std::hash::{BuildHasher, RandomState};
use std::path::PathBuf;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use isobar_wire::{
    Access, Event, Link, LinkStopped, Message, Presence, Role, Session, Site, Tuning, Will,
    check_name,
};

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
const BRIEF_CONNECTION: Duration = Duration::from_secs(3);

/// How often it looks whether a warning about a certificate is due.
const EXPIRY_CHECK: Duration = Duration::from_secs(3600);

/// An agent with its settings checked, ready to connect.
pub struct Daemon {
    id: String,
    site: Site,
    agent: Agent,
    access: Access,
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
        let rule = settings.get::<Rule>("controller")?;
        let agent = Agent::with_rule(&id, rule, settings.get("seed")?.unwrap_or(0));
        let access = settings.access()?;
        access.check()?;
        Ok(Self {
            id,
            site: settings.site()?,
            agent,
            access,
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
        let open = |path| Store::open(path, &self.site, &self.id, &mut self.agent);
        let store = self.checkpoint.as_deref().map(open).transpose()?;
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
        let lent = Arc::clone(&responder);
        let tuning =
            Tuning::default()
                .expecting_messages()
                .with_handler(move |message, publisher| {
                    if let Some(responder) =
                        &mut *lent.lock().unwrap_or_else(PoisonError::into_inner)
                    {
                        responder.answer(message, publisher);
                    }
                });
        let link = Link::open_to(&self.access, session, tuning)?;
        let mut link = tokio::select! {
            link = link.up(self.connect_timeout) => link?,
            () = &mut stop => return Ok(()),
        };
        tokio::select! {
            stopped = watch(&mut link, &self.access, &self.site, &self.id, &online) => {
                return Err(stopped.into());
            }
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

/// Announces the agent on each connection, and logs outages and old certificates, for as long as
/// the link lives.
async fn watch(
    link: &mut Link,
    access: &Access,
    site: &Site,
    id: &str,
    online: &[u8],
) -> LinkStopped {
    let (mut outages, mut expiry) = (Outages::default(), Expiry::of([access]));
    loop {
        expiry.warn();
        match tokio::time::timeout(EXPIRY_CHECK, link.next_or_stopped()).await {
            Ok(Ok(Event::Up)) => {
                link.publisher().retain(&site.presence(id), online.to_vec());
                if let Some(broker) = link.publisher().endpoint() {
                    tracing::info!("{id} is listening to {} at {broker}", site.cost(id));
                }
                expiry.note_broker(link.publisher());
                outages.up_since = Some(Instant::now());
            }
            Ok(Ok(Event::Down(error))) => outages.report(id, error.to_string()),
            Ok(Err(stopped)) => return stopped,
            Ok(Ok(Event::Message(_))) | Err(_) => {}
        }
    }
}

/// Logs each outage once, and each change of its cause.
#[derive(Default)]
struct Outages {
    up_since: Option<Instant>,
    cause: String,
    brief_in_a_row: u32,
}

impl Outages {
    fn report(&mut self, id: &str, cause: String) {
        let up = self.up_since.take();
        if up.is_some() || cause != self.cause {
            tracing::warn!("{id}: {cause}; trying again");
        }
        if let Some(up) = up {
            let was_brief = up.elapsed() < BRIEF_CONNECTION;
            self.brief_in_a_row = if was_brief {
                self.brief_in_a_row + 1
            } else {
                0
            };
            if self.brief_in_a_row == 3 {
                tracing::error!(
                    "{id} keeps being disconnected: is a second agent running for this pump?"
                );
            }
        }
        self.cause = cause;
    }
}
