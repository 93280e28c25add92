//! `plant provision`: a CA, a broker configuration, and a folder for each identity.

mod authority;
mod compose;
mod former;
mod grafana;
mod identities;
mod mosquitto;
mod nats;

use std::fs::DirBuilder;
use std::net::IpAddr;
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use isobar_host::files;
use isobar_scenario::ZoneSpec;
use isobar_scenario::released::Scenario;
use isobar_scenario::values::some_of;
use isobar_wire::BrokerUrl;

use authority::Authority;
pub use authority::{Ledger, days_left};
use former::Holder;
pub(crate) use identities::PROBE;
use identities::{Identity, PRICES, identities};
pub(crate) use nats::Cluster;

/// What to provision.
pub struct Order {
    /// Where to write.
    pub out: PathBuf,
    /// How clients reach the broker.
    pub broker: BrokerUrl,
    /// The address that it listens on.
    pub listen: IpAddr,
    /// How long new certificates last.
    pub days: u32,
    /// Folders, or `all`, that get a new certificate for the same key.
    pub renew: Vec<String>,
    /// Folders whose certificates are revoked, and which get a new key.
    pub revoke: Vec<String>,
}

/// Writes or updates the folder, and returns a line for each identity. No key is ever overwritten.
pub fn provision(scenario: &Scenario, order: &Order) -> Result<Vec<String>> {
    provision_zone(&scenario.into(), order, None)
}

/// As [`provision`], with the topics of every point in the file. With a cluster, clients are sent
/// to its nodes and not to the order's broker.
pub(crate) fn provision_zone(
    spec: &ZoneSpec,
    order: &Order,
    cluster: Option<&Cluster>,
) -> Result<Vec<String>> {
    let identities = identities(spec)?;
    match cluster {
        Some(_) => Cluster::check(&identities)?,
        None => ensure!(
            !Cluster::folder(&order.out).exists(),
            "{} is a cluster's, which would not hear of this change; add --cluster, or delete it",
            Cluster::folder(&order.out).display()
        ),
    }
    let folders = || {
        identities
            .iter()
            .map(|identity| identity.folder.as_str())
            .chain(["broker"])
    };
    let is_current = |name: &str| folders().any(|folder| folder == name);
    let unknown = |name: &str| {
        format!(
            "{name:?} is not an identity of this site (its folders: {})",
            some_of(folders())
        )
    };
    for name in order.renew.iter().filter(|name| *name != "all") {
        ensure!(is_current(name), unknown(name));
    }
    ensure!(
        !order.revoke.iter().any(|name| name == "broker"),
        "clients check no revocation list, so a stolen broker key needs a new CA: provision a new folder"
    );
    let removed = order
        .revoke
        .iter()
        .filter(|name| !is_current(name))
        .map(|name| former::find(&order.out, &spec.site, name).with_context(|| unknown(name)));
    let removed = removed.collect::<Result<Vec<_>>>()?;
    Provisioner::open(spec, order, cluster)
        .and_then(|provisioner| provisioner.write(&identities, &removed))
        .with_context(|| format!("cannot provision {}", order.out.display()))
}

fn make_private(folder: &Path) -> std::io::Result<()> {
    DirBuilder::new().recursive(true).mode(0o700).create(folder)
}

/// One run of `plant provision`.
struct Provisioner<'a> {
    spec: &'a ZoneSpec,
    order: &'a Order,
    cluster: Option<&'a Cluster>,
    /// The addresses that this site's clients try, in order.
    brokers: Vec<BrokerUrl>,
    authority: Authority,
    /// Where this site's folders are.
    home: PathBuf,
    is_new_host: bool,
    lines: Vec<String>,
}

impl<'a> Provisioner<'a> {
    fn open(spec: &'a ZoneSpec, order: &'a Order, cluster: Option<&'a Cluster>) -> Result<Self> {
        make_private(&order.out)?;
        let mut authority = Authority::open(&order.out, spec.site.name())?;
        let lone = || vec![order.broker.clone()];
        let brokers = cluster.map_or_else(lone, |cluster| cluster.nodes_for(&spec.site));
        let (hosts, mut is_new_host) = (&mut authority.ledger.hosts, false);
        for broker in &brokers {
            let host = broker.host.trim_matches(['[', ']']).to_owned();
            if !hosts.contains(&host) {
                hosts.push(host);
                is_new_host = true;
            }
        }
        let home = authority.ledger.home(&order.out, &spec.site);
        Ok(Self {
            spec,
            order,
            cluster,
            brokers,
            authority,
            home,
            is_new_host,
            lines: Vec::new(),
        })
    }

    fn write(mut self, identities: &[Identity], removed: &[Holder]) -> Result<Vec<String>> {
        let (order, root) = (self.order, &self.order.out);
        let hosts = self.authority.ledger.hosts.clone();
        self.certify(&root.join("broker"), "broker", "broker", &hosts)?;
        for identity in identities {
            let folder = self.home.join(&identity.folder);
            self.certify(&folder, &identity.folder, &identity.name, &[])?;
            self.write_files(&folder, identity)?;
        }
        for Holder { folder, identity } in removed {
            self.authority.revoke(folder, identity)?;
            self.lines
                .push(format!("{}: {identity}, revoked", folder.display()));
        }
        files::replace(
            &root.join("broker/crl.pem"),
            self.authority.revocations()?.as_bytes(),
        )?;
        mosquitto::write(
            root,
            &self.spec.site,
            identities,
            order.listen,
            order.broker.port,
        )?;
        if order.renew.iter().any(|name| name == "all") {
            self.renew_other_sites()?;
        }
        if let Some(cluster) = self.cluster {
            let ours = identities.iter().map(|each| self.home.join(&each.folder));
            let others = former::of_other_sites(root, &self.spec.site)?;
            let holders = Vec::from_iter(ours.chain(others.into_iter().map(|each| each.folder)));
            cluster.write(root, order.listen, &hosts, &holders)?;
        }
        compose::write(&root.join("compose.yaml"))?;
        Ok(self.lines)
    }

    /// Sees that a folder has the key and the certificate that the order asks for. `name` is what
    /// the order calls it, and stands for the folders inside it too.
    fn certify(
        &mut self,
        folder: &Path,
        name: &str,
        identity: &str,
        hosts: &[String],
    ) -> Result<()> {
        make_private(folder)?;
        let is_named = |names: &[String]| {
            names
                .iter()
                .any(|named| Path::new(name).starts_with(named) || named == "all")
        };
        let outcome = if is_named(&self.order.revoke) {
            self.authority.revoke(folder, identity)?;
            "revoked, and has a new key"
        } else if !folder.join("cert.pem").exists() || !folder.join("key.pem").exists() {
            "new"
        } else if is_named(&self.order.renew) || (self.is_new_host && !hosts.is_empty()) {
            "renewed"
        } else {
            "kept"
        };
        if outcome != "kept" {
            self.authority
                .issue(folder, identity, hosts, self.order.days)?;
        }
        files::replace(&folder.join("ca.pem"), self.authority.pem.as_bytes())?;
        let days = days_left(&folder.join("cert.pem"))?;
        self.lines.push(format!(
            "{}: {identity}, {outcome}, {days} days left",
            folder.display()
        ));
        Ok(())
    }

    /// What an identity needs beside its certificate.
    fn write_files(&self, folder: &Path, identity: &Identity) -> Result<()> {
        let (spec, broker) = (self.spec, &self.brokers[0]);
        let last = identity.folder.rsplit('/').next();
        let role = last.filter(|_| identity.pump.is_none());
        match role.unwrap_or("agent") {
            "grafana" => grafana::write_grafana(folder, spec, broker),
            "telegraf" => Ok(files::replace(
                &folder.join("telegraf.conf"),
                grafana::telegraf(&spec.site, broker).as_bytes(),
            )?),
            "operator" | PRICES => Ok(()),
            role => write_settings(
                &folder.join(format!("{role}.toml")),
                identity,
                spec,
                &self.brokers,
            ),
        }
    }

    fn renew_other_sites(&mut self) -> Result<()> {
        for Holder { folder, identity } in former::of_other_sites(&self.order.out, &self.spec.site)?
        {
            let old = isobar_host::text::read(&folder.join("cert.pem"))?;
            self.certify(&folder, "all", &identity, &[])?;
            grafana::replace_certificate(&folder, &old)?;
        }
        Ok(())
    }
}

/// Writes a settings file. One that exists keeps the user's edits, and only follows the broker.
fn write_settings(
    path: &Path,
    identity: &Identity,
    spec: &ZoneSpec,
    brokers: &[BrokerUrl],
) -> Result<()> {
    let quoted = |text: &str| toml::Value::from(text).to_string();
    // One text with commas, and not a list, stays on the one line that is rewritten below.
    let addresses = Vec::from_iter(brokers.iter().map(BrokerUrl::to_string));
    let broker = format!("broker = {}", quoted(&addresses.join(", ")));
    if path.exists() {
        let old = isobar_host::text::read(path)?;
        let new: String = old
            .lines()
            .flat_map(|line| {
                [
                    if line.starts_with("broker = ") {
                        &broker
                    } else {
                        line
                    },
                    "\n",
                ]
            })
            .collect();
        return Ok(if new == old {
            Ok(())
        } else {
            std::fs::write(path, new)
        }?);
    }
    let mut settings = format!(
        "# {}\n# Paths are relative to this file.\nversion = 1\n{broker}\nsite = {}\nca = \
         \"ca.pem\"\ncert = \"cert.pem\"\nkey = \"key.pem\"\n",
        identity.purpose,
        quoted(spec.site.name()),
    );
    if identity.pump.is_some() || identity.folder == "plant" {
        settings += "connect_timeout = 0   # wait for the broker for ever\n";
    }
    if let Some(pump) = &identity.pump {
        settings += &format!("id = {}\ncheckpoint = \"checkpoint\"\n", quoted(pump));
    }
    Ok(files::create_private(path, settings.as_bytes())?)
}
