//! The columns of `rounds.csv`. New ones go at the end. A value that is not known is left empty.

use std::fmt::Write;

use isobar_control::zone::Zone;

use crate::process::State;

pub fn header(state: State<'_>) -> Vec<String> {
    let mut names = vec!["round".to_owned()];
    let mut each = |prefixes: &[&str], ids: &[&str]| {
        for prefix in prefixes {
            names.extend(ids.iter().map(|id| format!("{prefix}{id}")));
        }
    };
    match state {
        State::Water(zone) => {
            let file = &zone.spec().file;
            let pumps: Vec<&str> = file.pump_ids().collect();
            let nodes: Vec<&str> = file.node_ids().collect();
            each(&[""], &["time_s", "demand_factor"]);
            each(&["setpoint_m.", "pressure_m."], &nodes);
            each(&["speed.", "flow_lps.", "power_kw."], &pumps);
            each(&["level_m."], &zone.spec().tank_ids());
            each(&["cost.", "command.", "reason."], &pumps);
            each(&[""], &["converged", "clock_s"]);
            if !zone.is_ideal() {
                each(&["reading_m.", "estimate_m.", "age_s."], &nodes);
            }
        }
        State::Game(game) => {
            each(&[""], &["disturbance"]);
            let names = game.game().players().iter().map(|player| &player.name[..]);
            each(&["action.", "cost."], &Vec::from_iter(names));
        }
        State::Opaque => {}
    }
    names
}

fn numbers(line: &mut String, decimals: usize, values: impl IntoIterator<Item = f64>) {
    for value in values {
        line.push(',');
        if value.is_finite() {
            // Adding zero turns -0 into 0.
            let _ = write!(line, "{:.decimals$}", value + 0.0);
        }
    }
}

/// What the plant made of each node, where that is not simply the truth.
fn sensed(zone: &Zone, line: &mut String) {
    let estimator = zone.estimator();
    for state in [&zone.reading.values, estimator.state()] {
        numbers(line, 3, state.pressures.iter().map(|pressure| pressure.0));
    }
    let ages_s = estimator.nodes().iter().map(|node| node.age_s);
    numbers(line, 0, ages_s.map(|age_s| age_s.unwrap_or(f64::NAN)));
}

pub fn row(state: State<'_>, line: &mut String) {
    match state {
        State::Water(zone) => {
            let (reading, values) = (zone.truth(), &zone.truth().values);
            let _ = write!(line, "{},{:.0}", zone.round, reading.time_s);
            let factor = reading.conditions.as_ref().map(|now| now.demand.factor);
            numbers(line, 6, [factor.unwrap_or(f64::NAN)]);
            let nodes = zone.targets.current().iter().zip(&values.pressures);
            numbers(line, 3, nodes.map(|(target, &at)| target.nearest(at).0));
            numbers(line, 3, values.pressures.iter().map(|pressure| pressure.0));
            numbers(line, 4, values.pumps.iter().map(|duty| duty.speed.0));
            numbers(line, 3, values.pumps.iter().map(|duty| duty.flow_lps));
            numbers(line, 3, values.pumps.iter().map(|duty| duty.power_kw));
            numbers(line, 4, values.tanks.iter().map(|tank| tank.level.0));
            numbers(line, 3, zone.costs.iter().copied());
            let speeds = zone.commands.iter().map(|command| command.speed);
            numbers(line, 4, speeds.map(|sent| sent.map_or(f64::NAN, |at| at.0)));
            for command in &zone.commands {
                line.extend([",", command.reason.name()]);
            }
            let (converged, clock_s) = (u8::from(values.converged), reading.clock_s.floor());
            let _ = write!(line, ",{converged},{clock_s:.0}");
            if !zone.is_ideal() {
                sensed(zone, line);
            }
        }
        State::Game(game) => {
            let _ = write!(line, "{},{}", game.round(), game.disturbance());
            for action in game.played() {
                let _ = write!(line, ",{action}");
            }
            for player in 0..game.played().len() {
                let _ = write!(line, ",{}", game.cost(player));
            }
        }
        State::Opaque => {}
    }
}
