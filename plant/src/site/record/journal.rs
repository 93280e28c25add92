//! A CSV file that only ever grows by whole rows.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::path::PathBuf;

use anyhow::{Context, Result};

pub struct Journal {
    path: PathBuf,
    /// `None` until the disk has let it be made.
    file: Option<File>,
    length: u64,
    header: String,
    /// How many parts have been closed.
    parts: u64,
    unwritten: String,
}

impl Journal {
    /// The first [`Self::flush`] makes the file, which must not exist.
    pub fn new(path: PathBuf, header: &str) -> Self {
        Self {
            path,
            file: None,
            length: 0,
            header: header.to_owned(),
            parts: 0,
            unwritten: header.to_owned(),
        }
    }

    /// Adds a row, with its line end.
    pub fn add(&mut self, row: &str) {
        self.unwritten.push_str(row);
    }

    /// Its size, with the rows that are waiting.
    pub fn bytes(&self) -> u64 {
        self.length + self.unwritten.len() as u64
    }

    /// Renames it, as `rounds-000001.csv` for instance, and begins again. One with no row is left.
    pub fn close_part(&mut self) -> Result<()> {
        self.flush()?;
        if self.length == self.header.len() as u64 {
            return Ok(());
        }
        let stem = self.path.file_stem().unwrap_or_default().to_string_lossy();
        let name = |part| self.path.with_file_name(format!("{stem}-{part:06}.csv"));
        let part = (self.parts + 1..u64::MAX)
            .find(|&part| !name(part).exists())
            .unwrap_or(0);
        fs::rename(&self.path, name(part))
            .with_context(|| format!("cannot begin a new {}", self.path.display()))?;
        (self.file, self.length, self.parts) = (None, 0, part);
        self.unwritten.clone_from(&self.header);
        self.flush()
    }

    pub fn flush(&mut self) -> Result<()> {
        if self.unwritten.is_empty() {
            return Ok(());
        }
        let name = self.path.display();
        let create =
            || File::create_new(&self.path).with_context(|| format!("cannot create {name}"));
        let file = self.file.take().map_or_else(create, Ok)?;
        let file = self.file.insert(file);
        if let Err(error) = file.write_all_at(self.unwritten.as_bytes(), self.length) {
            // Cut off the half row that a full disk leaves.
            let _ = file.set_len(self.length);
            return Err(error).with_context(|| format!("cannot write {name}"));
        }
        self.length += self.unwritten.len() as u64;
        self.unwritten.clear();
        Ok(())
    }
}

/// A row of any text, with its line end.
pub fn csv_row<T: AsRef<[u8]>>(cells: impl IntoIterator<Item = T>) -> String {
    let mut writer = csv::Writer::from_writer(Vec::new());
    let line = writer
        .write_record(cells)
        .ok()
        .and_then(|()| writer.into_inner().ok());
    String::from_utf8_lossy(&line.unwrap_or_default()).into_owned()
}
