//! What a site file adds to a scenario: where each value is read and written. No I/O is done here.

pub mod format;
mod later;
mod line;
mod link;
mod point;
mod pump;
mod register;
mod stamping;
mod wiring;
mod writes;

pub(super) use later::{LaterIo, LaterPoints, PointKeys};
pub use line::LineSpec;
pub use link::LinkWiring;
pub use point::{Channel, M_PER_BAR, Quantity, Source};
pub use pump::PumpWiring;
pub use register::Register;
pub use stamping::Stamping;
pub use wiring::Wiring;
