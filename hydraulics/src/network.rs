//! What an `.inp` file says, before anything is simulated.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;

use epanet_sys as sys;

use crate::Metres;
use crate::engine::{Engine, Error, Result};
use crate::source::{NoBreakSpace, Source};
use crate::units::{Units, metres_per_pressure_unit};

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

/// How a file describes a pump, where that bears on how far its figures can be trusted.
#[derive(Debug, Clone, Copy, Default)]
#[non_exhaustive]
pub struct PumpModel {
    /// It has a power and no head curve, so it lifts any flow to any height.
    pub has_constant_power: bool,
    /// Its efficiency follows a curve, and is not one figure for every flow.
    pub has_efficiency_curve: bool,
    /// A pattern sets its speed.
    pub has_speed_pattern: bool,
}

/// A demand that is negative: water that enters at a junction.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Inflow {
    pub node: usize,
    /// Its number among the junction's demands.
    pub number: i32,
    pub base: f64,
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
    /// For each tank, its levels and volumes. Empty for a cylinder.
    volume_curves: Vec<Vec<(f64, f64)>>,
    reservoirs: Vec<usize>,
    pub(crate) pump_models: BTreeMap<usize, PumpModel>,
    demand_charge: f64,
    pub(crate) timed_until_s: Option<u64>,
    has_leaks: bool,
    required_pressure: Option<Metres>,
    pub(crate) inflows: Vec<Inflow>,
    pub(crate) units: Units,
    pub(crate) pressure_unit_m: f64,
    pub(crate) source: Source,
}

/// Reading it.
impl Network {
    /// Parses the text of an `.inp` file. An error gives `name` and the line.
    pub fn parse(name: &str, text: &str) -> Result<Self> {
        Self::parse_with(name, text, NoBreakSpace::Gap).or_else(|error| {
            let retry = text
                .contains('\u{a0}')
                .then(|| Self::parse_with(name, text, NoBreakSpace::Letter));
            retry.and_then(Result::ok).ok_or(error)
        })
    }

    fn parse_with(name: &str, text: &str, space: NoBreakSpace) -> Result<Self> {
        let source = Source::read(name, text, space).map_err(Error::Input)?;
        let engine = Engine::open(&source)?;
        Self::read(source, &engine).map_err(|error| match error {
            Error::Engine(_) => Error::Input(format!("{name}: {error}")),
            other => other,
        })
    }

    fn read(source: Source, engine: &Engine) -> Result<Self> {
        let pressure_unit_m = metres_per_pressure_unit(engine)?;
        let required = engine.required_pressure()?;
        let mut network = Self {
            name: source.name.clone(),
            nodes: Vec::new(),
            links: Vec::new(),
            tanks: Vec::new(),
            start_clock_s: engine.time(sys::EN_TimeParameter_EN_STARTTIME)?,
            demands: Vec::new(),
            volume_curves: Vec::new(),
            reservoirs: Vec::new(),
            pump_models: BTreeMap::new(),
            demand_charge: engine.option(sys::EN_Option_EN_DEMANDCHARGE)?,
            required_pressure: required.map(|pressure| Metres(pressure * pressure_unit_m)),
            inflows: Vec::new(),
            timed_until_s: None,
            has_leaks: false,
            units: Units::of(engine.flow_units()?),
            pressure_unit_m,
            source,
        };
        for node in 0..engine.count(sys::EN_CountType_EN_NODECOUNT)? {
            network.read_node(engine, node)?;
        }
        network.read_demands(engine)?;
        network.read_links(engine)?;
        network.timed_until_s = network.read_timed_until_s(engine)?;
        network.has_leaks = network.read_has_leaks(engine)?;
        Ok(network)
    }

    fn read_has_leaks(&self, engine: &Engine) -> Result<bool> {
        let emitters =
            (0..self.nodes.len()).map(|node| engine.node(node, sys::EN_NodeProperty_EN_EMITTER));
        let cracks = [
            sys::EN_LinkProperty_EN_LEAK_AREA,
            sys::EN_LinkProperty_EN_LEAK_EXPAN,
        ];
        let cracks = (0..self.links.len())
            .flat_map(|link| cracks.map(|property| engine.link(link, property)));
        let sizes: Vec<f64> = emitters.chain(cracks).collect::<Result<_>>()?;
        Ok(sizes.iter().any(|size| *size > 0.0))
    }

    fn read_node(&mut self, engine: &Engine, node: usize) -> Result<()> {
        let (id, metres) = (self.source.id(&engine.node_id(node)?), self.units.metres);
        let length = |property| match engine.node(node, property)? * metres {
            metres if metres.abs() < 1e9 => Ok(Metres(metres)),
            metres => Err(Error::Input(format!(
                "{}: node {id:?} has a height or size of {metres:e}",
                self.name
            ))),
        };
        let (kind, elevation) = (
            engine.node_type(node)?,
            length(sys::EN_NodeProperty_EN_ELEVATION)?,
        );
        if kind == sys::EN_NodeType_EN_TANK {
            let diameter = length(sys::EN_NodeProperty_EN_TANKDIAM)?;
            self.tanks.push(Tank {
                node,
                min_level: length(sys::EN_NodeProperty_EN_MINLEVEL)?,
                max_level: length(sys::EN_NodeProperty_EN_MAXLEVEL)?,
                area_m2: diameter.0.powi(2) * std::f64::consts::FRAC_PI_4,
            });
            let curve = engine.curve(engine.node(node, sys::EN_NodeProperty_EN_VOLCURVE)?)?;
            let in_si = |(level, volume): (f64, f64)| (level * metres, volume * metres.powi(3));
            self.volume_curves
                .push(curve.into_iter().map(in_si).collect());
        } else if kind == sys::EN_NodeType_EN_RESERVOIR {
            self.reservoirs.push(node);
        }
        self.nodes.push(Node {
            id,
            is_junction: kind == sys::EN_NodeType_EN_JUNCTION,
            has_demand: false,
            elevation,
            position: engine
                .position(node)
                .filter(|(x, y)| x.is_finite() && y.is_finite()),
        });
        Ok(())
    }

    /// Sorts the junctions' demands into consumers and inflows.
    fn read_demands(&mut self, engine: &Engine) -> Result<()> {
        let default = engine.option(sys::EN_Option_EN_DEMANDPATTERN)?;
        // By pattern: its factors, and the consumers' base demands on it.
        let mut patterns = BTreeMap::<i32, (Pattern, f64)>::new();
        let all = self.nodes.iter_mut().enumerate();
        let junctions = all.filter(|(_, node)| node.is_junction);
        for (place, node) in junctions {
            for (number, (base, pattern)) in (1..).zip(engine.demands(place)?) {
                let (factors, total) = match patterns.entry(pattern) {
                    Entry::Occupied(known) => known.into_mut(),
                    Entry::Vacant(new) => {
                        let number = if pattern == 0 {
                            default
                        } else {
                            f64::from(pattern)
                        };
                        new.insert((Pattern::read(engine, number, 1.0)?, 0.0))
                    }
                };
                if base != 0.0 && base * factors.mean() < 0.0 {
                    self.inflows.push(Inflow {
                        node: place,
                        number,
                        base,
                    });
                } else if base > 0.0 {
                    node.has_demand = true;
                    *total += base;
                }
            }
        }
        let lps = self.units.lps * engine.option(sys::EN_Option_EN_DEMANDMULT)?;
        for (mut pattern, base) in patterns.into_values().filter(|found| found.1 > 0.0) {
            pattern
                .values
                .iter_mut()
                .for_each(|factor| *factor *= base * lps);
            self.demands.push(pattern);
        }
        Ok(())
    }

    fn read_links(&mut self, engine: &Engine) -> Result<()> {
        for link in 0..engine.count(sys::EN_CountType_EN_LINKCOUNT)? {
            let is_pump = engine.link_type(link)? == sys::EN_LinkType_EN_PUMP;
            let has = |property| engine.link(link, property).map(|value| value > 0.0);
            if is_pump {
                let model = PumpModel {
                    has_constant_power: has(sys::EN_LinkProperty_EN_PUMP_POWER)?,
                    has_efficiency_curve: has(sys::EN_LinkProperty_EN_PUMP_ECURVE)?,
                    has_speed_pattern: has(sys::EN_LinkProperty_EN_LINKPATTERN)?,
                };
                self.pump_models.insert(link, model);
            }
            self.links.push(Link {
                id: self.source.id(&engine.link_id(link)?),
                is_pump,
                ends: engine.link_ends(link)?,
                automations: usize::from(has(sys::EN_LinkProperty_EN_LINKPATTERN)?),
                tariff: if is_pump { tariff(engine, link)? } else { None },
            });
        }
        let controlled = engine.controls()?.into_iter().map(|control| control.link);
        let actions = engine.rules()?.into_iter().flat_map(|rule| rule.actions);
        for link in controlled.chain(actions.map(|action| action.link)) {
            if let Some(link) = self.links.get_mut(link) {
                link.automations += 1;
            }
        }
        Ok(())
    }
}

/// What it says.
impl Network {
    /// What was skipped in the file, or read as an older EPANET would.
    pub fn notices(&self) -> &[String] {
        &self.source.notices
    }

    /// If the file switches a pump at a time into its run: the end of that run, or its last such
    /// time if that is later. Its controls say nothing of what follows.
    pub fn timed_until_s(&self) -> Option<u64> {
        self.timed_until_s
    }

    /// Whether it has emitters, or pipes that leak.
    pub fn has_leaks(&self) -> bool {
        self.has_leaks
    }

    /// The places of the reservoirs among the nodes.
    pub fn reservoirs(&self) -> &[usize] {
        &self.reservoirs
    }

    /// Whether water from this node can reach no consumer or tank without passing a pump.
    pub fn is_pumped_source(&self, node: usize) -> bool {
        self.outlets(node).is_empty()
    }

    /// Whether an inflow, such as a spring, has nowhere to go but the tank at this place.
    pub fn is_spring_fed(&self, tank: usize) -> bool {
        let only = [self.tanks[tank].node];
        self.inflows
            .iter()
            .any(|inflow| self.outlets(inflow.node) == only)
    }

    /// The first consumers and tanks that water from a node reaches without passing a pump.
    fn outlets(&self, node: usize) -> Vec<usize> {
        let mut neighbours = vec![Vec::new(); self.nodes.len()];
        for &Link {
            ends: (from, to), ..
        } in self.links.iter().filter(|link| !link.is_pump)
        {
            neighbours[from].push(to);
            neighbours[to].push(from);
        }
        let (mut next, mut found) = (vec![node], Vec::new());
        while let Some(reached) = next.pop() {
            if !self.nodes[reached].has_demand && self.tanks.iter().all(|tank| tank.node != reached)
            {
                next.append(&mut neighbours[reached]);
            } else if !found.contains(&reached) {
                found.push(reached);
            }
        }
        found
    }

    /// The places of the nodes that have consumers.
    pub fn consumers(&self) -> impl Iterator<Item = usize> {
        (0..self.nodes.len()).filter(|&node| self.nodes[node].has_demand)
    }

    /// How the file describes the pump at this place among the links.
    pub fn pump_model(&self, link: usize) -> PumpModel {
        self.pump_models.get(&link).copied().unwrap_or_default()
    }

    /// The price of each kW of the run's highest power.
    pub fn demand_charge(&self) -> f64 {
        self.demand_charge
    }

    /// If demand depends on pressure: the pressure at which consumers get all that they ask for.
    pub fn required_pressure(&self) -> Option<Metres> {
        self.required_pressure
    }

    /// The water in a tank at this level, over its lowest level.
    pub fn volume_m3(&self, tank: usize, level: Metres) -> f64 {
        let (curve, tank) = (&self.volume_curves[tank], &self.tanks[tank]);
        if curve.len() < 2 {
            return (level - tank.min_level).0 * tank.area_m2;
        }
        let at = |level: Metres| {
            let upper = curve
                .partition_point(|point| point.0 < level.0)
                .clamp(1, curve.len() - 1);
            let (low, high) = (curve[upper - 1], curve[upper]);
            low.1 + (high.1 - low.1) * (level.0 - low.0) / (high.0 - low.0)
        };
        at(level) - at(tank.min_level)
    }

    /// A tank's cross-section at a level.
    pub fn area_m2(&self, tank: usize, level: Metres) -> f64 {
        const SLICE: Metres = Metres(0.01);
        (self.volume_m3(tank, level + SLICE) - self.volume_m3(tank, level - SLICE))
            / (2.0 * SLICE.0)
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
