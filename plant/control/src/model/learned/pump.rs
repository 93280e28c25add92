//! One pump's learned curves.
//!
//! While a pump delivers at speed s, with its own flow x, its neighbours' flows y and the zone's
//! flow X, each as a share of a fixed scale:
//!
//! ```text
//! pressure = z + a·s² − b·x² − k·X² − Σ (c·y² + d·x·y)
//! power    = α·s³ + β·s²·x + γ·s·x²
//! ```
//!
//! The first three terms are the pump's curve under the affinity laws, and the rest are losses in
//! pipes that it shares. Both sums are linear in their unknowns, so each is a [`Fit`].

use serde::{Deserialize, Serialize};

use crate::model::Fit;

/// Places among the weights of the pressure.
const STATIC: usize = 0;
const HEAD: usize = 1;
const OWN_LOSS: usize = 2;
const ZONE_LOSS: usize = 3;
const FIRST_NEIGHBOUR: usize = 4;

isobar_host::tuning! {
    /// The static pressure could be anything, so it starts with this standard deviation.
    static_doubt_m: f64 = 100.0,
    /// A first guess and its deviation. A high head makes the first moves small, which is safe.
    head_m: (f64, f64) = (80.0, 40.0),
    /// A first guess at how far the curve falls by its rated flow, and its deviation.
    own_loss_m: (f64, f64) = (20.0, 20.0),
    /// A first guess at the loss in the zone's mains, and its deviation.
    zone_loss_m: (f64, f64) = (10.0, 15.0),
    /// Two pumps are at first taken to share no pipe, with this deviation.
    neighbour_loss_m: (f64, f64) = (0.0, 4.0),
    /// How far a squared flow may be from what the equation needs, as a share.
    flow_error: f64 = 0.02,
    /// How far a squared speed may be, as a share.
    speed_error: f64 = 0.004,
    /// Beyond this many standard deviations, a surprise counts for less.
    outlier_deviations: f64 = 3.0,
    /// The misfit is a mean over this many independent reports.
    misfit_reports: f64 = 20.0,
    /// At 45 m and 70% efficiency, a pump delivers this many L/s for each kW.
    lps_per_kw: f64 = 1.6,
    /// A radial pump draws about half its rated power at no flow, and the rest in proportion to
    /// flow.
    power_shares: [(f64, f64); 3] = [(0.5, 0.5), (0.5, 0.7), (0.0, 0.3)],
    /// How far one round's power may be from the curve, as a share.
    power_error: f64 = 0.05,
    /// Under this share of its scale, a flow says little about the pump's working range.
    least_telling_flow: f64 = 0.08,
}

/// No centrifugal pump has a lower head or a flatter curve.
const FLOORS: [(usize, f64); 3] = [(HEAD, 10.0), (OWN_LOSS, 1.0), (ZONE_LOSS, 0.0)];

/// The flows that one pump's pressure depends on, as shares of their scales.
#[derive(Debug, Clone)]
pub struct Load {
    pub speed: f64,
    pub own: f64,
    pub zone: f64,
    pub neighbours: Vec<f64>,
}

impl Load {
    fn features(&self) -> Vec<f64> {
        let [speed, own, zone] = [self.speed, self.own, self.zone].map(|share| share.powi(2));
        let neighbours = self.neighbours.iter();
        let shared = neighbours.flat_map(|other| [-other * other, -self.own * other]);
        [1.0, speed, -own, -zone]
            .into_iter()
            .chain(shared)
            .collect()
    }
}

/// A pump's pressure against its own flow, with all else held: `top − slope·x − bend·x²`.
#[derive(Debug, Clone, Copy)]
pub struct Parabola {
    pub top_m: f64,
    slope_m: f64,
    bend_m: f64,
}

impl Parabola {
    /// The flow at which it gives a pressure, and the change of that flow for each metre.
    pub fn flow_at(self, pressure_m: f64) -> (f64, f64) {
        let spare_m = self.top_m - pressure_m;
        if spare_m <= 0.0 {
            return (0.0, 0.0);
        }
        let root = (self.slope_m.powi(2) + 4.0 * self.bend_m * spare_m).sqrt();
        ((root - self.slope_m) / (2.0 * self.bend_m), -1.0 / root)
    }

    /// The pressure at a flow.
    pub fn pressure_at(self, flow: f64) -> f64 {
        self.top_m - self.slope_m * flow - self.bend_m * flow * flow
    }
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct PumpCurves {
    /// A guess at its rated flow, made when it was first seen. It only scales the first guesses.
    pub scale_lps: f64,
    scale_kw: f64,
    pressure: Fit,
    power: Fit,
    /// The recent mean of its squared surprises in pressure.
    misfit_m2: f64,
}

impl PumpCurves {
    /// From one look at a pump that delivers. Its pressure is not yet tied to any reading.
    pub fn first_guess(speed: f64, flow_lps: f64, power_kw: f64, neighbours: usize) -> Self {
        let nominal_kw = (power_kw / speed.powi(3)).max(0.0);
        let scale_lps = (TUNING.lps_per_kw * nominal_kw).max(flow_lps / speed);
        let own = [
            (0.0, TUNING.static_doubt_m),
            TUNING.head_m,
            TUNING.own_loss_m,
            TUNING.zone_loss_m,
        ];
        let shared = std::iter::repeat_n(TUNING.neighbour_loss_m, 2 * neighbours);
        Self {
            scale_lps,
            scale_kw: if nominal_kw > 0.0 {
                nominal_kw
            } else {
                scale_lps / TUNING.lps_per_kw
            },
            pressure: Fit::new(own.into_iter().chain(shared)),
            power: Fit::new(TUNING.power_shares),
            misfit_m2: 0.0,
        }
    }

    /// A first guess for a pump that has never delivered: it is like this one.
    pub fn lookalike(&self, neighbours: usize) -> Self {
        let mut guess = Self::first_guess(1.0, self.scale_lps, 0.0, neighbours);
        guess.scale_kw = self.scale_kw;
        guess.power.weights.clone_from(&self.power.weights);
        guess.pressure.weights[..FIRST_NEIGHBOUR]
            .copy_from_slice(&self.pressure.weights[..FIRST_NEIGHBOUR]);
        guess
    }

    /// Starts from another pump's head, which is a better guess than the usual one.
    pub fn borrow_head(&mut self, other: &Self) {
        self.pressure.weights[HEAD] = other.pressure.weights[HEAD];
    }

    /// Shifts the curve so that it gives this pressure under this load.
    pub fn tie(&mut self, load: &Load, pressure_m: f64) {
        self.pressure.weights[STATIC] += pressure_m - self.pressure_m(load);
    }

    pub fn pressure_m(&self, load: &Load) -> f64 {
        self.terms(load).pressure_at(load.own)
    }

    /// The variance of [`Self::pressure_m`].
    pub fn variance_m2(&self, load: &Load) -> f64 {
        self.pressure.variance(&load.features())
    }

    /// Its curve about this load. It never rises with flow.
    pub fn parabola(&self, load: &Load) -> Parabola {
        let mut curve = self.terms(load);
        curve.top_m -= curve.slope_m.min(0.0) * load.own;
        curve.slope_m = curve.slope_m.max(0.0);
        curve
    }

    fn terms(&self, load: &Load) -> Parabola {
        let weights = &self.pressure.weights;
        let mut top_m = weights[STATIC] + weights[HEAD] * load.speed.powi(2)
            - weights[ZONE_LOSS] * load.zone.powi(2);
        let mut slope_m = 0.0;
        let (pairs, _) = weights[FIRST_NEIGHBOUR..].as_chunks::<2>();
        for (pair, other) in pairs.iter().zip(&load.neighbours) {
            top_m -= pair[0] * other * other;
            slope_m += pair[1] * other;
        }
        Parabola {
            top_m,
            slope_m,
            bend_m: weights[OWN_LOSS],
        }
    }

    /// Learns that this load gave this pressure. `repeats` is how many such reports are worth one.
    ///
    /// Under control the pressure hardly varies, so a plain fit would explain the meters' noise by
    /// a pump that does nothing. The features are therefore corrected too, as in total least
    /// squares.
    pub fn learn_pressure(&mut self, load: &Load, pressure_m: f64, noise_m2: f64, repeats: f64) {
        let mut features = load.features();
        let surprise_m = pressure_m - self.pressure.value(&features);
        let error = |(index, feature): (usize, &f64)| match index {
            STATIC => 0.0,
            HEAD => (TUNING.speed_error * feature).powi(2),
            _ => (TUNING.flow_error * feature).powi(2),
        };
        let errors: Vec<f64> = features.iter().enumerate().map(error).collect();
        let weights = &self.pressure.weights;
        let carried = errors
            .iter()
            .zip(weights)
            .map(|(error, weight)| error * weight * weight);
        let doubt_m2 = self.pressure.variance(&features);
        // Whatever else is wrong with the readings shows in how badly they fit.
        let noise_m2 = (noise_m2 + carried.sum::<f64>()).max(self.misfit_m2);
        let total_m2 = noise_m2 + doubt_m2;
        let unexplained_m2 = surprise_m.powi(2) * noise_m2 / total_m2;
        self.misfit_m2 += (unexplained_m2 - self.misfit_m2) / (TUNING.misfit_reports * repeats);
        let excess = (surprise_m.powi(2) / total_m2 / TUNING.outlier_deviations.powi(2)).max(1.0);
        for ((feature, error), weight) in features.iter_mut().zip(errors).zip(weights) {
            *feature += error * weight * surprise_m / (total_m2 * excess);
        }
        self.pressure
            .update(&features, surprise_m, noise_m2 * repeats * excess);
        self.pressure.keep_above(&FLOORS);
    }

    fn power_features(&self, speed: f64, flow_lps: f64) -> [f64; 3] {
        let flow = flow_lps / self.scale_lps;
        [speed.powi(3), speed * speed * flow, speed * flow * flow]
    }

    pub fn power_kw(&self, speed: f64, flow_lps: f64) -> f64 {
        let features = self.power_features(speed, flow_lps);
        // Far outside what was seen, the curve must still never promise power for nothing.
        let least = TUNING.least_telling_flow * features[0];
        self.scale_kw * self.power.value(&features).max(least)
    }

    /// The standard deviations of its pressure and its power under a load: of their change, if it
    /// delivers under another load now.
    pub fn doubts(&self, from: Option<&Load>, to: &Load) -> (f64, f64) {
        let deviation = |fit: &Fit, features: &dyn Fn(&Load) -> Vec<f64>| {
            let mut change = features(to);
            for (after, before) in change.iter_mut().zip(from.into_iter().flat_map(features)) {
                *after -= before;
            }
            fit.variance(&change).sqrt()
        };
        let of_power = |load: &Load| {
            let flow_lps = load.own * self.scale_lps;
            self.power_features(load.speed, flow_lps).to_vec()
        };
        (
            deviation(&self.pressure, &Load::features),
            self.scale_kw * deviation(&self.power, &of_power),
        )
    }

    pub fn learn_power(&mut self, speed: f64, flow_lps: f64, power_kw: f64) {
        if flow_lps < TUNING.least_telling_flow * self.scale_lps * speed || power_kw <= 0.0 {
            return;
        }
        let features = self.power_features(speed, flow_lps);
        let share = power_kw / self.scale_kw;
        let surprise = share - self.power.value(&features);
        let noise = (TUNING.power_error * share).powi(2);
        let total = noise + self.power.variance(&features);
        let excess = (surprise.powi(2) / total / TUNING.outlier_deviations.powi(2)).max(1.0);
        self.power.update(&features, surprise, noise * excess);
    }

    /// Lets the curves change: every weight by a share of its first variance, and the static
    /// pressure by a variance of its own.
    pub fn loosen(&mut self, share: f64, static_m2: f64) {
        self.pressure.loosen_all(share);
        self.pressure.loosen(STATIC, static_m2);
        self.power.loosen_all(share);
    }

    /// Whether curves that came from a file are safe to go on from.
    pub fn is_sound(&self, neighbours: usize) -> bool {
        let is_scale = |scale: f64| (1e-9..1e9).contains(&scale);
        is_scale(self.scale_lps)
            && is_scale(self.scale_kw)
            && self.pressure.is_sound(FIRST_NEIGHBOUR + 2 * neighbours)
            && (0.0..1e12).contains(&self.misfit_m2)
            && self.power.is_sound(TUNING.power_shares.len())
            && FLOORS
                .iter()
                .all(|&(index, floor)| self.pressure.weights[index] >= floor)
    }
}
