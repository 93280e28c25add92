//! A CSV file that only ever grows by whole rows.

use std::fs::{self, File};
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
    header: String,
    /// How many parts have been closed.
    parts: u64,
    backlog: String,
    flushed: Option<Instant>,
    failure: Option<String>,
}

impl Journal {
    pub fn create<T: AsRef<[u8]>>(
        path: &Path,
        header: impl IntoIterator<Item = T>,
    ) -> Result<Self> {
        let file =
            File::create_new(path).with_context(|| format!("cannot create {}", path.display()))?;
        let header = csv_line(header) + "\n";
        Ok(Self {
            path: path.to_owned(),
            file,
            length: 0,
            backlog: header.clone(),
            header,
            parts: 0,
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
        self.row(|backlog| backlog.push_str(&csv_line(cells)));
    }

    /// Its size, with the rows that are waiting.
    pub fn bytes(&self) -> u64 {
        self.length + self.backlog.len() as u64
    }

    /// Renames it, as `rounds-000001.csv` for instance, and begins again. One with no row is left.
    pub fn close_part(&mut self) {
        self.flush();
        if !self.backlog.is_empty() || self.length == self.header.len() as u64 {
            return;
        }
        let stem = self.path.file_stem().unwrap_or_default().to_string_lossy();
        let name = |part| self.path.with_file_name(format!("{stem}-{part:06}.csv"));
        let part = (self.parts + 1..u64::MAX)
            .find(|&part| !name(part).exists())
            .unwrap_or(0);
        let begun = fs::rename(&self.path, name(part)).and_then(|()| {
            File::create_new(&self.path).inspect_err(|_| drop(fs::rename(name(part), &self.path)))
        });
        match begun {
            Ok(file) => {
                (self.file, self.length, self.parts) = (file, 0, part);
                self.backlog.clone_from(&self.header);
                self.flush();
            }
            Err(error) => {
                self.failure = Some(format!(
                    "cannot begin a new {}: {error}",
                    self.path.display()
                ))
            }
        }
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

fn csv_line<T: AsRef<[u8]>>(cells: impl IntoIterator<Item = T>) -> String {
    let mut writer = csv::Writer::from_writer(Vec::new());
    let line = writer
        .write_record(cells)
        .ok()
        .and_then(|()| writer.into_inner().ok());
    String::from_utf8_lossy(&line.unwrap_or_default())
        .trim_end_matches('\n')
        .to_owned()
}
