//! A record that is bounded by age or by size. Nothing is deleted unless the user sets a bound.

use std::fs;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant, SystemTime};

/// The live files are closed and begun again at one part in this many of either bound.
const PARTS: u32 = 10;

/// How much is kept of the records in one folder.
#[derive(Debug, Clone)]
pub(crate) struct Retention {
    /// The folder that the user named. It holds the first run, and a `run-N` for each later one.
    root: PathBuf,
    age: Option<Duration>,
    bytes: Option<u64>,
    part_began: Instant,
}

struct Found {
    modified: SystemTime,
    path: PathBuf,
    bytes: u64,
}

impl Retention {
    /// `None` if there is no bound.
    pub fn new(root: &Path, age: Option<Duration>, bytes: Option<u64>) -> Option<Self> {
        (age.is_some() || bytes.is_some()).then(|| Self {
            root: root.to_owned(),
            age,
            bytes,
            part_began: Instant::now(),
        })
    }

    /// Whether live files of this size are to be closed now.
    pub fn ends_part(&mut self, live_bytes: u64) -> bool {
        let is_due = self
            .age
            .is_some_and(|age| self.part_began.elapsed() >= age / PARTS)
            || self
                .bytes
                .is_some_and(|bytes| live_bytes >= bytes / u64::from(PARTS));
        if is_due {
            self.part_began = Instant::now();
        }
        is_due
    }

    /// Deletes what is too old, and then the oldest until the live run's next part will fit.
    pub fn prune(&self, live: Option<&Path>) {
        let mut found = self.closed_files(live);
        found.sort_by(|a, b| (a.modified, &a.path).cmp(&(b.modified, &b.path)));
        let mut total: u64 = found.iter().map(|file| file.bytes).sum();
        for file in found {
            let is_old = self
                .age
                .is_some_and(|age| file.modified.elapsed().is_ok_and(|since| since > age));
            let is_over = self
                .bytes
                .is_some_and(|bytes| total > bytes - 2 * bytes / u64::from(PARTS));
            if !is_old && !is_over {
                return;
            }
            match fs::remove_file(&file.path) {
                Ok(()) => total -= file.bytes,
                Err(error) => tracing::warn!("cannot delete {}: {error}", file.path.display()),
            }
            if let Some(folder) = file.path.parent().filter(|folder| *folder != self.root) {
                // This fails, rightly, while anything is left in it.
                let _ = fs::remove_dir(folder);
            }
        }
    }

    /// The files that records have left, but for those that the live run still writes.
    fn closed_files(&self, live: Option<&Path>) -> Vec<Found> {
        let entries = |folder: &Path| fs::read_dir(folder).into_iter().flatten().flatten();
        let is_run = |entry: &fs::DirEntry| {
            entry.file_type().is_ok_and(|kind| kind.is_dir())
                && is_numbered(&entry.file_name().to_string_lossy(), "run-", "")
        };
        let runs = entries(&self.root).filter(is_run).map(|entry| entry.path());
        let files = runs
            .chain([self.root.clone()])
            .flat_map(|folder| entries(&folder));
        let found = files.filter_map(|entry| {
            let (path, name, about) = (
                entry.path(),
                entry.file_name().into_string().ok()?,
                entry.metadata().ok()?,
            );
            let is_part = ["rounds-", "events-"]
                .iter()
                .any(|stem| is_numbered(&name, stem, ".csv"));
            let is_closed =
                is_part || (super::folder::FILES.contains(&name.as_str()) && path.parent() != live);
            (is_closed && about.is_file()).then_some(Found {
                modified: about.modified().ok()?,
                path,
                bytes: about.len(),
            })
        });
        found.collect()
    }
}

fn is_numbered(name: &str, before: &str, after: &str) -> bool {
    let number = name
        .strip_prefix(before)
        .and_then(|rest| rest.strip_suffix(after));
    number.is_some_and(|number| number.parse::<u64>().is_ok())
}
