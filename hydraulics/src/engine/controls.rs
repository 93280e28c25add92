//! The engine's controls and rules, in the file's units.

use std::ffi::c_int;

use epanet_sys as sys;

use super::{Engine, Result, check, one_based, zero_based};

/// The engine's mark for "no setting".
const MISSING: f64 = -1e10;
/// Its code for the word OR before a premise.
const OR: c_int = 3;

/// A line of `[CONTROLS]`.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Control {
    pub kind: u32,
    pub link: usize,
    /// For a pump, its speed.
    pub setting: f64,
    pub node: usize,
    /// The node's level or pressure, or the time.
    pub threshold: f64,
    pub is_enabled: bool,
}

/// One condition of a rule.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Premise {
    pub follows_or: bool,
    /// A node or a link, as the variable says.
    pub subject: usize,
    pub variable: u32,
    pub operator: u32,
    pub status: u32,
    pub value: f64,
}

/// What a rule does to one link.
#[derive(Debug, Clone, Copy)]
pub(crate) struct RuleAction {
    rule: c_int,
    position: c_int,
    /// Whether it comes after ELSE.
    pub otherwise: bool,
    pub link: usize,
    /// For a pump, its speed.
    pub setting: f64,
}

/// A rule of `[RULES]`.
#[derive(Debug, Clone)]
pub(crate) struct Rule {
    pub premises: Vec<Premise>,
    pub actions: Vec<RuleAction>,
    pub is_enabled: bool,
}

impl Engine {
    pub fn controls(&self) -> Result<Vec<Control>> {
        let control = |number| {
            get_all!(self, EN_getcontrol, number => kind, link, setting, node, threshold);
            Ok(Control {
                kind: kind as u32,
                // One that is pointed at no link must not pass for the first link's.
                link: if link > 0 {
                    zero_based(link)
                } else {
                    usize::MAX
                },
                setting,
                node: zero_based(node),
                threshold,
                is_enabled: get!(self, EN_getcontrolenabled, number).is_ok_and(|on: c_int| on != 0),
            })
        };
        let count = self.count(sys::EN_CountType_EN_CONTROLCOUNT)?;
        (0..count).map(one_based).map(control).collect()
    }

    /// Deletes a control. Disabling is not enough: the solver still obeys those on a junction's
    /// pressure.
    pub fn delete_control(&mut self, control: usize) -> Result<()> {
        call!(self, EN_deletecontrol, one_based(control)).map(drop)
    }

    pub fn rules(&self) -> Result<Vec<Rule>> {
        let rule = |number| {
            get_all!(self, EN_getrule, number => premises, thens, elses, _priority);
            let thens = (1..=thens).map(|position| self.action(number, false, position));
            let elses = (1..=elses).map(|position| self.action(number, true, position));
            Ok(Rule {
                premises: (1..=premises)
                    .map(|position| self.premise(number, position))
                    .collect::<Result<_>>()?,
                actions: thens.chain(elses).collect::<Result<_>>()?,
                is_enabled: get!(self, EN_getruleenabled, number).is_ok_and(|on: c_int| on != 0),
            })
        };
        let count = self.count(sys::EN_CountType_EN_RULECOUNT)?;
        (0..count).map(one_based).map(rule).collect()
    }

    fn premise(&self, rule: c_int, position: c_int) -> Result<Premise> {
        get_all!(self, EN_getpremise, rule, position
            => logic, _object, subject, variable, operator, status, value);
        Ok(Premise {
            follows_or: logic == OR,
            subject: zero_based(subject),
            variable: variable as u32,
            operator: operator as u32,
            status: status as u32,
            value,
        })
    }

    fn action(&self, rule: c_int, otherwise: bool, position: c_int) -> Result<RuleAction> {
        let (link, status, setting) = if otherwise {
            get_all!(self, EN_getelseaction, rule, position => link, status, setting);
            (link, status, setting)
        } else {
            get_all!(self, EN_getthenaction, rule, position => link, status, setting);
            (link, status, setting)
        };
        Ok(RuleAction {
            rule,
            position,
            otherwise,
            link: zero_based(link),
            setting: match status as u32 {
                sys::EN_RuleStatus_EN_R_IS_OPEN => 1.0,
                sys::EN_RuleStatus_EN_R_IS_CLOSED => 0.0,
                _ => setting,
            },
        })
    }

    /// Makes one action do nothing, by giving it no status and no setting. The rest of its rule
    /// stays.
    pub fn silence(&mut self, action: RuleAction) -> Result<()> {
        self.set_action(action, MISSING)
    }

    fn set_action(&mut self, action: RuleAction, setting: f64) -> Result<()> {
        let (rule, position, link) = (action.rule, action.position, one_based(action.link));
        if action.otherwise {
            call!(self, EN_setelseaction, rule, position, link, 0, setting).map(drop)
        } else {
            call!(self, EN_setthenaction, rule, position, link, 0, setting).map(drop)
        }
    }

    /// Gives a silenced action on a pump its speed back.
    pub fn revive(&mut self, action: RuleAction) -> Result<()> {
        self.set_action(action, action.setting)
    }

    /// Points a control at no link, or back at its own.
    pub fn attach_control(
        &mut self,
        index: usize,
        control: Control,
        is_attached: bool,
    ) -> Result<()> {
        let has_node = [
            sys::EN_ControlType_EN_LOWLEVEL,
            sys::EN_ControlType_EN_HILEVEL,
        ]
        .contains(&control.kind);
        let node = if has_node { one_based(control.node) } else { 0 };
        let link = if is_attached {
            one_based(control.link)
        } else {
            0
        };
        let (number, kind) = (one_based(index), control.kind as c_int);
        let (setting, limit) = (control.setting, control.threshold);
        call!(
            self,
            EN_setcontrol,
            number,
            kind,
            link,
            setting,
            node,
            limit
        )
        .map(drop)
    }

    pub fn enable_rule(&mut self, rule: usize, is_enabled: bool) -> Result<()> {
        let flag = c_int::from(is_enabled);
        call!(self, EN_setruleenabled, one_based(rule), flag).map(drop)
    }
}
