//! Settings in layers: a file, then `ISOBAR_*` variables, then flags. An unknown key is an error.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::time::Duration;

use anyhow::{Result, anyhow, bail, ensure};
use config::{Environment, FileFormat, Source};
use isobar_wire::{Access, BrokerUrl, Connection, Endpoint, Site, TlsFiles};

use super::text;

/// The keys that every program which connects to a broker takes.
pub const SHARED_KEYS: [&str; 12] = [
    "version",
    "broker",
    "site",
    "ca",
    "cert",
    "key",
    "username",
    "password",
    "password_file",
    "connect_timeout",
    "log_format",
    "log_level",
];

const DEFAULT_CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
/// The longest span that a setting can give: a year.
const MAX_SECONDS: f64 = 365.0 * 86_400.0;

/// The flags for the [`SHARED_KEYS`].
#[derive(Debug, Clone, Default, clap::Args)]
pub struct SharedFlags {
    /// The MQTT broker: mqtt://HOST:PORT, mqtts:// for TLS, or ws:// or wss:// with a path. Put
    /// commas between the addresses of a cluster [default: mqtt://localhost]
    #[arg(long, value_name = "URL")]
    pub broker: Option<String>,
    /// The site, which names the topics isobar/<site>/... [default: the scenario's, or
    /// two-stations]
    #[arg(long, value_name = "NAME")]
    pub site: Option<String>,
    /// A TOML file of settings, such as certificates. ISOBAR_* variables and flags override it
    #[arg(long, value_name = "FILE")]
    pub config: Option<PathBuf>,
    /// How long to try for the first connection; 0 tries for ever [default: 10]
    #[arg(long, value_name = "SECONDS")]
    pub connect_timeout: Option<String>,
    /// The form of the logs on standard error [default: text]
    #[arg(long, value_name = "FORMAT", value_parser = ["text", "json"])]
    pub log_format: Option<String>,
    /// The least severe level that is logged [default: info]
    #[arg(long, value_name = "LEVEL", value_parser = ["error", "warn", "info", "debug"])]
    pub log_level: Option<String>,
}

struct Setting {
    /// Values stay text until their type is known: `config` would round 1.6 to an integer.
    value: String,
    /// How to name it in an error.
    origin: String,
    /// What a relative path is relative to.
    folder: PathBuf,
}

/// The settings of one program.
#[derive(Default)]
pub struct Settings(BTreeMap<String, Setting>);

impl Settings {
    /// Reads every layer. `own` lists the program's further keys, each with its flag's value.
    pub fn load(shared: &SharedFlags, own: &[(&str, Option<String>)]) -> Result<Self> {
        let keys: Vec<&str> = own.iter().map(|entry| entry.0).collect();
        let mut settings = match &shared.config {
            Some(path) => Self::from_file(path, &keys)?,
            None => Self::default(),
        };
        let ours = std::env::vars_os()
            .filter_map(|(key, value)| Some((key.into_string().ok()?, value.into_string().ok()?)));
        let environment = Environment::with_prefix("ISOBAR")
            .ignore_empty(true)
            .source(Some(ours.collect()));
        settings.overlay(&environment, &keys, Path::new(""), |key| {
            format!("ISOBAR_{}", key.to_uppercase())
        })?;
        let flags = [
            ("broker", shared.broker.clone()),
            ("site", shared.site.clone()),
            ("connect_timeout", shared.connect_timeout.clone()),
            ("log_format", shared.log_format.clone()),
            ("log_level", shared.log_level.clone()),
        ];
        for (key, value) in flags.iter().chain(own) {
            if let Some(value) = value.clone() {
                let origin = format!("--{}", key.replace('_', "-"));
                settings.set(key, value, origin, Path::new(""));
            }
        }
        Ok(settings)
    }

    /// Reads a file alone. `keys` are those allowed besides the [`SHARED_KEYS`].
    pub fn from_file(path: &Path, keys: &[&str]) -> Result<Self> {
        let (name, contents) = (path.display().to_string(), text::read(path)?);
        // config's own syntax errors quote the line, which may hold the password.
        text::parse_toml::<toml::Table>(&name, &contents)?;
        let mut settings = Self::default();
        let source = config::File::from_str(&contents, FileFormat::Toml);
        let folder = path.parent().unwrap_or(Path::new(""));
        settings.overlay(&source, keys, folder, |key| format!("{name}: {key}"))?;
        let version = settings.get::<u32>("version")?.unwrap_or(1);
        text::check_version(&name, version, 1)?;
        Ok(settings)
    }

    fn overlay(
        &mut self,
        source: &dyn Source,
        keys: &[&str],
        folder: &Path,
        name: impl Fn(&str) -> String,
    ) -> Result<()> {
        for (key, value) in source.collect()?.into_iter().collect::<BTreeMap<_, _>>() {
            let origin = name(&key);
            if !keys.contains(&key.as_str()) && !SHARED_KEYS.contains(&key.as_str()) {
                let known = [keys, &SHARED_KEYS].concat().join(", ");
                bail!("{origin} is an unknown key (the keys: {known})");
            }
            let value = match value.clone().into_array() {
                Ok(list) if key == "broker" => {
                    let addresses = list.into_iter().map(config::Value::into_string);
                    addresses
                        .collect::<Result<Vec<_>, _>>()
                        .map(|list| list.join(","))
                }
                _ => value.into_string(),
            };
            let value =
                value.map_err(|_| anyhow!("{origin} must be one value, not a list or a table"))?;
            self.set(&key, value, origin, folder);
        }
        Ok(())
    }

    fn set(&mut self, key: &str, value: String, origin: String, folder: &Path) {
        let setting = Setting {
            value,
            origin,
            folder: folder.to_owned(),
        };
        self.0.insert(key.to_owned(), setting);
    }

    /// A setting's value, if any layer gives one.
    pub fn get<T: FromStr<Err: Display>>(&self, key: &str) -> Result<Option<T>> {
        let Some(Setting { value, origin, .. }) = self.0.get(key) else {
            return Ok(None);
        };
        // An address may wrongly hold a password, or have a token in its query.
        let shown = if value.contains(['@', '?']) {
            String::new()
        } else {
            format!(" {value:?}")
        };
        value
            .parse()
            .map(Some)
            .map_err(|cause| anyhow!("{origin}{shown}: {cause}"))
    }

    /// A path. In a file, it is relative to that file.
    pub fn path(&self, key: &str) -> Option<PathBuf> {
        self.0
            .get(key)
            .map(|setting| setting.folder.join(&setting.value))
    }

    /// A span given in seconds.
    pub fn seconds(&self, key: &str) -> Result<Option<Duration>> {
        let Some(seconds) = self.get::<f64>(key)? else {
            return Ok(None);
        };
        ensure!(
            (0.0..=MAX_SECONDS).contains(&seconds),
            "{} must be from 0 to {MAX_SECONDS} seconds",
            self.0[key].origin
        );
        Ok(Some(Duration::from_secs_f64(seconds)))
    }

    /// The site, or the built-in scenario's.
    pub fn site(&self) -> Result<Site> {
        Ok(self.get("site")?.unwrap_or_default())
    }

    /// How long to try for the first connection. `None` is for ever.
    pub fn connect_timeout(&self) -> Result<Option<Duration>> {
        let span = self.seconds("connect_timeout")?;
        Ok(Some(span.unwrap_or(DEFAULT_CONNECT_TIMEOUT)).filter(|span| !span.is_zero()))
    }

    /// The released name of [`Self::connect_timeout`].
    pub fn patience(&self) -> Result<Option<Duration>> {
        self.connect_timeout()
    }

    /// The broker and our credentials, as the released type holds them: the first address alone.
    pub fn connection(&self) -> Result<Connection> {
        let mut access = self.access()?;
        let tls = match (access.ca, access.client) {
            (None, Some(_)) => bail!("mutual TLS needs all of the settings `ca`, `cert` and `key`"),
            (ca, client) => ca.map(|ca| TlsFiles { ca, client }),
        };
        Ok(Connection {
            broker: BrokerUrl::try_from(access.endpoints.swap_remove(0))?,
            tls,
            username: access.username,
            password: access.password,
        })
    }

    /// The broker's addresses, and our credentials.
    pub fn access(&self) -> Result<Access> {
        let mut access = Access::default();
        let Endpoints(endpoints) = self
            .get("broker")?
            .map_or_else(|| "localhost".parse(), Ok)?;
        (access.endpoints, access.ca) = (endpoints, self.path("ca"));
        access.client = match (self.path("cert"), self.path("key")) {
            (Some(cert), Some(key)) => Some((cert, key)),
            (None, None) => None,
            _ => bail!("mutual TLS needs both of the settings `cert` and `key`"),
        };
        access.password = match (self.get("password")?, self.path("password_file")) {
            (Some(_), Some(_)) => bail!("both `password` and `password_file` are set; keep one"),
            (None, Some(path)) => Some(text::read(&path)?.trim_end_matches('\n').to_owned()),
            (password, None) => password,
        };
        access.username = self.get("username")?;
        Ok(access)
    }
}

/// The value of the setting `broker`.
struct Endpoints(Vec<Endpoint>);

impl FromStr for Endpoints {
    type Err = isobar_wire::AddressError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        Endpoint::list(text).map(Self)
    }
}
