//! Trigger levels for a user: replayed beside the file's own controls, as a table to type into a
//! PLC, and as EPANET rules.

use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result};
use isobar_control::plan::Breach;
use isobar_host::clock::DAY_S;
use isobar_hydraulics::{LevelRule, Speed, Timed, Trigger};
use isobar_planner::{Calendar, Levels, PumpTriggers, TriggerTask, Triggers, tune_triggers};
use isobar_scenario::ZoneSpec;
use isobar_scenario::values::Time;
use serde::Serialize;
use serde_json::Value;

use super::replay::{
    Plan, as_forecast, beside_the_file, broken, prices, verdict_json, verdict_text, write_files,
};
use crate::desk::study::{Results, TRIGGERS};
use crate::table::Table;

/// What is written besides the report.
pub(crate) const FILES: [&str; 2] = ["triggers.csv", "triggers.inp"];

/// Trigger levels, and what comes of them.
pub(crate) struct TunedLevels {
    spec: ZoneSpec,
    triggers: Arc<Triggers>,
    end_s: u64,
    /// Their run, and the file's.
    results: Results,
}

/// One pump in one period. `docs/plans.md` defines each field.
#[derive(Serialize)]
struct Row {
    pump: String,
    tank: Option<String>,
    price: String,
    when: String,
    speed: f64,
    start_first_m: Option<f64>,
    start_last_m: Option<f64>,
    stop_first_m: Option<f64>,
    stop_last_m: Option<f64>,
}

impl TunedLevels {
    pub fn find(
        spec: &ZoneSpec,
        task: TriggerTask,
        progress: &(dyn Fn(f64) + Sync),
    ) -> Result<Self> {
        let triggers = Arc::new(tune_triggers(spec, task, progress).context(spec.name.clone())?);
        let mut spec = as_forecast(spec);
        spec.file.round_s = triggers.step_s;
        Ok(Self {
            results: beside_the_file(&spec, TRIGGERS, triggers.clone(), task.run_s)?,
            spec,
            triggers,
            end_s: task.run_s,
        })
    }

    fn start_clock_s(&self) -> u64 {
        self.spec
            .network
            .as_ref()
            .map_or(0, |network| network.start_clock_s)
    }

    fn rows(&self) -> Vec<Row> {
        let (tanks, mut rows) = (self.spec.tank_ids(), Vec::new());
        for (id, pump) in self.spec.file.pump_ids().zip(&self.triggers.pumps) {
            for (
                period,
                Levels {
                    start_m,
                    stop_m,
                    speed,
                    ..
                },
            ) in pump.levels.iter().enumerate()
            {
                let level = |level_m: f64| pump.tank.map(|_| level_m);
                rows.push(Row {
                    pump: id.to_owned(),
                    tank: pump.tank.map(|tank| tanks[tank].to_owned()),
                    price: pump.calendar.price_of(pump.calendar.periods[period]),
                    when: self.when(&pump.calendar, period),
                    speed: speed.0,
                    start_first_m: level(start_m[0]),
                    start_last_m: level(start_m[1]),
                    stop_first_m: level(stop_m[0]),
                    stop_last_m: level(stop_m[1]),
                });
            }
        }
        rows
    }

    /// The times of a period, as a PLC's clock would tell them.
    fn when(&self, calendar: &Calendar, period: usize) -> String {
        let Some(cycle_s) = calendar.cycle_s else {
            let next = if calendar.periods[period].is_before_dearer {
                "dearer"
            } else {
                "cheaper"
            };
            return format!("before {next} hours");
        };
        if calendar.is_flat() {
            return "always".to_owned();
        }
        let clock = |time_s: u64| Time(((time_s + self.start_clock_s()) % DAY_S) as f64);
        let day = |time_s: u64| self.spec.tariff.weekday(time_s);
        // Each is some hours, and the days on which they begin.
        let mut groups = Vec::<(String, Vec<String>)>::new();
        for span in calendar.spans.iter().filter(|span| span.period == period) {
            let Range { start, end } = span.times_s;
            let last_day = if end - start > DAY_S {
                day(end) + " "
            } else {
                String::new()
            };
            let hours = format!("{} to {last_day}{}", clock(start), clock(end));
            let first_day = (cycle_s > DAY_S).then(|| day(start));
            match groups.iter_mut().find(|group| group.0 == hours) {
                Some(group) => group.1.extend(first_day),
                None => groups.push((hours, Vec::from_iter(first_day))),
            }
        }
        let words = |(hours, days): &(String, Vec<String>)| {
            format!("{} {hours}", days.join(" ")).trim().to_owned()
        };
        Vec::from_iter(groups.iter().map(words)).join("; ")
    }

    /// The periods under letters, and each pump's levels in them.
    fn tables(&self) -> [Table; 2] {
        let mut periods = Table::new(&["period", "price", "when"]);
        let mut levels = Table::new(&[
            "pump",
            "tank",
            "period",
            "starts under, m",
            "stops over, m",
            "speed",
        ]);
        let sloped = |first_m: Option<f64>, last_m: Option<f64>| match first_m.zip(last_m) {
            Some((first_m, last_m)) if first_m != last_m => format!("{first_m:.2} to {last_m:.2}"),
            Some((level_m, _)) => format!("{level_m:.2}"),
            None => "-".to_owned(),
        };
        for row in self.rows() {
            let period = [row.price, row.when];
            let known = periods.0.iter().position(|known| known[1..] == period);
            let name = format!("P{}", known.unwrap_or(periods.0.len()));
            if known.is_none() {
                periods.row([name.clone()].into_iter().chain(period));
            }
            levels.row([
                row.pump,
                row.tank
                    .unwrap_or_else(|| "none: it never stops".to_owned()),
                name,
                sloped(row.start_first_m, row.start_last_m),
                sloped(row.stop_first_m, row.stop_last_m),
                row.speed.to_string(),
            ]);
        }
        [periods, levels]
    }

    fn inp(&self) -> Result<String> {
        let (spec, network) = (&self.spec, self.spec.network()?);
        let links = || spec.places.pumps.iter().copied();
        let first = links()
            .zip(spec.initial_speeds())
            .map(|(link, speed)| Timed::new(0, link, speed));
        let mut rules = Vec::new();
        for (link, pump) in links().zip(&self.triggers.pumps) {
            let node = pump.tank.map(|tank| network.tanks[tank].node);
            let is_daily = pump.calendar.cycle_s == Some(DAY_S);
            for (from_s, times_s) in self.stretches(pump, is_daily) {
                let switch = pump.at(from_s);
                let rule = |speed, trigger| {
                    LevelRule::new(link, speed, trigger, times_s.clone(), is_daily)
                };
                rules.push(rule(
                    switch.speed,
                    node.map(|node| Trigger::Below(node, switch.start)),
                ));
                rules.extend(
                    node.map(|node| rule(Speed::OFF, Some(Trigger::Above(node, switch.stop)))),
                );
            }
        }
        let (first, prices) = (Vec::from_iter(first), prices(spec, self.end_s));
        Ok(network.with_level_rules(&first, &rules, self.end_s, self.triggers.step_s, &prices)?)
    }

    /// The times for which a pump's levels stay the same: by the clock if they repeat each day, and
    /// else through the run. Each comes with its first time in the run.
    fn stretches(&self, pump: &PumpTriggers, is_daily: bool) -> Vec<(u64, Range<u64>)> {
        let midnight_s = DAY_S - self.start_clock_s() % DAY_S;
        let Range { start, end } = if is_daily {
            midnight_s..midnight_s + DAY_S
        } else {
            0..self.end_s
        };
        let changes_s = pump
            .calendar
            .changes_s(end)
            .filter(|&time_s| time_s > start);
        let mut times_s = Vec::from_iter([start].into_iter().chain(changes_s));
        times_s.dedup_by_key(|time_s| pump.at(*time_s));
        times_s.push(end);
        let stretch = |pair: &[u64]| (pair[0], pair[0] - start..pair[1] - start);
        times_s.windows(2).map(stretch).collect()
    }
}

impl Plan for TunedLevels {
    fn breaches(&self) -> &[Breach] {
        &self.triggers.breaches
    }

    fn text(&self) -> String {
        let (verdict, [periods, levels]) =
            (verdict_text(&self.results, self.breaches()), self.tables());
        let slopes = |row: &Row| {
            (row.start_first_m, row.stop_first_m) != (row.start_last_m, row.stop_last_m)
        };
        let note = match self.rows().iter().any(slopes) {
            true => {
                "\nA level with two figures moves from one to the other in equal steps, one each hour \
                     of its period.\nFor a PLC that cannot do that, add --stepped.\n"
            }
            false => "",
        };
        format!("{verdict}\n{periods}\n{levels}{note}")
    }

    fn json(&self) -> Result<Value> {
        let mut json = verdict_json(&self.results, self.breaches(), self.end_s)?;
        json["triggers"] = serde_json::to_value(self.rows())?;
        Ok(json)
    }

    fn write(&self, folder: &Path) -> Result<()> {
        let mut csv = csv::Writer::from_writer(Vec::new());
        for mut row in self.rows() {
            // A spreadsheet would run an id that begins like a formula.
            for id in [&mut row.pump].into_iter().chain(&mut row.tank) {
                if id.starts_with(['=', '+', '-', '@']) {
                    id.insert(0, '\'');
                }
            }
            csv.serialize(row)?;
        }
        write_files(&self.spec, folder, FILES, csv.into_inner()?, &self.inp()?)?;
        crate::desk::report::write_plan(
            folder,
            &self.results,
            &self.tables(),
            &broken(self.breaches()),
        )
    }
}
