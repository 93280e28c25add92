//! The periods of one pump's tariff, and which of them each time is in.

use std::ops::Range;

use isobar_host::clock::DAY_S;

/// Prices are looked at this often.
const SAMPLE_S: u64 = 300;
const HOUR_S: u64 = 3600;
/// Prices that never repeat are looked at for no longer than this, and the last period then stays.
const LONGEST_S: u64 = 3 * 366 * DAY_S;
/// A tariff with more prices than this goes by their rank in each day.
const MOST_PRICES: usize = 5;
/// The ranks: the cheapest third of a day's hours, the middle one, and the dearest.
const RANKS: [&str; 3] = [
    "the cheapest third",
    "the middle third",
    "the dearest third",
];

/// Times that get the same levels. One price is two periods if it comes both before a dearer one
/// and before a cheaper one, since a tank should fill in the first case and empty in the second.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub struct Period {
    /// The place of its price among the tariff's, from the cheapest.
    pub class: usize,
    /// Whether a dearer price follows.
    pub is_before_dearer: bool,
}

/// A time for which one period lasts.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Span {
    /// Seconds from the run's start. Where the tariff repeats, it may reach into the next cycle.
    pub times_s: Range<u64>,
    /// Its place among the calendar's periods.
    pub period: usize,
}

/// One pump's tariff.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Calendar {
    /// The cheapest first.
    pub periods: Vec<Period>,
    /// Each class's price. Empty where the classes are ranks.
    prices: Vec<f64>,
    /// In order, with no gaps: one whole cycle, or else the whole run.
    pub spans: Vec<Span>,
    /// A day or a week, if the tariff repeats so.
    pub cycle_s: Option<u64>,
}

impl Calendar {
    /// For a run of this length that begins at this time of day.
    pub fn of(price_at: impl Fn(u64) -> f64, run_s: u64, start_clock_s: u64) -> Self {
        let end_s = run_s.clamp(14 * DAY_S, LONGEST_S) + DAY_S;
        let samples =
            Vec::from_iter((0..end_s / SAMPLE_S).map(|sample| price_at(sample * SAMPLE_S)));
        let mut prices = samples.clone();
        prices.sort_by(f64::total_cmp);
        prices.dedup();
        let classes: Vec<usize> = if prices.len() > MOST_PRICES {
            prices.clear();
            ranks(&samples, start_clock_s)
        } else {
            let class = |price: &f64| prices.partition_point(|cheaper| cheaper < price);
            samples.iter().map(class).collect()
        };
        let repeats = |cycle_s: &u64| {
            classes
                .iter()
                .zip(&classes[(cycle_s / SAMPLE_S) as usize..])
                .all(|(a, b)| a == b)
        };
        let cycle_s = [DAY_S, 7 * DAY_S].into_iter().find(repeats);
        let mut stretches = stretches(&classes);
        if let Some(cycle_s) = cycle_s.filter(|_| stretches.len() > 1) {
            // The first began before the run did. It is in the cycle all the same, as its last.
            stretches.retain(|(times_s, _)| (1..=cycle_s).contains(&times_s.start));
        }
        let mut periods = Vec::from_iter(stretches.iter().map(|stretch| stretch.1));
        periods.sort();
        periods.dedup();
        let span = |(times_s, period)| Span {
            times_s,
            period: periods.partition_point(|&earlier| earlier < period),
        };
        Self {
            spans: stretches.into_iter().map(span).collect(),
            periods,
            prices,
            cycle_s,
        }
    }

    /// The period at a time, and how far through it that is. The share moves in whole hours, from
    /// 0 in the first to 1 in the last, so that a table or a rule can hold it exactly.
    pub fn at(&self, time_s: u64) -> (usize, f64) {
        let first_s = self.spans[0].times_s.start;
        let time_s = self.cycle_s.map_or(time_s, |cycle_s| {
            first_s + (time_s + cycle_s - first_s) % cycle_s
        });
        let later = self
            .spans
            .partition_point(|span| span.times_s.start <= time_s);
        let Span { times_s, period } = &self.spans[later.saturating_sub(1)];
        let last_hour = (times_s.end - times_s.start).div_ceil(HOUR_S) - 1;
        let share = ((time_s - times_s.start) / HOUR_S) as f64 / last_hour.max(1) as f64;
        (*period, if self.is_flat() { 0.0 } else { share.min(1.0) })
    }

    /// Whether it has one price at all times.
    pub fn is_flat(&self) -> bool {
        self.spans.len() == 1
    }

    /// Whether its periods go by the rank of each day's prices.
    pub fn is_ranked(&self) -> bool {
        self.prices.is_empty()
    }

    /// A period's price or rank, in words.
    pub fn price_of(&self, period: Period) -> String {
        match self.prices.get(period.class) {
            Some(price) => ((price * 1e6).round() / 1e6).to_string(),
            None => format!("{} of the day", RANKS[period.class]),
        }
    }

    /// The times up to an end at which levels may change, after time 0.
    pub fn changes_s(&self, end_s: u64) -> impl Iterator<Item = u64> {
        let times_s = (SAMPLE_S..end_s).step_by(SAMPLE_S as usize);
        times_s.filter(|&time_s| self.at(time_s) != self.at(time_s - SAMPLE_S))
    }
}

/// Each sample's third of its day. Equal prices share one.
fn ranks(samples: &[f64], start_clock_s: u64) -> Vec<usize> {
    let in_a_day = (DAY_S / SAMPLE_S) as usize;
    let (first_day, others) =
        samples.split_at(in_a_day - (start_clock_s % DAY_S / SAMPLE_S) as usize);
    let of_day = |day: &[f64]| {
        let cheaper = |price: &f64| day.iter().filter(|other| *other < price).count();
        Vec::from_iter(
            day.iter()
                .map(|price| RANKS.len() * cheaper(price) / day.len()),
        )
    };
    [first_day]
        .into_iter()
        .chain(others.chunks(in_a_day))
        .flat_map(of_day)
        .collect()
}

/// The times for which each class lasts, with the period that it then is.
fn stretches(classes: &[usize]) -> Vec<(Range<u64>, Period)> {
    let mut end = 0;
    let stretch = |same: &[usize]| {
        end += same.len();
        let period = Period {
            class: same[0],
            is_before_dearer: classes
                .get(end)
                .map_or(same[0] == 0, |next| *next > same[0]),
        };
        (
            (end - same.len()) as u64 * SAMPLE_S..end as u64 * SAMPLE_S,
            period,
        )
    };
    classes.chunk_by(|a, b| a == b).map(stretch).collect()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    /// Cheap from 23:00 to 07:00, and dearest from 16:00 to 19:00.
    fn banded(time_s: u64) -> f64 {
        match time_s / HOUR_S % 24 {
            16..19 => 0.38,
            7..23 => 0.22,
            _ => 0.11,
        }
    }

    #[test]
    fn a_period_that_passes_midnight_slopes_from_its_own_beginning() {
        let calendar = Calendar::of(banded, DAY_S, 0);
        assert_eq!((calendar.cycle_s, calendar.periods.len()), (Some(DAY_S), 4));
        let at = |hour| calendar.at(hour * HOUR_S + 60);
        assert_eq!(
            [at(23), at(0), at(6), at(30)],
            [(0, 0.0), (0, 1.0 / 7.0), (0, 1.0), (0, 1.0)]
        );
        // The middle price is two periods: before the peak, and before the night.
        assert_eq!([at(7).0, at(16).0, at(19).0], [2, 3, 1]);
    }

    #[test]
    fn a_cheap_weekend_makes_a_cycle_of_a_week_and_one_price_makes_none_to_speak_of() {
        let weekly = |time_s| {
            if time_s / DAY_S % 7 < 5 {
                banded(time_s)
            } else {
                0.11
            }
        };
        let calendar = Calendar::of(weekly, DAY_S, 0);
        assert_eq!(
            (calendar.cycle_s, calendar.spans.len()),
            (Some(7 * DAY_S), 20)
        );
        let flat = Calendar::of(|_| 1.0, DAY_S, 0);
        assert_eq!(
            (flat.at(5000), flat.changes_s(DAY_S).count()),
            ((0, 0.0), 0)
        );
    }

    proptest! {
        #![proptest_config(ProptestConfig { cases: 24, rng_seed: prop::test_runner::RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

        #[test]
        fn within_a_day_a_dearer_hour_is_never_in_a_cheaper_class(
            prices in prop::collection::vec(-20..90_i32, 1..100),
        ) {
            let price_at = |time_s: u64| f64::from(prices[(time_s / HOUR_S) as usize % prices.len()]);
            let calendar = Calendar::of(price_at, 3 * DAY_S, 0);
            let class = |time_s| calendar.periods[calendar.at(time_s).0].class;
            let hours = || (48..72).map(|hour| hour * HOUR_S);
            for (a, b) in hours().flat_map(|a| hours().map(move |b| (a, b))) {
                prop_assert!(price_at(a) > price_at(b) || class(a) <= class(b));
            }
        }
    }
}
