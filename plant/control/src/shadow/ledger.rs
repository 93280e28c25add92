//! The saving, and its range.
//!
//! The range is two standard deviations each way, of four independent causes: the model's own
//! doubt, its error against the power meters, the spread between days or plans, and agents that
//! do not settle exactly where the model does. A saving goes as one over what a step of speed does
//! to the pressure, so the model's doubt reaches further away from zero than towards it.

use isobar_hydraulics::Solution;
use isobar_scenario::values::Time;
use serde::Serialize;

use super::{Instead, Observed};

isobar_host::tuning! {
    /// The range reaches this many standard deviations each way, for about 95%.
    deviations: f64 = 2.0,
    /// Agents' bills in simulation lie about this share from those of the model's best speeds or
    /// plan.
    agents_share: f64 = 0.0125,
    /// One period shows no spread, so another is taken to differ by this share of the saving.
    unseen_spread: f64 = 0.05,
    /// Less than this says nothing.
    least_s: f64 = 600.0,
}

/// What Isobar would save against the site's own control.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Saving {
    /// `bill`, or `kwh` where energy has no price.
    pub measure: &'static str,
    /// What the site's own control spends in a day, in that measure.
    pub present_per_day: f64,
    /// The share of that which Isobar would save.
    pub pct: f64,
    /// The ends of its likely range.
    pub range_pct: [f64; 2],
    /// The time that it rests on.
    pub hours: f64,
}

/// What was spent in some time: money, or kWh where energy has no price.
#[derive(Debug, Clone, Copy, Default)]
pub struct Entry {
    pub length_s: f64,
    pub is_priced: bool,
    /// By the site's own control, as measured.
    pub measured: f64,
    /// By it again, and by Isobar, with the same errors of the model.
    pub baseline: f64,
    pub isobar: f64,
    /// The standard deviation of their difference. A model errs the same way all day, so it adds
    /// up.
    pub doubt: f64,
}

impl Entry {
    pub(super) fn of(seen: &Observed<'_>, instead: &Instead) -> Self {
        let is_priced = seen.prices.iter().any(Option::is_some);
        let unpriced = if is_priced { 0.0 } else { 1.0 };
        let rates = || {
            let hours = instead.length_s / 3600.0;
            let prices = seen.prices.iter();
            prices.map(move |price| price.unwrap_or(unpriced) * hours)
        };
        let spent = |state: &Solution| -> f64 {
            let pumps = state.pumps.iter().zip(rates());
            pumps.map(|(duty, rate)| duty.power_kw * rate).sum()
        };
        Self {
            length_s: instead.length_s,
            is_priced,
            measured: spent(seen.now.state),
            baseline: spent(&instead.baseline),
            isobar: spent(&instead.state),
            doubt: instead.doubt_kw * rates().map(f64::abs).fold(0.0, f64::max),
        }
    }

    pub fn and(self, other: Self) -> Self {
        Self {
            length_s: self.length_s + other.length_s,
            is_priced: self.is_priced || other.is_priced,
            measured: self.measured + other.measured,
            baseline: self.baseline + other.baseline,
            isobar: self.isobar + other.isobar,
            doubt: self.doubt + other.doubt,
        }
    }

    fn saved_share(self) -> f64 {
        1.0 - self.isobar / self.baseline
    }
}

/// Sums a run by periods: its days, or its plans.
#[derive(Default)]
pub struct Ledger {
    /// The period under way.
    pub open: Entry,
    /// What to add to that, were it to end now. `None` while it is too short to count.
    pub closing: Option<Entry>,
    closed: Entry,
    /// Of the closed periods' saved shares: their number, their sum, and that of their squares.
    shares: (f64, f64, f64),
}

impl Ledger {
    pub fn add(&mut self, entry: Entry) {
        self.open = self.open.and(entry);
    }

    /// Ends the period, and leaves it out if it was too short.
    pub fn close(&mut self) {
        let open = std::mem::take(&mut self.open);
        let period = self.closing.take().map(|closing| open.and(closing));
        if let Some(period) = period.filter(|period| period.baseline > 0.0) {
            let (share, (count, sum, squares)) = (period.saved_share(), self.shares);
            self.shares = (count + 1.0, sum + share, squares + share * share);
            self.closed = self.closed.and(period);
        }
    }

    /// `power_error` is the model's against the meters, as a share. `upside` lifts the range's top.
    pub fn saving(&self, power_error: f64, upside: f64) -> Option<Saving> {
        let open = self.closing.map(|closing| self.open.and(closing));
        let all = self.closed.and(open.unwrap_or_default());
        if all.length_s < TUNING.least_s || all.baseline <= 0.0 {
            return None;
        }
        let (saved, (count, sum, squares)) = (all.saved_share(), self.shares);
        let between_periods = if count > 1.0 {
            let variance = (squares - sum * sum / count).max(0.0) / (count - 1.0);
            (variance / count).sqrt()
        } else {
            TUNING.unseen_spread * saved
        };
        let others = (power_error * saved)
            .hypot(between_periods)
            .hypot(TUNING.agents_share * (1.0 - saved));
        let doubt = all.doubt / all.baseline;
        let stretch =
            1.0 + (TUNING.deviations * doubt / saved.abs().max(TUNING.agents_share)).min(1.0) / 2.0;
        let [near, far] =
            [doubt, stretch * doubt].map(|doubt| TUNING.deviations * doubt.hypot(others));
        let lowest = saved - if saved > 0.0 { near } else { far };
        let highest = saved + if saved > 0.0 { far } else { near };
        Some(Saving {
            measure: if all.is_priced { "bill" } else { "kwh" },
            present_per_day: all.measured * Time::DAY_S / all.length_s,
            pct: 100.0 * saved,
            range_pct: [100.0 * lowest, 100.0 * (highest + upside).min(1.0)],
            hours: all.length_s / 3600.0,
        })
    }
}
