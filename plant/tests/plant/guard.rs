//! The guard, against a checker that knows only the scenario's numbers.

use isobar_hydraulics::{Duty, Speed};
use isobar_plant::guard::{Closeness, Command, Guard, Mode, Pressure, Reason, Request};
use proptest::prelude::*;

use crate::{scenario, seeded};

const OFF: &str =
    "off = { min_run_s = 120, min_rest_s = 180, starts_per_hour = 3, switch_speed = 0.75 }";

fn guard(more: &str) -> Guard {
    let text = format!(
        "network = 'two-stations.inp'\n[[node]]\nid = 'Hill'\nsetpoint_m = 25\n[[pump]]\nid = 'west'\n\
         min_speed = 0.7\nmax_speed = 0.95\nramp = 0.03\nforbidden = [[0.80, 0.84]]\nmin_flow_lps = 2\n{more}"
    );
    Guard::new(scenario(&text).limits[0].clone(), false)
}

fn duty(speed: f64, flow_lps: f64) -> Duty {
    Duty {
        speed: Speed(speed),
        flow_lps,
        power_kw: 1.0,
    }
}

/// Rounds of a minute on a pump that obeys, and the speeds commanded.
fn drive(
    guard: &mut Guard,
    start: (f64, f64),
    rounds: u32,
    flow_lps: f64,
    pressure: Pressure,
    request: Request,
) -> (Vec<f64>, Reason) {
    let (mut speeds, mut command) = (Vec::new(), Command::default());
    for round in 0..rounds {
        guard.observe(
            start.0 + 60.0 * f64::from(round),
            &duty(*speeds.last().unwrap_or(&start.1), flow_lps),
            Mode::Auto,
            pressure,
        );
        command = guard.decide(request);
        speeds.push(command.speed.unwrap().0);
    }
    (speeds, command.reason)
}

const HOLD: Request = Request::Hold(Reason::Held);
const CLEAR: Pressure = Pressure {
    low: Closeness::Clear,
    high: Closeness::Clear,
};

#[test]
fn the_fallback_is_reached_by_the_ramp_and_a_band_is_crossed_in_one_step() {
    let found = drive(
        &mut guard("fallback = 0.9"),
        (0.0, 0.75),
        5,
        9.0,
        CLEAR,
        Request::Fallback(Reason::FallbackAgent),
    );
    assert_eq!(
        found,
        (vec![0.78, 0.86, 0.89, 0.9, 0.9], Reason::FallbackAgent)
    );
}

#[test]
fn hard_limits_override_the_agent_and_the_maximum_wins() {
    let low = Pressure {
        low: Closeness::Past,
        ..CLEAR
    };
    assert_eq!(
        drive(&mut guard(""), (0.0, 0.9), 2, 9.0, low, Request::Act(0)),
        (vec![0.93, 0.95], Reason::LowPressure)
    );
    let both = Pressure {
        high: Closeness::Past,
        ..low
    };
    assert_eq!(
        drive(&mut guard(OFF), (0.0, 0.75), 3, 9.0, both, HOLD),
        (vec![0.72, 0.7, 0.0], Reason::HighPressure)
    );
    let near = Pressure {
        high: Closeness::Near,
        ..CLEAR
    };
    assert_eq!(
        drive(&mut guard(""), (0.0, 0.7), 1, 9.0, near, Request::Act(1)),
        (vec![0.7], Reason::Refused)
    );
}

#[test]
fn a_pump_with_no_flow_is_sped_up_or_stopped() {
    assert_eq!(
        drive(&mut guard(""), (0.0, 0.7), 3, 0.0, CLEAR, HOLD),
        (vec![0.7, 0.73, 0.76], Reason::NoFlow)
    );
    assert_eq!(
        drive(&mut guard(OFF), (0.0, 0.7), 3, 0.0, CLEAR, HOLD),
        (vec![0.7, 0.73, 0.0], Reason::NoFlow)
    );
}

#[test]
fn a_pump_comes_back_from_hand_mode_at_its_present_speed() {
    let mut guard = guard("");
    drive(&mut guard, (0.0, 0.7), 1, 9.0, CLEAR, HOLD);
    guard.observe(60.0, &duty(0.75, 9.0), Mode::Hand, CLEAR);
    assert_eq!(
        guard.decide(Request::Act(0)),
        Command {
            speed: None,
            reason: Reason::Hand
        }
    );
    assert_eq!(
        drive(&mut guard, (120.0, 0.92), 1, 9.0, CLEAR, HOLD).0,
        [0.92]
    );
}

#[test]
fn a_pump_that_its_drive_moved_or_stopped_is_taken_back_without_a_jump() {
    let mut moved = guard("");
    drive(&mut moved, (0.0, 0.72), 2, 9.0, CLEAR, HOLD);
    assert_eq!(
        drive(&mut moved, (120.0, 0.92), 1, 9.0, CLEAR, HOLD).0,
        [0.92]
    );
    let mut stopped = guard(OFF);
    drive(&mut stopped, (0.0, 0.7), 9, 9.0, CLEAR, HOLD);
    assert_eq!(
        drive(&mut stopped, (540.0, 0.0), 4, 9.0, CLEAR, Request::Act(1)).0,
        [0.0, 0.0, 0.0, 0.7]
    );
}

#[test]
fn a_slow_drive_does_not_drag_its_command_back() {
    let mut guard = guard("");
    let mut command = |round: u8, action| {
        guard.observe(f64::from(round) * 10.0, &duty(0.7, 9.0), Mode::Auto, CLEAR);
        guard.decide(Request::Act(action)).speed.unwrap().0
    };
    assert_eq!(
        [command(0, 3), command(1, 6), command(2, 9)],
        [0.73, 0.76, 0.79]
    );
}

fn any_round() -> impl Strategy<Value = (Request, Pressure, Mode, f64, bool, f64)> {
    let request = prop_oneof![4 => (0..25_usize).prop_map(Request::Act), 3 => Just(Request::Act(0)), 1 => Just(HOLD), 1 => Just(Request::Fallback(Reason::FallbackSensor))];
    let closeness = || prop_oneof![8 => Just(Closeness::Clear), 1 => Just(Closeness::Near), 1 => Just(Closeness::Past)];
    let mode = prop_oneof![40 => Just(Mode::Auto), 1 => Just(Mode::Hand), 1 => Just(Mode::Fault), 1 => Just(Mode::Unreachable)];
    let flow = prop_oneof![4 => Just(9.0), 1 => Just(0.0), 1 => Just(f64::NAN)];
    let pressure = (closeness(), closeness()).prop_map(|(low, high)| Pressure { low, high });
    (
        request,
        pressure,
        mode,
        flow,
        prop::bool::weighted(0.1),
        prop::sample::select(vec![0.0, 0.7, 0.78, 0.9]),
    )
}

proptest! {
    #![proptest_config(seeded(500))]

    #[test]
    fn no_actions_and_no_faults_make_a_command_break_a_limit(
        rounds in prop::collection::vec(any_round(), 1..300),
        may_stop: bool,
        fallback in prop::sample::select(vec!["'hold'", "0.9", "0.7"]),
    ) {
        let mut guard = guard(&format!("fallback = {fallback}\n{}", if may_stop { OFF } else { "" }));
        // The real pump, when it last started or stopped, and when we started it.
        let (mut speed, mut switched_s, mut starts_s) = (0.75, 0.0, Vec::new());
        for (number, (request, pressure, mode, flow_lps, speed_lost, by_hand)) in (0..).zip(rounds) {
            let now_s = 30.0 * f64::from(number);
            if mode == Mode::Hand && (by_hand > 0.0 || may_stop) {
                switched_s = if (by_hand > 0.0) == (speed > 0.0) { switched_s } else { now_s };
                speed = by_hand;
            }
            guard.observe(now_s, &duty(if speed_lost && mode != Mode::Hand { f64::NAN } else { speed }, flow_lps), mode, pressure);
            let allowed: Vec<usize> = guard.allowed().collect();
            prop_assert!(!allowed.is_empty() && allowed.is_sorted());
            let command = guard.decide(request);
            prop_assert!(mode == Mode::Auto || command.speed.is_none());
            let Some(Speed(next)) = command.speed else { continue };
            if let Request::Act(action) = request {
                prop_assert_eq!(allowed.contains(&action), next == guard.limits().ladder.get(action).map_or(-1.0, |speed| speed.0));
            }
            prop_assert!((may_stop && next == 0.0) || ((0.7..=0.95).contains(&next) && !(0.8..=0.84).contains(&next)));
            prop_assert!(pressure.high == Closeness::Clear || next <= speed || command.reason.is_override() && pressure.high == Closeness::Near);
            prop_assert!(pressure.low != Closeness::Past || pressure.high == Closeness::Past || next >= speed);
            if speed > 0.0 && next > 0.0 {
                let band = if (speed < 0.82) == (next < 0.82) { 0.0 } else { 0.05 };
                prop_assert!((next - speed).abs() <= 0.03 + band + 1e-9, "{speed} to {next}");
            } else if next != speed {
                let least_s = if next > 0.0 { 180.0 } else { 120.0 };
                prop_assert!(next.max(speed) <= 0.75 && now_s - switched_s >= least_s);
                switched_s = now_s;
                starts_s.extend((next > 0.0).then_some(now_s));
                prop_assert!(starts_s.iter().filter(|start| now_s - *start < 3600.0).count() <= 3);
            }
            speed = next;
        }
    }
}
