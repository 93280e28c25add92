//! Which alarms and decisions are logged. Those that come and go must not bury a run's result.
//!
//! Each minute has a limit on lines. A change of alarm that gets none is logged in the next minute,
//! if it still holds then. `events.csv` has everything.

use std::collections::BTreeMap;
use std::time::Duration;

use isobar_control::alarm::{Alarm, Kind};
use isobar_control::decision::Decision;

const MINUTE: Duration = Duration::from_secs(60);

/// The most lines in a minute.
#[derive(Debug, Clone, Copy)]
pub struct LogRateLimit {
    each_alarm: usize,
    /// For all alarms. Decisions get as many again, so that they never crowd an alarm out.
    all: usize,
}

impl LogRateLimit {
    /// For a simulation, which may play days in that minute.
    pub const SIMULATION: Self = Self {
        each_alarm: 4,
        all: 16,
    };
    /// On a site, no alarm waits for another. At 10 s rounds, none reaches its own limit either.
    pub const SITE: Self = Self {
        each_alarm: 20,
        all: usize::MAX,
    };
    /// For a log that a program reads.
    pub const UNLIMITED: Self = Self {
        each_alarm: usize::MAX,
        all: usize::MAX,
    };
}

/// A line for the log.
#[derive(Debug, PartialEq, Eq)]
pub enum Line {
    Raised(Alarm),
    Cleared(Alarm),
    Decided(String),
    /// Changes are being left out. This is said once in a run.
    LeftOut,
}

impl Line {
    pub fn log(&self) {
        match self {
            Self::Raised(alarm) => tracing::warn!("alarm {}: {alarm}", alarm.kind.name()),
            Self::Cleared(alarm) => {
                tracing::info!("cleared {}: {}", alarm.kind.name(), alarm.subject);
            }
            Self::Decided(text) => tracing::info!("{text}"),
            Self::LeftOut => tracing::info!(
                "alarms come and go, or decisions come fast, so only a few are logged each minute; \
                 events.csv and --log-level debug have all"
            ),
        }
    }
}

pub struct EventLog {
    limit: LogRateLimit,
    /// The alarms that a reader of the log takes to be active.
    shown: Vec<Alarm>,
    minute_began: Duration,
    /// The lines of this minute, for each alarm.
    lines: BTreeMap<(Kind, String), usize>,
    decision_lines: usize,
    has_left_out: bool,
}

impl EventLog {
    pub fn new(limit: LogRateLimit) -> Self {
        Self {
            limit,
            shown: Vec::new(),
            minute_began: Duration::ZERO,
            lines: BTreeMap::new(),
            decision_lines: 0,
            has_left_out: false,
        }
    }

    /// What to log, now that these alarms are active, and these decisions have been made.
    pub fn lines(&mut self, active: &[Alarm], made: &[&Decision], now: Duration) -> Vec<Line> {
        if now >= self.minute_began + MINUTE {
            (self.minute_began, self.decision_lines) = (now, 0);
            self.lines.clear();
        }
        let raised: Vec<Alarm> = Alarm::missing(active, &self.shown).cloned().collect();
        let cleared: Vec<Alarm> = Alarm::missing(&self.shown, active).cloned().collect();
        let (changes, mut lines) = (raised.len() + cleared.len() + made.len(), Vec::new());
        for alarm in raised {
            if self.spend_line(&alarm) {
                self.shown.push(alarm.clone());
                lines.push(Line::Raised(alarm));
            }
        }
        for alarm in cleared {
            if self.spend_line(&alarm) {
                self.shown.retain(|shown| *shown != alarm);
                lines.push(Line::Cleared(alarm));
            }
        }
        for decision in made.iter().take(self.limit.all - self.decision_lines) {
            self.decision_lines += 1;
            lines.push(Line::Decided(decision.text.clone()));
        }
        if lines.len() < changes && !std::mem::replace(&mut self.has_left_out, true) {
            lines.push(Line::LeftOut);
        }
        lines
    }

    /// Counts a line, if the limit leaves one for this alarm.
    fn spend_line(&mut self, alarm: &Alarm) -> bool {
        if self.lines.values().sum::<usize>() >= self.limit.all {
            return false;
        }
        let key = (alarm.kind, alarm.subject.clone());
        let own = self.lines.entry(key).or_default();
        let is_left = *own < self.limit.each_alarm;
        *own += usize::from(is_left);
        is_left
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn low(node: usize) -> Alarm {
        Alarm::on(Kind::LowPressure, "node", &node.to_string(), "is low")
    }

    #[test]
    fn an_alarm_that_flaps_gets_a_few_lines_and_the_next_minute_shows_how_it_ended() {
        let mut log = EventLog::new(LogRateLimit::SIMULATION);
        let flaps = (0..999).map(|round| vec![low(0); (round + 1) % 2]);
        let lines: Vec<Line> = flaps
            .flat_map(|active| log.lines(&active, &[], Duration::ZERO))
            .collect();
        assert_eq!((lines.len(), lines.last()), (5, Some(&Line::LeftOut)));
        let both = [low(0), low(1)];
        assert_eq!(
            log.lines(&both, &[], Duration::ZERO),
            [Line::Raised(low(1))]
        );
        assert_eq!(log.lines(&both, &[], MINUTE), [Line::Raised(low(0))]);
        assert_eq!(log.lines(&both, &[], 2 * MINUTE), []);
    }

    #[test]
    fn on_a_site_no_alarm_waits_for_another() {
        let many: Vec<Alarm> = (0..100).map(low).collect();
        let count = |limit| EventLog::new(limit).lines(&many, &[], Duration::ZERO).len();
        assert_eq!(
            (count(LogRateLimit::SITE), count(LogRateLimit::SIMULATION)),
            (100, 17)
        );
    }
}
