//! All of a site's sources behind two calls that never wait for a dead one.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use isobar_control::equipment::Stamp;
use isobar_control::scenario::Scenario;
use isobar_control::scenario::site::format::DeviceSpec;
use isobar_control::scenario::site::{Channel, Register, Source, Wiring};
use isobar_wire::{Connection, Link, Session, Site};
use tokio::runtime::{Handle, Runtime};
use tokio::sync::watch;
use tokio::time::{Instant, timeout_at};

use crate::device::{Device, Orders, Report, Slot};
use crate::modbus::Failure;
use crate::scada::{self, Heard};

/// Commands are repeated for this many rounds after the last was given.
const LEASE_ROUNDS: u32 = 3;
/// However short a round is, a reading may take this many of the slowest device's timeouts.
const READ_TIMEOUTS: u32 = 4;
/// The least and the longest wait at start-up for each SCADA topic's first message.
const FIRST_MESSAGE: [Duration; 2] = [Duration::from_secs(1), Duration::from_secs(15)];

/// The identity that the bridge has on the SCADA broker.
pub fn scada_identity(site: &Site) -> String {
    format!("scada@{}", isobar_wire::escape(site.name()))
}

/// The connections to the field, on a thread of their own.
pub struct Field {
    runtime: Option<Runtime>,
    handle: Handle,
    wiring: Arc<Wiring>,
    orders: watch::Sender<Orders>,
    /// One for each `[[device]]`.
    reports: Vec<watch::Receiver<Report>>,
    heard: watch::Sender<Heard>,
    heartbeat: Duration,
    /// How long a round waits for its readings.
    read_limit: Duration,
    /// How long a command is repeated.
    lease: Duration,
}

impl Field {
    /// Starts the connections. Nothing is written until [`Self::write`] is called.
    pub fn open(
        scenario: &Scenario,
        wiring: &Arc<Wiring>,
        scada: Option<&Connection>,
        period: Duration,
    ) -> Result<Self> {
        let file = &scenario.file;
        let runtime = tokio::runtime::Builder::new_multi_thread()
            .worker_threads(1)
            .thread_name("field")
            .enable_all()
            .build()?;
        let heartbeat = Duration::from_secs_f64(file.bridge.heartbeat_s);
        let timeouts_s = file.devices.iter().map(|device| device.timeout_s);
        let slowest = Duration::from_secs_f64(timeouts_s.fold(0.0, f64::max));
        let read_limit = (period / 2).max(READ_TIMEOUTS * slowest);
        let mut field = Self {
            handle: runtime.handle().clone(),
            runtime: Some(runtime),
            wiring: Arc::clone(wiring),
            orders: watch::Sender::new(Orders::none()),
            reports: Vec::new(),
            heard: watch::Sender::default(),
            heartbeat,
            read_limit,
            lease: (period * LEASE_ROUNDS).max(heartbeat).max(read_limit),
        };
        for device in &file.devices {
            field.start_device(device, period);
        }
        let is_topic = |channel: &Channel| matches!(channel.source, Source::Scada(_));
        if wiring.channels.iter().any(is_topic) {
            let connection = scada.context(
                "the site has points on topics; give --broker, or set bridge.scada_config",
            )?;
            field.start_scada(connection, scada_identity(&scenario.site))?;
            field.await_first_messages();
        }
        Ok(field)
    }

    /// Reads all devices at once. For each channel: its value in SI, or for a command how its
    /// last write went.
    pub fn read(&mut self) -> Vec<Result<f64, Failure>> {
        self.orders.send_modify(|orders| orders.read_request += 1);
        self.await_readings();
        let channels = self.wiring.channels.iter().enumerate();
        channels
            .map(|(index, channel)| self.value(index, channel))
            .collect()
    }

    /// When a channel's value was measured, if its messages say.
    pub(crate) fn stamp(&self, channel: usize) -> Option<Stamp> {
        let heard = self.heard.borrow();
        let latest = heard.get(&channel)?;
        Some(Stamp::new(latest.measured_s?, latest.age_s()))
    }

    /// Replaces the standing commands: a raw value for each channel that is to be written.
    pub fn write(&mut self, values: Vec<Option<f64>>) {
        self.orders.send_modify(|orders| {
            orders.command_set += 1;
            orders.values = values.into();
            orders.lease = Instant::now() + self.lease;
        });
    }

    /// The points on the `[[device]]` at this place in the file.
    fn slots(&self, place: usize) -> impl Iterator<Item = Slot> {
        let slot = move |(index, channel): (usize, &Channel)| match channel.source {
            Source::Modbus(device, register) if device == place => Some(Slot {
                channel: index,
                register,
                unavailable: channel.point.unavailable,
                is_written: channel.quantity.is_written(),
            }),
            _ => None,
        };
        self.wiring.channels.iter().enumerate().filter_map(slot)
    }

    fn start_device(&mut self, spec: &DeviceSpec, period: Duration) {
        let slots = self.slots(self.reports.len()).collect();
        let (device, report) = Device::new(spec.clone(), slots);
        self.handle
            .spawn(device.serve(self.orders.subscribe(), self.heartbeat, period / 2));
        self.reports.push(report);
    }

    fn start_scada(&self, connection: &Connection, identity: String) -> Result<()> {
        let session = Session {
            identity,
            subscriptions: self.wiring.topics(false),
            will: None,
        };
        let _inside = self.handle.enter();
        let link = Link::open(connection, session)?;
        let (wiring, orders) = (Arc::clone(&self.wiring), self.orders.subscribe());
        self.handle.spawn(scada::serve(
            link,
            wiring,
            self.heard.clone(),
            orders,
            self.heartbeat,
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

    /// Waits for each device that has a unit which is not known to be silent.
    fn await_readings(&self) {
        let request = self.orders.borrow().read_request;
        let until = Instant::now() + self.read_limit;
        let answers = |&place: &usize| {
            let report = self.reports[place].borrow();
            self.slots(place)
                .any(|slot| !report.silent.contains_key(&slot.register.unit_id))
        };
        let places = (0..self.reports.len()).filter(answers);
        let awaited: Vec<_> = places.map(|place| self.reports[place].clone()).collect();
        self.wait(async move {
            for mut report in awaited {
                let answered = report.wait_for(|report| report.read_request >= request);
                let _ = timeout_at(until, answered).await;
            }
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

    fn value(&self, index: usize, channel: &Channel) -> Result<f64, Failure> {
        let is_written = channel.quantity.is_written();
        let raw = match &channel.source {
            Source::Modbus(device, register) => self.on_device(index, *device, register)?,
            Source::Scada(_) if is_written => 0.0,
            Source::Scada(topic) => self.on_topic(index, topic).map_err(Failure::Bad)?,
        };
        if is_written {
            Ok(raw)
        } else {
            channel.measure(raw).map_err(Failure::Bad)
        }
    }

    fn on_device(&self, index: usize, device: usize, register: &Register) -> Result<f64, Failure> {
        let report = self.reports[device].borrow();
        if let Some(failure) = report.silent.get(&register.unit_id) {
            return Err(failure.clone());
        }
        let result = report.results.get(&index).cloned();
        if self.wiring.channels[index].quantity.is_written() {
            return result.unwrap_or(Ok(0.0));
        }
        let is_fresh = report.read_request >= self.orders.borrow().read_request;
        let late = || {
            Err(Failure::Unreachable(
                "its device did not answer in time".to_owned(),
            ))
        };
        result.filter(|_| is_fresh).unwrap_or_else(late)
    }

    fn on_topic(&self, index: usize, topic: &str) -> Result<f64, String> {
        let heard = self.heard.borrow();
        let Some(latest) = heard.get(&index) else {
            return Err(format!("no live message has come on {topic}"));
        };
        let age_s = latest.age_s();
        if Some(age_s) > self.wiring.channels[index].point.max_age_s {
            return Err(format!(
                "stale: the last message on {topic} is {age_s:.0} s old"
            ));
        }
        latest.raw.clone()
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
