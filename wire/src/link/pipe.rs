//! MQTT packets over a stream of bytes or a WebSocket.

use std::time::Duration;

use bytes::BytesMut;
use futures_util::{SinkExt, StreamExt};
use rumqttc::Packet;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::time::timeout;
use tokio_websockets::{Message, WebSocketStream};

use super::error::Fault;
use super::{BrokerCertificate, MAX_PACKET};

/// The largest packet that MQTT has. One over our own limit is read and thrown away: refusing it
/// would drop the connection, and a retained one would do so for ever.
const MAX_MQTT_PACKET: usize = 256 << 20;
/// There is room for at least this many bytes in each read.
const READ_BYTES: usize = 4096;
/// A broker that takes no bytes for this long is gone.
const WRITE_LIMIT: Duration = Duration::from_secs(5);

/// TCP, with or without TLS.
pub(super) trait Socket: AsyncRead + AsyncWrite + Send + Unpin {}
impl<T: AsyncRead + AsyncWrite + Send + Unpin> Socket for T {}

enum Transport {
    Plain(Box<dyn Socket>),
    /// A message may hold several packets, or part of one.
    WebSocket(Box<WebSocketStream<Box<dyn Socket>>>),
}

/// An open connection.
pub(super) struct Pipe {
    transport: Transport,
    unread: BytesMut,
    unsent: BytesMut,
    pub certificate: Option<BrokerCertificate>,
}

impl Pipe {
    pub fn plain(socket: Box<dyn Socket>, certificate: Option<BrokerCertificate>) -> Self {
        Self::over(Transport::Plain(socket), certificate)
    }

    pub fn websocket(
        stream: WebSocketStream<Box<dyn Socket>>,
        certificate: Option<BrokerCertificate>,
    ) -> Self {
        Self::over(Transport::WebSocket(Box::new(stream)), certificate)
    }

    fn over(transport: Transport, certificate: Option<BrokerCertificate>) -> Self {
        Self {
            transport,
            unread: BytesMut::new(),
            unsent: BytesMut::new(),
            certificate,
        }
    }

    /// The next packet, if all of it has been read.
    pub fn take_packet(&mut self) -> Result<Option<Packet>, Fault> {
        match Packet::read(&mut self.unread, MAX_MQTT_PACKET) {
            Ok(packet) => Ok(Some(packet)),
            Err(rumqttc::Error::InsufficientBytes(_)) => Ok(None),
            Err(error) => Err(Fault::broke(error)),
        }
    }

    /// Waits for more bytes. Safe to cancel.
    pub async fn read(&mut self) -> Result<(), Fault> {
        let is_open = match &mut self.transport {
            Transport::Plain(socket) => {
                self.unread.reserve(READ_BYTES);
                socket.read_buf(&mut self.unread).await.map_err(broke)? > 0
            }
            Transport::WebSocket(stream) => {
                let message = stream.next().await.transpose().map_err(broke)?;
                if let Some(message) = message.as_ref().filter(|message| message.is_binary()) {
                    self.unread.extend_from_slice(message.as_payload());
                }
                message.is_some_and(|message| !message.is_close())
            }
        };
        let closed = || Fault::broke("the broker closed it");
        is_open.then_some(()).ok_or_else(closed)
    }

    /// Sends packets in one write.
    pub async fn send(&mut self, packets: impl IntoIterator<Item = Packet>) -> Result<(), Fault> {
        for packet in packets {
            let encoded = packet.write(&mut self.unsent, MAX_PACKET);
            encoded.map_err(|error| Fault::Refused(format!("we cannot send this: {error}")))?;
        }
        if self.unsent.is_empty() {
            return Ok(());
        }
        let written = timeout(WRITE_LIMIT, self.flush()).await;
        written.map_err(|_| Fault::no_answer())?
    }

    async fn flush(&mut self) -> Result<(), Fault> {
        match &mut self.transport {
            Transport::Plain(socket) => {
                socket
                    .write_all_buf(&mut self.unsent)
                    .await
                    .map_err(broke)?;
                socket.flush().await.map_err(broke)
            }
            Transport::WebSocket(stream) => {
                let message = Message::binary(self.unsent.split());
                stream.send(message).await.map_err(broke)
            }
        }
    }
}

fn broke(error: impl std::error::Error + 'static) -> Fault {
    Fault::of(&error, Fault::broke)
}
