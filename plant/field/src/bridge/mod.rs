//! Turns the field's values into a zone's reading, and commands into orders for the field.

mod halts;
mod pump;
mod scale;
mod sequencer;
mod suction;
mod values;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use isobar_control::alarm::Alarm;
use isobar_control::equipment::{Details, Equipment, Fittings, OldSample, Reading, Stamp};
use isobar_control::guard::{Command, Mode};
use isobar_host::clock;
use isobar_hydraulics::{Measured, Metres, Solution, Storage};
use isobar_scenario::ZoneSpec;
use isobar_scenario::values::Time;
use isobar_scenario::wiring::{FieldWiring, LinkWiring, PumpWiring};
use isobar_wire::{Access, Round};

use crate::board::{LEASE_ROUNDS, Points};
use crate::field::{Field, scada_identity};
use halts::Halt;
use pump::{DriveReading, PumpReader};
use sequencer::Sequencer;
use values::{Changes, Values};

struct Pump {
    reader: PumpReader,
    seen: DriveReading,
    sequencer: Sequencer,
    /// Its fault is to be reset with the next write.
    resets: bool,
}

/// A site's equipment.
pub struct Bridge {
    spec: ZoneSpec,
    wiring: Arc<FieldWiring>,
    points: Box<dyn Points>,
    pumps: Vec<Pump>,
    changes: Changes,
    details: Details,
    /// The plant's seconds for each real one. It is 1 but in a rehearsal.
    pace: f64,
    start: Option<Instant>,
    /// The time of the last reading.
    last_s: Option<f64>,
    /// Whether it has been given commands. In shadow mode it never is.
    commands: bool,
}

impl Bridge {
    /// Connects to a site whose rounds come `period` apart.
    pub fn open(spec: &ZoneSpec, scada: Option<&Access>, period: Duration) -> Result<Self> {
        let wiring = Arc::new(crate::protocols::wiring(spec)?);
        let field = Field::connect(spec, &wiring, scada, period, &scada_identity(&spec.site))?;
        let mut bridge = Self::on(spec, wiring, Box::new(field));
        if spec.file.bridge.rehearsal && !period.is_zero() {
            bridge.pace = spec.file.round_s as f64 / period.as_secs_f64();
        }
        Ok(bridge)
    }

    /// A bridge on any points.
    pub fn on(spec: &ZoneSpec, wiring: Arc<FieldWiring>, points: Box<dyn Points>) -> Self {
        let pump = |(wired, limits): (&PumpWiring, _)| Pump {
            reader: PumpReader::new(limits, &wiring.channels[wired.speed]),
            seen: DriveReading::default(),
            sequencer: Sequencer::new(wired, limits),
            resets: false,
        };
        Self {
            spec: spec.clone(),
            points,
            pumps: wiring.pumps.iter().zip(&spec.limits).map(pump).collect(),
            changes: Changes::new(&wiring),
            details: Details::default(),
            pace: 1.0,
            start: None,
            last_s: None,
            commands: false,
            wiring,
        }
    }

    /// Seconds since the first round, and since local midnight.
    fn times(&mut self, round: Round) -> (f64, f64) {
        if self.spec.file.bridge.rehearsal {
            let time_s = (round.0 * self.spec.file.round_s) as f64;
            return (time_s, time_s % Time::DAY_S);
        }
        let start = self.start.get_or_insert_with(Instant::now);
        (start.elapsed().as_secs_f64(), clock::since_midnight_s())
    }

    fn solution(&self, values: &Values) -> Solution {
        let unknown = Storage {
            level: Metres(f64::NAN),
            inflow_lps: 0.0,
        };
        let mut tanks = vec![unknown; self.spec.tank_ids().len()];
        for &(tank, channel) in &self.wiring.tanks {
            tanks[tank].level = Metres(values.get(channel));
        }
        let nodes = self.wiring.nodes.iter();
        Solution {
            converged: true,
            pressures: nodes.map(|&channel| Metres(values.get(channel))).collect(),
            pumps: self.pumps.iter().map(|pump| pump.seen.duty).collect(),
            tanks,
        }
    }

    fn alarms(&self, values: &Values) -> Vec<Alarm> {
        // A drive in hand mode or in a fault may refuse to be written to, and has its own alarm.
        let pumps = self.wiring.pumps.iter().zip(&self.pumps);
        let left_alone = pumps.filter(|(_, pump)| {
            !self.commands || matches!(pump.seen.mode, Mode::Hand | Mode::Fault)
        });
        let mut excused: Vec<usize> = left_alone.flat_map(|(wired, _)| wired.written()).collect();
        // Control needs no reference.
        excused.extend(self.wiring.pumps.iter().filter_map(|wired| wired.reference));
        let mut alarms = values.alarms(&self.wiring, &excused);
        for (pump, keys) in self.pumps.iter().zip(&self.spec.file.pumps) {
            alarms.extend(pump.seen.alarms(&keys.id, self.commands));
        }
        alarms
    }

    fn gather_details(&self, values: &Values) -> Details {
        let gauges = || self.wiring.pumps.iter().filter_map(|pump| pump.discharge);
        let stamp = |channel| {
            let stamp = self.points.stamp(channel)?;
            Some(Stamp::new(stamp.measured_s, stamp.age_s * self.pace))
        };
        let pumps_that = |holds: fn(&DriveReading) -> bool| {
            let pumps = 0..self.pumps.len();
            pumps
                .filter(|&pump| holds(&self.pumps[pump].seen))
                .collect()
        };
        let mut details = Details::default();
        let is_real = !self.spec.file.bridge.rehearsal;
        details.unix_s = is_real.then(|| (clock::unix_us() / 1_000_000) as i64);
        details.demand_lps = self.wiring.demand.map(|channel| values.get(channel));
        details.discharges = gauges()
            .map(|channel| Metres(values.get(channel)))
            .collect();
        let at_nodes = self.wiring.nodes.iter().copied();
        let pressures: Vec<usize> = at_nodes.chain(gauges()).collect();
        details.stamps = pressures.iter().copied().map(stamp).collect();
        for (point, &channel) in pressures.iter().enumerate() {
            let old = self.points.take_backlog(channel).into_iter();
            details
                .backlog
                .extend(old.map(|(age_s, value_m)| OldSample {
                    point,
                    age_s: age_s * self.pace,
                    value_m,
                }));
        }
        details
            .backlog
            .retain(|sample| sample.age_s >= OldSample::LEAST_AGE_S);
        details.backlog.sort_by(|a, b| b.age_s.total_cmp(&a.age_s));
        let links = self.wiring.links.iter();
        details.links = links.map(|link| link_state(link, values)).collect();
        details.tripped = pumps_that(|seen| {
            seen.is_tripped && seen.is_known && !seen.is_in_hand && seen.halt != Halt::OnSite
        });
        details.stopped_on_site = pumps_that(|seen| seen.halt == Halt::OnSite);
        details.asleep = pumps_that(|seen| seen.halt == Halt::Asleep);
        details.cut_out = pumps_that(|seen| seen.is_cut_out);
        details
    }
}

/// `None` if a point that decides it has failed.
fn link_state(link: &LinkWiring, values: &Values) -> Option<Measured> {
    if link.open.is_some() && !values.flag(link.open)? {
        return Some(Measured::Shut);
    }
    match link.setting {
        Some(channel) => {
            (!values.has_failed(channel)).then(|| Measured::Setting(values.get(channel)))
        }
        None => Some(Measured::Open),
    }
}

impl Equipment for Bridge {
    fn read(&mut self, round: Round) -> Result<Reading> {
        self.points.check()?;
        let mut values = Values(self.points.read());
        let (time_s, clock_s) = self.times(round);
        self.changes.mark_frozen(&self.wiring, &mut values, time_s);
        // After so long, the orders ran out and the drives' watchdogs may have acted.
        let has_stalled = time_s - self.last_s.replace(time_s).unwrap_or(time_s)
            > (LEASE_ROUNDS * self.spec.file.round_s as u32).into();
        for (pump, wired) in self.pumps.iter_mut().zip(&self.wiring.pumps) {
            let (is_told_on, was_silent) = (
                pump.sequencer.is_told_on,
                has_stalled || self.points.was_silent(wired.speed),
            );
            pump.seen = pump
                .reader
                .read(wired, &mut values, time_s, is_told_on, was_silent);
        }
        self.details = self.gather_details(&values);
        let levels = self.wiring.tanks.iter().map(|tank| tank.1);
        let at_nodes = self.wiring.nodes.iter().copied();
        let mut shared_sensors = at_nodes.chain(levels).chain(self.wiring.demand);
        Ok(Reading {
            time_s,
            clock_s,
            values: self.solution(&values),
            modes: self.pumps.iter().map(|pump| pump.seen.mode).collect(),
            blind: shared_sensors.any(|channel| values.has_failed(channel)),
            pump_blind: self.pumps.iter().map(|pump| pump.seen.is_blind).collect(),
            alarms: self.alarms(&values),
            conditions: None,
        })
    }

    fn reset(&mut self, pump: usize) {
        let id = &self.spec.file.pumps[pump].id;
        tracing::warn!("pump {id}: resetting its fault");
        self.pumps[pump].resets = true;
    }

    fn wake(&mut self, pump: usize) {
        self.pumps[pump].reader.halts.wake();
    }

    fn keep_stopped(&mut self, pump: usize, is_stopped_on_site: bool, is_cut_out: bool) {
        let reader = &mut self.pumps[pump].reader;
        reader.cut_out.is_out = is_cut_out;
        if is_stopped_on_site {
            reader.halts.halt = Halt::OnSite;
        }
    }

    fn write(&mut self, commands: &[Command]) -> Result<()> {
        let (name, may_write) = (&self.spec.name, self.spec.file.bridge.write);
        ensure!(may_write, "{name}: bridge.write is not true");
        self.commands = true;
        let mut orders = BTreeMap::new();
        for (pump, command) in self.pumps.iter_mut().zip(commands) {
            let resets = std::mem::take(&mut pump.resets);
            let (channels, speed) = (&self.wiring.channels, command.speed);
            orders.extend(pump.sequencer.orders(channels, &pump.seen, speed, resets));
        }
        self.points.order(orders);
        Ok(())
    }

    fn pressure_map(&self) -> Option<Vec<Metres>> {
        None
    }

    fn details(&self) -> Details {
        self.details.clone()
    }

    fn fittings(&self) -> Fittings {
        let pumps_with = |has: fn(&PumpWiring) -> bool| {
            let pumps = self.wiring.pumps.iter().enumerate();
            pumps
                .filter(|(_, pump)| has(pump))
                .map(|(index, _)| index)
                .collect()
        };
        let mut fittings = Fittings::default();
        fittings.gauged_pumps = pumps_with(|pump| pump.discharge.is_some());
        fittings.without_power_meter = pumps_with(|pump| pump.power.is_none());
        fittings.measured_links = self.wiring.links.iter().map(|link| link.link).collect();
        fittings
    }
}
