//! Real equipment, over Modbus and SCADA topics, behind the same trait as the simulator.
//!
//! This crate is internal, and may change in any release. Start at [`Bridge`].

mod bridge;
mod device;
pub mod emulator;
mod field;
mod modbus;
mod scada;

pub use bridge::Bridge;
pub use field::{Field, scada_identity};
pub use modbus::Failure;
pub use scada::extract;
