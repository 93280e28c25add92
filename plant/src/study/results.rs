//! The results of a study, as one table and as JSON.

use anyhow::Result;
use serde_json::{Value, json};

use crate::record::{Figures, Outcome, Summary};
use crate::table::{Table, figure};

/// For each controller, one outcome for each seed.
pub struct Results(pub Vec<Vec<Outcome>>);

/// A title, the decimals to show, and how to find the value.
type Column = (&'static str, usize, fn(&Summary) -> Option<f64>);

fn water(summary: &Summary, value: fn(&Figures) -> Option<f64>) -> Option<f64> {
    summary.figures.as_ref().and_then(value)
}

const COLUMNS: [Column; 11] = [
    ("RMS error m", 2, |run| {
        water(run, |figures| figures.rms_error_m)
    }),
    ("within 2 m %", 1, |run| {
        water(run, |figures| Some(figures.within_2m_pct))
    }),
    ("kWh", 1, |run| water(run, |figures| Some(figures.kwh))),
    ("kWh/m³", 4, |run| water(run, |figures| figures.kwh_per_m3)),
    ("moves/pump-h", 1, |run| {
        water(run, |figures| Some(figures.moves_per_pump_hour))
    }),
    ("h below", 1, |run| {
        water(run, |figures| {
            figures.stored_m3.map(|_| figures.below_target_h)
        })
    }),
    ("stored m³", 0, |run| {
        water(run, |figures| figures.stored_m3)
    }),
    ("rounds empty", 0, |run| {
        water(run, |figures| {
            figures.stored_m3.map(|_| figures.tank_empty_rounds as f64)
        })
    }),
    ("regret", 5, |run| run.regret),
    ("gap", 5, |run| run.gap),
    ("total cost", 4, |run| run.total_cost),
];

impl Results {
    /// One row for each controller: the means over its seeds and, for a game, the worst seed too.
    pub fn table(&self) -> Table {
        let all = || self.0.iter().flatten().map(|run| &run.summary);
        let columns: Vec<&Column> = COLUMNS
            .iter()
            .filter(|column| all().any(|run| column.2(run).is_some()))
            .collect();
        let worst = self.0.iter().any(|runs| runs.len() > 1) && all().any(|run| run.gap.is_some());
        let extra: &[&str] = if worst {
            &["worst regret", "worst gap"]
        } else {
            &[]
        };
        let titles = ["controller"]
            .into_iter()
            .chain(columns.iter().map(|column| column.0))
            .chain(extra.iter().copied());
        let mut table = Table::new(&titles.collect::<Vec<_>>());
        for runs in &self.0 {
            let summaries = || runs.iter().map(|run| &run.summary);
            let mean = |&&(_, decimals, value): &&Column| {
                figure(
                    summaries()
                        .map(value)
                        .sum::<Option<f64>>()
                        .map(|sum| sum / runs.len() as f64),
                    decimals,
                )
            };
            let most = |value: fn(&Summary) -> Option<f64>| {
                figure(summaries().filter_map(value).reduce(f64::max), 5)
            };
            let worst = [most(|run| run.regret), most(|run| run.gap)]
                .into_iter()
                .take(extra.len());
            table.row(
                [runs[0].summary.heading.controller.clone()]
                    .into_iter()
                    .chain(columns.iter().map(mean))
                    .chain(worst),
            );
        }
        table
    }

    /// For each controller, its first seed's summary. With several seeds, each figure at the top
    /// level is their mean, and `runs` holds them all.
    pub fn json(&self) -> Result<Value> {
        let mut results = Vec::new();
        for runs in &self.0 {
            let runs = runs
                .iter()
                .map(|run| serde_json::to_value(&run.summary))
                .collect::<Result<Vec<_>, _>>()?;
            let mut result = runs[0].clone();
            if runs.len() > 1 {
                for (key, value) in result.as_object_mut().into_iter().flatten() {
                    let sum: Option<f64> = runs.iter().map(|run| run[key].as_f64()).sum();
                    if let Some(sum) =
                        sum.filter(|_| !["version", "seed", "rounds"].contains(&key.as_str()))
                    {
                        *value = json!(sum / runs.len() as f64);
                    }
                }
                result["runs"] = Value::Array(runs);
            }
            results.push(result);
        }
        Ok(json!({ "results": results }))
    }
}
