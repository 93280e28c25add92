//! Finds the scale of a drive's speed, where its maker leaves that to a parameter.
//!
//! A steady value that is absurdly slow on the usual scale must be on one of the others. The
//! reference that the drive holds says which.

use isobar_scenario::wiring::FieldChannel;

isobar_host::tuning! {
    /// No pump turns steadily under this speed, so a smaller value says nothing.
    least_speed: f64 = 0.3,
    /// Nor does one turn faster than this.
    most_speed: f64 = 1.15,
    /// Two readings within this share of each other are steady. No ramp is as slow.
    steady_share: f64 = 0.01,
    /// Slip and rounding keep a speed within this share of its reference.
    following_share: f64 = 0.06,
}

#[derive(Debug, Default)]
pub struct SpeedScale {
    /// What the usual scale's value may have to be multiplied by, rising. Empty once that scale
    /// has proved right.
    factors: Vec<f64>,
    found: Option<f64>,
    /// The last value and reference.
    last: (f64, f64),
}

impl SpeedScale {
    pub fn new(speed: &FieldChannel) -> Self {
        let usual = speed.point.scale.unwrap_or(1.0) * speed.unit.1;
        let others = speed.point.other_scales.iter();
        let mut factors: Vec<f64> = others
            .map(|full_speed| 1.0 / (full_speed * usual))
            .collect();
        factors.sort_by(f64::total_cmp);
        Self {
            factors,
            ..Self::default()
        }
    }

    /// The speed that a value on the usual scale stands for. `None` while that is in doubt.
    /// `reference` is NaN unless the drive follows one.
    pub fn speed(&mut self, value: f64, reference: f64, slowest: f64) -> Option<f64> {
        let (last_value, last_reference) = std::mem::replace(&mut self.last, (value, reference));
        if self
            .factors
            .first()
            .is_some_and(|least| value * least > TUNING.most_speed)
        {
            (self.factors, self.found) = (Vec::new(), None);
        }
        let is_steady = |now: f64, last: f64| (now - last).abs() <= TUNING.steady_share * now;
        let is_possible =
            |factor: &f64| (TUNING.least_speed..=TUNING.most_speed).contains(&(value * factor));
        let possible = || self.factors.iter().copied().filter(is_possible);
        if possible().next().is_none() {
            return Some(value * self.found.unwrap_or(1.0));
        }
        if is_steady(value, last_value) {
            let follows =
                |factor: &f64| (value * factor / reference - 1.0).abs() < TUNING.following_share;
            let proved = possible()
                .find(follows)
                .filter(|_| is_steady(reference, last_reference));
            // Too low a guess would slow the pump, which is safer than to speed it up.
            let guess = || {
                possible()
                    .find(|factor| value * factor >= slowest)
                    .or(possible().next_back())
            };
            self.found = proved.or(self.found).or_else(guess);
        }
        self.found.map(|factor| value * factor)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_scale_is_found_from_steady_readings_and_never_from_a_ramp() {
        let cases: [(&[f64], f64, Option<f64>); 7] = [
            (&[15_600.0], 0.78, Some(0.78)),
            (&[390.0], 0.78, None),
            (&[450.0, 450.0], 0.9, Some(0.9)),
            (&[450.0, 450.0], 0.75, Some(0.75)),
            (&[450.0, 450.0], f64::NAN, Some(0.75)),
            (&[390.0, 1170.0, 9000.0], 0.78, Some(0.45)),
            (&[15_600.0, 390.0, 390.0], 0.78, Some(0.0195)),
        ];
        for (raws, reference, right) in cases {
            let factors = [1500.0, 600.0, 500.0].map(|full| 20_000.0 / full).to_vec();
            let mut scale = SpeedScale {
                factors,
                ..SpeedScale::default()
            };
            let speeds: Vec<_> = raws
                .iter()
                .map(|raw| scale.speed(raw / 20_000.0, reference, 0.7))
                .collect();
            let found = speeds[raws.len() - 1].map(|speed| (speed * 1e6).round() / 1e6);
            assert_eq!(found, right, "{raws:?}");
        }
    }
}
