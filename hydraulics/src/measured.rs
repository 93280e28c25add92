//! Links whose state is measured in the field, and not worked out from the file's controls.

use epanet_sys as sys;

use crate::Network;
use crate::engine::{Engine, Result};
use crate::what_if::LinkState;

/// What a link's setting means.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum LinkKind {
    /// It reduces, sustains or breaks pressure. Its setting is in metres.
    PressureValve,
    /// It limits flow. Its setting is in L/s.
    FlowValve,
    /// Its setting is its speed.
    Pump,
    /// It cannot be opened or shut.
    CheckValve,
    /// A pipe or another valve, which can only be opened or shut.
    Other,
}

/// What is measured of a link.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub enum Measured {
    /// It is shut, or stopped.
    Shut,
    /// It is open. A valve or pump has the file's setting.
    Open,
    /// It is open with this setting, in the unit of its [`LinkKind`].
    Setting(f64),
}

fn kind(engine: &Engine, link: usize) -> Result<LinkKind> {
    Ok(match engine.link_type(link)? {
        sys::EN_LinkType_EN_PRV | sys::EN_LinkType_EN_PSV | sys::EN_LinkType_EN_PBV => {
            LinkKind::PressureValve
        }
        sys::EN_LinkType_EN_FCV => LinkKind::FlowValve,
        sys::EN_LinkType_EN_PUMP => LinkKind::Pump,
        sys::EN_LinkType_EN_CVPIPE => LinkKind::CheckValve,
        _ => LinkKind::Other,
    })
}

impl Network {
    /// The kind of each link.
    pub fn link_kinds(&self) -> Result<Vec<LinkKind>> {
        let engine = Engine::open(&self.source)?;
        (0..self.links.len())
            .map(|link| kind(&engine, link))
            .collect()
    }
}

/// One measured link of a simulation.
pub(crate) struct MeasuredLink {
    pub link: usize,
    kind: LinkKind,
    /// One of the file's units of its setting, in SI.
    unit: f64,
    /// How the file has it when it is open.
    open: LinkState,
    /// As last measured.
    pub state: Option<LinkState>,
}

impl MeasuredLink {
    pub fn new(engine: &Engine, network: &Network, link: usize) -> Result<Self> {
        let kind = kind(engine, link)?;
        let unit = match kind {
            LinkKind::PressureValve => network.pressure_unit_m,
            LinkKind::FlowValve => network.units.lps,
            _ => 1.0,
        };
        let setting = engine.link(link, sys::EN_LinkProperty_EN_INITSETTING)?;
        let is_pipe = engine.link_type(link)? == sys::EN_LinkType_EN_PIPE;
        let is_curve = engine.link_type(link)? == sys::EN_LinkType_EN_GPV;
        let has_setting = setting > 0.0 && !is_pipe && !is_curve;
        let open = if has_setting {
            LinkState::Set(setting)
        } else {
            LinkState::Open
        };
        Ok(Self {
            link,
            kind,
            unit,
            open,
            state: None,
        })
    }

    /// Puts a measurement in force. One that has not changed would only disturb the warm start.
    pub fn set(&mut self, engine: &mut Engine, measured: Measured) -> Result<()> {
        let state = match (measured, self.kind) {
            (Measured::Shut, _) | (Measured::Setting(..=0.0), LinkKind::Pump) => LinkState::Shut,
            (Measured::Open, _) | (_, LinkKind::Other | LinkKind::CheckValve) => self.open,
            (Measured::Setting(value), _) => LinkState::Set(value.max(0.0) / self.unit),
        };
        if self.state.replace(state) == Some(state) {
            return Ok(());
        }
        state.write(engine, self.link)
    }
}
