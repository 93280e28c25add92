//! What an `.inp` file says, before anything is simulated.

use std::collections::BTreeMap;

use epanet_sys as sys;

use crate::Metres;
use crate::engine::{Engine, Error, Result};
use crate::units::Units;

/// A junction, tank or reservoir.
#[derive(Debug, Clone)]
pub struct Node {
    /// Its id in the file.
    pub id: String,
    /// False for a tank or reservoir.
    pub is_junction: bool,
    /// Whether consumers draw water here.
    pub has_demand: bool,
    /// Above the file's datum.
    pub elevation: Metres,
    /// On the file's map.
    pub position: Option<(f64, f64)>,
}

/// A pipe, pump or valve.
#[derive(Debug, Clone)]
pub struct Link {
    /// Its id in the file.
    pub id: String,
    /// Whether it is a pump.
    pub is_pump: bool,
    /// Its upstream and downstream nodes.
    pub ends: (usize, usize),
    /// How many of the file's controls, rule actions and speed patterns act on it.
    pub automations: usize,
    /// For a pump whose energy the file prices: the price of a kWh.
    pub tariff: Option<Pattern>,
}

/// A storage tank.
#[derive(Debug, Clone)]
pub struct Tank {
    /// Its place among the nodes.
    pub node: usize,
    /// The level at which it counts as empty.
    pub min_level: Metres,
    /// The level at which it is full.
    pub max_level: Metres,
    /// Its mean cross-section.
    pub area_m2: f64,
}

/// A value that follows one of the file's repeating patterns.
#[derive(Debug, Clone)]
pub struct Pattern {
    values: Vec<f64>,
    step_s: u64,
    start_s: u64,
}

impl Pattern {
    fn read(engine: &Engine, number: f64, base: f64) -> Result<Self> {
        let factors = engine.pattern(number)?;
        Ok(Self {
            values: if factors.is_empty() {
                vec![base]
            } else {
                factors.iter().map(|factor| factor * base).collect()
            },
            step_s: engine.time(sys::EN_TimeParameter_EN_PATTERNSTEP)?.max(1),
            start_s: engine.time(sys::EN_TimeParameter_EN_PATTERNSTART)?,
        })
    }

    /// The value at this time into the run.
    pub fn at(&self, time_s: u64) -> f64 {
        self.values[((time_s + self.start_s) / self.step_s) as usize % self.values.len()]
    }

    /// The mean value.
    pub fn mean(&self) -> f64 {
        self.values.iter().sum::<f64>() / self.values.len() as f64
    }
}

/// A network that the engine accepts.
#[derive(Debug, Clone)]
pub struct Network {
    /// The file's name, for messages.
    pub name: String,
    /// Junctions first, in the engine's order.
    pub nodes: Vec<Node>,
    /// In the engine's order.
    pub links: Vec<Link>,
    /// In the order of the nodes.
    pub tanks: Vec<Tank>,
    /// The time of day at which the file's run starts, in seconds.
    pub start_clock_s: u64,
    demands: Vec<Pattern>,
    pub(crate) units: Units,
    pub(crate) text: String,
}

impl Network {
    /// Parses the text of an `.inp` file. An error gives `name` and the line.
    pub fn parse(name: &str, text: &str) -> Result<Self> {
        refuse_fatal_lines(name, text)?;
        let engine = Engine::open(name, text)?;
        let units = Units::of(engine.flow_units()?);
        let (mut nodes, mut tanks) = (Vec::new(), Vec::new());
        let mut by_pattern = BTreeMap::<i32, f64>::new();
        for node in 0..engine.count(sys::EN_CountType_EN_NODECOUNT)? {
            // The engine reads "nan" and "inf" as numbers.
            let length = |property| match engine.node(node, property)? * units.metres {
                metres if metres.abs() < 1e9 => Ok(Metres(metres)),
                metres => Err(Error::Input(format!(
                    "{name}: node {:?} has a height or size of {metres:e}",
                    engine.node_id(node)?
                ))),
            };
            let kind = engine.node_type(node)?;
            let is_junction = kind == sys::EN_NodeType_EN_JUNCTION;
            let demands = if is_junction {
                engine.demands(node)?
            } else {
                Vec::new()
            };
            for &(base, pattern) in demands.iter().filter(|demand| demand.0 > 0.0) {
                *by_pattern.entry(pattern).or_default() += base;
            }
            nodes.push(Node {
                id: engine.node_id(node)?,
                is_junction,
                has_demand: demands.iter().any(|demand| demand.0 > 0.0),
                elevation: length(sys::EN_NodeProperty_EN_ELEVATION)?,
                position: engine
                    .position(node)
                    .filter(|(x, y)| x.is_finite() && y.is_finite()),
            });
            if kind == sys::EN_NodeType_EN_TANK {
                tanks.push(Tank {
                    node,
                    min_level: length(sys::EN_NodeProperty_EN_MINLEVEL)?,
                    max_level: length(sys::EN_NodeProperty_EN_MAXLEVEL)?,
                    area_m2: length(sys::EN_NodeProperty_EN_TANKDIAM)?.0.powi(2)
                        * std::f64::consts::FRAC_PI_4,
                });
            }
        }
        let mut links = Vec::new();
        for link in 0..engine.count(sys::EN_CountType_EN_LINKCOUNT)? {
            let is_pump = engine.link_type(link)? == sys::EN_LinkType_EN_PUMP;
            let patterned =
                is_pump && engine.link(link, sys::EN_LinkProperty_EN_LINKPATTERN)? > 0.0;
            links.push(Link {
                id: engine.link_id(link)?,
                is_pump,
                ends: engine.link_ends(link)?,
                automations: usize::from(patterned),
                tariff: if is_pump {
                    tariff(&engine, link)?
                } else {
                    None
                },
            });
        }
        for link in engine
            .controls()?
            .into_iter()
            .chain(engine.rule_actions()?.iter().map(|action| action.link))
        {
            if let Some(link) = links.get_mut(link) {
                link.automations += 1;
            }
        }
        let lps = units.lps * engine.option(sys::EN_Option_EN_DEMANDMULT)?;
        let default = engine.option(sys::EN_Option_EN_DEMANDPATTERN)?;
        let demand = |(number, base)| {
            Pattern::read(
                &engine,
                if number == 0 {
                    default
                } else {
                    f64::from(number)
                },
                base * lps,
            )
        };
        let demands = by_pattern.into_iter().map(demand).collect::<Result<_>>()?;
        let start_clock_s = engine.time(sys::EN_TimeParameter_EN_STARTTIME)?;
        Ok(Self {
            name: name.to_owned(),
            nodes,
            links,
            tanks,
            start_clock_s,
            demands,
            units,
            text: text.to_owned(),
        })
    }

    /// What all consumers ask for at this time into the run, by the file alone.
    pub fn demand_lps(&self, time_s: u64) -> f64 {
        self.demands.iter().map(|demand| demand.at(time_s)).sum()
    }

    /// The place of the node with this id.
    pub fn node(&self, id: &str) -> Option<usize> {
        self.nodes.iter().position(|node| node.id == id)
    }

    /// The place among the links of the pump with this id.
    pub fn pump(&self, id: &str) -> Option<usize> {
        self.pumps().find(|&link| self.links[link].id == id)
    }

    /// The places of all pumps among the links.
    pub fn pumps(&self) -> impl Iterator<Item = usize> {
        (0..self.links.len()).filter(|&link| self.links[link].is_pump)
    }
}

/// As in the engine, a pump's own price and pattern each override the global one.
fn tariff(engine: &Engine, pump: usize) -> Result<Option<Pattern>> {
    let own_or_global = |own, global| -> Result<f64> {
        let own = engine.link(pump, own)?;
        if own > 0.0 {
            Ok(own)
        } else {
            engine.option(global)
        }
    };
    let price = own_or_global(
        sys::EN_LinkProperty_EN_PUMP_ECOST,
        sys::EN_Option_EN_GLOBALPRICE,
    )?;
    let pattern = own_or_global(
        sys::EN_LinkProperty_EN_PUMP_EPAT,
        sys::EN_Option_EN_GLOBALPATTERN,
    )?;
    let tariff = Pattern::read(engine, pattern, price)?;
    Ok(Some(tariff).filter(|tariff| tariff.mean() > 0.0 && tariff.mean().is_finite()))
}

/// The engine's parser crashes, instead of complaining, on two kinds of line that lack their
/// number.
fn refuse_fatal_lines(name: &str, text: &str) -> Result<()> {
    let mut section = String::new();
    for (index, line) in text.lines().enumerate() {
        let content = line
            .split(';')
            .next()
            .unwrap_or("")
            .trim()
            .to_ascii_uppercase();
        let is_fatal = match content.split_whitespace().collect::<Vec<_>>()[..] {
            [first, ..] if first.starts_with('[') => {
                section = first.to_owned();
                false
            }
            [keyword] => section.starts_with("[RULE") && keyword.starts_with("PRIORITY"),
            [_, kind] => section.starts_with("[SOURCE") && kind.starts_with(char::is_alphabetic),
            _ => false,
        };
        if is_fatal {
            return Err(Error::Input(format!(
                "{name} line {}: {:?} needs a number after it",
                index + 1,
                line.trim()
            )));
        }
    }
    Ok(())
}
