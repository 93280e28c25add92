//! The `agent` binary.

use std::io::Write;
use std::process::ExitCode;

use anyhow::Result;
use clap::{CommandFactory, Parser};
use isobar_agent::Rule;
use isobar_agent::daemon::{Daemon, KEYS};
use isobar_host::logging;
use isobar_host::settings::{Settings, SharedFlags};

/// Controls one pump: hears what each round cost, learns by regret matching, and answers with an
/// action.
#[derive(Parser)]
#[command(name = "agent", version, after_help = EXAMPLES)]
struct Flags {
    /// The pump, as the plant's scenario names it
    #[arg(long, value_name = "PUMP")]
    id: Option<String>,
    #[arg(long, value_name = "NAME", help = controller_help())]
    controller: Option<String>,
    /// Seeds the learner's draws, together with the id [default: 0]
    #[arg(long, value_name = "N")]
    seed: Option<String>,
    /// Keep the learner's state in this file, and resume from it
    #[arg(long, value_name = "FILE")]
    checkpoint: Option<String>,
    /// The least time between checkpoints [default: 30]
    #[arg(long, value_name = "SECONDS")]
    checkpoint_interval: Option<String>,
    #[command(flatten)]
    shared: SharedFlags,
    /// Print a completion script for a shell, and exit
    #[arg(long, value_name = "SHELL")]
    completions: Option<clap_complete::Shell>,
    /// Stop when standard input closes, as it does when a parent `plant --local` dies
    #[arg(long, hide = true)]
    stop_with_stdin: bool,
}

const EXAMPLES: &str = "Examples:
  agent --id west --broker mqtt://localhost:1883
  agent --config /etc/isobar/west/agent.toml";

fn controller_help() -> String {
    let names: Vec<&str> = Rule::ALL.iter().map(|rule| rule.name()).collect();
    names.join(", ") + " [default: tracking for a pump, robust for a game]"
}

fn run(flags: Flags) -> Result<ExitCode> {
    if let Some(shell) = flags.completions {
        let mut script = Vec::new();
        clap_complete::generate(shell, &mut Flags::command(), "agent", &mut script);
        std::io::stdout().write_all(&script)?;
        return Ok(ExitCode::SUCCESS);
    }
    let values = [
        flags.id,
        flags.controller,
        flags.seed,
        flags.checkpoint,
        flags.checkpoint_interval,
    ];
    let own: Vec<_> = KEYS.into_iter().zip(values).collect();
    let settings = Settings::load(&flags.shared, &own)?;
    logging::start(&settings)?;
    logging::never_wait();
    let daemon = Daemon::new(&settings)?;
    let (alive, orphaned) = tokio::sync::oneshot::channel::<()>();
    if flags.stop_with_stdin {
        std::thread::spawn(move || {
            let _ = std::io::copy(&mut std::io::stdin(), &mut std::io::sink());
            drop(alive);
        });
    }
    // Unlike `build`, this links none of the scheduler for many threads, which the plant turns on.
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build_local(Default::default())?;
    // As a task, and not the runtime's own future, it is woken without a system call.
    let task = runtime.spawn_local(daemon.run(async { drop(orphaned.await) }));
    runtime.block_on(task)?.map(|()| ExitCode::SUCCESS)
}

fn main() -> ExitCode {
    logging::finish(run(Flags::parse()))
}
