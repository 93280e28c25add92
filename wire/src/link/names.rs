//! Looking up a host's name, where the name server may be slow or dead.

use std::io;
use std::net::{SocketAddr, ToSocketAddrs};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use tokio::sync::watch;

type LookUp = dyn Fn(&str) -> io::Result<Vec<SocketAddr>> + Send + Sync;
/// The last good addresses or, until there are any, why the latest look-up failed.
type Known = Result<Vec<SocketAddr>, String>;

/// The addresses of one host and port. It keeps the last good ones.
pub struct NameCache(Arc<Shared>);

struct Shared {
    name: String,
    look_up: Box<LookUp>,
    known: watch::Sender<Known>,
    is_looking: AtomicBool,
}

impl NameCache {
    /// For `HOST:PORT`.
    pub fn new(name: &str) -> Self {
        Self::with(name, |name| Ok(name.to_socket_addrs()?.collect()))
    }

    fn with(
        name: &str,
        look_up: impl Fn(&str) -> io::Result<Vec<SocketAddr>> + Send + Sync + 'static,
    ) -> Self {
        Self(Arc::new(Shared {
            name: name.to_owned(),
            look_up: Box::new(look_up),
            known: watch::Sender::new(Err(String::new())),
            is_looking: AtomicBool::new(false),
        }))
    }

    /// The addresses to try now. It starts a look-up, but waits for that only while it has never
    /// had an answer. The look-up goes on if this is cancelled, and serves the next call.
    pub async fn addresses(&self) -> io::Result<Vec<SocketAddr>> {
        if let Ok(address) = self.0.name.parse() {
            return Ok(vec![address]);
        }
        let mut known = self.0.known.subscribe();
        self.start_look_up()?;
        if known.borrow().is_err() {
            let _ = known.changed().await;
        }
        known.borrow().clone().map_err(io::Error::other)
    }

    /// One look-up runs at a time, on a thread that nothing waits for.
    fn start_look_up(&self) -> io::Result<()> {
        if self.0.is_looking.swap(true, Ordering::SeqCst) {
            return Ok(());
        }
        let shared = Arc::clone(&self.0);
        let look = move || {
            let found = (shared.look_up)(&shared.name).map_err(|error| error.to_string());
            shared.known.send_modify(|known| {
                if found.is_ok() || known.is_err() {
                    *known = found;
                }
                shared.is_looking.store(false, Ordering::SeqCst);
            });
        };
        let started = std::thread::Builder::new().spawn(look).map(drop);
        started.inspect_err(|_| self.0.is_looking.store(false, Ordering::SeqCst))
    }
}

#[cfg(test)]
mod tests {
    use std::sync::{Mutex, mpsc};

    use futures_util::FutureExt;

    use super::*;

    #[tokio::test]
    async fn only_the_first_answer_is_waited_for_and_a_failure_forgets_nothing() {
        let (server, answers) = mpsc::channel();
        let answers = Mutex::new(answers);
        let cache = NameCache::with("broker:1883", move |_| {
            let answer = answers.lock().expect("one look-up at a time").recv();
            answer.map_err(io::Error::other)?
        });
        let [first, moved] = [1, 2].map(|last| vec![SocketAddr::from(([127, 0, 0, last], 1883))]);
        let answer = async |found| {
            let mut known = cache.0.known.subscribe();
            server.send(found).expect("a look-up");
            known.changed().await.expect("its end");
        };
        let at_once = || cache.addresses().now_or_never().map(Result::ok);

        assert_eq!(at_once(), None);
        answer(Ok(first.clone())).await;
        assert_eq!(at_once(), Some(Some(first.clone())));
        answer(Err(io::Error::other("no name server"))).await;
        assert_eq!(at_once(), Some(Some(first)));
        answer(Ok(moved.clone())).await;
        assert_eq!(at_once(), Some(Some(moved)));
    }
}
