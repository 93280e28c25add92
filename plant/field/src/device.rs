//! The task that serves one `[[device]]`: commands first, then readings, then its silent units.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::watch;
use tokio::time::{Instant, timeout_at};

use crate::modbus::{Failure, Line};
use isobar_control::scenario::site::Register;
use isobar_control::scenario::site::format::DeviceSpec;

/// The least pause between tries of a silent unit.
const RETRY: Duration = Duration::from_millis(50);

/// One point on the device.
#[derive(Debug, Clone)]
pub struct Slot {
    /// Its place among the site's channels.
    pub channel: usize,
    pub register: Register,
    pub unavailable: Option<f64>,
    pub is_written: bool,
}

/// What the round loop wants of the field.
#[derive(Debug, Clone)]
pub struct Orders {
    /// Raised to ask for a reading.
    pub read_request: u64,
    /// Raised with each new set of commands.
    pub command_set: u64,
    /// The raw value for each channel that is to be written.
    pub values: Arc<[Option<f64>]>,
    /// Commands are repeated until this time, so that the drives' watchdogs act if the rounds hang.
    pub lease: Instant,
}

impl Orders {
    /// Nothing to read, and nothing to write.
    pub fn none() -> Self {
        Self {
            read_request: 0,
            command_set: 0,
            values: Arc::new([]),
            lease: Instant::now(),
        }
    }
}

/// When standing commands are written: at once when they are new, then at intervals while their
/// lease lasts.
pub struct Heartbeat {
    interval: Duration,
    command_set: u64,
    /// When to ask again.
    pub next: Instant,
}

impl Heartbeat {
    pub fn new(interval: Duration) -> Self {
        Self {
            interval,
            command_set: 0,
            next: Instant::now(),
        }
    }

    /// Whether to write these orders now.
    pub fn beats(&mut self, orders: &Orders) -> bool {
        let now = Instant::now();
        let is_due = orders.command_set != self.command_set || now >= self.next;
        if is_due {
            (self.command_set, self.next) = (orders.command_set, now + self.interval);
        }
        is_due && now < orders.lease
    }
}

/// What the device last said.
#[derive(Debug, Clone, Default)]
pub struct Report {
    /// The request that the readings answer.
    pub read_request: u64,
    /// By channel: a raw reading, or how the last write went.
    pub results: BTreeMap<usize, Result<f64, Failure>>,
    /// The units that do not answer, and why. Rounds do not wait for them.
    pub silent: BTreeMap<u8, Failure>,
}

pub struct Device {
    line: Line,
    slots: Vec<Slot>,
    report: watch::Sender<Report>,
}

impl Device {
    pub fn new(spec: DeviceSpec, slots: Vec<Slot>) -> (Self, watch::Receiver<Report>) {
        let (report, reports) = watch::channel(Report::default());
        (
            Self {
                line: Line::new(spec),
                slots,
                report,
            },
            reports,
        )
    }

    /// Serves until the sender of orders is dropped. Silent units are tried `idle_after` after each
    /// reading, when the line is idle.
    pub async fn serve(
        mut self,
        mut orders: watch::Receiver<Orders>,
        heartbeat: Duration,
        idle_after: Duration,
    ) {
        let (mut read_request, mut heartbeat, mut retry) = (0, Heartbeat::new(heartbeat), None);
        loop {
            let wanted = orders.borrow_and_update().clone();
            if heartbeat.beats(&wanted) {
                self.write(&wanted.values).await;
            }
            if wanted.read_request != read_request {
                read_request = wanted.read_request;
                self.read().await;
                self.report
                    .send_modify(|report| report.read_request = read_request);
                retry = retry.or(Some(Instant::now() + idle_after.max(RETRY)));
            } else if retry.take_if(|due| Instant::now() >= *due).is_some() {
                self.revive().await;
            }
            if let Ok(Err(_)) = timeout_at(
                retry.map_or(heartbeat.next, |retry| retry.min(heartbeat.next)),
                orders.changed(),
            )
            .await
            {
                return;
            }
        }
    }

    fn is_silent(&self, slot: &Slot) -> bool {
        self.report
            .borrow()
            .silent
            .contains_key(&slot.register.unit_id)
    }

    fn note(&self, slot: &Slot, result: Result<f64, Failure>) {
        self.report.send_modify(|report| {
            if let Err(failure @ Failure::Unreachable(_)) = &result {
                report.silent.insert(slot.register.unit_id, failure.clone());
            }
            report.results.insert(slot.channel, result);
        });
    }

    async fn write(&mut self, values: &[Option<f64>]) {
        for slot in &self.slots {
            if let Some(&Some(raw)) = values.get(slot.channel).filter(|_| !self.is_silent(slot)) {
                let written = self.line.write(&slot.register, raw).await;
                self.note(slot, written.map(|()| raw));
            }
        }
    }

    async fn read(&mut self) {
        for slot in self.slots.iter().filter(|slot| !slot.is_written) {
            if !self.is_silent(slot) {
                let value = self.line.read(&slot.register, slot.unavailable).await;
                self.note(slot, value);
            }
        }
    }

    async fn revive(&mut self) {
        let silent: Vec<u8> = self.report.borrow().silent.keys().copied().collect();
        for unit_id in silent {
            let Some(slot) = self
                .slots
                .iter()
                .find(|slot| slot.register.unit_id == unit_id)
            else {
                continue;
            };
            if !matches!(
                self.line.read(&slot.register, None).await,
                Err(Failure::Unreachable(_))
            ) {
                self.report.send_modify(|report| {
                    report.silent.remove(&unit_id);
                    // What was read before the silence is stale.
                    for slot in self
                        .slots
                        .iter()
                        .filter(|slot| slot.register.unit_id == unit_id)
                    {
                        report.results.remove(&slot.channel);
                    }
                });
            }
        }
    }
}
