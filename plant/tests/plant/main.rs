//! The plant's cores, in one process. `tests/` at the top of the repository runs the binaries.
#![allow(clippy::unwrap_used)]

mod claims;
mod drives;
mod files;
mod games;
mod guard;
mod injected;
mod instruments;
mod networks;
mod plans;
mod points;
mod schedules;
mod screen;
mod sensing;
mod sites;
mod twin;
mod warnings;
mod water;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use isobar_plant::scenario::Scenario;
use isobar_plant::subject::Subject;

fn example(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("../examples")
        .join(name)
}

/// A scenario from text, as if it lay among the examples.
fn scenario(text: &str) -> Arc<Scenario> {
    Arc::new(Scenario::parse(&example("zone.toml"), text).unwrap())
}

fn subject(name: &str) -> Subject {
    Subject::read(&[example(name)]).unwrap()
}

/// A seeded property test.
fn seeded(cases: u32) -> proptest::test_runner::Config {
    let rng_seed = proptest::test_runner::RngSeed::Fixed(1);
    proptest::test_runner::Config {
        cases,
        rng_seed,
        failure_persistence: None,
        ..Default::default()
    }
}

/// How many seeded schedules to run. `bench/run schedules` asks for more through `SCHEDULES`.
fn schedule_count(usual: u64) -> u64 {
    std::env::var("SCHEDULES").map_or(usual, |count| count.parse().unwrap())
}
