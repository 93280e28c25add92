//! How late a sensor really is, found from how its readings follow the model.
//!
//! Each guess is a delay and a lag on top of what is declared. It expects the reading to be the
//! model's past, so delayed and damped, plus an offset. Guesses count by how well that has held.

use std::collections::VecDeque;

use isobar_scenario::spec::LONGEST_DELAY_S;

use super::arrivals::News;

/// From a live transmitter to a logger whose uploads run half an hour behind.
const DELAYS_S: [f64; 12] = [
    0.0, 10.0, 20.0, 30.0, 40.0, 60.0, 90.0, 120.0, 180.0, 300.0, 900.0, 1800.0,
];
const LAGS: usize = 6;
const LAGS_S: [f64; LAGS] = [0.0, 10.0, 30.0, 60.0, 120.0, 300.0];
isobar_host::tuning! {
    /// Before any evidence, a guess that is this late is a quarter as likely as none, and the odds
    /// fall with the square from there.
    usual_lateness_s: f64 = 60.0,
    /// The odds that a declared or stamped timing leaves out any one guess.
    misdeclared_odds: f64 = 1e-3,
    /// Evidence is summed with this memory, which is about three hundred readings.
    memory: f64 = 0.997,
    /// Successive misfits are alike, so this many readings count as one piece of evidence.
    readings_per_evidence: f64 = 1.5,
    /// A reading counts against a guess by the logarithm of its squared misfit plus this. So tiny
    /// misfits decide nothing, and nor do a few wild ones.
    least_misfit_m2: f64 = 0.1,
    /// A guess's offset follows the readings with this time constant.
    offset_time_s: f64 = 100.0,
}

/// How far back the guesses may look.
const REACH_S: f64 = LONGEST_DELAY_S + DELAYS_S[DELAYS_S.len() - 1];

struct Guess {
    delay_s: f64,
    /// A place in `LAGS_S`.
    lag: usize,
    offset_m: f64,
    /// The evidence against it.
    against: f64,
}

impl Guess {
    fn lateness_s(&self) -> f64 {
        self.delay_s + LAGS_S[self.lag]
    }
}

/// What a reading should be, by all the guesses together.
#[derive(Debug, Clone, Copy, Default)]
pub struct Expected {
    pub value_m: f64,
    /// The same by what was known when the sensor last showed life, and with learning left out.
    /// A dead sensor would otherwise pass for a very late one.
    pub vouched_m: f64,
    /// What that becomes if this reading shows life.
    pub newly_vouched_m: f64,
    /// How much the guesses differ on it.
    pub variance_m2: f64,
    /// The delay beyond what is declared.
    pub extra_delay_s: f64,
    /// How much the guesses differ on how late the sensor is.
    pub doubt_s: f64,
    /// The whole lag.
    pub lag_s: f64,
}

#[derive(Default)]
pub struct Lateness {
    declared_lag_s: f64,
    /// Times, with the model's value under each lag, less `shift_m`.
    past: VecDeque<(f64, [f64; LAGS])>,
    /// How far learning has moved the model since the start.
    shift_m: f64,
    guesses: Vec<Guess>,
    has_read: bool,
    /// The evidence against each guess, and its chance, when the sensor last showed life.
    vouched: Vec<(f64, f64)>,
}

impl Lateness {
    pub fn new(declared_lag_s: f64) -> Self {
        let guess = |delay_s, lag| Guess {
            delay_s,
            lag,
            offset_m: 0.0,
            against: 0.0,
        };
        let with_each_lag = |delay_s| (0..LAGS).map(move |lag| guess(delay_s, lag));
        Self {
            declared_lag_s,

            guesses: DELAYS_S.into_iter().flat_map(with_each_lag).collect(),
            ..Self::default()
        }
    }

    /// Adds the model's value in this round.
    pub fn record(&mut self, now_s: f64, model_m: f64) {
        let value = model_m - self.shift_m;
        let mut damped = [value; LAGS];
        if let Some(&(then_s, before)) = self.past.back() {
            for ((damped, before), extra_s) in damped.iter_mut().zip(before).zip(LAGS_S) {
                let lag_s = self.declared_lag_s + extra_s;
                if lag_s > 0.0 {
                    *damped += (before - value) * ((then_s - now_s) / lag_s).exp();
                }
            }
        }
        self.past.push_back((now_s, damped));
        let first_s = now_s - REACH_S;
        while self.past.pop_front_if(|old| old.0 < first_s).is_some() {}
    }

    /// The model has been changed by this much. Its past changes with it.
    pub fn shift(&mut self, change_m: f64) {
        self.shift_m += change_m;
    }

    /// How far learning has moved the model since the start.
    pub fn shift_m(&self) -> f64 {
        self.shift_m
    }

    /// Scores the guesses by a new reading, and says what they expected of it.
    pub fn weigh(&mut self, news: News, is_timed: bool, sees_demand: bool) -> Expected {
        let value = |guess| self.value(guess, news);
        let values: Vec<f64> = self.guesses.iter().map(value).collect();
        let is_first = !std::mem::replace(&mut self.has_read, true);
        // Pumps cancel a demand that the model cannot see, which would look as if they did nothing.
        // Only the change from one reading to the next is then a fair test.
        let follows = if is_first || !sees_demand {
            1.0
        } else {
            news.gap_s / (news.gap_s + TUNING.offset_time_s)
        };
        for (guess, value) in self.guesses.iter_mut().zip(&values) {
            let misfit_m = news.value_m - value - guess.offset_m;
            guess.offset_m += follows * misfit_m;
            let squared = if is_first { 0.0 } else { misfit_m * misfit_m };
            guess.against = TUNING.memory * guess.against + (squared + TUNING.least_misfit_m2).ln();
        }

        if is_first {
            self.vouch(is_timed);
        }
        let chances = self.chances(is_timed);
        let mean = |of: &dyn Fn(&Guess, f64) -> f64| -> f64 {
            let all = self.guesses.iter().zip(&values).zip(&chances);
            all.map(|((guess, &value), chance)| chance * of(guess, value))
                .sum()
        };
        let value_m = mean(&|_, value| value);

        let mean_s = mean(&|guess, _| guess.lateness_s());
        let vouched = self.vouched.iter().zip(&values);
        Expected {
            value_m: value_m + self.shift_m,
            vouched_m: vouched.map(|((_, chance), value)| chance * value).sum(),
            newly_vouched_m: value_m,
            variance_m2: mean(&|_, value| (value - value_m).powi(2)),
            doubt_s: mean(&|guess, _| (guess.lateness_s() - mean_s).abs()),
            extra_delay_s: mean(&|guess, _| guess.delay_s),
            lag_s: self.declared_lag_s + mean(&|guess, _| LAGS_S[guess.lag]),
        }
    }

    /// The model's value, less `shift_m`, in the round nearest to when a guess dates the news.
    fn value(&self, guess: &Guess, news: News) -> f64 {
        let time_s = news.measured_s - guess.delay_s;
        let after = self.past.partition_point(|moment| moment.0 < time_s);
        let around = [after.saturating_sub(1), after].map(|place| self.past.get(place));
        let distance = |moment: &(f64, [f64; LAGS])| (moment.0 - time_s).abs();
        let nearest = around
            .into_iter()
            .flatten()
            .min_by(|a, b| distance(a).total_cmp(&distance(b)));
        nearest.map_or(f64::NAN, |moment| moment.1[guess.lag])
    }

    /// The sensor has shown life, so the evidence so far is sound.
    pub fn vouch(&mut self, is_timed: bool) {
        let against = self.guesses.iter().map(|guess| guess.against);
        self.vouched = against.zip(self.chances(is_timed)).collect();
    }

    /// Gives up the evidence since the sensor last showed life.
    pub fn retract(&mut self) {
        for (guess, &(against, _)) in self.guesses.iter_mut().zip(&self.vouched) {
            guess.against = against;
        }
    }

    /// Takes over what is known of the same sensor from another model.
    pub fn adopt(&mut self, other: &Self) {
        for (guess, theirs) in self.guesses.iter_mut().zip(&other.guesses) {
            guess.against = theirs.against;
        }
    }

    /// Each guess's chance of being right.
    fn chances(&self, is_timed: bool) -> Vec<f64> {
        let evidence = self.guesses.iter().map(|guess| guess.against);
        let least = evidence.fold(f64::INFINITY, f64::min);
        let odds = |guess: &Guess| {
            let lateness_s = guess.lateness_s();
            let declared = if is_timed && lateness_s > 0.0 {
                TUNING.misdeclared_odds
            } else {
                1.0
            };
            let fit = ((least - guess.against) / TUNING.readings_per_evidence).exp();
            declared * fit / (1.0 + lateness_s / TUNING.usual_lateness_s).powi(2)
        };
        let mut chances: Vec<f64> = self.guesses.iter().map(odds).collect();
        let total: f64 = chances.iter().sum();
        chances.iter_mut().for_each(|chance| *chance /= total);
        chances
    }
}
