//! From a pump as written to the limits that its guard keeps.

use anyhow::{Result, bail, ensure};
use isobar_hydraulics::Speed;
use isobar_wire::MAX_ACTIONS;

use super::format::PumpSpec;
use super::values::{pair, within};
use crate::guard::{Limits, Switching};

/// Far under any step, and far over the rounding of a sum of steps.
const SLACK: f64 = 1e-6;
const WEEK_S: f64 = 7.0 * 86_400.0;

pub fn limits(pump: &PumpSpec) -> Result<Limits> {
    let min = within("min_speed", pump.min_speed, 0.05..=2.0)?;
    let max = within("max_speed", pump.max_speed, min..=2.0)?;
    let step = within("step", pump.step, 0.0001..=2.0)?;
    let steps = ((max - min) / step + SLACK) as usize;
    ensure!(
        steps + 2 <= usize::from(MAX_ACTIONS),
        "step {step} gives {} speeds; the limit is {}",
        steps + 1,
        MAX_ACTIONS - 1
    );
    pump.max_flow_lps
        .map(|flow| within("max_flow_lps", flow, 0.001..=1e6))
        .transpose()?;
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
    let ladder: Vec<Speed> = pump
        .off
        .map(|_| 0.0)
        .into_iter()
        .chain(speeds)
        .map(Speed)
        .collect();
    let slowest = usize::from(pump.off.is_some());
    ensure!(ladder.len() > slowest, "the forbidden bands leave no speed");

    let switching = |off: super::format::OffSpec| -> Result<Switching> {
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
        min_flow_lps: pump
            .min_flow_lps
            .map(|flow| within("min_flow_lps", flow, 0.001..=1e6))
            .transpose()?,
        no_flow_s: within("no_flow_s", pump.no_flow_s, 0.0..=WEEK_S)?,
        fallback: None,
        ladder,
    };
    let action = |key: &str, speed: f64| -> Result<usize> {
        match speed {
            0.0 if pump.off.is_none() => bail!("{key} stops the pump, which needs the key `off`"),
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
    limits.fallback = pump
        .fallback
        .0
        .map(|speed| action("fallback", speed.0))
        .transpose()?;
    Ok(limits)
}
