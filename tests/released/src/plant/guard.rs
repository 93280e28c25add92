//! The released items of `isobar_plant::guard`.

use isobar_hydraulics::{Duty, Speed};
use isobar_plant::guard::{
    Closeness, Command, Guard, Limits, Mode, Pressure, Reason, Request, Switching,
};
use std::fmt::Debug;

const _: fn() = || {
    builds! {
        Limits { ladder: Vec<Speed>, ramp: usize, switching: Option<Switching>,
            min_flow_lps: Option<f64>, no_flow_s: f64, fallback: Option<usize> }
    }
    implements!(Limits: Send, Sync, Debug, Clone, PartialEq);
    calls!(Limits::nearest, (&Limits, Speed) -> usize);
    calls!(Limits::slowest, (&Limits) -> usize);
    calls!(Limits::labels, (&Limits) -> Vec<String>);
    calls!(Limits::top, (&Limits) -> usize);
    builds!(Switching {
        min_run_s: f64,
        min_rest_s: f64,
        starts_per_hour: usize,
        highest: usize
    });
    implements!(Switching: Send, Sync, Debug, Clone, Copy, PartialEq);
    variants!(Mode {
        Auto,
        Hand,
        Fault,
        Unreachable
    });
    implements!(Mode: Send, Sync, Debug, Clone, Copy, Default, PartialEq, Eq);
    variants!(Closeness { Clear, Near, Past });
    implements!(Closeness: Send, Sync, Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord);
    builds!(Pressure {
        low: Closeness,
        high: Closeness
    });
    implements!(Pressure: Send, Sync, Debug, Clone, Copy, Default, PartialEq, Eq);
    variants!(Request { Act { 0: usize }, Hold { 0: Reason }, Fallback { 0: Reason } });
    implements!(Request: Send, Sync, Debug, Clone, Copy, PartialEq, Eq);
    variants! {
        Reason { Agent, Held, Refused, Queued, FallbackAgent, FallbackBroker, FallbackSensor,
            LowPressure, HighPressure, NoFlow, Hand, Fault, Unreachable }
    }
    implements!(Reason: Send, Sync, Debug, Clone, Copy, Default, PartialEq, Eq);
    calls!(Reason::name, (Reason) -> &'static str);
    calls!(Reason::is_override, (Reason) -> bool);
    builds!(Command { speed: Option<Speed>, reason: Reason });
    implements!(Command: Send, Sync, Debug, Clone, Copy, Default, PartialEq);
    implements!(Guard: Send, Sync, Debug, Clone);
    calls!(Guard::new, (Limits, bool) -> Guard);
    calls!(Guard::limits, (&Guard) -> &Limits);
    calls!(Guard::observe, (&mut Guard, f64, &Duty, Mode, Pressure) -> ());
    calls!(Guard::in_control, (&Guard) -> bool);
    calls!(Guard::is_starved, (&Guard) -> bool);
    calls!(Guard::switches, (&Guard, usize) -> bool);
    calls!(Guard::allowed, (&Guard) -> _);
    calls!(Guard::decide, (&mut Guard, Request) -> Command);
};
