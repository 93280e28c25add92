//! The released items of `isobar_plant::report`.

use isobar_plant::report::{escape, write};
use isobar_plant::study::Results;
use std::path::Path;

const _: fn() = || {
    calls!(escape, (&str) -> String);
    calls!(write, (&Path, &Results) -> anyhow::Result<()>);
};
