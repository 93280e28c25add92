//! The results of a study, as one table and as JSON.

use anyhow::Result;
use isobar_agent::Rule;
use serde_json::{Value, json};

use super::{FILE, Side, Verdict};
use crate::site::record::{Figures, Outcome};
use crate::table::{Table, figure};

/// For each controller, one outcome for each seed.
pub struct Results(pub Vec<Vec<Outcome>>);

/// The name of a run that keeps to a plan to the letter.
pub(crate) const PLAN: &str = "plan";
/// The name of a run under tuned trigger levels.
pub(crate) const TRIGGERS: &str = "triggers";

/// A title, the decimals to show, and how to find the value.
type Column = (&'static str, usize, fn(&Outcome) -> Option<f64>);

fn water(run: &Outcome, value: fn(&Figures) -> Option<f64>) -> Option<f64> {
    run.summary.figures.as_ref().and_then(value)
}

const COLUMNS: [Column; 17] = [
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
    // The column "kWh" has only the pumps under agents.
    ("all pumps' kWh", 1, |run| {
        let audit = run.audit()?;
        (audit.bill.pumps().count() > audit.spec.limits.len()).then(|| audit.bill.total().kwh)
    }),
    ("bill", 2, |run| run.audit()?.bill.money()),
    ("delivered m³", 0, |run| {
        Some(Side::of(run)?.water.delivered_m3)
    }),
    ("leaked m³", 0, |run| Side::of(run)?.water.leaked_m3),
    ("lowest m", 1, |run| {
        Some(Side::of(run)?.water.lowest()?.pressure_m)
    }),
    ("starts", 0, |run| Some(run.audit()?.bill.starts() as f64)),
    ("regret", 5, |run| run.summary.regret),
    ("gap", 5, |run| run.summary.gap),
    ("total cost", 4, |run| run.summary.total_cost),
];

impl Results {
    /// The runs of the network file's own controls, one for each seed.
    pub(crate) fn of_file(&self) -> Option<&[Outcome]> {
        self.0
            .iter()
            .map(Vec::as_slice)
            .find(|runs| runs[0].summary.heading.controller == FILE)
    }

    /// A verdict on each other controller, against the file's own controls.
    pub(crate) fn verdicts(&self) -> Vec<Verdict> {
        let verdict = |runs: &Vec<Outcome>| {
            let name = match &runs[0].summary.heading.controller[..] {
                FILE => return None,
                PLAN => "With the plan".to_owned(),
                TRIGGERS => "Under tuned trigger levels".to_owned(),
                name if name.parse::<Rule>().is_ok() => format!("Under agents ({name})"),
                name => format!("Under {name}"),
            };
            let pairs = runs
                .iter()
                .zip(self.of_file()?)
                .map(|(ours, file)| Side::of(ours).zip(Side::of(file)));
            let rival = self
                .0
                .iter()
                .map(|runs| &runs[0])
                .find(|run| run.summary.heading.controller == TRIGGERS);
            let rival = rival.filter(|_| runs[0].summary.heading.controller != TRIGGERS);
            Verdict::of(
                &name,
                &pairs.collect::<Option<Vec<_>>>()?,
                rival.and_then(Side::of),
            )
        };
        self.0.iter().filter_map(verdict).collect()
    }

    /// What each tank and reservoir gains under each controller, with the first seed.
    pub(crate) fn stores(&self) -> Option<Table> {
        let firsts = self.0.iter().map(|runs| Side::of(&runs[0]));
        let sides: Vec<Side<'_>> = firsts.collect::<Option<_>>()?;
        let network = &sides.first()?.water.network;
        let names = sides
            .iter()
            .map(|side| side.outcome.summary.heading.controller.as_str());
        let mut table = Table::new(
            &["change in m³"]
                .into_iter()
                .chain(names)
                .collect::<Vec<_>>(),
        );
        let mut row = |class: &str, node: usize, m3: &dyn Fn(Side<'_>) -> f64| {
            let figures = sides
                .iter()
                .map(|&side| figure(Some(m3(side).round() + 0.0), 0));
            table.row(
                [format!("{class} {}", network.nodes[node].id)]
                    .into_iter()
                    .chain(figures),
            );
        };
        for (place, tank) in network.tanks.iter().enumerate() {
            row("tank", tank.node, &|side| side.water.gained_m3(place));
        }
        for (place, &node) in network.reservoirs().iter().enumerate() {
            row("reservoir", node, &|side| side.water.reservoirs_m3[place]);
        }
        Some(table)
    }

    /// All that a terminal shows: the verdict on the first controller, and the tables.
    pub(crate) fn text(&self) -> String {
        let verdict = self.verdicts().first().map(ToString::to_string);
        let tables = [self.table()]
            .into_iter()
            .chain(self.stores())
            .map(|table| table.to_string());
        let parts = verdict.into_iter().chain(tables);
        parts.collect::<Vec<_>>().join("\n")
    }

    /// One row for each controller: the means over its seeds and, for a game, the worst seed too.
    pub fn table(&self) -> Table {
        let all = || self.0.iter().flatten();
        let columns: Vec<&Column> = COLUMNS
            .iter()
            .filter(|column| all().any(|run| column.2(run).is_some()))
            .collect();
        let worst =
            self.0.iter().any(|runs| runs.len() > 1) && all().any(|run| run.summary.gap.is_some());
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
            let summaries = || runs.iter();
            let mean = |&&(_, decimals, value): &&Column| {
                figure(
                    summaries()
                        .map(value)
                        .sum::<Option<f64>>()
                        .map(|sum| sum / runs.len() as f64),
                    decimals,
                )
            };
            let most = |value: fn(&Outcome) -> Option<f64>| {
                figure(summaries().filter_map(value).reduce(f64::max), 5)
            };
            let worst = [most(|run| run.summary.regret), most(|run| run.summary.gap)]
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
                .map(Outcome::json)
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
        Ok(match self.verdicts().split_first() {
            Some((first, others)) => {
                json!({ "verdict": first, "other_verdicts": others, "results": results })
            }
            None => json!({ "results": results }),
        })
    }
}
