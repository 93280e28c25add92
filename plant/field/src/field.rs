//! All of a site's sources behind two calls that never wait for a dead one.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use isobar_control::equipment::Stamp;
use isobar_control::scenario::Scenario;
use isobar_control::scenario::site::{Channel, Source, Wiring};
use isobar_wire::{Connection, Link, Session, Site, Tuning};
use tokio::runtime::{Handle, Runtime};
use tokio::sync::watch;
use tokio::time::{Instant, timeout_at};

use crate::modbus::{self, Line, Poller};
use crate::scada::{self, Heard};
use crate::shared::Shared;
use crate::{Board, Failure, Order, Points};

/// The least and the longest wait at start-up for each SCADA topic's first message.
const FIRST_MESSAGE: [Duration; 2] = [Duration::from_secs(1), Duration::from_secs(15)];
/// A probe is not timed, so a slow line gets all the time that it needs.
const PROBE_PERIOD: Duration = Duration::from_secs(120);

/// The identity that the bridge has on the SCADA broker.
pub fn scada_identity(site: &Site) -> String {
    format!("scada@{}", isobar_wire::escape(site.name()))
}

/// The connections to the field, on a thread of their own.
pub struct Field {
    runtime: Option<Runtime>,
    handle: Handle,
    wiring: Arc<Wiring>,
    shared: Arc<Shared>,
    heard: watch::Sender<Heard>,
}

impl Field {
    /// Starts the connections. Nothing is written until [`Self::write`] is called.
    pub fn open(
        scenario: &Scenario,
        wiring: &Arc<Wiring>,
        scada: Option<&Connection>,
        period: Duration,
    ) -> Result<Self> {
        Self::open_as(
            scada_identity(&scenario.site),
            scenario,
            wiring,
            scada,
            period,
        )
    }

    /// The same for one reading, under a client id that leaves a running bridge connected.
    pub fn probe(
        scenario: &Scenario,
        wiring: &Arc<Wiring>,
        scada: Option<&Connection>,
    ) -> Result<Self> {
        let bridge = scada_identity(&scenario.site);
        let mut scada = scada.cloned();
        if let Some(scada) = scada.as_mut().filter(|scada| scada.password.is_some()) {
            scada.username.get_or_insert(bridge.clone());
        }
        Self::open_as(
            format!("probe.{bridge}"),
            scenario,
            wiring,
            scada.as_ref(),
            PROBE_PERIOD,
        )
    }

    fn open_as(
        identity: String,
        scenario: &Scenario,
        wiring: &Arc<Wiring>,
        scada: Option<&Connection>,
        period: Duration,
    ) -> Result<Self> {
        let runtime = tokio::runtime::Builder::new_multi_thread()
            .worker_threads(1)
            .thread_name("field")
            .enable_all()
            .build()?;
        let field = Self {
            handle: runtime.handle().clone(),
            runtime: Some(runtime),
            wiring: Arc::clone(wiring),
            shared: Arc::new(Shared::new(Board::new(scenario, period))),
            heard: watch::Sender::default(),
        };
        for (place, device) in scenario.file.devices.iter().enumerate() {
            let line = Line::new(device.clone(), wiring.line(place));
            field.handle.spawn(modbus::serve(
                Poller::new(scenario, wiring, place),
                line,
                Arc::clone(&field.shared),
            ));
        }
        let is_topic = |channel: &Channel| matches!(channel.source, Source::Scada(_));
        if wiring.channels.iter().any(is_topic) {
            let connection = scada.context(
                "the site has points on topics; give --broker, or set bridge.scada_config",
            )?;
            field.start_scada(connection, identity)?;
            field.await_first_messages();
        }
        Ok(field)
    }

    /// Reads all devices at once. For each channel: its value in SI, or for a command how its
    /// last write went.
    pub fn read(&mut self) -> Vec<Result<f64, Failure>> {
        self.await_reading();
        let board = self.shared.board();
        let value = |(index, channel): (usize, &Channel)| match &channel.source {
            Source::Scada(topic) if !channel.quantity.is_written() => {
                self.on_topic(index, topic).map_err(Failure::Bad)
            }
            _ => board.value(index, channel),
        };
        self.wiring.channels.iter().enumerate().map(value).collect()
    }

    /// Replaces the standing commands: a raw value for each channel that is to be written.
    pub fn write(&mut self, values: Vec<Option<f64>>) {
        let order = |(channel, raw): (usize, Option<f64>)| Some((channel, Order::standing(raw?)));
        self.order(values.into_iter().enumerate().filter_map(order).collect());
    }

    fn start_scada(&self, connection: &Connection, identity: String) -> Result<()> {
        let session = Session {
            identity,
            subscriptions: self.wiring.topics(false),
            will: None,
        };
        let _inside = self.handle.enter();
        let link = Link::open_tuned(connection, session, Tuning::eager())?;
        self.handle.spawn(scada::serve(
            link,
            Arc::clone(&self.wiring),
            self.heard.clone(),
            Arc::clone(&self.shared),
        ));
        Ok(())
    }

    /// Gives each topic the time to speak, so that a run does not begin with a needless alarm.
    fn await_first_messages(&self) {
        let ages_s = || {
            self.wiring
                .channels
                .iter()
                .filter_map(|channel| channel.point.max_age_s)
        };
        let [least, most] = FIRST_MESSAGE;
        let longest = Duration::from_secs_f64(ages_s().fold(0.0, f64::max));
        let until = Instant::now() + longest.clamp(least, most);
        let (expected, mut heard) = (ages_s().count(), self.heard.subscribe());
        self.wait(async move {
            let _ = timeout_at(until, heard.wait_for(|heard| heard.len() >= expected)).await;
        });
    }

    fn await_reading(&self) {
        let shared = Arc::clone(&self.shared);
        self.wait(async move {
            let mut answered = shared.answered.subscribe();
            let until = Instant::now() + shared.board().read_limit;
            shared.board().ask_for_reading();
            shared.asked.send_replace(());
            let _ = timeout_at(until, answered.wait_for(|()| shared.board().has_reading())).await;
        });
    }

    /// Runs a future on the field's thread and blocks for it. The caller may be in another runtime.
    fn wait(&self, future: impl Future<Output = ()> + Send + 'static) {
        let (done, finished) = std::sync::mpsc::channel::<()>();
        self.handle.spawn(async move {
            future.await;
            drop(done);
        });
        let _ = finished.recv();
    }

    fn on_topic(&self, index: usize, topic: &str) -> Result<f64, String> {
        let (heard, channel) = (self.heard.borrow(), &self.wiring.channels[index]);
        let Some(latest) = heard.get(&index) else {
            return Err(format!("no live message has come on {topic}"));
        };
        let (raw, age_s) = (latest.raw.clone()?, latest.age_s());
        if Some(age_s) > channel.point.max_age_s {
            return Err(format!(
                "stale: the last message on {topic} is {age_s:.0} s old"
            ));
        }
        channel.measure(raw)
    }
}

impl Points for Field {
    fn read(&mut self) -> Vec<Result<f64, Failure>> {
        Self::read(self)
    }

    fn order(&mut self, orders: BTreeMap<usize, Order>) {
        self.shared.board().order(orders, self.shared.now());
        self.shared.asked.send_replace(());
    }

    fn stamp(&self, channel: usize) -> Option<Stamp> {
        let heard = self.heard.borrow();
        let latest = heard.get(&channel)?;
        Some(Stamp::new(latest.measured_s?, latest.age_s()))
    }
}

impl Drop for Field {
    fn drop(&mut self) {
        // A plain drop would panic inside another runtime.
        if let Some(runtime) = self.runtime.take() {
            runtime.shutdown_background();
        }
    }
}
