//! Which reports the model learns from, and how fast it lets go of what it knew.

use super::curves::{Curves, Lesson};
use super::history::{Behind, History};
use super::memory::Layout;
use crate::model::Report;

const DAY_S: f64 = 86_400.0;
/// Wear and the seasons: each weight regains this share of its first variance in a day.
const DAILY_DRIFT: f64 = 1e-3;
/// The level at a source, and where the water is drawn: the variance that they add in a second.
const STATIC_DRIFT_M2_PER_S: f64 = 1e-5;
/// The model's errors last about this long, so reports that come closer together repeat each other.
const INDEPENDENT_S: f64 = 60.0;
/// A report is suspect if it is off by this many standard deviations, and by this much.
const SUSPECT_DEVIATIONS: f64 = 4.0;
const SUSPECT_M: f64 = 2.0;
/// Suspect reports show a real change, such as a burst, once they have gone on for this long.
const CONFIRMED_S: f64 = 60.0;
/// Such a change gives each weight back this share of its first variance.
const CHANGE_SHARE: f64 = 0.003;
/// The gauges are the reference while one has reported within this long.
const GAUGES_LIVE_S: f64 = 300.0;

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
        let elapsed_s = now_s - self.taught_s.replace(now_s).unwrap_or(now_s);
        curves.learned_s += elapsed_s;
        curves.loosen(
            DAILY_DRIFT * elapsed_s / DAY_S,
            STATIC_DRIFT_M2_PER_S * elapsed_s,
        );
        let (nodes, points) = (layout.nodes.len(), layout.points());
        if reports.iter().any(|report| report.point >= nodes) {
            self.gauge_heard_s = now_s;
        }
        let has_gauges = now_s - self.gauge_heard_s <= GAUGES_LIVE_S;
        let references = if has_gauges {
            (nodes, points)
        } else {
            (0, nodes)
        };

        let mut reports = reports.to_vec();
        reports.sort_by_key(|report| history.place(report));
        for group in reports.chunk_by_mut(|a, b| history.place(a) == history.place(b)) {
            let repeats = (INDEPENDENT_S / self.least_gap_s(now_s, group)).max(1.0);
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
            if surprise_m.abs() > SUSPECT_M.max(SUSPECT_DEVIATIONS * variance_m2.sqrt()) {
                if now_s - *since_s.get_or_insert(now_s) < CONFIRMED_S {
                    continue;
                }
                curves.loosen(CHANGE_SHARE, surprise_m.powi(2));
            }
            *since_s = None;
            believed.push(*report);
        }
        believed
    }
}
