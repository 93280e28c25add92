//! Two models that are learned from the measurements alone.
//!
//! [`CurveModel`] is the pumps' curves. It needs a flow meter on every running pump, and sees a
//! change of demand at once. [`GainModel`] needs only the speeds. It knows less, and so there is
//! less that it can get wrong: it stands in whenever the curves cannot be used.

mod balance;
mod curve_model;
mod curves;
mod drift;
mod gain_model;
mod history;
mod memory;
mod pump;
mod teaching;

use isobar_hydraulics::{Duty, Metres, Solution};

pub(super) use curve_model::CurveModel;
pub(super) use gain_model::GainModel;
pub use memory::Memory;

/// A state with these pressures at the nodes. Those of the gauges, which follow, are left out.
fn solution(pressures_m: &[f64], nodes: usize, pumps: Vec<Duty>) -> Solution {
    let pressures = pressures_m[..nodes].iter().copied().map(Metres).collect();
    Solution {
        converged: true,
        pressures,
        pumps,
        tanks: Vec::new(),
    }
}
