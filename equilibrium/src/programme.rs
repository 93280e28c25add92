//! The RCE linear programme, solved by generating rows and columns.
//!
//! Over distributions Ψ, a slack t ≥ 0 and a peak z ≥ 0:
//!
//! ```text
//! Σ Ψ(u) = 1
//! Σ Ψ(u) [c(a, u⁻ⁱ) − c(b, u⁻ⁱ)] ≤ t · gap_unit    for each swap
//! Σ Ψ(u) case(u) ≤ z                               for each case of the objective
//! ```
//!
//! An optimum uses few joint actions and is held by few swaps. So HiGHS starts with the cheapest
//! joint actions and no swap, and is given the swaps that its answer breaks and the joint actions
//! that would improve it, until there are none. The slack keeps each step feasible.

use std::collections::HashSet;
use std::iter::zip;

use crate::gap::{Swap, for_each_gain};
use crate::lp::{COST_TOLERANCE, Lp, TOLERANCE, largest, tidy};
use crate::scale::{SwapUnits, normalise};
use crate::{Error, Game, Objective};

pub(crate) const SLACK_COLUMN: usize = 0;
pub(crate) const PEAK_COLUMN: usize = 1;
const FIRST_JOINT_COLUMN: usize = 2;
const SUM_ROW: usize = 0;
const FIRST_CASE_ROW: usize = 1;

/// How fast the model grows. Larger steps mean fewer solves, each of a larger model.
struct Tuning {
    /// The cheapest joint actions that it starts with. A small game has all of its own at once.
    starting_columns: usize,
    /// The most joint actions added after a solve, as an optimum uses few.
    columns_per_step: usize,
    /// The most swaps added after a solve, as few hold an optimum.
    rows_per_step: usize,
}

const TUNING: Tuning = Tuning {
    starting_columns: 256,
    columns_per_step: 128,
    rows_per_step: 512,
};

/// The weights of a sum to minimise.
#[derive(Clone, Copy, Default)]
pub(crate) struct Weights {
    pub slack: f64,
    pub peak: f64,
    pub total: f64,
}

/// An optimum of the whole programme.
pub(crate) struct Point {
    pub distribution: Vec<f64>,
    /// The gap, in the programme's gap unit.
    pub slack: f64,
    pub peak: f64,
    /// The disturbances with a swap that holds the optimum, in rising order.
    pub binding: Vec<usize>,
}

pub(crate) struct Programme<'a> {
    game: &'a Game,
    units: SwapUnits,
    gap_unit: f64,
    totals: Vec<f64>,
    /// Empty for [`Objective::Total`], which needs no peak.
    cases: Vec<Vec<f64>>,
    weights: Weights,
    lp: Lp,
    /// The joint action of each column from `FIRST_JOINT_COLUMN` on.
    joints: Vec<usize>,
    has_joint: Vec<bool>,
    /// For each joint action in the model, the probability that 1 in its column stands for.
    shares: Vec<f64>,
    /// Each swap that is in the model, with its row.
    swaps: Vec<(Swap, usize)>,
    has_swap: HashSet<Swap>,
}

impl<'a> Programme<'a> {
    /// `start` lists joint actions to include from the first step.
    pub fn new(
        game: &'a Game,
        objective: Objective,
        units: &SwapUnits,
        gap_unit: f64,
        start: &[usize],
    ) -> Result<Self, Error> {
        let cases = match objective {
            Objective::Total => Vec::new(),
            minimax => normalise(minimax.cases(game)),
        };
        let mut lp = Lp::new()?;
        lp.add_column(0.0, [])?;
        lp.add_column(0.0, [])?;
        lp.add_row(1.0..=1.0, [])?;
        for _ in &cases {
            lp.add_row(f64::NEG_INFINITY..=0.0, [(PEAK_COLUMN, -1.0)])?;
        }
        let mut programme = Self {
            game,
            units: units.clone(),
            gap_unit,
            totals: normalise(Objective::Total.cases(game)).concat(),
            cases,
            weights: Weights::default(),
            lp,
            joints: Vec::new(),
            has_joint: vec![false; game.joint_count()],
            shares: vec![1.0; game.joint_count()],
            swaps: Vec::new(),
            has_swap: HashSet::new(),
        };
        let cheapness = programme.totals.iter().map(|total| -total).enumerate();
        let cheapest = largest(cheapness, TUNING.starting_columns);
        for &joint in cheapest.iter().chain(start) {
            if !programme.has_joint[joint] {
                programme.add_joint(joint)?;
            }
        }
        Ok(programme)
    }

    /// Bounds the slack or the peak from above.
    pub fn cap(&mut self, column: usize, most: f64) -> Result<(), Error> {
        self.lp.cap(column, most)
    }

    pub fn minimise(&mut self, weights: Weights) -> Result<Point, Error> {
        self.weights = weights;
        self.lp.set_cost(SLACK_COLUMN, weights.slack)?;
        self.lp.set_cost(PEAK_COLUMN, weights.peak)?;
        for (column, &joint) in (FIRST_JOINT_COLUMN..).zip(&self.joints) {
            let cost = weights.total * self.totals[joint] * self.shares[joint];
            self.lp.set_cost(column, cost)?;
        }
        // Each pass adds a row or a column that was not there, so the loop ends.
        loop {
            let solution = self.lp.solve()?;
            let point = self.point(solution.columns(), solution.dual_rows());
            let swaps = self.broken_swaps(&point);
            let joints = self.improving_joints(solution.dual_rows());
            if swaps.is_empty() && joints.is_empty() {
                return Ok(point);
            }
            swaps.into_iter().try_for_each(|swap| self.add_swap(swap))?;
            joints
                .into_iter()
                .try_for_each(|joint| self.add_joint(joint))?;
        }
    }

    fn point(&self, values: &[f64], duals: &[f64]) -> Point {
        let mut distribution = vec![0.0; self.game.joint_count()];
        for (&joint, &value) in self.joints.iter().zip(&values[FIRST_JOINT_COLUMN..]) {
            distribution[joint] = value * self.shares[joint];
        }
        tidy(&mut distribution);
        let held = self.swaps.iter().filter(|&&(_, row)| duals[row] != 0.0);
        let mut binding: Vec<usize> = held.map(|(swap, _)| swap.disturbance).collect();
        binding.sort_unstable();
        binding.dedup();
        Point {
            distribution,
            slack: values[SLACK_COLUMN].max(0.0),
            peak: values[PEAK_COLUMN],
            binding,
        }
    }

    /// What a swap's row is divided by, so that neither side of it is far above 1.
    fn divisor(&self, swap: Swap) -> f64 {
        self.units.get(swap).max(self.gap_unit)
    }

    fn coefficient(&self, swap: Swap, joint: usize) -> f64 {
        swap.saving(self.game, joint) / self.divisor(swap)
    }

    /// The floor keeps the slack in every row, and so the programme feasible.
    fn slack_coefficient(&self, swap: Swap) -> f64 {
        (self.gap_unit / self.divisor(swap)).max(TOLERANCE)
    }

    /// HiGHS lets a column go slightly below 0, which would hide a real gain if the joint action
    /// carried a huge penalty. So such a column is scaled until no swap saves more than 1 in it.
    fn share(&self, joint: usize) -> f64 {
        let mut most = 1.0_f64;
        for (player, from) in self.game.profile(joint).into_iter().enumerate() {
            let swaps = Swap::away_from(self.game, player, from);
            most = swaps.fold(most, |most, swap| most.max(self.coefficient(swap, joint)));
        }
        most.recip()
    }

    fn broken_swaps(&self, point: &Point) -> Vec<Swap> {
        let mut broken = Vec::new();
        for_each_gain(self.game, &point.distribution, |swap, gain| {
            let excess = gain / self.divisor(swap) - point.slack * self.slack_coefficient(swap);
            if excess > TOLERANCE && !self.has_swap.contains(&swap) {
                broken.push((swap, excess));
            }
        });
        // The worst swap away from an action usually stands for the others, and keeps the model
        // small.
        let same = |a: &(Swap, f64), b: &(Swap, f64)| Swap { to: b.0.to, ..a.0 } == b.0;
        let worst =
            |group: &[(Swap, f64)]| group.iter().copied().max_by(|a, b| a.1.total_cmp(&b.1));
        let worst = broken.chunk_by(same).filter_map(worst);
        largest(worst, TUNING.rows_per_step)
    }

    /// The joint actions outside the model that have a negative reduced cost.
    fn improving_joints(&self, duals: &[f64]) -> Vec<usize> {
        if self.joints.len() == self.game.joint_count() {
            return Vec::new();
        }
        let before_rows = |total: &f64| duals[SUM_ROW] - self.weights.total * total;
        let mut worth: Vec<f64> = self.totals.iter().map(before_rows).collect();
        for (case, dual) in self.cases.iter().zip(&duals[FIRST_CASE_ROW..]) {
            zip(&mut worth, case).for_each(|(worth, cost)| *worth += dual * cost);
        }
        for &(swap, row) in self.swaps.iter().filter(|&&(_, row)| duals[row] != 0.0) {
            for joint in self.game.joints_with(swap.player, swap.from) {
                worth[joint] += duals[row] * self.coefficient(swap, joint);
            }
        }
        let improves =
            |&(joint, worth): &(usize, f64)| worth > COST_TOLERANCE && !self.has_joint[joint];
        let improving = worth.into_iter().enumerate().filter(improves);
        largest(improving, TUNING.columns_per_step)
    }

    fn add_swap(&mut self, swap: Swap) -> Result<(), Error> {
        let mut entries = vec![(SLACK_COLUMN, -self.slack_coefficient(swap))];
        for (column, &joint) in (FIRST_JOINT_COLUMN..).zip(&self.joints) {
            if self.game.action(joint, swap.player) == swap.from {
                entries.push((column, self.coefficient(swap, joint) * self.shares[joint]));
            }
        }
        let row = self.lp.add_row(f64::NEG_INFINITY..=0.0, entries)?;
        self.swaps.push((swap, row));
        self.has_swap.insert(swap);
        Ok(())
    }

    fn add_joint(&mut self, joint: usize) -> Result<(), Error> {
        let profile = self.game.profile(joint);
        let mut entries = vec![(SUM_ROW, 1.0)];
        entries.extend((FIRST_CASE_ROW..).zip(self.cases.iter().map(|case| case[joint])));
        let told = self
            .swaps
            .iter()
            .filter(|(swap, _)| profile[swap.player] == swap.from);
        entries.extend(told.map(|&(swap, row)| (row, self.coefficient(swap, joint))));
        let share = self.share(joint);
        let entries = entries.into_iter().map(|(row, value)| (row, value * share));
        self.lp
            .add_column(self.weights.total * self.totals[joint] * share, entries)?;
        self.shares[joint] = share;
        self.joints.push(joint);
        self.has_joint[joint] = true;
        Ok(())
    }
}
