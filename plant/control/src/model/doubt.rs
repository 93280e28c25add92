//! How far a prediction may be off.

use isobar_hydraulics::Solution;

/// Standard deviations of a predicted change.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Doubt {
    /// Of the zone's pressure.
    pub pressure_m: f64,
    /// Of all pumps' power, were the pressure right.
    pub power_kw: f64,
}

impl Doubt {
    /// For a model that keeps no variances: a share of each change that it predicts.
    pub fn as_share(share: f64, present: &Solution, predicted: &Solution) -> Self {
        let pressures = present.pressures.iter().zip(&predicted.pressures);
        let changes_m = pressures.map(|(from, to)| (*to - *from).0.abs());
        let pumps = present.pumps.iter().zip(&predicted.pumps);
        let changes_kw = pumps.map(|(from, to)| to.power_kw - from.power_kw);
        Self {
            pressure_m: share * changes_m.fold(0.0, f64::max),
            power_kw: share * changes_kw.fold(0.0, f64::hypot),
        }
    }
}
