//! The file `pumps.json`, in which start counts, rests, resets and running time outlive a restart.

use std::collections::BTreeMap;
use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use isobar_control::zone::{PumpHistory, Zone};
use isobar_host::clock::{self, unix_us};
use serde::{Deserialize, Serialize};

use super::state_file::StateFile;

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
    /// The host's boot, and the seconds since it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    uptime: Option<(String, f64)>,
    pub pumps: BTreeMap<String, PumpHistory>,
}

impl SavedPumps {
    /// The seconds since it was written. Too few are safe, since every start is then remembered.
    fn age_s(&self, now_ms: u64, uptime: Option<(String, f64)>) -> f64 {
        let by_the_clock_s = now_ms.saturating_sub(self.saved_ms) as f64 / 1000.0;
        match (&self.uptime, uptime) {
            (Some((boot, then_s)), Some((same, now_s))) if *boot == same => {
                (now_s - then_s).max(0.0)
            }
            _ => by_the_clock_s,
        }
    }
}

type State = ([bool; 3], usize);

pub(crate) struct PumpStore {
    pub(super) file: StateFile,
    /// When it was written, and for each pump whether it ran or was held, and its count of resets.
    saved: Option<(Instant, Vec<State>)>,
}

impl PumpStore {
    pub fn new(folder: &Path) -> Result<Self> {
        Ok(Self {
            file: StateFile::new(folder.join(NAME), "the count of starts")?,
            saved: None,
        })
    }

    /// Reads and checks a file.
    pub fn read(path: &Path) -> Result<SavedPumps> {
        let saved: SavedPumps = StateFile::read(path, VERSION)?;
        for (id, pump) in &saved.pumps {
            pump.check()
                .with_context(|| format!("{}: pump {id:?}", path.display()))?;
        }
        Ok(saved)
    }

    /// Gives a zone its pumps' past. A damaged file is set aside.
    pub fn recall(folder: &Path, zone: &mut Zone) -> Result<()> {
        if let Some(saved) = StateFile::recall(&folder.join(NAME), Self::read)? {
            zone.resume(&saved.pumps, saved.age_s(unix_us() / 1000, clock::uptime()));
        }
        Ok(())
    }

    /// Starts a write if one is due.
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
        if is_due {
            self.saved = Some((Instant::now(), states));
            self.file.write(&SavedPumps {
                version: VERSION,
                saved_ms: unix_us() / 1000,
                uptime: clock::uptime(),
                pumps,
            });
        }
    }

    /// Starts to write the final state of a run that has had a round.
    pub fn close(&mut self, zone: &Zone) {
        if self.saved.take().is_some() {
            self.keep(zone);
        }
    }
}
