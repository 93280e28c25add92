//! The file `model.json`, in which the learned model outlives a restart.

use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use isobar_control::model::Memory;
use isobar_control::zone::Zone;

use super::state_file::StateFile;

const NAME: &str = "model.json";
/// It is written this often by the plant's time, which is how much a crash can lose.
const INTERVAL_S: f64 = 600.0;
/// A fast simulation writes it no more often than this.
const LEAST_INTERVAL: Duration = Duration::from_secs(1);

pub(crate) struct ModelStore {
    pub(super) file: StateFile,
    saved: (f64, Instant),
}

impl ModelStore {
    pub fn new(folder: &Path) -> Result<Self> {
        Ok(Self {
            file: StateFile::new(folder.join(NAME), "the learned model")?,
            saved: (0.0, Instant::now()),
        })
    }

    /// Reads and checks a file.
    pub fn read(path: &Path) -> Result<Memory> {
        let memory: Memory = StateFile::read(path, Memory::VERSION)?;
        memory.check().with_context(|| path.display().to_string())?;
        Ok(memory)
    }

    /// Gives a zone what an earlier run learned. A file that does not suit it is set aside.
    pub fn recall(folder: &Path, zone: &mut Zone) -> Result<()> {
        if zone.estimator().memory().is_none() {
            return Ok(());
        }
        let recalled = StateFile::recall(&folder.join(NAME), |path| {
            let memory = Self::read(path)?;
            zone.recall(&memory)
                .with_context(|| path.display().to_string())?;
            Ok(memory.hours())
        })?;
        if let Some(hours) = recalled {
            tracing::info!("the learned model goes on from {hours:.1} h of learning");
        }
        Ok(())
    }

    /// Starts a write if one is due.
    pub fn keep(&mut self, zone: &Zone) {
        let is_due = zone.reading.time_s - self.saved.0 >= INTERVAL_S
            && self.saved.1.elapsed() >= LEAST_INTERVAL;
        if is_due {
            self.save(zone);
        }
    }

    /// Starts a write.
    pub fn save(&mut self, zone: &Zone) {
        self.saved = (zone.reading.time_s, Instant::now());
        if let Some(memory) = zone.estimator().memory() {
            self.file.write(&memory);
        }
    }
}
