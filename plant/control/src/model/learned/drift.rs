//! Finds a pressure reading that slowly leaves what the same flows and speeds used to give.
//!
//! The learned curves follow such a drift, as they must follow wear. So copies of them are kept,
//! one for each band of flow and set of pumps, and each reading is compared with its band's copy.

use std::collections::BTreeMap;

use super::curves::{Curves, Neighbours};
use super::history::Operation;

isobar_host::tuning! {
    /// Each band of flow is this share wide. Within one, even young curves are right.
    band_share: f64 = 0.1,
    /// A band gets its copy once the zone has been in it for this long.
    settling_s: f64 = 180.0,
    /// A copy is replaced after a week, so that the seasons and wear are no drift.
    lasts_s: f64 = 604_800.0,
    /// No more copies are kept than this, which bounds memory.
    most_copies: usize = 100,
    /// The drift is a mean over this time, and over at least three readings.
    smoothing_s: f64 = 300.0,
    /// A reading this far from the drift so far has met something sudden, such as a fire.
    sudden_m: f64 = 3.0,
    /// No drift grows by more than this in a second: 15 m an hour.
    fastest_m_per_s: f64 = 0.004,
    /// A drift under this is scatter, and is not handed on to a new copy.
    scatter_m: f64 = 1.5,
    /// If power has changed by this share too, a pump or its flow meter has changed.
    power_share: f64 = 0.03,
}

/// By how much a reading and the pumps' power exceed what some curves say.
#[derive(Debug, Clone, Copy, Default)]
struct Excess {
    pressure_m: f64,
    power_share: f64,
}

impl Excess {
    fn plus(self, other: Self, times: f64) -> Self {
        Self {
            pressure_m: self.pressure_m + times * other.pressure_m,
            power_share: self.power_share + times * other.power_share,
        }
    }

    fn towards(self, other: Self, share: f64) -> Self {
        self.plus(other.plus(self, -1.0), share)
    }
}

/// A band of flow, and the pumps that deliver.
type Band = (i32, Vec<bool>);

/// One reading, with nothing set aside, and what the pumps were doing.
pub struct Sample<'a> {
    pub time_s: f64,
    pub value_m: f64,
    pub operation: &'a Operation,
    /// The pumps' metered power, at these speeds and flows.
    pub power: (&'a Operation, &'a [f64]),
}

/// The check on one node.
#[derive(Default)]
pub struct Drift {
    /// For each band: when its copy was made, the copy, and the excess over it then.
    copies: BTreeMap<Band, (f64, Curves, Excess)>,
    /// The band that the zone is in, since when, and the mean excess over the present curves.
    visit: Option<(Band, f64, Excess)>,
    last_s: f64,
    drift: Excess,
    was_set_aside: bool,
}

impl Drift {
    /// How far the reading has drifted, if the pumps' power showed that nothing else had.
    pub fn metres(&self) -> f64 {
        let is_the_readings = self.drift.power_share.abs() < TUNING.power_share;
        if is_the_readings || self.was_set_aside {
            self.drift.pressure_m
        } else {
            0.0
        }
    }

    /// Once a part of its readings is no longer set aside, the sensor has been mended.
    pub fn note_set_aside(&mut self, is_set_aside: bool) {
        if std::mem::replace(&mut self.was_set_aside, is_set_aside) && !is_set_aside {
            self.drift = Excess::default();
        }
    }

    pub fn take(
        &mut self,
        point: usize,
        sample: &Sample<'_>,
        curves: &Curves,
        neighbours: &Neighbours,
    ) -> Option<()> {
        let (operation, time_s) = (sample.operation, sample.time_s);
        let gap_s = time_s - std::mem::replace(&mut self.last_s, time_s);
        // An empty main reads nothing, however far short it is.
        (sample.value_m > TUNING.scatter_m).then_some(())?;
        let share = (gap_s / TUNING.smoothing_s).clamp(0.0, 1.0 / 3.0);
        let delivering = (0..operation.speeds.len()).map(|pump| operation.delivers(pump));
        let band = (
            (operation.total_lps().ln() / TUNING.band_share).floor() as i32,
            delivering.collect(),
        );
        let excess = |curves: &Curves| {
            let reference_m = curves.reference_m(neighbours, operation)?;
            let (now, metered_kw) = sample.power;
            let pumps = (0..metered_kw.len()).filter(|&pump| now.delivers(pump));
            let of_pump = |pump: usize| {
                Some(
                    curves.pumps[pump]
                        .as_ref()?
                        .power_kw(now.speeds[pump], now.flows_lps[pump]),
                )
            };
            let modelled_kw: f64 = pumps.clone().map(of_pump).sum::<Option<f64>>()?;
            let excess = Excess {
                pressure_m: sample.value_m - curves.pressures_m(operation, reference_m)[point],
                power_share: pumps.map(|pump| metered_kw[pump]).sum::<f64>() / modelled_kw - 1.0,
            };
            Some(excess).filter(|excess| (excess.pressure_m + excess.power_share).is_finite())
        };
        let is_calm = self.drift.pressure_m.abs() < TUNING.scatter_m;
        self.copies
            .retain(|_, copy| time_s - copy.0 < TUNING.lasts_s || !is_calm);
        if let Some((_, copy, then)) = self.copies.get(&band) {
            let found = excess(copy)?.plus(*then, -1.0);
            let sudden_m = TUNING.sudden_m + TUNING.fastest_m_per_s * gap_s;
            if (found.pressure_m - self.drift.pressure_m).abs() < sudden_m {
                let most_share = TUNING.fastest_m_per_s * gap_s
                    / (found.pressure_m - self.drift.pressure_m).abs();
                self.drift = self.drift.towards(found, share.min(most_share));
            }
            self.visit = None;
            return Some(());
        }
        let found = excess(curves)?;
        self.visit.take_if(|visit| visit.0 != band);
        let (_, since_s, mean) = self
            .visit
            .get_or_insert((band.clone(), time_s - gap_s, found));
        *mean = mean.towards(found, 1.0 / 3.0);
        if time_s - *since_s >= TUNING.settling_s && self.copies.len() < TUNING.most_copies {
            let known = if is_calm {
                Excess::default()
            } else {
                self.drift
            };
            self.copies
                .insert(band, (time_s, curves.clone(), mean.plus(known, -1.0)));
        }
        Some(())
    }
}
