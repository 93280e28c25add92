//! What must outlive a restart for the pumps' limits to hold: starts, rests, resets, running
//! time, and what holds a pump stopped.

use std::collections::BTreeMap;

use anyhow::{Result, ensure};
use serde::{Deserialize, Serialize};

use super::Zone;

/// After a longer absence, a pump may have been switched and switched back unseen.
const SHORT_ABSENCE_S: f64 = 300.0;

/// One pump's past. An age is in seconds before the history was taken.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct PumpHistory {
    /// Whether it was running.
    pub running: bool,
    /// Of its last start or stop.
    pub switch_age_s: f64,
    /// Of its starts in the last hour.
    pub start_ages_s: Vec<f64>,
    /// Of its resets in the last day.
    pub reset_ages_s: Vec<f64>,
    /// How long it has run in all.
    pub run_s: f64,
    /// Someone has stopped it on site.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub stopped_on_site: bool,
    /// Low suction has cut it out.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub cut_out: bool,
}

impl PumpHistory {
    /// Refuses what no run could have written.
    pub fn check(&self) -> Result<()> {
        let times_s = self.start_ages_s.iter().chain(&self.reset_ages_s);
        let mut times_s = times_s.chain([&self.switch_age_s, &self.run_s]);
        ensure!(
            times_s.all(|time_s| (0.0..1e12).contains(time_s)),
            "a time is negative or absurd"
        );
        Ok(())
    }
}

impl Zone {
    /// Each pump's past, by its id.
    pub fn history(&self) -> BTreeMap<String, PumpHistory> {
        let now_s = self.reading.time_s;
        let of = |(pump, guard): (usize, &crate::guard::Guard)| {
            let attempts = self.resets.get(&pump).into_iter();
            let resets_s = attempts.flat_map(|resets| &resets.attempts_s);
            let history = PumpHistory {
                running: guard.is_running(),
                switch_age_s: now_s - guard.switched_s(),
                start_ages_s: guard.starts_s().map(|start_s| now_s - start_s).collect(),
                reset_ages_s: resets_s.map(|reset_s| now_s - reset_s).collect(),
                run_s: self.duties.run_s[pump],
                stopped_on_site: self.details.stopped_on_site.contains(&pump),
                cut_out: self.details.cut_out.contains(&pump),
            };
            (self.spec.file.pumps[pump].id.clone(), history)
        };
        self.guards.iter().enumerate().map(of).collect()
    }

    /// Before the first round: goes on from a history that was taken `absence_s` ago.
    pub fn resume(&mut self, histories: &BTreeMap<String, PumpHistory>, absence_s: f64) {
        let time_s = |age_s: &f64| -(age_s + absence_s);
        let pumps = self.spec.file.pumps.iter();
        for (pump, (keys, guard)) in pumps.zip(&mut self.guards).enumerate() {
            let Some(history) = histories.get(&keys.id) else {
                continue;
            };
            let switched_s = (absence_s <= SHORT_ABSENCE_S).then(|| time_s(&history.switch_age_s));
            guard.resume(
                history.running,
                switched_s,
                history.start_ages_s.iter().map(time_s),
            );
            guard.may_have_rested_since(time_s(if history.running {
                &0.0
            } else {
                &history.switch_age_s
            }));
            self.equipment
                .keep_stopped(pump, history.stopped_on_site, history.cut_out);
            self.duties.run_s[pump] = history.run_s;
            if let Some(resets) = self.resets.get_mut(&pump) {
                resets.attempts_s = history.reset_ages_s.iter().map(time_s).collect();
            }
        }
    }
}
