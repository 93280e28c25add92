//! All of a site's sources behind two calls that never wait for a dead one.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use isobar_wire::{Connection, Link, Session};
use tokio::runtime::Runtime;
use tokio::sync::watch;
use tokio::time::{Instant, timeout_at};

use super::device::{Device, Orders, Report, Slot};
use super::modbus::Failure;
use super::point::Source;
use super::scada::{self, Heard};
use super::wiring::Wiring;
use crate::scenario::Scenario;

/// Commands are repeated for this many rounds after the last was given.
const LEASE_ROUNDS: u32 = 3;
/// The longest wait at start-up for each SCADA topic's first message.
const FIRST_MESSAGE: Duration = Duration::from_secs(15);

/// The identity that the bridge has on the SCADA broker.
pub fn scada_identity(site: &isobar_wire::Site) -> String {
    format!("scada@{}", isobar_wire::escape(site.name()))
}

/// The connections to the field, on a thread of their own.
pub struct Field {
    runtime: Option<Runtime>,
    wiring: Arc<Wiring>,
    orders: watch::Sender<Orders>,
    reports: Vec<watch::Receiver<Report>>,
    heard: watch::Receiver<Heard>,
    patience: Duration,
    lease: Duration,
}

impl Field {
    /// Starts the connections. Nothing is written until [`Self::write`] is called.
    pub fn open(site: &Scenario, wiring: &Arc<Wiring>, scada: Option<&Connection>, period: Duration) -> Result<Self> {
        let runtime =
            tokio::runtime::Builder::new_multi_thread().worker_threads(1).thread_name("field").enable_all().build()?;
        let (file, heartbeat) = (&site.file, Duration::from_secs_f64(site.file.bridge.heartbeat_s));
        let orders = watch::Sender::new(Orders { ticket: 0, issue: 0, values: Arc::new([]), lease: Instant::now() });
        let (hears, heard) = watch::channel(Heard::new());
        let slowest = Duration::from_secs_f64(file.devices.iter().map(|device| device.timeout_s).fold(0.0, f64::max));
        let patience = (period / 2).max(4 * slowest);
        let lease = (period * LEASE_ROUNDS).max(heartbeat).max(patience);
        let handle = runtime.handle().clone();
        let mut field = Self {
            runtime: Some(runtime),
            wiring: Arc::clone(wiring),
            orders,
            reports: Vec::new(),
            heard,
            patience,
            lease,
        };
        for (place, spec) in file.devices.iter().enumerate() {
            let slots = wiring.channels.iter().enumerate().filter_map(|(index, channel)| match channel.source {
                Source::Modbus(device, register) if device == place => Some(Slot {
                    channel: index,
                    register,
                    unavailable: channel.point.unavailable,
                    is_written: channel.quantity.is_written(),
                }),
                _ => None,
            });
            let (device, report) = Device::new(spec.clone(), slots.collect());
            handle.spawn(device.serve(field.orders.subscribe(), heartbeat, period / 2));
            field.reports.push(report);
        }
        if wiring.channels.iter().any(|channel| matches!(channel.source, Source::Scada(_))) {
            let connection =
                scada.context("the site has points on topics; give --broker, or set bridge.scada_config")?;
            let session =
                Session { identity: scada_identity(&site.site), subscriptions: wiring.topics(false), will: None };
            let link = {
                let _inside = handle.enter();
                Link::open(connection, session)?
            };
            handle.spawn(scada::serve(link, Arc::clone(wiring), hears, field.orders.subscribe(), heartbeat));
            let ages = || wiring.channels.iter().filter_map(|channel| channel.point.max_age_s);
            let (expected, mut heard) = (ages().count(), field.heard.clone());
            let until = Instant::now() + Duration::from_secs_f64(ages().fold(1.0, f64::max)).min(FIRST_MESSAGE);
            field.wait(async move { drop(timeout_at(until, heard.wait_for(|heard| heard.len() >= expected)).await) });
        }
        Ok(field)
    }

    /// Runs a future on the field's thread and blocks for it. The caller may be in another runtime.
    fn wait(&self, future: impl Future<Output = ()> + Send + 'static) {
        let (done, finished) = std::sync::mpsc::channel::<()>();
        if let Some(runtime) = &self.runtime {
            runtime.spawn(async move {
                future.await;
                drop(done);
            });
            let _ = finished.recv();
        }
    }

    /// Reads all devices at once. For each channel: its value in SI, or for a command how its
    /// last write went.
    pub fn read(&mut self) -> Vec<Result<f64, Failure>> {
        self.orders.send_modify(|orders| orders.ticket += 1);
        let (ticket, until) = (self.orders.borrow().ticket, Instant::now() + self.patience);
        let lively = |place: usize| {
            let on_device = |source: &Source| match source {
                Source::Modbus(device, register) => {
                    *device == place && !self.reports[place].borrow().silent.contains_key(&register.unit_id)
                }
                Source::Scada(_) => false,
            };
            self.wiring.channels.iter().any(|channel| on_device(&channel.source))
        };
        let awaited: Vec<_> =
            (0..self.reports.len()).filter(|&place| lively(place)).map(|place| self.reports[place].clone()).collect();
        self.wait(async move {
            for mut report in awaited {
                let _ = timeout_at(until, report.wait_for(|report| report.ticket >= ticket)).await;
            }
        });
        let value = |(index, channel): (usize, &super::point::Channel)| {
            let is_written = channel.quantity.is_written();
            let raw = match &channel.source {
                Source::Modbus(device, register) => {
                    let report = self.reports[*device].borrow();
                    match (report.silent.get(&register.unit_id), report.results.get(&index)) {
                        (Some(failure), _) => Err(failure.clone()),
                        (None, result) if is_written => result.cloned().unwrap_or(Ok(0.0)),
                        (None, Some(result)) if report.ticket >= ticket => result.clone(),
                        (None, _) => Err(Failure::Unreachable("its device did not answer in time".to_owned())),
                    }
                }
                Source::Scada(_) if is_written => Ok(0.0),
                Source::Scada(topic) => match self.heard.borrow().get(&index) {
                    Some((when, raw)) if Some(when.elapsed().as_secs_f64()) <= channel.point.max_age_s => {
                        raw.clone().map_err(Failure::Bad)
                    }
                    Some((when, _)) => Err(Failure::Bad(format!(
                        "stale: the last message on {topic} is {:.0} s old",
                        when.elapsed().as_secs_f64()
                    ))),
                    None => Err(Failure::Bad(format!("no live message has come on {topic}"))),
                },
            }?;
            if is_written { Ok(raw) } else { channel.measure(raw).map_err(Failure::Bad) }
        };
        self.wiring.channels.iter().enumerate().map(value).collect()
    }

    /// Replaces the standing commands: a raw value for each channel that is to be written.
    pub fn write(&mut self, values: Vec<Option<f64>>) {
        let lease = Instant::now() + self.lease;
        self.orders.send_modify(|orders| {
            *orders = Orders { issue: orders.issue + 1, values: values.into(), lease, ..*orders }
        });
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
