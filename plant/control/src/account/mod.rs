//! Energy, money and water, added up over every hydraulic step.

mod bill;
mod water;

pub use bill::{Bill, PumpStep, PumpUse, total_kw};
pub use water::{CUT_OFF, EMPTY, Lowest, TankAccount, WaterAccount};
