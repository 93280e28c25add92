//! How well the model foresaw each reading, before it had learned from it.

use isobar_scenario::ZoneSpec;
use serde::Serialize;

use crate::equipment::Reading;
use crate::model::Estimator;

/// How well one node's readings were foreseen.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct NodeAccuracy {
    /// Its id.
    pub node: String,
    /// How many new values came.
    pub readings: u64,
    /// By how much the estimate missed them: the root mean square.
    pub rms_miss_m: f64,
    /// And the most.
    pub worst_miss_m: f64,
    /// The root mean square for the model alone, with no correction by earlier readings.
    pub model_alone_m: f64,
    /// And for no model at all: expecting each reading to repeat the last.
    pub no_model_m: f64,
}

#[derive(Default)]
struct Sums {
    node: String,
    last_m: Option<f64>,
    readings: u64,
    miss_m2: f64,
    worst_m: f64,
    model_m2: f64,
    change_m2: f64,
}

pub struct Accuracy {
    nodes: Vec<Sums>,
    /// Summed over rounds and pumps with a power meter: its value, and the model's error.
    measured_kw: f64,
    error_kw: f64,
}

impl Accuracy {
    pub fn new(spec: &ZoneSpec) -> Self {
        let nodes = spec.file.nodes.iter().map(|node| Sums {
            node: node.id.clone(),
            ..Sums::default()
        });
        Self {
            nodes: nodes.collect(),
            measured_kw: 0.0,
            error_kw: 0.0,
        }
    }

    pub fn add(&mut self, reading: &Reading, estimator: &Estimator, unmetered: &[usize]) {
        let values = estimator.nodes().iter().zip(&reading.values.pressures);
        for (sums, (node, value)) in self.nodes.iter_mut().zip(values) {
            if node.is_news
                && let Some(last_m) = sums.last_m.replace(value.0)
                && let (Some(miss), Some(error)) = (node.surprise, node.model_error)
            {
                sums.readings += 1;
                sums.miss_m2 += miss.0.powi(2);
                sums.worst_m = sums.worst_m.max(miss.0.abs());
                sums.model_m2 += error.0.powi(2);
                sums.change_m2 += (value.0 - last_m).powi(2);
            }
        }
        let Some(modelled) = estimator.modelled().filter(|_| estimator.models_power()) else {
            return;
        };
        for (pump, (model, real)) in modelled.pumps.iter().zip(&reading.values.pumps).enumerate() {
            if !unmetered.contains(&pump) {
                self.measured_kw += real.power_kw;
                self.error_kw += (model.power_kw - real.power_kw).abs();
            }
        }
    }

    /// Each node that has had readings.
    pub fn nodes(&self) -> Vec<NodeAccuracy> {
        let of_node = |sums: &Sums| {
            let rms = |sum_m2: f64| (sum_m2 / sums.readings as f64).sqrt();
            NodeAccuracy {
                node: sums.node.clone(),
                readings: sums.readings,
                rms_miss_m: rms(sums.miss_m2),
                worst_miss_m: sums.worst_m,
                model_alone_m: rms(sums.model_m2),
                no_model_m: rms(sums.change_m2),
            }
        };
        let read = self.nodes.iter().filter(|sums| sums.readings > 0);
        read.map(of_node).collect()
    }

    /// The model's mean error in power, as a share.
    pub fn power_error(&self) -> Option<f64> {
        (self.measured_kw > 0.0).then(|| self.error_kw / self.measured_kw)
    }
}
