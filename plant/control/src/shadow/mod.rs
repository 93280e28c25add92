//! What a shadow run shows: how well the model predicts, what Isobar would do, and the saving.
//!
//! Agents cannot show this. Their commands have no effect, so each is one ramp from what the
//! site's own control does. Instead the model is run to where they would settle: in each minute
//! where pumps hold the pressure ([`steady`]), or through each plan where there are tanks
//! ([`replay`]).

mod accuracy;
mod ledger;
mod replay;
mod steady;
mod totals;

use isobar_hydraulics::Solution;
use isobar_scenario::ZoneSpec;
use isobar_scenario::file::ModelSource;
use serde::Serialize;

pub use accuracy::NodeAccuracy;
pub use ledger::Saving;
pub use totals::{ControlTotals, Moment, NodeTotals, PumpTotals};

use crate::cost::{Situation, Target};
use crate::equipment::Reading;
use crate::model::Estimator;
use crate::plan::Timetable;
use accuracy::Accuracy;
use ledger::{Entry, Ledger};
use replay::Replay;
use steady::Steady;
use totals::Timeline;

/// A learned model that has yet to settle is not judged for this long.
const WARM_UP_S: f64 = 1800.0;

/// A round of a shadow run.
pub(crate) struct Observed<'a> {
    /// Every pump that has not failed is free here, whoever has it.
    pub now: Situation<'a>,
    pub reading: &'a Reading,
    pub targets: &'a [Target],
    /// For each pump, what a kWh costs.
    pub prices: Vec<Option<f64>>,
    pub plan: Option<&'a std::sync::Arc<Timetable>>,
}

/// What Isobar would be doing at one instant.
struct Instead {
    state: Solution,
    /// The state to compare its power with: the present one, with the same errors as `state`.
    baseline: Solution,
    /// The standard deviation of the difference in power.
    doubt_kw: f64,
    /// The time that it stands for.
    length_s: f64,
}

/// Gathers the evidence of a shadow run.
pub(crate) struct Appraisal {
    /// `None` where water is stored: in tanks, or in reservoirs that a plan looks after.
    steady: Option<Steady>,
    replay: Replay,
    accuracy: Accuracy,
    ledger: Ledger,
    present: ControlTotals,
    isobar: ControlTotals,
    timeline: Timeline,
    model: Option<ModelSource>,
    without_power_meter: Vec<usize>,
}

/// What a shadow run has shown so far.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Findings {
    /// `network` or `learned`, if there is a model.
    pub model: Option<String>,
    /// For each node.
    pub accuracy: Vec<NodeAccuracy>,
    /// How far the model's power is from the meters', in percent.
    pub power_error_pct: Option<f64>,
    /// The time for which the two controls were compared.
    pub hours: f64,
    /// What the site's own control did in that time.
    pub present: ControlTotals,
    /// What Isobar would have done.
    pub isobar: ControlTotals,
    /// `None` until enough has been seen.
    pub saving: Option<Saving>,
    /// The pumps whose power is only worked out from their speed.
    #[serde(skip)]
    pub without_power_meter: Vec<usize>,
    /// Both controls through the run.
    #[serde(skip)]
    pub timeline: Vec<Moment>,
}

impl Appraisal {
    pub fn new(spec: &ZoneSpec, without_power_meter: &[usize]) -> Self {
        let stores = !spec.tank_ids().is_empty() || spec.file.plan.is_some();
        Self {
            steady: (!stores).then(Steady::default),
            replay: Replay::default(),
            accuracy: Accuracy::new(spec),
            ledger: Ledger::default(),
            present: ControlTotals::new(spec),
            isobar: ControlTotals::new(spec),
            timeline: Timeline::default(),
            model: None,
            without_power_meter: without_power_meter.to_vec(),
        }
    }

    /// Takes in a round.
    pub fn add(&mut self, seen: &Observed<'_>, estimator: &mut Estimator) {
        let is_warm = estimator.can_compare_lineups() || seen.now.time_s >= WARM_UP_S;
        if !is_warm || !estimator.can_predict() || !seen.now.state.power_kw().is_finite() {
            return;
        }
        self.model = estimator.source();
        let (now, unmetered) = (seen.now, &self.without_power_meter);
        self.accuracy.add(seen.reading, estimator, unmetered);
        let instead = match &mut self.steady {
            Some(steady) => steady.step(seen.now, estimator, &mut self.ledger),
            None => self.replay.step(seen, estimator, &mut self.ledger),
        };
        let Some(instead) = instead else { return };
        self.ledger.add(Entry::of(seen, &instead));
        let (state, length_s) = (&instead.state, instead.length_s);
        self.present.add(now.state, seen.targets, length_s);
        self.isobar.add(state, seen.targets, length_s);
        self.timeline.add(now.time_s, now.state, state);
    }

    pub fn findings(&self) -> Findings {
        let power_error = self.accuracy.power_error();
        let upside = self.steady.as_ref().map_or(replay::UPSIDE, |_| 0.0);
        Findings {
            model: self.model.map(|model| model.to_string()),
            accuracy: self.accuracy.nodes(),
            power_error_pct: power_error.map(|share| 100.0 * share),
            hours: self.present.hours(),
            present: self.present.clone(),
            isobar: self.isobar.clone(),
            saving: self.ledger.saving(power_error.unwrap_or(0.0), upside),
            without_power_meter: self.without_power_meter.clone(),
            timeline: self.timeline.moments().to_vec(),
        }
    }
}
