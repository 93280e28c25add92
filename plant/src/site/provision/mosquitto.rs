//! Mosquitto's configuration and ACL, filled in from those in `broker-config/`.

use std::fmt::Write;
use std::fs;
use std::net::IpAddr;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use isobar_host::{files, text};
use isobar_wire::{Site, escape};

use super::Identity;

const CONFIGURATION: &str = include_str!("../../../../broker-config/mosquitto.conf");
/// Where that file expects the broker's folder, and how it listens.
const INSTALLED: &str = "/etc/mosquitto/isobar";
const LISTENER: &str = "listener 8883 127.0.0.1";

const STORAGE: &str = "\n# Grafana subscribes only once, so its session must outlive a restart of the broker.\n\
persistence true\npersistence_location /etc/mosquitto/isobar/data/\n";

fn acl(site: &Site, identities: &[Identity]) -> String {
    let mut acl = format!(
        "# Site {}, as `plant provision` writes it. Whatever is not listed is denied.\n",
        escape(site.name())
    );
    for identity in identities {
        let _ = writeln!(acl, "\n# {}\nuser {}", identity.purpose, identity.name);
        for (access, topics) in [("read", &identity.reads), ("write", &identity.writes)] {
            acl.extend(
                topics
                    .iter()
                    .map(|topic| format!("topic {access} {topic}\n")),
            );
        }
    }
    acl
}

/// Writes this site's part of the ACL, joins all the parts, and writes the configurations.
pub fn write(
    root: &Path,
    site: &Site,
    identities: &[Identity],
    listen: IpAddr,
    port: u16,
) -> Result<()> {
    let (parts, broker) = (root.join("acl.d"), root.join("broker").canonicalize()?);
    fs::create_dir_all(&parts)?;
    files::replace(
        &parts.join(format!("{}.acl", escape(site.name()))),
        acl(site, identities).as_bytes(),
    )?;
    let mut paths = fs::read_dir(&parts)?
        .map(|entry| Ok(entry?.path()))
        .collect::<Result<Vec<_>>>()?;
    paths.retain(|path| crate::subject::has_extension(path, "acl"));
    paths.sort();
    let whole = paths
        .iter()
        .map(|path| text::read(path))
        .collect::<Result<Vec<_>>>()?
        .join("\n");
    files::replace(&broker.join("acl"), whole.as_bytes())?;

    let installed = CONFIGURATION.replace(LISTENER, &format!("listener {port} {listen}"));
    files::replace(&broker.join("isobar.conf"), installed.as_bytes())?;
    let here = broker.to_str().context("the folder's name must be UTF-8")?;
    ensure!(
        !here.contains(char::is_control),
        "the folder's name must have no control characters"
    );
    // Debian's own configuration stores sessions, and Mosquitto refuses a second location.
    fs::create_dir_all(broker.join("data"))?;
    let standalone = installed + STORAGE;
    files::replace(&broker.join("standalone.conf"), standalone.as_bytes())?;
    let mut in_place = standalone.replace(INSTALLED, here);
    if rustix::process::geteuid().is_root() {
        in_place += "\n# Root owns these keys, and Mosquitto would drop to its own user before reading them.\n\
                     # That suits a trial. For a service, install broker/isobar.conf instead.\nuser root\n";
    }
    Ok(files::replace(
        &root.join("mosquitto.conf"),
        in_place.as_bytes(),
    )?)
}
