//! The task that keeps a link connected, and moves it from one address to the next.

use std::hash::{BuildHasher, RandomState};
use std::time::Duration;

use rumqttc::Connect;
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep};

use super::conversation::{Conversation, KEEP_ALIVE};
use super::dial::{Dialler, first_success};
use super::error::Fault;
use super::rhythm::Rhythm;
use super::{Event, MAX_BACKOFF, Publisher, Tuning};

const MIN_BACKOFF: Duration = Duration::from_millis(50);
/// A connection that lasted this long was sound, so back-off starts again from its minimum.
const SOUND_CONNECTION: Duration = Duration::from_secs(5);
/// With another address to go to, pings are this far apart, so a frozen node is left within twice
/// this.
const QUICK_PINGS: Duration = Duration::from_secs(2);
/// If so many connections in a row fall silent within [`SOON`], the network is too slow for that.
const SLOW_NETWORK_AFTER: u32 = 3;
const SOON: Duration = Duration::from_secs(60);

/// All that the task owns. However it ends, `events` closes, which tells the link.
pub(super) struct Task {
    pub diallers: Vec<Dialler>,
    pub hello: Connect,
    /// Only where messages are expected, and there is another address to go to.
    pub rhythm: Option<Rhythm>,
    pub subscriptions: Vec<String>,
    pub publisher: Publisher,
    pub events: mpsc::Sender<Event>,
    pub tuning: Tuning,
}

/// A failure, with the place of its address in the list.
type Failure = (usize, Fault);

impl Task {
    /// Connects again after each failure, until the link is closed.
    pub async fn keep_up(mut self) {
        let count = self.diallers.len();
        let (mut backoff, mut first, mut silences) = (MIN_BACKOFF, 0, 0);
        let mut refusers = vec![false; count];
        loop {
            let began = Instant::now();
            let is_quick = count > 1 && silences < SLOW_NETWORK_AFTER;
            let pings = if is_quick { QUICK_PINGS } else { KEEP_ALIVE };
            let Err(mut failures) = self.attempt(first, pings).await else {
                return;
            };
            let was_up = self.publisher.outbox.set_open(false);
            if was_up {
                refusers.fill(false);
            }
            for (place, fault) in &failures {
                refusers[*place] = matches!(fault, Fault::Refused(_));
            }
            // Every attempt of one outage then has the same cause, and is logged once.
            failures.sort_by_key(|(place, _)| (!refusers[*place], *place));
            let (place, fault) = failures.swap_remove(0);
            first = (place + 1) % count;
            if was_up {
                let fell_silent_soon = fault == Fault::Silent && began.elapsed() < SOON;
                silences = if fell_silent_soon { silences + 1 } else { 0 };
            }
            // A refusal ends a program that is starting, so it must be the word of every node.
            let fault = match fault {
                Fault::Refused(cause) if refusers.contains(&false) => Fault::Unreachable(cause),
                fault => fault,
            };
            let error = fault.at(&self.diallers[place].endpoint);
            if self.events.send(Event::Down(error)).await.is_err() {
                return;
            }
            if was_up && (self.tuning.is_eager || began.elapsed() > SOUND_CONNECTION) {
                backoff = MIN_BACKOFF;
            }
            // Jitter keeps a site's agents from all knocking at once.
            let jitter = 0.5 + (RandomState::new().hash_one(()) % 512) as f64 / 1024.0;
            sleep(backoff.mul_f64(jitter)).await;
            backoff = (backoff * 2).min(MAX_BACKOFF);
        }
    }

    /// Connects to any address, beginning with `first`, and stays until we disconnect (`Ok`). There
    /// is at least one failure otherwise.
    async fn attempt(&mut self, first: usize, pings: Duration) -> Result<(), Vec<Failure>> {
        let diallers = &self.diallers;
        let attempts = (first..diallers.len())
            .chain(0..first)
            .map(|place| async move {
                match diallers[place].dial().await {
                    Ok(pipe) => Ok((place, pipe)),
                    Err(fault) => Err((place, fault)),
                }
            });
        // Only one of them gets to say who we are: a second would throw the first off the broker.
        let (place, pipe) = first_success(attempts).await?;
        if let (Some(will), Some(payload)) = (&mut self.hello.last_will, &self.tuning.will) {
            will.message = payload().into();
        }
        let conversation = Conversation {
            pipe,
            endpoint: &diallers[place].endpoint,
            place,
            rhythm: self.rhythm.as_mut(),
            last_message: None,
            subscriptions: &self.subscriptions,
            publisher: &self.publisher,
            events: &self.events,
            tuning: &self.tuning,
        };
        let ended = conversation.hold(self.hello.clone(), pings).await;
        ended.map_err(|fault| vec![(place, fault)])
    }
}
