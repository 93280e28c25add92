//! Every call into the C engine, and so all of the project's `unsafe`.
//!
//! Indices are 0-based here and 1-based in the engine, which checks their range itself.

use std::ffi::{CStr, CString, c_char, c_int, c_long};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::{Mutex, PoisonError};

use epanet_sys as sys;

/// The engine's mark for "no setting".
const MISSING: f64 = -1e10;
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
    let bytes: Vec<u8> = buffer
        .iter()
        .map(|c| c.to_ne_bytes()[0])
        .take_while(|&byte| byte != 0)
        .collect();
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

/// Where a rule keeps an action.
#[derive(Debug, Clone, Copy)]
pub(crate) struct RuleAction {
    rule: c_int,
    otherwise: bool,
    position: c_int,
    pub link: usize,
}

impl Engine {
    /// Parses the text of an `.inp` file.
    pub fn open(name: &str, inp: &str) -> Result<Self> {
        // The parser uses strtok.
        static PARSER: Mutex<()> = Mutex::new(());
        let folder = tempfile::tempdir()?;
        let (input, report) = (folder.path().join("in"), folder.path().join("report"));
        std::fs::write(&input, inp)?;
        let (c_input, c_report) = (c_path(&input)?, c_path(&report)?);
        let mut engine = Self(std::ptr::null_mut());
        let opened = {
            let _alone = PARSER.lock().unwrap_or_else(PoisonError::into_inner);
            // SAFETY: the argument points to a live local.
            if unsafe { sys::EN_createproject(&mut engine.0) } != 0 {
                return Err(Error::Engine("is out of memory".to_owned()));
            }
            call!(
                engine,
                EN_open,
                c_input.as_ptr(),
                c_report.as_ptr(),
                c"".as_ptr()
            )
        };
        // Some faults, such as an unconnected node, are found only when the solver is set up.
        if let Err(error) = opened
            .and_then(|_| call!(engine, EN_openH))
            .and_then(|_| call!(engine, EN_closeH))
        {
            // Closing flushes the report.
            let _ = call!(engine, EN_close);
            let report = std::fs::read(&report).unwrap_or_default();
            return Err(Error::Input(locate(
                name,
                inp,
                &String::from_utf8_lossy(&report),
                &error,
            )));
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
        call!(
            self,
            EN_settimeparam,
            parameter as c_int,
            c_long::try_from(seconds).unwrap_or(c_long::MAX)
        )
        .map(drop)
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

    pub fn set_node(&mut self, node: usize, property: u32, value: f64) -> Result<()> {
        call!(
            self,
            EN_setnodevalue,
            one_based(node),
            property as c_int,
            value
        )
        .map(drop)
    }

    pub fn link_id(&self, link: usize) -> Result<String> {
        let mut id = [0; 64];
        call!(self, EN_getlinkid, one_based(link), id.as_mut_ptr()).map(|_| text(&id))
    }

    pub fn link_type(&self, link: usize) -> Result<u32> {
        get!(self, EN_getlinktype, one_based(link)).map(|kind: c_int| kind as u32)
    }

    pub fn link_ends(&self, link: usize) -> Result<(usize, usize)> {
        let (mut from, mut to) = (0, 0);
        call!(self, EN_getlinknodes, one_based(link), &mut from, &mut to)
            .map(|_| (zero_based(from), zero_based(to)))
    }

    pub fn link(&self, link: usize, property: u32) -> Result<f64> {
        get!(self, EN_getlinkvalue, one_based(link), property as c_int)
    }

    pub fn set_link(&mut self, link: usize, property: u32, value: f64) -> Result<()> {
        call!(
            self,
            EN_setlinkvalue,
            one_based(link),
            property as c_int,
            value
        )
        .map(drop)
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
        call!(
            self,
            EN_adddemand,
            one_based(node),
            0.0,
            STEADY.as_ptr(),
            c"".as_ptr()
        )?;
        get!(self, EN_getnumdemands, one_based(node))
    }

    pub fn set_base_demand(&mut self, node: usize, demand: c_int, flow: f64) -> Result<()> {
        call!(self, EN_setbasedemand, one_based(node), demand, flow).map(drop)
    }

    /// The link that each simple control acts on.
    pub fn controls(&self) -> Result<Vec<usize>> {
        let link_of = |control| {
            let (mut kind, mut link, mut setting, mut node, mut level) = (0, 0, 0.0, 0, 0.0);
            call!(
                self,
                EN_getcontrol,
                one_based(control),
                &mut kind,
                &mut link,
                &mut setting,
                &mut node,
                &mut level
            )?;
            Ok(zero_based(link))
        };
        (0..self.count(sys::EN_CountType_EN_CONTROLCOUNT)?)
            .map(link_of)
            .collect()
    }

    /// Deletes a control. Disabling is not enough: the solver still obeys those on a junction's
    /// pressure.
    pub fn delete_control(&mut self, control: usize) -> Result<()> {
        call!(self, EN_deletecontrol, one_based(control)).map(drop)
    }

    /// Every action of every rule.
    pub fn rule_actions(&self) -> Result<Vec<RuleAction>> {
        let mut actions = Vec::new();
        for rule in (0..self.count(sys::EN_CountType_EN_RULECOUNT)?).map(one_based) {
            let (mut premises, mut thens, mut elses, mut priority) = (0, 0, 0, 0.0);
            call!(
                self,
                EN_getrule,
                rule,
                &mut premises,
                &mut thens,
                &mut elses,
                &mut priority
            )?;
            for (otherwise, position) in (1..=thens)
                .map(|n| (false, n))
                .chain((1..=elses).map(|n| (true, n)))
            {
                let (mut link, mut status, mut setting) = (0, 0, 0.0);
                if otherwise {
                    call!(
                        self,
                        EN_getelseaction,
                        rule,
                        position,
                        &mut link,
                        &mut status,
                        &mut setting
                    )?;
                } else {
                    call!(
                        self,
                        EN_getthenaction,
                        rule,
                        position,
                        &mut link,
                        &mut status,
                        &mut setting
                    )?;
                }
                actions.push(RuleAction {
                    rule,
                    otherwise,
                    position,
                    link: zero_based(link),
                });
            }
        }
        Ok(actions)
    }

    /// Makes one action do nothing, by giving it no status and no setting. The rest of its rule
    /// stays.
    pub fn silence(&mut self, action: RuleAction) -> Result<()> {
        let RuleAction {
            rule,
            position,
            link,
            ..
        } = action;
        if action.otherwise {
            call!(
                self,
                EN_setelseaction,
                rule,
                position,
                one_based(link),
                0,
                MISSING
            )
            .map(drop)
        } else {
            call!(
                self,
                EN_setthenaction,
                rule,
                position,
                one_based(link),
                0,
                MISSING
            )
            .map(drop)
        }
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
        get!(
            self,
            EN_getstatistic,
            sys::EN_AnalysisStatistic_EN_ITERATIONS as c_int
        )
        .ok()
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

/// One line from the engine's report: its first error, and the line of the file that it quotes.
fn locate(name: &str, inp: &str, report: &str, fallback: &Error) -> String {
    let is_error = |line: &&str| line.contains("Error ") && !line.starts_with("Error 200");
    let mut lines = report
        .lines()
        .map(str::trim)
        .skip_while(|line| !is_error(line));
    let Some(error) = lines.next() else {
        return format!("{name}: {fallback}");
    };
    let words = |line: &str| {
        line.split(';')
            .next()
            .unwrap_or("")
            .split_whitespace()
            .collect::<Vec<_>>()
            .join(" ")
    };
    let quoted = lines
        .next()
        .filter(|_| error.ends_with(':'))
        .map(words)
        .unwrap_or_default();
    // The same words may stand in another section, where they are right.
    let section = error
        .split_once('[')
        .and_then(|(_, rest)| rest.get(..4))
        .map(|start| format!("[{start}"));
    let start = section.and_then(|section| {
        inp.lines()
            .position(|line| line.trim().to_uppercase().starts_with(&section))
    });
    let found = inp
        .lines()
        .enumerate()
        .skip(start.unwrap_or(0))
        .find(|(_, line)| !quoted.is_empty() && words(line) == quoted);
    match found {
        Some((index, _)) => format!("{name} line {}: EPANET {error} {quoted}", index + 1),
        None => format!("{name}: EPANET {error} {quoted}")
            .trim_end()
            .to_owned(),
    }
}
