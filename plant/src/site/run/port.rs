//! The plant's connection: it feeds what arrives to the cores, and sends what they ask for.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, bail};
use isobar_scenario::values::{MAX_ITEMS, some_of};
use isobar_wire::{
    Advised, Cost, Event, Link, LinkError, Message, Received, Rights, Role, Round, Session, Site,
    Tuning, Will,
};
use tokio::time::timeout_at;

use super::announcer::Announcer;
use super::setup::Setup;
use crate::process::Choice;
use crate::site::round::{Claim, Collector, PlantState, Seat, Standing, Step};
use isobar_control::alarm::{Alarm, Kind};
use isobar_host::clock::unix_us;
use isobar_host::side_thread::SideThread;

/// How often the first cost is repeated for agents that have yet to start.
const GATHER_RESEND: Duration = Duration::from_millis(250);
/// How long the broker gets to echo the plant's announcement.
const ECHO_WAIT: Duration = Duration::from_secs(10);
/// How long a plant that may go on without its broker waits for it at start-up.
const FIRST_CONTACT: Duration = Duration::from_secs(2);
/// On a cluster, a plant listens afresh on so many connections to each node. A live rival shows
/// in two.
const LISTENS_PER_NODE: usize = 3;
/// A set point is a number, so anything longer is not read.
const MAX_SET_POINT_BYTES: usize = 64;
/// Of more messages of prices than this in one round, only the last are read.
const MAX_PRICE_MESSAGES: usize = 16;

enum Route {
    Action(usize),
    Presence(usize),
    Status,
    Prices,
}

pub struct Port {
    pub run: u64,
    pub players: Vec<String>,
    pub link: Link,
    pub collector: Collector,
    site: Site,
    claim: Claim,
    announcer: Arc<Announcer>,
    /// How many more connections each begin a time of listening for another plant.
    listens_left: usize,
    /// Its rounds have begun, and go on whatever the broker does.
    goes_on: bool,
    up_since: Option<Duration>,
    /// Whether a round is waiting for answers.
    is_open: bool,
    /// The broker's addresses, for messages.
    broker: String,
    routes: HashMap<String, Route>,
    /// Each player's cost topic, and its message in this round.
    outbox: Vec<(String, Vec<u8>)>,
    /// The latest request on each set-point topic, by its last level.
    set_points: BTreeMap<String, String>,
    /// The messages of prices that have yet to be read. `None` stands for one that was too long.
    prices: Vec<Option<Vec<u8>>>,
    outage: Option<LinkError>,
    _link_thread: Option<SideThread>,
}

/// A plant that keeps time gives its link a thread, which answers the broker and announces the
/// plant while the field is read. One that runs flat out would only be slowed by it.
fn open_link(setup: &Setup, announcer: &Arc<Announcer>) -> Result<(Link, Option<SideThread>)> {
    let rights = Rights::of(&Role::Plant, &setup.site, setup.takes_prices);
    let session = Session {
        identity: rights.identity,
        subscriptions: rights.reads,
        will: Some(Will {
            topic: setup.site.status(),
            payload: Vec::new(),
        }),
    };
    let [for_will, for_beacon] = [announcer; 2].map(Arc::clone);
    let tuning = Tuning::eager()
        .expecting_messages()
        .with_will(move || for_will.next_will())
        .with_beacon(Announcer::INTERVAL, move |publisher| {
            for_beacon.announce(PlantState::Online, publisher);
        });
    let keeps_time = !setup.period.is_zero();
    let thread = keeps_time.then(|| SideThread::start("link")).transpose()?;
    let link = {
        let _inside = thread.as_ref().map(|thread| thread.runtime().enter());
        Link::open_to(&setup.access, session, tuning)?
    };
    Ok((link, thread))
}

impl Port {
    /// Connects and claims the site.
    pub async fn connect(setup: &Setup, players: Vec<String>) -> Result<Self> {
        let (site, run, may_go_on) = (setup.site.clone(), unix_us(), setup.may_go_on);
        let announcer = Arc::new(Announcer::new(&site, run));
        let (mut link, link_thread) = open_link(setup, &announcer)?;
        if !may_go_on {
            link = link.up(setup.connect_timeout).await?;
        }
        let nodes = setup.access.endpoints.len();
        let mut routes = HashMap::from([
            (site.status(), Route::Status),
            (site.prices(), Route::Prices),
        ]);
        for (player, id) in players.iter().enumerate() {
            routes.extend([
                (site.action(id), Route::Action(player)),
                (site.presence(id), Route::Presence(player)),
            ]);
        }
        let mut port = Self {
            run,
            link,
            collector: Collector::new(run, players.len(), setup.deadline),
            claim: Claim::new(run),
            announcer,
            is_open: false,
            listens_left: if nodes > 1 {
                LISTENS_PER_NODE * nodes
            } else {
                0
            },
            goes_on: false,
            up_since: None,
            broker: setup.access.to_string(),
            routes,
            outbox: players
                .iter()
                .map(|id| (site.cost(id), Vec::new()))
                .collect(),
            set_points: BTreeMap::new(),
            prices: Vec::new(),
            outage: setup.access.endpoints.first().map(LinkError::no_answer),
            _link_thread: link_thread,
            players,
            site,
        };
        while port.standing() == Standing::Unheard
            && (port.up_since.is_some() || !may_go_on || port.now() < FIRST_CONTACT)
        {
            port.receive(port.now() + GATHER_RESEND).await?;
            port.check_echo()?;
            // A host that starts with a wrong date must not leave the pumps alone.
            if let Some(refusal @ LinkError::Refused(..)) = &port.outage
                && !(may_go_on && refusal.is_about_dates())
            {
                return Err(refusal.clone().into());
            }
        }
        port.idle_until(Duration::ZERO).await?;
        port.goes_on = may_go_on;
        Ok(port)
    }

    pub fn now(&self) -> Duration {
        self.announcer.start.elapsed()
    }

    fn standing(&self) -> Standing {
        self.claim.standing(self.now())
    }

    /// What is wrong, if the broker has had the time to echo the plant's announcement and has not.
    fn missing_echo(&self) -> Option<String> {
        let is_overdue =
            self.standing() == Standing::Unheard && self.now() > self.up_since? + ECHO_WAIT;
        is_overdue.then(|| {
            format!(
                "the broker at {} does not pass on {}; does its ACL make this identity the plant \
                 of this site?",
                self.broker,
                self.site.status()
            )
        })
    }

    fn check_echo(&self) -> Result<()> {
        match self.missing_echo() {
            Some(cause) if !self.goes_on => bail!(cause),
            _ => Ok(()),
        }
    }

    /// Handles messages until `due`. A plant that can wait also does so for as long as the site may
    /// be another's.
    pub async fn idle_until(&mut self, due: Duration) -> Result<()> {
        loop {
            let now = self.now();
            match self.claim.standing(now) {
                Standing::Outranked(run) => {
                    bail!(
                        "another plant (run {run}) already commands site {:?}; stop it first",
                        self.site.name()
                    )
                }
                Standing::Probation(until) if !self.goes_on => self.receive(until).await?,
                _ if now < due => self.receive(due).await?,
                _ => return self.check_echo(),
            }
        }
    }

    /// Whether any agent has asked for advice.
    pub fn wants_advice(&self) -> bool {
        self.collector.seats().iter().any(Seat::wants_advice)
    }

    /// Opens a round and sends each agent its cost, with its own advice if it has asked for that.
    pub fn publish(&mut self, round: Round, costs: &mut [Cost], advice: &[u16]) {
        self.collector.open(round, costs, self.now());
        self.is_open = true;
        for (player, ((_, message), cost)) in self.outbox.iter_mut().zip(costs).enumerate() {
            *message = match advice.get(player) {
                Some(&advice) if self.collector.seats()[player].wants_advice() => {
                    Advised::new(cost.clone(), advice).encode()
                }
                _ => cost.encode(),
            };
        }
        self.send_unanswered();
    }

    /// Holds the first round open for agents that start later than the plant.
    pub async fn gather(&mut self, wait: Duration) -> Result<()> {
        let (began, mut told) = (self.now(), false);
        let (mut give_up, mut resend) = (None, began + GATHER_RESEND);
        loop {
            let (missing, now) = (self.collector.unanswered().count(), self.now());
            if missing < self.players.len()
                && (missing == 0 || now >= *give_up.get_or_insert(now + wait))
            {
                return Ok(());
            }
            if now >= resend {
                self.send_unanswered();
                resend = now + GATHER_RESEND;
            }
            if now > began + Duration::from_secs(1) && !std::mem::replace(&mut told, true) {
                let ids = some_of(
                    self.collector
                        .unanswered()
                        .map(|player| self.players[player].as_str()),
                );
                tracing::info!(
                    "waiting for {ids}; start each with: agent --id ID --site {} --broker URL",
                    self.site
                );
            }
            self.receive(resend).await?;
            self.idle_until(Duration::ZERO).await?;
        }
    }

    /// Waits for the agents' answers, and closes the round.
    pub async fn collect(&mut self) -> Result<Vec<Choice>> {
        loop {
            match self.collector.poll(self.now()) {
                Step::Wait(until) => self.receive(until).await?,
                Step::Resend => self.send_unanswered(),
                Step::Done => break,
            }
        }
        self.is_open = false;
        self.idle_until(Duration::ZERO).await?;
        let is_cut_off = self.outage.is_some() || self.standing() != Standing::Commanding;
        Ok(self.collector.close(is_cut_off))
    }

    /// Takes the operator's requests: a node's topic level, and the text sent.
    pub fn set_points(&mut self) -> BTreeMap<String, String> {
        std::mem::take(&mut self.set_points)
    }

    /// Takes the messages of prices, in the order in which they came.
    pub fn prices(&mut self) -> Vec<Option<Vec<u8>>> {
        std::mem::take(&mut self.prices)
    }

    pub fn alarms(&self, alarms: &mut Vec<Alarm>) {
        let outage = self.outage.as_ref().map(LinkError::to_string);
        match outage.or_else(|| self.missing_echo()) {
            Some(cause) => alarms.push(Alarm::plant(Kind::BrokerLost, cause)),
            None => self.collector.alarms(&self.players, alarms),
        }
        if let Some(run) = self.claim.rival(self.now()) {
            alarms.push(Alarm::plant(
                Kind::SecondPlant,
                format!("a second plant (run {run}) tried to take this site"),
            ));
        }
    }

    pub async fn close(self) {
        if !matches!(self.standing(), Standing::Outranked(_)) {
            self.announcer
                .announce(PlantState::Stopped, self.link.publisher());
        }
        self.link.close().await;
    }

    fn send(&self, player: usize) {
        let (topic, message) = &self.outbox[player];
        if self.standing() == Standing::Commanding {
            self.link.publisher().publish(topic, message.clone());
        }
    }

    fn send_unanswered(&self) {
        self.collector
            .unanswered()
            .for_each(|player| self.send(player));
    }

    /// Handles one event, if one comes before `until`. Fails if the link has stopped: unlike an
    /// outage, only a restart mends that.
    async fn receive(&mut self, until: Duration) -> Result<()> {
        self.announcer
            .set_commanding(self.standing() == Standing::Commanding);
        let until = self.announcer.start + until;
        let event = timeout_at(until, self.link.next_or_stopped()).await;
        match event.ok().transpose()? {
            Some(Event::Message(message)) => self.route(&message),
            Some(Event::Up) => {
                (self.outage, self.up_since) = (None, Some(self.now()));
                if self.listens_left > 0 {
                    self.listens_left -= 1;
                    self.claim.listen_first(self.now());
                }
                // Costs or answers may have been lost with the old connection.
                if self.is_open {
                    self.send_unanswered();
                }
            }
            Some(Event::Down(error)) => (self.outage, self.up_since) = (Some(error), None),
            None => {}
        }
        Ok(())
    }

    fn route(&mut self, message: &Received) {
        let (topic, payload) = (message.topic(), message.payload());
        let is_too_long = message.oversize().unwrap_or(payload.len()) > MAX_SET_POINT_BYTES;
        match self.routes.get(topic) {
            Some(&Route::Action(player)) => {
                self.collector
                    .handle_action(player, payload, message.retained())
            }
            Some(&Route::Presence(player)) => {
                if self.collector.handle_presence(player, payload) {
                    self.send(player);
                }
            }
            Some(Route::Status) => {
                let (node, now) = (message.endpoint_place(), self.now());
                self.claim
                    .handle_from(node, payload, message.retained(), now);
            }
            // An empty message only clears a retained one.
            Some(Route::Prices) if payload.is_empty() && message.oversize().is_none() => {}
            Some(Route::Prices) => {
                self.prices
                    .push(message.oversize().is_none().then(|| payload.to_vec()));
                self.prices
                    .drain(..self.prices.len().saturating_sub(MAX_PRICE_MESSAGES));
            }
            None => match topic.strip_prefix(&self.site.topic("setpoint/")) {
                Some(node) if message.retained() => {
                    tracing::warn!("ignoring a retained set point for {node:?}: its age is unknown")
                }
                Some(node)
                    if (is_too_long || !payload.is_empty())
                        && self.set_points.len() < MAX_ITEMS =>
                {
                    let text = if is_too_long {
                        "(too long)".into()
                    } else {
                        String::from_utf8_lossy(payload)
                    };
                    self.set_points.insert(node.to_owned(), text.into_owned());
                }
                _ => {}
            },
        }
    }
}
