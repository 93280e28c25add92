//! A plan for a user: replayed beside the file's own controls, and written out.

use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result};
use isobar_control::plan::{Breach, Timetable};
use isobar_control::zone::{Zone, ZoneOptions};
use isobar_host::clock::DAY_S;
use isobar_host::code_page::CodePage;
use isobar_host::files;
use isobar_hydraulics::{Prices, Timed};
use isobar_planner::plan_ahead;
use isobar_scenario::ZoneSpec;
use isobar_scenario::file::{DemandKeys, EventType, PlanKeys};
use isobar_scenario::spec::Instruments;
use isobar_scenario::values::Time;
use serde_json::{Value, json};

use crate::desk::study::{FILE, PLAN, Results, play};
use crate::site::record::{Heading, Outcome};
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
        let replay = |controller: &str, zone: Result<Zone>| -> Result<Outcome> {
            let heading = Heading {
                site: spec.site.to_string(),
                controller: controller.to_owned(),
                ..Heading::default()
            };
            play(zone?, heading, timetable.end_s / step_s, None, |_, _, _| {
                Ok(())
            })
        };
        let options = ZoneOptions {
            skip_what_ifs: true,
            ..ZoneOptions::default()
        };
        let (ours, file) = rayon::join(
            || replay(PLAN, Zone::on_script(&spec, &timetable)),
            || replay(FILE, Zone::on_simulator(&spec, 0, None, options)),
        );
        Ok(Self {
            results: Results(vec![vec![ours?], vec![file?]]),
            spec,
            timetable,
            step_s,
        })
    }

    pub fn breaches(&self) -> &[Breach] {
        &self.timetable.breaches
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

    fn broken(&self) -> Vec<String> {
        let line = |breach: &Breach| {
            format!(
                "At {} into the run, {}.",
                Time(breach.time_s as f64),
                breach.what
            )
        };
        self.breaches().iter().map(line).collect()
    }

    /// What a terminal shows.
    pub fn text(&self) -> String {
        let faults = self.broken().into_iter();
        let broken: String = faults.map(|line| format!("  - {line}\n")).collect();
        let warning = if broken.is_empty() {
            broken
        } else {
            format!("Do not use this plan. It breaks these limits:\n{broken}\n")
        };
        let verdicts = self.results.verdicts().into_iter();
        let verdict: String = verdicts.map(|verdict| verdict.to_string()).collect();
        format!("{warning}{verdict}\n{}", self.runs())
    }

    pub fn json(&self) -> Result<Value> {
        let accounts = self.results.0.iter().map(|runs| {
            runs[0]
                .audit()
                .map(|audit| audit.json())
                .unwrap_or_default()
        });
        let [ours, file] = <[Value; 2]>::try_from(accounts.collect::<Vec<_>>())
            .ok()
            .context("a replay is missing")?;
        let breach = |breach: &Breach| json!({ "time_s": breach.time_s, "limit": breach.what });
        let row = |time_s: u64| {
            let speeds = self
                .ids()
                .enumerate()
                .map(|(pump, id)| (id.to_owned(), json!(self.timetable.speed(pump, time_s).0)));
            json!({ "time_s": time_s, "speeds": Value::Object(speeds.collect()) })
        };
        Ok(json!({
            "version": 1,
            "verdict": self.results.verdicts().first(),
            "keeps_limits": self.breaches().is_empty(),
            "breaches": self.breaches().iter().map(breach).collect::<Value>(),
            "hours": self.timetable.end_s as f64 / 3600.0,
            "bill": ours["bill"],
            "kwh": ours["kwh"],
            "plan": ours,
            "file": file,
            "schedule": self.times_s().into_iter().map(row).collect::<Value>(),
        }))
    }

    pub fn write(&self, folder: &Path) -> Result<()> {
        let code_page = self.spec.code_page.unwrap_or(CodePage::UTF_8);
        for (name, bytes) in FILES
            .into_iter()
            .zip([self.csv()?, code_page.encode(&self.inp()?)])
        {
            let path = folder.join(name);
            files::replace(&path, &bytes)
                .with_context(|| format!("cannot write {}", path.display()))?;
        }
        crate::desk::report::write_plan(folder, &self.results, &self.runs(), &self.broken())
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
        let (spec, tariff, end_s) = (&self.spec, &self.spec.tariff, self.timetable.end_s);
        let pumps = self.timetable.changes.iter().zip(&spec.places.pumps);
        let changes = pumps.flat_map(|(changes, &link)| {
            changes
                .iter()
                .map(move |&(time_s, speed)| Timed::new(time_s, link, speed))
        });
        let by_minute = (0..end_s / 60).filter_map(|minute| tariff.price(None, 60 * minute));
        let prices = Prices::new(by_minute.collect(), tariff.demand_charge());
        Ok(spec.network()?.with_schedule(
            &changes.collect::<Vec<_>>(),
            end_s,
            self.step_s,
            &prices,
        )?)
    }
}

/// The scenario with only the network file's own demand, and perfect sensors. That is all that
/// `planned.inp` can hold.
fn as_forecast(spec: &ZoneSpec) -> ZoneSpec {
    let mut spec = spec.clone();
    spec.instruments = Instruments::default();
    let events = spec.file.events.len();
    spec.file
        .events
        .retain(|event| event.kind == EventType::Setpoint);
    if spec.series.take().is_some()
        || !spec.file.demand.regimes.is_empty()
        || spec.file.events.len() < events
    {
        tracing::info!(
            "the plan is for the network file's own demand, without the scenario's \
             series, regimes and events"
        );
    }
    spec.file.demand = DemandKeys::default();
    spec
}
