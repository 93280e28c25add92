//! Improving a schedule in passes: linearise, choose changes, make them, rehearse.

use std::collections::BTreeMap;

use anyhow::Result;

use crate::engines::EnginePool;
use crate::problem::Problem;
use crate::programme::choose;
use crate::rehearsal::Rehearsal;
use crate::schedule::Schedule;
use crate::sensitivity::{Alternative, Change, Freedom, linearise};
use crate::starts::{StartRules, mend};

isobar_host::tuning! {
    /// A pass may leave a schedule worse by this share of a day's bill for each hour that it may
    /// change. The next, which is smaller, usually mends what it broke and keeps what it gained.
    tolerated_share: f64 = 0.1,
    /// The most work for one series of passes, which is a few minutes on one core.
    most_work: f64 = 3e9,
    /// A part of a tick is rounded towards pumping by this much, since limits mostly ask for water.
    pumping_bias: f64 = 0.1,
}

impl Freedom {
    /// Starts and stops may move by this many hours.
    pub fn edges(hours: f64) -> Self {
        Self {
            hours,
            adds_starts: false,
            only_mends: false,
            rungs: 0,
            cap_kw: f64::INFINITY,
        }
    }

    /// Runs and rests may also be added.
    pub fn anywhere(hours: f64) -> Self {
        Self {
            adds_starts: true,
            ..Self::edges(hours)
        }
    }

    /// The same, for keeping limits and nothing else.
    pub fn mending(self) -> Self {
        Self {
            only_mends: true,
            ..self
        }
    }

    /// The same, and speeds may move by this many rungs.
    pub fn with_rungs(self, rungs: u16) -> Self {
        Self { rungs, ..self }
    }
}

/// A search's tools.
#[derive(Clone, Copy)]
pub struct Descent<'a> {
    pub problem: &'a Problem<'a>,
    pub engines: &'a EnginePool,
}

impl Descent<'_> {
    /// Makes these passes in turn. Returns the best schedule on the way, which keeps to the limits
    /// on starts if it can.
    pub fn through(self, at: Rehearsal, passes: &[Freedom]) -> Result<Rehearsal> {
        self.through_by(at, passes, Rehearsal::or_better)
    }

    /// The same, where `better` says which of two schedules is to be kept.
    pub fn through_by(
        self,
        mut at: Rehearsal,
        passes: &[Freedom],
        better: fn(Rehearsal, Rehearsal) -> Rehearsal,
    ) -> Result<Rehearsal> {
        let (mut best, mut has_added) = (at.clone(), at.merit.starts > 0.0);
        for freedom in self.affordable(&at, passes) {
            if !freedom.adds_starts && std::mem::take(&mut has_added) {
                at = self.mended(&at)?;
                best = better(best, at.clone());
            }
            has_added |= freedom.adds_starts;
            at = self.pass(at, freedom)?;
            best = better(best, at.clone());
        }
        Ok(best)
    }

    /// These passes or, on a network so large that they would take too long, an even choice of them.
    fn affordable(self, at: &Rehearsal, passes: &[Freedom]) -> Vec<Freedom> {
        let rules = self.problem.rules;
        let rehearsal = self
            .engines
            .work_of(at.windows.iter().map(|window| window.iterations).sum());
        // A pass tries about half of the pumps wherever a rehearsal has a step, and rehearses twice.
        let pass = rehearsal as f64 * (rules.pumps.len() as f64 / 2.0 + 2.0);
        let count = ((TUNING.most_work * rules.settings.effort / pass) as usize).min(passes.len());
        (1..=count)
            .map(|taken| passes[taken * passes.len() / count - 1])
            .collect()
    }

    /// The same schedule with few enough starts to leave the spare ones.
    pub fn mended(self, at: &Rehearsal) -> Result<Rehearsal> {
        let mut schedule = at.schedule.clone();
        let pumps = schedule.0.iter_mut().enumerate();
        for (pump, rungs) in pumps.filter(|(pump, _)| self.problem.is_free(*pump)) {
            StartRules::of(self.problem, pump)
                .sparing(self.problem)
                .mend_starts(rungs);
        }
        mend(self.problem, &mut schedule, true);
        at.vary(self.problem, self.engines, schedule)
    }

    /// One pass. If its changes do much harm, it tries smaller ones, and then none.
    pub fn pass(self, at: Rehearsal, mut freedom: Freedom) -> Result<Rehearsal> {
        let Self { problem, engines } = self;
        let linear = linearise(problem, engines, &at, freedom)?;
        for _ in 0..3 {
            let Some(hours) = choose(problem, engines, &at, &linear, freedom) else {
                break;
            };
            let alternatives = linear.iter().flat_map(|linear| &linear.alternatives);
            let chosen = alternatives
                .zip(hours.into_iter().flatten())
                .filter(|(_, hours)| *hours > 1e-6);
            let mut schedule = changed(problem, &at.schedule, chosen);
            mend(problem, &mut schedule, !freedom.adds_starts);
            let next = at.vary(problem, engines, schedule)?;
            if next.merit.relaxed()
                <= at.merit.relaxed() + TUNING.tolerated_share * freedom.hours * problem.day_cost()
            {
                return Ok(next);
            }
            freedom.hours /= 3.0;
        }
        Ok(at)
    }
}

/// The schedule with so many hours spent in each of these alternatives, which come in order of
/// time.
fn changed<'a>(
    problem: &Problem<'_>,
    old: &Schedule,
    chosen: impl Iterator<Item = (&'a Alternative, f64)>,
) -> Schedule {
    let (rules, mut schedule) = (problem.rules, old.clone());
    let ticks_of = |hours: f64, starts: bool| {
        (hours * 3600.0 / problem.tick_s as f64
            + if starts {
                TUNING.pumping_bias
            } else {
                -TUNING.pumping_bias
            })
        .round()
        .max(0.0) as usize
    };
    // By pump, tick and direction: whether it runs for longer, and by how many hours.
    let mut moves: BTreeMap<(usize, usize, bool), (bool, f64)> = BTreeMap::new();
    let mut added = Vec::new();
    for (alternative, hours) in chosen {
        let Alternative {
            pump,
            ref ticks,
            change,
            is_running,
            ..
        } = *alternative;
        match change {
            Change::Later(tick) | Change::Earlier(tick) => {
                let key = (pump, tick, matches!(change, Change::Later(_)));
                moves.entry(key).or_insert((!is_running, 0.0)).1 += hours;
            }
            Change::New => added.push((alternative, ticks_of(hours, !is_running).min(ticks.len()))),
            Change::Speed(rungs) => {
                let by = (f64::from(rungs) * hours / problem.hours(ticks.len())
                    + TUNING.pumping_bias)
                    .round() as i16;
                let top = rules.pumps[pump].ladder.len() as u16 - 1;
                for rung in &mut schedule.0[pump][ticks.clone()] {
                    *rung = rung.saturating_add_signed(by).clamp(1, top);
                }
            }
        }
    }
    for (&(pump, tick, is_later), &(starts, hours)) in &moves {
        // If it is asked to move both ways, only the difference counts.
        let against = moves
            .get(&(pump, tick, !is_later))
            .map_or(0.0, |other| other.1);
        let length = if hours > against {
            ticks_of(hours - against, starts)
        } else {
            0
        };
        let ticks = if is_later {
            tick..tick + length
        } else {
            tick.saturating_sub(length).max(problem.frozen)..tick
        };
        schedule.set(rules, pump, ticks, starts);
    }
    // Whole pieces first, so that each part of one can be put beside a neighbour of its kind.
    added.sort_by_key(|(alternative, length)| *length < alternative.ticks.len());
    for (
        &Alternative {
            pump,
            ref ticks,
            is_running,
            ..
        },
        length,
    ) in added
    {
        let joins_before = ticks.start > 0 && (schedule.0[pump][ticks.start - 1] > 0) != is_running;
        let ticks = if joins_before {
            ticks.start..ticks.start + length
        } else {
            ticks.end - length..ticks.end
        };
        schedule.set(rules, pump, ticks, !is_running);
    }
    schedule
}
