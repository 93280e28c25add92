//! `plant plan`.

use std::path::PathBuf;

use anyhow::{Result, bail};
use isobar_host::settings::Settings;
use isobar_scenario::values::Time;

use super::{print, print_json};
use crate::desk::schedule::{FILES, Schedule};
use crate::progress::Progress;
use crate::site::record::free_folder;
use crate::subject::Input;

/// The steps in which progress is counted.
const STEPS: u64 = 1000;

#[derive(clap::Args)]
pub struct Flags {
    /// The scenario, as `plant init` writes it
    spec: PathBuf,
    /// How far ahead to plan [default: the scenario's horizon_h, or 24]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=168))]
    hours: Option<u32>,
    /// The most starts of each pump in a day, counted as if the day repeated [default: the
    /// scenario's starts_per_day, or 6]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=240))]
    starts: Option<u32>,
    /// Write schedule.csv, planned.inp and report.html here, never over an earlier plan
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Print JSON instead of text
    #[arg(long)]
    json: bool,
}

pub fn run(flags: Flags, environment: &Settings) -> Result<()> {
    let input = Input::read(&[flags.spec])?;
    let Input::Water(spec) = &input else {
        bail!("plan takes a scenario, not a game")
    };
    input.announce_readings();
    let mut settings = spec.file.plan.unwrap_or_default();
    settings.horizon_h = flags.hours.map_or(settings.horizon_h, f64::from);
    settings.starts_per_day = flags
        .starts
        .map_or(settings.starts_per_day, |starts| starts as usize);
    spec.network()?;
    let asked = flags.out.or(environment.path("out"));
    let folder = asked.map(|out| free_folder(&out, &FILES)).transpose()?;

    let progress = Progress::new("planning", STEPS);
    let schedule = Schedule::find(spec, settings, &|share| {
        progress.set((share * STEPS as f64) as u64)
    })?;
    drop(progress);
    if flags.json {
        print_json(&schedule.json()?)
    } else {
        print(schedule.text())
    }?;
    if let Some(folder) = &folder {
        schedule.write(folder)?;
        tracing::info!(
            "{} and report.html are in {}",
            FILES.join(", "),
            folder.display()
        );
    }
    match schedule.breaches().first() {
        Some(breach) => bail!(
            "{}: no plan was found that keeps every limit; in the best, at {} into the run, {}",
            spec.name,
            Time(breach.time_s as f64),
            breach.what
        ),
        None => Ok(()),
    }
}
