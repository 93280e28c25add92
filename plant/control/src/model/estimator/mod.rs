//! The estimator, which stands between the readings and the costs.
//!
//! In each round, call [`Estimator::update`], and then read its state or ask it to predict.

mod answers;
mod arrivals;
mod bias;
mod corrected;
mod flow;
mod lateness;
mod liveness;
mod models;

use anyhow::Result;
use isobar_hydraulics::{Metres, Solution, Speed};
use isobar_scenario::ZoneSpec;
use isobar_scenario::file::ModelSource;
use isobar_scenario::spec::{Sensor, Signal};

pub use models::TwinInput;

use super::ModelState;
use crate::equipment::{Details, Fittings, Reading};
use arrivals::{Arrivals, News};
use bias::Heed;
use corrected::Heard;
use flow::FlowMeters;
use models::Models;

isobar_host::tuning! {
    /// A start or stop has had its effect after this long.
    switching_s: f64 = 120.0,
    /// A model has proved itself between reports once it has met this many of them.
    proving_reports: u64 = 8,
    /// Its recent surprises must also be under this.
    proven_surprise_m: f64 = 1.5,
}

/// What is known of one node's sensor.
#[derive(Debug, Clone, Copy, Default)]
#[non_exhaustive]
pub struct NodeEstimate {
    /// How long ago its value was measured, as far as is known.
    pub age_s: Option<f64>,
    /// Its latest value, less what the model alone expected of it.
    pub model_error: Option<Metres>,
    /// That value, less what the estimate expected of it before it came.
    pub surprise: Option<Metres>,
    /// Its value is new in this round.
    pub is_news: bool,
    /// That value is outside a hard limit, and the estimate was made to agree with it.
    pub overruled: bool,
    /// It has repeated one value for far too long.
    pub is_stuck: bool,
    /// Its values stay flat, whatever the pumps and the demand do.
    pub is_deaf: bool,
    /// The model has shown that it can stand in for the sensor between reports.
    pub is_proven: bool,
}

/// Keeps the best guess at a zone's present state, and predicts changes from there.
pub struct Estimator {
    is_ideal: bool,
    /// For each node and then each gauge.
    sensors: Vec<Arrivals>,
    /// For each node: its hard limits, and when a reading outside them last overruled the estimate.
    limits: Vec<([f64; 2], f64)>,
    meters: FlowMeters,
    models: Models,
    twin_limit_m: f64,
    /// The last speed that each pump was known to have.
    speeds: Vec<Speed>,
    state: Solution,
    nodes: Vec<NodeEstimate>,
}

impl Estimator {
    /// `lanes` is how many of a twin's [`super::Trial`] lanes will be used.
    pub fn new(
        spec: &ZoneSpec,
        fittings: &Fittings,
        input: TwinInput,
        lanes: usize,
    ) -> Result<Self> {
        let file = &spec.file;
        let gauges = fittings
            .gauged_pumps
            .iter()
            .map(|&pump| Signal::Discharge(pump));
        let signals = (0..file.nodes.len()).map(Signal::Pressure).chain(gauges);
        let ideal = fittings.is_ideal.then(Sensor::default);
        let sensors: Vec<Arrivals> = signals
            .map(|signal| Arrivals::new(spec.instruments.declared(signal).or(ideal)))
            .collect();
        let limits = file.nodes.iter().map(|node| {
            let low = node.hard_min_m.unwrap_or(f64::MIN);
            let high = node.hard_max_m.unwrap_or(f64::MAX);
            ([low, high], f64::NEG_INFINITY)
        });
        Ok(Self {
            is_ideal: fittings.is_ideal,
            limits: limits.collect(),
            meters: FlowMeters::new(spec),
            models: Models::new(spec, fittings, input, lanes, &sensors)?,
            twin_limit_m: file.bridge.max_twin_error_m,
            speeds: vec![Speed::OFF; file.pumps.len()],
            state: Solution::default(),
            nodes: vec![NodeEstimate::default(); file.nodes.len()],
            sensors,
        })
    }

    /// Takes in a round, in which the pumps turn at `speeds`. A twin completes the reading.
    /// With `calm`, readings move the estimate less.
    pub fn update(
        &mut self,
        reading: &mut Reading,
        details: &Details,
        speeds: &[Speed],
        calm: bool,
        trust: &mut ModelState,
    ) {
        self.follow(reading, details, speeds);
        let news = self.sort_news(reading, details, calm);
        // An ideal simulator's twin needs no correcting.
        if !(self.is_ideal && self.models.twin().is_some()) {
            let heard = Heard {
                now_s: reading.time_s,
                has_switched: reading.time_s - self.meters.switched_s() < TUNING.switching_s,
                sensors: &self.sensors,
                news: &news,
            };
            self.models
                .each()
                .for_each(|corrected| corrected.hear(&self.speeds, heard));
        }
        self.choose_model(reading, trust);
        self.state.clone_from(&reading.values);
        if !self.is_ideal {
            self.estimate_state(reading.time_s);
        }
        self.describe_nodes(reading, &news);
    }

    /// Brings the models to this round. They see smoothed flows, and a drive that cannot be read
    /// is taken to keep its speed.
    fn follow(&mut self, reading: &mut Reading, details: &Details, speeds: &[Speed]) {
        let measured = reading.values.pumps.clone();
        let duties = reading.values.pumps.iter_mut();
        for ((duty, known), speed) in duties.zip(&mut self.speeds).zip(speeds) {
            if speed.0.is_finite() {
                *known = *speed;
            } else {
                duty.speed = *known;
            }
        }
        if !self.is_ideal {
            let nodes = &self.sensors[..self.nodes.len()];
            self.meters
                .smooth(reading, nodes.iter().all(Arrivals::is_frequent));
        }
        for corrected in self.models.each() {
            corrected.model.follow(reading, &self.speeds, details);
            corrected.present = None;
            if reading.values.converged && !reading.blind {
                corrected.predict_present(&self.speeds);
            }
        }
        reading.values.pumps = measured;
    }

    /// For each node and gauge: its value if that is new, and how far to heed it.
    fn sort_news(
        &mut self,
        reading: &Reading,
        details: &Details,
        calm: bool,
    ) -> Vec<Option<(News, Heed)>> {
        let now_s = reading.time_s;
        let mut all = vec![None; self.sensors.len()];
        self.nodes.fill(NodeEstimate::default());
        if !reading.values.converged || reading.blind {
            return all;
        }
        let values = reading.values.pressures.iter().chain(&details.discharges);
        for (point, value) in values.enumerate().take(all.len()) {
            let stamp = details.stamps.get(point).copied().flatten();
            let Some(news) = self.sensors[point].take(now_s, value.0, stamp, self.is_ideal) else {
                continue;
            };
            let heed = match (self.overrules(point, now_s, news) || self.is_ideal, calm) {
                (true, _) => Heed::Fully,
                (false, true) => Heed::Calmly,
                (false, false) => Heed::Usual,
            };
            all[point] = Some((news, heed));
        }
        all
    }

    /// A reading outside a hard limit is believed in full. The next is too, but only once the
    /// sensor has had the time to show what was done about it.
    fn overrules(&mut self, point: usize, now_s: f64, news: News) -> bool {
        let behind_s = self.models.active().biases[point].behind_s;
        let Some(([low, high], last_s)) = self.limits.get_mut(point) else {
            return false;
        };
        let overrules = !(*low..=*high).contains(&news.value_m) && now_s - *last_s > 2.0 * behind_s;
        if overrules {
            *last_s = now_s;
            self.nodes[point].overruled = true;
        }
        overrules
    }

    /// Judges the twin, and turns to the next model while one is no use.
    fn choose_model(&mut self, reading: &Reading, trust: &mut ModelState) {
        trust.error = None;
        if !reading.values.converged || reading.blind {
            return;
        }
        if let Some(twin) = self.models.twin().filter(|twin| twin.model.is_ready()) {
            trust.error = match &twin.present {
                Some(present) if self.is_ideal => {
                    Some(largest_difference(present, &reading.values))
                }
                _ => twin.largest_error(),
            };
            trust.judge(self.twin_limit_m);
        }
        self.models.choose(trust.distrusted, &self.sensors);
        if self.models.twin().is_none() {
            trust.error = self.models.active().largest_error();
        }
    }

    fn estimate_state(&mut self, now_s: f64) {
        let active = self.models.active();
        let (Some(present), Some(pressures)) = (&active.present, active.estimates()) else {
            return;
        };
        self.state.pressures = pressures;
        for pump in self.meters.slow() {
            let flow_lps = &mut self.state.pumps[pump].flow_lps;
            if self.meters.is_outdated(pump, now_s) {
                let is_known = self.models.source() == ModelSource::Network;
                *flow_lps = if is_known {
                    present.pumps[pump].flow_lps
                } else {
                    f64::NAN
                };
            }
        }
    }

    fn describe_nodes(&mut self, reading: &Reading, news: &[Option<(News, Heed)>]) {
        let active = self.models.active();
        for (point, node) in self.nodes.iter_mut().enumerate() {
            let (sensor, bias) = (&self.sensors[point], &active.biases[point]);
            node.age_s = sensor.age_s(reading.time_s);
            node.is_news = news[point].is_some();
            node.model_error = bias.model_error_m.map(Metres);
            node.surprise = bias.surprise_m.map(Metres);
            if self.is_ideal {
                let modelled = active
                    .present
                    .as_ref()
                    .map(|present| present.pressures[point]);
                let difference = modelled.map(|model| reading.values.pressures[point] - model);
                node.model_error = node.model_error.or(difference);
                node.surprise = node.surprise.or(difference);
                continue;
            }
            node.is_stuck =
                sensor.is_overdue(reading.time_s) && bias.liveness.should_have_changed();
            node.is_deaf = bias.liveness.is_deaf();
            node.is_proven = active.model.sees_demand()
                && bias.readings > TUNING.proving_reports
                && bias.surprise_m2 < TUNING.proven_surprise_m.powi(2);
        }
    }
}

fn largest_difference(modelled: &Solution, measured: &Solution) -> Metres {
    let pairs = modelled.pressures.iter().zip(&measured.pressures);
    let errors = pairs.map(|(model, real)| (*model - *real).0.abs());
    Metres(errors.fold(0.0, f64::max))
}
