//! Every field protocol, and which of them each point is on.

pub mod modbus;
pub mod scada;

use std::collections::BTreeSet;
use std::sync::Arc;

use anyhow::{Context, Result};
use isobar_scenario::ZoneSpec;
use isobar_scenario::values::some_of;
use isobar_scenario::wiring::{FieldChannel, FieldWiring};

use crate::protocol::{Connections, Protocol};

const PROTOCOLS: &[Listed] = &[listed::<modbus::Modbus>(), listed::<scada::Scada>()];

/// A protocol that is running.
pub type Driver = Arc<dyn Protocol>;

/// What can be asked of a protocol before it runs.
struct Listed {
    key: fn() -> &'static str,
    check: fn(&FieldChannel) -> Result<()>,
    topics: fn(&FieldChannel) -> Vec<String>,
    start: fn(&Connections<'_>, &[usize]) -> Result<Driver>,
}

const fn listed<P: Protocol + 'static>() -> Listed {
    Listed {
        key: P::key,
        check: P::check,
        topics: P::topics,
        start: |site, channels| Ok(Arc::new(P::start(site, channels)?)),
    }
}

/// The place in [`PROTOCOLS`] of the one that a point is on.
fn protocol_of(channel: &FieldChannel) -> Result<usize> {
    let keys = || PROTOCOLS.iter().map(|protocol| (protocol.key)());
    let place = keys().position(|key| channel.place.has_key(key));
    place.with_context(|| {
        let given = some_of(channel.point.other.keys().map(String::as_str));
        format!(
            "unknown key {given}; a point needs one of {}",
            some_of(keys())
        )
    })
}

/// A site's points, each checked by its protocol.
pub fn wiring(spec: &ZoneSpec) -> Result<FieldWiring> {
    let wiring = FieldWiring::of(spec)?;
    for channel in &wiring.channels {
        let checked = protocol_of(channel).and_then(|place| (PROTOCOLS[place].check)(channel));
        checked.with_context(|| format!("{}: {}", spec.name, channel.name))?;
    }
    Ok(wiring)
}

/// The topics on the SCADA broker that are written, or those that are read.
pub fn topics(wiring: &FieldWiring, written: bool) -> Vec<String> {
    let channels = wiring.channels.iter();
    let wanted = channels.filter(|channel| channel.quantity.is_written() == written);
    let topics =
        wanted.filter_map(|channel| Some((PROTOCOLS[protocol_of(channel).ok()?].topics)(channel)));
    Vec::from_iter(BTreeSet::from_iter(topics.flatten()))
}

/// Starts each protocol that has a point, and returns each channel's.
pub fn start(site: &Connections<'_>) -> Result<Vec<Driver>> {
    let places = site.wiring.channels.iter().map(protocol_of);
    let places: Vec<usize> = places.collect::<Result<_>>()?;
    let mut drivers = vec![None; places.len()];
    for place in BTreeSet::from_iter(&places) {
        let channels =
            Vec::from_iter((0..places.len()).filter(|&channel| places[channel] == *place));
        let driver = (PROTOCOLS[*place].start)(site, &channels)?;
        channels
            .iter()
            .for_each(|&channel| drivers[channel] = Some(Arc::clone(&driver)));
    }
    Ok(drivers.into_iter().flatten().collect())
}
