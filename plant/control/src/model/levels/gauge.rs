//! A pressure gauge in a tank's zone, as a second measure of its level.

use std::collections::VecDeque;

use crate::model::Fit;

isobar_host::tuning! {
    /// Before anything is seen, a gauge's height in the file may be off by this much.
    height_doubt_m: f64 = 0.7,
    /// And each term of the friction between it and the tank by this much.
    friction_doubt_m: f64 = 0.5,
    /// A gauge is at first taken to scatter by this much about what has been learned.
    first_misfit_m: f64 = 0.3,
    /// Its scatter is a mean over this long.
    misfit_s: f64 = 43_200.0,
    /// Its errors last about this long, so readings that come closer together repeat each other.
    independent_s: f64 = 1800.0,
    /// Each term regains this share of its first variance in a second: all of it in four months.
    drift_per_s: f64 = 1e-7,
    /// A reading waits this long to be learned from, and at most this share of all the time seen.
 waiting_s: f64 = 28_800.0,
/// So a new gauge learns at once.
 waiting_share: f64 = 0.4,
/// Nothing is learned from a reading that is off by more standard deviations than this.
    outlier_deviations: f64 = 3.0,
    /// A gauge is dead if it shows under this share of how far the model's pressure has ranged.
    least_answer_share: f64 = 0.5,
    /// That is judged once the model has ranged over this much, which is well past noise.
    telling_range_m: f64 = 2.0,
}

/// A level, with its standard deviation.
#[derive(Debug, Clone, Copy)]
pub struct Gauged {
    pub level_m: f64,
    pub doubt_m: f64,
}

/// A reading less the model's, at a level that seemed sound.
struct Lesson {
    seen_s: f64,
    length_s: f64,
    terms: Vec<f64>,
    offset_m: f64,
}

pub struct LevelGauge {
    /// Its place among the nodes and then the pumps' gauges.
    pub point: usize,
    /// How far it moves for each metre of level.
    pub per_metre: f64,
    /// Its reading less the model's, by the flows.
    offset: Fit,
    misfit_m2: f64,
    /// For how long it has had a sound level beside it.
    seen_s: f64,
    waiting: VecDeque<Lesson>,
    /// This round's flows, and by how much the reading exceeds what is expected.
    latest: Option<(Vec<f64>, f64)>,
    /// The least and the most that it has read, and that the model has, since it last showed life.
    ranges_m: [[f64; 2]; 2],
}

impl LevelGauge {
    /// `terms` is how many flows each reading comes with.
    pub fn new(point: usize, per_metre: f64, terms: usize) -> Self {
        let friction = std::iter::repeat_n((0.0, TUNING.friction_doubt_m), terms);
        Self {
            point,
            per_metre,
            offset: Fit::new([(0.0, TUNING.height_doubt_m)].into_iter().chain(friction)),
            misfit_m2: TUNING.first_misfit_m.powi(2),
            seen_s: 0.0,
            waiting: VecDeque::new(),
            latest: None,
            ranges_m: [[f64::MAX, f64::MIN]; 2],
        }
    }

    /// The level that a reading shows, given the model's pressure with the tank at `level_m`.
    pub fn read(
        &mut self,
        read_m: f64,
        modelled_m: f64,
        level_m: f64,
        flows: &[f64],
    ) -> Option<Gauged> {
        self.latest = None;
        let terms = [&[1.0], flows].concat();
        let expected_m = modelled_m + self.offset.value(&terms);
        let excess_m = Some(read_m - expected_m).filter(|excess_m| excess_m.is_finite())?;
        for ([low, high], value) in self.ranges_m.iter_mut().zip([read_m, expected_m]) {
            (*low, *high) = (low.min(value), high.max(value));
        }
        if self.range_m(0) > TUNING.least_answer_share * TUNING.telling_range_m {
            self.ranges_m = [[read_m; 2], [expected_m; 2]];
        }
        let doubt_m = (self.offset.variance(&terms) + self.misfit_m2).sqrt();
        self.latest = Some((terms, excess_m));
        Some(Gauged {
            level_m: level_m + excess_m / self.per_metre,
            doubt_m: doubt_m / self.per_metre,
        })
    }

    /// Whether it stays flat while the level and the pumps should move it.
    pub fn is_dead(&self) -> bool {
        self.range_m(1) > TUNING.telling_range_m
    }

    /// Notes that the level of the last reading was really `higher_m` over the model's. That is
    /// learned only hours later, or the gauge would learn a slow drift of the level as it grew.
    pub fn learn(&mut self, higher_m: f64, length_s: f64) {
        let Some((terms, excess_m)) = self.latest.take().filter(|_| !self.is_dead()) else {
            return;
        };
        self.seen_s += length_s;
        let offset_m = excess_m + self.offset.value(&terms) - self.per_metre * higher_m;
        self.waiting.push_back(Lesson {
            seen_s: self.seen_s,
            length_s,
            terms,
            offset_m,
        });
        let until_s = self.seen_s - TUNING.waiting_s.min(TUNING.waiting_share * self.seen_s);
        while let Some(lesson) = self
            .waiting
            .pop_front_if(|lesson| lesson.seen_s - lesson.length_s <= until_s)
        {
            self.fit(lesson);
        }
    }

    /// The level has been found false, so nothing is learned from its last hours.
    pub fn forget_waiting(&mut self) {
        self.waiting.clear();
    }

    fn fit(&mut self, lesson: Lesson) {
        let Lesson {
            terms, length_s, ..
        } = lesson;
        let surprise_m = lesson.offset_m - self.offset.value(&terms);
        let doubt_m2 = self.offset.variance(&terms);
        let most_m2 = TUNING.outlier_deviations.powi(2) * (self.misfit_m2 + doubt_m2);
        let share = (length_s / TUNING.misfit_s).min(1.0);
        self.misfit_m2 +=
            share * ((surprise_m.powi(2).min(most_m2) - doubt_m2).max(0.0) - self.misfit_m2);
        self.offset.loosen_all(TUNING.drift_per_s * length_s);
        // A first reading says how far the file's height is off, however far that is.
        if surprise_m.powi(2) < most_m2 || doubt_m2 > TUNING.height_doubt_m.powi(2) {
            let repeats = (TUNING.independent_s / length_s).max(1.0);
            self.offset
                .update(&terms, surprise_m, self.misfit_m2 * repeats);
        }
    }

    fn range_m(&self, which: usize) -> f64 {
        self.ranges_m[which][1] - self.ranges_m[which][0]
    }
}
