//! `plant init`: a scenario proposed from a network's own simulation.
//!
//! With no tank, pumps set the pressure directly, so they hold it. With tanks, or reservoirs that
//! float on the zone, they follow a plan, and pressure has a floor.

mod carried;
mod draft;
mod nodes;
mod pumps;
mod stores;
mod survey;
mod toml_text;
mod trial;
mod tuning;
mod whole_text;
mod zones;

use std::path::Path;
use std::sync::Arc;

use anyhow::{Result, ensure};
use isobar_host::code_page::{self, CodePage};
use isobar_hydraulics::Network;
use isobar_scenario::ZoneSpec;

use draft::Draft;
use survey::Survey;
pub(crate) use toml_text::quoted;

/// The released name of [`Overrides`].
pub use Overrides as Wishes;

/// What the user decides instead.
#[derive(Debug, Clone, Default, clap::Args)]
pub struct Overrides {
    /// A pump to put under an agent; repeat for more [default: all but standby pumps]
    #[arg(long = "pump", value_name = "ID")]
    pub pumps: Vec<String>,
    /// A junction whose pressure is held; repeat for more [default: the consumers that agents could
    /// harm first]
    #[arg(long = "node", value_name = "ID")]
    pub nodes: Vec<String>,
    /// The pressure to hold at each of them [default: from the file's own simulation]
    #[arg(long, value_name = "METRES")]
    pub setpoint: Option<f64>,
    /// The length of a round [default: 300 with tanks, 150 if they fill quickly, 10 with none]
    #[arg(long, value_name = "SECONDS")]
    pub round: Option<u64>,
    /// Demand noise as a share of demand, such as 0.03 [default: 0]
    #[arg(long, value_name = "SD")]
    pub noise: Option<f64>,
}

/// Which pumps have a variable speed.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Drives {
    /// Those whose speed the file varies, and those whose zone has no tank
    #[default]
    Auto,
    /// None
    Fixed,
    /// All
    Variable,
}

/// All of `init`'s flags.
#[derive(Debug, Clone, Default, clap::Args)]
pub(crate) struct Choices {
    #[command(flatten)]
    pub overrides: Overrides,
    /// Which pumps have a variable speed
    #[arg(long, value_enum, default_value_t)]
    pub drives: Drives,
    /// The share of each tank's depth that is always kept, for fire and outages [default: its
    /// lowest level under the file's own controls]
    #[arg(long, value_name = "PERCENT", value_parser = reserve_percent)]
    pub reserve: Option<f64>,
    /// The file's code page, such as windows-1251 [default: detected]
    #[arg(long, value_name = "NAME")]
    pub encoding: Option<CodePage>,
    /// Whether the scenario may have only the keys that a `Scenario` holds.
    #[arg(skip)]
    is_plain: bool,
}

/// A reserve leaves some of a tank to work with.
fn reserve_percent(text: &str) -> Result<f64, &'static str> {
    let percent = text.trim_end_matches('%').trim().parse().ok();
    percent
        .filter(|percent| (0.0..=90.0).contains(percent))
        .ok_or("write a percentage from 0 to 90")
}

/// The text of a scenario for the network in this file, with variable speeds.
///
/// It has only the keys that [`crate::scenario::Scenario`] reads: no plan, and no interlocks. Its
/// comments name each control that it drops.
pub fn propose(path: &Path, overrides: &Overrides) -> Result<String> {
    let choices = Choices {
        overrides: overrides.clone(),
        drives: Drives::Variable,
        reserve: None,
        encoding: None,
        is_plain: true,
    };
    propose_with(path, &choices)
}

/// The text of a scenario with all that the network needs.
pub(crate) fn propose_with(path: &Path, choices: &Choices) -> Result<String> {
    let name = path.display().to_string();
    let file = code_page::read(path, choices.encoding)?;
    let network = Arc::new(Network::parse(&name, &file.text)?);
    if let (Some(code_page), None) = (file.code_page, choices.encoding) {
        tracing::info!("{name}: read as {code_page}; if its ids look wrong, give --encoding");
    }
    for notice in network.notices() {
        tracing::info!("{notice}");
    }
    let written = || -> Result<String> {
        ensure!(
            network.pumps().next().is_some(),
            "the network has no pump, so there is nothing to control"
        );
        let survey = Survey::run(&network)?;
        let mut draft = Draft::new(path, &survey, choices, file.code_page)?;
        nodes::choose(&mut draft)?;
        let overrides = &choices.overrides;
        if overrides.nodes.is_empty() && overrides.setpoint.is_none() && !choices.is_plain {
            trial::protect_harmed(&mut draft)?;
        }
        let text = whole_text::of(&draft);
        ZoneSpec::parse(Path::new("the proposed scenario"), &text)?;
        for warning in &draft.warnings {
            tracing::warn!("{warning}");
        }
        if !draft.replaced.is_empty() {
            let count = draft.replaced.len();
            tracing::info!(
                "{count} of the file's controls give way to the agents; the scenario's \
                 last lines list them"
            );
        }
        Ok(text)
    };
    written().map_err(|error| anyhow::anyhow!("{name}: {error:#}"))
}
