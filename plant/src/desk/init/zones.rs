//! The parts of a network that pipes and valves join without passing a pump.

use isobar_hydraulics::Network;

/// For each node, a number that it shares with the rest of its zone.
pub struct Zones(Vec<usize>);

impl Zones {
    pub fn of(network: &Network) -> Self {
        fn root(parents: &mut [usize], mut node: usize) -> usize {
            while parents[node] != node {
                parents[node] = parents[parents[node]];
                node = parents[node];
            }
            node
        }
        let mut parents: Vec<usize> = (0..network.nodes.len()).collect();
        for link in network.links.iter().filter(|link| !link.is_pump) {
            let [from, to] = [link.ends.0, link.ends.1].map(|end| root(&mut parents, end));
            parents[from] = to;
        }
        let zones = (0..parents.len()).map(|node| root(&mut parents, node));
        Self(zones.collect())
    }

    pub fn at(&self, node: usize) -> usize {
        self.0[node]
    }

    /// Whether any of these nodes is in the same zone as this one.
    pub fn joins(&self, node: usize, mut others: impl Iterator<Item = usize>) -> bool {
        others.any(|other| self.0[other] == self.0[node])
    }

    pub fn has_tank(&self, network: &Network, node: usize) -> bool {
        self.joins(node, network.tanks.iter().map(|tank| tank.node))
    }

    /// The pumps that lift water into a node's zone, and those that feed them with no tank between.
    pub fn feeders(&self, network: &Network, node: usize) -> Vec<usize> {
        let (mut feeders, mut fed) = (Vec::new(), vec![self.0[node]]);
        while let Some(zone) = fed.pop() {
            for link in network.pumps() {
                let (from, to) = network.links[link].ends;
                if self.0[to] == zone && !feeders.contains(&link) {
                    feeders.push(link);
                    fed.extend((!self.has_tank(network, from)).then_some(self.0[from]));
                }
            }
        }
        feeders
    }
}
