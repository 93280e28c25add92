//! A what-if on the learned curves. The zone's flow is held, and the pumps share it out anew.

use std::borrow::Cow;

use isobar_hydraulics::Speed;

use super::curves::{Curves, Neighbours};
use super::history::Operation;
use super::pump::{Load, Parabola};
use crate::model::Doubt;

/// The pumps' effects on each other are settled by going round this many times. Where none
/// share a pipe, once is enough.
const PASSES: usize = 4;
/// The search for the pressure ends within this share of the zone's flow, or after so many steps.
const FLOW_TOLERANCE: f64 = 1e-6;
const MOST_STEPS: usize = 40;

/// The curves, tied to the flows that are measured in one round.
pub struct Balance<'a> {
    /// With a lookalike for each pump that has never delivered.
    curves: Cow<'a, Curves>,
    neighbours: &'a Neighbours,
    now: &'a Operation,
    /// By how much each pump's equation misses the reference pressure now.
    misses_m: Vec<f64>,
    reference_m: f64,
}

/// A predicted state.
pub struct Balanced {
    pub operation: Operation,
    /// At each node and gauge.
    pub pressures_m: Vec<f64>,
    pub power_kw: Vec<f64>,
}

impl<'a> Balance<'a> {
    /// `None` unless a known pump delivers.
    pub fn new(known: &'a Curves, neighbours: &'a Neighbours, now: &'a Operation) -> Option<Self> {
        let reference_m = known.reference_m(neighbours, now)?;
        let mut curves = Cow::Borrowed(known);
        let model = known.pumps.iter().flatten().next()?;
        for pump in (0..neighbours.len()).filter(|&pump| known.pumps[pump].is_none()) {
            curves.to_mut().pumps[pump] = Some(model.lookalike(neighbours[pump].len()));
        }
        let miss = |pump: usize| {
            let load = curves.load(neighbours, now, pump);
            let own_m = curves.pumps[pump]
                .as_ref()
                .map_or(0.0, |pump| pump.pressure_m(&load));
            match own_m - reference_m {
                miss_m if now.delivers(pump) => miss_m,
                // It turns and delivers nothing, so it cannot be above the others.
                miss_m if now.speeds[pump] > 0.0 => miss_m.max(0.0),
                _ => 0.0,
            }
        };
        let misses_m = (0..neighbours.len()).map(miss).collect();
        Some(Self {
            curves,
            neighbours,
            now,
            misses_m,
            reference_m,
        })
    }

    /// The state at these speeds. `None` if no pump runs.
    pub fn solve(&self, speeds: &[Speed]) -> Option<Balanced> {
        let mut operation = self.now.clone();
        let mut reference_m = self.reference_m;
        let is_changed = speeds
            .iter()
            .zip(&self.now.speeds)
            .any(|(new, old)| new.0 != *old);
        operation.speeds = speeds.iter().map(|speed| speed.0).collect();
        let (total_lps, mut pumps) = (self.now.total_lps(), Vec::with_capacity(speeds.len()));
        let share_pipes = self.neighbours.iter().any(|others| !others.is_empty());
        let passes = if share_pipes { PASSES } else { 1 };
        for _ in 0..if is_changed { passes } else { 0 } {
            self.write_parabolas(&operation, &mut pumps);
            reference_m = share_out(&pumps, total_lps, reference_m)?;
            operation.flows_lps.fill(0.0);
            for &(pump, scale_lps, parabola) in &pumps {
                operation.flows_lps[pump] = scale_lps * parabola.flow_at(reference_m).0;
            }
        }
        let power = |pump: usize| match &self.curves.pumps[pump] {
            Some(curves) if speeds[pump].is_running() => {
                curves.power_kw(speeds[pump].0, operation.flows_lps[pump])
            }
            _ => 0.0,
        };
        Some(Balanced {
            pressures_m: self.curves.pressures_m(&operation, reference_m),
            power_kw: (0..speeds.len()).map(power).collect(),
            operation,
        })
    }

    /// How far the change to an operation may be off. One cause, such as a speed that was never
    /// varied, misleads the curves of all pumps alike, so their doubts are not taken to cancel.
    pub fn doubt(&self, then: &Operation) -> Doubt {
        let mut doubt = Doubt::default();
        for (pump, curves) in self.curves.pumps.iter().enumerate() {
            let Some(curves) = curves.as_ref().filter(|_| then.delivers(pump)) else {
                continue;
            };
            let load = |operation| self.curves.load(self.neighbours, operation, pump);
            let from = self.now.delivers(pump).then(|| load(self.now));
            let (pressure_m, power_kw) = curves.doubts(from.as_ref(), &load(then));
            doubt.pressure_m += pressure_m * then.flows_lps[pump] / then.total_lps();
            doubt.power_kw += power_kw;
        }
        doubt
    }

    /// Each running pump's place, scale and curve, while the others keep these flows.
    fn write_parabolas(&self, operation: &Operation, pumps: &mut Vec<(usize, f64, Parabola)>) {
        // This is most of a round's time, so one load serves all pumps in turn.
        let mut load = Load {
            speed: 0.0,
            own: 0.0,
            zone: self.curves.zone_share(operation),
            neighbours: Vec::new(),
        };
        let shares = (0..operation.speeds.len()).map(|pump| self.curves.share(operation, pump));
        let shares: Vec<f64> = shares.collect();
        pumps.clear();
        for (pump, curves) in self.curves.pumps.iter().enumerate() {
            if let Some(curves) = curves.as_ref().filter(|_| operation.speeds[pump] > 0.0) {
                (load.speed, load.own) = (operation.speeds[pump], shares[pump]);
                load.neighbours.clear();
                for &other in &self.neighbours[pump] {
                    load.neighbours.push(shares[other]);
                }
                let mut parabola = curves.parabola(&load);
                parabola.top_m -= self.misses_m[pump];
                pumps.push((pump, curves.scale_lps, parabola));
            }
        }
    }
}

/// The pressure at which the pumps' flows add up to the total: Newton's method, within a bracket.
fn share_out(pumps: &[(usize, f64, Parabola)], total_lps: f64, guess_m: f64) -> Option<f64> {
    // Above the highest top nothing flows. Where one pump could give it all, too much does.
    let alone =
        |(_, scale_lps, curve): &(usize, f64, Parabola)| curve.pressure_at(total_lps / scale_lps);
    let mut high_m = pumps
        .iter()
        .map(|(.., curve)| curve.top_m)
        .reduce(f64::max)?;
    let mut low_m = pumps.iter().map(alone).reduce(f64::max)?;
    let mut pressure_m = guess_m.max(low_m).min(high_m);
    for _ in 0..MOST_STEPS {
        let (mut excess_lps, mut slope) = (-total_lps, 0.0);
        for (_, scale_lps, curve) in pumps {
            let (flow, change) = curve.flow_at(pressure_m);
            excess_lps += scale_lps * flow;
            slope += scale_lps * change;
        }
        if excess_lps.abs() <= FLOW_TOLERANCE * total_lps {
            break;
        }
        if excess_lps > 0.0 {
            low_m = pressure_m;
        } else {
            high_m = pressure_m;
        }
        let newton_m = pressure_m - excess_lps / slope;
        let is_inside = low_m < newton_m && newton_m < high_m;
        pressure_m = if is_inside {
            newton_m
        } else {
            low_m.midpoint(high_m)
        };
    }
    pressure_m.is_finite().then_some(pressure_m)
}
