//! `plant plan`.

use std::path::PathBuf;

use anyhow::{Result, bail};

use isobar_host::settings::Settings;
use isobar_planner::TriggerTask;
use isobar_scenario::values::Time;

use super::{print, print_json};
use crate::desk::replay::Plan;
use crate::desk::schedule::{self, Schedule};
use crate::desk::triggers::{self, TunedLevels};
use crate::progress::Progress;
use crate::site::record::free_folder;
use crate::subject::Input;

/// The steps in which progress is counted.
const STEPS: u64 = 1000;
/// Trigger levels are replayed for a week, unless the user says otherwise.
const TRIGGER_HOURS: u32 = 168;
/// Levels for a real PLC are made ready for this much demand noise, even if the scenario has none.
const REAL_NOISE: f64 = 0.05;

#[derive(clap::Args)]
pub struct Flags {
    /// The scenario, as `plant init` writes it
    spec: PathBuf,
    /// How far ahead to plan [default: the scenario's horizon_h, or 24; with --triggers, 168]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=168))]
    hours: Option<u32>,
    /// The most starts of each pump in a day, counted as if the day repeated [default: the
    /// scenario's starts_per_day, or 6]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=240))]
    starts: Option<u32>,
    /// Tune start and stop levels for each tariff period, to type into a PLC, in place of a schedule
    #[arg(long)]
    triggers: bool,
    /// Keep those levels the same through each period
    #[arg(long, requires = "triggers")]
    stepped: bool,
    /// Write schedule.csv and planned.inp, or triggers.csv and triggers.inp, and report.html here,
    /// never over an earlier plan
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
    let files = if flags.triggers {
        triggers::FILES
    } else {
        schedule::FILES
    };
    let folder = asked.map(|out| free_folder(&out, &files)).transpose()?;

    let progress = Progress::new("planning", STEPS);
    let show = |share| progress.set((share * STEPS as f64) as u64);
    let plan: Box<dyn Plan> = if flags.triggers {
        let task = TriggerTask {
            settings,
            run_s: 3600 * u64::from(flags.hours.unwrap_or(TRIGGER_HOURS)),
            may_slope: !flags.stepped,
            least_noise: REAL_NOISE,
        };
        Box::new(TunedLevels::find(spec, task, &show)?)
    } else {
        Box::new(Schedule::find(spec, settings, &show)?)
    };
    drop(progress);
    if flags.json {
        print_json(&plan.json()?)
    } else {
        print(plan.text())
    }?;
    if let Some(folder) = &folder {
        plan.write(folder)?;
        tracing::info!(
            "{} and report.html are in {}",
            files.join(", "),
            folder.display()
        );
    }
    match plan.breaches().first() {
        Some(breach) => bail!(
            "{}: no plan was found that keeps every limit; in the best, at {} into the run, {}",
            spec.name,
            Time(breach.time_s as f64),
            breach.what
        ),
        None => Ok(()),
    }
}
