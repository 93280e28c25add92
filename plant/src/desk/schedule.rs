//! A plan for a user: replayed beside the file's own controls, and written out.

use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result};
use isobar_control::plan::{Breach, Timetable};
use isobar_host::clock::DAY_S;
use isobar_hydraulics::Timed;
use isobar_planner::plan_ahead;
use isobar_scenario::ZoneSpec;
use isobar_scenario::file::PlanKeys;
use isobar_scenario::values::Time;
use serde_json::{Value, json};

use super::replay::{
    Plan, as_forecast, beside_the_file, broken, prices, verdict_json, verdict_text, write_files,
};
use crate::desk::study::{PLAN, Results};
use crate::table::Table;

/// What is written besides the report.
pub(crate) const FILES: [&str; 2] = ["schedule.csv", "planned.inp"];

/// A plan, and what comes of it.
pub(crate) struct Schedule {
    spec: ZoneSpec,
    timetable: Arc<Timetable>,
    step_s: u64,
    /// The plan's run, and the file's.
    results: Results,
}

impl Schedule {
    pub fn find(
        spec: &ZoneSpec,
        settings: PlanKeys,
        progress: &(dyn Fn(f64) + Sync),
    ) -> Result<Self> {
        let mut spec = as_forecast(spec);
        let planned = plan_ahead(&spec, settings, progress).context(spec.name.clone())?;
        let (timetable, step_s) = (Arc::new(planned.timetable), planned.step_s);
        spec.file.round_s = step_s;
        let results = beside_the_file(&spec, PLAN, timetable.clone(), timetable.end_s)?;
        Ok(Self {
            results,
            spec,
            timetable,
            step_s,
        })
    }

    /// Time 0, and each time at which any pump changes.
    fn times_s(&self) -> Vec<u64> {
        let changes = self.timetable.changes.iter().flatten();
        let mut times_s: Vec<u64> = changes.map(|change| change.0).collect();
        times_s.sort_unstable();
        times_s.dedup();
        times_s
    }

    fn ids(&self) -> impl Iterator<Item = &str> {
        self.spec.file.pumps.iter().map(|pump| pump.id.as_str())
    }

    /// When each pump runs, by the clock.
    fn runs(&self) -> Table {
        let network = self.spec.network.as_ref();
        let start_s = network.map_or(0, |network| network.start_clock_s);
        let is_long = self.timetable.end_s > DAY_S;
        let clock = |time_s: u64| {
            let (day, clock) = (
                (time_s + start_s) / DAY_S + 1,
                Time(((time_s + start_s) % DAY_S) as f64),
            );
            if is_long {
                format!("day {day} {clock}")
            } else {
                clock.to_string()
            }
        };
        let mut table = Table::new(&["pump", "speed", "runs, by the clock"]);
        for (pump, (id, changes)) in self.ids().zip(&self.timetable.changes).enumerate() {
            let same = changes
                .chunk_by(|a, b| a.1.is_running() == b.1.is_running())
                .filter(|same| same[0].1.is_running());
            let end_s = |from_s| {
                self.timetable
                    .next_switch_s(pump, from_s)
                    .unwrap_or(self.timetable.end_s)
            };
            let runs: Vec<String> = same
                .map(|same| format!("{} to {}", clock(same[0].0), clock(end_s(same[0].0))))
                .collect();
            let speeds = || {
                changes
                    .iter()
                    .map(|change| change.1.0)
                    .filter(|speed| *speed > 0.0)
            };
            let (speed, runs) = match speeds().reduce(f64::min).zip(speeds().reduce(f64::max)) {
                Some((least, most)) if least < most => {
                    (format!("{least} to {most}"), runs.join(", "))
                }
                Some((only, _)) => (only.to_string(), runs.join(", ")),
                None => ("-".to_owned(), "never".to_owned()),
            };
            table.row([id.to_owned(), speed, runs]);
        }
        table
    }

    fn csv(&self) -> Result<Vec<u8>> {
        let mut csv = csv::Writer::from_writer(Vec::new());
        csv.write_record(
            ["time_s".to_owned()]
                .into_iter()
                .chain(self.ids().map(|id| format!("speed.{id}"))),
        )?;
        for time_s in self.times_s() {
            let speeds = (0..self.timetable.changes.len())
                .map(|pump| self.timetable.speed(pump, time_s).to_string());
            csv.write_record([time_s.to_string()].into_iter().chain(speeds))?;
        }
        Ok(csv.into_inner()?)
    }

    fn inp(&self) -> Result<String> {
        let (spec, end_s) = (&self.spec, self.timetable.end_s);
        let pumps = self.timetable.changes.iter().zip(&spec.places.pumps);
        let changes = pumps.flat_map(|(changes, &link)| {
            changes
                .iter()
                .map(move |&(time_s, speed)| Timed::new(time_s, link, speed))
        });

        Ok(spec.network()?.with_schedule(
            &changes.collect::<Vec<_>>(),
            end_s,
            self.step_s,
            &prices(spec, end_s),
        )?)
    }
}

impl Plan for Schedule {
    fn breaches(&self) -> &[Breach] {
        &self.timetable.breaches
    }

    fn text(&self) -> String {
        format!(
            "{}\n{}",
            verdict_text(&self.results, self.breaches()),
            self.runs()
        )
    }

    fn json(&self) -> Result<Value> {
        let row = |time_s: u64| {
            let speeds = self
                .ids()
                .enumerate()
                .map(|(pump, id)| (id.to_owned(), json!(self.timetable.speed(pump, time_s).0)));
            json!({ "time_s": time_s, "speeds": Value::Object(speeds.collect()) })
        };
        let mut json = verdict_json(&self.results, self.breaches(), self.timetable.end_s)?;
        json["schedule"] = self.times_s().into_iter().map(row).collect();
        Ok(json)
    }

    fn write(&self, folder: &Path) -> Result<()> {
        write_files(&self.spec, folder, FILES, self.csv()?, &self.inp()?)?;
        crate::desk::report::write_plan(
            folder,
            &self.results,
            &[self.runs()],
            &broken(self.breaches()),
        )
    }
}
