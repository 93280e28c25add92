//! What a scenario must satisfy beyond its types.

use std::collections::BTreeSet;
use std::ops::RangeInclusive;

use anyhow::{Context, Result, bail, ensure};
use isobar_hydraulics::Network;
use isobar_wire::check_name;

use super::Scenario;
use super::format::{Event, EventKind, File, NodeSpec};
use super::values::{Time, pair, some_of, within};

/// The most pumps, nodes, tanks, events or regimes in one scenario.
pub const MAX_ITEMS: usize = 2000;
const PRESSURE_M: RangeInclusive<f64> = -100.0..=2000.0;
const WEIGHT: RangeInclusive<f64> = 0.0..=1e9;

/// Checks all that needs no network.
pub fn check(file: &File) -> Result<()> {
    within("round_s", file.round_s as f64, 1.0..=3600.0)?;
    within("duration_h", file.duration_h, 0.001..=1e6)?;
    within("deadline_s", file.deadline_s, 0.001..=600.0)?;
    let (cost, demand) = (&file.cost, &file.demand);
    for (key, weight) in [
        ("power", cost.power),
        ("move", cost.move_cost),
        ("switch", cost.switch),
        ("no_flow", cost.no_flow),
        ("handover", cost.handover),
    ] {
        within(&format!("cost.{key}"), weight, WEIGHT)?;
    }
    within("cost.look_ahead_h", cost.look_ahead_h, 0.01..=168.0)?;
    within("demand.noise", demand.noise, 0.0..=0.5)?;
    within("demand.noise_time_s", demand.noise_time_s, 0.0..=1e7)?;
    within("demand.regime_time_s", demand.regime_time_s, 1.0..=1e7)?;
    for (key, gain) in [
        ("pi.kp", file.pi.kp),
        ("pi.ki", file.pi.ki),
        ("pi.dead_band_m", file.pi.dead_band_m),
    ] {
        within(key, gain, 0.0..=100.0)?;
    }
    ensure!(!file.pumps.is_empty(), "there is no [[pump]]");
    ensure!(!file.nodes.is_empty(), "there is no [[node]]");
    ensure!(
        file.events.len() <= MAX_ITEMS,
        "there are {} events; the limit is {MAX_ITEMS}",
        file.events.len()
    );
    distinct("pump", file.pumps.iter().map(|pump| pump.id.as_str()))?;
    distinct("node", file.nodes.iter().map(|node| node.id.as_str()))?;
    distinct("tank", file.tanks.iter().map(|tank| tank.id.as_str()))?;
    distinct(
        "regime",
        demand.regimes.iter().map(|regime| regime.name.as_str()),
    )?;
    for regime in &demand.regimes {
        within("factor", regime.factor, 0.0..=100.0)
            .with_context(|| format!("regime {:?}", regime.name))?;
    }
    for node in &file.nodes {
        check_node(file, node).with_context(|| format!("node {:?}", node.id))?;
    }
    for tank in &file.tanks {
        let valid = || {
            within("weight", tank.weight, WEIGHT)?;
            tank.hard_min_m
                .map(|level| within("hard_min_m", level, 0.0..=tank.target_m))
                .transpose()?;
            tank.pumps.iter().try_for_each(|id| known_pump(file, id))
        };
        valid().with_context(|| format!("tank {:?}", tank.id))?;
    }
    for (index, event) in file.events.iter().enumerate() {
        check_event(file, event).with_context(|| format!("event {}", index + 1))?;
    }
    Ok(())
}

/// Checks that a list is within [`MAX_ITEMS`], and that its names are valid and differ.
pub fn distinct<'a>(class: &str, ids: impl ExactSizeIterator<Item = &'a str>) -> Result<()> {
    ensure!(
        ids.len() <= MAX_ITEMS,
        "there are {} {class}s; the limit is {MAX_ITEMS}",
        ids.len()
    );
    let mut seen = BTreeSet::new();
    for (index, id) in ids.enumerate() {
        ensure!(!id.is_empty(), "{class} {} has no id", index + 1);
        check_name(id).with_context(|| format!("{class} {id:?}"))?;
        ensure!(seen.insert(id), "{class} {id:?} is listed twice");
    }
    Ok(())
}

pub(super) fn known_pump(file: &File, id: &str) -> Result<()> {
    let ids = || file.pumps.iter().map(|pump| pump.id.as_str());
    ensure!(
        ids().any(|known| known == id),
        "pump {id:?} is not a [[pump]] here (the pumps: {})",
        some_of(ids())
    );
    Ok(())
}

/// The pressures that may be asked for at a node: those inside its hard limits.
fn permitted(node: &NodeSpec) -> RangeInclusive<f64> {
    node.hard_min_m.unwrap_or(*PRESSURE_M.start())..=node.hard_max_m.unwrap_or(*PRESSURE_M.end())
}

fn check_node(file: &File, node: &NodeSpec) -> Result<()> {
    let range = permitted(node);
    pair(
        "[hard_min_m, hard_max_m]",
        [*range.start(), *range.end()],
        PRESSURE_M,
    )?;
    within(
        "hard_margin_m",
        node.hard_margin_m,
        0.0..=(range.end() - range.start()) / 2.0,
    )?;
    within("weight", node.weight, WEIGHT)?;
    let [low, high] = match (node.setpoint_m, node.band_m) {
        (Some(setpoint), None) => [within("setpoint_m", setpoint, range.clone())?; 2],
        (None, Some(band)) => pair("band_m", band, range.clone())?,
        _ => bail!("give one of setpoint_m and band_m"),
    };
    within(
        "band_margin_m",
        node.band_margin_m,
        0.0..=(high - low) / 2.0,
    )?;
    node.operator_range_m
        .map(|bounds| pair("operator_range_m", bounds, range.clone()))
        .transpose()?;
    ensure!(
        node.schedule.is_sorted_by(|a, b| a.at < b.at),
        "the times of the schedule must rise"
    );
    for step in &node.schedule {
        ensure!(
            step.at.0 < Time::DAY_S,
            "the schedule repeats daily, so {} is too late; use an [[event]]",
            step.at
        );
        within("schedule: setpoint_m", step.setpoint_m, range.clone())?;
    }
    node.pumps.iter().try_for_each(|id| known_pump(file, id))
}

pub(super) fn check_event(file: &File, event: &Event) -> Result<()> {
    ensure!(
        event.end.is_none_or(|end| end > event.start),
        "it must end after it starts"
    );
    let given = [
        ("node", !event.node.is_empty()),
        ("pump", !event.pump.is_empty()),
        ("flow_lps", event.flow_lps.is_some()),
        ("setpoint_m", event.setpoint_m.is_some()),
    ];
    let needed: &[&str] = match event.kind {
        EventKind::Burst | EventKind::Fire => &["node", "flow_lps"],
        EventKind::Outage => &["pump"],
        EventKind::Setpoint => &["node", "setpoint_m"],
    };
    let exact = given
        .iter()
        .all(|(key, given)| needed.contains(key) == *given);
    ensure!(
        exact,
        "this kind of event takes {}, besides start and end",
        needed.join(" and ")
    );
    event
        .flow_lps
        .map(|flow| within("flow_lps", flow, 0.0..=1e6))
        .transpose()?;
    if let Some(setpoint) = event.setpoint_m {
        let node = file.nodes.iter().find(|node| node.id == event.node);
        let node = node.with_context(|| format!("node {:?} is not a [[node]] here", event.node))?;
        within("setpoint_m", setpoint, permitted(node))?;
    }
    if event.kind == EventKind::Outage {
        known_pump(file, &event.pump)
    } else {
        Ok(())
    }
}

/// A pump's place among the network's links.
pub fn find_pump(network: &Network, id: &str) -> Result<usize> {
    let ids = || some_of(network.pumps().map(|link| network.links[link].id.as_str()));
    network.pump(id).with_context(|| {
        format!(
            "pump {id:?} is not in {} (its pumps: {})",
            network.name,
            ids()
        )
    })
}

/// A junction's place among the network's nodes.
pub fn find_junction(network: &Network, id: &str) -> Result<usize> {
    let ids = || {
        some_of(
            network
                .nodes
                .iter()
                .filter(|node| node.is_junction)
                .map(|node| node.id.as_str()),
        )
    };
    let found = network
        .node(id)
        .filter(|&node| network.nodes[node].is_junction);
    found.with_context(|| {
        format!(
            "node {id:?} is not a junction in {} (its junctions: {})",
            network.name,
            ids()
        )
    })
}

/// A tank's place among the network's tanks.
pub fn find_tank(network: &Network, id: &str) -> Result<usize> {
    let ids = || {
        network
            .tanks
            .iter()
            .map(|tank| network.nodes[tank.node].id.as_str())
    };
    let found = ids().position(|known| known == id);
    found.with_context(|| {
        format!(
            "tank {id:?} is not in {} (its tanks: {})",
            network.name,
            some_of(ids())
        )
    })
}

/// The place among the file's pumps of one that must be able to stop.
pub(super) fn find_stoppable_pump(scenario: &Scenario, id: &str) -> Result<usize> {
    known_pump(&scenario.file, id)?;
    let mut pumps = scenario.file.pumps.iter();
    let pump = pumps.position(|pump| pump.id == id && pump.off.is_some());
    pump.with_context(|| format!("pump {id:?} cannot stop: it needs the key `off`"))
}
