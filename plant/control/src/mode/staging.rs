//! Choosing which pumps run.
//!
//! Most of a zone's saving lies in that choice, and no lone agent gains from it: a pump can stop
//! only if the others speed up. So the plant compares whole lineups on its model. Once one has
//! proved cheaper, a [`Changeover`] shapes the agents' costs until they have reached it.

use std::collections::BTreeMap;

use super::changeover::Changeover;
use super::sharing::Sharing;
use crate::account::total_kw;
use crate::cost::{Lineup, Settled, Situation, alternatives};
use crate::model::Estimator;

isobar_host::tuning! {
    /// So many lineups are reviewed in each round, in rotation. Each takes several solves.
    reviews_per_round: usize = 2,
    /// A saving under this share of the power is within the model's error.
    least_saving_share: f64 = 0.003,
    /// A start or stop is worth the zone's whole power for this long. A saving of 2% pays that off
    /// in five minutes.
    switch_worth_s: f64 = 6.0,
    /// Pumps at their top speeds are too few once pressure is this far short, which is past noise.
    short_m: f64 = 1.5,
    /// It must stay so for this long, since a drive needs time to reach its top speed.
    short_s: f64 = 20.0,
    /// No more lineups are remembered than this, which bounds memory.
    most_lineups: usize = 4096,
    /// A lineup is expected to last this long, before demand calls for another.
    lineup_lasts_s: f64 = 1800.0,
    /// One review never stands for longer than this, so that it cannot decide alone.
    longest_review_s: f64 = 300.0,
}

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
    pub changeover: Option<Changeover>,
    /// The best state of the lineup that runs.
    present: Option<Settled>,
    /// Since when the running pumps have been too few.
    short_since_s: Option<f64>,
    /// How many changeovers have begun.
    pub begun: u64,
}

impl Staging {
    /// Moves a changeover on or, with none under way, reviews some lineups and may begin one.
    pub fn step(&mut self, now: Situation<'_>, estimator: &mut Estimator) {
        self.present = None;
        let has_ended = |changeover: &mut Changeover| !changeover.advance(now, estimator);
        if self.changeover.take_if(has_ended).is_some() {
            for candidate in self.candidates.values_mut() {
                (candidate.saved, candidate.reviewed_s) = (0.0, None);
            }
        }
        let any_runs = now.speeds.iter().any(|speed| speed.is_running());
        if self.changeover.is_none()
            && any_runs
            && estimator.can_compare_lineups()
            && let Some(mut changeover) = self.choose(now, estimator)
            && changeover.advance(now, estimator)
        {
            self.changeover = Some(changeover);
            self.begun += 1;
        }
    }

    /// How the pumps that run are to share the work, in a round with no changeover.
    pub fn sharing(&mut self, now: Situation<'_>) -> Sharing<'_> {
        Sharing {
            best: self.present.as_ref().map(|present| &present.state),
            reinforcement: reinforcement(now, &mut self.short_since_s),
        }
    }

    /// The way to another lineup, if any has saved enough.
    fn choose(&mut self, now: Situation<'_>, estimator: &mut Estimator) -> Option<Changeover> {
        if self.candidates.len() > TUNING.most_lineups {
            self.candidates.clear();
        }
        let running: Vec<bool> = now.speeds.iter().map(|speed| speed.is_running()).collect();
        let present = self.review(&running, now, estimator)?;
        let others = alternatives(&running, |pump| now.is_free[pump] && now.may_switch(pump));
        let in_turn = others.iter().cycle().skip(self.turn);
        let mut due: Vec<&Vec<bool>> = in_turn
            .take(TUNING.reviews_per_round.min(others.len()))
            .collect();
        self.turn = (self.turn + TUNING.reviews_per_round) % others.len().max(1);
        if present.is_short {
            due.extend(others.iter().filter(|other| adds_one(&running, other)));
        }
        let mut has_paid = false;
        for other in due {
            let price = price_of_change(&running, other, now, &present);
            let found = self.review(other, now, estimator);
            let cost = found.map_or(f64::INFINITY, |found| found.cost);
            let saving = present.cost - cost - least_saving(now, &present);
            has_paid |= self.candidate(other, now).add(saving, now) > price;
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

    fn review(
        &mut self,
        running: &[bool],
        now: Situation<'_>,
        estimator: &mut Estimator,
    ) -> Option<Settled> {
        self.candidate(running, now).lineup.review(now, estimator)
    }

    /// The lineup that saves most now, of those that could pay for their starts and stops.
    fn best(
        &mut self,
        running: &[bool],
        others: &[Vec<bool>],
        now: Situation<'_>,
        estimator: &mut Estimator,
        present: &Settled,
    ) -> Option<Changeover> {
        let gain = |other| {
            let found = self.review(other, now, estimator)?;
            let price = price_of_change(running, other, now, present);
            let gain = TUNING.lineup_lasts_s * (present.cost - found.cost) - price;
            (gain > 0.0).then_some((gain, other, found))
        };
        let gains = others.iter().map(Vec::as_slice).filter_map(gain);
        let best = gains.max_by(|a, b| a.0.total_cmp(&b.0));
        for candidate in self.candidates.values_mut() {
            candidate.saved = 0.0;
        }
        let (_, chosen, found) = best?;
        let lineup = self.candidate(chosen, now).lineup.clone();
        Some(Changeover::new(
            lineup,
            why_better(now, &found, present),
            now,
        ))
    }
}

impl Candidate {
    /// Counts a saving as having lasted since the last review. Returns the sum, which a loss can
    /// bring back to zero.
    fn add(&mut self, saving: f64, now: Situation<'_>) -> f64 {
        let round_s = now.spec.file.round_s as f64;
        let last_s = self.reviewed_s.replace(now.time_s);
        let since_s = last_s.map_or(round_s, |then_s| now.time_s - then_s);
        self.saved =
            (self.saved + saving * since_s.min(TUNING.longest_review_s.max(round_s))).max(0.0);
        self.saved
    }
}

/// A pump to start whatever the model says, since those that run cannot hold the pressure. Each
/// stopped pump has its turn.
fn reinforcement(now: Situation<'_>, short_since_s: &mut Option<f64>) -> Option<usize> {
    let free = || now.free_pumps();
    let is_flat_out = |pump: usize| {
        !now.speeds[pump].is_running() || now.applied(pump) + 1 >= now.spec.limits[pump].top()
    };
    let is_short = now.pricing.surplus_m(now.state) < -TUNING.short_m
        && free().all(is_flat_out)
        && !now.is_switching;
    *short_since_s = is_short.then(|| short_since_s.unwrap_or(now.time_s));
    let is_rested = |&pump: &usize| !now.speeds[pump].is_running() && now.may_switch(pump);
    let rested = free().filter(is_rested);
    let stopped_s = |pump: usize| now.guards[pump].switched_s();
    let longest_idle = rested.min_by(|&a, &b| stopped_s(a).total_cmp(&stopped_s(b)));
    longest_idle
        .filter(|_| short_since_s.is_some_and(|since_s| now.time_s - since_s >= TUNING.short_s))
}

/// Such as `2 pumps hold Hill for 11% less power`.
fn why_better(now: Situation<'_>, found: &Settled, present: &Settled) -> String {
    let duties = found.state.pumps.iter();
    let running = duties.filter(|duty| duty.speed.is_running());
    let pumps = match running.count() {
        1 => "one pump holds".to_owned(),
        count => format!("{count} pumps hold"),
    };
    let held = match &now.spec.file.nodes[..] {
        [node] => &node.id,
        _ => "the pressure",
    };
    let saving_pct = 100.0 * (1.0 - total_kw(&found.state.pumps) / total_kw(&present.state.pumps));
    let (size, way) = (
        saving_pct.abs(),
        if saving_pct > 0.0 { "less" } else { "more" },
    );
    let how = if present.is_short || saving_pct <= 0.0 {
        " better,"
    } else {
        ""
    };
    format!("{pumps} {held}{how} for {size:.1}% {way} power")
}

fn least_saving(now: Situation<'_>, present: &Settled) -> f64 {
    TUNING.least_saving_share * now.pricing.power(&present.state) + now.spec.file.cost.switch
}

fn price_of_change(from: &[bool], to: &[bool], now: Situation<'_>, present: &Settled) -> f64 {
    let switches = from.iter().zip(to).filter(|(from, to)| from != to).count();
    switches as f64 * TUNING.switch_worth_s * now.pricing.power(&present.state)
}

fn adds_one(from: &[bool], to: &[bool]) -> bool {
    let mut changed = from.iter().zip(to).filter(|(from, to)| from != to);
    matches!(
        (changed.next(), changed.next()),
        (Some((false, true)), None)
    )
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::tests::{assert_near, at, state, two_pumps};

    #[test]
    fn another_pump_is_called_only_once_those_that_run_have_been_flat_out_and_short_for_a_while() {
        let cases = [
            (20.0, [1.0, 0.0], 20.0, Some(1)),
            (20.0, [0.9, 0.0], 20.0, Some(1)),
            (20.0, [1.0, 0.0], 19.0, None),
            (20.0, [0.8, 0.0], 20.0, None),
            (24.0, [1.0, 0.0], 20.0, None),
            (20.0, [1.0, 1.0], 20.0, None),
        ];
        for (hill_m, speeds, lasted_s, right) in cases {
            let (spec, state, mut since_s) = (two_pumps(""), state(hill_m, speeds), None);
            at(&spec, &state, 100.0, |now| reinforcement(now, &mut since_s));
            let called = at(&spec, &state, 100.0 + lasted_s, |now| {
                reinforcement(now, &mut since_s)
            });
            assert_eq!(called, right, "{hill_m} m at {speeds:?} for {lasted_s} s");
        }
    }

    #[test]
    fn a_saving_adds_up_over_time_and_a_loss_takes_it_back_to_nothing() {
        let (spec, state) = (two_pumps(""), state(25.0, [0.8, 0.8]));
        let mut staging = Staging::default();
        // The first review stands for a round, and none for over five minutes.
        let reviews = [
            (100.0, 1.0, 10.0),
            (130.0, 2.0, 70.0),
            (9000.0, 1.0, 370.0),
            (9010.0, -99.0, 0.0),
        ];
        for (time_s, saving, sum) in reviews {
            assert_near(
                at(&spec, &state, time_s, |now| {
                    staging.candidate(&[true, false], now).add(saving, now)
                }),
                sum,
            );
        }
    }

    #[test]
    fn a_choice_is_explained_with_its_figures() {
        let settled = |speeds, is_short| Settled {
            state: state(25.0, speeds),
            cost: 0.0,
            is_short,
        };
        let cases = [
            (
                [0.5, 0.5],
                false,
                [0.9, 0.0],
                "one pump holds Hill for 10.0% less power",
            ),
            (
                [1.0, 0.0],
                true,
                [0.6, 0.6],
                "2 pumps hold Hill better, for 20.0% more power",
            ),
        ];
        for (from, is_short, to, right) in cases {
            let (present, found) = (settled(from, is_short), settled(to, false));
            assert_eq!(
                at(&two_pumps(""), &present.state, 0.0, |now| why_better(
                    now, &found, &present
                )),
                right
            );
        }
    }
}
