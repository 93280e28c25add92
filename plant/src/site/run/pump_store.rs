//! The file `pumps.json`, in which start counts, rests, resets and running time outlive a restart.

use std::collections::BTreeMap;
use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use isobar_control::zone::{PumpHistory, Zone};
use isobar_host::clock::unix_us;
use serde::{Deserialize, Serialize};

use super::kept_file::KeptFile;

const NAME: &str = "pumps.json";
const VERSION: u32 = 1;
/// It is written after each start, stop and reset, and otherwise this often.
const INTERVAL: Duration = Duration::from_secs(60);

/// The file's contents.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct SavedPumps {
    version: u32,
    saved_ms: u64,
    pub pumps: BTreeMap<String, PumpHistory>,
}

type State = ([bool; 3], usize);

pub(crate) struct PumpStore {
    file: KeptFile,
    /// When it was written, and for each pump whether it ran or was held, and its count of resets.
    saved: Option<(Instant, Vec<State>)>,
}

impl PumpStore {
    pub fn new(folder: &Path) -> Self {
        Self {
            file: KeptFile::new(folder.join(NAME), "the count of starts"),
            saved: None,
        }
    }

    /// Reads and checks a file.
    pub fn read(path: &Path) -> Result<SavedPumps> {
        let saved: SavedPumps = KeptFile::read(path, VERSION)?;
        for (id, pump) in &saved.pumps {
            pump.check()
                .with_context(|| format!("{}: pump {id:?}", path.display()))?;
        }
        Ok(saved)
    }

    /// Gives a zone its pumps' past. A damaged file is set aside.
    pub fn recall(folder: &Path, zone: &mut Zone) -> Result<()> {
        if let Some(saved) = KeptFile::recall(&folder.join(NAME), Self::read)? {
            // A clock that went back counts as no time at all, which keeps every start.
            let absence_ms = (unix_us() / 1000).saturating_sub(saved.saved_ms);
            zone.resume(&saved.pumps, absence_ms as f64 / 1000.0);
        }
        Ok(())
    }

    /// Starts a write if one is due, and the disk is done with the last.
    pub fn keep(&mut self, zone: &Zone) {
        let pumps = zone.history();
        let state = |pump: &PumpHistory| {
            (
                [pump.running, pump.stopped_on_site, pump.cut_out],
                pump.reset_ages_s.len(),
            )
        };
        let states: Vec<State> = pumps.values().map(state).collect();
        let is_due = self
            .saved
            .as_ref()
            .is_none_or(|(then, saved)| then.elapsed() >= INTERVAL || *saved != states);
        if is_due && self.file.is_idle() {
            self.saved = Some((Instant::now(), states));
            self.file.write(SavedPumps {
                version: VERSION,
                saved_ms: unix_us() / 1000,
                pumps,
            });
        }
    }

    /// Writes the final state of a run that has had a round, and waits for it.
    pub fn close(&mut self, zone: &Zone) {
        self.file.wait();
        if self.saved.take().is_some() {
            self.keep(zone);
            self.file.wait();
        }
    }
}
