//! From a pump as written to the limits that its guard keeps.

use anyhow::{Result, bail, ensure};
use isobar_hydraulics::Speed;
use isobar_wire::MAX_ACTIONS;

use crate::file::{OffSpec, PumpKeys};
use crate::limits::{Limits, Switching};
use crate::values::{Time, pair, within, within_if_given};

/// Far under any step, and far over the rounding of a sum of steps.
const SLACK: f64 = 1e-6;
const WEEK_S: f64 = 7.0 * Time::DAY_S;

impl Limits {
    /// Checks the speeds, flows and times of a `[[pump]]`.
    pub(crate) fn of(pump: &PumpKeys) -> Result<Self> {
        let (min, max) = pump.speeds();
        within("min_speed", min, 0.05..=2.0)?;
        within("max_speed", max, min..=2.0)?;
        let step = within("step", pump.step, 0.0001..=2.0)?;
        let steps = ((max - min) / step + SLACK) as usize;
        ensure!(
            steps + 2 <= usize::from(MAX_ACTIONS),
            "step {step} gives {} speeds; the limit is {}",
            steps + 1,
            MAX_ACTIONS - 1
        );
        within_if_given("max_flow_lps", pump.max_flow_lps, 0.001..=1e6)?;
        within_if_given("min_flow_lps", pump.min_flow_lps, 0.001..=1e6)?;
        for &band in &pump.forbidden {
            pair("forbidden", band, 0.0..=2.0)?;
        }
        let forbidden = |speed: f64| {
            pump.forbidden
                .iter()
                .any(|[low, high]| (low - SLACK..=high + SLACK).contains(&speed))
        };
        let speeds = (0..=steps)
            .map(|n| ((min + n as f64 * step) * 1e9).round() / 1e9)
            .filter(|&speed| !forbidden(speed));
        let off = pump.off.map(|_| 0.0).into_iter();
        let ladder: Vec<Speed> = off.chain(speeds).map(Speed).collect();
        let slowest = usize::from(pump.off.is_some());
        ensure!(ladder.len() > slowest, "the forbidden bands leave no speed");

        let switching = |off: OffSpec| -> Result<Switching> {
            within(
                "off.starts_per_hour",
                off.starts_per_hour as f64,
                1.0..=3600.0,
            )?;
            let highest = within(
                "off.switch_speed",
                off.switch_speed.unwrap_or(max),
                ladder[slowest].0..=max,
            )?;
            Ok(Switching {
                min_run_s: within("off.min_run_s", off.min_run_s, 0.0..=WEEK_S)?,
                min_rest_s: within("off.min_rest_s", off.min_rest_s, 0.0..=WEEK_S)?,
                starts_per_hour: off.starts_per_hour,
                highest: ladder.partition_point(|speed| speed.0 <= highest + SLACK) - 1,
            })
        };
        let mut limits = Limits {
            switching: pump.off.map(switching).transpose()?,
            ramp: pump.ramp.map_or(Ok(3), |ramp| {
                within("ramp", ramp, step..=2.0).map(|ramp| (ramp / step + SLACK) as usize)
            })?,
            min_flow_lps: pump.min_flow_lps,
            no_flow_s: within("no_flow_s", pump.no_flow_s, 0.0..=WEEK_S)?,
            fallback: None,
            ladder,
        };
        let action = |key: &str, speed: f64| -> Result<usize> {
            match speed {
                0.0 if pump.off.is_none() => {
                    bail!("{key} stops the pump, which needs the key `off`")
                }
                0.0 => {}
                _ => ensure!(
                    !forbidden(within(key, speed, min..=max)?),
                    "{key} is {speed}, in a forbidden band"
                ),
            }
            Ok(limits.nearest(Speed(speed)))
        };
        pump.initial_speed
            .map(|speed| action("initial_speed", speed))
            .transpose()?;
        let fallback = pump.fallback.and_then(|fallback| fallback.0);
        let rung = fallback.map(|speed| action("fallback", speed.0));
        limits.fallback = rung.transpose()?;
        Ok(limits)
    }
}
