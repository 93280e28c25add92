//! The simulator, served as Modbus TCP drives and sensors. `docs/bridge.md` has the register map.

use std::collections::BTreeMap;
use std::future::{Ready, ready};
use std::net::SocketAddr;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use isobar_hydraulics::{Metres, Speed};
use isobar_scenario::ZoneSpec;
use isobar_scenario::file::PumpKeys;
use isobar_scenario::wiring::M_PER_BAR;
use isobar_wire::Round;
use tokio::net::TcpListener;
use tokio_modbus::server::Service;
use tokio_modbus::server::tcp::Server;
use tokio_modbus::{ExceptionCode, Request, Response, SlaveRequest};

use isobar_control::equipment::{Equipment, Reading};
use isobar_control::guard::{Command, Mode};
use isobar_control::simulator::InstrumentedSimulator;

/// The register value of nominal speed.
const FULL_SPEED: f64 = 20_000.0;
/// Pumps are units 1, 2, ..., and the sensors are this one.
const SENSOR_UNIT: u8 = 200;
const FIRST_LEVEL: u16 = 10_000;
const DEMAND: u16 = 20_000;
/// On a pump's own unit.
const DISCHARGE: u16 = 6;
/// A drive that has been written to goes to its fallback after this long without a write.
const WATCHDOG: Duration = Duration::from_secs(3);

struct Drive {
    /// Speed reference, run, hand.
    holding: [u16; 3],
    written: Option<Instant>,
    /// The share of requests that it answers with "busy", and how near the next such answer is.
    busy: (f64, f64),
    has_no_power: bool,
}

#[derive(Default)]
struct Registers {
    drives: Vec<Drive>,
    inputs: BTreeMap<(u8, u16), u16>,
}

#[derive(Clone, Default)]
struct Panel(Arc<Mutex<Registers>>);

impl Panel {
    fn lock(&self) -> MutexGuard<'_, Registers> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Registers {
    fn answer(&mut self, unit: u8, request: &Request<'_>) -> Result<Response, ExceptionCode> {
        let mut drive = usize::from(unit)
            .checked_sub(1)
            .and_then(|index| self.drives.get_mut(index));
        if drive.is_none() && unit != SENSOR_UNIT {
            return Err(ExceptionCode::GatewayTargetDevice);
        }
        if let Some(drive) = &mut drive {
            let (share, due) = &mut drive.busy;
            *due += *share;
            if drive.has_no_power {
                return Err(ExceptionCode::GatewayTargetDevice);
            }
            if *due >= 1.0 {
                *due -= 1.0;
                return Err(ExceptionCode::ServerDeviceBusy);
            }
        }
        let span = |start: u16, count: usize| usize::from(start)..usize::from(start) + count;
        let write = |drive: Option<&mut Drive>, start, words: &[u16]| {
            let drive = drive?;
            let registers = drive.holding.get_mut(span(start, words.len()))?;
            registers.copy_from_slice(words);
            drive.written = if start < 2 {
                Some(Instant::now())
            } else {
                drive.written
            };
            Some(())
        };
        let response = match *request {
            Request::ReadInputRegisters(_, 0 | 126..)
            | Request::ReadHoldingRegisters(_, 0 | 126..) => {
                return Err(ExceptionCode::IllegalDataValue);
            }
            Request::ReadInputRegisters(start, count) => {
                let words = (0..count).map(|offset| {
                    self.inputs
                        .get(&(unit, start.checked_add(offset)?))
                        .copied()
                });
                words
                    .collect::<Option<_>>()
                    .map(Response::ReadInputRegisters)
            }
            Request::ReadHoldingRegisters(start, count) => drive
                .and_then(|drive| drive.holding.get(span(start, count.into())))
                .map(|words| Response::ReadHoldingRegisters(words.to_vec())),
            Request::WriteSingleRegister(start, word) => {
                write(drive, start, &[word]).map(|()| Response::WriteSingleRegister(start, word))
            }
            Request::WriteMultipleRegisters(start, ref words) => write(drive, start, words)
                .map(|()| Response::WriteMultipleRegisters(start, words.len() as u16)),
            _ => return Err(ExceptionCode::IllegalFunction),
        };
        response.ok_or(ExceptionCode::IllegalDataAddress)
    }

    fn show(&mut self, reading: &Reading, demand_lps: f64, gauges: &[(usize, Metres)]) {
        let mut words = Vec::new();
        let mut float = |unit, address: u16, value: f64| {
            let bits = (value as f32).to_bits();
            words.extend([
                ((unit, address), (bits >> 16) as u16),
                ((unit, address + 1), bits as u16),
            ]);
        };
        let values = &reading.values;
        (0..)
            .zip(&values.pressures)
            .for_each(|(node, pressure)| float(SENSOR_UNIT, 2 * node, pressure.0 / M_PER_BAR));
        (0..2000).zip(&values.tanks).for_each(|(tank, storage)| {
            float(SENSOR_UNIT, FIRST_LEVEL + 2 * tank, storage.level.0)
        });
        float(SENSOR_UNIT, DEMAND, demand_lps);
        for &(pump, pressure) in gauges {
            float(pump as u8 + 1, DISCHARGE, pressure.0 / M_PER_BAR);
        }
        for (unit, ((duty, mode), drive)) in (1..).zip(
            values
                .pumps
                .iter()
                .zip(&reading.modes)
                .zip(&mut self.drives),
        ) {
            drive.has_no_power = *mode == Mode::Unreachable;
            float(unit, 2, duty.flow_lps);
            float(unit, 4, duty.power_kw);
            let status = u16::from(duty.speed.is_running())
                | u16::from(drive.holding[2] != 0 || *mode == Mode::Hand) << 1
                | u16::from(*mode == Mode::Fault) << 2;
            self.inputs
                .extend([((unit, 0), reference(duty.speed)), ((unit, 1), status)]);
        }
        self.inputs.extend(words);
    }

    fn commands(&mut self, spec: &ZoneSpec) -> Vec<Command> {
        let command = |(drive, pump): (&mut Drive, &PumpKeys)| {
            // A drive in hand mode does not miss its link.
            drive.written = drive.written.filter(|_| drive.holding[2] == 0);
            if drive
                .written
                .take_if(|written| written.elapsed() > WATCHDOG)
                .is_some()
            {
                tracing::warn!(
                    "drive {}: no write for {} s, so its watchdog takes it to its fallback",
                    pump.id,
                    WATCHDOG.as_secs()
                );
                if let Some(speed) = pump.fallback.and_then(|fallback| fallback.0) {
                    drive.holding[..2].copy_from_slice(&[reference(speed), 1]);
                }
            }
            let speed = if drive.holding[1] == 0 {
                0.0
            } else {
                (f64::from(drive.holding[0]) / FULL_SPEED).min(pump.speeds().1)
            };
            Command {
                speed: (drive.holding[2] == 0).then_some(Speed(speed)),
                ..Command::default()
            }
        };
        let drives = self.drives.iter_mut().zip(&spec.file.pumps);
        drives.map(command).collect()
    }
}

fn reference(speed: Speed) -> u16 {
    (speed.0 * FULL_SPEED).round() as u16
}

impl Service for Panel {
    type Request = SlaveRequest<'static>;
    type Response = Response;
    type Exception = ExceptionCode;
    type Future = Ready<Result<Response, ExceptionCode>>;

    fn call(&self, request: Self::Request) -> Self::Future {
        ready(self.lock().answer(request.slave, &request.request))
    }
}

/// Simulates a round each `period` and serves it, for this many rounds or for ever.
pub async fn serve(
    spec: &ZoneSpec,
    address: SocketAddr,
    seed: u64,
    period: Duration,
    rounds: Option<u64>,
) -> Result<()> {
    ensure!(
        spec.limits.len() < usize::from(SENSOR_UNIT),
        "at most {} pumps can be served over Modbus",
        SENSOR_UNIT - 1
    );
    let (network, speeds, panel) = (spec.network()?, spec.initial_speeds(), Panel::default());
    let drive = |(pump, &speed): (usize, &Speed)| Drive {
        holding: [reference(speed), 1, 0],
        written: None,
        busy: (
            spec.instruments
                .busy_shares
                .get(&pump)
                .copied()
                .unwrap_or(0.0),
            0.0,
        ),
        has_no_power: false,
    };
    panel.lock().drives = speeds.iter().enumerate().map(drive).collect();
    let mut simulator = InstrumentedSimulator::new(spec, seed, Some(speeds))?;
    let gauged_pumps = simulator.fittings().gauged_pumps;
    let listener = TcpListener::bind(address)
        .await
        .with_context(|| format!("Modbus cannot listen on {address}"))?;
    let address = listener.local_addr()?;
    let server = Server::new(listener);
    let accept = |stream: tokio::net::TcpStream, _| {
        ready(
            stream
                .set_nodelay(true)
                .map(|()| Some((panel.clone(), stream))),
        )
    };
    let simulate = async {
        let mut ticks = tokio::time::interval(period);
        ticks.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
        for round in (0..rounds.unwrap_or(u64::MAX)).map(Round) {
            ticks.tick().await;
            simulator.write(&panel.lock().commands(spec))?;
            let reading = simulator.read(round)?;
            let details = simulator.details();
            let conditions = details.truth.and_then(|truth| truth.conditions);
            let demand = conditions.map_or(0.0, |now| {
                now.demand.factor * network.demand_lps(now.time_s)
            });
            let gauged = gauged_pumps.iter().copied();
            let gauges: Vec<_> = gauged.zip(details.discharges).collect();
            panel.lock().show(&reading, demand, &gauges);
            if round == Round(0) {
                tracing::info!(
                    "serving Modbus TCP on {address}: pumps are units 1 to {}, sensors \
                     are unit {SENSOR_UNIT}",
                    spec.limits.len()
                );
            }
        }
        Ok(())
    };
    tokio::select! {
        result = simulate => result,
        result = server.serve(&accept, |error| tracing::debug!("Modbus client: {error}")) => result.context("the Modbus server stopped"),
    }
}
