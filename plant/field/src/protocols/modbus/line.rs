//! One Modbus connection: single requests with a time limit.

use std::time::Duration;

use isobar_scenario::file::{DeviceKeys, Parity, Table};
use isobar_wire::NameCache;
use tokio::net::TcpStream;
use tokio::time::{Instant, sleep_until, timeout};
use tokio_modbus::client::{Client, Context, rtu, tcp};
use tokio_modbus::slave::SlaveContext;
use tokio_modbus::{Response, Slave};

use super::Request;
use crate::Failure;

pub struct Line {
    device: DeviceKeys,
    /// For a device on TCP. A look-up may take longer than a request is given.
    names: NameCache,
    /// Counts the failures to connect, so that each address of a name gets its turn.
    failures: usize,
    context: Option<Context>,
    /// The earliest time for the next frame.
    quiet_until: Instant,
    /// Until then, a late RTU reply may come. No connection is kept that could hold one.
    late_until: Instant,
}

impl Line {
    pub fn new(device: DeviceKeys) -> Self {
        let now = Instant::now();
        Self {
            names: NameCache::new(device.tcp.as_deref().unwrap_or_default()),
            failures: 0,
            device,
            context: None,
            quiet_until: now,
            late_until: now,
        }
    }

    /// The words that were read. A write gives none.
    pub async fn call(&mut self, unit_id: u8, request: &Request) -> Result<Vec<u16>, Failure> {
        let reply = self.exchange(unit_id, self.frame(request)).await;
        let unreachable = |cause| {
            Failure::Unreachable(format!("device {} unit {unit_id}: {cause}", self.device.id))
        };
        match reply.map_err(unreachable)? {
            Ok(Response::ReadHoldingRegisters(words) | Response::ReadInputRegisters(words)) => {
                Ok(words)
            }
            Ok(Response::ReadCoils(bits) | Response::ReadDiscreteInputs(bits)) => {
                // Bits come in whole bytes.
                let count = if let Request::Read(.., count) = *request {
                    count
                } else {
                    0
                };
                Ok(bits.into_iter().take(count.into()).map(u16::from).collect())
            }
            Ok(_) => Ok(Vec::new()),
            Err(code) => Err(match u8::from(code) {
                // A gateway answers for a unit that does not.
                0x0A | 0x0B => unreachable(code.to_string()),
                number => Failure::exception(number, code),
            }),
        }
    }

    fn frame(&self, request: &Request) -> tokio_modbus::Request<'static> {
        use tokio_modbus::Request as Frame;
        match *request {
            Request::Read(Table::Holding, address, count) => {
                Frame::ReadHoldingRegisters(address, count)
            }
            Request::Read(Table::Input, address, count) => {
                Frame::ReadInputRegisters(address, count)
            }
            Request::Read(Table::Coil, address, count) => Frame::ReadCoils(address, count),
            Request::Read(Table::Discrete, address, count) => {
                Frame::ReadDiscreteInputs(address, count)
            }
            Request::Write(table, address, ref words) => match words[..] {
                [word] if table == Table::Coil => Frame::WriteSingleCoil(address, word != 0),
                [word] if !self.device.writes_multiple() => {
                    Frame::WriteSingleRegister(address, word)
                }
                _ => Frame::WriteMultipleRegisters(address, words.clone().into()),
            },
        }
    }

    /// The unit's answer, or why there is none.
    async fn exchange(
        &mut self,
        unit_id: u8,
        frame: tokio_modbus::Request<'_>,
    ) -> Result<Result<Response, tokio_modbus::ExceptionCode>, String> {
        let (limit, is_rtu) = (
            Duration::from_secs_f64(self.device.timeout_s),
            self.device.is_rtu(),
        );
        loop {
            if self.quiet_until > Instant::now() {
                sleep_until(self.quiet_until).await;
            }
            // A connection is kept only after a clean exchange: a late reply would be taken for the
            // answer to the next request.
            let kept = self.context.take();
            let (was_open, may_keep) = (kept.is_some(), Instant::now() >= self.late_until);
            let attempt = async {
                let mut context = match kept {
                    Some(context) => context,
                    None => self.connect(is_rtu).await?,
                };
                context.set_slave(Slave(unit_id));
                let reply = context.call(frame.clone()).await?;
                Ok::<_, tokio_modbus::Error>((context, reply))
            };
            let outcome = timeout(limit, attempt).await;
            let now = Instant::now();
            self.quiet_until = now + self.device.pause();
            match outcome {
                Ok(Ok((context, reply))) => {
                    self.context = may_keep.then_some(context);
                    return Ok(reply);
                }
                // Devices close idle connections, so a used one that breaks gets one more try.
                Ok(Err(tokio_modbus::Error::Transport(_))) if was_open => {}
                Ok(Err(error)) => {
                    if is_rtu && matches!(error, tokio_modbus::Error::Protocol(_)) {
                        // That was the reply to an earlier request. Let ours pass too.
                        self.quiet_until += limit;
                    }
                    return Err(error.to_string());
                }
                Err(_) => {
                    self.late_until = now + if is_rtu { limit } else { Duration::ZERO };
                    return Err(format!("no reply in {} s", limit.as_secs_f64()));
                }
            }
        }
    }

    async fn connect(&mut self, is_rtu: bool) -> std::io::Result<Context> {
        if let Some(path) = &self.device.rtu {
            return open_serial(&self.device, path);
        }
        let mut addresses = self.names.addresses().await?;
        let first = self.failures % addresses.len().max(1);
        addresses.rotate_left(first);
        // An attempt that runs out of time ends here, and the next begins with another address.
        self.failures += 1;
        let stream = TcpStream::connect(&addresses[..]).await?;
        self.failures -= 1;
        stream.set_nodelay(true)?;
        Ok(if is_rtu {
            rtu::attach(stream)
        } else {
            tcp::attach(stream)
        })
    }
}

/// A port is opened afresh after any failure, so an adapter may come late, or be unplugged.
fn open_serial(device: &DeviceKeys, path: &str) -> std::io::Result<Context> {
    use tokio_serial::{ClearBuffer, SerialPort, SerialStream, StopBits};
    let parity = match device.parity {
        Parity::None => tokio_serial::Parity::None,
        Parity::Even => tokio_serial::Parity::Even,
        Parity::Odd => tokio_serial::Parity::Odd,
    };
    let stop_bits = if device.stop_bits == 2 {
        StopBits::Two
    } else {
        StopBits::One
    };
    let port = SerialStream::open(
        &tokio_serial::new(path, device.baud)
            .parity(parity)
            .stop_bits(stop_bits),
    )?;
    port.clear(ClearBuffer::Input)?;
    Ok(rtu::attach(port))
}
