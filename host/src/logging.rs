//! Logs, and the last line of a failed command. Both go to standard error.

use std::io::{IsTerminal, Write};
use std::process::ExitCode;
use std::sync::atomic::{AtomicBool, Ordering};

use anyhow::{Result, bail};
use tracing::level_filters::LevelFilter;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

use super::log_queue;
use super::settings::Settings;

static JSON: AtomicBool = AtomicBool::new(false);

/// Starts logging as the settings `log_format` and `log_level` say.
pub fn start(settings: &Settings) -> Result<()> {
    let level = settings.get("log_level")?.unwrap_or(LevelFilter::INFO);
    let ours = Targets::new().with_target("isobar", level);
    let layer = tracing_subscriber::fmt::layer()
        .with_writer(|| log_queue::Stderr)
        .with_target(false)
        .log_internal_errors(false);
    let layer = match settings.get::<String>("log_format")?.as_deref() {
        None | Some("text") => layer.with_ansi(std::io::stderr().is_terminal()).boxed(),
        Some("json") => {
            JSON.store(true, Ordering::Relaxed);
            layer.json().flatten_event(true).boxed()
        }
        Some(other) => bail!("log_format: {other:?} is not a format (the formats: text, json)"),
    };
    let _ = tracing_subscriber::registry()
        .with(layer.with_filter(ours))
        .try_init();
    Ok(())
}

/// From now on, a thread writes the log, so that nothing waits for it. The program must end through
/// [`finish`].
pub fn never_wait() {
    log_queue::start();
}

/// Whether logs are JSON, so that nothing else may be written among them.
pub fn is_json() -> bool {
    JSON.load(Ordering::Relaxed)
}

/// Turns a command's result into its exit code, with any error as one line.
pub fn finish(result: Result<ExitCode>) -> ExitCode {
    let code = result.unwrap_or_else(|error| {
        let line = format!("{error:#}").replace('\n', " ");
        if is_json() {
            tracing::error!("{line}");
        } else {
            let _ = log_queue::Stderr.write_all(format!("error: {line}\n").as_bytes());
        }
        ExitCode::FAILURE
    });
    log_queue::drain();
    code
}
