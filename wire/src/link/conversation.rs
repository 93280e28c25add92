//! One MQTT session, from its CONNECT to its end.

use std::time::Duration;

use rumqttc::{
    Connect, ConnectReturnCode, Packet, QoS, SubAck, Subscribe, SubscribeFilter,
    SubscribeReasonCode,
};
use tokio::sync::mpsc;
use tokio::time::{Instant, Interval, MissedTickBehavior, interval_at, timeout};

use super::error::Fault;
use super::pipe::Pipe;
use super::rhythm::Rhythm;
use super::{Event, Publisher, Received, Tuning};
use crate::Endpoint;

/// Pings are at most this far apart, so a cut link is noticed within twice this.
pub(super) const KEEP_ALIVE: Duration = Duration::from_secs(5);
/// How long the broker gets to accept us.
const WELCOME_LIMIT: Duration = Duration::from_secs(5);
/// If this process was held up, the answer to a ping may be waiting unread. It gets this long.
const LAST_CHANCE: Duration = Duration::from_millis(100);
/// How long the broker gets to close its end after we have said goodbye.
const GOODBYE_WAIT: Duration = Duration::from_millis(100);

pub(super) struct Conversation<'a> {
    pub pipe: Pipe,
    pub endpoint: &'a Endpoint,
    /// Its place among the broker's addresses.
    pub place: usize,
    pub rhythm: Option<&'a mut Rhythm>,
    /// When the last live message came. It is kept only with a rhythm.
    pub last_message: Option<Instant>,
    pub subscriptions: &'a [String],
    pub publisher: &'a Publisher,
    pub events: &'a mpsc::Sender<Event>,
    pub tuning: &'a Tuning,
}

impl Conversation<'_> {
    /// Runs until we disconnect (`Ok`) or the connection fails.
    pub async fn hold(mut self, hello: Connect, pings: Duration) -> Result<(), Fault> {
        let welcomed = timeout(WELCOME_LIMIT, self.greet(hello)).await;
        let first_event = welcomed.map_err(|_| Fault::no_answer())??;
        self.serve(first_event, pings).await?;
        // Closing first, with input unread, could reset the connection and lose our last words.
        let drained = async { while self.pipe.read().await.is_ok() {} };
        let _ = timeout(GOODBYE_WAIT, drained).await;
        Ok(())
    }

    /// Says who we are, and asks for our topics. With none to ask for, the link is up.
    async fn greet(&mut self, hello: Connect) -> Result<Option<Event>, Fault> {
        self.pipe.send([Packet::Connect(hello)]).await?;
        let answer = loop {
            match self.pipe.take_packet()? {
                Some(Packet::ConnAck(answer)) => break answer.code,
                Some(_) => return Err(Fault::broke("its first answer was not a CONNACK")),
                None => self.pipe.read().await?,
            }
        };
        match answer {
            ConnectReturnCode::Success => {}
            ConnectReturnCode::BadUserNamePassword | ConnectReturnCode::NotAuthorized => {
                let cause = "not authorised; check the user name, the password or the certificate";
                return Err(Fault::Refused(cause.to_owned()));
            }
            other => return Err(Fault::Unreachable(format!("it answers {other:?}"))),
        }
        if self.subscriptions.is_empty() {
            return Ok(Some(self.come_up()));
        }
        let is_valid = |topic: &String| rumqttc::valid_filter(topic);
        if !self.subscriptions.iter().all(is_valid) {
            return Err(Fault::Refused("a topic filter is invalid".to_owned()));
        }
        let filter = |topic: &String| SubscribeFilter::new(topic.clone(), QoS::AtMostOnce);
        let mut request = Subscribe::new_many(self.subscriptions.iter().map(filter));
        request.pkid = 1;
        self.pipe.send([Packet::Subscribe(request)]).await?;
        Ok(None)
    }

    /// While the owner has no room for an event, nothing more is read, but all else goes on.
    async fn serve(&mut self, mut unsent: Option<Event>, pings: Duration) -> Result<(), Fault> {
        let Self {
            publisher, tuning, ..
        } = *self;
        let (outbox, beacon) = (&publisher.outbox, tuning.beacon.as_ref());
        let mut beacons = every(beacon.map_or(KEEP_ALIVE, |beacon| beacon.0));
        let (began, mut pings, mut has_heard) = (Instant::now(), every(pings), true);
        loop {
            while unsent.is_none()
                && let Some(packet) = self.pipe.take_packet()?
            {
                unsent = self.handle(packet)?;
            }
            tokio::select! {
                biased;
                () = outbox.filled() => {
                    let packets = outbox.take();
                    let is_goodbye = packets.contains(&Packet::Disconnect);
                    self.pipe.send(packets).await?;
                    if is_goodbye {
                        return Ok(());
                    }
                }
                _ = pings.tick() => {
                    if unsent.is_none() {
                        self.check_life(began, has_heard).await?;
                    }
                    has_heard = false;
                    self.pipe.send([Packet::PingReq]).await?;
                }
                _ = beacons.tick(), if beacon.is_some() => self.send_beacon(),
                room = self.events.reserve(), if unsent.is_some() => {
                    // There is none only once the link is closing.
                    if let (Some(event), Ok(room)) = (unsent.take(), room) {
                        room.send(event);
                    }
                }
                read = self.pipe.read(), if unsent.is_none() => {
                    read?;
                    has_heard = true;
                }
            }
        }
    }

    /// Fails if the broker has not answered our subscription or the last ping, or delivers nothing.
    async fn check_life(&mut self, began: Instant, has_heard: bool) -> Result<(), Fault> {
        if !self.publisher.is_up() {
            let may_yet_answer = began.elapsed() < WELCOME_LIMIT;
            return may_yet_answer.then_some(()).ok_or_else(Fault::no_answer);
        }
        if !has_heard {
            let last_chance = timeout(LAST_CHANCE, self.pipe.read()).await;
            return last_chance.map_err(|_| Fault::Silent)?;
        }
        let silence = self.last_message.unwrap_or(began).elapsed();
        let rhythm = self.rhythm.as_mut();
        if rhythm.is_some_and(|rhythm| rhythm.gives_up_after(silence)) {
            let cause = format!("it has delivered nothing for {} s", silence.as_secs());
            return Err(Fault::Unreachable(cause));
        }
        Ok(())
    }

    /// Acts on a packet, and returns any event that the owner had no room for.
    fn handle(&mut self, packet: Packet) -> Result<Option<Event>, Fault> {
        let event = match packet {
            Packet::Publish(message) => {
                if let Some(rhythm) = self.rhythm.as_mut().filter(|_| !message.retain)
                    && let Some(last) = self.last_message.replace(Instant::now())
                {
                    rhythm.note_gap(last.elapsed());
                }
                let message = Received::new(message, self.place);
                if let Some(handler) = &self.tuning.handler {
                    handler(&message, self.publisher);
                    return Ok(None);
                }
                Event::Message(message)
            }
            Packet::SubAck(answer) if !self.publisher.is_up() => {
                self.check(&answer)?;
                self.come_up()
            }
            _ => return Ok(None),
        };
        Ok(self
            .events
            .try_send(event)
            .err()
            .map(|full| full.into_inner()))
    }

    fn check(&self, answer: &SubAck) -> Result<(), Fault> {
        if !answer.return_codes.contains(&SubscribeReasonCode::Failure) {
            return Ok(());
        }
        let topics = self.subscriptions.join(", ");
        Err(Fault::Refused(format!(
            "this identity may not read {topics}"
        )))
    }

    fn come_up(&mut self) -> Event {
        *self.publisher.peer() = Some((self.endpoint.clone(), self.pipe.certificate.take()));
        self.publisher.outbox.set_open(true);
        self.send_beacon();
        Event::Up
    }

    fn send_beacon(&self) {
        if let Some((_, send)) = &self.tuning.beacon {
            send(self.publisher);
        }
    }
}

/// Ticks that are never made up for.
fn every(period: Duration) -> Interval {
    let mut ticks = interval_at(Instant::now() + period, period);
    ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
    ticks
}
