//! What a link tells its owner.
#![cfg(feature = "link")]

use std::time::Duration;

use isobar_wire::{Connection, Event, Link, Session, Tuning};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpListener;
use tokio::time::timeout;

const CONNECTION_ACCEPTED: &[u8] = b"\x20\x02\x00\x00";
const MESSAGE_ON_TOPIC_T: &[u8] = b"\x30\x03\x00\x01t";

#[tokio::test]
async fn a_link_whose_task_has_died_says_so() -> Result<(), Box<dyn std::error::Error>> {
    let broker = TcpListener::bind("127.0.0.1:0").await?;
    let connection = Connection {
        broker: broker.local_addr()?.to_string().parse()?,
        tls: None,
        username: None,
        password: None,
    };
    let session = Session {
        identity: "west".to_owned(),
        subscriptions: Vec::new(),
        will: None,
    };
    let tuning = Tuning::default().with_handler(|_, _| panic!("a fault in the handler"));
    let mut link = Link::open_tuned(&connection, session, tuning)?;
    let (mut client, _) = broker.accept().await?;
    client.read_u8().await?;
    client.write_all(CONNECTION_ACCEPTED).await?;
    client.write_all(MESSAGE_ON_TOPIC_T).await?;

    let limit = Duration::from_secs(10);
    let first = timeout(limit, link.next_or_stopped()).await?;
    assert!(matches!(first, Ok(Event::Up)), "{first:?}");
    for _ in 0..2 {
        assert!(timeout(limit, link.next_or_stopped()).await?.is_err());
    }
    // `next` has no event for this, and must not make one up.
    let brief = Duration::from_millis(20);
    assert!(timeout(brief, link.next()).await.is_err());
    Ok(())
}
