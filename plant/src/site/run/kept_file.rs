//! A JSON file in the state folder.

use std::path::{Path, PathBuf};
use std::thread::JoinHandle;

use anyhow::{Context, Result};
use isobar_host::{files, text};
use serde::Serialize;
use serde::de::DeserializeOwned;

/// It is written on a thread, so that a slow disk never delays a round.
pub struct KeptFile {
    path: PathBuf,
    /// What it holds, for messages.
    what: &'static str,
    writer: Option<JoinHandle<()>>,
}

impl KeptFile {
    pub fn new(path: PathBuf, what: &'static str) -> Self {
        Self {
            path,
            what,
            writer: None,
        }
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
        match path.exists().then(|| read(path)).transpose() {
            Ok(contents) => Ok(contents),
            Err(cause) => Self::set_aside(path, &cause).map(|()| None),
        }
    }

    /// Renames a file that cannot be used, with a warning.
    fn set_aside(path: &Path, cause: &anyhow::Error) -> Result<()> {
        let aside = files::set_aside(path).with_context(|| format!("{cause:#}"))?;
        tracing::warn!("{cause:#}; it is set aside as {}", aside.display());
        Ok(())
    }

    /// Whether the disk is done with the last write.
    pub fn is_idle(&self) -> bool {
        self.writer.as_ref().is_none_or(JoinHandle::is_finished)
    }

    /// Waits for the last write, and starts another.
    pub fn write(&mut self, contents: impl Serialize + Send + 'static) {
        self.wait();
        let (path, what) = (self.path.clone(), self.what);
        self.writer = Some(std::thread::spawn(move || {
            let bytes = serde_json::to_vec(&contents).map_err(std::io::Error::from);
            if let Err(error) = bytes.and_then(|bytes| files::replace(&path, &bytes)) {
                tracing::error!(
                    "{what} will not survive a restart: {}: {error}",
                    path.display()
                );
            }
        }));
    }

    pub fn wait(&mut self) {
        if let Some(writer) = self.writer.take() {
            let _ = writer.join();
        }
    }
}
