//! The checks on the points that are written.

use anyhow::{Result, bail, ensure};

use super::FieldWiring;
use super::channel::{FieldChannel, Place, Quantity};
use crate::limits::Limits;

/// A register must carry a speed to within this.
const SPEED_TOLERANCE: f64 = 0.0025;

impl FieldWiring {
    /// Every speed that the guard can give must fit its point, and no two commands may share one. Only
    /// a reset may share its own pump's control word.
    pub(super) fn check_writes(&self, limits: &[Limits]) -> Result<()> {
        let mut taken: Vec<&FieldChannel> = Vec::new();
        for (pump, limits) in self.pumps.iter().zip(limits) {
            for index in pump.written().chain(pump.reset) {
                let channel = &self.channels[index];
                let may_share = pump.reset == Some(index) && pump.resets_by_run_word;
                if let Some(other) = taken
                    .iter()
                    .find(|other| !may_share && overlap(&other.place, &channel.place))
                {
                    bail!(
                        "{} and {} are written to the same place",
                        other.name,
                        channel.name
                    );
                }
                taken.push(channel);
                limits
                    .ladder
                    .iter()
                    .try_for_each(|speed| check_fit(channel, speed.0))?;
                // Any pump is told off before it starts, and after a trip.
                if channel.quantity == Quantity::Run {
                    check_fit(channel, 0.0)?;
                    if let (Some(arm), Place::Register(_, register)) =
                        (channel.point.arm, &channel.place)
                    {
                        ensure!(
                            register.encode(arm).is_some(),
                            "{}: it cannot hold arm, {arm}",
                            channel.name
                        );
                    }
                }
            }
        }
        Ok(())
    }
}

fn check_fit(channel: &FieldChannel, speed: f64) -> Result<()> {
    let raw = channel.raw(speed);
    let carried = match &channel.place {
        Place::Register(_, register) => register
            .encode(raw)
            .and_then(|words| register.join(&words))
            .map(|bits| register.decode(bits)),
        Place::Topic(_) | Place::Other(_) => Some(raw).filter(|raw| raw.is_finite()),
    };
    let is_exact = |carried| {
        channel.quantity == Quantity::Run
            || channel
                .measure(carried)
                .is_ok_and(|sent| (sent - speed).abs() <= SPEED_TOLERANCE)
    };
    ensure!(
        carried.is_some_and(is_exact),
        "{}: speed {speed} would be written as {raw}, which it cannot hold; check type, \
         scale and range",
        channel.name
    );
    Ok(())
}

fn overlap(a: &Place, b: &Place) -> bool {
    match (a, b) {
        (Place::Register(one, a), Place::Register(other, b)) => {
            let (first, second) = if a.address <= b.address {
                (a, b)
            } else {
                (b, a)
            };
            (one, a.unit_id, a.table) == (other, b.unit_id, b.table)
                && second.address - first.address < first.words()
        }
        _ => a == b,
    }
}
