//! The sites on which failures are tried: each one's file, and the real network behind it.

use isobar_scenario::{BUILT_IN_NETWORK, ZoneSpec};

use crate::drives::FLOAT;
use crate::sites;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Place {
    /// `hilltop`, under its plan.
    Tower,
    /// The same with no gauge in the tower's zone.
    BareTower,
    /// `two-stations`, with no network file.
    Learned,
    /// The same with one.
    Twin,
}

impl Place {
    pub fn has_tanks(self) -> bool {
        matches!(self, Self::Tower | Self::BareTower)
    }

    pub fn pumps(self) -> &'static [&'static str] {
        if self.has_tanks() {
            &["well1", "well2", "booster"]
        } else {
            &["west", "east"]
        }
    }

    pub fn nodes(self) -> &'static [&'static str] {
        match self {
            Self::Tower => &["School", "Farm"],
            Self::BareTower => &["Farm"],
            Self::Learned | Self::Twin => &["Hill"],
        }
    }

    pub fn tanks(self) -> &'static [&'static str] {
        if self.has_tanks() {
            &["Tower", "Hilltop"]
        } else {
            &[]
        }
    }

    /// The site's file. Each of its pumps has these keys too, and this profile.
    pub fn site(
        self,
        hour: u32,
        pump_keys: [&str; 2],
        profile: &str,
        has_flow_meters: bool,
    ) -> ZoneSpec {
        let sensor = |place: usize| {
            format!(
                "sensor = {{ device = 'line', unit_id = 200, address = {}, unit = 'm', {FLOAT} }}\n",
                2 * place
            )
        };
        let power = format!("power = {{ address = 2, {FLOAT} }}\n");
        let mut text = self.with_each_sensor(sensor);
        for (place, id) in self.pumps().iter().enumerate() {
            let unit = place + 1;
            text += &match self.has_tanks() {
                true => format!(
                    "[[pump]]\nid = '{id}'\noff = {{ min_run_s = 600, min_rest_s = 600, starts_per_hour = 3 }}\n\
                     [pump.io]\nunit_id = {unit}\nrunning = {{ table = 'discrete', address = 0, base = 0 }}\n\
                     run = {{ table = 'holding', address = 0, base = 0, on = 0x047F, off = 0x047E }}\n\
                     fault = {{ table = 'holding', address = 3, base = 0, bit = 3 }}\n"
                ),
                false => format!(
                    "[[pump]]\nid = '{id}'\n{}[pump.io]\nprofile = '{profile}'\nunit_id = {unit}\n",
                    pump_keys[place]
                ),
            };
            text += &power;
            if has_flow_meters {
                text += &format!("flow = {{ address = 0, {FLOAT} }}\n");
            }
        }
        let heartbeat_s = if self.has_tanks() { 60 } else { 2 };
        text += &format!(
            "[bridge]\nwrite = true\nrehearsal = true\nheartbeat_s = {heartbeat_s}\n[[device]]\nid = 'line'\nrtu = '/dev/null'\nbaud = 9600\n"
        );
        with_network(&self.network(hour), &text)
    }

    fn with_each_sensor(self, sensor: impl Fn(usize) -> String) -> String {
        let mut text = match self {
            Self::Learned => "model.source = 'learned'\ncost.move = 0.6\n",
            Self::Twin => "network = 'net.inp'\ncost.move = 0.6\n",
            _ => {
                "network = 'net.inp'\nround_s = 300\nplan = { effort = 0.02, replan_h = 3 }\n\
                  cost = { move = 0.1, switch = 2, shared_power = true }\n"
            }
        }
        .to_owned();
        let keys = |id| match id {
            "Hill" => "setpoint_m = 25\nhard_min_m = 10\nhard_max_m = 45",
            "Tower" => {
                "target_m = 4.5\nweight = 55\nhard_min_m = 0.6\nhard_max_m = 5.8\npumps = ['well1', 'well2']"
            }
            "Hilltop" => {
                "target_m = 3.5\nweight = 30\nhard_min_m = 0.45\nhard_max_m = 4.3\npumps = ['booster']"
            }
            _ => "band_m = [20, 70]\nweight = 40",
        };
        for (place, id) in self.nodes().iter().chain(self.tanks()).enumerate() {
            let table = if place < self.nodes().len() {
                "node"
            } else {
                "tank"
            };
            text += &format!("[[{table}]]\nid = '{id}'\n{}\n{}", keys(id), sensor(place));
        }
        text
    }

    /// The network file, whose day begins at this hour.
    fn network(self, hour: u32) -> String {
        let text = if self.has_tanks() {
            sites::file("hilltop.inp")
        } else {
            BUILT_IN_NETWORK.to_owned()
        };
        text.replace("[TIMES]", &format!("[TIMES]\nPattern Start {hour}:00"))
    }

    /// What is really there. With `wrong` at 0.15, pipes are 15% rougher and the first pumps worn.
    pub fn real(self, hour: u32, wrong: f64) -> ZoneSpec {
        let network = self
            .network(hour)
            .replace(
                " 120\n",
                &format!(
                    " {}\n",
                    120.0
                        * (1.0
                            - if self == Self::Learned {
                                0.0
                            } else {
                                wrong / 2.0
                            })
                ),
            )
            .replace("well 55 60", &format!("well {} 60", 55.0 - 20.0 * wrong));
        let tables = |table: &str, ids: &[&str], keys: &str| -> String {
            ids.iter()
                .map(|id| format!("[[{table}]]\nid = '{id}'\n{keys}"))
                .collect()
        };
        let (round_s, hydrant) = if self.has_tanks() {
            (300, "School")
        } else {
            (10, "Hill")
        };
        let text = format!(
            "network = 'net.inp'\nround_s = {round_s}\n{}{}\
             [[event]]\nkind = 'fire'\nnode = '{hydrant}'\nflow_lps = 0\nstart = 0\n",
            tables("pump", self.pumps(), ""),
            tables("node", self.nodes(), "setpoint_m = 25\n"),
        );
        with_network(&network, &text)
    }
}

fn with_network(network: &str, text: &str) -> ZoneSpec {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("net.inp"), network).unwrap();
    ZoneSpec::parse(&folder.path().join("site.toml"), text).unwrap()
}
