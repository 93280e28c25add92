//! The estimator, which stands between the readings and the costs.
//!
//! In each round, call [`Estimator::update`], and then read its state or ask it to predict.

mod answers;
mod arrivals;
mod bias;
mod corrected;
mod draw;
mod flow;
mod lateness;
mod liveness;
mod models;
mod plausibility;
mod screening;

use anyhow::Result;
use isobar_hydraulics::{Metres, Solution, Speed};
use isobar_scenario::ZoneSpec;
use isobar_scenario::file::ModelSource;
use isobar_scenario::spec::{Sensor, Signal};

pub use models::TwinInput;
pub use plausibility::PressureFault;

use super::ModelState;
use super::levels::Levels;
use crate::equipment::{Details, Fittings, Reading};
use arrivals::{Arrivals, News};
use bias::{Bias, Heed};
use corrected::Heard;
use draw::Draws;
use flow::FlowMeters;
use models::Models;
use screening::Screen;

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
    /// The time between its uploads, for a logger that sends its samples in batches.
    pub upload_s: f64,
    /// What the other signals show to be wrong with it.
    pub fault: Option<PressureFault>,
    /// Its value, less any part that is set aside. NaN if none of it is believed.
    pub believed: Metres,
    /// How far the estimate may be off, for want of a reading.
    pub doubt_m: f64,
    /// How much lower than the estimate the pressure is, if what was set aside is real after all.
    pub shortfall_m: f64,
    /// A tank holds its pressure, so the pumps can do little about it.
    pub is_held_by_tank: bool,
    /// Whether a difference from the model counts against the model.
    judges_model: bool,
}

impl NodeEstimate {
    /// Whether the model alone says what its pressure is.
    pub fn is_unread(&self) -> bool {
        self.believed.0.is_nan() || self.is_stuck || self.is_deaf
    }
}

/// Keeps the best guess at a zone's present state, and predicts changes from there.
pub struct Estimator {
    is_ideal: bool,
    /// For each node and then each gauge.
    sensors: Vec<Arrivals>,
    /// For each node: its hard limits, and when a reading outside them last overruled the estimate.
    limits: Vec<([f64; 2], f64)>,
    /// For each node.
    screens: Vec<Screen>,
    draws: Draws,
    has_power_meters: bool,
    /// When no pump last ran, or a drive could not be read.
    upset_s: f64,
    /// The equipment says that a sensor has failed, and not which.
    is_blind: bool,
    levels: Option<Levels>,
    meters: FlowMeters,
    models: Models,
    twin_limit_m: f64,
    /// The last speed that each pump was known to have.
    speeds: Vec<Speed>,
    /// Whether each has yet to be read, and is taken to stand still. Empty before the first round.
    is_guessed: Vec<bool>,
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
            screens: file
                .nodes
                .iter()
                .map(|node| Screen::new(node.usual_m()))
                .collect(),
            draws: Draws::default(),
            has_power_meters: fittings.without_power_meter.is_empty(),
            upset_s: f64::NEG_INFINITY,
            is_blind: false,
            levels: match input {
                TwinInput::Measurements => Levels::new(spec, &fittings.gauged_pumps)?,
                TwinInput::Conditions => None,
            },
            meters: FlowMeters::new(spec),
            models: Models::new(spec, fittings, input, lanes, &sensors)?,
            twin_limit_m: file.bridge.max_twin_error_m,
            speeds: vec![Speed::OFF; file.pumps.len()],
            is_guessed: Vec::new(),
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
        // A sensor that is known to have failed leaves the rest of the reading good.
        let was_blind = reading.blind;
        self.is_blind = was_blind && (self.is_ideal || !shows_failure(reading, details));
        reading.blind = self.is_blind;
        let read_levels: Vec<Metres> = reading.values.tanks.iter().map(|tank| tank.level).collect();
        self.follow(reading, details, speeds);
        self.nodes.fill(NodeEstimate::default());
        self.hear_backlog(reading.time_s, details);
        self.screen_pressures(reading);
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
        self.weigh_doubts(reading.time_s);
        // The reading keeps what each failed sensor said.
        reading.blind = was_blind;
        for (tank, storage) in reading.values.tanks.iter_mut().enumerate() {
            if self.level(tank).is_some() {
                storage.level = read_levels[tank];
            }
        }
    }

    /// Brings the models to this round. They see smoothed flows, and a drive that cannot be read
    /// is taken to keep its speed.
    fn follow(&mut self, reading: &mut Reading, details: &Details, speeds: &[Speed]) {
        let measured = reading.values.pumps.clone();
        self.forget_guessed_speeds(speeds);
        let duties = reading.values.pumps.iter_mut();
        for ((duty, known), speed) in duties.zip(&mut self.speeds).zip(speeds) {
            if speed.0.is_finite() {
                *known = *speed;
            } else {
                duty.speed = *known;
            }
        }
        if let Some(levels) = &mut self.levels {
            let pressures = [&reading.values.pressures[..], &details.discharges].concat();
            levels.update(
                reading.time_s,
                &self.speeds,
                &pressures,
                &mut reading.values,
            );
        }
        if !self.is_ideal {
            self.draws.add(
                reading.time_s,
                details.demand_lps,
                &reading.values.pumps,
                self.has_power_meters,
            );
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
        if let Some(levels) = &mut self.levels {
            levels.follow(reading.time_s, reading.conditions.as_ref());
        }
        reading.values.pumps = measured;
    }

    /// Once a drive is read for the first time, corrections that took it for stopped are void.
    fn forget_guessed_speeds(&mut self, speeds: &[Speed]) {
        if self.is_guessed.is_empty() {
            self.is_guessed = speeds.iter().map(|speed| speed.0.is_nan()).collect();
        }
        for (is_guessed, speed) in self.is_guessed.iter_mut().zip(speeds) {
            if *is_guessed && speed.is_running() {
                for model in self.models.each() {
                    model.biases = self.sensors.iter().map(Bias::new).collect();
                }
            }
            *is_guessed &= speed.0.is_nan();
        }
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
        if !reading.values.converged || reading.blind {
            return all;
        }
        let believed: Vec<Metres> = self.nodes.iter().map(|node| node.believed).collect();
        for (point, value) in believed
            .iter()
            .chain(&details.discharges)
            .enumerate()
            .take(all.len())
        {
            let stamp = details.stamps.get(point).copied().flatten();
            let Some(mut news) = self.sensors[point].take(now_s, value.0, stamp, self.is_ideal)
            else {
                continue;
            };
            news.set_aside_m = reading
                .values
                .pressures
                .get(point)
                .map_or(0.0, |read| (*read - *value).0);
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
                _ => twin.largest_error(|node| self.nodes[node].judges_model),
            };
            trust.judge(self.twin_limit_m);
        }
        self.models.choose(trust.distrusted, &self.sensors);
        if self.models.twin().is_none() {
            trust.error = self
                .models
                .active()
                .largest_error(|node| self.nodes[node].judges_model);
        }
    }

    fn estimate_state(&mut self, now_s: f64) {
        for (estimate, node) in self.state.pressures.iter_mut().zip(&self.nodes) {
            *estimate = node.believed;
        }
        let active = self.models.active();
        let (Some(present), Some(pressures)) = (&active.present, active.estimates()) else {
            return;
        };
        self.state.pressures = pressures;
        // A pump whose power meter has failed is still priced.
        for (duty, modelled) in self.state.pumps.iter_mut().zip(&present.pumps) {
            if duty.power_kw.is_nan() && duty.speed.0.is_finite() {
                duty.power_kw = modelled.power_kw;
            }
        }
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
            node.upload_s = sensor.upload_s();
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
            node.is_stuck = node.believed.0.is_finite()
                && sensor.is_overdue(reading.time_s)
                && bias.liveness.should_have_changed();
            node.is_deaf = bias.liveness.is_deaf();
            node.is_proven = active.model.sees_demand()
                && bias.readings > TUNING.proving_reports
                && bias.surprise_m2 < TUNING.proven_surprise_m.powi(2);
        }
    }
}

/// Whether a reading shows which of the sensors that all pumps share has failed.
fn shows_failure(reading: &Reading, details: &Details) -> bool {
    let levels = reading.values.tanks.iter().map(|tank| tank.level);
    let mut heads = levels.chain(reading.values.pressures.iter().copied());
    heads.any(|head| head.0.is_nan()) || details.demand_lps.is_some_and(f64::is_nan)
}

fn largest_difference(modelled: &Solution, measured: &Solution) -> Metres {
    let pairs = modelled.pressures.iter().zip(&measured.pressures);
    let errors = pairs.map(|(model, real)| (*model - *real).0.abs());
    Metres(errors.fold(0.0, f64::max))
}
