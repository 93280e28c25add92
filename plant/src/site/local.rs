//! `--local`: the embedded broker, and one `agent` process for each pump.

use std::net::SocketAddr;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow};
use isobar_agent::{Controller, Rule};
use isobar_host::{files, logging};
use isobar_wire::{BrokerUrl, Connection, Role, Site, escape};
use rand::distr::{Alphanumeric, SampleString};
use tempfile::TempDir;

pub use isobar_broker::Broker;

/// The released name of [`AgentOptions`].
pub use AgentOptions as Crew;

/// How long agents get to stop by themselves.
const GRACE: Duration = Duration::from_secs(3);

/// Text as one word for a shell.
pub fn shell_word(text: &str) -> String {
    let plain = !text.is_empty()
        && text
            .chars()
            .all(|c| c.is_ascii_alphanumeric() || "/._-%:@".contains(c));
    if plain {
        text.to_owned()
    } else {
        format!("'{}'", text.replace('\'', r"'\''"))
    }
}

/// How the agents are started.
pub struct AgentOptions {
    /// Their learner.
    pub controller: Controller,
    /// Their seed.
    pub seed: u64,
    /// The pumps that get an identity but no process, since the user brings their agents.
    pub external: Vec<String>,
}

/// [`AgentOptions`] with any learner.
pub(crate) struct Agents {
    pub rule: Rule,
    pub seed: u64,
    pub external: Vec<String>,
}

/// A whole site on this machine. Dropping it stops the agents, and then the broker.
pub struct Local {
    /// How the plant connects.
    pub connection: Connection,
    agents: Vec<(String, Child)>,
    program: PathBuf,
    /// Each identity's settings. Passwords go through these private files, never through arguments.
    folder: TempDir,
    _broker: Broker,
}

impl Local {
    /// Starts the broker and the agents.
    pub fn start(
        listen: SocketAddr,
        site: &Site,
        players: &[String],
        agent_options: &AgentOptions,
    ) -> Result<Self> {
        let agents = Agents {
            rule: agent_options.controller.into(),
            seed: agent_options.seed,
            external: agent_options.external.clone(),
        };
        Self::start_with(listen, site, players, &agents, false)
    }

    /// The same, and with `takes_prices` an identity for a feed of them.
    pub(crate) fn start_with(
        listen: SocketAddr,
        site: &Site,
        players: &[String],
        agent_options: &Agents,
        takes_prices: bool,
    ) -> Result<Self> {
        let password = || Alphanumeric.sample_string(&mut rand::rng(), 24);
        let viewers = ["status", "sub"].map(|name| Role::Monitor(name.to_owned()));
        let roles = [Role::Plant, Role::Operator]
            .into_iter()
            .chain(viewers)
            .chain(players.iter().cloned().map(Role::Agent));
        let passwords: Vec<_> = roles.map(|role| (role, password())).collect();
        let feed = takes_prices.then(password);
        let broker = Broker::start_with_prices(listen, site, &passwords, feed.as_deref())?;
        let (ip, port) = (broker.address.ip(), broker.address.port());
        let host = if ip.is_unspecified() {
            "localhost".to_owned()
        } else {
            ip.to_string()
        };
        let url: BrokerUrl = if host.contains(':') {
            format!("[{host}]:{port}")
        } else {
            format!("{host}:{port}")
        }
        .parse()?;
        let connection = Connection {
            broker: url.clone(),
            tls: None,
            username: None,
            password: Some(passwords[0].1.clone()),
        };
        let folder = tempfile::Builder::new().prefix("isobar-").tempdir()?;
        let mut local = Self {
            connection,
            agents: Vec::new(),
            program: agent_program(),
            folder,
            _broker: broker,
        };

        let options = |identity: &str, password: &str| {
            format!("-h {host}\n-p {port}\n-i {identity}\n-u {identity}\n-P {password}\n")
        };
        if let Some(password) = feed {
            let folder = local.folder().join("prices");
            std::fs::create_dir(&folder)?;
            files::create_private(
                &folder.join("mosquitto_pub"),
                options(&site.prices_identity(), &password).as_bytes(),
            )?;
            let (folder, topic) = (
                shell_word(&folder.to_string_lossy()),
                shell_word(&site.prices()),
            );
            tracing::info!(
                "send prices: XDG_CONFIG_HOME={folder} mosquitto_pub -r -t {topic} -f FILE"
            );
        }
        for (role, password) in &passwords[1..] {
            let identity = role.identity(site);
            let (name, site, broker) = (identity.as_str(), site.name(), url.to_string());
            let password = password.as_str();
            let mut settings =
                toml::toml! { broker = broker site = site username = name password = password };
            let options = options(&identity, password);
            let (path, contents) = match role {
                Role::Agent(id) => {
                    settings.insert("id".to_owned(), id.as_str().into());
                    settings.insert("controller".to_owned(), agent_options.rule.name().into());
                    settings.insert("seed".to_owned(), agent_options.seed.to_string().into());
                    (local.settings(id), settings.to_string())
                }
                Role::Monitor(name) if name == "status" => {
                    (local.folder().join("status.toml"), settings.to_string())
                }
                Role::Monitor(_) => (local.folder().join("mosquitto_sub"), options),
                Role::Operator | Role::Plant => (local.folder().join("mosquitto_pub"), options),
            };
            files::create_private(&path, contents.as_bytes())?;
        }
        for id in players {
            if agent_options.external.contains(id) {
                tracing::info!(
                    "the settings for your own agent {id} are in {}",
                    local.settings(id).display()
                );
            } else {
                local.spawn(id)?;
            }
        }
        let folder = shell_word(&local.folder().to_string_lossy());
        tracing::info!("broker at {url}; credentials in {folder}");
        tracing::info!(
            "watch: XDG_CONFIG_HOME={folder} mosquitto_sub -v -t {}",
            shell_word(&site.topic("monitor/#"))
        );
        Ok(local)
    }

    fn folder(&self) -> &Path {
        self.folder.path()
    }

    fn settings(&self, id: &str) -> PathBuf {
        self.folder().join(format!("agent-{}.toml", escape(id)))
    }

    fn spawn(&mut self, id: &str) -> Result<()> {
        let mut command = Command::new(&self.program);
        command
            .arg(format!("--id={id}"))
            .arg("--config")
            .arg(self.settings(id))
            .args(["--stop-with-stdin", "--log-level", "error"]);
        command.args([
            "--log-format",
            if logging::is_json() { "json" } else { "text" },
        ]);
        for (key, _) in std::env::vars_os()
            .filter(|(key, _)| key.to_string_lossy().to_uppercase().starts_with("ISOBAR_"))
        {
            command.env_remove(key);
        }
        // In a group of their own they miss Ctrl-C, and stop in order when their input closes.
        let child = command
            .stdin(Stdio::piped())
            .stdout(Stdio::null())
            .process_group(0)
            .spawn();
        let child = child.with_context(|| {
            format!(
                "cannot start {}; put `agent` beside `plant` or on the PATH",
                self.program.display()
            )
        })?;
        self.agents.push((id.to_owned(), child));
        Ok(())
    }

    /// Reports agents that end. Completes only if one fails by itself, as on a bad setting.
    pub async fn watch(&mut self) -> anyhow::Error {
        loop {
            tokio::time::sleep(Duration::from_millis(250)).await;
            let ended = self
                .agents
                .iter_mut()
                .enumerate()
                .find_map(|(index, (_, child))| Some((index, child.try_wait().ok()??)));
            let Some((index, status)) = ended else {
                continue;
            };
            let (id, _) = self.agents.swap_remove(index);
            if status.code().is_some_and(|code| code != 0) {
                return anyhow!("agent {id} failed ({status})");
            }
            let [program, settings] = [&self.program, &self.settings(&id)]
                .map(|path| shell_word(&path.to_string_lossy()));
            tracing::warn!(
                "agent {id} ended ({status}); start it again with: {program} --config {settings}"
            );
        }
    }
}

impl Drop for Local {
    fn drop(&mut self) {
        self.agents
            .iter_mut()
            .for_each(|(_, child)| drop(child.stdin.take()));
        let give_up = Instant::now() + GRACE;
        for (_, child) in &mut self.agents {
            while matches!(child.try_wait(), Ok(None)) && Instant::now() < give_up {
                std::thread::sleep(Duration::from_millis(2));
            }
            let _ = child.kill().and_then(|()| child.wait());
        }
    }
}

/// The `agent` beside this program, or else the one on the PATH.
fn agent_program() -> PathBuf {
    let beside = std::env::current_exe().map(|plant| plant.with_file_name("agent"));
    beside
        .ok()
        .filter(|path| path.is_file())
        .unwrap_or_else(|| "agent".into())
}
