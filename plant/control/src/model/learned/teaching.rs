//! Which reports the model learns from, and how fast it lets go of what it knew.

use isobar_scenario::values::Time;

use super::curves::{Curves, Lesson};
use super::history::{Behind, History};
use super::memory::Layout;
use crate::model::Report;

isobar_host::tuning! {
    /// Wear and the seasons: each weight regains this share of its first variance in a day.
    daily_drift: f64 = 1e-3,
    /// The level at a source, and where the water is drawn: the variance that they add in a second.
    static_drift_m2_per_s: f64 = 1e-5,
    /// The model's errors last about this long, so reports that come closer together repeat each
    /// other.
    independent_s: f64 = 60.0,
    /// A report is suspect if it is off by this many standard deviations.
    suspect_deviations: f64 = 4.0,
    /// It must also be off by this much, however sure the model is.
    suspect_m: f64 = 2.0,
    /// Suspect reports show a real change, such as a burst, once they have gone on for this long.
    confirmed_s: f64 = 60.0,
    /// Such a change gives each weight back this share of its first variance.
    change_share: f64 = 0.003,
    /// The gauges are the reference while one has reported within this long.
    gauges_live_s: f64 = 300.0,
}

#[derive(Clone, Default)]
struct PointState {
    reported_s: Option<f64>,
    suspect_since_s: Option<f64>,
}

pub struct Teacher {
    points: Vec<PointState>,
    taught_s: Option<f64>,
    gauge_heard_s: f64,
}

impl Teacher {
    pub fn new(points: usize) -> Self {
        Self {
            points: vec![PointState::default(); points],
            taught_s: None,
            gauge_heard_s: f64::NEG_INFINITY,
        }
    }

    pub fn teach(
        &mut self,
        curves: &mut Curves,
        layout: &Layout,
        history: &History,
        now_s: f64,
        reports: &[Report],
    ) {
        if reports.is_empty() {
            return;
        }
        let elapsed_s = (now_s - self.taught_s.replace(now_s).unwrap_or(now_s)).max(0.0);
        curves.learned_s += elapsed_s;
        curves.loosen(
            TUNING.daily_drift * elapsed_s / Time::DAY_S,
            TUNING.static_drift_m2_per_s * elapsed_s,
        );
        let (nodes, points) = (layout.nodes.len(), layout.points());
        if reports.iter().any(|report| report.point >= nodes) {
            self.gauge_heard_s = now_s;
        }
        let has_gauges = now_s - self.gauge_heard_s <= TUNING.gauges_live_s;
        let references = if has_gauges {
            (nodes, points)
        } else {
            (0, nodes)
        };

        let mut reports = reports.to_vec();
        reports.sort_by_key(|report| history.place(report));
        for group in reports.chunk_by_mut(|a, b| history.place(a) == history.place(b)) {
            let repeats = (TUNING.independent_s / self.least_gap_s(now_s, group)).max(1.0);
            let Some(Behind { operation, blur_m2 }) = history.behind(&group[0]) else {
                continue;
            };
            group
                .iter_mut()
                .for_each(|report| report.variance_m2 += blur_m2);
            let surprises = curves.surprises(&layout.neighbours, &operation, group);
            let believed = self.sift(curves, now_s, group, &surprises.unwrap_or_default());
            if !believed.is_empty() {
                let lesson = Lesson {
                    operation: &operation,
                    reports: &believed,
                    references,
                    repeats,
                };
                curves.learn(&layout.neighbours, lesson);
            }
        }
    }

    /// The least time since any of these points last reported.
    fn least_gap_s(&mut self, now_s: f64, group: &[Report]) -> f64 {
        let earlier = group
            .iter()
            .filter_map(|report| self.points[report.point].reported_s.replace(now_s));
        earlier
            .map(|then_s| (now_s - then_s).max(1.0))
            .fold(f64::INFINITY, f64::min)
    }

    /// The reports that are to be learned. A wild one is left out, unless more like it follow.
    fn sift(
        &mut self,
        curves: &mut Curves,
        now_s: f64,
        group: &[Report],
        surprises: &[(f64, f64)],
    ) -> Vec<Report> {
        let mut believed = Vec::new();
        for (report, &(surprise_m, variance_m2)) in group.iter().zip(surprises) {
            let since_s = &mut self.points[report.point].suspect_since_s;
            if surprise_m.abs()
                > TUNING
                    .suspect_m
                    .max(TUNING.suspect_deviations * variance_m2.sqrt())
            {
                if now_s - *since_s.get_or_insert(now_s) < TUNING.confirmed_s {
                    continue;
                }
                curves.loosen(TUNING.change_share, surprise_m.powi(2));
            }
            *since_s = None;
            believed.push(*report);
        }
        believed
    }
}
