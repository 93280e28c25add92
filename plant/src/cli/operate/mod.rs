//! `plant --sim` and `plant --bridge`.

mod flags;
mod launch;
mod settings;
mod timing;

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, bail, ensure};
use isobar_field::emulator;
use isobar_host::logging;
use isobar_host::service::Service;
use isobar_scenario::ZoneSpec;

pub use flags::Flags;
pub use settings::{KEYS, RunSettings, scada_connection};

use super::block_on;
use crate::subject::{Input, read_site};
use launch::Launch;

/// A timer cannot tick with no period at all, so `--pace max` serves a round this often.
const SHORTEST_SERVED_ROUND: Duration = Duration::from_millis(1);

pub fn run(mut flags: Flags) -> Result<()> {
    let layers = flags.settings()?;
    logging::start(&layers)?;
    let settings = RunSettings::read(&layers)?;
    flags.local |= flags.sim.is_some() && layers.get::<String>("broker")?.is_none();
    let input = match (&flags.sim, &flags.bridge) {
        (Some(paths), _) => Input::read(paths)?,
        (_, Some(path)) => Input::Water(Arc::new(read_site(path)?)),
        _ => bail!("give --sim, --bridge or a command; see plant --help"),
    };
    ensure!(
        flags.local || (settings.controller.is_none() && settings.listen.is_none()),
        "--controller and --listen need --local; otherwise each agent picks its own controller"
    );
    let input = input.with_model(settings.model)?;
    ensure!(
        !flags.shadow || matches!(input, Input::Water(_)),
        "--shadow needs a scenario or a site, not a game"
    );
    let subject = input.subject();
    subject.check_disturbances(settings.disturbances)?;
    for warning in flags.idle_settings(&layers, &input)? {
        tracing::warn!("{warning}");
    }
    match (flags.serve_modbus, &input) {
        (Some(address), Input::Water(spec)) => block_on(serve_modbus(spec, address.0, &settings)),
        (Some(_), Input::Game(..)) => bail!("--serve-modbus needs a scenario, not a game"),
        (None, _) => {
            let site = layers
                .get("site")?
                .unwrap_or_else(|| subject.site().clone());
            let launch = Launch {
                flags,
                layers,
                settings,
                input,
                subject,
                site,
            };
            // As a task, and not the runtime's own future, it is woken without a system call.
            block_on(async { tokio::spawn(launch.run()).await? })
        }
    }
}

async fn serve_modbus(spec: &ZoneSpec, address: SocketAddr, settings: &RunSettings) -> Result<()> {
    let period_s = spec.file.round_s as f64 / settings.pace.unwrap_or(1.0);
    let period = Duration::from_secs_f64(period_s).max(SHORTEST_SERVED_ROUND);
    let mut service = Service::new()?;
    service.ready();
    tokio::select! {
        result = emulator::serve(spec, address, settings.seed, period, settings.rounds) => result,
        () = service.stopped() => Ok(()),
    }
}
