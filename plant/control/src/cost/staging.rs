//! Choosing which pumps run.
//!
//! Most of a zone's saving lies in that choice, and no lone agent gains from it: a pump can stop
//! only if the others speed up. So the plant compares whole lineups on its model. Once one has
//! proved cheaper, a [`Changeover`] shapes the agents' costs until they have reached it.

use std::collections::BTreeMap;

use super::changeover::Changeover;
use super::lineup::{Lineup, Settled, alternatives};
use super::what_ifs::{Situation, Switches};
use crate::model::Estimator;

/// So many lineups are reviewed in each round, in rotation.
const REVIEWS: usize = 2;
/// A saving under this share of the power is within the model's error.
const LEAST_SAVING: f64 = 0.003;
/// A start or stop is worth the zone's whole power for this long. A saving of 2% pays that off in
/// five minutes.
const SWITCH_S: f64 = 6.0;
/// Pumps at their top speeds are too few once pressure has been this far short for this long.
const SHORT_M: f64 = 1.5;
const SHORT_S: f64 = 20.0;
/// No more lineups are remembered than this.
const MOST_KEPT: usize = 4096;

struct Candidate {
    lineup: Lineup,
    /// What it would have saved lately, in units of cost times seconds.
    saved: f64,
    reviewed_s: Option<f64>,
}

/// The plant's choice of pumps.
#[derive(Default)]
pub(crate) struct Staging {
    candidates: BTreeMap<Vec<bool>, Candidate>,
    turn: usize,
    changeover: Option<Changeover>,
    /// The best state of the lineup that runs.
    present: Option<Settled>,
    /// Since when the running pumps have been too few.
    short_since_s: Option<f64>,
}

impl Staging {
    /// Reviews some lineups, and says which starts and stops are to be priced.
    pub fn step(&mut self, now: Situation<'_>, estimator: &mut Estimator) -> Switches<'_> {
        self.present = None;
        if self
            .changeover
            .take_if(|changeover| !changeover.advance(now, estimator))
            .is_some()
        {
            self.candidates
                .values_mut()
                .for_each(Candidate::begin_afresh);
        }
        let any_runs = now.speeds.iter().any(|speed| speed.is_running());
        if self.changeover.is_none() && any_runs && estimator.can_compare_lineups() {
            self.changeover = self
                .choose(now, estimator)
                .map(|lineup| Changeover::new(lineup, now));
            self.changeover
                .take_if(|changeover| !changeover.advance(now, estimator));
        }
        match &self.changeover {
            Some(changeover) => Switches::Staged(changeover),
            None => Switches::Withheld {
                best: self.present.as_ref().map(|present| &present.state),
                reinforcement: reinforcement(now, &mut self.short_since_s),
            },
        }
    }

    /// Whether a changeover is under way.
    pub fn is_changing(&self) -> bool {
        self.changeover.is_some()
    }

    /// The lineup to go to, if any has saved enough.
    fn choose(&mut self, now: Situation<'_>, estimator: &mut Estimator) -> Option<Lineup> {
        if self.candidates.len() > MOST_KEPT {
            self.candidates.clear();
        }
        let running: Vec<bool> = now.speeds.iter().map(|speed| speed.is_running()).collect();
        let present = self
            .candidate(&running, now)
            .lineup
            .review(now, estimator)?;
        let others = alternatives(&running, |pump| now.is_free[pump] && now.may_switch(pump));
        let mut due: Vec<&Vec<bool>> = others
            .iter()
            .cycle()
            .skip(self.turn)
            .take(REVIEWS.min(others.len()))
            .collect();
        self.turn = (self.turn + REVIEWS) % others.len().max(1);
        if present.is_short {
            due.extend(others.iter().filter(|other| adds_one(&running, other)));
        }
        let mut has_paid = false;
        for other in due {
            let price = price_of_change(&running, other, now, &present);
            has_paid |= self.credit(other, now, estimator, &present) > price;
        }
        let best = has_paid.then(|| self.best(&running, &others, now, estimator, &present));
        self.present = Some(present);
        best.flatten()
    }

    fn candidate(&mut self, running: &[bool], now: Situation<'_>) -> &mut Candidate {
        self.candidates
            .entry(running.to_vec())
            .or_insert_with(|| Candidate {
                lineup: Lineup::new(running.to_vec(), now.speeds),
                saved: 0.0,
                reviewed_s: None,
            })
    }

    /// Reviews a lineup, and returns what it would have saved lately.
    fn credit(
        &mut self,
        running: &[bool],
        now: Situation<'_>,
        estimator: &mut Estimator,
        present: &Settled,
    ) -> f64 {
        let candidate = self.candidate(running, now);
        let cost = candidate
            .lineup
            .review(now, estimator)
            .map_or(f64::INFINITY, |found| found.cost);
        candidate.add(present.cost - cost - least_saving(now, present), now)
    }

    /// The lineup that saves most now, of those that could pay for their starts and stops.
    fn best(
        &mut self,
        running: &[bool],
        others: &[Vec<bool>],
        now: Situation<'_>,
        estimator: &mut Estimator,
        present: &Settled,
    ) -> Option<Lineup> {
        /// A lineup is expected to last this long.
        const LASTS_S: f64 = 1800.0;
        let mut gain = |other: &Vec<bool>| {
            let found = self.candidate(other, now).lineup.review(now, estimator)?;
            let price = price_of_change(running, other, now, present);
            Some((LASTS_S * (present.cost - found.cost) - price, other.clone()))
        };
        let gains = others
            .iter()
            .filter_map(&mut gain)
            .filter(|(gain, _)| *gain > 0.0);
        let best = gains.max_by(|a, b| a.0.total_cmp(&b.0));
        self.candidates
            .values_mut()
            .for_each(|candidate| candidate.saved = 0.0);
        best.map(|(_, best)| self.candidate(&best, now).lineup.clone())
    }
}

impl Candidate {
    fn begin_afresh(&mut self) {
        (self.saved, self.reviewed_s) = (0.0, None);
    }

    /// Counts a saving as having lasted since the last review. Returns the sum, which a loss can
    /// bring back to zero.
    fn add(&mut self, saving: f64, now: Situation<'_>) -> f64 {
        /// One review never stands for longer than this.
        const LONGEST_S: f64 = 300.0;
        let round_s = now.spec.file.round_s as f64;
        let since_s = self
            .reviewed_s
            .replace(now.time_s)
            .map_or(round_s, |then_s| now.time_s - then_s);
        self.saved = (self.saved + saving * since_s.min(LONGEST_S.max(round_s))).max(0.0);
        self.saved
    }
}

/// A pump to start whatever the model says, since those that run cannot hold the pressure. Each
/// stopped pump has its turn.
fn reinforcement(now: Situation<'_>, short_since_s: &mut Option<f64>) -> Option<usize> {
    let free = || (0..now.speeds.len()).filter(|&pump| now.is_free[pump]);
    let is_flat_out = |pump: usize| {
        let limits = &now.spec.limits[pump];
        !now.speeds[pump].is_running() || limits.nearest(now.speeds[pump]) + 1 >= limits.top()
    };
    let is_short =
        now.pricing.surplus_m(now.state) < -SHORT_M && free().all(is_flat_out) && !now.is_switching;
    *short_since_s = is_short.then(|| short_since_s.unwrap_or(now.time_s));
    let is_rested = |&pump: &usize| !now.speeds[pump].is_running() && now.may_switch(pump);
    let rested = free().filter(is_rested);
    let longest_idle = rested.min_by(|&a, &b| {
        now.guards[a]
            .switched_s()
            .total_cmp(&now.guards[b].switched_s())
    });
    longest_idle.filter(|_| short_since_s.is_some_and(|since_s| now.time_s - since_s >= SHORT_S))
}

fn least_saving(now: Situation<'_>, present: &Settled) -> f64 {
    LEAST_SAVING * now.pricing.power(&present.state) + now.spec.file.cost.switch
}

fn price_of_change(from: &[bool], to: &[bool], now: Situation<'_>, present: &Settled) -> f64 {
    let switches = from.iter().zip(to).filter(|(from, to)| from != to).count();
    switches as f64 * SWITCH_S * now.pricing.power(&present.state)
}

fn adds_one(from: &[bool], to: &[bool]) -> bool {
    let mut changed = from.iter().zip(to).filter(|(from, to)| from != to);
    matches!(
        (changed.next(), changed.next()),
        (Some((false, true)), None)
    )
}
