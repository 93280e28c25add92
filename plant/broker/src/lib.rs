//! The embedded broker. It enforces the same roles as the ACL that `plant provision` writes.
//!
//! This crate is internal, and may change in any release. It holds the only use of rmqtt.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::num::NonZeroU32;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use async_trait::async_trait;
use isobar_wire::{MAX_PACKET, Rights, Role, Site, covers};
use rmqtt::codec::v5::SubscribeAckReason;
use rmqtt::context::ServerContext;
use rmqtt::hook::{Handler, HookResult, Parameter, ReturnType, Type};
use rmqtt::net::Builder;
use rmqtt::retain::{DefaultRetainStorage, RetainStorage};
use rmqtt::server::MqttServer;
use rmqtt::types::{
    AuthResult, ConnectInfo, LastWill, PublishAclResult, Retain, SubscribeAclResult, TopicFilter,
    TopicName,
};
use tokio::sync::oneshot;

/// What one identity may do, and how it proves itself.
struct Account {
    rights: Rights,
    password: String,
}

/// The accounts by identity. rmqtt asks it about each connection, subscription and message.
#[derive(Clone)]
struct AccessControl(Arc<HashMap<String, Account>>);

impl AccessControl {
    fn may(&self, identity: &str, granted: fn(&Rights) -> &Vec<String>, wanted: &str) -> bool {
        let filters = self.0.get(identity).map(|account| granted(&account.rights));
        filters.is_some_and(|filters| filters.iter().any(|filter| covers(filter, wanted)))
    }

    fn admits(&self, client: &ConnectInfo) -> bool {
        let identity: &str = client.client_id();
        let Some(account) = self.0.get(identity) else {
            return false;
        };
        // A last will skips the check on publishing, so its topic is vetted here.
        let will = client.last_will().map(|will| match will {
            LastWill::V3(will) => will.topic.to_string(),
            LastWill::V5(will) => will.topic.to_string(),
        });
        client.username().is_some_and(|name| name == identity)
            && client
                .password()
                .is_some_and(|password| password == account.password.as_bytes())
            && will.is_none_or(|topic| self.may(identity, |rights| &rights.writes, &topic))
    }
}

#[async_trait]
impl Handler for AccessControl {
    async fn hook(&self, parameter: &Parameter, earlier: Option<HookResult>) -> ReturnType {
        let verdict = match parameter {
            Parameter::ClientAuthenticate(client) => {
                HookResult::AuthResult(match self.admits(client) {
                    true => AuthResult::Allow(false, None),
                    false => AuthResult::NotAuthorized,
                })
            }
            Parameter::ClientSubscribeCheckAcl(session, wanted) => {
                let (identity, filter) = (&session.id.client_id, &wanted.topic_filter);
                let may_read = self.may(identity, |rights| &rights.reads, filter);
                HookResult::SubscribeAclResult(match may_read {
                    true => SubscribeAclResult::new_success(wanted.opts.qos(), None),
                    false => SubscribeAclResult::new_failure(SubscribeAckReason::NotAuthorized),
                })
            }
            Parameter::MessagePublishCheckAcl(session, message) => {
                let identity = &session.id.client_id;
                let may_write = self.may(identity, |rights| &rights.writes, &message.topic);
                HookResult::PublishAclResult(match may_write {
                    true => PublishAclResult::allow(),
                    false => PublishAclResult::rejected(false, None),
                })
            }
            _ => return (true, earlier),
        };
        (false, Some(verdict))
    }
}

/// Turns on rmqtt's own in-memory store. Without this, retained messages are silently dropped.
#[derive(Default)]
struct Retained(DefaultRetainStorage);

#[async_trait]
impl RetainStorage for Retained {
    fn enable(&self) -> bool {
        true
    }

    async fn set(
        &self,
        topic: &TopicName,
        message: Retain,
        _expiry: Option<Duration>,
    ) -> rmqtt::Result<()> {
        self.0.set_with_timeout(topic, message, None).await
    }

    async fn get(&self, filter: &TopicFilter) -> rmqtt::Result<Vec<(TopicName, Retain)>> {
        self.0.get_message(filter).await
    }

    async fn count(&self) -> isize {
        self.0.count().await
    }

    async fn max(&self) -> isize {
        self.0.max().await
    }
}

/// A broker on a thread of its own. Dropping it closes every connection.
pub struct Broker {
    /// Where it listens.
    pub address: SocketAddr,
    _stop: oneshot::Sender<()>,
}

impl Broker {
    /// Starts a broker that admits these roles of one site, each by its password.
    pub fn start(address: SocketAddr, site: &Site, passwords: &[(Role, String)]) -> Result<Self> {
        Self::start_with_prices(address, site, passwords, None)
    }

    /// Starts a broker for these roles and, given its password, a feed whose prices the plant
    /// reads.
    pub fn start_with_prices(
        address: SocketAddr,
        site: &Site,
        passwords: &[(Role, String)],
        feed: Option<&str>,
    ) -> Result<Self> {
        let roles = passwords
            .iter()
            .map(|(role, password)| (Rights::of(role, site, feed.is_some()), password.as_str()));
        let account = |(rights, password): (Rights, &str)| {
            let password = password.to_owned();
            (rights.identity.clone(), Account { rights, password })
        };
        let feed = feed.map(|password| (Rights::of_feed(site), password));
        let access = AccessControl(Arc::new(roles.chain(feed).map(account).collect()));
        // The runtime lives and dies on its thread: dropping one inside the caller's would panic.
        let ((stop, stopped), (tell, bound)) = (oneshot::channel(), std::sync::mpsc::channel());
        std::thread::Builder::new()
            .name("broker".to_owned())
            .spawn(move || -> Result<()> {
                tokio::runtime::Builder::new_current_thread()
                    .enable_all()
                    .build()?
                    .block_on(async {
                        let started = serve(address, access).await;
                        let _ = tell.send(started);
                        let _ = stopped.await;
                    });
                Ok(())
            })?;
        let address = bound
            .recv()?
            .with_context(|| format!("the broker cannot listen on {address}"))?;
        Ok(Self {
            address,
            _stop: stop,
        })
    }
}

/// Starts serving in the background, and returns the address that was bound.
async fn serve(address: SocketAddr, access: AccessControl) -> Result<SocketAddr> {
    let listener = Builder::new()
        .laddr(address)
        .reuseaddr(Some(true))
        .nodelay(true)
        .allow_anonymous(false)
        .max_packet_size(MAX_PACKET as u32)
        .max_mqueue_len(10_000)
        .mqueue_rate_limit(NonZeroU32::MAX, Duration::from_secs(1))
        .bind()?
        .tcp()?;
    let address = listener.local_addr()?;
    let context = ServerContext::new().busy_check_enable(false).build().await;
    *context.extends.retain_mut().await = Box::new(Retained::default());
    let hooks = context.extends.hook_mgr().register();
    for kind in [
        Type::ClientAuthenticate,
        Type::ClientSubscribeCheckAcl,
        Type::MessagePublishCheckAcl,
    ] {
        hooks.add(kind, Box::new(access.clone())).await;
    }
    hooks.start().await;
    tokio::spawn(async move {
        let server = MqttServer::new(context).listener_by_id(listener, address.port());
        if let Err(error) = server.build().run().await {
            tracing::error!("the embedded broker stopped: {error}");
        }
    });
    Ok(address)
}
