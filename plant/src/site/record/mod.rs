//! The record of a run: `rounds.csv`, `events.csv`, `summary.json`, and what the report draws.

mod audit;
mod figures;
mod files;
mod folder;
mod journal;
mod retention;
mod rows;
mod shadow;
mod summary;
pub mod trace;
mod writer;

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Result, bail, ensure};
use isobar_host::disk;

pub(crate) use audit::Audit;
pub use figures::{Figures, Tally};
use files::{Files, Place, Row};
pub use folder::free_folder;
use journal::csv_row;
pub(crate) use retention::Retention;
pub(crate) use shadow::Shadow;
pub use summary::{Heading, Outcome, Play, Summary, joint_play};
use trace::Trace;
pub(crate) use writer::WhenBehind;
use writer::Writer;

use crate::process::State;
use crate::site::round::Counts;
use isobar_control::alarm::{Alarm, Kind};

/// How often `summary.json` is brought up to date, so that even a killed run leaves one.
const SUMMARY_INTERVAL: Duration = Duration::from_secs(10);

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
    writer: Option<Writer>,
    summarised: Option<Instant>,
    /// How many of the rows that were dropped `events.csv` has told of.
    dropped_and_noted: u64,
}

impl Recorder {
    /// With a folder, which must hold no record, it also writes files.
    pub fn new(heading: Heading, state: State<'_>, folder: Option<&Path>) -> Result<Self> {
        let place = folder.map(|folder| Place::Exactly(folder.to_owned()));
        Self::open(heading, state, place, None, WhenBehind::Wait)
    }

    /// For a run of a site. With a folder, it writes there, or in a new folder inside it.
    pub(crate) fn under(
        heading: Heading,
        state: State<'_>,
        root: Option<PathBuf>,
        retention: Option<Retention>,
        when_behind: WhenBehind,
    ) -> Result<Self> {
        Self::open(
            heading,
            state,
            root.map(Place::Under),
            retention,
            when_behind,
        )
    }

    fn open(
        heading: Heading,
        state: State<'_>,
        place: Option<Place>,
        retention: Option<Retention>,
        when_behind: WhenBehind,
    ) -> Result<Self> {
        let files = place.map(|place| Files::new(place, csv_row(rows::header(state)), retention));
        let writer = files.map(|files| Writer::start(files, when_behind));
        Ok(Self {
            heading,
            rounds: 0,
            counts: None,
            tally: Tally::default(),
            trace: Trace::new(state),
            writer: writer.transpose()?,
            summarised: None,
            dropped_and_noted: 0,
        })
    }

    /// The record's folder, once the disk has let it be made.
    pub(crate) fn folder(&self) -> Option<PathBuf> {
        self.writer.as_ref()?.folder()
    }

    /// How many rows were dropped because the disk was behind. `None` with no files.
    pub(crate) fn dropped_rows(&self) -> Option<u64> {
        self.writer.as_ref().map(Writer::dropped)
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
        let Some(writer) = &self.writer else { return };
        let mut line = String::new();
        rows::row(state, &mut line);
        writer.add(Row::Round(line + "\n"));
        let is_old = |written: Instant| written.elapsed() > SUMMARY_INTERVAL;
        if self.summarised.is_none_or(is_old) {
            self.summarised = Some(Instant::now());
            self.note_dropped_rows();
            self.summarise(&self.summary(state, false), state.audit().as_ref());
        }
    }

    /// Tells of a gap in the record, once the disk has come back.
    fn note_dropped_rows(&mut self) {
        let dropped = self.dropped_rows().unwrap_or(0);
        if dropped > self.dropped_and_noted && self.alarm().is_none() {
            let count = dropped - std::mem::replace(&mut self.dropped_and_noted, dropped);
            let detail = format!("the disk fell behind, and {count} rows were dropped");
            tracing::warn!("record: {detail}");
            self.note("dropped", "plant", &detail);
        }
    }

    /// Writes out the rows that are waiting.
    pub fn flush(&mut self) {
        if let Some(writer) = &self.writer {
            writer.write_now(disk::LAST_WRITE);
        }
    }

    /// Adds a line to `events.csv`. Each cell starts with our own words, so none is read as a
    /// formula.
    pub fn note(&mut self, event: &str, subject: &str, detail: &str) {
        if let Some(writer) = &self.writer {
            let (round, now) = (
                self.rounds.to_string(),
                format!("{:.3}", jiff::Timestamp::now()),
            );
            writer.add(Row::Event(csv_row([&round, &now, event, subject, detail])));
        }
    }

    /// Why the record cannot be written, if it cannot.
    pub fn alarm(&self) -> Option<Alarm> {
        let cause = self.writer.as_ref()?.failure()?;
        Some(Alarm::plant(Kind::Record, cause))
    }

    /// Ends the record. The error, if any, is that of writing it; the outcome stands all the same.
    pub fn finish(mut self, state: State<'_>, complete: bool) -> (Outcome, Result<()>) {
        self.trace.sample(self.rounds, state);
        let summary = self.summary(state, complete);
        self.trace.audit = state.audit();
        self.note_dropped_rows();
        self.summarise(&summary, self.trace.audit.as_ref());
        let written = self.writer.as_ref().map_or(Ok(()), last_write);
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

    fn summarise(&self, summary: &Summary, audit: Option<&Audit>) {
        if let Some(writer) = &self.writer
            && let Ok(json) = summary.json(audit)
        {
            writer.summarise(format!("{json:#}").into_bytes());
        }
    }
}

fn last_write(writer: &Writer) -> Result<()> {
    let was_tried = writer.write_now(disk::LAST_WRITE);
    if let Some(cause) = writer.failure() {
        bail!(cause);
    }
    ensure!(was_tried, "the disk has not taken the end of the record");
    Ok(())
}
