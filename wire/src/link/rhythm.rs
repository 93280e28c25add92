//! How long a link may hear no message before its node is suspect.
//!
//! A node of a cluster can answer pings and deliver nothing: it may be cut off from the others, or
//! have lost our subscription while it cleared up after a dead one.

use std::time::Duration;

/// The limit until the messages have shown their rhythm, and its range.
const FIRST_LIMIT: Duration = Duration::from_secs(30);
const LEAST_LIMIT: Duration = Duration::from_millis(2500);
const LONGEST_LIMIT: Duration = Duration::from_secs(3600);
/// The limit is at least this many gaps, so that one lost message does not reach it.
const GAPS: f64 = 2.5;
/// It falls to this share with each message that comes sooner.
const KEPT_SHARE: f64 = 0.8;

/// It outlives each connection.
pub(super) struct Rhythm {
    limit: Duration,
}

impl Default for Rhythm {
    fn default() -> Self {
        Self { limit: FIRST_LIMIT }
    }
}

impl Rhythm {
    /// Takes the time between two messages on one connection.
    pub fn note_gap(&mut self, gap: Duration) {
        let limit = gap.mul_f64(GAPS).max(self.limit.mul_f64(KEPT_SHARE));
        self.limit = limit.clamp(LEAST_LIMIT, LONGEST_LIMIT);
    }

    /// Whether to try another node after this silence. The sender may only have stopped, so each
    /// move doubles the limit.
    pub fn gives_up_after(&mut self, silence: Duration) -> bool {
        let gives_up = silence > self.limit;
        if gives_up {
            self.limit = (2 * self.limit).min(LONGEST_LIMIT);
        }
        gives_up
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_lost_round_is_borne_and_a_stopped_plant_costs_few_moves() {
        for round_s in [1, 10, 300] {
            let (mut rhythm, round) = (Rhythm::default(), Duration::from_secs(round_s));
            (0..20).for_each(|_| rhythm.note_gap(round));
            assert!(!rhythm.gives_up_after(2 * round) && rhythm.gives_up_after(3 * round));
            let day = 0..86_400;
            let moves = day.fold((0, 0), |(moves, since_s), now_s| {
                match rhythm.gives_up_after(Duration::from_secs(now_s - since_s)) {
                    true => (moves + 1, now_s),
                    false => (moves, since_s),
                }
            });
            assert!(moves.0 < 36, "{moves:?}");
        }
    }
}
