//! A pump that is out of service while the file's own controls have it.

use epanet_sys as sys;

use crate::engine::{Control, Engine, Result, RuleAction};
use crate::what_if::LinkState;

/// All that was taken from a pump, to be given back.
pub(crate) struct Outage {
    pub link: usize,
    controls: Vec<(usize, Control)>,
    actions: Vec<RuleAction>,
    pattern: f64,
    state: LinkState,
}

impl Outage {
    /// Stops a pump, and keeps the file from starting it.
    pub fn begin(engine: &mut Engine, link: usize) -> Result<Self> {
        let controls = engine.controls()?.into_iter().enumerate();
        let actions = engine.rules()?.into_iter().flat_map(|rule| rule.actions);
        let outage = Self {
            link,
            controls: controls
                .filter(|(_, control)| control.link == link && control.is_enabled)
                .collect(),
            actions: actions.filter(|action| action.link == link).collect(),
            pattern: engine.link(link, sys::EN_LinkProperty_EN_LINKPATTERN)?,
            state: LinkState::read(engine, link)?,
        };
        for &(index, control) in &outage.controls {
            engine.attach_control(index, control, false)?;
        }
        outage
            .actions
            .iter()
            .try_for_each(|&action| engine.silence(action))?;
        engine.set_link(link, sys::EN_LinkProperty_EN_LINKPATTERN, 0.0)?;
        LinkState::Shut.write(engine, link).map(|()| outage)
    }

    /// The pump goes on as it was, and the file has it again.
    pub fn end(self, engine: &mut Engine) -> Result<()> {
        for &(index, control) in &self.controls {
            engine.attach_control(index, control, true)?;
        }
        self.actions
            .iter()
            .try_for_each(|&action| engine.revive(action))?;
        engine.set_link(self.link, sys::EN_LinkProperty_EN_LINKPATTERN, self.pattern)?;
        self.state.write(engine, self.link)
    }
}
