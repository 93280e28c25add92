//! `plant --sim` and `plant --bridge`.

mod flags;
mod launch;
mod settings;
mod timing;

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, bail, ensure};
use isobar_control::scenario::Scenario;
use isobar_field::emulator;
use isobar_host::logging;
use isobar_host::service::Service;

pub use flags::Flags;
pub use settings::{KEYS, RunSettings, scada_connection};

use super::block_on;
use crate::subject::Subject;
use launch::Launch;

/// A timer cannot tick with no period at all, so `--pace max` serves a round this often.
const SHORTEST_SERVED_ROUND: Duration = Duration::from_millis(1);

pub fn run(mut flags: Flags) -> Result<()> {
    let layers = flags.settings()?;
    logging::start(&layers)?;
    let settings = RunSettings::read(&layers)?;
    flags.local |= flags.sim.is_some() && layers.get::<String>("broker")?.is_none();
    let subject = match (&flags.sim, &flags.bridge) {
        (Some(paths), _) => Subject::read(paths)?,
        (_, Some(path)) => Subject::Water(Arc::new(Scenario::read(path)?)),
        _ => bail!("give --sim, --bridge or a command; see plant --help"),
    };
    ensure!(
        flags.local || (settings.controller.is_none() && settings.listen.is_none()),
        "--controller and --listen need --local; otherwise each agent picks its own controller"
    );
    subject.check_disturbances(settings.disturbances)?;
    match (flags.serve_modbus, &subject) {
        (Some(address), Subject::Water(scenario)) => {
            block_on(serve_modbus(scenario, address.0, &settings))
        }
        (Some(_), Subject::Game(..)) => bail!("--serve-modbus needs a scenario, not a game"),
        (None, _) => {
            let site = layers
                .get("site")?
                .unwrap_or_else(|| subject.site().clone());
            block_on(
                Launch {
                    flags,
                    layers,
                    settings,
                    subject,
                    site,
                }
                .run(),
            )
        }
    }
}

async fn serve_modbus(
    scenario: &Arc<Scenario>,
    address: SocketAddr,
    settings: &RunSettings,
) -> Result<()> {
    let period_s = scenario.file.round_s as f64 / settings.pace.unwrap_or(1.0);
    let period = Duration::from_secs_f64(period_s).max(SHORTEST_SERVED_ROUND);
    let mut service = Service::new()?;
    service.ready();
    tokio::select! {
        result = emulator::serve(scenario, address, settings.seed, period, settings.rounds) => result,
        () = service.stopped() => Ok(()),
    }
}
