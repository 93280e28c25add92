//! `plant check --probe`: every point of a site, read once.

use std::path::Path;
use std::sync::Arc;

use anyhow::{Result, ensure};
use isobar_control::scenario::Setup;
use isobar_control::scenario::site::Quantity;
use isobar_field::Field;
use isobar_host::settings::{Settings, SharedFlags};
use isobar_wire::Connection;

use super::{operate, print};
use crate::site::provision::PROBE;
use crate::table::Table;

/// A broker may take the client id from the certificate, so a probe has a certificate of its own.
fn connection(
    path: &Path,
    setup: &Setup,
    broker: Option<&Connection>,
) -> Result<Option<Connection>> {
    let config = setup
        .scenario
        .file
        .bridge
        .scada_config
        .as_ref()
        .map(|config| path.with_file_name(config));
    let own = config.map(|config| config.with_file_name(PROBE).join(format!("{PROBE}.toml")));
    if let Some(own) = own.filter(|own| own.exists()) {
        return Settings::from_file(&own, &[])?.connection().map(Some);
    }
    let shared = operate::scada_connection(path, setup, broker)?;
    if shared
        .as_ref()
        .and_then(|shared| shared.tls.as_ref()?.client.as_ref())
        .is_some()
    {
        tracing::warn!(
            "the probe has the bridge's certificate, and may disconnect a running bridge; \
             plant provision makes one for it in scada/{PROBE}"
        );
    }
    Ok(shared)
}

pub fn run(path: &Path, broker: Option<String>) -> Result<()> {
    let setup = Setup::read(path)?;
    let scenario = &setup.scenario;
    ensure!(
        scenario.has_field_points(),
        "{} has no field points to probe",
        scenario.name
    );
    let given = Settings::load(
        &SharedFlags {
            broker,
            ..SharedFlags::default()
        },
        &operate::KEYS.map(|key| (key, None)),
    )?;
    let broker = given
        .get::<String>("broker")?
        .map(|_| given.connection())
        .transpose()?;
    let scada = connection(path, &setup, broker.as_ref())?;
    let wiring = Arc::new(setup.wiring()?);
    let values = Field::probe(scenario, &wiring, scada.as_ref())?.read();
    let (mut table, mut failed) = (Table::new(&["point", "value"]), 0);
    for (channel, value) in wiring.channels.iter().zip(values) {
        let (unit, size) = channel.unit;
        let shown = match (channel.quantity, value) {
            (quantity, _) if quantity.is_written() => "(a command: not written)".to_owned(),
            (Quantity::Flag, Ok(set)) => if set == 1.0 { "yes" } else { "no" }.to_owned(),
            (Quantity::Head, Ok(metres)) if unit != "m" => {
                format!("{:.3} {unit} = {metres:.2} m", metres / size)
            }
            (_, Ok(value)) => format!("{:.3} {unit}", value / size),
            (_, Err(failure)) => {
                failed += 1;
                format!("FAILED: {}", failure.cause())
            }
        };
        table.row([channel.name.clone(), shown]);
    }
    print(table)?;
    ensure!(
        failed == 0,
        "{failed} of the site's points could not be read"
    );
    Ok(())
}
