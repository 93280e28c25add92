//! All of a site's protocols behind two calls that never wait for a dead device.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, bail};
use isobar_control::equipment::Stamp;
use isobar_host::side_thread::SideThread;
use isobar_scenario::ZoneSpec;
use isobar_scenario::wiring::FieldWiring;
use isobar_wire::{Access, Site};

use tokio::time::{Instant, timeout_at};

use crate::board::{Board, Order, Points};
use crate::failure::Failure;
use crate::protocol::{Connections, wait_on};
use crate::protocols::{self, Driver};
use crate::shared::Shared;

/// A probe is not timed, so a slow line gets all the time that it needs.
const PROBE_PERIOD: Duration = Duration::from_secs(120);

/// The identity that the bridge has on the SCADA broker.
pub fn scada_identity(site: &Site) -> String {
    format!("scada@{}", isobar_wire::escape(site.name()))
}

/// The connections to the field, on a thread of their own.
pub struct Field {
    thread: SideThread,
    shared: Arc<Shared>,
    wiring: Arc<FieldWiring>,
    /// For each channel, its protocol.
    drivers: Vec<Driver>,
}

impl Field {
    /// Starts the connections. Nothing is written until orders are given.
    pub(crate) fn connect(
        spec: &ZoneSpec,
        wiring: &Arc<FieldWiring>,
        broker: Option<&Access>,
        period: Duration,
        identity: &str,
    ) -> Result<Self> {
        let thread = SideThread::start("field")?;
        let shared = Arc::new(Shared::new(Board::new(spec, wiring, period)));
        let drivers = protocols::start(&Connections {
            wiring,
            shared: &shared,
            runtime: thread.runtime(),
            broker,
            identity,
        })?;
        Ok(Self {
            thread,
            shared,
            wiring: Arc::clone(wiring),
            drivers,
        })
    }

    /// Connects for one reading, under a client id that leaves a running bridge connected.
    pub fn for_probe(
        spec: &ZoneSpec,
        wiring: &Arc<FieldWiring>,
        broker: Option<&Access>,
    ) -> Result<Self> {
        let bridge = scada_identity(&spec.site);
        let mut broker = broker.cloned();
        if let Some(broker) = broker.as_mut().filter(|broker| broker.password.is_some()) {
            broker.username.get_or_insert(bridge.clone());
        }
        Self::connect(
            spec,
            wiring,
            broker.as_ref(),
            PROBE_PERIOD,
            &format!("probe.{bridge}"),
        )
    }

    /// Reads all devices at once. For each channel: its value in SI, or for a command how its
    /// last write went.
    pub fn read(&mut self) -> Vec<Result<f64, Failure>> {
        let shared = Arc::clone(&self.shared);
        let reading = async move {
            let mut answered = shared.answered.subscribe();
            let until = Instant::now() + shared.board().read_limit;
            shared.board().ask_for_reading();
            shared.asked.send_replace(());
            let _ = timeout_at(until, answered.wait_for(|()| shared.board().has_reading())).await;
        };
        wait_on(self.thread.runtime(), reading);
        // Held throughout, so that all values are of one moment.
        let board = self.shared.board();
        let drivers = self.drivers.iter().enumerate();
        drivers
            .map(|(channel, driver)| driver.value(channel, &board))
            .collect()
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

    fn check(&self) -> Result<()> {
        match self.shared.ended.get() {
            Some(task) => {
                bail!("the connection to {task} has stopped, and only a restart mends that")
            }
            None => Ok(()),
        }
    }

    fn stamp(&self, channel: usize) -> Option<Stamp> {
        self.drivers[channel].stamp(channel)
    }

    fn take_backlog(&self, channel: usize) -> Vec<(f64, f64)> {
        self.drivers[channel].take_backlog(channel)
    }

    fn was_silent(&self, channel: usize) -> bool {
        self.shared
            .board()
            .was_silent(&self.wiring.channels[channel].place)
    }
}
