//! A zone in shadow mode, which only gathers evidence.

use super::Zone;
use crate::cost::{Pricing, Situation};
use crate::guard::Mode;
use crate::shadow::{Findings, Observed};

impl Zone {
    /// What its shadow run has shown so far, if it is in one.
    pub fn findings(&self) -> Option<Findings> {
        Some(self.appraisal.as_ref()?.findings())
    }

    /// For each pump, whether it is Isobar's to run. In shadow mode, that includes one that the
    /// site's own control holds in hand mode.
    pub(super) fn are_ours(&self) -> Vec<bool> {
        let pumps = self.guards.iter().zip(&self.reading.modes);
        pumps
            .map(|(guard, mode)| guard.in_control() || (self.options.shadow && *mode == Mode::Hand))
            .collect()
    }

    pub(super) fn appraise(&mut self) {
        let Some(mut appraisal) = self.appraisal.take() else {
            return;
        };
        let (time_s, tariff) = (self.model_time_s(), &self.billing.tariff);
        let (state, plan) = (self.estimator.state().clone(), self.plan().cloned());
        let price = |pump: usize| tariff.price(self.spec.places.pumps.get(pump).copied(), time_s);
        let targets = self.targets.current();
        let seen = Observed {
            now: Situation {
                spec: &self.spec,
                guards: &self.guards,
                pricing: &Pricing::of(&self.spec, targets, time_s).with_tariff(tariff, time_s),
                state: &state,
                speeds: &Vec::from(self.estimator.speeds()),
                is_free: &self.are_ours(),
                must_wait: &self.duties.must_wait,
                is_switching: false,
                time_s: self.reading.time_s,
            },
            reading: &self.reading,
            targets,
            prices: (0..self.guards.len()).map(price).collect(),
            plan: plan.as_ref(),
        };
        if !self.is_riding_through() {
            appraisal.add(&seen, &mut self.estimator);
        }
        self.appraisal = Some(appraisal);
    }
}
