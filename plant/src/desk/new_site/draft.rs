//! The text of a new site file. Each value that is only a guess has a comment that starts `CHECK`.

use super::{Flags, Sensor};
use crate::desk::init::quoted;

/// Stand-ins for flags that were not given.
const USUAL_SETPOINT_M: f64 = 30.0;
const USUAL_KW: f64 = 30.0;
/// The hard limits are this far from the set point, and the lower at least half of it.
const UNDER_M: f64 = 15.0;
const OVER_M: f64 = 20.0;
/// A topic is stale after this many of its periods, and no sooner than this.
const STALE_PERIODS: u32 = 3;
const LEAST_STALE_S: u32 = 60;

pub struct Draft<'a> {
    pub flags: &'a Flags,
    pub site: &'a str,
    /// Its path, for a shell.
    pub file: &'a str,
    pub profile: &'a str,
    /// Those of the profile's points.
    pub roles: &'a [&'static str],
}

impl Draft<'_> {
    pub fn text(&self) -> String {
        let pumps = (1..).zip(&self.flags.pumps);
        let pumps = pumps.map(|(unit_id, id)| self.pump(id, unit_id));
        let parts = [self.head(), self.device(), self.node()];
        let paragraphs = parts.into_iter().chain(pumps);
        paragraphs.collect::<Vec<_>>().join("\n")
    }

    fn head(&self) -> String {
        let (site, file) = (quoted(self.site), self.file.replace(char::is_control, "?"));
        let broker = match self.flags.sensor {
            Sensor::Modbus { .. } => "",
            Sensor::Topic(_) => " --broker URL",
        };
        let rehearsal = match self.profile {
            "simulator" => "rehearsal = true   # allows --pace; never set it for real equipment\n",
            _ => "",
        };
        let agents = if broker.is_empty() {
            " --local"
        } else {
            broker
        };
        format!(
            r#"# Written by `plant new-site`. Go through each line marked CHECK, and then:
#   plant check {file} --probe{broker}
#   plant --bridge {file} --shadow{agents}
# The first shows every value, to compare with a gauge. Stop the second with Ctrl-C after a day or
# more, for its report. Neither writes to a drive. docs/bridge.md has the steps after that.
version = 1
site = {site}
round_s = 10

[bridge]
write = false   # shadow mode only; set it to true once a shadow run looks right
{rehearsal}
[model]
source = "learned"   # from the measurements, with no network file; for a zone with no tank

[cost]
move = 0.6   # a change of speed must save this many kW; more gives fewer moves
shared_power = true   # no pump gains by passing its load on
"#
        )
    }

    fn device(&self) -> String {
        let address = quoted(&self.flags.address);
        let line = if self.flags.address.starts_with(['/', '.']) {
            format!(
                r#"rtu = {address}
baud = 19200   # CHECK: as set on the drives
parity = "even"   # CHECK: or "none" or "odd"
"#
            )
        } else {
            format!("tcp = {address}\n")
        };
        format!("[[device]]\nid = \"station\"\n{line}")
    }

    fn node(&self) -> String {
        let (id, unit) = (quoted(&self.flags.node), &self.flags.sensor_unit);
        let setpoint_m = self.flags.setpoint.unwrap_or(USUAL_SETPOINT_M);
        let check = mark(self.flags.setpoint);
        let low_m = (setpoint_m - UNDER_M).max(setpoint_m / 2.0).floor();
        let high_m = (setpoint_m + OVER_M).ceil();
        let (point, period_s) = (self.point(), self.flags.sensor_period);
        let logger = match period_s {
            Some(period_s) => format!("[[sensor]]\nnode = {id}\nperiod_s = {period_s}"),
            None => format!("# If it is a logger:\n# [[sensor]]\n# node = {id}\n# period_s = 900"),
        };
        format!(
            r#"[[node]]
id = {id}
setpoint_m = {setpoint_m}   # {check}the pressure to hold, in metres
hard_min_m = {low_m}   # CHECK: under this the guard speeds the pumps up, whatever agents ask
hard_max_m = {high_m}   # CHECK: over this it slows them

[node.sensor]
{point}
unit = "{unit}"
# range = [0.5, 10]   # in that unit: any other value is a fault, such as a cut wire's

{logger}
"#
        )
    }

    fn point(&self) -> String {
        match &self.flags.sensor {
            Sensor::Modbus {
                unit_id,
                table,
                address,
                base,
            } => format!(
                r#"device = "station"
unit_id = {unit_id}
table = "{table}"
address = {address}
base = {base}
type = "f32"   # CHECK: for a whole number write "u16" or "i16", add a `scale`, and drop the next line
word_order = "high-first"   # CHECK: or "low-first""#
            ),
            Sensor::Topic(topic) => {
                let period_s = self.flags.sensor_period.unwrap_or(0);
                format!(
                    r#"topic = {}
# json_path = "$.value"   # if the message is JSON, and not a bare number
max_age_s = {}   # CHECK: a longer silence is a fault"#,
                    quoted(topic),
                    (STALE_PERIODS * period_s).max(LEAST_STALE_S)
                )
            }
        }
    }

    fn pump(&self, id: &str, unit_id: usize) -> String {
        let (id, profile) = (quoted(id), quoted(self.profile));
        let limits = if self.roles.contains(&"running") {
            "off = { min_run_s = 300, min_rest_s = 300, starts_per_hour = 4 }   # CHECK: the maker's limits"
        } else {
            "min_speed = 0.70   # CHECK: the slowest that it may turn, where 1 is nominal
max_speed = 1.00
ramp = 0.03   # the most that its speed may change in one round
# off = {}   # lets it stop, which is where most of a saving lies"
        };
        let mut text = format!(
            r#"[[pump]]
id = {id}
{limits}
# fallback = "hold"   # or a speed, for when its sensor or agent is lost; without it, the plant steers

[pump.io]
profile = {profile}
unit_id = {unit_id}   # CHECK: its drive's Modbus unit
"#
        );
        if !self.roles.contains(&"power") {
            text += &format!(
                "rated_kw = {}   # {}its power at full speed; a point `power` is better\n",
                self.flags.rated_kw.unwrap_or(USUAL_KW),
                mark(self.flags.rated_kw)
            );
        }
        if !self.roles.contains(&"flow") {
            text += r#"# Add its flow meter if it has one. Without, no pump is stopped and a logger is too slow.
# flow = { unit_id = 4, table = "input", address = 30001, base = 30001, scale = 0.1, unit = "L/s" }
"#;
        }
        text
    }
}

/// The start of the comment on a value that the user may have left out.
fn mark(given: Option<f64>) -> &'static str {
    if given.is_some() { "" } else { "CHECK: " }
}
