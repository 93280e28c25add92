//! A zone whose running pumps all have flow meters, as the learned curves of those pumps.
//!
//! Every pump's equation gives the same reference pressure: the mean of the gauges if there are
//! any, and else of the nodes. Each node and gauge lies off that by a learned sum of squared flows.

use serde::{Deserialize, Serialize};

use super::history::Operation;
use super::pump::{Load, PumpCurves};
use crate::model::{Fit, Report};

isobar_host::tuning! {
    /// The zone's flow is scaled by this share of its pumps' scales, since they seldom all run flat
    /// out.
    zone_share: f64 = 0.6,
    /// The standard deviation of a point's offset, since its height is not known.
    offset_doubt_m: f64 = 50.0,
    /// The standard deviation of each of that offset's terms in the flows.
    offset_loss_doubt_m: f64 = 5.0,
    /// What a sum of squares cannot express of a real network's offsets.
    offset_error_m: f64 = 0.15,
    /// Pumps whose pressure has less variance than this are about equally sure of it.
    sure_m2: f64 = 1.0,
    /// Where a curve starts if there is no other to tie it to. The first report corrects it.
    usual_pressure_m: f64 = 30.0,
}

/// For each pump, the others whose flow may share its pipes.
pub type Neighbours = [Vec<usize>];

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Curves {
    /// `None` for a pump that has never delivered.
    pub pumps: Vec<Option<PumpCurves>>,
    zone_scale_lps: f64,
    /// For each node and then each gauge.
    offsets: Vec<Fit>,
    /// How many groups of reports it has learned from, and over how long.
    pub lessons: u64,
    pub learned_s: f64,
}

/// How a group of reports is to be learned.
#[derive(Debug, Clone, Copy)]
pub struct Lesson<'a> {
    pub operation: &'a Operation,
    /// All measured in the same round.
    pub reports: &'a [Report],
    /// The points whose mean is the reference pressure.
    pub references: (usize, usize),
    /// How many such groups are worth one.
    pub repeats: f64,
}

impl Curves {
    pub fn new(pumps: usize, points: usize) -> Self {
        let flows = std::iter::repeat_n((0.0, TUNING.offset_loss_doubt_m), 1 + 2 * pumps);
        let offset = Fit::new([(0.0, TUNING.offset_doubt_m)].into_iter().chain(flows));
        Self {
            pumps: vec![None; pumps],
            zone_scale_lps: 1.0,
            offsets: vec![offset; points],
            lessons: 0,
            learned_s: 0.0,
        }
    }

    /// Whether no pump has been seen to deliver.
    pub fn is_blank(&self) -> bool {
        self.pumps.iter().all(Option::is_none)
    }

    /// Makes first guesses for the pumps that deliver for the first time, tied to the pressure of
    /// the known pumps.
    pub fn meet(&mut self, neighbours: &Neighbours, now: &Operation, power_kw: &[f64]) {
        let is_new = |&pump: &usize| self.pumps[pump].is_none() && now.delivers(pump);
        let new: Vec<usize> = (0..self.pumps.len()).filter(is_new).collect();
        if new.is_empty() {
            return;
        }
        let pressure_m = self
            .reference_m(neighbours, now)
            .unwrap_or(TUNING.usual_pressure_m);
        let known = self.pumps.iter().flatten().next().cloned();
        for &pump in &new {
            let (speed, flow_lps) = (now.speeds[pump], now.flows_lps[pump]);
            let mut curves =
                PumpCurves::first_guess(speed, flow_lps, power_kw[pump], neighbours[pump].len());
            known.iter().for_each(|known| curves.borrow_head(known));
            self.pumps[pump] = Some(curves);
        }
        if known.is_none() {
            let seen_lps: f64 = self.pumps.iter().flatten().map(|pump| pump.scale_lps).sum();
            self.zone_scale_lps =
                TUNING.zone_share * seen_lps * self.pumps.len() as f64 / new.len() as f64;
        }
        for pump in new {
            let load = self.load(neighbours, now, pump);
            self.pumps[pump]
                .iter_mut()
                .for_each(|curves| curves.tie(&load, pressure_m));
        }
    }

    /// A flow as a share of its pump's scale.
    pub fn share(&self, now: &Operation, pump: usize) -> f64 {
        self.pumps[pump]
            .as_ref()
            .map_or(0.0, |curves| now.flows_lps[pump] / curves.scale_lps)
    }

    /// The zone's flow as a share of its scale.
    pub fn zone_share(&self, now: &Operation) -> f64 {
        now.total_lps() / self.zone_scale_lps
    }

    pub fn load(&self, neighbours: &Neighbours, now: &Operation, pump: usize) -> Load {
        Load {
            speed: now.speeds[pump],
            own: self.share(now, pump),
            zone: self.zone_share(now),
            neighbours: neighbours[pump]
                .iter()
                .map(|&other| self.share(now, other))
                .collect(),
        }
    }

    /// A mean over the known pumps that deliver, by their flows. One that works far from where it
    /// was learned counts for little.
    fn mean(
        &self,
        neighbours: &Neighbours,
        now: &Operation,
        of: impl Fn(&PumpCurves, &Load) -> f64,
    ) -> Option<f64> {
        let (mut sum, mut weights) = (0.0, 0.0);
        for (pump, curves) in self.pumps.iter().enumerate() {
            if let Some(curves) = curves.as_ref().filter(|_| now.delivers(pump)) {
                let load = self.load(neighbours, now, pump);
                let weight = now.flows_lps[pump] / (TUNING.sure_m2 + curves.variance_m2(&load));
                sum += weight * of(curves, &load);
                weights += weight;
            }
        }
        (weights > 0.0).then(|| sum / weights)
    }

    /// The reference pressure. `None` unless a known pump delivers.
    pub fn reference_m(&self, neighbours: &Neighbours, now: &Operation) -> Option<f64> {
        self.mean(neighbours, now, PumpCurves::pressure_m)
    }

    fn offset_features(&self, now: &Operation) -> Vec<f64> {
        let zone = self.zone_share(now);
        let shares = (0..self.pumps.len()).map(|pump| self.share(now, pump));
        let mut features = Vec::with_capacity(2 + 2 * self.pumps.len());
        features.extend([1.0, zone * zone]);
        shares.for_each(|own| features.extend([own * own, own * zone]));
        features
    }

    /// The pressure at each node and gauge.
    pub fn pressures_m(&self, now: &Operation, reference_m: f64) -> Vec<f64> {
        let features = self.offset_features(now);
        self.offsets
            .iter()
            .map(|offset| reference_m + offset.value(&features))
            .collect()
    }

    /// For each report: how far it is from the model, and the variance that is expected of that.
    pub fn surprises(
        &self,
        neighbours: &Neighbours,
        now: &Operation,
        reports: &[Report],
    ) -> Option<Vec<(f64, f64)>> {
        let reference_m = self.reference_m(neighbours, now)?;
        let reference_m2 = self.mean(neighbours, now, PumpCurves::variance_m2)?;
        let features = self.offset_features(now);
        let surprise = |report: &Report| {
            let offset = &self.offsets[report.point];
            let offset_m2 = if self.offsets.len() > 1 {
                offset.variance(&features)
            } else {
                0.0
            };
            let surprise_m = report.value_m - reference_m - offset.value(&features);
            (surprise_m, reference_m2 + offset_m2 + report.variance_m2)
        };
        Some(reports.iter().map(surprise).collect())
    }

    /// Teaches the pumps what the reports say of the reference pressure, and the offsets the rest.
    pub fn learn(&mut self, neighbours: &Neighbours, lesson: Lesson<'_>) {
        self.lessons = self.lessons.saturating_add(1);
        let (now, (first, end)) = (lesson.operation, lesson.references);
        let features = self.offset_features(now);
        let (mut count, mut sum_m, mut noise_m2, mut offset_m2) = (0.0, 0.0, 0.0, 0.0);
        let is_reference = |report: &&Report| (first..end).contains(&report.point);
        for report in lesson.reports.iter().filter(is_reference) {
            let offset = &self.offsets[report.point];
            count += 1.0;
            sum_m += report.value_m - offset.value(&features);
            noise_m2 += report.variance_m2;
            offset_m2 += offset.variance(&features);
        }
        // Where only some of the reference points report, their offsets are in doubt as well.
        let unheard = 1.0 - count / (end - first) as f64;
        let mut reference = None;
        if count > 0.0 {
            let noise_m2 = (noise_m2 + unheard * offset_m2) / (count * count);
            self.teach_pumps(neighbours, lesson, sum_m / count, noise_m2);
            reference = (unheard == 0.0).then_some((sum_m / count, 0.0));
        }
        let modelled = || {
            let variance_m2 = self.mean(neighbours, now, PumpCurves::variance_m2)?;
            Some((self.reference_m(neighbours, now)?, variance_m2))
        };
        let Some((reference_m, reference_m2)) = reference.or_else(modelled) else {
            return;
        };
        for report in lesson.reports {
            let offset = &mut self.offsets[report.point];
            let surprise_m = report.value_m - reference_m - offset.value(&features);
            let noise_m2 = report.variance_m2 + reference_m2 + TUNING.offset_error_m.powi(2);
            offset.update(&features, surprise_m, noise_m2 * lesson.repeats);
        }
    }

    fn teach_pumps(
        &mut self,
        neighbours: &Neighbours,
        lesson: Lesson<'_>,
        pressure_m: f64,
        noise_m2: f64,
    ) {
        let now = lesson.operation;
        for pump in (0..self.pumps.len()).filter(|&pump| now.speeds[pump] > 0.0) {
            let load = self.load(neighbours, now, pump);
            let Some(curves) = &mut self.pumps[pump] else {
                continue;
            };
            // Against a closed check valve, all that is known is that it gives no more than this.
            if now.delivers(pump) || curves.pressure_m(&load) > pressure_m {
                curves.learn_pressure(&load, pressure_m, noise_m2, lesson.repeats);
            }
        }
    }

    /// Lets everything change, as [`PumpCurves::loosen`] does.
    pub fn loosen(&mut self, share: f64, static_m2: f64) {
        for curves in self.pumps.iter_mut().flatten() {
            curves.loosen(share, static_m2);
        }
        for offset in &mut self.offsets {
            offset.loosen_all(share);
        }
    }

    /// Whether curves that came from a file are safe to go on from.
    pub fn is_sound(&self, neighbours: &Neighbours, points: usize) -> bool {
        let pump_is_sound = |(curves, neighbours): (&Option<PumpCurves>, &Vec<usize>)| {
            curves
                .as_ref()
                .is_none_or(|curves| curves.is_sound(neighbours.len()))
        };
        let offset_is_sound = |offset: &Fit| offset.is_sound(2 + 2 * self.pumps.len());
        self.pumps.len() == neighbours.len()
            && self.pumps.iter().zip(neighbours).all(pump_is_sound)
            && self.offsets.len() == points
            && self.offsets.iter().all(offset_is_sound)
            && self.learned_s >= 0.0
            && (1e-9..1e12).contains(&self.zone_scale_lps)
    }
}
