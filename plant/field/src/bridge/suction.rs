//! The low-suction cut-out of one pump.

use isobar_scenario::wiring::PumpWiring;

use super::values::Values;

/// Unless the file says otherwise, suction is good again this far over its minimum.
const USUAL_MARGIN_M: f64 = 1.0;

/// Suction recovers as soon as the pump stops, so a cut-out ends only after a rest.
#[derive(Debug, Default)]
pub struct CutOut {
    pub is_out: bool,
    /// Since when suction has called for the other state.
    since_s: Option<f64>,
}

impl CutOut {
    /// Whether the pump must not run. A sensor that has failed changes nothing.
    pub fn update(&mut self, pump: &PumpWiring, values: &Values, time_s: f64) -> bool {
        let rule = pump.cut_out;
        let head_m = pump.suction.map(|channel| values.get(channel));
        let gauge = head_m.zip(rule.min_m);
        let switch = values.flag(pump.low_suction);
        let (is_called_for, delay_s) = if self.is_out {
            let is_high = gauge.is_none_or(|(head_m, min_m)| {
                head_m >= rule.restart_m.unwrap_or(min_m + USUAL_MARGIN_M)
            });
            let is_closed = pump.low_suction.is_none() || switch == Some(false);
            (is_high && is_closed, rule.rest_s)
        } else {
            let is_low = gauge.is_some_and(|(head_m, min_m)| head_m < min_m);
            (switch == Some(true) || is_low, rule.after_s)
        };
        self.since_s = is_called_for.then(|| self.since_s.unwrap_or(time_s));
        let has_lasted = |since_s: &mut f64| time_s - *since_s >= delay_s;
        self.is_out ^= self.since_s.take_if(has_lasted).is_some();
        self.is_out
    }
}
