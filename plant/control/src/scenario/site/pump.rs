//! One pump's points.

use anyhow::{Context, Result, ensure};

use super::format::{Point, PumpPoints};
use super::{Channel, LaterIo, Quantity};
use crate::scenario::Scenario;
use crate::scenario::protection::{Protection, Suction};
use crate::scenario::values::within;

/// One pump's points, as places in [`super::Wiring::channels`].
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct PumpWiring {
    /// The speed read back, or the running contact of a fixed-speed pump.
    pub speed: usize,
    /// What that value is multiplied by: 1, or a fixed-speed pump's speed.
    pub speed_factor: f64,
    /// Where its speed is written.
    pub command: Option<usize>,
    /// Where start and stop are written.
    pub run: Option<usize>,
    /// Where a fault is reset, if the file allows that.
    pub reset: Option<usize>,
    /// Whether that is the same place as `run`.
    pub resets_by_run_word: bool,
    /// Its flow meter.
    pub flow: Option<usize>,
    /// Its power meter.
    pub power: Option<usize>,
    /// The gauge at its outlet.
    pub discharge: Option<usize>,
    /// The gauge at its inlet.
    pub suction: Option<usize>,
    /// The switch at its inlet.
    pub low_suction: Option<usize>,
    /// What those two act by.
    pub cut_out: Suction,
    /// Set in hand mode.
    pub hand: Option<usize>,
    /// Set in a fault.
    pub fault: Option<usize>,
    /// Set while it could start.
    pub ready: Option<usize>,
    /// Its power at nominal speed, for a pump with no power meter.
    pub rated_kw: f64,
}

impl PumpWiring {
    /// The points that command it, the speed first.
    pub fn written(&self) -> impl Iterator<Item = usize> {
        self.command.into_iter().chain(self.run)
    }

    /// Checks the points of the pump at this place in the file, and adds them to `channels`.
    pub(super) fn add(
        channels: &mut Vec<Channel>,
        scenario: &Scenario,
        place: usize,
        later: &LaterIo,
        protection: &Protection,
    ) -> Result<Self> {
        let (file, limits) = (&scenario.file, &scenario.limits[place]);
        let id = &file.pumps[place].id;
        let io = file.pumps[place]
            .io
            .as_ref()
            .with_context(|| format!("pump {id:?} has no [pump.io]"))?;
        let cut_out = protection.suctions.get(&place);
        let may_reset = protection.resets.contains_key(&place);
        check_needs(scenario, place, io, later)?;
        check_protection(id, io, later, cut_out, may_reset)?;
        let mut add = |role: &str, quantity, point: Option<&Point>| {
            Channel::add(
                channels,
                format!("pump {id} {role}"),
                quantity,
                point,
                &file.devices,
            )
        };
        let (speed, speed_factor) = if later.is_fixed {
            (
                add("running", Quantity::Flag, Some(&io.speed))?,
                limits.ladder[limits.top()].0,
            )
        } else {
            (add("speed", Quantity::Speed, Some(&io.speed))?, 1.0)
        };
        let mut pump = Self {
            speed: speed.unwrap_or_default(),
            speed_factor,
            flow: add("flow", Quantity::Flow, io.flow.as_ref())?,
            power: add("power", Quantity::Power, io.power.as_ref())?,
            discharge: add("discharge", Quantity::Head, later.discharge.as_ref())?,
            suction: add("suction", Quantity::Head, later.suction.as_ref())?,
            low_suction: add("low_suction", Quantity::Flag, later.low_suction.as_ref())?,
            cut_out: cut_out.copied().unwrap_or_default(),
            hand: add("hand", Quantity::Flag, io.hand.as_ref())?,
            fault: add("fault", Quantity::Flag, io.fault.as_ref())?,
            ready: add("ready", Quantity::Flag, later.ready.as_ref())?,
            command: add("command", Quantity::Command, io.command.as_ref())?,
            run: add("run", Quantity::Run, io.run.as_ref())?,
            reset: add(
                "reset",
                Quantity::Run,
                later.reset.as_ref().filter(|_| may_reset),
            )?,
            resets_by_run_word: false,
            rated_kw: within("io.rated_kw", io.rated_kw.unwrap_or(0.0), 0.0..=1e5)
                .with_context(|| format!("pump {id:?}"))?,
        };
        let words = pump.run.zip(pump.reset);
        pump.resets_by_run_word =
            words.is_some_and(|(run, reset)| channels[run].source == channels[reset].source);
        Ok(pump)
    }
}

fn check_needs(scenario: &Scenario, place: usize, io: &PumpPoints, later: &LaterIo) -> Result<()> {
    let (pump, limits) = (&scenario.file.pumps[place], &scenario.limits[place]);
    let (id, writes) = (&pump.id, scenario.file.bridge.write);
    ensure!(
        io.power.is_some() || io.rated_kw.is_some(),
        "pump {id:?} needs io.power or io.rated_kw"
    );
    ensure!(
        io.flow.is_some() || pump.min_flow_lps.is_none(),
        "pump {id:?} has min_flow_lps, which needs io.flow"
    );
    if later.is_fixed {
        ensure!(
            !limits.is_variable() && io.command.is_none(),
            "pump {id:?} has io.running, so it has one speed: leave out min_speed, \
             max_speed and io.command"
        );
        ensure!(
            io.run.is_some() || !writes,
            "pump {id:?} needs io.run, since bridge.write is true"
        );
    } else {
        ensure!(
            io.command.is_some() || !writes,
            "pump {id:?} needs io.command, since bridge.write is true"
        );
    }
    Ok(())
}

fn check_protection(
    id: &str,
    io: &PumpPoints,
    later: &LaterIo,
    cut_out: Option<&Suction>,
    may_reset: bool,
) -> Result<()> {
    ensure!(
        !may_reset || (later.reset.is_some() && io.fault.is_some()),
        "pump {id:?} has reset, which needs io.reset and io.fault"
    );
    ensure!(
        later.suction.is_some() == cut_out.is_some_and(|cut_out| cut_out.min_m.is_some()),
        "pump {id:?}: io.suction and suction.min_m need each other"
    );
    ensure!(
        cut_out.is_none() || later.suction.is_some() || later.low_suction.is_some(),
        "pump {id:?} has suction, which needs io.suction or io.low_suction"
    );
    Ok(())
}
