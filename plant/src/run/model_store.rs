//! The file `model.json`, in which the learned model outlives a restart.

use std::path::{Path, PathBuf};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use isobar_control::model::Memory;
use isobar_control::zone::Zone;
use isobar_host::{files, text};

const NAME: &str = "model.json";
/// It is written this often by the plant's time, which is how much a crash can lose.
const INTERVAL_S: f64 = 600.0;
/// A fast simulation writes it no more often than this.
const LEAST_INTERVAL: Duration = Duration::from_secs(1);

/// Writes the file on a thread, so that a slow disk never delays a round.
pub(crate) struct ModelStore {
    path: PathBuf,
    saved: (f64, Instant),
    writer: Option<JoinHandle<()>>,
}

impl ModelStore {
    pub fn new(folder: &Path) -> Self {
        Self {
            path: folder.join(NAME),
            saved: (0.0, Instant::now()),
            writer: None,
        }
    }

    /// Reads and checks a file.
    pub fn read(path: &Path) -> Result<Memory> {
        let name = || path.display().to_string();
        let json: serde_json::Value =
            serde_json::from_str(&text::read(path)?).with_context(name)?;
        let version = json["version"]
            .as_u64()
            .and_then(|version| u32::try_from(version).ok());
        text::check_version(name(), version.unwrap_or(0), Memory::VERSION)?;
        let memory: Memory = serde_json::from_value(json).with_context(name)?;
        memory.check().with_context(name)?;
        Ok(memory)
    }

    /// Gives a zone what an earlier run learned. A file that does not suit it is set aside.
    pub fn recall(folder: &Path, zone: &mut Zone) -> Result<()> {
        let path = folder.join(NAME);
        if !path.exists() || zone.estimator().memory().is_none() {
            return Ok(());
        }
        let recalled = Self::read(&path).and_then(|memory| {
            zone.recall(&memory)
                .with_context(|| path.display().to_string())?;
            Ok(memory.hours())
        });
        match recalled {
            Ok(hours) => tracing::info!("the learned model goes on from {hours:.1} h of learning"),
            Err(cause) => {
                let aside = files::set_aside(&path).with_context(|| format!("{cause:#}"))?;
                tracing::warn!("{cause:#}; it is set aside as {}", aside.display());
            }
        }
        Ok(())
    }

    /// Starts a write if one is due, and the disk is done with the last.
    pub fn keep(&mut self, zone: &Zone) {
        let is_due = zone.reading.time_s - self.saved.0 >= INTERVAL_S
            && self.saved.1.elapsed() >= LEAST_INTERVAL;
        if is_due && self.writer.as_ref().is_none_or(JoinHandle::is_finished) {
            self.save(zone);
        }
    }

    /// Writes the final state, and waits for it.
    pub fn close(&mut self, zone: &Zone) {
        self.wait();
        self.save(zone);
        self.wait();
    }

    fn wait(&mut self) {
        if let Some(writer) = self.writer.take() {
            let _ = writer.join();
        }
    }

    fn save(&mut self, zone: &Zone) {
        self.saved = (zone.reading.time_s, Instant::now());
        let Some(memory) = zone.estimator().memory() else {
            return;
        };
        let path = self.path.clone();
        self.writer = Some(std::thread::spawn(move || {
            let bytes = serde_json::to_vec(&memory).map_err(std::io::Error::from);
            if let Err(error) = bytes.and_then(|bytes| files::replace(&path, &bytes)) {
                tracing::error!(
                    "the learned model will not survive a restart: {}: {error}",
                    path.display()
                );
            }
        }));
    }
}
