//! A JSON file in the state folder.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use isobar_host::kept_file::KeptFile;
use isobar_host::{disk, text};
use serde::Serialize;
use serde::de::DeserializeOwned;

/// It is written on a thread, so that no disk delays a round. Dropping it waits for that.
pub struct StateFile(KeptFile);

impl StateFile {
    pub fn new(path: PathBuf, what: &str) -> Result<Self> {
        Ok(Self(KeptFile::new(path, what)?))
    }

    /// Reads a file of this version.
    pub fn read<T: DeserializeOwned>(path: &Path, known: u32) -> Result<T> {
        let name = || path.display().to_string();
        let json: serde_json::Value =
            serde_json::from_str(&text::read(path)?).with_context(name)?;
        let version = json["version"]
            .as_u64()
            .and_then(|version| u32::try_from(version).ok());
        text::check_version(name(), version.unwrap_or(0), known)?;
        serde_json::from_value(json).with_context(name)
    }

    /// What `read` makes of a file, if there is one. One that it refuses is set aside.
    pub fn recall<T>(path: &Path, read: impl FnOnce(&Path) -> Result<T>) -> Result<Option<T>> {
        let recalled = path.exists().then(|| read(path)).transpose();
        recalled.or_else(|cause| {
            let fate = disk::set_aside(path).with_context(|| format!("{cause:#}"))?;
            tracing::warn!("{cause:#}; it {fate}");
            Ok(None)
        })
    }

    pub fn write(&self, contents: &impl Serialize) {
        if let Ok(json) = serde_json::to_vec(contents) {
            self.0.write(json);
        }
    }

    /// Waits for the last write, unless the disk has stalled.
    pub fn wait(&self) {
        self.0.wait();
    }

    /// Why the file is out of date, if it is.
    pub fn failure(&self) -> Option<String> {
        self.0.failure()
    }
}
