//! The folder of one run, and the names of its files.

use std::path::{Path, PathBuf};
use std::{fs, io};

use anyhow::{Context, Result};

/// The files of one run.
pub const FILES: [&str; 4] = ["rounds.csv", "events.csv", "summary.json", "report.html"];

/// `folder`, or if any of `names` is already there, a new `run-N` inside it. Nothing is
/// overwritten.
pub fn free_folder(folder: &Path, names: &[&str]) -> Result<PathBuf> {
    make_free_folder(folder, names).with_context(|| format!("cannot write to {}", folder.display()))
}

fn make_free_folder(folder: &Path, names: &[&str]) -> io::Result<PathBuf> {
    fs::create_dir_all(folder)?;
    let mut names = FILES.iter().chain(names);
    if !names.any(|name| folder.join(name).exists()) {
        return Ok(folder.to_owned());
    }
    let mut number = 1_u64;
    loop {
        number += 1;
        let next = folder.join(format!("run-{number}"));
        match fs::create_dir(&next) {
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {}
            made => return made.map(|()| next),
        }
    }
}
