//! Real equipment, over Modbus and SCADA topics, behind the same trait as the simulator.
//!
//! This crate is internal, and may change in any release. Start at [`Bridge`], which works once a
//! round. It leaves its orders on a [`Board`], and each protocol carries them out between rounds,
//! as a [`modbus::Poller`] does for one device. Those three do no I/O: [`Field`] gives them their
//! sockets and their clock. `protocol.rs` says what a protocol must do, and `protocols/` lists them.

mod board;
mod bridge;
pub mod emulator;
mod failure;
mod field;
mod protocol;
mod protocols;
mod released;
mod shared;

pub use board::{Board, Order, Points};
pub use bridge::Bridge;
pub use failure::Failure;
pub use field::{Field, scada_identity};
pub use protocols::scada::extract;
pub use protocols::{modbus, topics, wiring};
