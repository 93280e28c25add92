//! What `plant plan` does with a schedule or with trigger levels: it replays them beside the file's
//! own controls, and writes them up.

use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result};
use isobar_control::plan::{Breach, Script};
use isobar_control::zone::{Zone, ZoneOptions};
use isobar_host::code_page::CodePage;
use isobar_host::files;
use isobar_hydraulics::Prices;
use isobar_scenario::ZoneSpec;
use isobar_scenario::file::{DemandKeys, EventType};
use isobar_scenario::spec::Instruments;
use isobar_scenario::values::Time;
use serde_json::{Value, json};

use crate::desk::study::{FILE, Results, play};
use crate::site::record::{Heading, Outcome};

/// A schedule, or trigger levels, with their replay.
pub trait Plan {
    /// The limits that it breaks.
    fn breaches(&self) -> &[Breach];

    /// What a terminal shows.
    fn text(&self) -> String;

    fn json(&self) -> Result<Value>;

    /// Writes its files and its report.
    fn write(&self, folder: &Path) -> Result<()>;
}

/// The scenario with only the network file's own demand, and perfect sensors. That is all that
/// a network file can hold.
pub fn as_forecast(spec: &ZoneSpec) -> ZoneSpec {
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

/// A script's run under this name, and then the file's.
pub fn beside_the_file(
    spec: &ZoneSpec,
    name: &str,
    script: Arc<dyn Script>,
    end_s: u64,
) -> Result<Results> {
    let replay = |controller: &str, zone: Result<Zone>| -> Result<Outcome> {
        let heading = Heading {
            site: spec.site.to_string(),
            controller: controller.to_owned(),
            ..Heading::default()
        };
        play(
            zone?,
            heading,
            end_s / spec.file.round_s,
            None,
            |_, _, _| Ok(()),
        )
    };
    let options = ZoneOptions {
        skip_what_ifs: true,
        ..ZoneOptions::default()
    };
    let (ours, file) = rayon::join(
        || replay(name, Zone::under_script(spec, 0, script)),
        || replay(FILE, Zone::on_simulator(spec, 0, None, options)),
    );
    Ok(Results(vec![vec![ours?], vec![file?]]))
}

/// A sentence for each limit that is broken.
pub fn broken(breaches: &[Breach]) -> Vec<String> {
    let line = |breach: &Breach| {
        format!(
            "At {} into the run, {}.",
            Time(breach.time_s as f64),
            breach.what
        )
    };
    breaches.iter().map(line).collect()
}

/// The verdict for a terminal, after a warning if any limit is broken.
pub fn verdict_text(results: &Results, breaches: &[Breach]) -> String {
    let faults = broken(breaches).into_iter();
    let mut text: String = faults.map(|line| format!("  - {line}\n")).collect();
    if !text.is_empty() {
        text = format!("Do not use this plan. It breaks these limits:\n{text}\n");
    }
    text.extend(results.verdicts().iter().map(ToString::to_string));
    text
}

/// The verdict, the broken limits and both accounts.
pub fn verdict_json(results: &Results, breaches: &[Breach], end_s: u64) -> Result<Value> {
    let account = |runs: &Vec<Outcome>| {
        runs[0]
            .audit()
            .map(|audit| audit.json())
            .unwrap_or_default()
    };
    let accounts = <[Value; 2]>::try_from(Vec::from_iter(results.0.iter().map(account)));
    let [ours, file] = accounts.ok().context("a replay is missing")?;
    let breach = |breach: &Breach| json!({ "time_s": breach.time_s, "limit": breach.what });
    Ok(json!({
        "version": 1,
        "verdict": results.verdicts().first(),
        "keeps_limits": breaches.is_empty(),
        "breaches": breaches.iter().map(breach).collect::<Value>(),
        "hours": end_s as f64 / 3600.0,
        "bill": ours["bill"],
        "kwh": ours["kwh"],
        "plan": ours,
        "file": file,
    }))
}

/// The scenario's prices, for a network file to hold.
pub fn prices(spec: &ZoneSpec, end_s: u64) -> Prices {
    let by_minute = (0..end_s / 60).filter_map(|minute| spec.tariff.price(None, 60 * minute));
    Prices::new(by_minute.collect(), spec.tariff.demand_charge())
}

/// Writes a table, and a network file in the code page of the user's own.
pub fn write_files(
    spec: &ZoneSpec,
    folder: &Path,
    names: [&str; 2],
    csv: Vec<u8>,
    inp: &str,
) -> Result<()> {
    let code_page = spec.code_page.unwrap_or(CodePage::UTF_8);
    for (name, bytes) in names.into_iter().zip([csv, code_page.encode(inp)]) {
        let path = folder.join(name);
        files::replace(&path, &bytes)
            .with_context(|| format!("cannot write {}", path.display()))?;
    }
    Ok(())
}
