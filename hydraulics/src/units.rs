//! Units as types, and the factors from a file's units.

use std::fmt;
use std::ops::{Add, Sub};

use epanet_sys as sys;

use crate::engine::{Engine, Result};

/// In metres. The second is the engine's own factor.
const FOOT: f64 = 0.3048;
const PSI: f64 = FOOT / 0.4333;

/// A pressure head, a level or a length.
#[derive(Debug, Clone, Copy, Default, PartialEq, PartialOrd)]
pub struct Metres(pub f64);

/// A pump's speed as a share of its nominal speed. Zero is stopped.
#[derive(Debug, Clone, Copy, Default, PartialEq, PartialOrd)]
pub struct Speed(pub f64);

impl Speed {
    /// Stopped.
    pub const OFF: Self = Self(0.0);

    /// Whether the pump turns.
    pub fn is_running(self) -> bool {
        self.0 > 0.0
    }
}

impl Add for Metres {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self(self.0 + other.0)
    }
}

impl Sub for Metres {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self(self.0 - other.0)
    }
}

impl fmt::Display for Metres {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f).and_then(|()| f.write_str(" m"))
    }
}

impl fmt::Display for Speed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// What one of the file's units is in SI.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Units {
    pub metres: f64,
    pub lps: f64,
    /// Emitters work in psi in a US file.
    pub emitter_metres: f64,
}

impl Units {
    pub fn of(flow_units: u32) -> Self {
        const CUBIC_FOOT: f64 = FOOT * FOOT * FOOT * 1000.0;
        const GALLON: f64 = 3.785_411_784;
        const DAY: f64 = 86_400.0;
        let us = |lps| Self {
            metres: FOOT,
            lps,
            emitter_metres: PSI,
        };
        let si = |lps| Self {
            metres: 1.0,
            lps,
            emitter_metres: 1.0,
        };
        match flow_units {
            sys::EN_FlowUnits_EN_CFS => us(CUBIC_FOOT),
            sys::EN_FlowUnits_EN_GPM => us(GALLON / 60.0),
            sys::EN_FlowUnits_EN_MGD => us(GALLON * 1e6 / DAY),
            sys::EN_FlowUnits_EN_IMGD => us(4.546_09e6 / DAY),
            sys::EN_FlowUnits_EN_AFD => us(43_560.0 * CUBIC_FOOT / DAY),
            sys::EN_FlowUnits_EN_LPM => si(1.0 / 60.0),
            sys::EN_FlowUnits_EN_MLD => si(1e6 / DAY),
            sys::EN_FlowUnits_EN_CMH => si(1000.0 / 3600.0),
            sys::EN_FlowUnits_EN_CMD => si(1000.0 / DAY),
            sys::EN_FlowUnits_EN_CMS => si(1000.0),
            _ => si(1.0),
        }
    }
}

/// What one of the file's units of pressure is in metres, by the engine's own factors.
pub(crate) fn metres_per_pressure_unit(engine: &Engine) -> Result<f64> {
    let psi = PSI / engine.option(sys::EN_Option_EN_SP_GRAVITY)?;
    Ok(match engine.option(sys::EN_Option_EN_PRESS_UNITS)? as u32 {
        sys::EN_PressUnits_EN_PSI => psi,
        sys::EN_PressUnits_EN_KPA => psi / 6.895,
        sys::EN_PressUnits_EN_BAR => psi / 0.068_948,
        sys::EN_PressUnits_EN_FEET => FOOT,
        _ => 1.0,
    })
}
