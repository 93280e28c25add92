//! The state of a site at one round, as the flat messages that `docs/monitoring.md` lists.
//!
//! Each field keeps one type, and is left out rather than null, since Grafana fixes a field's type
//! by its first value.

use std::collections::BTreeMap;

use isobar_control::account::total_kw;
use isobar_control::decision::Decision;
use isobar_host::certificate::Expiry;
use serde::{Deserialize, Serialize};

use super::View;
use crate::process::State;
use isobar_control::alarm::{Alarm, Kind};
use isobar_control::zone::Zone;

/// The most alarms that are spelled out in one message.
const MAX_ALARM_LINES: usize = 50;

/// One message: numbers and text by name.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Fields(pub serde_json::Map<String, serde_json::Value>);

impl Fields {
    fn number(mut self, name: &str, value: impl Into<Option<f64>>) -> Self {
        if let Some(value) = value.into().filter(|value| value.is_finite()) {
            self.0
                .insert(name.to_owned(), ((value * 1e6).round() / 1e6 + 0.0).into());
        }
        self
    }

    fn with(mut self, name: &str, value: impl Into<serde_json::Value>) -> Self {
        self.0.insert(name.to_owned(), value.into());
        self
    }

    /// A number, if the message has it.
    pub fn get(&self, name: &str) -> Option<f64> {
        self.0.get(name)?.as_f64()
    }

    /// A text, or nothing.
    pub fn text(&self, name: &str) -> &str {
        self.0
            .get(name)
            .and_then(|value| value.as_str())
            .unwrap_or("")
    }
}

/// Every monitoring message of one round.
#[derive(Debug, Clone, Default, Serialize)]
pub struct Snapshot {
    /// `monitor/plant`.
    pub plant: Fields,
    /// `monitor/alarms`.
    pub alarms: Fields,
    /// `monitor/<class>/<id>`, for the classes `node`, `pump`, `tank` and `agent`.
    #[serde(flatten)]
    pub items: BTreeMap<&'static str, Vec<Fields>>,
}

/// The classes of things that have a topic each.
pub const CLASSES: [&str; 4] = ["node", "pump", "tank", "agent"];

impl Snapshot {
    /// `mode` and `period_s` say what kind of run it is, and how often it is published.
    pub fn of(view: &View<'_>, mode: &str, period_s: f64) -> Self {
        let stamp = stamp(view.run, view.round.0);
        let (seats, counts) = (view.collector.seats(), view.collector.counts());
        let plant = stamp
            .clone()
            .with("mode", mode)
            .number("period_s", period_s)
            .number("round_time_ms", view.round_time.as_secs_f64() * 1000.0)
            .with("missed_deadlines", counts.missed)
            .with("ignored_actions", counts.ignored())
            .with("dropped_rows", view.recorder.dropped_rows().unwrap_or(0))
            .with("agents", seats.len())
            .with(
                "agents_online",
                seats.iter().filter(|seat| seat.is_online()).count(),
            );
        let mut snapshot = Self {
            plant,
            alarms: alarms(stamp.clone(), view.alarms),
            items: CLASSES.map(|class| (class, Vec::new())).into(),
        };
        snapshot.items.insert("agent", agents(&stamp, view));
        match view.state {
            State::Water(zone) => snapshot.add_zone(&stamp, zone, view),
            State::Game(game) => snapshot.plant = snapshot.plant.number("gap", game.gap()),
            State::Opaque => {}
        }
        snapshot
    }

    /// For a plant that has had no round.
    pub(crate) fn of_alarms(raised: &[Alarm]) -> Self {
        Self {
            alarms: alarms(Fields::default(), raised),
            ..Self::default()
        }
    }

    pub(crate) fn with_expiry(self, expiry: &Expiry) -> Self {
        let days = expiry.days_left().map(|days| days as f64);
        Self {
            plant: self.plant.number("certificate_days", days),
            ..self
        }
    }

    /// The messages of one class.
    pub fn class(&self, class: &str) -> &[Fields] {
        self.items.get(class).map_or(&[], Vec::as_slice)
    }

    fn add_zone(&mut self, stamp: &Fields, zone: &Zone, view: &View<'_>) {
        let (file, values, tally) = (
            &zone.spec().file,
            &zone.reading.values,
            view.recorder.tally(),
        );
        let item = |id: &str| stamp.clone().with("id", id);
        self.plant = std::mem::take(&mut self.plant)
            .number("time_s", zone.reading.time_s)
            .number("clock_s", zone.reading.clock_s)
            .with("feedback", zone.feedback().to_string())
            .number("power_kw", total_kw(&values.pumps))
            .number("energy_kwh", tally.kwh())
            .number("price", zone.price_now())
            .number("bill", zone.bill().money())
            .number("peak_kw", zone.bill().peak_kw())
            .number("twin_error_m", zone.model.error.map(|error| error.0));
        if let Some(source) = zone
            .estimator()
            .source()
            .filter(|_| !zone.regrets.is_empty())
        {
            self.plant
                .0
                .insert("model".to_owned(), source.to_string().into());
        }
        let nodes = file.nodes.iter().enumerate();
        let nodes = nodes.map(|(index, node)| node_fields(item(&node.id), zone, index));
        let pumps = file
            .pumps
            .iter()
            .zip(&values.pumps)
            .zip(zone.commands.iter().zip(&tally.pumps))
            .map(|((pump, duty), (command, tally))| {
                item(&pump.id)
                    .number("speed_pct", 100.0 * duty.speed.0)
                    .number("command_pct", command.speed.map(|speed| 100.0 * speed.0))
                    .with("reason", command.reason.name())
                    .number("flow_lps", duty.flow_lps)
                    .number("power_kw", duty.power_kw)
                    .number("energy_kwh", tally.kwh)
                    .with("overrides", tally.overrides)
            });
        let tanks = zone.spec().tank_ids().into_iter().zip(&values.tanks);
        let tanks = tanks.map(|(id, tank)| {
            item(id)
                .number("level_m", tank.level.0)
                .number("inflow_lps", tank.inflow_lps)
        });
        self.items.extend([
            ("node", nodes.collect()),
            ("pump", pumps.collect()),
            ("tank", tanks.collect()),
        ]);
        self.add_plan(zone);
    }

    fn add_plan(&mut self, zone: &Zone) {
        let Some(plan) = zone.plan() else { return };
        let now_s = zone.model_time_s();
        self.plant = std::mem::take(&mut self.plant)
            .number("plan_age_s", now_s.saturating_sub(plan.start_s) as f64)
            .number("plan_bill", zone.price_now().map(|_| plan.bill))
            .number(
                "demand_forecast_pct",
                zone.demand_forecast().map(|factor| 100.0 * factor),
            );
        for (pump, fields) in self.items.entry("pump").or_default().iter_mut().enumerate() {
            let next_s = plan
                .next_switch_s(pump, now_s)
                .map(|time_s| (time_s - now_s) as f64);
            *fields = std::mem::take(fields)
                .number("planned_pct", 100.0 * plan.speed(pump, now_s).0)
                .number("next_switch_s", next_s);
        }
        for (tank, fields) in self.items.entry("tank").or_default().iter_mut().enumerate() {
            *fields = std::mem::take(fields).number("planned_m", plan.level(tank, now_s).0);
        }
    }
}

/// The fields that every message has.
fn stamp(run: u64, round: u64) -> Fields {
    Fields::default()
        .with("timestamp_ms", isobar_host::clock::unix_us() / 1000)
        .with("run", run)
        .with("round", round)
}

/// The message of `monitor/index`.
pub(super) fn index_fields(view: &View<'_>, topics: &[String]) -> Fields {
    stamp(view.run, view.round.0).with("topics", topics.join(" "))
}

/// The message of `monitor/decision`.
pub(super) fn decision_fields(run: u64, decision: &Decision) -> Fields {
    stamp(run, decision.round)
        .with("number", decision.number)
        .number("clock_s", decision.clock_s)
        .with("kind", decision.kind)
        .with("subject", decision.subject.as_str())
        .with("text", decision.text.as_str())
}

fn node_fields(fields: Fields, zone: &Zone, node: usize) -> Fields {
    let (target, known) = (zone.targets.current()[node], zone.estimator().nodes()[node]);
    let pressure = zone.reading.values.pressures[node];
    fields
        .number("pressure_m", pressure.0)
        .number("setpoint_m", target.nearest(pressure).0)
        .number("error_m", target.error(pressure).0)
        .number("low_m", target.low.0)
        .number("high_m", target.high.0)
        .number("estimate_m", zone.estimator().state().pressures[node].0)
        .number("age_s", known.age_s)
        .number("model_error_m", known.model_error.map(|error| error.0))
}

fn agents(stamp: &Fields, view: &View<'_>) -> Vec<Fields> {
    let label = |player: usize, action: u16| match view.state {
        State::Water(zone) => zone.spec().limits[player]
            .ladder
            .get(usize::from(action))
            .map(ToString::to_string),
        State::Game(game) => game.game().players()[player]
            .actions
            .get(usize::from(action))
            .cloned(),
        State::Opaque => Some(action.to_string()),
    };
    let seats = view.players.iter().zip(view.collector.seats()).enumerate();
    let agent = |(player, (id, seat)): (usize, (&String, &crate::site::round::Seat))| {
        let fields = stamp
            .clone()
            .with("id", id.as_str())
            .with("online", u8::from(seat.is_online()))
            .with("missed_deadlines", seat.missed);
        let Some(last) = seat.last.as_ref().filter(|_| seat.is_online()) else {
            return fields;
        };
        let likely = last.strategy.iter().filter(|entry| entry.1 >= 0.005);
        let strategy: Vec<String> = likely
            .filter_map(|&(action, chance)| {
                Some(format!(
                    "{}: {:.0}%",
                    label(player, action)?,
                    100.0 * chance
                ))
            })
            .collect();
        let taken = last.strategy.iter().find(|entry| entry.0 == last.action);
        let chance = taken.map(|entry| entry.1);
        fields
            .number("regret", last.regret)
            .with("action", last.action)
            .number("action_probability", chance)
            .with("strategy", strategy.join(", "))
    };
    seats.map(agent).collect()
}

fn alarms(stamp: Fields, alarms: &[Alarm]) -> Fields {
    let shown = alarms.iter().take(MAX_ALARM_LINES);
    let lines: Vec<String> = shown.map(Alarm::to_string).collect();
    let count = |kind| alarms.iter().filter(|alarm| alarm.kind == kind).count();
    let fields = stamp
        .with("count", alarms.len())
        .with("text", lines.join("\n"));
    Kind::ALL.into_iter().fold(fields, |fields, (kind, name)| {
        fields.with(name, count(kind))
    })
}
