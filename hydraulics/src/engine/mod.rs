//! Every call into the C engine. This module holds all of the project's `unsafe`.
//!
//! Indices are 0-based here and 1-based in the engine, which checks their range itself.

use std::ffi::{CStr, CString, c_char, c_int, c_long};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::{Mutex, PoisonError};

use epanet_sys as sys;

use crate::source::Source;

/// Codes up to this are warnings that come with a result.
const LAST_WARNING: c_int = 100;

/// Why a network cannot be read or solved.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The engine refused the file.
    #[error("{0}")]
    Input(String),
    /// The engine refused a call.
    #[error("EPANET {0}")]
    Engine(String),
    /// The engine reads only files, and one could not be written for it.
    #[error("cannot write a temporary file for EPANET: {0}")]
    Io(#[from] std::io::Error),
}

pub(crate) type Result<T> = std::result::Result<T, Error>;

/// One open project.
pub(crate) struct Engine(sys::EN_Project);

// SAFETY: a project shares no state with others once it is parsed, and `Engine` is not `Sync`.
unsafe impl Send for Engine {}

/// Calls an engine function on this project, and turns its code into a `Result`.
macro_rules! call {
    ($engine:expr, $function:ident $(, $argument:expr)*) => {
        // SAFETY: the project lives until drop, each pointer argument is a live local of the size
        // that the function writes or reads, and the engine checks indices and codes.
        check(unsafe { sys::$function($engine.0 $(, $argument)*) })
    };
}

/// Calls an engine function that returns one value through its last argument.
macro_rules! get {
    ($engine:expr, $function:ident $(, $argument:expr)*) => {{
        let mut value = Default::default();
        call!($engine, $function $(, $argument)*, &mut value).map(|_| value)
    }};
}

/// Calls an engine function that returns several values, and declares a variable for each.
macro_rules! get_all {
    ($engine:expr, $function:ident $(, $argument:expr)* => $($value:ident),+) => {
        $(let mut $value = Default::default();)+
        call!($engine, $function $(, $argument)* $(, &mut $value)+)?;
    };
}

// These come after the macros, which they use.
mod controls;
mod crash;

pub(crate) use controls::{Control, Premise, Rule, RuleAction};
pub use crash::report_crashes;

fn check(code: c_int) -> Result<c_int> {
    if code <= LAST_WARNING {
        return Ok(code);
    }
    let mut message = [0; 256];
    // SAFETY: the buffer is longer than the length given.
    unsafe { sys::EN_geterror(code, message.as_mut_ptr(), 250) };
    Err(Error::Engine(text(&message)))
}

fn text(buffer: &[c_char]) -> String {
    let padded = buffer.iter().map(|c| c.to_ne_bytes()[0]);
    let bytes: Vec<u8> = padded.take_while(|&byte| byte != 0).collect();
    String::from_utf8_lossy(&bytes).into_owned()
}

fn c_path(path: &Path) -> Result<CString> {
    Ok(CString::new(path.as_os_str().as_bytes()).map_err(std::io::Error::other)?)
}

fn one_based(index: usize) -> c_int {
    c_int::try_from(index + 1).unwrap_or(0)
}

fn zero_based(index: c_int) -> usize {
    (index.max(1) - 1) as usize
}

impl Engine {
    /// Parses a network file.
    pub fn open(source: &Source) -> Result<Self> {
        // The parser uses strtok.
        static PARSER: Mutex<()> = Mutex::new(());
        let folder = tempfile::tempdir()?;
        let (input, report) = (folder.path().join("in"), folder.path().join("report"));
        std::fs::write(&input, &source.plain)?;
        crash::name_network(&source.name);
        let (c_input, c_report) = (c_path(&input)?, c_path(&report)?);
        let mut engine = Self(std::ptr::null_mut());
        let opened = {
            let _alone = PARSER.lock().unwrap_or_else(PoisonError::into_inner);
            // SAFETY: the argument points to a live local.
            if unsafe { sys::EN_createproject(&mut engine.0) } != 0 {
                return Err(Error::Engine("is out of memory".to_owned()));
            }
            let (input, report) = (c_input.as_ptr(), c_report.as_ptr());
            call!(engine, EN_open, input, report, c"".as_ptr())
        };
        // Some faults, such as an unconnected node, are found only when the solver is set up.
        if let Err(error) = opened
            .and_then(|_| call!(engine, EN_openH))
            .and_then(|_| call!(engine, EN_closeH))
        {
            // Closing flushes the report.
            let _ = call!(engine, EN_close);
            let report = std::fs::read(&report).unwrap_or_default();
            let report = String::from_utf8_lossy(&report);
            return Err(Error::Input(source.explain(&report, &error.to_string())));
        }
        // A tenth of a hydraulic step under 10 s rounds to 0, which the engine divides by.
        if engine.time(sys::EN_TimeParameter_EN_RULESTEP)? == 0 {
            engine.set_time(sys::EN_TimeParameter_EN_RULESTEP, 1)?;
        }
        call!(engine, EN_setstatusreport, 0)?;
        call!(engine, EN_setreport, c"MESSAGES NO".as_ptr())?;
        Ok(engine)
    }

    pub fn count(&self, kind: u32) -> Result<usize> {
        get!(self, EN_getcount, kind as c_int).map(|count: c_int| count as usize)
    }

    pub fn flow_units(&self) -> Result<u32> {
        get!(self, EN_getflowunits).map(|units: c_int| units as u32)
    }

    pub fn option(&self, option: u32) -> Result<f64> {
        get!(self, EN_getoption, option as c_int)
    }

    pub fn set_option(&mut self, option: u32, value: f64) -> Result<()> {
        call!(self, EN_setoption, option as c_int, value).map(drop)
    }

    pub fn time(&self, parameter: u32) -> Result<u64> {
        get!(self, EN_gettimeparam, parameter as c_int).map(|seconds: c_long| seconds.max(0) as u64)
    }

    pub fn set_time(&mut self, parameter: u32, seconds: u64) -> Result<()> {
        let seconds = c_long::try_from(seconds).unwrap_or(c_long::MAX);
        call!(self, EN_settimeparam, parameter as c_int, seconds).map(drop)
    }

    pub fn node_id(&self, node: usize) -> Result<String> {
        let mut id = [0; 64];
        call!(self, EN_getnodeid, one_based(node), id.as_mut_ptr()).map(|_| text(&id))
    }

    pub fn node_type(&self, node: usize) -> Result<u32> {
        get!(self, EN_getnodetype, one_based(node)).map(|kind: c_int| kind as u32)
    }

    pub fn position(&self, node: usize) -> Option<(f64, f64)> {
        let (mut x, mut y) = (0.0, 0.0);
        call!(self, EN_getcoord, one_based(node), &mut x, &mut y)
            .ok()
            .map(|_| (x, y))
    }

    pub fn node(&self, node: usize, property: u32) -> Result<f64> {
        get!(self, EN_getnodevalue, one_based(node), property as c_int)
    }

    /// One property of every node.
    pub fn nodes(&self, property: u32, values: &mut Vec<f64>) -> Result<()> {
        values.resize(self.count(sys::EN_CountType_EN_NODECOUNT)?, 0.0);
        let room = values.as_mut_ptr();
        call!(self, EN_getnodevalues, property as c_int, room).map(drop)
    }

    pub fn set_node(&mut self, node: usize, property: u32, value: f64) -> Result<()> {
        let node = one_based(node);
        call!(self, EN_setnodevalue, node, property as c_int, value).map(drop)
    }

    pub fn link_id(&self, link: usize) -> Result<String> {
        let mut id = [0; 64];
        call!(self, EN_getlinkid, one_based(link), id.as_mut_ptr()).map(|_| text(&id))
    }

    pub fn link_type(&self, link: usize) -> Result<u32> {
        get!(self, EN_getlinktype, one_based(link)).map(|kind: c_int| kind as u32)
    }

    pub fn link_ends(&self, link: usize) -> Result<(usize, usize)> {
        get_all!(self, EN_getlinknodes, one_based(link) => from, to);
        Ok((zero_based(from), zero_based(to)))
    }

    pub fn link(&self, link: usize, property: u32) -> Result<f64> {
        get!(self, EN_getlinkvalue, one_based(link), property as c_int)
    }

    pub fn set_link(&mut self, link: usize, property: u32, value: f64) -> Result<()> {
        let link = one_based(link);
        call!(self, EN_setlinkvalue, link, property as c_int, value).map(drop)
    }

    /// The factors of a pattern, by the number that the engine gave for it. Empty for none.
    pub fn pattern(&self, number: f64) -> Result<Vec<f64>> {
        let number = number as c_int;
        let length = if number > 0 {
            get!(self, EN_getpatternlen, number)?
        } else {
            0
        };
        (1..=length)
            .map(|period| get!(self, EN_getpatternvalue, number, period))
            .collect()
    }

    /// The points of a curve, by the number that the engine gave for it. Empty for none.
    pub fn curve(&self, number: f64) -> Result<Vec<(f64, f64)>> {
        let number = number as c_int;
        if number <= 0 {
            return Ok(Vec::new());
        }
        let point = |point| {
            get_all!(self, EN_getcurvevalue, number, point => x, y);
            Ok((x, y))
        };
        (1..=get!(self, EN_getcurvelen, number)?)
            .map(point)
            .collect()
    }

    /// If demand depends on pressure: the pressure, in the file's units, that meets all of it.
    pub fn required_pressure(&self) -> Result<Option<f64>> {
        get_all!(self, EN_getdemandmodel => model, _least, required, _exponent);
        Ok((model as u32 == sys::EN_DemandModel_EN_PDA).then_some(required))
    }

    /// A junction's base demands, each with the number of its pattern, or 0 for the default one.
    pub fn demands(&self, node: usize) -> Result<Vec<(f64, c_int)>> {
        let node = one_based(node);
        let demand = |n| {
            Ok((
                get!(self, EN_getbasedemand, node, n)?,
                get!(self, EN_getdemandpattern, node, n)?,
            ))
        };
        (1..=get!(self, EN_getnumdemands, node)?)
            .map(demand)
            .collect()
    }

    /// Adds a demand that follows no pattern, at zero, and returns its number at that node.
    pub fn add_steady_demand(&mut self, node: usize) -> Result<c_int> {
        // With no pattern named, the file's default one would apply. A new pattern is all ones.
        const STEADY: &CStr = c"isobar-steady";
        if get!(self, EN_getpatternindex, STEADY.as_ptr()).is_err() {
            call!(self, EN_addpattern, STEADY.as_ptr())?;
        }
        let (node, pattern) = (one_based(node), STEADY.as_ptr());
        call!(self, EN_adddemand, node, 0.0, pattern, c"".as_ptr())?;
        get!(self, EN_getnumdemands, node)
    }

    pub fn set_base_demand(&mut self, node: usize, demand: c_int, flow: f64) -> Result<()> {
        call!(self, EN_setbasedemand, one_based(node), demand, flow).map(drop)
    }

    pub fn open_solver(&mut self) -> Result<()> {
        call!(self, EN_openH).and_then(|_| self.restart())
    }

    /// Goes back to time 0, and to the engine's first guess of the flows.
    pub fn restart(&mut self) -> Result<()> {
        call!(self, EN_initH, sys::EN_InitHydOption_EN_INITFLOW as c_int).map(drop)
    }

    /// Solves the present instant. Returns the number of trials, or `None` if the equations have no
    /// solution.
    pub fn solve(&mut self) -> Option<f64> {
        get!(self, EN_runH).ok()?;
        let iterations = sys::EN_AnalysisStatistic_EN_ITERATIONS as c_int;
        get!(self, EN_getstatistic, iterations).ok()
    }

    /// Moves to the next hydraulic event, and returns the seconds that passed.
    pub fn step(&mut self) -> Result<u64> {
        get!(self, EN_nextH).map(|seconds: c_long| seconds.max(0) as u64)
    }
}

impl Drop for Engine {
    fn drop(&mut self) {
        if !self.0.is_null() {
            let _ = call!(self, EN_closeH);
            let _ = call!(self, EN_deleteproject);
        }
    }
}
