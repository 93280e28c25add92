//! `[[interlock]]`: a state of the network in which some pumps must not run.

use anyhow::{Context, Result, bail, ensure};

use super::ZoneSpec;
use crate::file::{InterlockKeys, TankKeys};
use crate::places::{find_link, find_tank};
use crate::values::{PRESSURE_M, place_of, within};

/// What an interlock looks at.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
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

impl Interlock {
    pub(super) fn all(spec: &ZoneSpec) -> Result<Vec<Self>> {
        let check =
            |(number, keys)| Self::of(spec, keys).with_context(|| format!("interlock {number}"));
        (1..).zip(&spec.file.interlocks).map(check).collect()
    }

    fn of(spec: &ZoneSpec, keys: &InterlockKeys) -> Result<Self> {
        ensure!(!keys.pumps.is_empty(), "pumps must name at least one");
        let pumps = keys
            .pumps
            .iter()
            .map(|id| spec.file.stoppable_pump_place(id));
        let pumps = pumps.collect::<Result<_>>()?;
        let (class, id, watched) = match (&keys.tank[..], &keys.node[..], &keys.link[..]) {
            (id, "", "") if !id.is_empty() => {
                ("tank", id, Watched::Tank(find_tank(spec.network()?, id)?))
            }
            ("", id, "") if !id.is_empty() => (
                "node",
                id,
                Watched::Node(place_of("node", id, spec.file.node_ids())?),
            ),
            ("", "", id) if !id.is_empty() => {
                ("link", id, Watched::Link(find_link(spec.network()?, id)?))
            }
            _ => bail!("give one of tank, node and link"),
        };
        let is_link = matches!(watched, Watched::Link(_));
        let (is_upper, limit_m, state) = match (keys.stop_below_m, keys.stop_above_m) {
            (None, None) if is_link && keys.restart_m.is_none() => (false, 0.0, "shut".to_owned()),
            _ if is_link => bail!("a link stops its pumps while it is shut, and takes no metres"),
            (Some(limit_m), None) => (false, limit_m, format!("under {limit_m} m")),
            (None, Some(limit_m)) => (true, limit_m, format!("over {limit_m} m")),
            _ => bail!("give one of stop_below_m and stop_above_m"),
        };
        let (key, inside) = match is_upper {
            true => ("stop_above_m", *PRESSURE_M.start()..=limit_m),
            false => ("stop_below_m", limit_m..=*PRESSURE_M.end()),
        };
        let mut interlock = Self {
            pumps,
            watched,
            is_upper,
            limit_m: within(key, limit_m, PRESSURE_M)?,
            // A pressure comes back at once when its pump stops, and a level does not.
            restart_room_m: if class == "node" { 1.0 } else { 0.0 },
            cause: format!("{class} {id} is {state}"),
        };
        if let Some(restart_m) = keys.restart_m {
            interlock.restart_room_m = interlock.room_m(within("restart_m", restart_m, inside)?);
        }
        Ok(interlock)
    }
}

impl ZoneSpec {
    /// For each tank's hard maximum, an interlock that would do the same.
    pub fn tank_maxima(&self) -> impl Iterator<Item = Interlock> {
        self.listed_tanks()
            .filter_map(|(keys, tank): (&TankKeys, usize)| {
                let limit_m = keys.hard_max_m?;
                let pumps = self.file.pump_ids().enumerate();
                Some(Interlock {
                    pumps: pumps
                        .filter_map(|(pump, id)| keys.acts_on(id).then_some(pump))
                        .collect(),
                    cause: format!("tank {} is over {limit_m} m", keys.id),
                    ..Interlock::ceiling(tank, &keys.id, limit_m)
                })
            })
    }
}
