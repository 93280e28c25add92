//! `plant check`: any of our files, told apart by what it holds.

use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use isobar_agent::checkpoint::{Checkpoint, MAGIC};
use isobar_agent::daemon::{self, Daemon};
use isobar_host::code_page::{self, CodePage};
use isobar_host::settings::Settings;
use isobar_host::text;
use isobar_hydraulics::Network;
use isobar_scenario::ZoneSpec;
use isobar_scenario::file::IoKeys;
use isobar_scenario::series::Series;
use isobar_scenario::wiring::FieldWiring;

use super::operate::{self, RunSettings};
use super::print;
use crate::desk::weak_points::WeakPoints;
use crate::site::provision::{Ledger, days_left};
use crate::site::run::{ModelStore, PriceStore, PumpStore, SavedSetPoints};
use crate::subject::{Input, has_extension};

use isobar_field::modbus::LineLoad;
use isobar_host::certificate::{Certificate, WARNING_DAYS};
use isobar_wire::{Role, escape};

#[derive(clap::Args)]
pub struct Flags {
    /// The file
    file: PathBuf,
    /// For a network or a series: its code page [default: detected]
    #[arg(long, value_name = "NAME")]
    encoding: Option<CodePage>,
    /// For a site: read every point once and print it. Nothing is written
    #[arg(long)]
    probe: bool,
    /// With --probe: the broker of the site's SCADA topics, if it sets no bridge.scada_config
    #[arg(long, value_name = "URL", requires = "probe")]
    broker: Option<String>,
}

pub fn run(flags: &Flags) -> Result<()> {
    if flags.probe {
        return super::probe::run(&flags.file, flags.broker.clone());
    }
    let found = describe(&flags.file, flags.encoding)?;
    print(format_args!("{}: ok, {found}\n", flags.file.display()))
}

fn describe(path: &Path, encoding: Option<CodePage>) -> Result<String> {
    let name = path.display().to_string();
    let mut start = [0; MAGIC.len()];
    if std::fs::File::open(path)
        .and_then(|mut file| file.read_exact(&mut start))
        .is_ok()
        && start == *MAGIC
    {
        let found = Checkpoint::read(path)
            .context(name)?
            .context("the file has gone")?;
        return Ok(format!(
            "a checkpoint of pump {:?} at site {:?} after {} rounds",
            found.id,
            found.site,
            found.agent.learned()
        ));
    }
    if has_extension(path, "inp") {
        return network(path, encoding);
    }
    if has_extension(path, "csv") {
        let series = Series::parse(&name, &code_page::read(path, encoding)?.text, None)?;
        tracing::info!("{}", series.reading());
        return Ok(series.to_string());
    }
    let contents = text::read(path)?;
    if has_extension(path, "pem") {
        return certificate(path).map(|left| format!("a certificate with {left}"));
    }
    if has_extension(path, "json") {
        let json: serde_json::Value = serde_json::from_str(&contents).context(name.clone())?;
        if json.get("curves").is_some() {
            let hours = ModelStore::read(path)?.hours();
            return Ok(format!("a learned model, from {hours:.1} h of learning"));
        }
        if json.get("messages").is_some() {
            return Ok(format!(
                "{} messages of prices",
                PriceStore::read(path)?.messages.len()
            ));
        }
        if json.get("saved_ms").is_some() {
            return Ok(format!(
                "the starts of {} pumps",
                PumpStore::read(path)?.pumps.len()
            ));
        }
        return match (json.get("issued"), json["rounds"].as_u64()) {
            (Some(_), _) => Ledger::read(path).map(|_| "a CA's ledger".to_owned()),
            (_, Some(rounds)) if json["version"] == 1 => {
                Ok(format!("the summary of a run of {rounds} rounds"))
            }
            _ => {
                SavedSetPoints::read(path).map(|saved| format!("{} saved set points", saved.len()))
            }
        };
    }
    let table = contents.parse::<toml::Table>().unwrap_or_default();
    let has = |keys: &[&str]| keys.iter().any(|key| table.contains_key(*key));
    if has(&["broker", "id", "ca"]) && !has(&["pump", "node", "player"]) {
        return settings(path, has(&["id", "checkpoint"]));
    }
    if has(&["io"]) {
        return Ok(format!(
            "a drive profile with {}",
            IoKeys::parse_profile(&name, &contents)?.roles().join(", ")
        ));
    }
    let input = Input::read(&[path.to_owned()])?;
    input.announce(input.subject().feedback());
    let lines = if let Input::Water(spec) = &input {
        serial_lines(spec)? + &failures(spec)?
    } else {
        String::new()
    };
    Ok(match input {
        Input::Game(game, _) => {
            let sizes: Vec<String> = game
                .players()
                .iter()
                .map(|player| player.actions.len().to_string())
                .collect();
            format!(
                "a {} game with {} disturbances",
                sizes.join("×"),
                game.disturbances().len()
            )
        }
        Input::Water(spec) => {
            let kind = match (spec.file.has_field_points(), spec.file.bridge.write) {
                (false, _) => "a scenario",
                (true, false) => "a site that only shadows",
                (true, true) => "a site that writes to equipment",
            };
            format!(
                "{kind}, named {:?}, with {} pumps and {} nodes{lines}",
                spec.site.name(),
                spec.file.pumps.len(),
                spec.file.nodes.len()
            )
        }
    })
}

fn network(path: &Path, encoding: Option<CodePage>) -> Result<String> {
    let (name, file) = (path.display().to_string(), code_page::read(path, encoding)?);
    let network = Network::parse(&name, &file.text)?;
    file.code_page
        .iter()
        .for_each(|code_page| tracing::info!("{name}: read as {code_page}"));
    network
        .notices()
        .iter()
        .for_each(|notice| tracing::info!("{notice}"));
    let (nodes, links) = (network.nodes.len(), network.links.len());
    let (pumps, tanks) = (network.pumps().count(), network.tanks.len());
    Ok(format!(
        "a network of {nodes} nodes and {links} links, with {pumps} pumps and {tanks} tanks"
    ))
}

/// A line of text for each single failure, after a warning for each fallback that could do harm.
fn failures(spec: &ZoneSpec) -> Result<String> {
    let found = WeakPoints::of(spec)?;
    found
        .warnings()
        .iter()
        .for_each(|warning| tracing::warn!("{warning}"));
    Ok(format!(
        "\nIf one thing fails:\n  {}",
        found.lines().join("\n  ")
    ))
}

/// A line of text for each serial line. One that could not fit with the quickest units is an error.
fn serial_lines(spec: &ZoneSpec) -> Result<String> {
    let wiring = FieldWiring::of(spec)?;
    let mut text = String::new();
    if spec.file.has_field_points() {
        for (usual, least) in LineLoad::usual(spec, &wiring)
            .iter()
            .zip(LineLoad::least(spec, &wiring))
        {
            ensure!(least.fits(), "{}: {usual}", spec.name);
            text += &format!("\n{usual}");
        }
    }
    Ok(text)
}

/// A certificate that is named as `plant provision` names them must be that of these settings.
fn check_identity(settings: &Settings, certificate: &Certificate) -> Result<()> {
    let (name, site) = (&certificate.name, settings.site()?);
    let Some((role, its_site)) = name.rsplit_once('@') else {
        return Ok(());
    };
    let is_ours = ["agent.", "monitor.", "probe."]
        .iter()
        .any(|kind| role.starts_with(kind))
        || ["plant", "operator", "scada", "prices"].contains(&role);
    let agent = settings
        .get::<String>("id")?
        .map(|id| Role::Agent(id).identity(&site));
    let wanted = agent.unwrap_or_else(|| format!("{role}@{}", escape(site.name())));
    let path = certificate.path.display();
    let key = if its_site == escape(site.name()) {
        "id"
    } else {
        "site"
    };
    ensure!(
        !is_ours || *name == wanted,
        "`{key}` does not match the certificate: {path} is for {name}, not {wanted}"
    );
    Ok(())
}

fn certificate(path: &Path) -> Result<String> {
    let days = days_left(path)?;
    ensure!(
        days >= 0,
        "{} has expired; renew it with plant provision --renew",
        path.display()
    );
    let advice = if days < WARNING_DAYS {
        "; renew it"
    } else {
        ""
    };
    Ok(format!("{days} days left{advice}"))
}

fn settings(path: &Path, is_agent: bool) -> Result<String> {
    let settings = Settings::from_file(
        path,
        if is_agent {
            &daemon::KEYS
        } else {
            &operate::KEYS
        },
    )?;
    if is_agent {
        Daemon::new(&settings)?;
    } else {
        RunSettings::read(&settings)?;
        settings.access()?.check()?;
    }
    if let Some(cert) = settings.path("cert") {
        check_identity(&settings, &Certificate::read(&cert)?)
            .with_context(|| path.display().to_string())?;
    }
    let left = settings
        .path("cert")
        .map(|cert| certificate(&cert))
        .transpose()?;
    let left = left
        .map(|left| format!("; the certificate has {left}"))
        .unwrap_or_default();
    Ok(format!(
        "settings for {} at site {:?}{left}",
        if is_agent { "an agent" } else { "a client" },
        settings.site()?.name()
    ))
}
