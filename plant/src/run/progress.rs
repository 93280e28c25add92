//! Progress on standard error: one moving line on a terminal, and a line each tenth elsewhere.

use std::io::{IsTerminal, Write, stderr};
use std::time::{Duration, Instant};

use isobar_host::logging;
use isobar_wire::Round;

const REDRAW: Duration = Duration::from_millis(200);

fn is_drawn() -> bool {
    stderr().is_terminal() && !logging::is_json() && tracing::enabled!(tracing::Level::INFO)
}

/// Wipes the moving line, so that something else can be written.
pub fn clear() {
    if is_drawn() {
        let _ = write!(stderr(), "\r\x1b[K");
    }
}

pub struct Progress {
    total: Option<u64>,
    drawn: Option<Instant>,
}

impl Progress {
    pub fn new(total: Option<u64>) -> Self {
        Self {
            total,
            drawn: is_drawn().then(Instant::now),
        }
    }

    pub fn show(&mut self, round: Round) {
        let (done, Some(total)) = (round.next().0, self.total) else {
            return;
        };
        match &mut self.drawn {
            Some(drawn) if drawn.elapsed() >= REDRAW => {
                *drawn = Instant::now();
                let bar = "#".repeat((30.0 * done as f64 / total as f64) as usize);
                let _ = write!(stderr(), "\x1b[K[{bar:<30}] round {done} of {total}\r");
            }
            None if done.is_multiple_of(total.div_ceil(10)) => {
                tracing::info!("round {done} of {total}")
            }
            _ => {}
        }
    }
}
