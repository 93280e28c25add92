//! A shadow run's findings, in words and tables.

use std::fmt;

use isobar_control::shadow::{Findings, NodeTotals, PumpTotals};
use serde_json::{Value, json};

use super::Audit;
use crate::table::{Table, figure};

/// The most rows of a table that a terminal gets.
const PRINTED: usize = 8;
/// Speeds this far outside those that were seen are beyond what the run has tested.
const UNTESTED_SPEED: f64 = 0.05;
/// A run that is compared for less than this has not seen a whole day.
const DAY_H: f64 = 21.0;
/// A control that leaves a node low for this share of the time more gives less service.
const LOW_SHARE: f64 = 0.02;
/// Pumps that lift this share less water are not doing the same job.
const LESS_WATER: f64 = 0.03;

#[derive(Clone, Copy)]
pub(crate) struct Shadow<'a> {
    pub findings: &'a Findings,
    audit: &'a Audit,
}

impl<'a> Shadow<'a> {
    pub fn of(audit: &'a Audit) -> Option<Self> {
        let findings = audit.findings.as_ref()?;
        Some(Self { findings, audit })
    }

    /// The `shadow` of a summary. `docs/shadow.md` defines each field.
    pub fn json(self) -> serde_json::Result<Value> {
        let mut json = serde_json::to_value(self.findings)?;
        json["text"] = json!(self.headline());
        json["doubts"] = json!(self.doubts());
        Ok(json)
    }

    pub fn headline(self) -> String {
        let Some(saving) = &self.findings.saving else {
            return format!("No saving can be estimated: {}.", self.lack());
        };
        let (what, amount) = match saving.measure {
            "bill" => ("the energy bill", format!("{:.2}", saving.present_per_day)),
            _ => ("energy", format!("{:.0} kWh", saving.present_per_day)),
        };
        let currency = Some(&self.audit.currency).filter(|_| saving.measure == "bill");
        let amount = format!("{amount} {}", currency.map_or("", String::as_str));
        let ([low, high], pct) = (saving.range_pct, saving.pct);
        let expected = match (low > 0.0, high < 0.0) {
            (true, _) => format!("Expect to save {pct:.0}% on {what}"),
            (_, true) => format!("Expect to spend {:.0}% more on {what}", -pct),
            _ => format!("A saving on {what} is not proven: the best guess is {pct:.0}%"),
        };
        format!(
            "{expected}. The saving is likely between {low:.0}% and {high:.0}% of the present {} a day.",
            amount.trim_end()
        )
    }

    fn lack(self) -> &'static str {
        match (self.audit.spec.tank_ids().is_empty(), self.audit.is_planned) {
            (true, false) => "it takes about an hour with every pressure and speed read",
            (_, true) => "the run must last as long as a plan's horizon",
            (false, false) => "with tanks, the file needs [plan]",
        }
    }

    /// Reasons not to believe the saving, or not to take it as a saving at equal service.
    pub fn doubts(self) -> Vec<String> {
        let Findings {
            present, isobar, ..
        } = self.findings;
        let Some(saving) = &self.findings.saving else {
            return Vec::new();
        };
        let mut doubts = Vec::new();
        let mut about = |ids: Vec<&str>, sentence: &str| {
            if !ids.is_empty() {
                let ids = isobar_scenario::values::some_of(ids.into_iter());
                doubts.push(sentence.replacen("{}", &ids, 1));
            }
        };
        let pumps = present.pumps.iter().zip(&isobar.pumps);
        let untested = pumps.filter(|(seen, wanted)| is_untested(seen, wanted));
        about(
            untested.map(|(pump, _)| pump.pump.as_str()).collect(),
            "Isobar would run {} at speeds that this run never saw. Trying those speeds by hand \
             during a shadow run tests the model there.",
        );
        let unmetered = self.findings.without_power_meter.iter();
        about(
            unmetered.map(|&pump| &*present.pumps[pump].pump).collect(),
            "The power of {} is not metered, so it rests on rated_kw.",
        );
        let lower = |these: &'a [NodeTotals], those: &[NodeTotals]| -> Vec<&'a str> {
            let nodes = these.iter().zip(those);
            nodes
                .filter(|(this, that)| this.low_h > that.low_h + LOW_SHARE * self.findings.hours)
                .map(|(node, _)| node.node.as_str())
                .collect()
        };
        about(
            lower(&present.nodes, &isobar.nodes),
            "The present control leaves {} low for longer. Isobar would pay to hold the target.",
        );
        about(
            lower(&isobar.nodes, &present.nodes),
            "Isobar would leave {} low for longer. Check the target and the pumps' speed limits.",
        );
        let [now_m3, then_m3] = [present, isobar]
            .map(|conduct| conduct.pumps.iter().map(|pump| pump.pumped_m3).sum::<f64>());
        if !self.audit.is_planned && then_m3 < (1.0 - LESS_WATER) * now_m3 {
            doubts.push(format!(
                "The pumps would lift {:.0}% less water. If another source makes up for it, that \
                 part is no saving.",
                100.0 * (1.0 - then_m3 / now_m3)
            ));
        }
        if saving.hours < DAY_H {
            doubts.push(format!(
                "Only {:.1} h were compared, and the range is for those. Night and peak save \
                 differently, so run for a whole day.",
                saving.hours
            ));
        }
        if self.audit.bill.demand_charge() > 0.0 {
            doubts.push("The demand charge is left out.".to_owned());
        }
        doubts
    }

    /// Each with its title.
    pub fn tables(self) -> [(String, Table); 3] {
        let model = self.findings.model.as_deref().unwrap_or("plant's");
        let power = self.findings.power_error_pct;
        let power = power.map(|pct| format!(" (power is off by {pct:.1}%)"));
        let hours = self.findings.hours;
        [
            (
                format!(
                    "How well the {model} model predicted{}",
                    power.unwrap_or_default()
                ),
                self.accuracy(),
            ),
            (
                format!("What Isobar would have done in {hours:.1} h"),
                self.pumps(),
            ),
            (
                "The pressure that it would have given".to_owned(),
                self.nodes(),
            ),
        ]
    }

    fn accuracy(self) -> Table {
        let mut table = Table::new(&[
            "node",
            "readings",
            "RMS miss m",
            "worst m",
            "model alone m",
            "no model m",
        ]);
        for node in &self.findings.accuracy {
            let misses = [
                node.rms_miss_m,
                node.worst_miss_m,
                node.model_alone_m,
                node.no_model_m,
            ];
            let first = [node.node.clone(), node.readings.to_string()];
            table.row(first.into_iter().chain(misses.map(|m| format!("{m:.2}"))));
        }
        table
    }

    fn pumps(self) -> Table {
        let mut table = Table::new(&["pump", "control", "hours run", "slowest", "fastest", "kWh"]);
        let (present, isobar) = (&self.findings.present, &self.findings.isobar);
        for (control, pump) in side_by_side(&present.pumps, &isobar.pumps) {
            table.row([
                pump.pump.clone(),
                control.to_owned(),
                format!("{:.1}", pump.running_h),
                figure(pump.speeds.map(|speeds| speeds[0]), 2),
                figure(pump.speeds.map(|speeds| speeds[1]), 2),
                format!("{:.0}", pump.kwh),
            ]);
        }
        table
    }

    fn nodes(self) -> Table {
        let mut table = Table::new(&["node", "control", "mean m", "lowest m", "hours low"]);
        let (present, isobar) = (&self.findings.present, &self.findings.isobar);
        for (control, node) in side_by_side(&present.nodes, &isobar.nodes) {
            table.row([
                node.node.clone(),
                control.to_owned(),
                format!("{:.1}", node.mean_m),
                figure(node.lowest_m, 1),
                format!("{:.1}", node.low_h),
            ]);
        }
        table
    }
}

fn side_by_side<'a, T>(
    present: &'a [T],
    isobar: &'a [T],
) -> impl Iterator<Item = (&'static str, &'a T)> {
    let pairs = present.iter().zip(isobar);
    pairs.flat_map(|(present, isobar)| [("present", present), ("Isobar", isobar)])
}

fn is_untested(seen: &PumpTotals, wanted: &PumpTotals) -> bool {
    match (seen.speeds, wanted.speeds) {
        (Some([slowest, fastest]), Some([low, high])) => {
            low < slowest - UNTESTED_SPEED || high > fastest + UNTESTED_SPEED
        }
        (seen, wanted) => seen.is_none() && wanted.is_some(),
    }
}

impl fmt::Display for Shadow<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let tables = self.tables().into_iter();
        for (title, mut table) in tables.filter(|_| self.findings.hours > 0.0) {
            let left_out = table.0.len().saturating_sub(1 + 2 * PRINTED);
            table.0.truncate(1 + 2 * PRINTED);
            write!(f, "{title}\n{table}")?;
            if left_out > 0 {
                writeln!(f, "and {left_out} more rows in the report")?;
            }
            writeln!(f)?;
        }
        writeln!(f, "{}", self.headline())?;
        let mut doubts = self.doubts().into_iter();
        doubts.try_for_each(|doubt| writeln!(f, "  - {doubt}"))
    }
}
