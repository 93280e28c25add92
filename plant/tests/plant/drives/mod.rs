//! The bridge, the guard and the agents against drives with a state, in virtual time.

mod drive;
mod failures;
mod faults;
mod files;
mod line;
mod protection;
mod schedules;

use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use isobar_agent::Agent;
use isobar_control::plan::{Outlook, Planner, Timetable};
use isobar_control::zone::{Zone, ZoneOptions};
use isobar_field::Bridge;
use isobar_planner::Rolling;
use isobar_plant::alarm::{Alarm, Kind};
use isobar_plant::guard::Reason;
use isobar_plant::process::Process;
use isobar_plant::round::Collector;
use isobar_scenario::ZoneSpec;
use isobar_scenario::released::Scenario;
use isobar_wire::{Cost, Message, Round};

use crate::sites;
use drive::Drive;
use line::{Line, Plug};

const TWIN: &str = "network = 'two-stations.inp'\n";
const OFF: &str = "off = { min_run_s = 120, min_rest_s = 240, starts_per_hour = 3 }\n";
const FLOAT: &str = "table = 'input', base = 0, type = 'f32', word_order = 'high-first'";

/// `[pump.io]` with a profile, and two meters.
fn by_profile(unit: usize) -> String {
    format!(
        "[pump.io]\nprofile = 'abb-drives'\nunit_id = {unit}\nflow = \
         {{ address = 0, {FLOAT} }}\npower = {{ address = 2, {FLOAT} }}\n"
    )
}

/// The same in the seven points of the first release.
fn by_points(unit: usize) -> String {
    let (at, word) = (
        format!("device = 'line', unit_id = {unit}"),
        "table = 'holding', base = 40001",
    );
    format!(
        "[pump.io]\nrun = {{ {at}, {word}, address = 40001, on = 0x047F, off = 0x047E }}\n\
         command = {{ {at}, {word}, address = 40002, scale = 0.00005 }}\n\
         speed = {{ {at}, {word}, address = 40005, scale = 0.00005 }}\n\
         fault = {{ {at}, {word}, address = 40004, bit = 3 }}\n\
         hand = {{ {at}, {word}, address = 40004, bit = 9, invert = true }}\n\
         flow = {{ {at}, address = 0, {FLOAT} }}\npower = {{ {at}, address = 2, {FLOAT} }}\n"
    )
}

/// A site file up to its pumps.
fn header(top: &str) -> String {
    format!(
        "{top}[bridge]\nwrite = true\nrehearsal = true\n[cost]\nmove = 0.6\n\
         [[device]]\nid = 'line'\nrtu = '/dev/null'\nbaud = 9600\n\
         [[node]]\nid = 'Hill'\nsetpoint_m = 25\nweight = 2\nhard_min_m = 10\nhard_max_m = 45\n\
         sensor = {{ device = 'line', unit_id = 200, address = 0, unit = 'm', {FLOAT} }}\n"
    )
}

/// A site on `two-stations`, with more keys for each pump.
fn site_file(top: &str, keys: [&str; 2], io: fn(usize) -> String) -> String {
    let pump = |(place, id): (usize, &str)| {
        format!(
            "[[pump]]\nid = '{id}'\nmin_speed = 0.7\nmax_speed = 1\nramp = 0.03\nfallback \
             = 0.85\nmin_flow_lps = 1.5\n{}{}",
            keys[place],
            io(place + 1)
        )
    };
    header(top)
        + &["west", "east"]
            .into_iter()
            .enumerate()
            .map(pump)
            .collect::<String>()
}

/// A planner that is always waited for, so that a run in virtual time is repeatable.
struct Awaited(Rolling);

impl Planner for Awaited {
    fn ask(&mut self, outlook: Outlook) {
        self.0.ask(outlook);
    }

    fn answer(&mut self, _: bool) -> Option<anyhow::Result<Timetable>> {
        self.0.answer(true)
    }
}

/// A plant with its agents, on a line.
struct Site {
    line: Arc<Mutex<Line>>,
    zone: Zone,
    agents: Vec<Agent>,
    collector: Collector,
    round: Round,
    /// When the plant's first round was.
    began: Duration,
    has_broker: bool,
    dead_agent: Option<usize>,
    /// The alarms of the latest round.
    alarms: Vec<Alarm>,
}

impl Site {
    /// On the built-in network from this hour, with both drives at this speed.
    fn new(text: &str, hour: u32, speed: f64) -> Self {
        let spec = if text.contains(TWIN) {
            sites::spec_from(hour, text)
        } else {
            sites::spec(text)
        };
        static REAL: std::sync::LazyLock<Scenario> =
            std::sync::LazyLock::new(|| Scenario::built_in().unwrap());
        let drives = vec![Drive::running(speed); spec.limits.len()];
        let mut line = Line::new(&spec, &REAL, &[], drives);
        line.start_s = u64::from(hour) * 3600;
        Self::on(&spec, Arc::new(Mutex::new(line)))
    }

    fn on(spec: &ZoneSpec, line: Arc<Mutex<Line>>) -> Self {
        let bridge = Bridge::on(
            spec,
            Arc::new(isobar_field::wiring(spec).unwrap()),
            Box::new(Plug(Arc::clone(&line))),
        );
        let mut zone = Zone::bridged(spec, Box::new(bridge), ZoneOptions::default()).unwrap();
        if let Some(keys) = spec.file.plan {
            zone = zone.with_planner(Box::new(Awaited(Rolling::start(spec, keys).unwrap())), keys);
        }
        let agents: Vec<Agent> = zone
            .players()
            .iter()
            .map(|id| Agent::new(id, None, 0))
            .collect();
        let began = line.lock().unwrap().now;
        Self {
            collector: Collector::new(1, agents.len(), Duration::from_secs(2)),
            line,
            zone,
            agents,
            round: Round(0),
            began,
            has_broker: true,
            dead_agent: None,
            alarms: Vec::new(),
        }
    }

    fn line(&self) -> MutexGuard<'_, Line> {
        self.line.lock().unwrap()
    }

    fn drive(&self, pump: usize) -> Drive {
        self.line().drives[pump].clone()
    }

    fn pressure_m(&self) -> f64 {
        self.line().truth.pressures[0].0
    }

    fn reason(&self, pump: usize) -> Reason {
        self.zone.commands[pump].reason
    }

    fn has_alarm(&self, kind: Kind, words: &str) -> bool {
        self.alarms
            .iter()
            .any(|alarm| alarm.kind == kind && alarm.to_string().contains(words))
    }

    fn next_round(&self) -> Duration {
        self.began + self.line().round * self.round.0 as u32
    }

    /// Measures and commands, and leaves the line in mid-round, where the next event befalls it.
    fn play_round(&mut self) {
        let (begins, length) = (self.next_round(), self.line().round);
        self.line().serve(begins, false);
        let mut costs = vec![Cost::default(); self.agents.len()];
        self.zone.measure(self.round).unwrap();
        self.zone.price(&mut costs);
        self.collector.open(self.round, &mut costs, Duration::ZERO);
        for (player, (agent, cost)) in self
            .agents
            .iter_mut()
            .zip(&costs)
            .enumerate()
            .filter(|(player, _)| self.has_broker && self.dead_agent != Some(*player))
        {
            self.collector
                .handle_action(player, &agent.handle(cost).unwrap().encode(), false);
        }
        self.zone
            .apply(&self.collector.close(!self.has_broker))
            .unwrap();
        self.alarms = self.zone.reading.alarms.clone();
        self.collector
            .alarms(&self.zone.players(), &mut self.alarms);
        self.line().serve(begins + length / 2, false);
        self.round = self.round.next();
    }

    /// Plays rounds, and looks at each.
    fn play(&mut self, rounds: u32, mut look: impl FnMut(&Self)) {
        for _ in 0..rounds {
            self.play_round();
            look(self);
        }
    }
}
