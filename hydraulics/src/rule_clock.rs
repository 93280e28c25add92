//! Keeps a file's rules to the file's own times.
//!
//! The engine checks rules at the end of every step. Rounds are steps, so a rule that the file
//! checks hourly would be checked in every round.

use epanet_sys as sys;

use crate::automation::is_on_time;
use crate::engine::{Engine, Premise, Result};

pub(crate) struct RuleClock {
    /// The rules that wait. One for an exact time never does, or it could miss its moment.
    rules: Vec<usize>,
    /// EPANET checks rules at each multiple of any of these.
    periods_s: [u64; 3],
    are_enabled: bool,
}

impl RuleClock {
    /// For an engine that still has the file's steps. `None` if rounds are too long to matter.
    pub fn new(engine: &Engine, step_s: u64) -> Result<Option<Self>> {
        let is_exact = |premise: &Premise| {
            is_on_time(premise) && premise.operator == sys::EN_RuleOperator_EN_R_EQ
        };
        let rules = engine.rules()?.into_iter().enumerate();
        let waiting =
            rules.filter(|(_, rule)| rule.is_enabled && !rule.premises.iter().any(is_exact));
        let clock = Self {
            rules: waiting.map(|(index, _)| index).collect(),
            periods_s: [
                engine.time(sys::EN_TimeParameter_EN_RULESTEP)?.max(1),
                engine.time(sys::EN_TimeParameter_EN_HYDSTEP)?.max(1),
                engine.time(sys::EN_TimeParameter_EN_PATTERNSTEP)?.max(1),
            ],
            are_enabled: true,
        };
        Ok((!clock.rules.is_empty() && clock.periods_s[0] > step_s).then_some(clock))
    }

    /// Prepares a step from `now_s`, and returns when it must end at the latest.
    pub fn prepare(&mut self, engine: &mut Engine, now_s: u64, end_s: u64) -> Result<u64> {
        let next = self
            .periods_s
            .map(|period_s| (now_s / period_s + 1) * period_s);
        let check_s = next.into_iter().min().unwrap_or(end_s);
        let are_due = check_s <= end_s;
        if std::mem::replace(&mut self.are_enabled, are_due) != are_due {
            for &rule in &self.rules {
                engine.enable_rule(rule, are_due)?;
            }
        }
        Ok(check_s.min(end_s))
    }
}
