//! A NATS cluster's files, filled in from those in `broker-config/nats/`.

use std::fmt::Write;
use std::fs;
use std::net::{IpAddr, SocketAddr};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use isobar_host::certificate::Certificate;
use isobar_host::{files, text};
use isobar_wire::{BrokerUrl, Site};

use super::authority::Authority;
use super::identities::Identity;

const MQTT_HALF: &str = include_str!("../../../../broker-config/nats/mqtt.conf");
const CORE_HALF: &str = include_str!("../../../../broker-config/nats/core.conf");
const RUN: &str = include_str!("../../../../broker-config/nats/run");
/// One host alone gets this many nodes.
const NODES_ON_ONE_HOST: usize = 3;
/// Each node has a port for clients, one for the other nodes, and one between its two halves.
const PORTS_PER_NODE: usize = 3;

/// The nodes, each as clients reach it.
pub struct Cluster(Vec<BrokerUrl>);

impl Cluster {
    /// Nodes on these hosts, whose ports count up from the first host's.
    pub fn on(hosts: &[BrokerUrl]) -> Result<Self> {
        let first = hosts.first().context("a cluster needs a host")?;
        let count = if hosts.len() == 1 {
            NODES_ON_ONE_HOST
        } else {
            hosts.len()
        };
        let most = isobar_wire::Endpoint::MOST;
        ensure!(count <= most, "a cluster has at most {most} nodes");
        let ports = PORTS_PER_NODE * count;
        ensure!(
            usize::from(first.port) + ports - 1 <= usize::from(u16::MAX),
            "this cluster takes {ports} ports from --port {} on, and they end at 65535",
            first.port
        );
        let node = |(host, offset): (&BrokerUrl, u16)| BrokerUrl {
            port: first.port + offset,
            ..host.clone()
        };
        Ok(Self(
            hosts
                .iter()
                .cycle()
                .zip(0..count as u16)
                .map(node)
                .collect(),
        ))
    }

    /// Where its files are, under a provisioned folder.
    pub fn folder(root: &Path) -> PathBuf {
        root.join("broker/nats")
    }

    /// The nodes in the order in which a site tries them. A site's clients all begin with the same
    /// one, and sites are spread over the nodes.
    pub fn nodes_for(&self, site: &Site) -> Vec<BrokerUrl> {
        let mut nodes = self.0.clone();
        let number: usize = site.name().bytes().map(usize::from).sum();
        nodes.rotate_left(number % self.0.len());
        nodes
    }

    /// Refuses a site that has a topic which NATS cannot carry.
    pub fn check(identities: &[Identity]) -> Result<()> {
        let mut topics = identities
            .iter()
            .flat_map(|each| each.reads.iter().chain(&each.writes));
        topics.try_for_each(|topic| subject(topic).map(drop))
    }

    /// Writes the files. The rights are those in Mosquitto's ACL, which has every site's, and
    /// `holders` are the folders of all who may connect.
    pub fn write(
        &self,
        root: &Path,
        listen: IpAddr,
        hosts: &[String],
        holders: &[PathBuf],
    ) -> Result<()> {
        let folder = Self::folder(root);
        let peers = folder.join("peers");
        super::make_private(&peers)?;
        Authority::open(&peers, "nodes")?.issue_to_nodes(&peers, hosts)?;
        let secret_path = peers.join("secret");
        if !secret_path.exists() {
            let secret = format!("{:032x}", rand::random::<u128>());
            files::create_private(&secret_path, secret.as_bytes())?;
        }
        let secret = text::read(&secret_path)?;

        let write =
            |name: &str, contents: &str| files::replace(&folder.join(name), contents.as_bytes());
        write(
            "users.conf",
            &users(&text::read(&root.join("broker/acl"))?)?,
        )?;
        write("keys.conf", &good_keys(root, holders)?)?;
        for node in 0..self.0.len() {
            for (half, template) in [("mqtt", MQTT_HALF), ("core", CORE_HALF)] {
                let filled = self.fill(template, node, listen, secret.trim());
                write(&format!("{half}-{}.conf", node + 1), &filled)?;
            }
        }
        // A smaller cluster leaves no node behind for `run` to start.
        for node in self.0.len() + 1..=isobar_wire::Endpoint::MOST {
            for half in ["mqtt", "core"] {
                let _ = fs::remove_file(folder.join(format!("{half}-{node}.conf")));
            }
        }
        write("run", RUN)?;
        Ok(fs::set_permissions(
            folder.join("run"),
            fs::Permissions::from_mode(0o755),
        )?)
    }

    fn fill(&self, template: &str, node: usize, listen: IpAddr, secret: &str) -> String {
        let (count, port) = (self.0.len() as u16, self.0[node].port);
        let others = self.0.iter().filter(|other| other.port != port);
        let route = |other: &BrokerUrl| format!("\"nats://{}:{}\"", other.host, other.port + count);
        let blanks = [
            ("@NODE@", (node + 1).to_string()),
            ("@MQTT_ADDRESS@", SocketAddr::new(listen, port).to_string()),
            (
                "@ROUTE_ADDRESS@",
                SocketAddr::new(listen, port + count).to_string(),
            ),
            ("@LEAF_PORT@", (port + 2 * count).to_string()),
            ("@ROUTES@", Vec::from_iter(others.map(route)).join(", ")),
            ("@SECRET@", secret.to_owned()),
        ];
        let fill = |text: String, (blank, value): &(&str, String)| text.replace(blank, value);
        blanks.iter().fold(template.to_owned(), fill)
    }
}

/// The NATS subject of an MQTT topic or filter.
fn subject(topic: &str) -> Result<String> {
    let level = |level| match level {
        "+" => Ok("*"),
        "#" => Ok(">"),
        "" | "*" | ">" => bail!("NATS cannot carry the topic {topic:?}, for its level {level:?}"),
        _ if level.contains(|c: char| c == '.' || c.is_whitespace()) => bail!(
            "NATS cannot carry the topic {topic:?}, since {level:?} has a dot or a space; rename \
             it, or use Mosquitto"
        ),
        _ => Ok(level),
    };
    Ok(topic
        .split('/')
        .map(level)
        .collect::<Result<Vec<_>>>()?
        .join("."))
}

/// One user's subjects.
#[derive(Default)]
struct User {
    name: String,
    reads: Vec<String>,
    writes: Vec<String>,
}

/// Mosquitto's ACL as NATS's list of users.
fn users(acl: &str) -> Result<String> {
    let mut users = Vec::<User>::new();
    for line in acl
        .lines()
        .map(str::trim)
        .filter(|line| !line.is_empty() && !line.starts_with('#'))
    {
        let words = Vec::from_iter(line.splitn(3, ' '));
        let (user, access, topic) = match (&words[..], users.last_mut()) {
            (["user", name], _) => {
                users.push(User {
                    name: (*name).to_owned(),
                    ..User::default()
                });
                continue;
            }
            (["topic", access @ ("read" | "write" | "readwrite"), topic], Some(user)) => {
                (user, *access, topic)
            }
            (["topic", topic], Some(user)) => (user, "readwrite", topic),
            _ => bail!(
                "acl.d: {line:?} has no like in NATS; write `user NAME`, then `topic read|write TOPIC`"
            ),
        };
        // As in MQTT, `a/#` also stands for `a`, and NATS asks for the right to both.
        let subject = subject(topic)?;
        let both = [Some(subject.as_str()), subject.strip_suffix(".>")];
        let both = || both.into_iter().flatten().map(str::to_owned);
        user.reads.extend(both().filter(|_| access != "write"));
        user.writes.extend(both().filter(|_| access != "read"));
    }
    let quoted = |text: &str| serde_json::Value::from(text).to_string();
    // To NATS, an empty list of what is allowed means everything.
    let only = |subjects: &[String]| match subjects {
        [] => "{ deny: [\">\"] }".to_owned(),
        _ => format!("{{ allow: {} }}", serde_json::Value::from(subjects)),
    };
    let mut list = "# As `plant provision` writes it. Whatever is not listed is denied.\nauthorization {\n  users: [\n".to_owned();
    for User {
        name,
        reads,
        writes,
    } in &users
    {
        writeln!(
            list,
            "    {{\n      user: {}",
            quoted(&format!("CN={name}"))
        )?;
        writeln!(list, "      allowed_connection_types: [\"MQTT\"]")?;
        writeln!(
            list,
            "      permissions: {{\n        subscribe: {}",
            only(reads)
        )?;
        writeln!(list, "        publish: {}\n      }}\n    }}", only(writes))?;
    }
    Ok(list + "  ]\n}\n")
}

/// The SHA-256 of each holder's public key, and of each that the user has put in `acl.d`.
fn good_keys(root: &Path, holders: &[PathBuf]) -> Result<String> {
    let mut list = "# As `plant provision` writes it.\npinned_certs: [\n".to_owned();
    let added = fs::read_dir(root.join("acl.d"))?
        .flatten()
        .map(|entry| entry.path());
    let added = added.filter(|path| crate::subject::has_extension(path, "pem"));
    for path in holders
        .iter()
        .map(|folder| folder.join("cert.pem"))
        .chain(added)
    {
        let certificate = Certificate::read(&path)?;
        let digest = ring::digest::digest(&ring::digest::SHA256, &certificate.public_key);
        let hex = String::from_iter(digest.as_ref().iter().map(|byte| format!("{byte:02x}")));
        writeln!(list, "  \"{hex}\"")?;
    }
    Ok(list + "]\n")
}
