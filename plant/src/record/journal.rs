//! A CSV file that only ever grows by whole rows.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};

/// At most this much of a run is lost if the process is killed.
const FLUSH_INTERVAL: Duration = Duration::from_millis(100);
/// While the disk is full, this many bytes wait in memory. Later rows are dropped.
const MAX_BACKLOG: usize = 4 << 20;

pub struct Journal {
    path: PathBuf,
    file: File,
    length: u64,
    backlog: String,
    flushed: Option<Instant>,
    failure: Option<String>,
}

impl Journal {
    pub fn create(path: &Path) -> Result<Self> {
        let file =
            File::create_new(path).with_context(|| format!("cannot create {}", path.display()))?;
        Ok(Self {
            path: path.to_owned(),
            file,
            length: 0,
            backlog: String::new(),
            flushed: None,
            failure: None,
        })
    }

    /// Adds a row that needs no quoting.
    pub fn row(&mut self, write: impl FnOnce(&mut String)) {
        if self.backlog.len() < MAX_BACKLOG {
            write(&mut self.backlog);
            self.backlog.push('\n');
        }
        if self
            .flushed
            .is_none_or(|flushed| flushed.elapsed() >= FLUSH_INTERVAL)
            || self.backlog.len() > MAX_BACKLOG / 16
        {
            self.flush();
        }
    }

    /// Adds a row of any text.
    pub fn text_row<T: AsRef<[u8]>>(&mut self, cells: impl IntoIterator<Item = T>) {
        let mut writer = csv::Writer::from_writer(Vec::new());
        let line = writer
            .write_record(cells)
            .ok()
            .and_then(|()| writer.into_inner().ok())
            .unwrap_or_default();
        self.row(|backlog| backlog.push_str(String::from_utf8_lossy(&line).trim_end_matches('\n')));
    }

    pub fn flush(&mut self) {
        if self.backlog.is_empty() {
            return;
        }
        self.flushed = Some(Instant::now());
        match self.file.write_all_at(self.backlog.as_bytes(), self.length) {
            Ok(()) => {
                self.length += self.backlog.len() as u64;
                self.backlog.clear();
                self.failure = None;
            }
            Err(error) => {
                // Cut off the half row that a full disk leaves.
                let _ = self.file.set_len(self.length);
                self.failure = Some(format!("cannot write {}: {error}", self.path.display()));
            }
        }
    }

    pub fn failure(&self) -> Option<&str> {
        self.failure.as_deref()
    }
}
