//! What a file's controls and rules do, in SI units.

use epanet_sys as sys;

use crate::engine::{Control, Engine, Premise, Result, Rule};
use crate::{Metres, Network, Speed};

/// A state of the network that a control or rule waits for.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub enum Trigger {
    /// This node's level or pressure is under this.
    Below(usize, Metres),
    /// It is over this.
    Above(usize, Metres),
    /// This link is shut.
    Shut(usize),
    /// It is open.
    Open(usize),
}

impl Trigger {
    fn opposite(self) -> Self {
        match self {
            Self::Below(node, limit) => Self::Above(node, limit),
            Self::Above(node, limit) => Self::Below(node, limit),
            Self::Shut(link) => Self::Open(link),
            Self::Open(link) => Self::Shut(link),
        }
    }
}

/// What one control or rule does to one link.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Automation {
    /// The link's place.
    pub link: usize,
    /// What it sets a pump to.
    pub speed: Speed,
    /// Each of these is enough to set it off, whatever else holds.
    pub triggers: Vec<Trigger>,
    /// Whether nothing else sets it off.
    pub is_only_triggered: bool,
    /// Whether it goes by the clock alone.
    pub is_timer: bool,
    /// Its line in the file, from 1.
    pub line: usize,
    /// The words on that line.
    pub text: String,
}

impl Network {
    /// Every control and rule action, in the file's order.
    pub fn automations(&self) -> Result<Vec<Automation>> {
        let engine = Engine::open(&self.source)?;
        let controls = engine
            .controls()?
            .into_iter()
            .zip(&self.source.control_lines);
        let mut found: Vec<Automation> = controls
            .filter(|(control, _)| control.is_enabled)
            .map(|(control, &line)| self.of_control(control, line))
            .collect();
        for (rule, &line) in engine.rules()?.iter().zip(&self.source.rule_lines) {
            found.extend(self.of_rule(rule, line));
        }
        found.sort_by_key(|automation| automation.line);
        Ok(found)
    }

    /// For each tank, the highest level under which the file switches a link that is not one of these
    /// pumps. A tank that such a valve fills has to fall that far, whatever the pumps do.
    pub fn valve_levels(&self, pumps: &[usize]) -> Result<Vec<Option<Metres>>> {
        let mut others = self.automations()?;
        others.retain(|automation| !pumps.contains(&automation.link));
        let of_tank = |tank: &crate::Tank| {
            let triggers = others.iter().flat_map(|automation| &automation.triggers);
            let levels_m = triggers.filter_map(|trigger| match *trigger {
                Trigger::Below(node, level) if node == tank.node => Some(level.0),
                _ => None,
            });
            levels_m.reduce(f64::max).map(Metres)
        };
        Ok(self.tanks.iter().map(of_tank).collect())
    }

    pub(crate) fn read_timed_until_s(&self, engine: &Engine) -> Result<Option<u64>> {
        let is_pump = |link: usize| self.links[link].is_pump;
        let mut times_s = Vec::new();
        for control in engine.controls()? {
            if control.is_enabled
                && control.kind == sys::EN_ControlType_EN_TIMER
                && is_pump(control.link)
            {
                times_s.push(control.threshold);
            }
        }
        for rule in engine.rules()? {
            if rule.is_enabled && rule.actions.iter().any(|action| is_pump(action.link)) {
                let timed = rule
                    .premises
                    .iter()
                    .filter(|premise| premise.variable == sys::EN_RuleVariable_EN_R_TIME);
                times_s.extend(timed.map(|premise| premise.value));
            }
        }
        // A control at time 0 only says how a pump begins.
        let last_s = times_s.into_iter().fold(0.0, f64::max) as u64;
        let duration_s = engine.time(sys::EN_TimeParameter_EN_DURATION)?;
        Ok((last_s > 0).then(|| last_s.max(duration_s)))
    }

    fn of_control(&self, control: Control, line: usize) -> Automation {
        let unit = if self.nodes[control.node].is_junction {
            self.pressure_unit_m
        } else {
            self.units.metres
        };
        let limit = Metres(control.threshold * unit);
        let trigger = match control.kind {
            sys::EN_ControlType_EN_LOWLEVEL => Some(Trigger::Below(control.node, limit)),
            sys::EN_ControlType_EN_HILEVEL => Some(Trigger::Above(control.node, limit)),
            _ => None,
        };
        Automation {
            link: control.link,
            speed: Speed(control.setting.max(0.0)),
            triggers: trigger.into_iter().collect(),
            is_only_triggered: trigger.is_some(),
            is_timer: trigger.is_none(),
            line,
            text: self.source.quote(line),
        }
    }

    fn of_rule(&self, rule: &Rule, line: usize) -> Vec<Automation> {
        let later = || rule.premises.iter().skip(1);
        let is_any = later().all(|premise| premise.follows_or);
        let is_all = later().all(|premise| !premise.follows_or);
        let known = || {
            rule.premises
                .iter()
                .filter_map(|premise| self.trigger(premise))
        };
        let actions = rule.actions.iter().filter(|_| rule.is_enabled);
        let automations = actions.map(|action| {
            // ELSE acts as soon as one of the premises that AND joins has failed.
            let triggers: Vec<Trigger> = match action.otherwise {
                false if is_any => known().collect(),
                true if is_all => known().map(Trigger::opposite).collect(),
                _ => Vec::new(),
            };
            Automation {
                link: action.link,
                speed: Speed(action.setting.max(0.0)),
                is_only_triggered: triggers.len() == rule.premises.len(),
                triggers,
                is_timer: rule.premises.iter().all(is_on_time),
                line,
                text: self.source.quote(line),
            }
        });
        automations.collect()
    }

    fn trigger(&self, premise: &Premise) -> Option<Trigger> {
        let (subject, value) = (premise.subject, premise.value);
        let limit = Metres(match premise.variable {
            sys::EN_RuleVariable_EN_R_STATUS => return status_trigger(premise),
            sys::EN_RuleVariable_EN_R_LEVEL => value * self.units.metres,
            sys::EN_RuleVariable_EN_R_PRESSURE => value * self.pressure_unit_m,
            sys::EN_RuleVariable_EN_R_HEAD | sys::EN_RuleVariable_EN_R_GRADE => {
                value * self.units.metres - self.nodes.get(subject)?.elevation.0
            }
            _ => return None,
        });
        match premise.operator {
            sys::EN_RuleOperator_EN_R_LT | sys::EN_RuleOperator_EN_R_LE => {
                Some(Trigger::Below(subject, limit))
            }
            sys::EN_RuleOperator_EN_R_GT | sys::EN_RuleOperator_EN_R_GE => {
                Some(Trigger::Above(subject, limit))
            }
            _ => None,
        }
    }
}

fn status_trigger(premise: &Premise) -> Option<Trigger> {
    let stated = match premise.status {
        sys::EN_RuleStatus_EN_R_IS_CLOSED => Trigger::Shut(premise.subject),
        sys::EN_RuleStatus_EN_R_IS_OPEN => Trigger::Open(premise.subject),
        _ => return None,
    };
    let is_denied = premise.operator == sys::EN_RuleOperator_EN_R_NE;
    Some(if is_denied { stated.opposite() } else { stated })
}

pub(crate) fn is_on_time(premise: &Premise) -> bool {
    [
        sys::EN_RuleVariable_EN_R_TIME,
        sys::EN_RuleVariable_EN_R_CLOCKTIME,
    ]
    .contains(&premise.variable)
}
