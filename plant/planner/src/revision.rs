//! Bringing the last plan up to date, with little work.

use anyhow::Result;

use crate::descent::Descent;
use crate::merit::peak_kw;
use crate::rehearsal::Rehearsal;
use crate::sensitivity::Freedom;

isobar_host::tuning! {
    /// Penalties of this share of a day's bill call for mending.
    repair_share: f64 = 0.003,
    /// Penalties of this share call for a wider search.
    search_share: f64 = 0.15,
    /// A plan that needs nothing is searched again once in this many, for what new prices or demand
    /// have made possible.
    search_every: u64 = 4,
}

/// One revision.
pub struct Revision<'a> {
    pub descent: Descent<'a>,
    /// The engines' work up to which it may go on, and how much further if a limit is at stake.
    pub allowed: u64,
    pub overdraft: u64,
}

impl Revision<'_> {
    /// Improves the `number`th plan. What the file's own controls would do is tried now and then,
    /// and whenever the plan is in trouble.
    pub fn revise(
        &self,
        mut best: Rehearsal,
        number: u64,
        files_way: impl Fn() -> Result<Rehearsal>,
    ) -> Result<Rehearsal> {
        let problem = self.descent.problem;
        let rungs = u16::from(problem.rules.has_speeds());
        let near = [
            Freedom::edges(0.8).with_rungs(rungs),
            Freedom::edges(0.3).mending(),
        ];
        let wide = [
            Freedom::anywhere(2.5).with_rungs(2 * rungs),
            Freedom::anywhere(1.2).with_rungs(rungs),
            Freedom::edges(1.0),
            Freedom::edges(0.5),
            Freedom::edges(0.3).mending(),
        ];
        let is_over = |at: &Rehearsal, share: f64| {
            at.merit.service + at.merit.starts > share * problem.day_cost()
        };
        let has_work = |until: u64| self.descent.engines.work() < until;
        // Power up to the peak that is paid for, or planned, is free of the demand charge.
        let peak_kw = problem.paid_peak_kw.max(peak_kw(&best.windows));
        let cap_kw = if problem.demand_charge > 0.0 {
            peak_kw
        } else {
            f64::INFINITY
        };

        if is_over(&best, TUNING.search_share) && has_work(self.allowed + self.overdraft) {
            best = self.improved(best, &near, f64::INFINITY)?;
            if is_over(&best, TUNING.search_share) && has_work(self.allowed + self.overdraft) {
                best = self.improved(cheaper(best, files_way()?), &wide, f64::INFINITY)?;
            }
        } else if number.is_multiple_of(TUNING.search_every)
            && has_work(self.allowed + self.overdraft / 2)
        {
            best = self.improved(best, &wide, cap_kw)?;
            if number.is_multiple_of(3 * TUNING.search_every) {
                best = cheaper(best, files_way()?);
            }
        } else if is_over(&best, TUNING.repair_share) && has_work(self.allowed) {
            best = self.improved(best, &near[(number % 2) as usize..], cap_kw)?;
        }
        Ok(best)
    }

    fn improved(&self, at: Rehearsal, passes: &[Freedom], cap_kw: f64) -> Result<Rehearsal> {
        let passes: Vec<Freedom> = passes
            .iter()
            .map(|&pass| Freedom { cap_kw, ..pass })
            .collect();
        self.descent.through_by(at, &passes, cheaper)
    }
}

/// A rolling plan keeps margins, which are worth their penalty and no more.
fn cheaper(one: Rehearsal, other: Rehearsal) -> Rehearsal {
    if other.merit.total() < one.merit.total() {
        other
    } else {
        one
    }
}
