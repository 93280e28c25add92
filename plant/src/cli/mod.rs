//! The command line of `plant`. Results go to standard output, and all else to standard error.

mod check;
mod operate;
mod plan;
mod probe;
mod provision;
mod solve;
mod study;

use std::io::{ErrorKind, Write};

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result};
use clap::{CommandFactory, Parser, Subcommand};
use isobar_host::logging;
use isobar_host::settings::{Settings, SharedFlags};

use crate::site::monitor::status::SiteStatus;

const EXAMPLES: &str = "Examples:
  plant --sim --local                     a simulated day of the built-in scenario
  plant --sim --local --pace 30 --http 8080
  plant init city.inp > city.toml && plant study city.toml --out results
  plant plan city.toml --out plan
  plant solve examples/games/irrigation.toml
  plant new-site --help                   a site file for real pumps, with no network file
  plant --bridge site.toml --shadow --config plant/plant.toml";

/// Holds a water network's pressure with one independent agent for each pump.
#[derive(Parser)]
#[command(name = "plant", version, after_help = EXAMPLES, args_conflicts_with_subcommands = true, arg_required_else_help = true)]
struct Flags {
    #[command(flatten)]
    operate: operate::Flags,
    /// Print a completion script for a shell, and exit
    #[arg(long, value_name = "SHELL", exclusive = true)]
    completions: Option<clap_complete::Shell>,
    #[command(subcommand)]
    command: Option<Command>,
}

#[derive(Subcommand)]
enum Command {
    /// Compare controllers on the same disturbances, in one process with no broker
    Study(study::Flags),
    /// Find the cheapest schedule for a scenario's pumps, and write it as an EPANET file
    Plan(plan::Flags),
    /// Find the robust correlated equilibrium of a game or a scenario, or check a distribution
    Solve(solve::Flags),
    /// Print a scenario for an EPANET network
    Init {
        /// The network
        #[arg(value_name = "NETWORK.inp")]
        network: PathBuf,
        #[command(flatten)]
        choices: crate::desk::init::Choices,
    },
    /// Write a site file for real equipment, with a learned model and in shadow mode
    NewSite(crate::desk::new_site::Flags),
    /// Validate a scenario, site, game, network, settings or state file, without connecting
    Check(check::Flags),
    /// Write a CA, a broker's configuration, and a folder for each host
    Provision(provision::Flags),
    /// Show a running site from its monitoring topics; exit 2 on an alarm or a plant that is not
    /// running
    Status {
        /// Print JSON
        #[arg(long)]
        json: bool,
        #[command(flatten)]
        shared: SharedFlags,
    },
}

/// Writes a result. A reader that has had enough, such as `head`, is no error.
fn print(text: impl std::fmt::Display) -> Result<()> {
    match write!(std::io::stdout(), "{text}") {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => Err(error.into()),
        _ => Ok(()),
    }
}

fn print_json(value: &impl serde::Serialize) -> Result<()> {
    print(serde_json::to_string_pretty(value)? + "\n")
}

/// Runs a future on this thread.
fn block_on<T>(future: impl Future<Output = Result<T>>) -> Result<T> {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()?;
    runtime.block_on(future)
}

/// Runs the command that the arguments give.
pub fn main() -> Result<ExitCode> {
    let flags = Flags::parse();
    isobar_hydraulics::report_crashes();
    if let Some(shell) = flags.completions {
        let mut script = Vec::new();
        clap_complete::generate(shell, &mut Flags::command(), "plant", &mut script);
        return print(String::from_utf8_lossy(&script)).map(|()| ExitCode::SUCCESS);
    }
    let Some(command) = flags.command else {
        return operate::run(flags.operate).map(|()| ExitCode::SUCCESS);
    };
    let shared = if let Command::Status { shared, .. } = &command {
        shared.clone()
    } else {
        SharedFlags::default()
    };
    let settings = Settings::load(&shared, &operate::KEYS.map(|key| (key, None)))?;
    logging::start(&settings)?;
    match command {
        Command::Study(flags) => study::run(flags, &settings)?,
        Command::Solve(flags) => solve::run(&flags)?,
        Command::Plan(flags) => plan::run(flags, &settings)?,
        Command::Init { network, choices } => {
            print(crate::desk::init::propose_with(&network, &choices)?)?
        }
        Command::NewSite(flags) => run_new_site(&flags)?,
        Command::Check(flags) => check::run(&flags)?,
        Command::Provision(flags) => provision::run(flags)?,
        Command::Status { json, .. } => {
            let status = block_on(SiteStatus::read(
                &settings.access()?,
                &settings.site()?,
                settings.connect_timeout()?,
            ))?;
            if json {
                print_json(&status)
            } else {
                print(&status)
            }?;
            return Ok(if status.ok {
                ExitCode::SUCCESS
            } else {
                ExitCode::from(2)
            });
        }
    }
    Ok(ExitCode::SUCCESS)
}

fn run_new_site(flags: &crate::desk::new_site::Flags) -> Result<()> {
    let text = crate::desk::new_site::propose(flags)?;
    let Some(path) = &flags.out else {
        return print(text);
    };
    std::fs::File::create_new(path)
        .and_then(|mut file| file.write_all(text.as_bytes()))
        .with_context(|| format!("cannot write {}", path.display()))?;
    print(format_args!(
        "Wrote {}. Go through its lines marked CHECK; its first lines say what comes next.\n",
        path.display()
    ))
}
