//! `plant provision`.

use std::net::IpAddr;
use std::path::PathBuf;

use anyhow::{Context, Result, bail, ensure};
use isobar_wire::BrokerUrl;

use super::print;
use crate::site::local::shell_word;
use crate::site::provision::{Cluster, Order, provision_zone};
use crate::subject::Input;

#[derive(clap::Args)]
pub struct Flags {
    /// The scenario or site [default: the built-in two-stations]
    spec: Option<PathBuf>,
    /// The folder to write or update
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// The name or address by which clients reach the broker. For a cluster, each node's, with
    /// commas between them
    #[arg(long, value_name = "NAME", required = true, value_delimiter = ',')]
    host: Vec<String>,
    /// Also write a NATS cluster, and send clients to it: a node on each host, or three on one
    #[arg(long)]
    cluster: bool,
    /// The broker's port. A cluster takes three ports for each node, from this one on
    #[arg(long, value_name = "N", default_value_t = 8883)]
    port: u16,
    /// The address that the broker listens on; 0.0.0.0 for all
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1")]
    listen: IpAddr,
    /// How long new certificates last
    #[arg(long, value_name = "N", default_value_t = 1825, value_parser = clap::value_parser!(u32).range(1..=7300))]
    days: u32,
    /// Give this folder, or `all`, a new certificate for the same key
    #[arg(long, value_name = "FOLDER")]
    renew: Vec<String>,
    /// Revoke this folder's certificates, and give it a new key
    #[arg(long, value_name = "FOLDER")]
    revoke: Vec<String>,
}

impl Flags {
    fn address(&self, host: &str) -> Result<BrokerUrl> {
        let (host, port, listen) = (host.trim(), self.port, self.listen);
        let ip = host.parse::<IpAddr>().ok();
        let url = match ip {
            Some(IpAddr::V6(_)) => format!("mqtts://[{host}]:{port}"),
            _ => format!("mqtts://{host}:{port}"),
        };
        let url = url.parse().ok().with_context(|| {
            format!("--host {host:?} with --port {port} is not a name or an IP address with a port")
        })?;
        if listen.is_loopback() && host != "localhost" && !ip.is_some_and(|ip| ip.is_loopback()) {
            tracing::warn!(
                "the broker will listen on {listen} only; add --listen 0.0.0.0 for other \
                 hosts to reach it"
            );
        }
        Ok(url)
    }
}

pub fn run(flags: Flags) -> Result<()> {
    let Input::Water(spec) = Input::read(flags.spec.as_slice())? else {
        bail!("provision takes a scenario or a site, not a game")
    };
    ensure!(
        flags.cluster || flags.host.len() == 1,
        "Mosquitto runs on one --host; add --cluster for a node on each"
    );
    let hosts = flags.host.iter().map(|host| flags.address(host));
    let hosts = hosts.collect::<Result<Vec<_>>>()?;
    let cluster = flags.cluster.then(|| Cluster::on(&hosts)).transpose()?;
    let order = Order {
        out: flags.out,
        broker: hosts[0].clone(),
        listen: flags.listen,
        days: flags.days,
        renew: flags.renew,
        revoke: flags.revoke,
    };
    let lines = provision_zone(&spec, &order, cluster.as_ref())?.join("\n");
    let word = |path: PathBuf| shell_word(&path.to_string_lossy());
    let start = match cluster {
        None => format!(
            "the broker with: mosquitto -c {}",
            word(order.out.join("mosquitto.conf"))
        ),
        Some(_) => {
            let run = word(Cluster::folder(&order.out).join("run"));
            match hosts.len() {
                1 => format!("the cluster with: {run}"),
                _ => format!("each node on its host, by its number, as in: {run} 1"),
            }
        }
    };
    print(format_args!("{lines}\nStart {start}\n"))
}
