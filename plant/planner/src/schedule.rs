//! What each pump does in each tick.

use std::ops::Range;

use isobar_hydraulics::Speed;

use crate::rules::Rules;

/// For each pump and tick, a rung of its ladder. 0 is off.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Schedule(pub Vec<Vec<u16>>);

/// Ticks in which a pump runs throughout, or rests throughout.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Stretch {
    pub ticks: Range<usize>,
    pub is_running: bool,
}

/// One pump's runs and rests, in turn.
pub fn stretches(rungs: &[u16]) -> Vec<Stretch> {
    let mut start = 0;
    let stretch = |same: &[u16]| {
        start += same.len();
        Stretch {
            ticks: start - same.len()..start,
            is_running: same[0] > 0,
        }
    };
    rungs
        .chunk_by(|a, b| (*a > 0) == (*b > 0))
        .map(stretch)
        .collect()
}

/// The rung that a pump has nearest in time to a tick, if it ever runs.
pub fn nearest_running(rungs: &[u16], tick: usize) -> Option<u16> {
    let before = rungs[..tick].iter().rposition(|&rung| rung > 0);
    let after = rungs[tick..]
        .iter()
        .position(|&rung| rung > 0)
        .map(|later| tick + later);
    let nearest = before
        .into_iter()
        .chain(after)
        .min_by_key(|other| other.abs_diff(tick));
    nearest.map(|tick| rungs[tick])
}

impl Schedule {
    pub fn speeds(&self, rules: &Rules, tick: usize) -> Vec<Speed> {
        let pumps = rules.pumps.iter().zip(&self.0);
        pumps
            .map(|(pump, rungs)| pump.ladder[usize::from(rungs[tick])])
            .collect()
    }

    /// These ticks, cut wherever any pump changes.
    pub fn pieces(&self, ticks: Range<usize>) -> Vec<Range<usize>> {
        let changes = |&tick: &usize| self.0.iter().any(|rungs| rungs[tick] != rungs[tick - 1]);
        let ends = (ticks.start + 1..ticks.end)
            .filter(changes)
            .chain([ticks.end]);
        let mut start = ticks.start;
        ends.map(|end| std::mem::replace(&mut start, end)..end)
            .collect()
    }

    /// The first tick in which two schedules differ.
    pub fn first_difference(&self, other: &Self) -> Option<usize> {
        let differs = |(ours, theirs): (&Vec<u16>, &Vec<u16>)| {
            ours.iter().zip(theirs).position(|(a, b)| a != b)
        };
        self.0.iter().zip(&other.0).filter_map(differs).min()
    }

    /// Runs or stops a pump for some ticks. It runs at the speed that it has nearest in time.
    pub fn set(&mut self, rules: &Rules, pump: usize, ticks: Range<usize>, is_running: bool) {
        let rungs = &mut self.0[pump];
        let ticks = ticks.start.min(rungs.len())..ticks.end.min(rungs.len());
        if ticks.is_empty() {
            return;
        }
        let running = nearest_running(rungs, ticks.start.midpoint(ticks.end))
            .unwrap_or(rules.pumps[pump].nominal);
        for rung in rungs[ticks]
            .iter_mut()
            .filter(|rung| (**rung > 0) != is_running)
        {
            *rung = if is_running { running } else { 0 };
        }
    }
}
