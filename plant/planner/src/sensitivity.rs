//! What small changes to a rehearsed schedule would do, from single solves of the network.

use std::ops::Range;

use anyhow::Result;
use isobar_hydraulics::{Conditions, Snapshot, Speed, WhatIf};
use rayon::prelude::*;

use crate::engines::EnginePool;
use crate::merit::{interlock_price, pressure_price, softened_m, strain_price};
use crate::problem::Problem;
use crate::rehearsal::{
    BRIM_M, Rehearsal, closest_pressure, cost_per_hour, interlock_room_m, strain,
};
use crate::schedule::{Stretch, nearest_running, stretches};
use crate::window::{Closest, Piece};

/// How far a level is moved to see what depends on it.
const NUDGE_M: f64 = 0.05;
/// With more tanks than this, levels are nudged only in every fourth window.
const FEW_TANKS: usize = 8;
/// A pressure with more room than this cannot be used up by a change of level in one pass.
pub const NEAR_M: f64 = 3.0;
/// A change that takes a pressure no further out than this may yet be made good by the levels.
const MENDABLE_M: f64 = 0.3;

/// Which changes a pass may make.
#[derive(Debug, Clone, Copy)]
pub struct Freedom {
    /// The most that each pump's running may change, in hours. It also bounds how far a start or
    /// stop moves.
    pub hours: f64,
    /// Whether runs and rests may be begun anywhere, whatever that does to the starts.
    pub adds_starts: bool,
    /// Whether to change no more than the limits ask, whatever it would save.
    pub only_mends: bool,
    /// How many rungs a speed may move.
    pub rungs: u16,
    /// No change may take the power over this, and those that bring it under are rewarded.
    pub cap_kw: f64,
}

/// How a pump's piece of the schedule would change.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Change {
    /// The start or stop at this tick comes later.
    Later(usize),
    /// It comes earlier.
    Earlier(usize),
    /// A new run or rest.
    New,
    /// Its speed moves by this many rungs.
    Speed(i32),
}

/// One change in one piece. Its effects are those of an hour of it.
#[derive(Debug, Clone)]
pub struct Alternative {
    pub pump: usize,
    pub ticks: Range<usize>,
    pub change: Change,
    /// Whether the pump runs there now.
    pub is_running: bool,
    pub cost: f64,
    /// For each store: its inflow as it is, and what the change adds.
    pub inflows_m3_h: Vec<(f64, f64)>,
    /// What it adds to the room of the window's closest pressure.
    pub room_m: f64,
}

/// What one more m³ in a tank does.
#[derive(Debug, Clone, Default)]
pub struct Slope {
    pub cost_per_hour: f64,
    /// For each store.
    pub inflows_m3_h: Vec<f64>,
    pub room_m: f64,
}

/// One window, linearised.
#[derive(Debug, Clone, Default)]
pub struct Linear {
    pub alternatives: Vec<Alternative>,
    /// For each tank. Empty where the window before stands in.
    pub slopes: Vec<Slope>,
}

/// Each window of a rehearsal, linearised.
pub fn linearise(
    problem: &Problem<'_>,
    engines: &EnginePool,
    rehearsal: &Rehearsal,
    freedom: Freedom,
) -> Result<Vec<Linear>> {
    let pumps = rehearsal.schedule.0.iter();
    let all: Vec<Vec<Stretch>> = pumps.map(|rungs| stretches(rungs)).collect();
    let of_window = |window| {
        engines.what_if(|what_if| {
            let (base, other) = Default::default();
            Probe {
                problem,
                rehearsal,
                stretches: &all,
                freedom,
                window,
                what_if,
                base,
                other,
            }
            .linearise()
        })
    };
    (0..problem.windows())
        .into_par_iter()
        .map(of_window)
        .collect()
}

/// Asks the what-ifs of one window.
struct Probe<'a> {
    problem: &'a Problem<'a>,
    rehearsal: &'a Rehearsal,
    stretches: &'a [Vec<Stretch>],
    freedom: Freedom,
    window: usize,
    what_if: &'a mut WhatIf,
    /// The piece as it is, and as it would be.
    base: Snapshot,
    other: Snapshot,
}

impl Probe<'_> {
    fn linearise(&mut self) -> Result<Linear> {
        let (problem, window) = (self.problem, &self.rehearsal.windows[self.window]);
        let is_near = window.pressure.room_m < NEAR_M;
        let holds_closest =
            |piece: &Piece| problem.time_s(piece.ticks.end) > window.pressure.time_s;
        let longest =
            (0..window.pieces.len()).max_by_key(|&index| window.pieces[index].ticks.len());
        let nudged = if is_near {
            window.pieces.iter().position(holds_closest)
        } else {
            longest
        };
        let is_due = problem.rules.tanks.len() <= FEW_TANKS
            || self.window.is_multiple_of(4)
            || window.pressure.room_m < 0.0;
        let (mut linear, mut is_fresh) = (Linear::default(), true);
        for (index, piece) in window.pieces.iter().enumerate() {
            let (changes, nudges) = (self.changes(piece), is_due && nudged == Some(index));
            if changes.is_empty() && !nudges {
                continue;
            }
            if std::mem::take(&mut is_fresh) {
                self.what_if.load_afresh(&piece.start)?;
            } else {
                self.what_if.load(&piece.start)?;
            }
            let speeds = self
                .rehearsal
                .schedule
                .speeds(problem.rules, piece.ticks.start);
            if !self.what_if.solve_into(&speeds, &mut self.base) {
                continue;
            }
            if nudges {
                linear.slopes = self.slopes(piece, &speeds)?;
            }
            for (pump, change, rung) in changes {
                linear
                    .alternatives
                    .extend(self.alternative(piece, &speeds, pump, change, rung));
            }
        }
        Ok(linear)
    }

    /// The changes that are open in a piece, each with its pump and the rung that it would have.
    fn changes(&self, piece: &Piece) -> Vec<(usize, Change, u16)> {
        let (problem, ticks, mut changes) = (self.problem, &piece.ticks, Vec::new());
        if ticks.end <= problem.frozen {
            return changes;
        }
        let pumps = problem.rules.pumps.iter().enumerate();
        for (pump, rules) in pumps.filter(|(pump, _)| problem.is_free(*pump)) {
            let rungs = &self.rehearsal.schedule.0[pump];
            let rung = rungs[ticks.start];
            if let Some(change) = self.switch(pump, ticks).filter(|_| rules.can_stop) {
                let running = || nearest_running(rungs, ticks.start).unwrap_or(rules.nominal);
                changes.push((pump, change, if rung > 0 { 0 } else { running() }));
            }
            if rung > 0 {
                let top = rules.ladder.len() as u16 - 1;
                let reach = [
                    rung.saturating_sub(self.freedom.rungs).max(1),
                    (rung + self.freedom.rungs).min(top),
                ];
                let others = reach.into_iter().filter(|&other| other != rung);
                changes.extend(others.map(|other| {
                    (
                        pump,
                        Change::Speed(i32::from(other) - i32::from(rung)),
                        other,
                    )
                }));
            }
        }
        changes
    }

    /// The way in which a pump could be switched for a piece.
    fn switch(&self, pump: usize, ticks: &Range<usize>) -> Option<Change> {
        let problem = self.problem;
        let own = &self.stretches[pump]
            .iter()
            .find(|stretch| stretch.ticks.contains(&ticks.start))?
            .ticks;
        let reach = problem.ticks_in(self.freedom.hours.min(1.5) * 3600.0);
        let later = (own.start > 0 && own.start >= problem.frozen)
            .then(|| (ticks.start - own.start, Change::Later(own.start)));
        let earlier =
            (own.end < problem.ticks).then(|| (own.end - ticks.end, Change::Earlier(own.end)));
        let nearest = later
            .into_iter()
            .chain(earlier)
            .min_by_key(|(distance, _)| *distance);
        // A plan's very end may be changed too: at worst that adds one start.
        let is_at_end = ticks.end == problem.ticks && problem.past.is_some();
        match nearest {
            Some((0, change)) => Some(change),
            _ if self.freedom.adds_starts => Some(Change::New),
            Some((distance, change)) if distance < reach => Some(change),
            _ => is_at_end.then_some(Change::Earlier(problem.ticks)),
        }
    }

    fn alternative(
        &mut self,
        piece: &Piece,
        speeds: &[Speed],
        pump: usize,
        change: Change,
        rung: u16,
    ) -> Option<Alternative> {
        let (problem, rules) = (self.problem, self.problem.rules);
        let mut changed = speeds.to_vec();
        changed[pump] = rules.pumps[pump].ladder[usize::from(rung)];
        if !self.what_if.solve_into(&changed, &mut self.other) {
            return None;
        }
        let ticks = piece.ticks.start.max(problem.frozen)..piece.ticks.end;
        let (base, other) = (
            self.penalty(piece, &self.base),
            self.penalty(piece, &self.other),
        );
        if other.past_m > base.past_m + MENDABLE_M || other.over_kw > base.over_kw {
            return None;
        }
        let hourly = |now: &Snapshot| {
            self.hourly_cost(piece, now) + strain_price(problem) * strain(problem, now)
        };
        let inflows = |store| {
            let inflow = rules.inflow_m3_h(&self.base, store);
            (inflow, rules.inflow_m3_h(&self.other, store) - inflow)
        };
        let over_cap = problem.demand_charge * (other.over_kw - base.over_kw);
        Some(Alternative {
            pump,
            change,
            is_running: speeds[pump].is_running(),
            // A penalty is for a moment, however short, so only the whole piece lifts it.
            cost: hourly(&self.other) - hourly(&self.base)
                + (other.cost - base.cost + over_cap) / problem.hours(ticks.len()),
            inflows_m3_h: (0..rules.stores()).map(inflows).collect(),
            room_m: self.room_m(&self.other) - self.room_m(&self.base),
            ticks,
        })
    }

    fn hourly_cost(&self, piece: &Piece, now: &Snapshot) -> f64 {
        let problem = self.problem;
        cost_per_hour(
            problem,
            now,
            problem.time_s(piece.ticks.start),
            problem.time_s(piece.ticks.end),
        )
    }

    fn penalty(&self, piece: &Piece, now: &Snapshot) -> Penalty {
        let problem = self.problem;
        let past_m = (-closest_pressure(problem, self.window, now).room_m).max(0.0);
        let interlocked = |index| {
            let room_m = interlock_room_m(problem, index, now, &piece.start, piece.start.levels());
            interlock_price(problem, index) * softened_m((-room_m.unwrap_or(0.0)).max(0.0))
        };
        Penalty {
            past_m,
            cost: pressure_price(problem) * softened_m(past_m)
                + (0..problem.rules.interlocks.len())
                    .map(interlocked)
                    .sum::<f64>(),
            over_kw: (now.power_kw() - self.freedom.cap_kw).max(0.0),
        }
    }

    /// The window's closest pressure, counted away from its limit.
    fn room_m(&self, now: &Snapshot) -> f64 {
        let Closest { node, is_upper, .. } = self.rehearsal.windows[self.window].pressure;
        now.pressures_m[node] * if is_upper { -1.0 } else { 1.0 }
    }

    fn slopes(&mut self, piece: &Piece, speeds: &[Speed]) -> Result<Vec<Slope>> {
        let rules = self.problem.rules;
        let slopes = (0..rules.tanks.len()).map(|tank| self.slope(piece, speeds, tank));
        let slopes = slopes
            .map(|slope| slope.map(Option::unwrap_or_default))
            .collect();
        self.what_if.load(&piece.start)?;
        slopes
    }

    /// `None` for a tank that is full or empty, since a nudge would open its pipe.
    fn slope(&mut self, piece: &Piece, speeds: &[Speed], tank: usize) -> Result<Option<Slope>> {
        let rules = self.problem.rules;
        let (limits, level_m) = (&rules.network.tanks[tank], piece.start.levels()[tank].0);
        let (below_m, above_m) = (level_m - limits.min_level.0, limits.max_level.0 - level_m);
        if below_m.min(above_m) < BRIM_M || below_m.max(above_m) < 2.0 * NUDGE_M {
            return Ok(None);
        }
        let nudge_m = NUDGE_M.copysign(above_m - below_m);
        let mut nudged: Conditions = piece.start.clone();
        nudged.levels_mut()[tank].0 += nudge_m;
        self.what_if.load(&nudged)?;
        if !self.what_if.solve_into(speeds, &mut self.other) {
            return Ok(None);
        }
        let m3 = nudge_m * rules.area_m2(tank, level_m);
        let inflow = |store| {
            (rules.inflow_m3_h(&self.other, store) - rules.inflow_m3_h(&self.base, store)) / m3
        };
        let slope = Slope {
            cost_per_hour: (self.hourly_cost(piece, &self.other)
                - self.hourly_cost(piece, &self.base))
                / m3,
            inflows_m3_h: (0..rules.stores()).map(inflow).collect(),
            room_m: (self.room_m(&self.other) - self.room_m(&self.base)) / m3,
        };
        // A higher tank takes less, and lifts no pressure by more than itself. Anything else means
        // that a valve changed its state.
        let is_smooth =
            slope.inflows_m3_h[tank] <= 1e-6 && (slope.room_m * m3).abs() < 2.0 * NUDGE_M;
        Ok(is_smooth.then_some(slope))
    }
}

/// The limits that an instant breaks.
struct Penalty {
    past_m: f64,
    cost: f64,
    over_kw: f64,
}
