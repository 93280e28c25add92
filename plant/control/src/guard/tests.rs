//! The order in which a guard obeys.

use isobar_hydraulics::Speed;

use super::Closeness::{Clear, Near, Past};
use super::*;
use crate::tests::{duty, two_pumps};

/// What a pump at speed 0.8, which is action 4, has met for ten minutes.
#[derive(Debug, Clone, Copy, Default)]
struct Met {
    mode: Mode,
    low: Closeness,
    high: Closeness,
    is_starved: bool,
    interlock: Option<Reason>,
}

#[test]
#[rustfmt::skip]
fn each_rule_outranks_those_after_it() {
    let calm = Met::default();
    let low = Met { low: Past, ..calm };
    let starved = Met { is_starved: true, ..low };
    let high = Met { high: Past, ..starved };
    let locked = Met { interlock: Some(Reason::NoFlow), ..high };
    let cases = [
        (calm, Request::Act(5), Some(0.9), Reason::Agent),
        (calm, Request::Act(6), Some(0.8), Reason::Refused),
        (calm, Request::Hold(Reason::Held), Some(0.8), Reason::Held),
        (Met { low: Near, high: Clear, ..calm }, Request::Act(3), Some(0.8), Reason::Refused),
        (Met { high: Near, ..calm }, Request::Act(5), Some(0.8), Reason::Refused),
        (low, Request::Fallback(Reason::FallbackAgent), Some(0.9), Reason::LowPressure),
        (starved, Request::Act(3), Some(0.9), Reason::NoFlow),
        (high, Request::Act(5), Some(0.7), Reason::HighPressure),
        (locked, Request::Act(5), Some(0.0), Reason::NoFlow),
        (Met { mode: Mode::Hand, ..locked }, Request::Act(5), None, Reason::Hand),
        (Met { mode: Mode::Fault, ..locked }, Request::Act(5), None, Reason::Fault),
    ];
    for (met, request, speed, reason) in cases {
        let mut guard = Guard::new(two_pumps("").limits[0].clone(), false);
        let flow_lps = if met.is_starved { 0.0 } else { 16.0 };
        let pressure = Pressure { low: met.low, high: met.high };
        for now_s in [0.0, 600.0] {
            guard.observe(now_s, &Duty { flow_lps, ..duty(0.8) }, met.mode, pressure);
        }
        guard.interlock(met.interlock);
        let right = Command { speed: speed.map(Speed), reason };
        assert_eq!(guard.decide(request), right, "{met:?}, {request:?}");
    }
}

#[test]
fn a_pump_that_has_had_the_days_starts_is_started_only_for_a_hard_minimum() {
    let cases = [
        (false, Clear, Reason::Agent),
        (true, Clear, Reason::Refused),
        (true, Near, Reason::Refused),
        (true, Past, Reason::LowPressure),
    ];
    for (is_out_of_starts, low, reason) in cases {
        let mut guard = Guard::new(two_pumps("").limits[0].clone(), false);
        for now_s in [0.0, 2.0 * HOUR_S] {
            guard.observe(now_s, &duty(0.0), Mode::Auto, Pressure { low, high: Clear });
        }
        guard.set_out_of_starts(is_out_of_starts);
        let command = guard.decide(Request::Act(1));
        let runs = command.speed.is_some_and(Speed::is_running);
        assert_eq!((command.reason, runs), (reason, reason != Reason::Refused));
    }
}
