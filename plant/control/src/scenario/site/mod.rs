//! What a site file adds to a scenario: where each value is read and written. No I/O is done here.

pub mod format;
mod point;
mod register;
mod stamping;
mod wiring;

pub use point::{Channel, M_PER_BAR, Quantity, Source};
pub use register::Register;
pub use stamping::Stamping;
pub(super) use wiring::LaterPoints;
pub use wiring::{PumpWiring, Wiring};
