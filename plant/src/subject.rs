//! What a command works on: a scenario or a game, told apart by what its files hold.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Result, bail, ensure};
use isobar_equilibrium::{Game, Objective};
use isobar_field::modbus::LineLoad;
use isobar_host::text;
use isobar_scenario::ZoneSpec;
use isobar_scenario::file::ModelSource;
use isobar_scenario::released::Scenario;
use isobar_scenario::wiring::FieldWiring;
use isobar_wire::Site;

use crate::game::Disturbances;
use crate::process::FeedbackMode;

/// A scenario or a game.
#[derive(Clone)]
pub enum Subject {
    /// A water network.
    Water(Arc<Scenario>),
    /// A matrix game, whose site is named after its first file.
    Game(Arc<Game>, Site),
}

/// Whether a file's name ends in this extension, in any case.
pub fn has_extension(path: &Path, extension: &str) -> bool {
    path.extension()
        .is_some_and(|found| found.eq_ignore_ascii_case(extension))
}

/// Parses a scenario or site file, and has each point checked by its protocol.
pub(crate) fn parse_zone(path: &Path, contents: &str) -> Result<ZoneSpec> {
    let spec = ZoneSpec::parse(path, contents)?;
    isobar_field::wiring(&spec)?;
    Ok(spec)
}

/// Reads a site file, which real equipment cannot do without.
pub(crate) fn read_site(path: &Path) -> Result<ZoneSpec> {
    let spec = parse_zone(path, &text::read(path)?)?;
    ensure!(
        spec.file.has_field_points(),
        "{} has no field points; a site needs [node.sensor] and [pump.io]",
        spec.name
    );
    Ok(spec)
}

impl Subject {
    /// Reads one TOML file, or an `.nfg` file for each disturbance. No file means the built-in
    /// scenario.
    ///
    /// A scenario may have only the released keys, since a `Subject` has no place for others.
    pub fn read(paths: &[PathBuf]) -> Result<Self> {
        let parse =
            |path: &Path, contents: &str| Ok(ZoneSpec::from(&Scenario::parse(path, contents)?));
        Input::read_with(paths, parse).map(|input| input.subject())
    }

    /// The site that it runs as, unless told another.
    pub fn site(&self) -> &Site {
        match self {
            Self::Water(spec) => &spec.site,
            Self::Game(_, site) => site,
        }
    }

    /// How many rounds it runs, unless told otherwise.
    pub fn rounds(&self) -> u64 {
        match self {
            Self::Water(spec) => spec.rounds(),
            Self::Game(..) => 100_000,
        }
    }

    /// What its agents are told, unless the user says otherwise.
    pub fn feedback(&self) -> FeedbackMode {
        match self {
            Self::Water(spec) => spec.file.feedback,
            Self::Game(..) => FeedbackMode::Full,
        }
    }

    /// Refuses a choice of disturbances for a scenario, which has its own.
    pub fn check_disturbances(&self, chosen: Option<Disturbances>) -> Result<()> {
        ensure!(
            chosen.is_none() || matches!(self, Self::Game(..)),
            "--disturbances is for games; a scenario has [demand]"
        );
        Ok(())
    }

    /// Refuses a mediator, or an objective for one, in a scenario.
    pub(crate) fn check_mediation(
        &self,
        is_mediated: bool,
        objective: Option<Objective>,
    ) -> Result<()> {
        let is_game = matches!(self, Self::Game(..));
        ensure!(
            is_game || !is_mediated,
            "the controller mediated is for games; pumps use tracking"
        );
        ensure!(
            is_game || objective.is_none(),
            "--objective is for games; a scenario has [cost]"
        );
        Ok(())
    }

    /// Logs what a user should know before it runs.
    pub fn announce(&self) {
        Input::from(self.clone()).announce(self.feedback());
    }
}

/// A [`Subject`] with all that its file says.
#[derive(Clone)]
pub(crate) enum Input {
    Water(Arc<ZoneSpec>),
    Game(Arc<Game>, Site),
}

impl From<Subject> for Input {
    fn from(subject: Subject) -> Self {
        match subject {
            Subject::Water(spec) => Self::Water(Arc::new(spec.into())),
            Subject::Game(game, site) => Self::Game(game, site),
        }
    }
}

impl Input {
    /// As [`Subject::read`], with every key.
    pub fn read(paths: &[PathBuf]) -> Result<Self> {
        Self::read_with(paths, parse_zone)
    }

    fn read_with(
        paths: &[PathBuf],
        parse: impl Fn(&Path, &str) -> Result<ZoneSpec>,
    ) -> Result<Self> {
        let Some(first) = paths.first() else {
            return Ok(Self::Water(Arc::new(ZoneSpec::built_in()?)));
        };
        let name = first.display().to_string();
        if has_extension(first, "inp") {
            bail!(
                "{name} is a network, not a scenario; make one with: plant init {name} > \
                 scenario.toml"
            );
        }
        let site = first
            .file_stem()
            .and_then(|stem| stem.to_string_lossy().parse().ok())
            .unwrap_or_default();
        let contents = text::read(first)?;
        if isobar_games::is_game(first, &contents) {
            let game = isobar_games::parse(first, &contents, &paths[1..])?;
            return Ok(Self::Game(Arc::new(game), site));
        }
        ensure!(
            paths.len() == 1,
            "{name} holds all its disturbances, so it must be the only file"
        );
        Ok(Self::Water(Arc::new(parse(first, &contents)?)))
    }

    /// Its released part.
    pub fn subject(&self) -> Subject {
        match self {
            Self::Water(spec) => Subject::Water(Arc::new(Scenario::from(&**spec))),
            Self::Game(game, site) => Subject::Game(Arc::clone(game), site.clone()),
        }
    }

    /// This input with the model that the user asks for, if any.
    pub fn with_model(self, source: Option<ModelSource>) -> Result<Self> {
        match self {
            Self::Water(spec) => Ok(Self::Water(Arc::new(
                Arc::unwrap_or_clone(spec).with_model(source)?,
            ))),
            Self::Game(..) if source.is_some() => bail!("--model is for a scenario, not a game"),
            game => Ok(game),
        }
    }

    /// Logs how the files that it names were read.
    pub fn announce_readings(&self) {
        if let Self::Water(spec) = self {
            spec.readings()
                .iter()
                .for_each(|reading| tracing::info!("{reading}"));
        }
    }

    /// Logs what a user should know before it runs with this feedback.
    pub fn announce(&self, feedback: FeedbackMode) {
        self.announce_readings();
        let Self::Water(spec) = self else { return };
        spec.notices()
            .iter()
            .for_each(|notice| tracing::info!("{notice}"));
        let mut loads = LineLoad::usual(spec, &FieldWiring::of(spec).unwrap_or_default());
        loads.retain(|load| !load.fits());
        let warnings = loads
            .iter()
            .map(LineLoad::to_string)
            .chain(spec.idle_keys(feedback));
        warnings.for_each(|warning| tracing::warn!("{warning}"));
    }
}
