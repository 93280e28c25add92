//! One Modbus connection: single requests with a time limit.

use std::time::Duration;

use tokio::time::timeout;
use tokio_modbus::client::{Client, Context, rtu, tcp};
use tokio_modbus::slave::SlaveContext;
use tokio_modbus::{Request, Response, Slave};

use isobar_control::scenario::site::Register;
use isobar_control::scenario::site::format::{DeviceSpec, Parity, Table};

/// Why a request gave nothing.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Failure {
    /// The unit did not answer, so its other points will not either.
    Unreachable(String),
    /// It answered, and this point is no good.
    Bad(String),
}

impl Failure {
    /// The cause in words.
    pub fn cause(&self) -> &str {
        let (Self::Unreachable(cause) | Self::Bad(cause)) = self;
        cause
    }
}

pub struct Line {
    spec: DeviceSpec,
    context: Option<Context>,
}

impl Line {
    pub fn new(spec: DeviceSpec) -> Self {
        Self {
            spec,
            context: None,
        }
    }

    /// The raw value. `unavailable` is also matched bit for bit, so that 0xFFFF works for a signed
    /// type.
    pub async fn read(
        &mut self,
        register: &Register,
        unavailable: Option<f64>,
    ) -> Result<f64, Failure> {
        let (address, count) = (register.address, register.words());
        let request = match register.table {
            Table::Holding => Request::ReadHoldingRegisters(address, count),
            Table::Input => Request::ReadInputRegisters(address, count),
            Table::Coil => Request::ReadCoils(address, 1),
            Table::Discrete => Request::ReadDiscreteInputs(address, 1),
        };
        let bits = match self.call(register.unit_id, request).await? {
            Response::ReadHoldingRegisters(words) | Response::ReadInputRegisters(words) => {
                register.join(&words)
            }
            Response::ReadCoils(bits) | Response::ReadDiscreteInputs(bits) => {
                bits.first().map(|&bit| u32::from(bit))
            }
            _ => None,
        };
        let bits = bits.ok_or_else(|| Failure::Bad("the reply has the wrong length".to_owned()))?;
        Ok(if unavailable == Some(f64::from(bits)) {
            f64::NAN
        } else {
            register.decode(bits)
        })
    }

    pub async fn write(&mut self, register: &Register, raw: f64) -> Result<(), Failure> {
        let words = register
            .encode(raw)
            .ok_or_else(|| Failure::Bad(format!("{raw} does not fit the register")))?;
        let request = match words[..] {
            [word] if register.is_bit() => Request::WriteSingleCoil(register.address, word != 0),
            [word] => Request::WriteSingleRegister(register.address, word),
            _ => Request::WriteMultipleRegisters(register.address, words.into()),
        };
        self.call(register.unit_id, request).await.map(drop)
    }

    async fn call(&mut self, unit_id: u8, request: Request<'_>) -> Result<Response, Failure> {
        let (limit, id) = (
            Duration::from_secs_f64(self.spec.timeout_s),
            self.spec.id.clone(),
        );
        let unreachable =
            |cause: String| Failure::Unreachable(format!("device {id} unit {unit_id}: {cause}"));
        // Devices close idle connections, so a used one that breaks gets one more try.
        let mut may_retry = self.context.is_some();
        loop {
            // The connection is kept only after a clean exchange: a late reply would be taken for
            // the answer to the next request.
            let kept = self.context.take();
            let exchange = async {
                let mut context = match kept {
                    Some(context) => context,
                    None => connect(&self.spec).await?,
                };
                context.set_slave(Slave(unit_id));
                let reply = context
                    .call(request.clone())
                    .await
                    .map_err(std::io::Error::other)?;
                Ok::<_, std::io::Error>((context, reply))
            };
            match timeout(limit, exchange).await {
                Ok(Ok((context, reply))) => {
                    self.context = Some(context);
                    return reply.map_err(|code| match u8::from(code) {
                        // A gateway answers for a unit that does not.
                        0x0A | 0x0B => unreachable(code.to_string()),
                        number => Failure::Bad(format!("Modbus exception {number}: {code}")),
                    });
                }
                Ok(Err(_)) if std::mem::take(&mut may_retry) => {}
                Ok(Err(error)) => return Err(unreachable(error.to_string())),
                Err(_) => {
                    if self.spec.rtu.is_some() {
                        // A serial line has no new connection to hide behind: let a late reply
                        // pass.
                        tokio::time::sleep(limit).await;
                    }
                    return Err(unreachable(format!(
                        "no reply in {} s",
                        limit.as_secs_f64()
                    )));
                }
            }
        }
    }
}

async fn connect(spec: &DeviceSpec) -> std::io::Result<Context> {
    use tokio_serial::{ClearBuffer, SerialPort, SerialStream, StopBits};
    let Some(path) = &spec.rtu else {
        let stream =
            tokio::net::TcpStream::connect(spec.tcp.as_deref().unwrap_or_default()).await?;
        stream.set_nodelay(true)?;
        return Ok(tcp::attach(stream));
    };
    let parity = match spec.parity {
        Parity::None => tokio_serial::Parity::None,
        Parity::Even => tokio_serial::Parity::Even,
        Parity::Odd => tokio_serial::Parity::Odd,
    };
    let stop_bits = if spec.stop_bits == 2 {
        StopBits::Two
    } else {
        StopBits::One
    };
    let port = SerialStream::open(
        &tokio_serial::new(path, spec.baud)
            .parity(parity)
            .stop_bits(stop_bits),
    )?;
    port.clear(ClearBuffer::Input)?;
    Ok(rtu::attach(port))
}
