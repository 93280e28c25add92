//! The limits on starts, and on how short a run or a rest may be.

use isobar_scenario::values::Time;

use crate::problem::{Past, Problem};
use crate::schedule::{Schedule, Stretch, stretches};

/// One pump's limits, in ticks.
#[derive(Debug, Clone, Copy)]
pub struct StartRules<'a> {
    pub min_run: usize,
    pub min_rest: usize,
    /// Each is a span, and the most starts in it.
    pub most: [(usize, usize); 2],
    pub frozen: usize,
    /// `None` if the schedule repeats.
    pub past: Option<&'a Past>,
}

impl<'a> StartRules<'a> {
    pub fn of(problem: &'a Problem<'_>, pump: usize) -> Self {
        let rules = &problem.rules.pumps[pump];
        Self {
            min_run: problem.ticks_in(rules.min_run_s).max(problem.least_ticks),
            min_rest: problem.ticks_in(rules.min_rest_s).max(problem.least_ticks),
            most: [
                (problem.ticks_in(Time::DAY_S), problem.starts_per_day),
                (problem.ticks_in(3600.0), rules.starts_per_hour),
            ],
            frozen: problem.frozen,
            past: problem.past.as_ref().map(|past| &past[pump]),
        }
    }

    /// The same without the spare starts, and without a past, so that what has been spent of those
    /// is not taken from the plan as well.
    pub fn sparing(mut self, problem: &Problem<'_>) -> Self {
        self.most[0].1 -= problem.spare_starts;
        Self { past: None, ..self }
    }

    /// The ticks at which the pump starts.
    pub fn starts(&self, all: &[Stretch]) -> Vec<usize> {
        let ran_before = self
            .past
            .map_or(all[all.len() - 1].is_running, |past| past.is_running);
        let is_start = |run: &&Stretch| run.is_running && (run.ticks.start > 0 || !ran_before);
        all.iter()
            .filter(is_start)
            .map(|run| run.ticks.start)
            .collect()
    }

    /// The starts that are one too many.
    pub fn excess(&self, all: &[Stretch]) -> Vec<usize> {
        let ticks_ago = self.past.iter().flat_map(|past| &past.starts);
        let earlier = ticks_ago.map(|&ago| -(ago as i64));
        let starts: Vec<i64> = earlier
            .chain(self.starts(all).into_iter().map(|tick| tick as i64))
            .collect();
        let is_excess = |&index: &usize| {
            let crowds = |&(span, most): &(usize, usize)| {
                index >= most && starts[index] - starts[index - most] < span as i64
            };
            starts[index] >= self.frozen as i64 && self.most.iter().any(crowds)
        };
        (0..starts.len())
            .filter(is_excess)
            .map(|index| starts[index] as usize)
            .collect()
    }

    /// The stretches that are too short, each with the ticks that it lacks.
    pub fn short(&self, all: &[Stretch]) -> Vec<(usize, usize)> {
        let (first, last) = (&all[0], &all[all.len() - 1]);
        let lacking = |(index, stretch): (usize, &Stretch)| {
            let (is_first, is_last) = (index == 0, index == all.len() - 1);
            let beyond = match self.past {
                _ if is_first && is_last => return None,
                Some(_) if is_last || stretch.ticks.end < self.frozen => return None,
                Some(past) if is_first && past.is_running == stretch.is_running => past.since,
                None if first.is_running == last.is_running && is_first => last.ticks.len(),
                None if first.is_running == last.is_running && is_last => first.ticks.len(),
                _ => 0,
            };
            let least = if stretch.is_running {
                self.min_run
            } else {
                self.min_rest
            };
            let lacks = least.saturating_sub(stretch.ticks.len() + beyond);
            (lacks > 0).then_some((index, lacks))
        };
        all.iter().enumerate().filter_map(lacking).collect()
    }

    /// Lengthens each run or rest that is a little too short, and drops the others.
    pub fn mend_lengths(&self, rungs: &mut [u16]) {
        for attempt in 0..rungs.len() {
            let all = stretches(rungs);
            let shortest = self
                .short(&all)
                .into_iter()
                .min_by_key(|&(index, _)| all[index].ticks.len());
            let Some((index, lacks)) = shortest else {
                return;
            };
            let ticks = all[index].ticks.clone();
            // Two neighbours could lengthen each other in turn for ever.
            let is_worth_keeping = lacks <= ticks.len() && attempt < all.len();
            let is_under_way = ticks.start < self.frozen || (index == 0 && self.past.is_some());
            if is_under_way || (is_worth_keeping && ticks.end + lacks <= rungs.len()) {
                let (rung, end) = (rungs[ticks.end - 1], (ticks.end + lacks).min(rungs.len()));
                rungs[ticks.end..end].fill(rung);
            } else {
                let rung = rungs[ticks.start.checked_sub(1).unwrap_or(ticks.end)];
                rungs[ticks].fill(rung);
            }
        }
    }

    /// Joins runs until the starts are few enough. It keeps the running time, and moves as little
    /// of it as little as it can.
    pub fn mend_starts(&self, rungs: &mut [u16]) {
        loop {
            let all = stretches(rungs);
            let excess = self.excess(&all).len();
            if excess == 0 {
                return;
            }
            // A run and the rest beside it change places.
            let mut swaps: Vec<&[Stretch]> = all
                .windows(2)
                .filter(|pair| pair[0].ticks.start >= self.frozen)
                .collect();
            swaps.sort_by_key(|pair| pair[0].ticks.len() * pair[1].ticks.len());
            let swapped = swaps.into_iter().map(|pair| {
                let mut swapped = rungs.to_vec();
                swapped[pair[0].ticks.start..pair[1].ticks.end].rotate_left(pair[0].ticks.len());
                swapped
            });
            match swapped
                .into_iter()
                .find(|swapped| self.excess(&stretches(swapped)).len() < excess)
            {
                Some(better) => rungs.copy_from_slice(&better),
                None => return,
            }
        }
    }
}

/// Mends every pump's short runs and rests and, with `limits_starts`, its starts.
pub fn mend(problem: &Problem<'_>, schedule: &mut Schedule, limits_starts: bool) {
    let pumps = schedule.0.iter_mut().enumerate();
    for (pump, rungs) in pumps.filter(|(pump, _)| problem.is_free(*pump)) {
        let rules = StartRules::of(problem, pump);
        rules.mend_lengths(rungs);
        if limits_starts {
            rules.mend_starts(rungs);
            rules.mend_lengths(rungs);
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn rules(starts: usize, past: Option<&Past>) -> StartRules<'_> {
        StartRules {
            min_run: 3,
            min_rest: 2,
            most: [(96, starts), (4, 4)],
            frozen: 0,
            past,
        }
    }

    #[test]
    fn a_repeating_day_counts_the_start_at_midnight_only_if_it_ends_at_rest() {
        let count = |rungs: &[u16]| rules(1, None).starts(&stretches(rungs)).len();
        assert_eq!(
            [
                count(&[1, 0, 1]),
                count(&[1, 0, 1, 0]),
                count(&[1, 1]),
                count(&[0])
            ],
            [1, 2, 0, 0]
        );
    }

    #[test]
    fn starts_before_the_plan_count_until_they_are_a_day_old() {
        let past = Past {
            starts: vec![90],
            since: 9,
            ..Past::default()
        };
        let starting_at = |tick: usize| stretches(&[vec![0; tick], vec![1; 9]].concat());
        assert_eq!(rules(1, Some(&past)).excess(&starting_at(5)), [5]);
        assert!(rules(1, Some(&past)).excess(&starting_at(6)).is_empty());
    }

    proptest! {
        #![proptest_config(ProptestConfig { cases: 500, rng_seed: prop::test_runner::RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

        #[test]
        fn any_day_is_mended_and_joining_runs_keeps_the_running_time(mut rungs in prop::collection::vec(0..3_u16, 96), starts in 1..6_usize) {
            let rules = rules(starts, None);
            rules.mend_lengths(&mut rungs);
            let running = |rungs: &[u16]| rungs.iter().filter(|rung| **rung > 0).count();
            let before = running(&rungs);
            rules.mend_starts(&mut rungs);
            prop_assert_eq!(running(&rungs), before);
            rules.mend_lengths(&mut rungs);
            let all = stretches(&rungs);
            prop_assert!(rules.short(&all).is_empty() && rules.starts(&all).len() <= starts);
        }
    }
}
