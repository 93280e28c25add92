//! The released items of `isobar_plant::subject`.

use isobar_equilibrium::Game;
use isobar_plant::game::Disturbances;
use isobar_plant::process::FeedbackMode;
use isobar_plant::scenario::Scenario;
use isobar_plant::subject::{Subject, has_extension};
use isobar_wire::Site;
use std::path::{Path, PathBuf};
use std::sync::Arc;

const _: fn() = || {
    variants!(Subject { Water { 0: Arc<Scenario> }, Game { 0: Arc<Game>, 1: Site } });
    implements!(Subject: Send, Sync, Clone);
    calls!(Subject::read, (&[PathBuf]) -> anyhow::Result<Subject>);
    calls!(Subject::site, (&Subject) -> &Site);
    calls!(Subject::rounds, (&Subject) -> u64);
    calls!(Subject::feedback, (&Subject) -> FeedbackMode);
    calls!(Subject::check_disturbances, (&Subject, Option<Disturbances>) -> anyhow::Result<()>);
    calls!(Subject::announce, (&Subject) -> ());
    calls!(has_extension, (&Path, &str) -> bool);
};
