//! A Kalman filter for the weights of a sum, `value = weights · features`, which drift slowly.

use serde::{Deserialize, Serialize};

/// What is believed of the weights.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Fit {
    /// The best guess.
    pub weights: Vec<f64>,
    /// Row by row.
    covariance: Vec<f64>,
    /// Each weight's variance before anything was seen. Drift never makes it less certain than
    /// that.
    first_variances: Vec<f64>,
}

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

impl Fit {
    /// From each weight's first guess, and the standard deviation of that guess.
    pub fn new(guesses: impl IntoIterator<Item = (f64, f64)>) -> Self {
        let (weights, first_variances): (Vec<f64>, Vec<f64>) = guesses
            .into_iter()
            .map(|(weight, doubt)| (weight, doubt * doubt))
            .unzip();
        let size = weights.len();
        let mut covariance = vec![0.0; size * size];
        for (index, &variance) in first_variances.iter().enumerate() {
            covariance[index * size + index] = variance;
        }
        Self {
            weights,
            covariance,
            first_variances,
        }
    }

    /// The predicted value.
    pub fn value(&self, features: &[f64]) -> f64 {
        dot(&self.weights, features)
    }

    /// The variance of that prediction.
    pub fn variance(&self, features: &[f64]) -> f64 {
        dot(&self.spread(features), features).max(0.0)
    }

    /// Takes a measurement that exceeded the prediction by `surprise`, and has this noise.
    pub fn update(&mut self, features: &[f64], surprise: f64, noise_variance: f64) {
        let spread = self.spread(features);
        let total = dot(&spread, features).max(0.0) + noise_variance;
        if !(total.is_normal() && surprise.is_finite()) {
            return;
        }
        let rows = self.covariance.chunks_mut(spread.len());
        for ((weight, row), &own) in self.weights.iter_mut().zip(rows).zip(&spread) {
            *weight += own * surprise / total;
            for (entry, other) in row.iter_mut().zip(&spread) {
                *entry -= own * other / total;
            }
        }
    }

    /// Lets a weight wander: it gains this much variance.
    pub fn loosen(&mut self, index: usize, variance: f64) {
        let entry = &mut self.covariance[index * self.weights.len() + index];
        *entry = (*entry + variance)
            .min(self.first_variances[index])
            .max(*entry);
    }

    /// Lets every weight wander by this share of its first variance.
    pub fn loosen_all(&mut self, share: f64) {
        for index in 0..self.weights.len() {
            self.loosen(index, share * self.first_variances[index]);
        }
    }

    /// Raises each of these weights to its floor. The others shift so as to fit as well as before.
    pub fn keep_above(&mut self, floors: &[(usize, f64)]) {
        let size = self.weights.len();
        for &(index, floor) in floors {
            let (lack, row) = (
                floor - self.weights[index],
                &self.covariance[index * size..][..size],
            );
            if lack > 0.0 && row[index] > 0.0 {
                for (weight, entry) in self.weights.iter_mut().zip(row) {
                    *weight += lack * entry / row[index];
                }
            }
        }
        // Mending one may have undone another.
        for &(index, floor) in floors {
            self.weights[index] = self.weights[index].max(floor);
        }
    }

    /// Whether a fit that came from a file has this many weights, and is safe to go on from.
    pub fn is_sound(&self, size: usize) -> bool {
        const LARGEST: f64 = 1e15;
        let fitted = self.weights.iter().chain(&self.covariance);
        let mut numbers = fitted.chain(&self.first_variances);
        self.weights.len() == size
            && self.first_variances.len() == size
            && self.covariance.len() == size * size
            && numbers.all(|number| number.abs() < LARGEST)
    }

    fn spread(&self, features: &[f64]) -> Vec<f64> {
        self.covariance
            .chunks(self.weights.len())
            .map(|row| dot(row, features))
            .collect()
    }
}
