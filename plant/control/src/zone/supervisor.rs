//! Watches the loop itself: for oscillation, and for sensors that cannot be steered by.

use std::collections::VecDeque;

use isobar_hydraulics::Metres;
use isobar_scenario::ZoneSpec;

use crate::alarm::{Alarm, Kind};
use crate::cost::Target;
use crate::equipment::Reading;
use crate::model::{Estimator, NodeEstimate};

isobar_host::tuning! {
    /// A reading this far over or under its target is a swing.
    swing_m: f64 = 2.5,
    /// So many swings, each the other way, are an oscillation.
    swings: usize = 5,
    /// Swings count together if they come within this long.
    window_s: f64 = 1800.0,
    /// Behind a slow sensor, they count within so many of its reports.
    window_reports: f64 = 8.0,
    /// A reading older than this is no basis for control, unless the model has proved itself.
    oldest_s: f64 = 1200.0,
    /// However well the model has proved itself, a reading is no basis beyond this age.
    oldest_proven_s: f64 = 4.0 * 3600.0,
}

#[derive(Debug, Clone, Default)]
struct Swings {
    /// When each came, and whether it was upwards.
    recent: VecDeque<(f64, bool)>,
    news_s: f64,
    gap_s: f64,
    is_oscillating: bool,
}

impl Swings {
    fn take(&mut self, now_s: f64, error_m: f64) {
        self.gap_s = now_s - std::mem::replace(&mut self.news_s, now_s);
        let is_up = error_m > 0.0;
        if error_m.abs() > TUNING.swing_m && self.recent.back().is_none_or(|last| last.1 != is_up) {
            self.recent.push_back((now_s, is_up));
        }
        let window_s = TUNING.window_s.max(TUNING.window_reports * self.gap_s);
        self.recent.retain(|swing| now_s - swing.0 <= window_s);
        // It ends only when a whole window has passed with at most one swing.
        let least = if self.is_oscillating {
            2
        } else {
            TUNING.swings
        };
        self.is_oscillating = self.recent.len() >= least;
    }
}

#[derive(Default)]
pub struct Supervisor {
    nodes: Vec<Swings>,
    objective: u32,
}

impl Supervisor {
    pub fn new(spec: &ZoneSpec) -> Self {
        Self {
            nodes: vec![Swings::default(); spec.file.nodes.len()],
            ..Self::default()
        }
    }

    /// Whether pressure swings about its target, so that the loop should be calmed.
    pub fn sees_oscillation(&self) -> bool {
        self.nodes.iter().any(|node| node.is_oscillating)
    }

    /// Takes a round, and adds its alarms to the reading's.
    pub fn watch(
        &mut self,
        spec: &ZoneSpec,
        reading: &mut Reading,
        (targets, objective): (&[Target], u32),
        estimator: &Estimator,
    ) {
        // The way to a new set point is no swing.
        if std::mem::replace(&mut self.objective, objective) != objective {
            self.nodes.iter_mut().for_each(|node| node.recent.clear());
        }

        for (index, node) in spec.file.nodes.iter().enumerate() {
            let (known, swings) = (estimator.nodes()[index], &mut self.nodes[index]);
            if known.is_news && node.weight > 0.0 {
                // In a band, pumps hold the lower end.
                let aim = targets[index].narrowed(Metres(node.band_margin_m)).low;
                swings.take(reading.time_s, (known.believed - aim).0);
            }
            if swings.is_oscillating {
                let message = "it oscillates; the pumps are moved more gently until it settles";
                let id = format!("{} loop", node.id);
                let alarm = Alarm::on(Kind::OffSetpoint, "node", &id, message);
                reading.alarms.push(alarm);
            }

            if let Some(message) =
                complaint(known).filter(|_| !estimator.is_blind() && known.fault.is_none())
            {
                reading
                    .alarms
                    .push(Alarm::on(Kind::Sensor, "node", &node.id, message));
            }
        }
    }
}

fn complaint(node: NodeEstimate) -> Option<String> {
    let age_s = node.age_s?;
    let minutes = age_s / 60.0;
    if node.is_deaf {
        Some("its reading does not answer the pumps, and is no longer steered by".to_owned())
    } else if node.is_stuck {
        Some(format!(
            "its reading is stuck: no change for {minutes:.0} min, although one was due"
        ))
    } else {
        let oldest_s = if node.is_proven {
            TUNING.oldest_proven_s
        } else {
            TUNING.oldest_s
        };
        // A logger that uploads in batches may miss one.
        (age_s > oldest_s.max(2.2 * node.upload_s))
            .then(|| format!("its reading is {minutes:.0} min old: too old to steer by"))
    }
}
