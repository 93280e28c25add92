//! The released methods of [`Field`], which take the released types.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use isobar_scenario::released::{Convert, Scenario, Wiring};
use isobar_wire::{Access, Connection};

use crate::board::{Order, Points};
use crate::field::{Field, scada_identity};

impl Field {
    /// Starts the connections. Nothing is written until [`Self::write`] is called.
    pub fn open(
        scenario: &Scenario,
        wiring: &Arc<Wiring>,
        scada: Option<&Connection>,
        period: Duration,
    ) -> Result<Self> {
        let (wiring, identity) = (Arc::new(wiring.convert()), scada_identity(&scenario.site));
        let scada = scada.map(Access::from);
        Self::connect(&scenario.into(), &wiring, scada.as_ref(), period, &identity)
    }

    /// Connects for one reading, under a client id that leaves a running bridge connected.
    pub fn probe(
        scenario: &Scenario,
        wiring: &Arc<Wiring>,
        scada: Option<&Connection>,
    ) -> Result<Self> {
        let scada = scada.map(Access::from);
        Self::for_probe(
            &scenario.into(),
            &Arc::new(wiring.convert()),
            scada.as_ref(),
        )
    }

    /// Replaces the standing commands: a raw value for each channel that is to be written.
    pub fn write(&mut self, values: Vec<Option<f64>>) {
        let order = |(channel, raw): (usize, Option<f64>)| Some((channel, Order::standing(raw?)));
        self.order(values.into_iter().enumerate().filter_map(order).collect());
    }
}
