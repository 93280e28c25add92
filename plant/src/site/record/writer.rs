//! The thread that writes a record, and the bounded queue in front of it.

use std::path::PathBuf;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow};
use isobar_host::disk;

use super::files::{Files, Row};

/// Rows are written this often, so no more of a run is lost if the process is killed.
const INTERVAL: Duration = Duration::from_millis(100);
/// After a failure, the disk is tried this often.
const RETRY: Duration = Duration::from_millis(500);
/// So many bytes of rounds may wait for the disk. Later ones are dropped.
const MOST_WAITING: usize = 4 << 20;
/// Events are few and tell most, so they have this much room beyond that.
const ROOM_FOR_EVENTS: usize = 1 << 20;
/// A write that takes longer than this raises the alarm.
const OVERDUE: Duration = Duration::from_secs(5);

/// What a run does when the disk is slower than its rounds.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum WhenBehind {
    /// It keeps no time, so it may as well keep every row. A disk that fails is not waited for.
    Wait,
    /// It keeps time.
    DropRows,
}

#[derive(Default)]
struct Queue {
    rows: Vec<Row>,
    bytes: usize,
    summary: Option<Vec<u8>>,
    dropped: u64,
    /// Counts the requests to write at once, and the last of them that has been tried.
    asked: u64,
    tried: u64,
    writing_since: Option<Instant>,
    failure: Option<Arc<anyhow::Error>>,
    folder: Option<PathBuf>,
    is_closed: bool,
}

#[derive(Default)]
struct Shared {
    queue: Mutex<Queue>,
    changed: Condvar,
}

/// Dropping it lets the thread write what is left, and waits for that within a limit.
pub struct Writer {
    shared: Arc<Shared>,
    when_behind: WhenBehind,
}

impl Writer {
    /// Starts the thread, and sees whether it can make the files. A run that keeps time begins
    /// even if the disk is full or stalled, but not with a path that is wrong.
    pub fn start(files: Files, when_behind: WhenBehind) -> Result<Self> {
        let shared = Arc::<Shared>::default();
        let theirs = Arc::clone(&shared);
        let thread = std::thread::Builder::new().name("record".to_owned());
        thread.spawn(move || theirs.write_each(files))?;
        let writer = Self {
            shared,
            when_behind,
        };
        writer.write_now(disk::STALL);
        let failure = writer.shared.queue().failure.clone();
        let is_the_disks = |error: &anyhow::Error| error.downcast_ref().is_some_and(disk::is_fault);
        match failure.filter(|error| !is_the_disks(error)) {
            Some(error) => Err(anyhow!("{error:#}")),
            None => Ok(writer),
        }
    }

    pub fn add(&self, row: Row) {
        let limit = match row {
            Row::Round(_) => MOST_WAITING,
            Row::Event(_) => MOST_WAITING + ROOM_FOR_EVENTS,
        };
        let mut queue = self.shared.queue();
        if queue.bytes >= limit && self.when_behind == WhenBehind::Wait && queue.failure.is_none() {
            drop(queue);
            self.write_now(disk::LAST_WRITE);
            queue = self.shared.queue();
        }
        if queue.bytes < limit {
            queue.bytes += row.text().len();
            queue.rows.push(row);
        } else {
            queue.dropped += 1;
        }
    }

    /// Replaces `summary.json`.
    pub fn summarise(&self, json: Vec<u8>) {
        self.shared.queue().summary = Some(json);
    }

    /// Waits until all that is queued has been written or refused. Only a run that keeps time gives
    /// up at the limit. Returns whether it was tried.
    pub fn write_now(&self, limit: Duration) -> bool {
        let limit = match self.when_behind {
            WhenBehind::Wait => Duration::MAX,
            WhenBehind::DropRows => limit,
        };
        let mut queue = self.shared.queue();
        let so_far = queue.writing_since.map(|since| since.elapsed());
        let limit = limit.saturating_sub(so_far.unwrap_or_default());
        queue.asked += 1;
        let asked = queue.asked;
        self.shared.changed.notify_all();
        let is_pending = |queue: &mut Queue| queue.tried < asked;
        let waited = self
            .shared
            .changed
            .wait_timeout_while(queue, limit, is_pending);
        waited.is_ok_and(|(_, outcome)| !outcome.timed_out())
    }

    /// Why the files are behind, if they are.
    pub fn failure(&self) -> Option<String> {
        let queue = self.shared.queue();
        if queue
            .writing_since
            .is_some_and(|since| since.elapsed() > OVERDUE)
        {
            return Some("cannot write the record: the disk does not answer".to_owned());
        }
        queue.failure.as_ref().map(|error| format!("{error:#}"))
    }

    /// How many rows have found no room.
    pub fn dropped(&self) -> u64 {
        self.shared.queue().dropped
    }

    /// The record's folder, once there is one.
    pub fn folder(&self) -> Option<PathBuf> {
        self.shared.queue().folder.clone()
    }
}

impl Drop for Writer {
    fn drop(&mut self) {
        self.write_now(disk::LAST_WRITE);
        self.shared.queue().is_closed = true;
        self.shared.changed.notify_all();
    }
}

impl Shared {
    fn queue(&self) -> MutexGuard<'_, Queue> {
        self.queue.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn write_each(&self, mut files: Files) {
        while let Some(asked) = self.next_turn() {
            let written = files
                .catch_up()
                .and_then(|()| self.write_queued(&mut files));
            let mut queue = self.queue();
            (queue.tried, queue.writing_since) = (asked, None);
            queue.failure = written.err().map(Arc::new);
            queue.folder = files.folder().map(PathBuf::from);
            self.changed.notify_all();
        }
    }

    /// Waits until it is time to write, and returns the last request. `None` once it is closed.
    fn next_turn(&self) -> Option<u64> {
        let queue = self.queue();
        let pause = queue.failure.as_ref().map_or(INTERVAL, |_| RETRY);
        let is_idle = |queue: &mut Queue| queue.tried == queue.asked && !queue.is_closed;
        let (mut queue, _) = self
            .changed
            .wait_timeout_while(queue, pause, is_idle)
            .ok()?;
        queue.writing_since = Some(Instant::now());
        (!queue.is_closed).then_some(queue.asked)
    }

    /// Rows are taken only once those before them are on the disk, which bounds what is held.
    fn write_queued(&self, files: &mut Files) -> Result<()> {
        let mut queue = self.queue();
        let (rows, summary) = (std::mem::take(&mut queue.rows), queue.summary.take());
        queue.bytes = 0;
        drop(queue);
        let written = files.write(rows, summary.as_deref());
        if written.is_err() {
            let mut queue = self.queue();
            queue.summary = queue.summary.take().or(summary);
        }
        written
    }
}

#[cfg(test)]
mod tests {
    use std::fs;
    use std::process::Command;

    use super::super::files::Place;
    use super::*;

    /// A named pipe in the place of the summary's draft stalls the thread until it is read.
    #[test]
    fn behind_a_stalled_disk_rows_wait_within_a_bound_and_the_rest_are_counted() -> Result<()> {
        let folder = tempfile::tempdir()?;
        let pipe = folder.path().join("summary.json.new");
        assert!(Command::new("mkfifo").arg(&pipe).status()?.success());
        let place = Place::Exactly(folder.path().to_owned());
        let files = Files::new(place, "round\n".to_owned(), None);
        let writer = Writer::start(files, WhenBehind::DropRows)?;
        writer.summarise(b"{}".to_vec());
        while writer.shared.queue().summary.is_some() {
            assert!(!writer.write_now(INTERVAL));
        }

        let (row_bytes, kept) = (1024, MOST_WAITING / 1024);
        for round in 0..kept + 100 {
            writer.add(Row::Round(format!(
                "{round:0width$}\n",
                width = row_bytes - 1
            )));
        }
        writer.add(Row::Event("alarm\n".to_owned()));
        assert_eq!(writer.dropped(), 100);

        fs::read(&pipe)?;
        drop(writer);
        let read = |name| fs::read_to_string(folder.path().join(name));
        let rounds = read("rounds.csv")?;
        let numbers = rounds.lines().skip(1).map(|row| row.parse().ok());
        assert!(numbers.eq((0..kept).map(Some)));
        assert!(read("events.csv")?.ends_with("detail\nalarm\n"));
        Ok(())
    }
}
