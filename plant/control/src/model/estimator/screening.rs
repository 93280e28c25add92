//! Which pressure readings are believed, and how far the estimate is in doubt without them.

use isobar_hydraulics::{Metres, Speed};
use isobar_scenario::file::ModelSource;

use super::corrected::EMPTY_MAIN_M;
use super::plausibility::{Plausibility, PressureFault, Signals};
use super::{Estimator, TUNING as ESTIMATOR};
use crate::equipment::{Details, Reading};
use crate::guard::Mode;
use crate::model::Report;
use crate::model::levels::GaugeStanding;

isobar_host::tuning! {
    /// With no reading, an estimate is in doubt by this much after an hour. It grows as the root.
    hourly_doubt_m: f64 = 1.0,
    /// It grows this many times as fast where the model cannot see demand.
    blind_factor: f64 = 2.0,
    /// A learned model is in doubt by this much more at twice the friction that it has ever seen.
 beyond_m: f64 = 1.0,
/// Of a reading's slow fall, no more than this is taken for a leak that the flows do not show.
 leak_m: f64 = 4.0,
/// The noise of a logger's old sample, with the doubt about the flows at its moment.
    old_sample_m: f64 = 0.4,
}

/// What is kept for each node.
#[derive(Default)]
pub(super) struct Screen {
    plausibility: Plausibility,
    /// Its set point or the lower end of its band, before any schedule.
    usual_m: f64,
    /// When its reading was last steered by.
    believed_s: f64,
    /// The highest draw at which it was, as a logarithm.
    most_draw: Option<f64>,
}

impl Screen {
    pub fn new(usual_m: f64) -> Self {
        Self {
            usual_m,
            ..Self::default()
        }
    }
}

impl Estimator {
    /// Fills in each node's fault, and the value to steer by.
    pub(super) fn screen_pressures(&mut self, reading: &Reading) {
        let is_unread = |(duty, mode): (&isobar_hydraulics::Duty, &Mode)| {
            duty.speed.0.is_nan() && *mode == Mode::Unreachable
        };
        let is_any_unread = reading
            .values
            .pumps
            .iter()
            .zip(&reading.modes)
            .any(is_unread);
        let is_upset = is_any_unread || !self.speeds.iter().any(|speed| speed.is_running());
        if is_upset {
            self.upset_s = reading.time_s;
        }
        let is_unsettled = self.is_unsettled(reading.time_s);
        for (node, read) in reading.values.pressures.iter().enumerate() {
            let standing = self
                .levels
                .as_ref()
                .and_then(|levels| levels.standing(node));
            let (believed_m, fault) = match standing {
                _ if self.is_ideal => (read.0, None),
                Some(_) if read.0.is_nan() => (f64::NAN, Some(PressureFault::Lost)),
                Some(GaugeStanding::Failed) => (f64::NAN, Some(PressureFault::Disagrees)),
                Some(_) => (read.0, None),
                None => self.judge(node, read.0, reading.time_s, is_upset),
            };
            if fault == Some(PressureFault::Disagrees) {
                // The estimate has followed it until now.
                self.models
                    .each()
                    .for_each(|model| model.biases[node].start_afresh());
            }
            let known = &mut self.nodes[node];
            (known.believed, known.fault) = (Metres(believed_m), fault);
            known.is_held_by_tank = standing.is_some();
            let is_telling =
                standing.map_or(!is_upset, |standing| standing == GaugeStanding::Agrees);
            known.judges_model = believed_m.is_finite() && is_telling;
            for model in self.models.each() {
                model.biases[node].note(is_unsettled, believed_m.is_nan());
            }
            if believed_m.is_nan() {
                let usual_m = self.screens[node].usual_m;
                self.models
                    .each()
                    .for_each(|model| model.assume(node, usual_m));
            }
        }
    }

    /// Whether a start, a stop or an upset may not yet have had all its effect.
    fn is_unsettled(&self, now_s: f64) -> bool {
        now_s - self.meters.switched_s().max(self.upset_s) < ESTIMATOR.switching_s
    }

    fn judge(
        &mut self,
        node: usize,
        read_m: f64,
        now_s: f64,
        is_upset: bool,
    ) -> (f64, Option<PressureFault>) {
        let best = self.models.best_for_now();
        let bias = &best.biases[node];
        let signals = Signals {
            now_s,
            expected_m: best.expected_m(node),
            surprise_m: bias.surprise_m2.sqrt(),
            behind_s: bias.behind_s + self.meters.staleness_s(),
            draws: &self.draws,
            speeds_sum: self.speeds.iter().map(|speed| speed.0).sum(),
            has_switched: self.is_unsettled(now_s),
            is_upset,
            sees_demand: best.model.sees_demand(),
            drift_m: self.models.drift_m(node),
        };
        let plausibility = &mut self.screens[node].plausibility;
        let was_sound = plausibility.fault.is_none();
        let believed_m = plausibility.screen(read_m, signals);
        // The estimate has followed a drift until now.
        if was_sound && plausibility.fault == Some(PressureFault::Drifted) {
            for model in self.models.each() {
                model.biases[node].set_aside(plausibility.offset_m);
            }
        }
        (believed_m, plausibility.fault)
    }

    /// Fills in how far each node's estimate is in doubt, and how much lower it may really be.
    pub(super) fn weigh_doubts(&mut self, now_s: f64) {
        let factor = if self.sees_demand() {
            1.0
        } else {
            TUNING.blind_factor
        };
        let (draw, is_learned) = (
            self.draws.latest(),
            self.models.source() == ModelSource::Learned,
        );
        for (known, screen) in self.nodes.iter_mut().zip(&mut self.screens) {
            if !known.is_unread() {
                screen.believed_s = now_s;
                screen.most_draw = Some(screen.most_draw.map_or(draw, |most| most.max(draw)));
            }
            // Friction goes as the square of the flow.
            let beyond = screen
                .most_draw
                .map_or(0.0, |most| (2.0 * (draw - most)).exp() - 1.0)
                .max(0.0);
            let guess_m = if is_learned && known.fault.is_some() {
                TUNING.beyond_m * beyond
            } else {
                0.0
            };
            known.doubt_m =
                factor * TUNING.hourly_doubt_m * ((now_s - screen.believed_s) / 3600.0).sqrt()
                    + guess_m;
            known.shortfall_m = match known.fault {
                Some(PressureFault::MaybeEmpty) => f64::INFINITY,
                Some(PressureFault::Drifted) => {
                    (-screen.plausibility.offset_m).clamp(0.0, TUNING.leak_m)
                }
                _ => (-screen.plausibility.offset_m).max(0.0),
            };
        }
    }

    /// Lets the models learn from the old samples that have just come.
    pub(super) fn hear_backlog(&mut self, now_s: f64, details: &Details) {
        let samples = details
            .backlog
            .iter()
            .filter(|sample| sample.point < self.sensors.len());
        let report = |sample: &crate::equipment::OldSample| Report {
            point: sample.point,
            value_m: sample.value_m,
            set_aside_m: 0.0,
            measured_s: now_s - sample.age_s,
            doubt_s: 0.0,
            lag_s: 0.0,
            variance_m2: TUNING.old_sample_m.powi(2),
        };
        // A logger whose transmitter is dead goes on storing zeros.
        let reports: Vec<Report> = samples
            .map(report)
            .filter(|report| report.value_m > EMPTY_MAIN_M)
            .collect();
        if reports.is_empty() {
            return;
        }
        for report in &reports {
            let sensor = &mut self.sensors[report.point];
            sensor.batch_s = sensor.batch_s.max(now_s - report.measured_s);
        }
        let speeds: &[Speed] = &self.speeds;
        let learners = self
            .models
            .each()
            .map(|model| model.hear_past(speeds, &reports));
        self.models.has_learned_batch |= learners.filter(|&has_learned| has_learned).count() > 0;
    }
}
