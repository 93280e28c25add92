//! A small zone for the tables of cases that stand beside the code.

use std::path::Path;

use isobar_hydraulics::{Duty, Metres, Solution, Speed};
use isobar_scenario::ZoneSpec;

use crate::cost::{Pricing, Situation, Targets};
use crate::guard::{Guard, Mode, Pressure};

/// Two pumps that may stop, which hold Hill at 25 m. A metre of error costs 2, and a kW costs 1.
pub fn two_pumps(cost_keys: &str) -> ZoneSpec {
    let pump = |id| {
        format!(
            "[[pump]]\nid = '{id}'\nmin_speed = 0.5\nstep = 0.1\nramp = 0.1\nmin_flow_lps = 2\n\
             off = {{ min_run_s = 60, min_rest_s = 60, starts_per_hour = 5 }}\n"
        )
    };
    let text = format!(
        "version = 1\nnetwork = 'two-stations.inp'\n[cost]\npower = 1\n{cost_keys}\n\
         [[node]]\nid = 'Hill'\nsetpoint_m = 25\nweight = 2\n{}{}",
        pump("west"),
        pump("east")
    );
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../examples/zone.toml");
    ZoneSpec::parse(&path, &text).expect("the zone is valid")
}

/// A pump that delivers 20 L/s and draws 10 kW for each unit of speed.
pub fn duty(speed: f64) -> Duty {
    Duty {
        speed: Speed(speed),
        flow_lps: 20.0 * speed,
        power_kw: 10.0 * speed,
    }
}

pub fn state(hill_m: f64, speeds: [f64; 2]) -> Solution {
    Solution {
        converged: true,
        pressures: vec![Metres(hill_m)],
        pumps: speeds.map(duty).to_vec(),
        tanks: Vec::new(),
    }
}

/// Shows a zone whose pumps have been in this state since time 0.
pub fn at<T>(
    spec: &ZoneSpec,
    state: &Solution,
    time_s: f64,
    look: impl FnOnce(Situation<'_>) -> T,
) -> T {
    let mut guards = Vec::new();
    for (limits, duty) in spec.limits.iter().zip(&state.pumps) {
        let mut guard = Guard::new(limits.clone(), false);
        for now_s in [0.0, time_s] {
            guard.observe(now_s, duty, Mode::Auto, Pressure::default());
        }
        guards.push(guard);
    }
    let targets = Targets::of(&spec.file, 0.0, 0.0);
    let speeds: Vec<Speed> = state.pumps.iter().map(|duty| duty.speed).collect();
    look(Situation {
        spec,
        guards: &guards,
        pricing: &Pricing::of(spec, targets.current(), 0),
        state,
        speeds: &speeds,
        is_free: &[true; 2],
        must_wait: &[false; 2],
        is_switching: false,
        time_s,
    })
}

#[track_caller]
pub fn assert_near(found: f64, right: f64) {
    assert!((found - right).abs() < 1e-9, "{found} is not {right}");
}
