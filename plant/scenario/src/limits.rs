//! What a pump's equipment allows.

use isobar_hydraulics::Speed;

/// What a pump may do. An action is a place on the ladder.
#[derive(Debug, Clone, PartialEq)]
pub struct Limits {
    /// Every permitted speed, rising, with forbidden bands left out. It starts at 0 if the pump may
    /// stop.
    pub ladder: Vec<Speed>,
    /// The most rungs that a running pump may move in a round. Fast changes cause water hammer.
    pub ramp: usize,
    /// Present if the pump may stop.
    pub switching: Option<Switching>,
    /// Under this flow a turning pump heats the water in its casing.
    pub min_flow_lps: Option<f64>,
    /// How long it may turn under that flow before the guard acts.
    pub no_flow_s: f64,
    /// The action to ramp to when nobody is in control. `None` holds the speed.
    pub fallback: Option<usize>,
}

/// The rules for starting and stopping. Each start heats the motor and wears the check valve.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Switching {
    /// The least time from a start to a stop.
    pub min_run_s: f64,
    /// The least time from a stop to a start.
    pub min_rest_s: f64,
    /// The most starts in any 60 minutes.
    pub starts_per_hour: usize,
    /// The highest action to start at or stop from.
    pub highest: usize,
}

impl Limits {
    /// The action whose speed is closest.
    pub fn nearest(&self, speed: Speed) -> usize {
        let above = self
            .ladder
            .partition_point(|rung| *rung < speed)
            .min(self.top());
        let below = above.saturating_sub(1);
        if speed.0 - self.ladder[below].0 < self.ladder[above].0 - speed.0 {
            below
        } else {
            above
        }
    }

    /// The slowest action at which the pump turns.
    pub fn slowest(&self) -> usize {
        usize::from(self.switching.is_some())
    }

    /// Whether the pump has more than one speed.
    pub fn is_variable(&self) -> bool {
        self.top() > self.slowest()
    }

    /// A name for each action.
    pub fn labels(&self) -> Vec<String> {
        self.ladder
            .iter()
            .map(|speed| {
                if speed.is_running() {
                    speed.to_string()
                } else {
                    "off".to_owned()
                }
            })
            .collect()
    }

    /// The fastest action.
    pub fn top(&self) -> usize {
        self.ladder.len() - 1
    }
}
