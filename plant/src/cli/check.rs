//! `plant check`: any of our files, told apart by what it holds.

use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use isobar_agent::checkpoint::{Checkpoint, MAGIC};
use isobar_agent::daemon::{self, Daemon};
use isobar_host::settings::{Settings, SharedFlags};
use isobar_host::text;
use isobar_hydraulics::Network;

use super::operate::{self, RunSettings};
use super::print;
use crate::provision::{Ledger, days_left};
use crate::run::{ModelStore, SavedSetPoints};
use crate::subject::{Input, Subject, has_extension};
use crate::table::Table;
use isobar_control::scenario::Setup;
use isobar_control::scenario::series::Series;
use isobar_control::scenario::site::Quantity;
use isobar_field::Field;

#[derive(clap::Args)]
pub struct Flags {
    /// The file
    file: PathBuf,
    /// For a site: read every point once and print it. Nothing is written
    #[arg(long)]
    probe: bool,
    /// With --probe: the broker of the site's SCADA topics, if it sets no bridge.scada_config
    #[arg(long, value_name = "URL", requires = "probe")]
    broker: Option<String>,
}

pub fn run(flags: &Flags) -> Result<()> {
    if flags.probe {
        return probe(flags);
    }
    let found = describe(&flags.file)?;
    print(format_args!("{}: ok, {found}\n", flags.file.display()))
}

fn describe(path: &Path) -> Result<String> {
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
    let contents = text::read(path)?;
    if has_extension(path, "inp") {
        let network = Network::parse(&name, &contents)?;
        let (nodes, links, pumps, tanks) = (
            network.nodes.len(),
            network.links.len(),
            network.pumps().count(),
            network.tanks.len(),
        );
        return Ok(format!(
            "a network of {nodes} nodes and {links} links, with {pumps} pumps and {tanks} tanks"
        ));
    }
    if has_extension(path, "csv") {
        return Ok(Series::parse(&name, &contents, None)?.to_string());
    }
    if has_extension(path, "pem") {
        return certificate(path).map(|left| format!("a certificate with {left}"));
    }
    if has_extension(path, "json") {
        let json: serde_json::Value = serde_json::from_str(&contents).context(name.clone())?;
        if json.get("curves").is_some() {
            let hours = ModelStore::read(path)?.hours();
            return Ok(format!("a learned model, from {hours:.1} h of learning"));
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
    let input = Input::read(&[path.to_owned()])?;
    input.announce();
    Ok(match input.subject() {
        Subject::Game(game, _) => {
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
        Subject::Water(scenario) => {
            let kind = match (scenario.has_field_points(), scenario.file.bridge.write) {
                (false, _) => "a scenario",
                (true, false) => "a site that only shadows",
                (true, true) => "a site that writes to equipment",
            };
            format!(
                "{kind}, named {:?}, with {} pumps and {} nodes",
                scenario.site.name(),
                scenario.file.pumps.len(),
                scenario.file.nodes.len()
            )
        }
    })
}

fn certificate(path: &Path) -> Result<String> {
    let days = days_left(path)?;
    ensure!(
        days >= 0,
        "{} has expired; renew it with plant provision --renew",
        path.display()
    );
    Ok(format!("{days} days left"))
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
        settings.connection()?.check()?;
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

fn probe(flags: &Flags) -> Result<()> {
    let setup = Setup::read(&flags.file)?;
    let scenario = &setup.scenario;
    ensure!(
        scenario.has_field_points(),
        "{} has no field points to probe",
        scenario.name
    );
    let given = Settings::load(
        &SharedFlags {
            broker: flags.broker.clone(),
            ..SharedFlags::default()
        },
        &operate::KEYS.map(|key| (key, None)),
    )?;
    let broker = given
        .get::<String>("broker")?
        .map(|_| given.connection())
        .transpose()?;
    let scada = operate::scada_connection(&flags.file, &setup, broker.as_ref())?;
    let wiring = Arc::new(setup.wiring()?);
    // Nothing is timed here, so a slow line gets all the time that it needs.
    let values = Field::open(scenario, &wiring, scada.as_ref(), Duration::from_secs(120))?.read();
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
