//! Finds a flow meter that gives values, and false ones: it has frozen, jumped or drifted.
//!
//! A pump's load depends only on its flow at that speed, so its power is the second signal.

use std::collections::{BTreeMap, BTreeSet};

use super::Sample;

isobar_host::tuning! {
    /// A value must repeat for this long to be frozen, and for four times any earlier repeat.
    frozen_s: f64 = 1800.0,
    /// A meter that has changed in this many rounds running has noise, and never repeats itself.
    restless_rounds: u32 = 100,
    /// Any other is frozen only if its pump's load has changed by this share meanwhile.
    telling_load_share: f64 = 0.2,
    /// A change by this share of the most flow yet seen is a jump, if nothing else has changed.
    jump_share: f64 = 0.4,
    /// Load and speed are steady within this share.
    steady_share: f64 = 0.04,
    /// Pressure is steady within this.
 steady_m: f64 = 3.0,
/// A change is real if the other pumps make up this share of it.
 passed_share: f64 = 0.3,
/// No drift is judged until the flows of a whole day have been seen.
 proving_s: f64 = 86_400.0,
/// Each band of load is this share wide.
    band_share: f64 = 0.03,
    /// The flows that go with a band are learned over this long in it.
    learning_s: f64 = 900.0,
    /// A flow that is this share of the most outside them is odd. Under half of it, it is back.
    odd_share: f64 = 0.25,
    /// Power is flat about its peak. So it is a drift only once the flow is odd in this many bands.
    odd_bands: usize = 4,
}

const FROZEN: &str = "it is frozen: its value no longer changes";
const JUMPED: &str = "it jumped, and the pump's power did not";
const DRIFTED: &str = "it has left what the pump gave at this power: the meter, or the pump";

#[derive(Debug, Default)]
pub struct UntrueMeterCheck {
    settling_s: f64,
    last: Option<Sample>,
    /// The round in which the value last changed, and the longest that it has held one before.
    changed: Option<Sample>,
    longest_hold_s: f64,
    changing_rounds: u32,
    /// Since when the load has been steady, and at what.
    steady: (f64, f64),
    most_lps: f64,
    /// For each band of load: the time seen, and the least and the most flow at full speed.
    bands: BTreeMap<i32, [f64; 3]>,
    odd_bands: BTreeSet<i32>,
    doubt: Option<(f64, &'static str)>,
}

impl UntrueMeterCheck {
    pub fn new(settling_s: f64) -> Self {
        Self {
            settling_s,
            ..Self::default()
        }
    }

    /// Takes a round. Returns since when the meter has been doubted, and why.
    pub fn judge(&mut self, now: Sample) -> Option<(f64, &'static str)> {
        let last = self.last.replace(now);
        // No flow is for the check on dead meters, and no value has its own alarm.
        if now.flow_lps.is_nan() || now.flow_lps <= 0.0 {
            (self.doubt, self.changed) = (None, None);
            return None;
        }
        let last = last?;
        if !is_near(now.load, self.steady.1) {
            self.steady = (now.time_s, now.load);
        }
        let has_leapt = (now.flow_lps - last.flow_lps).abs() > TUNING.jump_share * self.most_lps
            && last.flow_lps > 0.0;
        // A slow meter that catches up with a real change has leapt too.
        let is_settled = now.time_s - self.steady.0 > self.settling_s + 2.0 * self.longest_hold_s
            && is_near(now.speed, last.speed);
        let is_frozen = self.is_frozen(now, last);
        let oddness = self.oddness(now, last, is_settled && !has_leapt);
        let is_odd = is_settled && oddness.is_some_and(|oddness| oddness > 1.0);
        let is_absurd = now.flow_lps > 2.0 * self.most_lps
            && self.bands.len() > 1
            && (now.load / last.load).ln().abs() < TUNING.telling_load_share;
        let moved_m = (now.pressure_m - last.pressure_m).abs();
        let passed_share =
            (now.other_flow_lps - last.other_flow_lps) / (last.flow_lps - now.flow_lps);
        let is_alone = !(moved_m > TUNING.steady_m || passed_share > TUNING.passed_share);
        let is_proven = now.time_s > TUNING.proving_s;
        let cause = match self.doubt.map(|doubt| doubt.1) {
            Some(FROZEN) => is_frozen.then_some(FROZEN),
            Some(_) if oddness.map_or(has_leapt, |oddness| oddness < 0.5) => None,
            Some(cause) => Some(cause),
            None if is_frozen => Some(FROZEN),
            None if has_leapt && is_alone && (is_odd || is_absurd) => Some(JUMPED),
            None => (is_proven && self.odd_bands.len() >= TUNING.odd_bands).then_some(DRIFTED),
        };
        let since_s = self.doubt.map_or(now.time_s, |doubt| doubt.0);
        self.doubt = cause.map(|cause| (since_s, cause));
        if self.doubt.is_none() {
            self.most_lps = self.most_lps.max(now.flow_lps);
        }
        self.doubt
    }

    fn is_frozen(&mut self, now: Sample, last: Sample) -> bool {
        let changed = *self.changed.get_or_insert(now);
        let held_s = now.time_s - changed.time_s;
        if now.flow_lps != last.flow_lps {
            let is_repeat = changed.time_s < last.time_s;
            if is_repeat && self.doubt.is_none() {
                self.longest_hold_s = self.longest_hold_s.max(held_s);
            }
            self.changing_rounds = if is_repeat {
                0
            } else {
                self.changing_rounds.saturating_add(1)
            };
            self.changed = Some(now);
            return false;
        }
        let is_restless = self.changing_rounds >= TUNING.restless_rounds
            && self.longest_hold_s < TUNING.frozen_s / 10.0;
        let should_have_changed = is_restless
            || (now.speed == 0.0 && changed.speed > 0.0)
            || (now.load / changed.load).ln().abs() > TUNING.telling_load_share;
        let is_long = held_s > TUNING.frozen_s.max(4.0 * self.longest_hold_s) + self.settling_s;
        self.doubt.is_some_and(|doubt| doubt.1 == FROZEN) || (is_long && should_have_changed)
    }

    /// How far the flow is outside those of its band of load, where 1 is odd. `None` if unknown.
    fn oddness(&mut self, now: Sample, last: Sample, is_settled: bool) -> Option<f64> {
        let (band, flow_lps) = (now.load.ln() / TUNING.band_share, now.flow_lps / now.speed);
        let band = Some(band.floor()).filter(|band| (band + flow_lps).is_finite())? as i32;
        let [seen_s, least_lps, most_lps] = self
            .bands
            .get(&band)
            .copied()
            .unwrap_or([0.0, flow_lps, flow_lps]);
        if seen_s < TUNING.learning_s {
            if is_settled && self.doubt.is_none() && self.odd_bands.is_empty() {
                let seen_s = seen_s + now.time_s - last.time_s;
                self.bands.insert(
                    band,
                    [seen_s, least_lps.min(flow_lps), most_lps.max(flow_lps)],
                );
            }
            return None;
        }
        let oddness =
            (least_lps - flow_lps).max(flow_lps - most_lps) / (TUNING.odd_share * self.most_lps);
        if oddness < 0.5 {
            self.odd_bands.clear();
        } else if oddness > 1.0 && is_settled {
            self.odd_bands.insert(band);
        }
        Some(oddness)
    }
}

fn is_near(value: f64, other: f64) -> bool {
    (value / other - 1.0).abs() < TUNING.steady_share
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_false_meter_is_found_and_a_slow_or_true_one_is_not() {
        fn truth(time_s: f64) -> f64 {
            30.0 + 15.0 * (time_s / 7000.0).sin()
        }
        type Shows = fn(f64) -> f64;
        let cases: [(Shows, Option<&str>); 6] = [
            (truth, None),
            (|time_s| truth(time_s - time_s % 900.0), None),
            (|time_s| (truth(time_s) / 2.0).round() * 2.0, None),
            (|time_s| truth(time_s.min(100_000.0)), Some(FROZEN)),
            (
                |time_s| truth(time_s) + if time_s > 100_000.0 { 25.0 } else { 0.0 },
                Some(JUMPED),
            ),
            (
                |time_s| truth(time_s) * (time_s / 100_000.0).max(1.0),
                Some(DRIFTED),
            ),
        ];
        for (case, (shows, right)) in cases.into_iter().enumerate() {
            let mut check = UntrueMeterCheck::new(20.0);
            let found = (0..20_000).find_map(|round| {
                let time_s = 10.0 * f64::from(round);
                check.judge(Sample {
                    time_s,
                    speed: 1.0,
                    flow_lps: shows(time_s),
                    load: 12.0 + 0.3 * truth(time_s),
                    pressure_m: 25.0,
                    other_speeds: 0.0,
                    other_flow_lps: 0.0,
                })
            });
            assert_eq!(found.map(|doubt| doubt.1), right, "case {case}");
        }
    }
}
