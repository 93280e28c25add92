//! One pump's points.

use anyhow::{Context, Result, ensure};

use super::FieldWiring;
use super::channel::Quantity;
use crate::file::{IoKeys, PumpKeys, SuctionKeys};
use crate::limits::Limits;
use crate::values::within;

/// One pump's points, as places in [`FieldWiring::channels`].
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
    pub cut_out: SuctionKeys,
    /// Set in hand mode.
    pub hand: Option<usize>,
    /// Set in a fault.
    pub fault: Option<usize>,
    /// Set while it could start.
    pub ready: Option<usize>,
    /// The speed reference that its drive holds, which shows the scale of its speed.
    pub reference: Option<usize>,
    /// Set while another place of control has its drive. It counts as hand mode.
    pub other_control: Option<usize>,
    /// Set once the STOP key on its drive has been pressed.
    pub stop_key: Option<usize>,
    /// Set while its drive cannot start until it has been told off.
    pub disabled: Option<usize>,
    /// Set while its drive has power.
    pub mains: Option<usize>,
    /// Its power at nominal speed, for a pump with no power meter.
    pub rated_kw: f64,
}

impl PumpWiring {
    /// The points that command it, the speed first.
    pub fn written(&self) -> impl Iterator<Item = usize> {
        self.command.into_iter().chain(self.run)
    }
}

impl FieldWiring {
    /// Checks a pump's points, and adds them.
    pub(super) fn add_pump(
        &mut self,
        pump: &PumpKeys,
        limits: &Limits,
        writes: bool,
    ) -> Result<()> {
        let id = &pump.id;
        let io = pump.io.as_ref();
        let io = io.with_context(|| format!("pump {id:?} has no [pump.io]"))?;
        check_needs(pump, io, limits, writes)?;
        let mut add =
            |role: &str, quantity, point| self.add(format!("pump {id} {role}"), quantity, point);
        let (speed, speed_factor) = match add("running", Quantity::Flag, &io.running)? {
            Some(contact) => (Some(contact), limits.ladder[limits.top()].0),
            None => (add("speed", Quantity::Speed, &io.speed)?, 1.0),
        };
        let reset = io.reset.clone().filter(|_| pump.reset.is_some());
        let seeks_scale = io.speed.iter().any(|speed| !speed.other_scales.is_empty());
        let reference = io.reference.clone().filter(|_| seeks_scale);
        let mut wired = PumpWiring {
            speed: speed.unwrap_or_default(),
            speed_factor,
            flow: add("flow", Quantity::Flow, &io.flow)?,
            power: add("power", Quantity::Power, &io.power)?,
            discharge: add("discharge", Quantity::Head, &io.discharge)?,
            suction: add("suction", Quantity::Head, &io.suction)?,
            low_suction: add("low_suction", Quantity::Flag, &io.low_suction)?,
            cut_out: pump.suction.unwrap_or_default(),
            hand: add("hand", Quantity::Flag, &io.hand)?,
            fault: add("fault", Quantity::Flag, &io.fault)?,
            ready: add("ready", Quantity::Flag, &io.ready)?,
            command: add("command", Quantity::Command, &io.command)?,
            run: add("run", Quantity::Run, &io.run)?,
            reset: add("reset", Quantity::Run, &reset)?,
            reference: add("reference", Quantity::Speed, &reference)?,
            other_control: add("other_control", Quantity::Flag, &io.other_control)?,
            stop_key: add("stop_key", Quantity::Flag, &io.stop_key)?,
            disabled: add("disabled", Quantity::Flag, &io.disabled)?,
            mains: add("mains", Quantity::Flag, &io.mains)?,
            resets_by_run_word: false,
            rated_kw: within("io.rated_kw", io.rated_kw.unwrap_or(0.0), 0.0..=1e5)
                .with_context(|| format!("pump {id:?}"))?,
        };
        if let (Some(run), Some(reset)) = (wired.run, wired.reset) {
            wired.resets_by_run_word = self.channels[run].place == self.channels[reset].place;
        }
        self.pumps.push(wired);
        Ok(())
    }
}

/// Refuses a pump whose keys ask for a point that it lacks.
fn check_needs(pump: &PumpKeys, io: &IoKeys, limits: &Limits, writes: bool) -> Result<()> {
    let (id, is_fixed) = (&pump.id, io.running.is_some());
    ensure!(
        io.power.is_some() || io.rated_kw.is_some(),
        "pump {id:?} needs io.power or io.rated_kw"
    );
    ensure!(
        io.flow.is_some() || pump.min_flow_lps.is_none(),
        "pump {id:?} has min_flow_lps, which needs io.flow"
    );
    ensure!(
        !is_fixed || (!limits.is_variable() && io.command.is_none()),
        "pump {id:?} has io.running, so it has one speed: leave out min_speed, max_speed and \
         io.command"
    );
    let (role, written) = match is_fixed {
        true => ("run", &io.run),
        false => ("command", &io.command),
    };
    ensure!(
        written.is_some() || !writes,
        "pump {id:?} needs io.{role}, since bridge.write is true"
    );
    ensure!(
        pump.reset.is_none() || (io.reset.is_some() && io.fault.is_some()),
        "pump {id:?} has reset, which needs io.reset and io.fault"
    );
    ensure!(
        io.suction.is_some() == pump.suction.is_some_and(|cut_out| cut_out.min_m.is_some()),
        "pump {id:?}: io.suction and suction.min_m need each other"
    );
    ensure!(
        pump.suction.is_none() || io.suction.is_some() || io.low_suction.is_some(),
        "pump {id:?} has suction, which needs io.suction or io.low_suction"
    );
    Ok(())
}
