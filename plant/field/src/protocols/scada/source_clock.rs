//! How old a stamped reading is, where the source's clock or ours may be wrong, or may step.
//!
//! A step of our own clock is seen against the clock that only runs, and changes no age. A source
//! whose stamps go back, or lie in the future, is believed again once they have kept pace with real
//! time. Stamps that only fall behind are taken at their word: that is what a delay looks like.

isobar_host::tuning! {
    /// A source's clock may be this far ahead of ours with no more ado.
    slack_s: f64 = 60.0,
    /// So many readings in a row that keep pace show that a clock was set.
    readings_in_step: u32 = 3,
    /// They keep pace if each comes within this share of the time between their stamps. A logger
    /// that empties its memory is far quicker.
    pace_share: f64 = 0.5,
    /// Our clock has stepped if it gains or loses this much between two readings.
    least_step_s: f64 = 2.0,
}

/// One instant on both of this host's clocks.
#[derive(Debug, Clone, Copy)]
pub struct Now {
    /// Seconds since 1970.
    pub wall_s: f64,
    /// Seconds on the clock that only runs.
    pub steady_s: f64,
}

/// What a timestamp turns out to mean.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Dating {
    /// The latest reading, this many seconds old.
    Latest(f64),
    /// The same, from a clock that has been set. Earlier stamps cannot be compared with it.
    ClockWasSet(f64),
    /// It was measured before one that has already come.
    Overtaken,
    /// It is this many seconds ahead, and nothing explains that yet.
    Ahead(f64),
}

/// Readings in a row that did not fit, but kept pace with each other.
#[derive(Debug, Clone, Copy)]
struct Streak {
    count: u32,
    stamp_s: f64,
    came_s: f64,
}

/// The clock behind one point's timestamps.
#[derive(Debug, Clone, Default)]
pub struct SourceClock {
    /// How far our wall clock is taken to be ahead of the source's.
    skew_s: f64,
    /// The wall clock less the steady one, at the last reading.
    origin_s: Option<f64>,
    /// The latest stamp, and how old its reading was when it came.
    latest: Option<(f64, f64)>,
    streak: Option<Streak>,
}

impl SourceClock {
    /// How far our wall clock is taken to be ahead of the source's.
    pub fn skew_s(&self) -> f64 {
        self.skew_s
    }

    /// Dates a reading that has just come. It is stale once it is `max_age_s` old.
    pub fn date(&mut self, stamp_s: f64, now: Now, max_age_s: f64) -> Dating {
        self.follow_our_steps(now);
        let is_overtaken = self.latest.is_some_and(|(latest_s, _)| stamp_s < latest_s);
        let fits = |age_s: f64| (-TUNING.slack_s..=max_age_s).contains(&age_s);
        let plain_age_s = now.wall_s - stamp_s;
        let age_s = plain_age_s - self.skew_s;
        let is_suspect = !fits(age_s) || age_s < -TUNING.least_step_s;
        if is_suspect && fits(plain_age_s) && plain_age_s.abs() < age_s.abs() {
            // The two clocks agree again.
            self.skew_s = 0.0;
            return Dating::ClockWasSet(self.accept(stamp_s, plain_age_s));
        }
        let is_ahead = age_s < -TUNING.slack_s;
        if !is_ahead && !is_overtaken {
            return Dating::Latest(self.accept(stamp_s, age_s));
        }
        if self.extend_streak(stamp_s, now.steady_s) >= TUNING.readings_in_step {
            let usual_age_s = self.latest.map_or(0.0, |(_, age_s)| age_s);
            self.skew_s = plain_age_s - usual_age_s;
            Dating::ClockWasSet(self.accept(stamp_s, usual_age_s))
        } else if is_ahead {
            Dating::Ahead(-age_s)
        } else {
            Dating::Overtaken
        }
    }

    fn follow_our_steps(&mut self, now: Now) {
        let origin_s = now.wall_s - now.steady_s;
        let step_s = origin_s - self.origin_s.replace(origin_s).unwrap_or(origin_s);
        if step_s.abs() >= TUNING.least_step_s {
            self.skew_s += step_s;
        }
    }

    fn accept(&mut self, stamp_s: f64, age_s: f64) -> f64 {
        (self.latest, self.streak) = (Some((stamp_s, age_s.max(0.0))), None);
        age_s.max(0.0)
    }

    /// Returns the length of the streak. A stamp that is repeated adds nothing.
    fn extend_streak(&mut self, stamp_s: f64, came_s: f64) -> u32 {
        let count = match self.streak {
            Some(last) if last.stamp_s == stamp_s => return last.count,
            Some(last) => {
                let (stamped_s, real_s) = (stamp_s - last.stamp_s, came_s - last.came_s);
                let keeps_pace = (real_s - stamped_s).abs() <= TUNING.pace_share * stamped_s;
                if keeps_pace { last.count + 1 } else { 1 }
            }
            None => 1,
        };
        self.streak = Some(Streak {
            count,
            stamp_s,
            came_s,
        });
        count
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const EPOCH_S: f64 = 1.8e9;
    const MAX_AGE_S: f64 = 120.0;

    /// Readings every 10 s that take 3 s to come. Each phase gives the errors of our clock and the
    /// source's. Returns for each phase the age of each reading that was believed and fresh.
    fn ages(phases: &[(f64, f64)]) -> Vec<Vec<Option<f64>>> {
        let (mut clock, mut steady_s) = (SourceClock::default(), 0.0);
        let mut read = |(ours_s, theirs_s): (f64, f64)| {
            steady_s += 10.0;
            let wall_s = EPOCH_S + steady_s + ours_s;
            let stamp_s = EPOCH_S + steady_s - 3.0 + theirs_s;
            match clock.date(stamp_s, Now { wall_s, steady_s }, MAX_AGE_S) {
                Dating::Latest(age_s) | Dating::ClockWasSet(age_s) => {
                    Some(age_s).filter(|&age_s| age_s <= MAX_AGE_S)
                }
                Dating::Overtaken | Dating::Ahead(_) => None,
            }
        };
        let phase = |&errors| (0..6).map(|_| read(errors)).collect();
        phases.iter().map(phase).collect()
    }

    #[test]
    fn after_any_two_steps_of_either_clock_the_third_reading_has_its_true_age() {
        let errors = [-3600.0, 0.0, 3600.0];
        let pairs = Vec::from_iter(
            errors
                .iter()
                .flat_map(|&ours| errors.map(|its| (ours, its))),
        );
        for (&second, &third) in pairs.iter().flat_map(|a| pairs.iter().map(move |b| (a, b))) {
            for phase in ages(&[(0.0, 0.0), second, third]) {
                assert_eq!(phase[2..], [Some(3.0); 4], "{second:?}, then {third:?}");
            }
        }
    }

    #[test]
    fn a_step_of_our_own_clock_costs_no_reading() {
        let steps = [
            (0.0, 0.0),
            (-3600.0, 0.0),
            (86_400.0, 0.0),
            (0.0, 0.0),
            (900.0, 900.0),
        ];
        assert!(
            ages(&steps)
                .concat()
                .iter()
                .all(|&age_s| age_s == Some(3.0))
        );
    }

    #[test]
    fn a_host_that_starts_in_1970_believes_the_third_reading() {
        let phases = ages(&[(-EPOCH_S, 0.0), (0.0, 0.0)]).concat();
        assert!(phases[..2] == [None; 2] && phases[2..].iter().all(Option::is_some));
    }

    #[test]
    fn old_data_never_passes_for_a_clock_that_was_set() {
        let at = |steady_s| Now {
            wall_s: EPOCH_S + steady_s,
            steady_s,
        };
        // What a source sends, as the stamp and the arrival of its reading n.
        type Source = fn(f64) -> (f64, f64);
        let sources: [(&str, Source); 4] = [
            ("a memory emptied at once", |n| {
                (-9000.0 + 60.0 * n, 0.01 * n)
            }),
            ("the same, newest first", |n| (-1000.0 - 60.0 * n, 0.01 * n)),
            ("one old message repeated", |n| (-3600.0, 10.0 * n)),
            ("a link that delays by an hour", |n| {
                (10.0 * n, 3600.0 + 10.0 * n)
            }),
        ];
        for (name, source) in sources {
            let mut clock = SourceClock::default();
            clock.date(EPOCH_S, at(0.0), MAX_AGE_S);
            for (stamp_s, came_s) in (1..100).map(f64::from).map(source) {
                let dating = clock.date(EPOCH_S + stamp_s, at(came_s), MAX_AGE_S);
                let is_right = [Dating::Overtaken, Dating::Latest(came_s - stamp_s)];
                assert!(is_right.contains(&dating), "{name}: {dating:?}");
            }
        }
    }
}
