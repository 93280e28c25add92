//! A 9600 baud line in virtual time, with drives and sensors on it, and EPANET behind them.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use isobar_field::modbus::{self, Poller, Request, Step};
use isobar_field::{Board, Failure, Order, Points};
use isobar_hydraulics::{Measured, Simulation, Solution, Speed};
use isobar_scenario::ZoneSpec;
use isobar_scenario::file::Table;
use isobar_scenario::released::Scenario;
use isobar_scenario::wiring::FieldWiring;
use rand::Rng;
use rand_pcg::Pcg64Mcg;

use super::drive::Drive;

pub const SENSORS: u8 = 200;

const TIMEOUT: Duration = Duration::from_millis(500);

pub struct Line {
    pub now: Duration,
    pub round: Duration,
    /// This share of requests is answered with "busy", by this generator.
    pub busy: Option<(f64, Pcg64Mcg)>,
    /// Units 1, 2, ... The first are the network's pumps.
    pub drives: Vec<Drive>,
    pub dead: BTreeSet<u8>,
    /// So many replies are yet to be lost, after their requests have taken effect.
    pub lost_replies: u32,
    /// Input registers that hold another value: by unit and address.
    pub forced: BTreeMap<(u8, u16), f32>,
    /// Its units answer no read of more than one point.
    pub refuses_blocks: bool,
    /// The first pump's delivery valve is shut.
    pub is_valve_shut: bool,
    pub truth: Solution,
    pub network: Simulation,
    pub start_s: u64,
    /// How long the last reading took.
    pub reading: Duration,
    board: Board,
    poller: Poller,
    wiring: Arc<FieldWiring>,
    pumps: usize,
}

impl Line {
    /// `real` has the network, of which the site's `measured` links can be set.
    pub fn new(spec: &ZoneSpec, real: &Scenario, measured: &[usize], drives: Vec<Drive>) -> Self {
        let wiring = Arc::new(isobar_field::wiring(spec).unwrap());
        let round = Duration::from_secs(spec.file.round_s);
        Self {
            now: Duration::ZERO,
            round,
            busy: None,
            drives,
            dead: BTreeSet::new(),
            lost_replies: 0,
            forced: BTreeMap::new(),
            refuses_blocks: false,
            is_valve_shut: false,
            truth: Solution::default(),
            network: Simulation::beside_field(real.model().unwrap(), &real.plan, 10, measured)
                .unwrap(),
            start_s: 0,
            reading: Duration::ZERO,
            board: Board::new(spec, &wiring, round),
            poller: Poller::new(&wiring, 0),
            wiring,
            pumps: real.plan.pumps.len(),
        }
    }

    pub fn set_links(&mut self, states: &[Option<Measured>]) {
        self.network.set_measured(states).unwrap();
    }

    /// Serves the poller until this time, or until a reading is in.
    pub fn serve(&mut self, until: Duration, awaits_reading: bool) {
        while self.now < until {
            let step = self.poller.next(&mut self.board, self.now);
            let is_read = awaits_reading && self.board.has_reading();
            match step {
                Step::Wait(_) if is_read => {}
                Step::Wait(then) => self.pass(then.clamp(
                    self.now + Duration::from_millis(1),
                    until.max(self.now + Duration::from_millis(1)),
                )),
                Step::Ask(exchange) => {
                    let reply = self.exchange(exchange.unit_id, &exchange.request);
                    self.poller
                        .finish(&mut self.board, exchange, reply, self.now);
                }
            }
            if is_read {
                return;
            }
        }
    }

    fn pass(&mut self, until: Duration) {
        self.now = until;
        self.drives
            .iter_mut()
            .for_each(|drive| drive.advance(until.as_secs_f64()));
    }

    fn exchange(&mut self, unit: u8, request: &Request) -> Result<Vec<u16>, Failure> {
        // Eleven bits a byte, 4 ms of silence, and 10 ms for the unit to think.
        let bytes = match request {
            Request::Read(.., count) => 13 + 2 * u64::from(*count),
            Request::Write(..) => 16,
        };
        self.pass(self.now + Duration::from_micros(bytes * 1146 + 14_000));
        if self
            .busy
            .as_mut()
            .is_some_and(|(share, rng)| rng.random_bool(*share))
        {
            return Err(Failure::exception(6, "busy"));
        }
        let reply = (!self.dead.contains(&unit)).then(|| self.answer(unit, request));
        let is_lost = self.lost_replies > 0;
        self.lost_replies -= u32::from(is_lost);
        reply.filter(|_| !is_lost).unwrap_or_else(|| {
            self.pass(self.now + TIMEOUT);
            Err(Failure::Unreachable(format!("unit {unit}: no reply")))
        })
    }

    fn answer(&mut self, unit: u8, request: &Request) -> Result<Vec<u16>, Failure> {
        let (place, no_such) = (usize::from(unit) - 1, || {
            Failure::Bad("Modbus exception 2".to_owned())
        });
        match *request {
            Request::Write(_, address, ref words) => self.drives[place]
                .write(address, words[0])
                .map(|()| Vec::new()),
            Request::Read(table, _, count)
                if self.refuses_blocks && count > 1 + u16::from(table == Table::Input) =>
            {
                Err(no_such())
            }
            Request::Read(table, start, count) => {
                let word = |address: u16| match table {
                    Table::Holding => self.drives[place].read(address),
                    Table::Discrete => Some(u16::from(self.drives[place].speed > 0.0)),
                    _ => Some(
                        (self.input(unit, address & !1)?.to_bits() >> (16 * (1 - address % 2)))
                            as u16,
                    ),
                };
                (start..start + count)
                    .map(word)
                    .collect::<Option<_>>()
                    .ok_or_else(no_such)
            }
        }
    }

    /// Floats. A real pump draws power even against a closed valve.
    fn input(&self, unit: u8, address: u16) -> Option<f32> {
        let duty = self
            .truth
            .pumps
            .get(usize::from(unit) - 1)
            .copied()
            .unwrap_or_default();
        let real = match (unit, address) {
            (SENSORS, 0) => Some(self.truth.pressures[0].0 + 0.01 * self.now.as_secs_f64().sin()),
            (SENSORS, _) => None,
            (_, 0) => Some(duty.flow_lps),
            (_, 2) => Some(duty.power_kw + 3.0 * self.drives[usize::from(unit) - 1].speed.powi(3)),
            _ => None,
        };
        self.forced
            .get(&(unit, address))
            .copied()
            .or(real.map(|value| value as f32))
    }

    fn solve(&mut self) {
        let speeds = self.drives[..self.pumps]
            .iter()
            .map(|drive| Speed(drive.speed));
        self.network
            .jump_to(self.start_s + self.now.as_secs())
            .unwrap();
        let mut speeds: Vec<Speed> = speeds.collect();
        if self.is_valve_shut {
            speeds[0] = Speed::OFF;
        }
        self.network.set_speeds(&speeds).unwrap();
        self.truth = self.network.solve().unwrap();
    }
}

/// The bridge's end of the line.
pub struct Plug(pub Arc<Mutex<Line>>);

impl Points for Plug {
    fn read(&mut self) -> Vec<Result<f64, Failure>> {
        let line = &mut *self.0.lock().unwrap();
        line.solve();
        line.board.ask_for_reading();
        let began = line.now;
        line.serve(began + line.board.read_limit, true);
        line.reading = line.now - began;
        let channels = line.wiring.channels.iter().enumerate();
        channels
            .map(|(index, channel)| modbus::value(&line.board, index, channel))
            .collect()
    }

    fn was_silent(&self, channel: usize) -> bool {
        let line = self.0.lock().unwrap();
        line.board.was_silent(&line.wiring.channels[channel].place)
    }

    fn order(&mut self, orders: BTreeMap<usize, Order>) {
        let line = &mut *self.0.lock().unwrap();
        line.board.order(orders, line.now);
    }
}
