//! `[[interlock]]`: a state of the network in which some pumps must not run.

use anyhow::{Context, Result, bail, ensure};
use isobar_hydraulics::Network;
use serde::Deserialize;

use super::values::{id, some_of, within};
use super::{Scenario, check};

/// As written.
#[derive(Debug, Default, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub(super) struct InterlockSpec {
    pumps: Vec<String>,
    #[serde(deserialize_with = "id")]
    tank: String,
    #[serde(deserialize_with = "id")]
    node: String,
    #[serde(deserialize_with = "id")]
    link: String,
    stop_below_m: Option<f64>,
    stop_above_m: Option<f64>,
    restart_m: Option<f64>,
}

/// What an interlock looks at.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Watched {
    /// The level of the tank at this place among the network's.
    Tank(usize),
    /// The pressure of the `[[node]]` at this place.
    Node(usize),
    /// Whether the link at this place in the network is shut.
    Link(usize),
}

/// One interlock, checked.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Interlock {
    /// Their places among the file's pumps.
    pub pumps: Vec<usize>,
    /// What it looks at.
    pub watched: Watched,
    /// Whether it stops them over the limit, and not under it.
    pub is_upper: bool,
    /// For a tank or a node.
    pub limit_m: f64,
    /// How far back inside the limit the value must come before they may start again.
    pub restart_room_m: f64,
    /// Such as `tank Sump is under 1.5 m`.
    pub cause: String,
}

impl Interlock {
    /// A level that a plan keeps a tank under, whichever pumps run. So it names none.
    pub fn ceiling(tank: usize, id: &str, limit_m: f64) -> Self {
        Self {
            pumps: Vec::new(),
            watched: Watched::Tank(tank),
            is_upper: true,
            limit_m,
            restart_room_m: 0.0,
            cause: format!("tank {id} is over {limit_m:.2} m, and would turn its inflow away"),
        }
    }

    /// How far inside its limit a level or pressure is. Negative past it.
    pub fn room_m(&self, value_m: f64) -> f64 {
        if self.is_upper {
            self.limit_m - value_m
        } else {
            value_m - self.limit_m
        }
    }
}

impl InterlockSpec {
    pub(super) fn check(&self, scenario: &Scenario) -> Result<Interlock> {
        let pumps = self.pumps(scenario)?;
        let (class, id, watched) = match (&self.tank[..], &self.node[..], &self.link[..]) {
            (id, "", "") if !id.is_empty() => (
                "tank",
                id,
                Watched::Tank(check::find_tank(scenario.model()?, id)?),
            ),
            ("", id, "") if !id.is_empty() => {
                let node = scenario.file.nodes.iter().position(|node| node.id == id);
                let node = node.with_context(|| format!("node {id:?} is not a [[node]] here"))?;
                ("node", id, Watched::Node(node))
            }
            ("", "", id) if !id.is_empty() => {
                ("link", id, Watched::Link(find_link(scenario.model()?, id)?))
            }
            _ => bail!("give one of tank, node and link"),
        };
        let is_link = matches!(watched, Watched::Link(_));
        let (is_upper, limit_m, state) = match (self.stop_below_m, self.stop_above_m) {
            (None, None) if is_link && self.restart_m.is_none() => (false, 0.0, "shut".to_owned()),
            _ if is_link => bail!("a link stops its pumps while it is shut, and takes no metres"),
            (Some(limit_m), None) => (false, limit_m, format!("under {limit_m} m")),
            (None, Some(limit_m)) => (true, limit_m, format!("over {limit_m} m")),
            _ => bail!("give one of stop_below_m and stop_above_m"),
        };
        within(
            if is_upper {
                "stop_above_m"
            } else {
                "stop_below_m"
            },
            limit_m,
            -100.0..=2000.0,
        )?;
        let mut interlock = Interlock {
            pumps,
            watched,
            is_upper,
            limit_m,
            // A pressure comes back at once when its pump stops, and a level does not.
            restart_room_m: if class == "node" { 1.0 } else { 0.0 },
            cause: format!("{class} {id} is {state}"),
        };
        if let Some(restart_m) = self.restart_m {
            let inside = if is_upper {
                -100.0..=limit_m
            } else {
                limit_m..=2000.0
            };
            interlock.restart_room_m = interlock.room_m(within("restart_m", restart_m, inside)?);
        }
        Ok(interlock)
    }

    fn pumps(&self, scenario: &Scenario) -> Result<Vec<usize>> {
        ensure!(!self.pumps.is_empty(), "pumps must name at least one");
        let place = |id: &String| check::find_stoppable_pump(scenario, id);
        self.pumps.iter().map(place).collect()
    }
}

fn find_link(network: &Network, id: &str) -> Result<usize> {
    let ids = || network.links.iter().map(|link| link.id.as_str());
    ids().position(|known| known == id).with_context(|| {
        format!(
            "link {id:?} is not in {} (its links: {})",
            network.name,
            some_of(ids())
        )
    })
}
