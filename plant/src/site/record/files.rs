//! A record's files. Any call here may wait for the disk, so only the record's thread makes one.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use super::folder::free_folder;
use super::journal::Journal;
use super::retention::Retention;

const EVENTS_HEADER: &str = "round,time,event,subject,detail\n";

/// A line for one of the CSV files, with its line end.
pub enum Row {
    Round(String),
    Event(String),
}

impl Row {
    pub fn text(&self) -> &str {
        let (Self::Round(text) | Self::Event(text)) = self;
        text
    }
}

/// Where a record goes.
pub enum Place {
    /// In this folder, which holds none.
    Exactly(PathBuf),
    /// In this folder or, if that holds one, in a new folder inside it.
    Under(PathBuf),
}

struct Open {
    folder: PathBuf,
    rounds: Journal,
    events: Journal,
}

pub struct Files {
    place: Place,
    rounds_header: String,
    retention: Option<Retention>,
    /// `None` until the disk has let the folder be made.
    open: Option<Open>,
}

impl Files {
    /// It touches no file yet.
    pub fn new(place: Place, rounds_header: String, retention: Option<Retention>) -> Self {
        Self {
            place,
            rounds_header,
            retention,
            open: None,
        }
    }

    /// The record's folder, once there is one.
    pub fn folder(&self) -> Option<&Path> {
        Some(&self.open.as_ref()?.folder)
    }

    /// Makes what is not there yet, and writes what is left from earlier.
    pub fn catch_up(&mut self) -> Result<()> {
        if self.open.is_none() {
            let folder = match &self.place {
                Place::Exactly(folder) => folder.clone(),
                // Old records may be what fills the disk.
                Place::Under(root) => free_folder(root, &[]).inspect_err(|_| self.prune(None))?,
            };
            self.prune(Some(&folder));
            self.open = Some(Open {
                rounds: Journal::new(folder.join("rounds.csv"), &self.rounds_header),
                events: Journal::new(folder.join("events.csv"), EVENTS_HEADER),
                folder,
            });
        }
        self.write(Vec::new(), None)
    }

    fn prune(&self, live: Option<&Path>) {
        self.retention.iter().for_each(|bounds| bounds.prune(live));
    }

    /// Adds rows, and replaces the summary. Rows that cannot be written are kept for next time.
    pub fn write(&mut self, rows: Vec<Row>, summary: Option<&[u8]>) -> Result<()> {
        let open = self.open.as_mut().context("the record has no folder")?;
        let mut parted = Ok(());
        for row in rows {
            match row {
                Row::Event(text) => open.events.add(&text),
                Row::Round(text) => {
                    if let Some(retention) = self.retention.as_mut().filter(|_| parted.is_ok()) {
                        parted = open.keep_bounds(retention);
                    }
                    open.rounds.add(&text);
                }
            }
        }
        // Whoever finds a round's row then finds its events too.
        open.events.flush().and(open.rounds.flush()).and(parted)?;
        let Some(summary) = summary else {
            return Ok(());
        };
        let path = open.folder.join("summary.json");
        isobar_host::files::replace(&path, summary)
            .with_context(|| format!("cannot write {}", path.display()))
    }
}

impl Open {
    fn keep_bounds(&mut self, retention: &mut Retention) -> Result<()> {
        if !retention.ends_part(self.rounds.bytes() + self.events.bytes()) {
            return Ok(());
        }
        let closed = self.rounds.close_part().and(self.events.close_part());
        retention.prune(Some(&self.folder));
        closed
    }
}
