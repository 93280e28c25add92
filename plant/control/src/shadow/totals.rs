//! What one control does with the pumps, and the pressure that it gives.

use isobar_hydraulics::Solution;
use isobar_scenario::ZoneSpec;
use serde::Serialize;

use crate::cost::Target;

/// A node is low when it is this far under its target.
const LOW_M: f64 = 2.0;
/// A timeline keeps between half this many moments and this many.
const MOST_MOMENTS: usize = 800;

/// The totals of one control.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct ControlTotals {
    /// For each pump.
    pub pumps: Vec<PumpTotals>,
    /// For each node.
    pub nodes: Vec<NodeTotals>,
    #[serde(skip)]
    hours: f64,
}

/// What one pump does.
#[derive(Debug, Clone, Default, Serialize)]
#[non_exhaustive]
pub struct PumpTotals {
    /// Its id.
    pub pump: String,
    /// How long it runs.
    pub running_h: f64,
    /// Its slowest and its fastest, if it runs.
    pub speeds: Option<[f64; 2]>,
    /// What it uses.
    pub kwh: f64,
    /// What it lifts, as far as that is known.
    pub pumped_m3: f64,
}

/// What one node gets.
#[derive(Debug, Clone, Default, Serialize)]
#[non_exhaustive]
pub struct NodeTotals {
    /// Its id.
    pub node: String,
    /// Its mean pressure.
    pub mean_m: f64,
    /// Its least.
    pub lowest_m: Option<f64>,
    /// The time for which it is over 2 m under its target.
    pub low_h: f64,
}

impl ControlTotals {
    pub(super) fn new(spec: &ZoneSpec) -> Self {
        let pumps = spec.file.pumps.iter().map(|pump| PumpTotals {
            pump: pump.id.clone(),
            ..PumpTotals::default()
        });
        let nodes = spec.file.nodes.iter().map(|node| NodeTotals {
            node: node.id.clone(),
            ..NodeTotals::default()
        });
        Self {
            pumps: pumps.collect(),
            nodes: nodes.collect(),
            hours: 0.0,
        }
    }

    pub(super) fn hours(&self) -> f64 {
        self.hours
    }

    pub(super) fn add(&mut self, state: &Solution, targets: &[Target], length_s: f64) {
        let hours = length_s / 3600.0;
        self.hours += hours;
        for (pump, duty) in self.pumps.iter_mut().zip(&state.pumps) {
            if duty.speed.is_running() {
                let speed = duty.speed.0;
                let [slowest, fastest] = pump.speeds.unwrap_or([speed; 2]);
                pump.speeds = Some([slowest.min(speed), fastest.max(speed)]);
                pump.running_h += hours;
                pump.pumped_m3 += 3.6 * duty.flow_lps.max(0.0) * hours;
                pump.kwh += duty.power_kw * hours;
            }
        }
        for ((node, pressure), target) in self.nodes.iter_mut().zip(&state.pressures).zip(targets) {
            node.mean_m += (pressure.0 - node.mean_m) * hours / self.hours;
            node.lowest_m = Some(pressure.0.min(node.lowest_m.unwrap_or(pressure.0)));
            if pressure.0 < target.low.0 - LOW_M {
                node.low_h += hours;
            }
        }
    }
}

/// Both controls at one instant.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Moment {
    /// Seconds since the run began.
    pub time_s: f64,
    /// Under the site's own control.
    pub present: Solution,
    /// Under Isobar.
    pub isobar: Solution,
}

/// Evenly spaced moments of a run of any length.
#[derive(Default)]
pub(super) struct Timeline {
    moments: Vec<Moment>,
    seen: u64,
    /// One in two to the power of this is kept.
    halvings: u32,
}

impl Timeline {
    pub fn add(&mut self, time_s: f64, present: &Solution, isobar: &Solution) {
        if self.seen.is_multiple_of(1 << self.halvings) {
            if self.moments.len() == MOST_MOMENTS {
                self.moments = self.moments.drain(..).step_by(2).collect();
                self.halvings += 1;
            }
            self.moments.push(Moment {
                time_s,
                present: present.clone(),
                isobar: isobar.clone(),
            });
        }
        self.seen += 1;
    }

    pub fn moments(&self) -> &[Moment] {
        &self.moments
    }
}
