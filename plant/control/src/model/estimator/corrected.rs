//! One model, with its bias at each node and gauge.

use isobar_hydraulics::{Metres, Solution, Speed};

use super::arrivals::{Arrivals, News};
use super::bias::{Bias, Heed};
use crate::model::{Model, Report, Trial};

/// A reading under this is an empty main's, or a dead transmitter's.
pub(super) const EMPTY_MAIN_M: f64 = 1.0;

/// What the pressure sensors say in a round: the nodes' and then the gauges'.
#[derive(Clone, Copy)]
pub struct Heard<'a> {
    pub now_s: f64,
    /// Whether a pump has just started or stopped, which a model may well misjudge.
    pub has_switched: bool,
    pub sensors: &'a [Arrivals],
    pub news: &'a [Option<(News, Heed)>],
}

pub struct Corrected {
    pub model: Box<dyn Model>,
    nodes: usize,
    /// For each node and then each gauge.
    pub biases: Vec<Bias>,
    /// The model's own state at the speeds at which the pumps turn.
    pub present: Option<Solution>,
}

impl Corrected {
    pub fn new(model: Box<dyn Model>, nodes: usize, sensors: &[Arrivals]) -> Self {
        Self {
            model,
            nodes,
            biases: sensors.iter().map(Bias::new).collect(),
            present: None,
        }
    }

    /// Predicts the round that the model has followed.
    pub fn predict_present(&mut self, speeds: &[Speed]) {
        let trial = Trial::new(Trial::PRESENT_LANE, speeds.to_vec());
        self.present = self.model.solve(&[trial]).pop().flatten();
    }

    /// Corrects the biases by the news, and lets the model learn from it.
    pub fn hear(&mut self, speeds: &[Speed], heard: Heard<'_>) {
        let Some(before) = self.modelled() else {
            return;
        };
        let mut reports = Vec::new();
        // The gauges come first, since what they show is passed on to the nodes at once.
        for (point, &model_m) in before.iter().enumerate().skip(self.nodes) {
            reports.extend(self.hear_at(point, model_m, heard));
        }
        let shared_m = self.gauge_bias_m();
        for (point, &model_m) in before.iter().enumerate().take(self.nodes) {
            reports.extend(self.hear_at(point, model_m + shared_m, heard));
        }
        if !self.model.learn(&reports) {
            return;
        }
        self.predict_present(speeds);
        let Some(after) = self.modelled() else { return };
        for point in self.nodes..self.biases.len() {
            self.biases[point].shift(after[point] - before[point]);
        }
        let shared_change_m = self.gauge_bias_m() - shared_m;
        for point in 0..self.nodes {
            self.biases[point].shift(after[point] - before[point] + shared_change_m);
        }
    }

    /// Whether it has been corrected at every node.
    pub fn has_read(&self) -> bool {
        let mut nodes = self.biases[..self.nodes].iter();
        nodes.all(|bias| bias.readings > 0 || bias.is_assumed)
    }

    /// For a node that has never been read: the model is taken at its word or, if it knows nothing of
    /// pressure, the site is taken to have held `usual_m` until now.
    pub fn assume(&mut self, node: usize, usual_m: f64) {
        let (shared_m, bias) = (self.gauge_bias_m(), &self.biases[node]);
        if let Some(present) = self
            .present
            .as_ref()
            .filter(|_| bias.readings == 0 && !bias.is_assumed)
        {
            let guess_m = usual_m - present.pressures[node].0 - shared_m;
            self.biases[node].is_assumed = true;
            self.biases[node].value_m = if self.model.knows_pressure() {
                0.0
            } else {
                guess_m
            };
        }
    }

    /// What it expects a node to read now, if it has anything to go by.
    pub fn expected_m(&self, node: usize) -> Option<f64> {
        let bias = &self.biases[node];
        let modelled_m = self.present.as_ref()?.pressures[node].0 + self.gauge_bias_m();
        (bias.readings > 0 || self.model.knows_pressure()).then_some(modelled_m + bias.value_m)
    }

    /// Lets the model learn from a batch of old readings. Returns whether it could.
    pub fn hear_past(&mut self, speeds: &[Speed], reports: &[Report]) -> bool {
        let before = self.modelled();
        if !self.model.learn_past(reports) {
            return false;
        }
        self.predict_present(speeds);
        if let Some((before, after)) = before.zip(self.modelled()) {
            for (point, bias) in self.biases.iter_mut().enumerate() {
                bias.shift(after[point] - before[point]);
            }
        }
        reports
            .iter()
            .for_each(|report| self.biases[report.point].start_afresh());
        true
    }

    /// The best guess at each node's present pressure.
    pub fn estimates(&self) -> Option<Vec<Metres>> {
        if !self.has_read() {
            return None;
        }
        let shared_m = self.gauge_bias_m();
        let nodes = self.present.as_ref()?.pressures.iter().zip(&self.biases);
        let estimate = |(model, bias): (&Metres, &Bias)| {
            let value_m = model.0 + shared_m + bias.value_m;
            Metres(if value_m < bias.floor_m {
                bias.floor_m
            } else {
                value_m
            })
        };
        let estimates = nodes.map(estimate);
        Some(estimates.collect())
    }

    /// The model's largest error by the latest readings, at the nodes that count.
    pub fn largest_error(&self, counts: impl Fn(usize) -> bool) -> Option<Metres> {
        self.present.as_ref()?;
        let error_m = |node: usize| {
            if counts(node) {
                self.biases[node].model_error_m
            } else {
                Some(0.0)
            }
        };
        let errors = (0..self.nodes).filter_map(error_m);
        errors.map(f64::abs).reduce(f64::max).map(Metres)
    }

    /// The recent root mean square of the surprises, at the node where it is largest.
    pub fn surprise_m(&self) -> f64 {
        self.biases[..self.nodes]
            .iter()
            .map(|bias| bias.surprise_m2)
            .fold(0.0, f64::max)
            .sqrt()
    }

    /// Takes over what a simpler model has found out about the sensors that report often: where it
    /// is sure, or `always`. A model that learns can otherwise settle on a sensor that is too late
    /// and pumps that are too strong, each of which makes the other fit.
    pub fn adopt_timing(&mut self, other: &Self, sensors: &[Arrivals], always: bool) {
        for ((bias, theirs), sensor) in self.biases.iter_mut().zip(&other.biases).zip(sensors) {
            if sensor.is_frequent() && (always || theirs.is_sure_of_timing) {
                bias.adopt_timing(theirs);
            }
        }
    }

    /// The model's own pressure at each node and gauge.
    fn modelled(&self) -> Option<Vec<f64>> {
        let nodes = self.present.as_ref()?.pressures.iter().copied();
        let points = nodes.chain(self.model.gauges());
        Some(points.map(|pressure| pressure.0).collect())
    }

    /// What the gauges show the model to be missing, which lifts or lowers the whole zone.
    fn gauge_bias_m(&self) -> f64 {
        let gauges = &self.biases[self.nodes..];
        gauges.iter().map(|bias| bias.value_m).sum::<f64>() / gauges.len().max(1) as f64
    }

    fn hear_at(&mut self, point: usize, model_m: f64, heard: Heard<'_>) -> Option<Report> {
        if !model_m.is_finite() {
            return None;
        }
        let bias = &mut self.biases[point];
        if let Some((news, _)) = heard.news[point] {
            bias.floor_m = news.value_m.min(0.0);
        }
        // A gauge on an empty main reads nothing, however far under that a model works it out to be.
        let is_placed = bias.readings > 0 || self.model.knows_pressure();
        let least_m = if is_placed {
            bias.floor_m - bias.value_m
        } else {
            f64::MIN
        };
        bias.record(heard.now_s, model_m.max(least_m));
        if heard.has_switched {
            bias.liveness.excuse();
        }
        let (news, heed) = heard.news[point]?;
        // An empty main reads nothing, whatever the pumps do.
        if news.value_m < EMPTY_MAIN_M {
            bias.liveness.excuse();
        }
        let was_deaf = bias.liveness.is_deaf();
        let sees_demand = self.model.sees_demand();
        let taken = bias.take(heard.now_s, news, &heard.sensors[point], heed, sees_demand);
        if bias.liveness.is_deaf() {
            if !was_deaf {
                self.model.forget_since(bias.liveness.since_s);
            }
            return None;
        }
        taken.map(|comparison| Report {
            point,
            value_m: news.value_m,
            set_aside_m: news.set_aside_m,
            measured_s: news.measured_s - comparison.expected.extra_delay_s,
            doubt_s: comparison.expected.doubt_s,
            lag_s: comparison.expected.lag_s,
            variance_m2: comparison.noise_m2,
        })
    }
}
