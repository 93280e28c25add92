//! Real equipment, over Modbus and SCADA topics, behind the same trait as the simulator.
//!
//! This crate is internal, and may change in any release. Start at [`Bridge`], which works once a
//! round. It leaves its orders on a [`Board`], and a [`modbus::Poller`] for each device carries
//! them out between rounds. Those three do no I/O: [`Field`] gives them their sockets and their
//! clock.

mod board;
mod bridge;
pub mod emulator;
mod failure;
mod field;
pub mod modbus;
mod scada;
mod shared;

pub use board::{Board, Order};
pub use bridge::{Bridge, Points};
pub use failure::Failure;
pub use field::{Field, scada_identity};
pub use scada::extract;
