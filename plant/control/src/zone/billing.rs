//! A zone's tariff, and its bill so far.

use std::sync::Arc;

use anyhow::Result;
use isobar_scenario::ZoneSpec;
use isobar_scenario::tariff::{Quotes, Tariff};

use super::Zone;
use crate::account::{Bill, PumpStep, PumpUse, WaterAccount};
use crate::alarm::{Alarm, Kind};

/// A site's rounds may drift this far from the wall clock before its calendar is set again.
const DRIFT_S: u64 = 30;
/// An alarm quotes no more letters than this of what a feed sent.
const MAX_MESSAGE: usize = 300;

pub(super) struct Billing {
    pub tariff: Arc<Tariff>,
    /// Counts the changes of tariff.
    pub revision: u64,
    bill: Bill,
    /// For each pump under an agent, its place in the bill.
    places: Vec<usize>,
    /// Why the last prices that came were refused, and why there is none for now.
    refused: Option<String>,
    missing: Option<String>,
}

impl Billing {
    /// With `sees_all`, the bill has every pump of the network, and else those under agents.
    pub fn new(spec: &ZoneSpec, sees_all: bool) -> Self {
        let own = (0..spec.limits.len()).map(|pump| spec.places.pumps.get(pump).copied());
        let links: Vec<Option<usize>> = match spec.network.as_ref().filter(|_| sees_all) {
            Some(network) => network.pumps().map(Some).collect(),
            None => own.clone().collect(),
        };
        let place = |(pump, link): (usize, Option<usize>)| {
            link.and_then(|_| links.iter().position(|&known| known == link))
                .unwrap_or(pump)
        };
        Self {
            tariff: Arc::clone(&spec.tariff),
            revision: 0,
            places: own.enumerate().map(place).collect(),
            bill: Bill::new(links),
            refused: None,
            missing: None,
        }
    }

    pub fn alarms(&self) -> Option<Alarm> {
        let message = self.refused.clone().or(self.missing.clone())?;
        Some(Alarm {
            kind: Kind::Sensor,
            subject: "prices".to_owned(),
            message,
        })
    }
}

/// Prices and totals.
impl Zone {
    pub(super) fn add_to_bill(&mut self) {
        if let Some(unix_s) = self.details.unix_s {
            self.set_calendar(unix_s);
        }
        let (time_s, billing) = (self.model_time_s(), &mut self.billing);
        let round_s = self.spec.file.round_s;
        // Real equipment is seen once in a round.
        let duties = &self.reading.values.pumps;
        let sampled = || [PumpStep::new(time_s, round_s, duties.clone())];
        match self.equipment.steps() {
            Some(steps) => billing.bill.add(steps, &billing.tariff),
            None => billing.bill.add(&sampled(), &billing.tariff),
        }
        billing.missing = billing.tariff.missing(time_s);
    }

    /// What electricity costs.
    pub fn tariff(&self) -> &Arc<Tariff> {
        &self.billing.tariff
    }

    /// The mean of the prices that the pumps under agents pay now, if they pay any.
    pub fn price_now(&self) -> Option<f64> {
        self.price_at(self.model_time_s())
    }

    /// The same at a time in the network file's run.
    pub fn price_at(&self, time_s: u64) -> Option<f64> {
        let link = |pump: usize| self.spec.places.pumps.get(pump).copied();
        let prices =
            (0..self.guards.len()).filter_map(|pump| self.tariff().price(link(pump), time_s));
        let (sum, count) =
            prices.fold((0.0, 0.0), |(sum, count), price| (sum + price, count + 1.0));
        (count > 0.0).then(|| sum / count)
    }

    /// The totals to the end of the latest round.
    pub fn bill(&self) -> &Bill {
        &self.billing.bill
    }

    /// What a pump under an agent used in the latest round.
    pub fn used(&self, pump: usize) -> PumpUse {
        self.billing.bill.latest(self.billing.places[pump])
    }

    /// Where all the water has gone, if the network is simulated.
    pub fn water(&self) -> Option<&WaterAccount> {
        self.equipment.water()
    }

    /// Takes a message of market prices. One that is refused raises an alarm until a good one
    /// comes, and changes no price.
    pub fn take_prices(&mut self, quotes: Result<Quotes>) -> Result<()> {
        let billing = &mut self.billing;
        let taken = quotes.and_then(|quotes| Arc::make_mut(&mut billing.tariff).learn(&quotes));
        let cause = taken.as_ref().err();
        billing.refused = cause.map(|cause| {
            format!("the latest message was refused: {cause:#}")
                .chars()
                .take(MAX_MESSAGE)
                .collect()
        });
        billing.revision += u64::from(taken.is_ok());
        taken
    }

    /// Dates a real site's latest round, in seconds since 1970.
    fn set_calendar(&mut self, unix_s: i64) {
        let time_s = self.model_time_s();
        let is_dated = self.billing.tariff.takes_feed()
            || !self.billing.tariff.is_the_files()
            || self.billing.tariff.demand_charge() > 0.0;
        if is_dated && !self.billing.tariff.keeps_time(time_s, unix_s, DRIFT_S) {
            Arc::make_mut(&mut self.billing.tariff).set_clock(time_s, unix_s);
            self.billing.revision += 1;
        }
    }
}
