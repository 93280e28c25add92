//! What becomes of the file's controls on the pumps under agents.
//!
//! One that stops a pump on a level, a pressure or a shut link may be all that protects something,
//! so it becomes a limit. Every other is named.

use std::collections::BTreeMap;

use isobar_hydraulics::{Automation, Network, Tank, Trigger};

use super::pumps::{PumpDraft, partner};
use super::toml_text::{list, quoted};

/// What an interlock watches. The places are among the network's nodes and links.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Watch {
    Low(usize),
    High(usize),
    Shut(usize),
}

/// Pumps that stop on the same thing.
#[derive(Default)]
pub struct Stop {
    pub pumps: Vec<String>,
    pub limit_m: f64,
    lines: Vec<usize>,
}

/// The controls, sorted out.
pub struct Carried<'a> {
    network: &'a Network,
    stops: BTreeMap<Watch, Stop>,
    /// The junctions whose low pressure starts a pump.
    pub starters: Vec<usize>,
    /// Those that no limit stands for, and that may have protected something.
    pub dropped: Vec<String>,
    /// Those whose job the agents take over.
    pub replaced: Vec<String>,
}

impl<'a> Carried<'a> {
    /// With `is_plain`, the scenario has no interlocks to carry anything.
    pub fn sort(
        network: &'a Network,
        pumps: &[PumpDraft],
        automations: &[Automation],
        is_plain: bool,
    ) -> Self {
        let mut carried = Self {
            network,
            stops: BTreeMap::new(),
            starters: Vec::new(),
            dropped: Vec::new(),
            replaced: Vec::new(),
        };
        for pump in pumps {
            if network.pump_model(pump.link).has_speed_pattern {
                let pattern = format!("the speed pattern of pump {}", pump.id);
                carried.replaced.push(pattern);
            }
            for own in automations.iter().filter(|own| own.link == pump.link) {
                carried.take(pump, own, partner(network, automations, own), is_plain);
            }
        }
        carried.dropped.dedup();
        carried.replaced.dedup();
        carried
    }

    fn take(
        &mut self,
        pump: &PumpDraft,
        automation: &Automation,
        partner: Option<usize>,
        is_plain: bool,
    ) {
        let (line, text, triggers) = (automation.line, &automation.text, &automation.triggers);
        let (id, network) = (&pump.id, self.network);
        if automation.speed.is_running() {
            let low_junction = |trigger: &Trigger| match *trigger {
                Trigger::Below(node, _) if network.nodes[node].is_junction => Some(node),
                _ => None,
            };
            self.starters
                .extend(triggers.iter().filter_map(low_junction));
            let replaced = format!("line {line}, which runs pump {id}: {text}");
            return self.replaced.push(replaced);
        }
        let watches = triggers.iter().filter_map(|trigger| self.watch(trigger));
        let watches: Vec<(Watch, f64)> = watches.filter(|_| !is_plain).collect();
        if watches.len() < triggers.len() || !automation.is_only_triggered {
            let why = match (automation.is_timer, watches.is_empty()) {
                (true, _) => "it goes by the clock",
                (false, true) => "no limit can say the same",
                (false, false) => "only some of its conditions became limits",
            };
            self.dropped.push(format!(
                "line {line}, which stops pump {id}, is not carried over, as {why}: {text}"
            ));
        }
        for (watch, mut limit_m) in watches {
            let is_watched = |tank: &&Tank| watch == Watch::High(tank.node);
            if let Some((link, tank)) = partner.zip(self.network.tanks.iter().find(is_watched)) {
                limit_m = to_millimetres(limit_m.midpoint(tank.max_level.0).max(limit_m));
                let link = &self.network.links[link].id;
                self.dropped.push(format!(
                    "line {line}, which stops pump {id}, is moved up to {limit_m} m, as the \
                     level must still reach the file's control on link {link}: {text}"
                ));
            }
            let stop = self.stops.entry(watch).or_insert(Stop {
                limit_m,
                ..Stop::default()
            });
            // Pumps that share a tank stop at levels of their own, to take turns. Only the last of
            // those protects it.
            stop.limit_m = match watch {
                Watch::High(_) => stop.limit_m.max(limit_m),
                _ => stop.limit_m.min(limit_m),
            };
            stop.lines.push(line);
            stop.pumps.push(pump.id.clone());
            stop.pumps.dedup();
        }
    }

    fn watch(&self, trigger: &Trigger) -> Option<(Watch, f64)> {
        let is_reservoir = |node| self.network.reservoirs().contains(&node);
        match *trigger {
            Trigger::Below(node, limit) | Trigger::Above(node, limit)
                if is_reservoir(node) || !(-90.0..=1900.0).contains(&limit.0) =>
            {
                None
            }
            Trigger::Below(node, limit) => Some((Watch::Low(node), to_millimetres(limit.0))),
            Trigger::Above(node, limit) => Some((Watch::High(node), to_millimetres(limit.0))),
            Trigger::Shut(link) => Some((Watch::Shut(link), 0.0)),
            _ => None,
        }
    }

    /// The junctions that a limit watches, each of which must be a `[[node]]`.
    pub fn junctions(&self) -> impl Iterator<Item = usize> {
        self.stops.keys().filter_map(|watch| match *watch {
            Watch::Low(node) | Watch::High(node) if self.network.nodes[node].is_junction => {
                Some(node)
            }
            _ => None,
        })
    }

    /// The stop on a node's high pressure or level.
    pub fn highest(&self, node: usize) -> Option<&Stop> {
        self.stops.get(&Watch::High(node))
    }

    /// The interlocks. A junction's high pressure is its `hard_max_m`, which slows a pump first.
    pub fn text(&self) -> String {
        let mut text = String::new();
        for (&watch, stop) in &self.stops {
            let at_node = |node: usize, key: &str| {
                let node = &self.network.nodes[node];
                let class = if node.is_junction { "node" } else { "tank" };
                format!("{class} = {}\n{key} = {:?}", quoted(&node.id), stop.limit_m)
            };
            let keys = match watch {
                Watch::High(node) if self.network.nodes[node].is_junction => continue,
                Watch::High(node) => at_node(node, "stop_above_m"),
                Watch::Low(node) => at_node(node, "stop_below_m"),
                Watch::Shut(link) => format!("link = {}", quoted(&self.network.links[link].id)),
            };
            let lines: Vec<String> = stop.lines.iter().map(usize::to_string).collect();
            text += &format!(
                "\n[[interlock]]   # from the file's line {}\n",
                lines.join(", ")
            );
            text += &format!("pumps = {}\n{keys}\n", list(&stop.pumps));
        }
        text
    }
}

fn to_millimetres(metres: f64) -> f64 {
    (metres * 1e3).round() / 1e3
}
