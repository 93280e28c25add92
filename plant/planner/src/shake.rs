//! Random changes to a schedule, which find what no what-if shows: that a tank should stand full
//! for a while, say, or that a run belongs somewhere else altogether.

use std::ops::Range;

use rand::Rng;
use rand::seq::IndexedRandom;
use rand_pcg::Pcg64Mcg;

use crate::problem::Problem;
use crate::schedule::{Schedule, Stretch, stretches};
use crate::starts::mend;

/// A copy of a schedule with one random change of up to `hours`. Most keep the running time.
pub fn shaken(
    problem: &Problem<'_>,
    schedule: &Schedule,
    hours: f64,
    rng: &mut Pcg64Mcg,
) -> Schedule {
    let mut shaker = Shaker {
        problem,
        schedule: schedule.clone(),
        rng,
    };
    let is_open = |&pump: &usize| problem.is_free(pump) && problem.rules.pumps[pump].can_stop;
    let pumps: Vec<usize> = (0..schedule.0.len()).filter(is_open).collect();
    if let (Some(&pump), Some(&other)) = (pumps.choose(shaker.rng), pumps.choose(shaker.rng)) {
        // Every size of change is as likely as its double.
        let most = (problem.ticks_in(hours * 3600.0) + 1) as f64;
        let length = most.powf(shaker.rng.random()) as usize;
        shaker.shake(pump, other, length);
    }
    mend(problem, &mut shaker.schedule, true);
    shaker.schedule
}

struct Shaker<'a> {
    problem: &'a Problem<'a>,
    schedule: Schedule,
    rng: &'a mut Pcg64Mcg,
}

impl Shaker<'_> {
    fn shake(&mut self, pump: usize, other: usize, length: usize) {
        let runs = self.rng.random();
        match self.rng.random_range(0..16) {
            0..3 => self.lengthen(pump, runs, length),
            3..8 => {
                self.lengthen(pump, runs, length);
                self.lengthen(pump, !runs, length);
            }
            8..11 => {
                self.lengthen(pump, runs, length);
                let length = length as f64 * 2_f64.powf(self.rng.random_range(-1.0..1.0));
                self.lengthen(other, !runs, length.round() as usize);
            }
            11 | 12 => {
                let Some(dropped) = self.any_stretch(pump, runs) else {
                    return;
                };
                self.set(pump, dropped.clone(), !runs);
                if self.rng.random() {
                    self.lengthen(pump, runs, dropped.len());
                } else {
                    self.insert(pump, runs, dropped.len());
                }
            }
            13 | 14 => {
                self.lengthen(pump, !runs, length);
                self.insert(pump, runs, length);
            }
            _ => self.exchange(pump, other),
        }
    }

    fn set(&mut self, pump: usize, ticks: Range<usize>, runs: bool) {
        let ticks = ticks.start.max(self.problem.frozen)..ticks.end;
        self.schedule.set(self.problem.rules, pump, ticks, runs);
    }

    fn any_stretch(&mut self, pump: usize, runs: bool) -> Option<Range<usize>> {
        let mut all: Vec<Stretch> = stretches(&self.schedule.0[pump]);
        all.retain(|stretch| stretch.is_running == runs);
        all.choose(self.rng).map(|stretch| stretch.ticks.clone())
    }

    /// Makes one of a pump's runs, or rests, longer at one end.
    fn lengthen(&mut self, pump: usize, runs: bool, length: usize) {
        // That is to shorten one of the other kind, which may also be done at the plan's ends.
        let Some(Range { start, end }) = self.any_stretch(pump, !runs) else {
            return;
        };
        let length = length.min(end - start);
        let ticks = if self.rng.random() {
            start..start + length
        } else {
            end - length..end
        };
        self.set(pump, ticks, runs);
    }

    fn insert(&mut self, pump: usize, runs: bool, length: usize) {
        let Some(Range { start, end }) = self.any_stretch(pump, !runs) else {
            return;
        };
        let first = self
            .rng
            .random_range(start..=end.saturating_sub(length).max(start));
        self.set(pump, first..(first + length).min(end), runs);
    }

    /// Two pumps take each other's place for one run or rest.
    fn exchange(&mut self, pump: usize, other: usize) {
        let runs = self.rng.random();
        let Some(ticks) = self.any_stretch(pump, runs) else {
            return;
        };
        for theirs in stretches(&self.schedule.0[other][ticks.clone()]) {
            self.set(
                pump,
                ticks.start + theirs.ticks.start..ticks.start + theirs.ticks.end,
                theirs.is_running,
            );
        }
        self.set(other, ticks, runs);
    }
}
