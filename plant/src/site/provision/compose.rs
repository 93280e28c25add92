//! The Compose file, which is the user's to edit once it is there.

use std::path::Path;

use anyhow::Result;
use isobar_host::{files, text};

const SHIPPED: &str = include_str!("../../../../deploy/compose.yaml");
/// The first release wrote this setting, which its Grafana does not know.
const NEVER_INSTALLS: &str = "GF_PLUGINS_PREINSTALL_SYNC: grafana-mqtt-datasource\n";

pub fn write(path: &Path) -> Result<()> {
    if !path.exists() {
        return Ok(files::replace(path, SHIPPED.as_bytes())?);
    }
    if text::read(path)
        .is_ok_and(|old| old.contains(NEVER_INSTALLS) && old.contains("grafana:12.0.0"))
    {
        tracing::warn!(
            "{} never installs Grafana's plug-in; delete it and provision again for one that does",
            path.display()
        );
    }
    Ok(())
}
