//! How fast a run's rounds come.

use std::time::Duration;

use anyhow::{Result, ensure};
use isobar_scenario::ZoneSpec;

use super::{Flags, RunSettings};
use crate::subject::Input;

/// A game has no file to set its deadline, so it gets a scenario's default.
const GAME_DEADLINE: Duration = Duration::from_secs(2);

pub struct Timing {
    /// From round to round. Zero is as fast as possible.
    pub period: Duration,
    /// For the agents' answers.
    pub deadline: Duration,
}

impl Timing {
    pub fn of(input: &Input, flags: &Flags, settings: &RunSettings) -> Result<Self> {
        let period = |round_s: f64, usual_pace: f64| {
            Duration::from_secs_f64(round_s / settings.pace.unwrap_or(usual_pace))
        };
        let Input::Water(spec) = input else {
            let deadline = settings.deadline.unwrap_or(GAME_DEADLINE);
            return Ok(Self {
                period: period(1.0, f64::INFINITY),
                deadline,
            });
        };
        let round_s = spec.file.round_s as f64;
        let deadline = Duration::from_secs_f64(spec.file.deadline_s);
        let deadline = settings.deadline.unwrap_or(deadline);
        if flags.bridge.is_none() {
            return Ok(Self {
                period: period(round_s, f64::INFINITY),
                deadline,
            });
        }
        check_bridge(spec, flags, settings)?;
        // The other half of a round is for reading the equipment.
        let half_round = Duration::from_secs_f64(round_s / 2.0);
        Ok(Self {
            period: period(round_s, 1.0),
            deadline: deadline.min(half_round),
        })
    }
}

/// Refuses to run real equipment in a way that its site file does not allow.
fn check_bridge(spec: &ZoneSpec, flags: &Flags, settings: &RunSettings) -> Result<()> {
    let (name, bridge) = (&spec.name, &spec.file.bridge);
    ensure!(
        bridge.write || flags.shadow,
        "{name} does not allow writing; run with --shadow first, then set bridge.write = true"
    );
    ensure!(
        settings.pace.is_none() || bridge.rehearsal,
        "--pace would shorten the guard's times; it needs bridge.rehearsal = true in {name}"
    );
    Ok(())
}
