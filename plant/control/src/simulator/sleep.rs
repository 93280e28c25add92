//! The sleep mode of a simulated drive.

/// It sleeps once its flow has been low for this long.
const AFTER_S: f64 = 60.0;
/// It wakes once a node is this far under its set point or band.
pub const WAKES_UNDER_M: f64 = 3.0;

pub struct Sleep {
    under_lps: f64,
    low_since_s: f64,
    pub is_asleep: bool,
}

impl Sleep {
    pub fn new(under_lps: f64) -> Self {
        Self {
            under_lps,
            low_since_s: 0.0,
            is_asleep: false,
        }
    }

    /// Takes a round. `must_wake` is also for a drive that is not told to run.
    pub fn update(&mut self, time_s: f64, flow_lps: f64, must_wake: bool) {
        if must_wake || (flow_lps >= self.under_lps && !self.is_asleep) {
            self.low_since_s = time_s;
        }
        self.is_asleep = time_s - self.low_since_s >= AFTER_S;
    }
}
