//! What the agent does with each message from the broker.

use std::time::{Duration, Instant};

use isobar_wire::{Advised, Ask, Message, Publisher, Received, Site};

use crate::Agent;
use crate::checkpoint::Store;

/// An [`Agent`], with its topics and its checkpoint.
pub struct Responder {
    id: String,
    action_topic: String,
    presence_topic: String,
    agent: Agent,
    store: Option<Store>,
    checkpoint_interval: Duration,
    saved: Option<Instant>,
    /// The run of the last cost that was answered.
    run: Option<u64>,
    /// How many messages were not costs.
    refused: u64,
    /// How many costs in a row have lacked the advice that it wants.
    unadvised: u64,
}

impl Responder {
    pub fn new(
        site: &Site,
        id: &str,
        agent: Agent,
        store: Option<Store>,
        checkpoint_interval: Duration,
    ) -> Self {
        Self {
            id: id.to_owned(),
            action_topic: site.action(id),
            presence_topic: site.presence(id),
            agent,
            store,
            checkpoint_interval,
            saved: None,
            run: None,
            refused: 0,
            unadvised: 0,
        }
    }

    /// Answers a message, if it is a fresh cost.
    pub fn answer(&mut self, message: &Received, publisher: &Publisher) {
        let id = &self.id;
        if message.retained() {
            return tracing::warn!("{id} ignores a retained cost");
        }
        let (cost, advice) = match Advised::decode_either(message.payload()) {
            Ok(decoded) => decoded,
            Err(error) => {
                self.refused += 1;
                if self.refused.is_power_of_two() {
                    tracing::warn!("{id} ignores a cost ({} so far): {error}", self.refused);
                }
                return;
            }
        };
        let lacks_advice = advice.is_none() && self.agent.wants_advice();
        let Some(action) = self.agent.handle_advised(&cost, advice) else {
            return;
        };
        let is_new_run = self.run.replace(cost.run) != Some(cost.run);
        self.unadvised = if lacks_advice && !is_new_run {
            self.unadvised + 1
        } else {
            u64::from(lacks_advice)
        };
        // A request may be lost, and a plant may have no mediator, so it asks ever more seldom. It
        // goes first, so that the very next cost has advice.
        if self.unadvised.is_power_of_two() {
            publisher.publish(&self.presence_topic, Ask::new(action.instance).encode());
        }
        publisher.publish(&self.action_topic, action.encode());
        if is_new_run {
            tracing::info!("{id} follows run {} from round {}", cost.run, cost.round);
        }
        self.save_if_due();
    }

    fn save_if_due(&mut self) {
        let is_old = |saved: Instant| saved.elapsed() >= self.checkpoint_interval;
        if let Some(store) = &self.store
            && self.saved.is_none_or(is_old)
        {
            store.save(&self.agent);
            self.saved = Some(Instant::now());
        }
    }

    /// Writes the last checkpoint.
    pub fn close(self) {
        if let Some(store) = self.store {
            store.close(&self.agent);
        }
    }
}
