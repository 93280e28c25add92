//! Finding in a network what a file names by its id.

use anyhow::{Context, Result};
use isobar_hydraulics::Network;

use crate::values::some_of;

/// The place that goes with an id, or an error that lists the network's others of this class.
fn find<'a>(
    network: &Network,
    class: &str,
    id: &str,
    known: impl Iterator<Item = (usize, &'a str)>,
) -> Result<usize> {
    let known: Vec<(usize, &str)> = known.collect();
    let found = known.iter().find(|known| known.1 == id);
    found.map(|found| found.0).with_context(|| {
        let (name, others) = (&network.name, some_of(known.iter().map(|known| known.1)));
        match class {
            "junction" => {
                format!("node {id:?} is not a junction in {name} (its junctions: {others})")
            }
            _ => format!("{class} {id:?} is not in {name} (its {class}s: {others})"),
        }
    })
}

/// A pump's place among the network's links.
pub fn find_pump(network: &Network, id: &str) -> Result<usize> {
    let pumps = network.pumps().map(|link| (link, &*network.links[link].id));
    find(network, "pump", id, pumps)
}

/// A junction's place among the network's nodes.
pub fn find_junction(network: &Network, id: &str) -> Result<usize> {
    let nodes = network.nodes.iter().enumerate();
    let junctions =
        nodes.filter_map(|(place, node)| node.is_junction.then_some((place, &*node.id)));
    find(network, "junction", id, junctions)
}

/// A tank's place among the network's tanks.
pub fn find_tank(network: &Network, id: &str) -> Result<usize> {
    find(network, "tank", id, tank_ids(network).enumerate())
}

/// A reservoir's place among the network's reservoirs.
pub fn find_reservoir(network: &Network, id: &str) -> Result<usize> {
    let ids = network
        .reservoirs()
        .iter()
        .map(|&node| &*network.nodes[node].id);
    find(network, "reservoir", id, ids.enumerate())
}

/// A link's place among the network's links.
pub fn find_link(network: &Network, id: &str) -> Result<usize> {
    let ids = network.links.iter().map(|link| &*link.id);
    find(network, "link", id, ids.enumerate())
}

/// The ids of all the network's tanks.
pub fn tank_ids(network: &Network) -> impl Iterator<Item = &str> {
    network
        .tanks
        .iter()
        .map(|tank| &*network.nodes[tank.node].id)
}
