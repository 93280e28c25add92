//! The released items of `isobar_plant::cli`.

use isobar_plant::cli::main;
use std::process::ExitCode;

const _: fn() = || {
    calls!(main, () -> anyhow::Result<ExitCode>);
};
