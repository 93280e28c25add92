//! `plant check --probe`: every point of a site, read once.

use std::path::Path;
use std::sync::Arc;

use anyhow::{Result, ensure};
use isobar_field::Field;
use isobar_host::settings::{Settings, SharedFlags};
use isobar_scenario::ZoneSpec;
use isobar_scenario::wiring::{FieldWiring, Quantity};
use isobar_wire::Access;

use super::{operate, print};
use crate::site::provision::PROBE;
use crate::subject::read_site;
use crate::table::Table;

/// A broker may take the client id from the certificate, so a probe has a certificate of its own.
fn connection(path: &Path, spec: &ZoneSpec, broker: Option<&Access>) -> Result<Option<Access>> {
    let named = spec.file.bridge.scada_config.as_ref();
    let config = named.map(|config| path.with_file_name(config));
    let own = config.map(|config| config.with_file_name(PROBE).join(format!("{PROBE}.toml")));
    if let Some(own) = own.filter(|own| own.exists()) {
        return Settings::from_file(&own, &[])?.access().map(Some);
    }
    let shared = operate::scada_connection(path, spec, broker)?;
    if shared
        .as_ref()
        .is_some_and(|shared| shared.client.is_some())
    {
        tracing::warn!(
            "the probe has the bridge's certificate, and may disconnect a running bridge; \
             plant provision makes one for it in scada/{PROBE}"
        );
    }
    Ok(shared)
}

pub fn run(path: &Path, broker: Option<String>) -> Result<()> {
    let spec = read_site(path)?;
    let given = Settings::load(
        &SharedFlags {
            broker,
            ..SharedFlags::default()
        },
        &operate::KEYS.map(|key| (key, None)),
    )?;
    let broker = given
        .get::<String>("broker")?
        .map(|_| given.access())
        .transpose()?;
    let scada = connection(path, &spec, broker.as_ref())?;
    let wiring = Arc::new(FieldWiring::of(&spec)?);
    let values = Field::for_probe(&spec, &wiring, scada.as_ref())?.read();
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
