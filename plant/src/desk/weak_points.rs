//! What each single failure would do at a site, and what would remove a weakness.

use anyhow::Result;
use isobar_control::model::TankEffects;
use isobar_hydraulics::Metres;
use isobar_scenario::ZoneSpec;
use isobar_scenario::wiring::FieldWiring;

/// A drive's watchdog should outlast this many lost heartbeats.
const LOST_HEARTBEATS: f64 = 3.0;

pub struct WeakPoints<'a> {
    spec: &'a ZoneSpec,
    /// `None` for a scenario, whose simulator measures everything.
    wiring: Option<FieldWiring>,
    /// The pumps with a gauge on their outlet.
    gauged: Vec<usize>,
    tanks: Vec<TankEffects>,
}

impl<'a> WeakPoints<'a> {
    pub fn of(spec: &'a ZoneSpec) -> Result<Self> {
        let wiring = spec
            .file
            .has_field_points()
            .then(|| FieldWiring::of(spec))
            .transpose()?;
        let pumps = wiring
            .iter()
            .flat_map(|wiring| wiring.pumps.iter().enumerate());
        let gauged: Vec<usize> = pumps
            .filter_map(|(place, pump)| pump.discharge.map(|_| place))
            .collect();
        let tanks = TankEffects::all(spec, &gauged)?;
        Ok(Self {
            spec,
            wiring,
            gauged,
            tanks,
        })
    }

    /// One line for each thing that can fail.
    pub fn lines(&self) -> Vec<String> {
        let file = &self.spec.file;
        let mut lines = Vec::new();
        for (keys, tank) in self.spec.listed_tanks() {
            lines.push(format!(
                "the level of {}: {}",
                keys.id,
                self.without_level(tank)
            ));
        }
        for (node, keys) in file.nodes.iter().enumerate() {
            lines.push(format!(
                "the pressure at {}: {}",
                keys.id,
                self.without_pressure(node)
            ));
        }
        for (pump, keys) in file.pumps.iter().enumerate() {
            if self
                .wiring
                .as_ref()
                .is_some_and(|wiring| wiring.pumps[pump].flow.is_some())
            {
                let what =
                    self.steering(&[pump], "control goes on, with no guard on its least flow");
                lines.push(format!("the flow meter of {}: {what}", keys.id));
            }
            lines.push(format!("pump {}: {}", keys.id, self.without_pump(pump)));
        }
        let all: Vec<usize> = (0..file.pumps.len()).collect();
        let what = self.steering(&all, "the plant steers by its own sensors");
        lines.push(format!("an agent or the broker: {what}"));
        for (pump, keys) in file.pumps.iter().enumerate() {
            lines.push(format!(
                "the plant itself, for {}: {}",
                keys.id,
                self.watchdog(pump)
            ));
        }
        lines
    }

    /// One for each written fallback that could empty or spill a tank.
    pub fn warnings(&self) -> Vec<String> {
        let warning = |(pump, keys): (usize, &isobar_scenario::file::PumpKeys)| {
            let harm = match keys.fallback?.0 {
                None => "empty or spill",
                Some(speed) if speed.is_running() => "spill",
                Some(_) => "empty",
            };
            Some(format!(
                "{}: pump {}: holding its `fallback` could {harm} tank {}. Leave that key out, and \
                 the plant steers by the level or its estimate",
                self.spec.name,
                keys.id,
                self.spec.tank_ids()[self.tank_of(pump)?]
            ))
        };
        self.spec
            .file
            .pumps
            .iter()
            .enumerate()
            .filter_map(warning)
            .collect()
    }

    fn tank_of(&self, pump: usize) -> Option<usize> {
        self.tanks
            .iter()
            .position(|tank| tank.fillers.contains(&pump))
    }

    fn names(&self, pumps: impl Iterator<Item = usize>) -> String {
        let ids: Vec<&str> = pumps
            .map(|pump| self.spec.file.pumps[pump].id.as_str())
            .collect();
        ids.join(", ")
    }

    /// What becomes of some pumps, of which those with no written fallback do as `usual` says.
    fn steering(&self, pumps: &[usize], usual: &str) -> String {
        let has_fallback = |pump: &usize| self.spec.file.pumps[*pump].fallback.is_some();
        let names = self.names(pumps.iter().copied().filter(has_fallback));
        match (names.is_empty(), pumps.iter().all(has_fallback)) {
            (true, _) => usual.to_owned(),
            (false, true) => {
                format!("the written fallback is obeyed for {names}, whatever the demand")
            }
            (false, false) => {
                format!("the written fallback is obeyed for {names}; otherwise {usual}")
            }
        }
    }

    fn without_level(&self, tank: usize) -> String {
        let (effects, file) = (&self.tanks[tank], &self.spec.file);
        let gauge = effects
            .gauges
            .first()
            .map(|&(point, _)| match file.nodes.get(point) {
                Some(node) => &node.id,
                None => &file.pumps[self.gauged[point - file.nodes.len()]].id,
            });
        let usual = match gauge {
            _ if effects.fillers.is_empty() => {
                "it is estimated, and no pump here fills it".to_owned()
            }
            Some(id) => format!("it is kept near its middle, by the flows and the gauge at {id}"),
            None => {
                "it is kept near its middle by the flows alone, whose error grows, and a drift \
                     goes unseen. A pressure gauge in its zone or a float switch would mend that"
                    .to_owned()
            }
        };
        self.steering(&effects.fillers, &usual)
    }

    fn without_pressure(&self, node: usize) -> String {
        let file = &self.spec.file;
        let listed = &file.nodes[node].pumps;
        let answers = |pump: &usize| listed.is_empty() || listed.contains(&file.pumps[*pump].id);
        let pumps: Vec<usize> = (0..file.pumps.len()).filter(answers).collect();
        let mut gauges = self.tanks.iter().flat_map(|tank| &tank.gauges);
        let sees_demand = self.wiring.as_ref().is_none_or(|wiring| {
            wiring.demand.is_some() || wiring.pumps.iter().all(|pump| pump.flow.is_some())
        });
        let remedy = "A flow meter on each pump would mend that";
        let usual = if gauges.any(|gauge| gauge.0 == node) {
            "a tank holds it, so nothing changes".to_owned()
        } else if sees_demand {
            "the pumps steer by their flow, a little high".to_owned()
        } else if self.spec.network.is_some() && !self.spec.is_learned() {
            format!("the pumps steer by the file's demand, and miss a fire. {remedy}")
        } else {
            format!(
                "the pumps repeat yesterday's speeds, or hold on a first day, and miss a fire. {remedy}"
            )
        };
        self.steering(&pumps, &usual)
    }

    fn without_pump(&self, pump: usize) -> String {
        let tank = self.tank_of(pump);
        let shares_duty = |&other: &usize| other != pump && self.tank_of(other) == tank;
        let others = self.names((0..self.spec.file.pumps.len()).filter(shares_duty));
        let remedy = "A standby pump would mend that";
        match (tank, &self.spec.network) {
            _ if !others.is_empty() => format!("its duty passes to {others}, as far as that can"),
            (Some(tank), Some(network)) if self.tanks[tank].demand_lps > 0.0 => {
                let (low, high) = (network.tanks[tank].min_level, network.tanks[tank].max_level);
                let middle = Metres(low.0.midpoint(high.0));
                let stored_m3 = network.volume_m3(tank, middle) - network.volume_m3(tank, low);
                let hours = stored_m3 / (3.6 * self.tanks[tank].demand_lps);
                let id = &self.spec.tank_ids()[tank];
                format!(
                    "nothing else fills {id}, which lasts {hours:.0} h from half full. {remedy}"
                )
            }
            _ => format!("no other pump takes its duty. {remedy}"),
        }
    }

    fn watchdog(&self, pump: usize) -> String {
        let after_s = LOST_HEARTBEATS * self.spec.file.bridge.heartbeat_s;
        let what = match self.tank_of(pump) {
            Some(tank) => format!(
                "hand over to level switches on {}. To hold would spill it, and to stop would empty it",
                self.spec.tank_ids()[tank]
            ),
            None => {
                "go to the drive's own pressure loop, or else to a speed that is safe at night. \
                     It must not stop"
                    .to_owned()
            }
        };
        format!("after {after_s} s, its watchdog must {what}")
    }
}
