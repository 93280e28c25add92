//! Opening a connection: the name, TCP, TLS and a WebSocket, to whichever address answers first.
//!
//! rumqttc's event loop would do this itself, but it looks the name up within its time to connect,
//! cannot be given an address apart from the name that TLS checks, and hides the certificate.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use rumqttc::tokio_rustls::TlsConnector;
use rustls::ClientConfig;
use rustls::pki_types::ServerName;
use tokio::net::TcpStream;
use tokio::time::timeout;
use tokio_websockets::ClientBuilder;

use super::error::Fault;
use super::names::NameCache;
use super::pipe::{Pipe, Socket};
use crate::Endpoint;

/// The time to connect to one IP address, with TLS. The look-up of its name is not in it.
const HANDSHAKE_LIMIT: Duration = Duration::from_secs(5);
/// An address has this long to itself. Then the next is tried beside it.
const HEAD_START: Duration = Duration::from_secs(1);

/// The certificate that a broker showed.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct BrokerCertificate {
    /// The address at which it did.
    pub endpoint: Endpoint,
    /// The certificate, in DER.
    pub der: Vec<u8>,
}

/// One address of the broker.
pub(super) struct Dialler {
    pub endpoint: Endpoint,
    names: NameCache,
    tls: Option<TlsConnector>,
}

impl Dialler {
    pub fn new(endpoint: &Endpoint, tls: Option<Arc<ClientConfig>>) -> Self {
        Self {
            endpoint: endpoint.clone(),
            names: NameCache::new(&format!("{}:{}", endpoint.url.host, endpoint.url.port)),
            tls: tls.map(TlsConnector::from),
        }
    }

    /// Connects to any IP address that the name has.
    pub async fn dial(&self) -> Result<Pipe, Fault> {
        let addresses = self.names.addresses().await.map_err(unreachable)?;
        let attempts = addresses.into_iter().map(|address| async move {
            let attempt = timeout(HANDSHAKE_LIMIT, self.handshake(address)).await;
            attempt.unwrap_or_else(|_| Err(Fault::no_answer()))
        });
        first_success(attempts).await.map_err(|faults| {
            // `localhost` may have an IPv6 address where nothing listens. A refusal says more.
            let telling = faults.into_iter();
            let telling = telling.max_by_key(|fault| matches!(fault, Fault::Refused(_)));
            telling.unwrap_or_else(Fault::no_answer)
        })
    }

    async fn handshake(&self, address: SocketAddr) -> Result<Pipe, Fault> {
        let tcp = TcpStream::connect(address).await.map_err(unreachable)?;
        // Nagle's algorithm would add 40 ms or more to every round.
        tcp.set_nodelay(true).map_err(unreachable)?;
        let (socket, certificate) = self.secure(tcp).await?;
        let Some(path) = &self.endpoint.websocket_path else {
            return Ok(Pipe::plain(socket, certificate));
        };
        let url = &self.endpoint.url;
        let request = ClientBuilder::new().uri(&format!("ws://{}:{}{path}", url.host, url.port));
        let request = request.map_err(|error| Fault::Refused(error.to_string()))?;
        let protocol = http::HeaderValue::from_static("mqtt");
        let request = request.add_header(http::header::SEC_WEBSOCKET_PROTOCOL, protocol);
        let opened = request.map_err(no_websocket)?.connect_on(socket).await;
        Ok(Pipe::websocket(
            opened.map_err(no_websocket)?.0,
            certificate,
        ))
    }

    async fn secure(
        &self,
        tcp: TcpStream,
    ) -> Result<(Box<dyn Socket>, Option<BrokerCertificate>), Fault> {
        let Some(connector) = &self.tls else {
            return Ok((Box::new(tcp), None));
        };
        // In the name that TLS checks, an IPv6 address has no brackets.
        let host = self.endpoint.url.host.trim_matches(['[', ']']).to_owned();
        let name = ServerName::try_from(host).map_err(|error| Fault::Refused(error.to_string()))?;
        let stream = connector.connect(name, tcp).await.map_err(unreachable)?;
        let chain = stream.get_ref().1.peer_certificates().unwrap_or_default();
        let certificate = chain.first().map(|own| BrokerCertificate {
            endpoint: self.endpoint.clone(),
            der: own.to_vec(),
        });
        Ok((Box::new(stream), certificate))
    }
}

fn unreachable(error: std::io::Error) -> Fault {
    Fault::of(&error, Fault::Unreachable)
}

/// A proxy answers with an HTTP error while the broker behind it is down, so this is no refusal.
fn no_websocket(error: tokio_websockets::Error) -> Fault {
    Fault::of(&error, |cause| {
        Fault::Unreachable(format!("it opens no WebSocket on this path ({cause})"))
    })
}

/// Begins each attempt when one before it fails, or has had its head start. Returns the first to
/// succeed, or every failure.
pub(super) async fn first_success<T, E>(
    mut attempts: impl Iterator<Item = impl Future<Output = Result<T, E>>>,
) -> Result<T, Vec<E>> {
    let (mut under_way, mut failures) = (FuturesUnordered::new(), Vec::new());
    loop {
        under_way.extend(attempts.next());
        match timeout(HEAD_START, under_way.next()).await {
            Ok(Some(Ok(success))) => return Ok(success),
            Ok(Some(Err(failure))) => failures.push(failure),
            Ok(None) => return Err(failures),
            Err(_) => {}
        }
    }
}
