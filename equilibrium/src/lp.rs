//! A HiGHS model that grows between solves and keeps its basis.

use std::ops::RangeInclusive;

use highs::{Col, ColProblem, HighsModelStatus, HighsOptionValue, Model, Row, Solution};

use crate::Error;

/// How far a scaled row may be on the wrong side.
pub(crate) const TOLERANCE: f64 = 1e-8;
/// How far a reduced cost may be on the wrong side.
pub(crate) const COST_TOLERANCE: f64 = 1e-7;
/// The smallest coefficient that HiGHS can be told to keep.
const NEGLIGIBLE: f64 = 1e-12;
/// HiGHS counts this over all the solves of one model.
const TIME_LIMIT_S: f64 = 600.0;

// Values of HiGHS's `simplex_strategy`.
const EITHER: i32 = 0;
const DUAL: i32 = 1;
const PRIMAL: i32 = 4;

/// A minimisation over columns that are at least 0. Rows and columns are numbered as added.
pub(crate) struct Lp {
    /// Absent only after HiGHS has failed and dropped it.
    model: Option<Model>,
    columns: Vec<Col>,
    rows: Vec<Row>,
}

impl Lp {
    pub fn new() -> Result<Self, Error> {
        let model = Model::try_new(ColProblem::new()).map_err(|_| failed("start"))?;
        let mut lp = Self {
            model: Some(model),
            columns: Vec::new(),
            rows: Vec::new(),
        };
        lp.set("time_limit", TIME_LIMIT_S)?;
        // Presolve finds nothing in these rows, and they come scaled.
        lp.set("presolve", "off")?;
        lp.set("simplex_scale_strategy", 0)?;
        lp.set("small_matrix_value", NEGLIGIBLE)?;
        Ok(lp)
    }

    pub fn add_column(
        &mut self,
        cost: f64,
        entries: impl IntoIterator<Item = (usize, f64)>,
    ) -> Result<usize, Error> {
        let entries = handles(&self.rows, entries);
        let column = self.model()?.try_add_column(cost, 0.0.., entries);
        self.columns
            .push(column.map_err(|_| failed("add a column"))?);
        Ok(self.columns.len() - 1)
    }

    pub fn add_row(
        &mut self,
        bounds: RangeInclusive<f64>,
        entries: impl IntoIterator<Item = (usize, f64)>,
    ) -> Result<usize, Error> {
        let entries = handles(&self.columns, entries);
        let row = self.model()?.try_add_row(bounds, entries);
        self.rows.push(row.map_err(|_| failed("add a row"))?);
        Ok(self.rows.len() - 1)
    }

    pub fn set_cost(&mut self, column: usize, cost: f64) -> Result<(), Error> {
        let column = self.columns[column];
        self.model()?.change_column_cost(column, cost);
        Ok(())
    }

    pub fn cap(&mut self, column: usize, most: f64) -> Result<(), Error> {
        let column = self.columns[column];
        self.model()?
            .change_column_bounds(column, 0.0..=most.max(0.0));
        Ok(())
    }

    /// Solves from the last basis. Every programme here is feasible and bounded, so any other
    /// verdict is numerical trouble, which another method usually gets past.
    pub fn solve(&mut self) -> Result<Solution, Error> {
        // A solve needs about one pivot per row; far more means that it is cycling.
        let pivots = i32::try_from(10_000 + 100 * self.rows.len()).unwrap_or(i32::MAX);
        self.set("simplex_iteration_limit", pivots)?;
        let attempts = [(EITHER, 1.0), (PRIMAL, 1.0), (DUAL, 10.0), (PRIMAL, 10.0)];
        for (method, slackening) in attempts {
            self.set("simplex_strategy", method)?;
            self.set("primal_feasibility_tolerance", TOLERANCE * slackening)?;
            self.set("dual_feasibility_tolerance", COST_TOLERANCE * slackening)?;
            let model = self.model.take().ok_or_else(ill_conditioned)?;
            let solved = model.try_solve().map_err(|_| ill_conditioned())?;
            let (status, solution) = (solved.status(), solved.get_solution());
            self.model = Some(solved.into());
            match status {
                HighsModelStatus::Optimal => return Ok(solution),
                HighsModelStatus::ReachedTimeLimit => {
                    return Err(Error::Solver(format!(
                        "no answer within {TIME_LIMIT_S} s; use fewer actions or disturbances"
                    )));
                }
                _ => {}
            }
        }
        Err(ill_conditioned())
    }

    fn set(&mut self, option: &str, value: impl HighsOptionValue) -> Result<(), Error> {
        self.model()?
            .try_set_option(option, value)
            .map_err(|_| failed(&format!("set {option}")))
    }

    fn model(&mut self) -> Result<&mut Model, Error> {
        self.model.as_mut().ok_or_else(ill_conditioned)
    }
}

fn handles<T: Copy>(all: &[T], entries: impl IntoIterator<Item = (usize, f64)>) -> Vec<(T, f64)> {
    let kept = entries
        .into_iter()
        .filter(|(_, value)| value.abs() > NEGLIGIBLE);
    kept.map(|(index, value)| (all[index], value)).collect()
}

/// Clears the solver's rounding from values that should be probabilities.
pub(crate) fn tidy(probabilities: &mut [f64]) {
    probabilities
        .iter_mut()
        .filter(|p| **p < 1e-15)
        .for_each(|p| *p = 0.0);
    let sum: f64 = probabilities.iter().sum();
    probabilities.iter_mut().for_each(|p| *p /= sum);
}

/// The `count` items with the largest scores.
pub(crate) fn largest<T>(scored: impl Iterator<Item = (T, f64)>, count: usize) -> Vec<T> {
    let mut scored: Vec<(T, f64)> = scored.collect();
    scored.sort_by(|a, b| b.1.total_cmp(&a.1));
    scored.truncate(count);
    scored.into_iter().map(|(item, _)| item).collect()
}

fn failed(step: &str) -> Error {
    Error::Solver(format!("HiGHS could not {step}"))
}

pub(crate) fn ill_conditioned() -> Error {
    Error::Solver("the costs differ too much in size; round them, or lower the largest".to_owned())
}
