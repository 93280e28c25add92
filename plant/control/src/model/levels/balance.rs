//! A tank's inflow by the model, corrected by what its level has shown of the model's errors.

use isobar_hydraulics::Duty;

use super::effects::TankEffects;
use crate::model::Fit;

isobar_host::tuning! {
    /// Before anything is seen, the file's demand may be off by this share.
    demand_doubt: f64 = 0.2,
    /// And each pump's flow by this share.
    pump_doubt: f64 = 0.1,
    /// However much has been seen, one day's demand differs from the next by this share.
    daily_share: f64 = 0.06,
    /// The errors are learned over spans of at least this long, in which noise counts for little.
    span_s: f64 = 1800.0,
    /// Over such a span, demand is off its pattern by this share.
    span_share: f64 = 0.2,
    /// Each error regains this share of its first variance in a second: all of it in two weeks.
    drift_per_s: f64 = 8e-7,
    /// Beyond this many standard deviations a span had a fire or a burst, and counts for less.
    outlier_deviations: f64 = 2.5,
}

/// What the model says that a tank gained in some time.
#[derive(Debug, Clone, Default)]
struct Gain {
    length_s: f64,
    modelled_m3: f64,
    /// The parts of it that may each be wrong: the demand's, and then each pump's.
    parts_m3: Vec<f64>,
}

pub struct Balance {
    /// For each part, the share by which it is really more.
    errors: Fit,
    /// The modelled inflow and its parts in the last round.
    last_lps: Option<(f64, Vec<f64>)>,
    /// The volume at which the present span began, and what has been modelled since.
    span: Option<(f64, Gain)>,
}

impl Balance {
    pub fn new(effects: &TankEffects) -> Self {
        let pumps = effects.pumps.iter().map(|_| (0.0, TUNING.pump_doubt));
        Self {
            errors: Fit::new([(0.0, TUNING.demand_doubt)].into_iter().chain(pumps)),
            last_lps: None,
            span: None,
        }
    }

    /// Takes the model's present flows. Returns what the tank has gained since the last round, and
    /// how far that may be off. A pump may have switched at any moment in between.
    pub fn advance(
        &mut self,
        effects: &TankEffects,
        length_s: f64,
        inflow_lps: f64,
        demand_lps: f64,
        duties: &[Duty],
    ) -> (f64, f64) {
        let pumped = effects
            .pumps
            .iter()
            .map(|&(pump, share, _)| share * duties[pump].flow_lps);
        let parts_lps: Vec<f64> = [-effects.demand_share * demand_lps]
            .into_iter()
            .chain(pumped)
            .collect();
        let now = (inflow_lps, parts_lps);
        let before = self
            .last_lps
            .replace(now.clone())
            .unwrap_or_else(|| now.clone());
        let volume_m3 = |from_lps: f64, to_lps: f64| from_lps.midpoint(to_lps) * length_s / 1000.0;
        let modelled_m3 = volume_m3(before.0, now.0);
        let parts = before.1.iter().zip(&now.1);
        let parts_m3: Vec<f64> = parts.map(|(&from, &to)| volume_m3(from, to)).collect();
        if let Some((_, span)) = &mut self.span {
            span.length_s += length_s;
            span.modelled_m3 += modelled_m3;
            span.parts_m3.resize(parts_m3.len(), 0.0);
            span.parts_m3
                .iter_mut()
                .zip(&parts_m3)
                .for_each(|(sum, part)| *sum += part);
        }
        self.errors.loosen_all(TUNING.drift_per_s * length_s);
        let doubt_m3 = self
            .errors
            .variance(&parts_m3)
            .sqrt()
            .hypot(TUNING.daily_share * parts_m3[0]);
        (modelled_m3 + self.errors.value(&parts_m3), doubt_m3)
    }

    /// Takes a volume that a sound sensor has just shown, to within `noise_m3`.
    pub fn learn(&mut self, volume_m3: f64, noise_m3: f64) {
        if let Some((first_m3, span)) = self
            .span
            .take_if(|(_, span)| span.length_s >= TUNING.span_s)
        {
            let surprise_m3 =
                volume_m3 - first_m3 - span.modelled_m3 - self.errors.value(&span.parts_m3);
            let noise_m6 = (TUNING.span_share * span.parts_m3[0]).powi(2) + 2.0 * noise_m3.powi(2);
            let total_m6 = noise_m6 + self.errors.variance(&span.parts_m3);
            let excess =
                (surprise_m3.powi(2) / total_m6 / TUNING.outlier_deviations.powi(2)).max(1.0);
            self.errors
                .update(&span.parts_m3, surprise_m3, noise_m6 * excess);
        }
        self.span.get_or_insert((volume_m3, Gain::default()));
    }

    /// Learns nothing from the span under way.
    pub fn drop_span(&mut self) {
        self.span = None;
    }
}
