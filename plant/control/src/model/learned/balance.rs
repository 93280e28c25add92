//! A what-if on the learned curves. The zone's flow is held, and the pumps share it out anew.

use isobar_hydraulics::Speed;

use super::curves::{Curves, Neighbours};
use super::history::Operation;
use super::pump::Parabola;

/// The pumps' effects on each other are settled by going round this many times.
const PASSES: usize = 4;
/// The search for the pressure ends within this share of the zone's flow, or after so many steps.
const FLOW_TOLERANCE: f64 = 1e-6;
const MOST_STEPS: usize = 40;

/// The curves, tied to the flows that are measured in one round.
pub struct Balance<'a> {
    /// With a lookalike for each pump that has never delivered.
    curves: Curves,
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
    pub fn new(known: &Curves, neighbours: &'a Neighbours, now: &'a Operation) -> Option<Self> {
        let reference_m = known.reference_m(neighbours, now)?;
        let mut curves = known.clone();
        let model = known.pumps.iter().flatten().next()?;
        for (pump, slot) in curves.pumps.iter_mut().enumerate() {
            slot.get_or_insert_with(|| model.lookalike(neighbours[pump].len()));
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
        for _ in 0..if is_changed { PASSES } else { 0 } {
            let pumps = self.parabolas(&operation);
            reference_m = share_out(&pumps, self.now.total_lps(), reference_m)?;
            operation.flows_lps.fill(0.0);
            for (pump, scale_lps, parabola) in pumps {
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

    /// Each running pump's place, scale and curve, while the others keep these flows.
    fn parabolas(&self, operation: &Operation) -> Vec<(usize, f64, Parabola)> {
        let parabola = |pump: usize| {
            let curves = self.curves.pumps[pump].as_ref()?;
            let mut parabola = curves.parabola(&self.curves.load(self.neighbours, operation, pump));
            parabola.top_m -= self.misses_m[pump];
            Some((pump, curves.scale_lps, parabola))
        };
        let running = (0..operation.speeds.len()).filter(|&pump| operation.speeds[pump] > 0.0);
        running.filter_map(parabola).collect()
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
