//! How far the model is to be believed.

use isobar_hydraulics::Metres;

isobar_host::tuning! {
    /// The error is judged on a mean over about ten rounds, so one bad reading does not count.
    error_smoothing: f64 = 0.1,
    /// One round's error counts as at most this many times the limit, so a failed solve is
    /// outlived.
    worst_error_factor: f64 = 3.0,
    /// A distrusted twin is trusted again under this share of the limit.
    trust_again_share: f64 = 0.8,
}

/// What the model made of the latest round.
#[derive(Debug, Clone, Copy, Default)]
pub struct ModelState {
    /// Its largest pressure error at the present speeds.
    pub error: Option<Metres>,
    /// Whether its error is too large for it to be used.
    pub distrusted: bool,
    /// How many what-ifs were solved, and how many of them failed.
    pub what_ifs: (u64, u64),
    /// What all pumps would draw at full speed. Not known for a network with tanks.
    pub full_speed_kw: Option<f64>,
    smoothed_error_m: f64,
}

impl ModelState {
    /// Adds to the counts of what-ifs.
    pub(crate) fn count_what_ifs(&mut self, asked: usize, failed: usize) {
        let (all_asked, all_failed) = &mut self.what_ifs;
        *all_asked += asked as u64;
        *all_failed += failed as u64;
    }

    /// Weighs this round's error. Having no answer at all counts as the worst error.
    pub(crate) fn judge(&mut self, limit_m: f64) {
        let worst_m = TUNING.worst_error_factor * limit_m;
        let error_m = self.error.map_or(worst_m, |error| error.0.min(worst_m));
        self.smoothed_error_m += TUNING.error_smoothing * (error_m - self.smoothed_error_m);
        let share = if self.distrusted {
            TUNING.trust_again_share
        } else {
            1.0
        };
        self.distrusted = self.smoothed_error_m > limit_m * share;
    }
}
