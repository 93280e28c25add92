//! The record of a run: `rounds.csv`, `events.csv`, `summary.json`, and what the report draws.

mod audit;
mod figures;
mod journal;
mod retention;
mod rows;
mod shadow;
mod summary;
pub mod trace;

use std::fs;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use isobar_host::files;

pub(crate) use audit::Audit;
pub use figures::{Figures, Tally};
use journal::Journal;
pub(crate) use retention::Retention;
pub(crate) use shadow::Shadow;
pub use summary::{Heading, Outcome, Play, Summary, joint_play};
use trace::Trace;

use crate::process::State;
use crate::site::round::Counts;
use isobar_control::alarm::{Alarm, Kind};

/// How often `summary.json` is brought up to date, so that even a killed run leaves one.
const SUMMARY_INTERVAL: Duration = Duration::from_secs(10);

/// The files of one run.
const FILES: [&str; 4] = ["rounds.csv", "events.csv", "summary.json", "report.html"];

/// `folder`, or if any of `names` is already there, a new `run-N` inside it. Nothing is
/// overwritten.
pub fn free_folder(folder: &Path, names: &[&str]) -> Result<PathBuf> {
    let attempt = || -> std::io::Result<PathBuf> {
        fs::create_dir_all(folder)?;
        if !FILES
            .iter()
            .chain(names)
            .any(|name| folder.join(name).exists())
        {
            return Ok(folder.to_owned());
        }
        let mut number = 1_u64;
        loop {
            number += 1;
            let next = folder.join(format!("run-{number}"));
            match fs::create_dir(&next) {
                Err(error) if error.kind() == std::io::ErrorKind::AlreadyExists => {}
                made => return made.map(|()| next),
            }
        }
    };
    attempt().with_context(|| format!("cannot write to {}", folder.display()))
}

struct Files {
    folder: PathBuf,
    rounds: Journal,
    events: Journal,
    summarised: Option<Instant>,
    retention: Option<Retention>,
}

impl Files {
    fn keep_bounds(&mut self) {
        let Some(retention) = &mut self.retention else {
            return;
        };
        if retention.ends_part(self.rounds.bytes() + self.events.bytes()) {
            self.rounds.close_part();
            self.events.close_part();
            retention.prune(&self.folder);
        }
    }
}

impl State<'_> {
    fn audit(self) -> Option<Audit> {
        match self {
            Self::Water(zone) => Some(Audit::of(zone)),
            Self::Game(_) | Self::Opaque => None,
        }
    }
}

/// Follows a run. Its memory is bounded, and a failing disk never stops it.
pub struct Recorder {
    heading: Heading,
    rounds: u64,
    counts: Option<Counts>,
    tally: Tally,
    trace: Trace,
    files: Option<Files>,
}

impl Recorder {
    /// With a folder, which must hold no record, it also writes files.
    pub fn new(heading: Heading, state: State<'_>, folder: Option<&Path>) -> Result<Self> {
        let open = |folder: &Path| -> Result<Files> {
            let rounds = Journal::create(&folder.join("rounds.csv"), rows::header(state))?;
            let events = Journal::create(
                &folder.join("events.csv"),
                ["round", "time", "event", "subject", "detail"],
            )?;
            Ok(Files {
                folder: folder.to_owned(),
                rounds,
                events,
                summarised: None,
                retention: None,
            })
        };
        let files = folder.map(open).transpose()?;
        Ok(Self {
            heading,
            rounds: 0,
            counts: None,
            tally: Tally::default(),
            trace: Trace::new(state),
            files,
        })
    }

    /// Bounds the record from now on.
    pub(crate) fn bound(&mut self, retention: Retention) {
        if let Some(files) = &mut self.files {
            retention.prune(&files.folder);
            files.retention = Some(retention);
        }
    }

    /// The running totals of a network.
    pub fn tally(&self) -> &Tally {
        &self.tally
    }

    /// Adds a round that has been applied.
    pub fn round(&mut self, state: State<'_>, counts: Option<Counts>) {
        for decision in state.decisions_from(self.rounds) {
            let detail = format!("{}: {}", decision.kind, decision.text);
            self.note("decision", &decision.subject, &detail);
        }
        (self.rounds, self.counts) = (self.rounds + 1, counts);
        if let State::Water(zone) = state {
            self.tally.add(zone);
        }
        self.trace.add(self.rounds, state, self.tally.kwh());
        let Some(files) = &mut self.files else { return };
        files.keep_bounds();
        files.rounds.row(|line| rows::row(state, line));
        files.events.flush();
        if files
            .summarised
            .is_none_or(|written| written.elapsed() > SUMMARY_INTERVAL)
        {
            files.summarised = Some(Instant::now());
            // A full disk shows in the alarm for the rows.
            let _ = self.write_summary(&self.summary(state, false), state.audit().as_ref());
        }
    }

    /// Writes out the rows that are waiting.
    pub fn flush(&mut self) {
        if let Some(files) = &mut self.files {
            files.rounds.flush();
            files.events.flush();
        }
    }

    /// Adds a line to `events.csv`. Each cell starts with our own words, so none is read as a
    /// formula.
    pub fn note(&mut self, event: &str, subject: &str, detail: &str) {
        if let Some(files) = &mut self.files {
            let now = format!("{:.3}", jiff::Timestamp::now());
            files
                .events
                .text_row([&self.rounds.to_string(), &now, event, subject, detail]);
        }
    }

    /// Why the record cannot be written, if it cannot.
    pub fn alarm(&self) -> Option<Alarm> {
        let files = self.files.as_ref()?;
        let failure = files.rounds.failure().or(files.events.failure());
        failure.map(|cause| Alarm::plant(Kind::Record, cause))
    }

    /// Ends the record. The error, if any, is that of writing it; the outcome stands all the same.
    pub fn finish(mut self, state: State<'_>, complete: bool) -> (Outcome, Result<()>) {
        self.trace.sample(self.rounds, state);
        let summary = self.summary(state, complete);
        self.trace.audit = state.audit();
        self.flush();
        let written = match self.alarm() {
            Some(alarm) => Err(anyhow::anyhow!(alarm.message)),
            None => self.write_summary(&summary, self.trace.audit.as_ref()),
        };
        (
            Outcome {
                summary,
                trace: self.trace,
            },
            written,
        )
    }

    fn summary(&self, state: State<'_>, complete: bool) -> Summary {
        Summary::new(
            self.heading.clone(),
            self.rounds,
            complete,
            state,
            &self.tally,
            self.counts,
        )
    }

    fn write_summary(&self, summary: &Summary, audit: Option<&Audit>) -> Result<()> {
        let Some(path) = self
            .files
            .as_ref()
            .map(|files| files.folder.join("summary.json"))
        else {
            return Ok(());
        };
        files::replace(&path, &serde_json::to_vec_pretty(&summary.json(audit)?)?)
            .with_context(|| format!("cannot write {}", path.display()))
    }
}
