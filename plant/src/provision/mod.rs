//! `plant provision`: a CA, a broker configuration, and a folder for each identity.

mod authority;
mod grafana;
mod mosquitto;

use std::fs::DirBuilder;
use std::net::IpAddr;
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use isobar_host::files;
use isobar_wire::{BrokerUrl, Role, escape};

use authority::Authority;
pub use authority::{Ledger, days_left};

use isobar_control::scenario::values::some_of;
use isobar_control::scenario::{Scenario, Setup};
use isobar_field::scada_identity;

/// Names in the output folder that no pump may take.
const RESERVED: [&str; 14] = [
    "acl.d",
    "broker",
    "ca-key.pem",
    "ca.pem",
    "compose.yaml",
    "grafana",
    "ledger.json",
    "monitor",
    "mosquitto.conf",
    "operator",
    "plant",
    "scada",
    "sites",
    "telegraf",
];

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

/// One client of the broker.
struct Identity {
    name: String,
    folder: String,
    purpose: &'static str,
    reads: Vec<String>,
    writes: Vec<String>,
    /// For an agent, its pump.
    pump: Option<String>,
}

fn identities(setup: &Setup) -> Result<Vec<Identity>> {
    let scenario = &setup.scenario;
    let site = &scenario.site;
    let of = |role: Role, folder: &str, purpose| Identity {
        name: role.identity(site),
        folder: folder.to_owned(),
        purpose,
        reads: role.reads(site),
        writes: role.writes(site),
        pump: if let Role::Agent(pump) = role {
            Some(pump)
        } else {
            None
        },
    };
    let mut all = vec![
        of(
            Role::Plant,
            "plant",
            "The plant hears actions and set points, and publishes costs and monitoring.",
        ),
        of(
            Role::Operator,
            "operator",
            "The operator changes set points, and nothing else.",
        ),
        of(
            Role::Monitor("status".to_owned()),
            "monitor",
            "A monitor only reads. This one is for people.",
        ),
        of(
            Role::Monitor("grafana".to_owned()),
            "grafana",
            "Grafana's monitor.",
        ),
        of(
            Role::Monitor("telegraf".to_owned()),
            "telegraf",
            "Telegraf's monitor.",
        ),
    ];
    for pump in &scenario.file.pumps {
        let mut folder = escape(&pump.id);
        if RESERVED.contains(&folder.to_lowercase().as_str()) {
            folder = format!("%{:02X}{}", folder.as_bytes()[0], &folder[1..]);
        }
        all.push(of(
            Role::Agent(pump.id.clone()),
            &folder,
            "An agent hears its own cost, and speaks for its own pump.",
        ));
    }
    let wiring = setup.wiring()?;
    let (reads, writes) = (wiring.topics(false), wiring.topics(true));
    if reads.len() + writes.len() > 0 {
        let purpose = "The bridge's second connection, for the site's SCADA topics.";
        all.push(Identity {
            name: scada_identity(site),
            folder: "scada".to_owned(),
            purpose,
            reads,
            writes,
            pump: None,
        });
    }
    Ok(all)
}

/// Writes or updates the folder, and returns a line for each identity. No key is ever overwritten.
pub fn provision(scenario: &Scenario, order: &Order) -> Result<Vec<String>> {
    provision_setup(&std::sync::Arc::new(scenario.clone()).into(), order)
}

/// As [`provision`], with the topics of every point in the file.
pub(crate) fn provision_setup(setup: &Setup, order: &Order) -> Result<Vec<String>> {
    let scenario = &*setup.scenario;
    let identities = identities(setup)?;
    let folders = || {
        identities
            .iter()
            .map(|identity| identity.folder.as_str())
            .chain(["broker"])
    };
    for name in order
        .renew
        .iter()
        .filter(|name| *name != "all")
        .chain(&order.revoke)
    {
        ensure!(
            folders().any(|folder| folder == name),
            "{name:?} is not an identity of this site (its folders: {})",
            some_of(folders())
        );
    }
    ensure!(
        !order.revoke.iter().any(|name| name == "broker"),
        "clients check no revocation list, so a stolen broker key needs a new CA: provision a new folder"
    );
    write(scenario, order, &identities)
        .with_context(|| format!("cannot provision {}", order.out.display()))
}

fn write(scenario: &Scenario, order: &Order, identities: &[Identity]) -> Result<Vec<String>> {
    let (root, site) = (&order.out, &scenario.site);
    let make = |folder: &Path| DirBuilder::new().recursive(true).mode(0o700).create(folder);
    make(root)?;
    let mut authority = Authority::open(root, site.name())?;
    let is_first = authority.ledger.first_site == site.name();
    let home = if is_first {
        root.clone()
    } else {
        root.join("sites").join(escape(site.name()))
    };
    let host = order.broker.host.trim_matches(['[', ']']).to_owned();
    let is_new_host = !authority.ledger.hosts.contains(&host);
    authority.ledger.hosts.extend(is_new_host.then_some(host));

    let mut lines = Vec::new();
    let mut certify = |authority: &mut Authority,
                       folder: &Path,
                       name: &str,
                       identity: &str,
                       hosts: &[String]|
     -> Result<()> {
        make(folder)?;
        let is_named = |names: &[String]| names.iter().any(|named| named == name || named == "all");
        let outcome = match () {
            () if is_named(&order.revoke) => authority
                .revoke(folder, identity)
                .map(|()| "revoked, and has a new key")?,
            () if !folder.join("cert.pem").exists() || !folder.join("key.pem").exists() => "new",
            () if is_named(&order.renew) || (is_new_host && !hosts.is_empty()) => "renewed",
            () => "kept",
        };
        if outcome != "kept" {
            authority.issue(folder, identity, hosts, order.days)?;
        }
        files::replace(&folder.join("ca.pem"), authority.pem.as_bytes())?;
        lines.push(format!(
            "{}: {identity}, {outcome}, {} days left",
            folder.display(),
            days_left(&folder.join("cert.pem"))?
        ));
        Ok(())
    };
    let hosts = authority.ledger.hosts.clone();
    certify(
        &mut authority,
        &root.join("broker"),
        "broker",
        "broker",
        &hosts,
    )?;
    for identity in identities {
        let folder = home.join(&identity.folder);
        certify(
            &mut authority,
            &folder,
            &identity.folder,
            &identity.name,
            &[],
        )?;
        match identity.folder.as_str() {
            "grafana" => grafana::write_grafana(&folder, scenario, &order.broker)?,
            "telegraf" => files::replace(
                &folder.join("telegraf.conf"),
                grafana::telegraf(site, &order.broker).as_bytes(),
            )?,
            "operator" => {}
            role => write_settings(
                &folder.join(format!(
                    "{}.toml",
                    identity.pump.as_ref().map_or(role, |_| "agent")
                )),
                identity,
                scenario,
                order,
            )?,
        }
    }
    files::replace(
        &root.join("broker/crl.pem"),
        authority.revocations()?.as_bytes(),
    )?;
    mosquitto::write(root, site, identities, order.listen, order.broker.port)?;
    if !root.join("compose.yaml").exists() {
        files::replace(
            &root.join("compose.yaml"),
            include_bytes!("../../../deploy/compose.yaml"),
        )?;
    }
    Ok(lines)
}

/// Writes a settings file. One that exists keeps the user's edits, and only follows the broker.
fn write_settings(
    path: &Path,
    identity: &Identity,
    scenario: &Scenario,
    order: &Order,
) -> Result<()> {
    let quoted = |text: &str| toml::Value::from(text).to_string();
    let broker = format!("broker = {}", quoted(&order.broker.to_string()));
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
        quoted(scenario.site.name()),
    );
    if identity.pump.is_some() || identity.folder == "plant" {
        settings += "connect_timeout = 0   # wait for the broker for ever\n";
    }
    if let Some(pump) = &identity.pump {
        settings += &format!("id = {}\ncheckpoint = \"checkpoint\"\n", quoted(pump));
    }
    Ok(files::create_private(path, settings.as_bytes())?)
}
