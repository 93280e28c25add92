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
            let pumps: Vec<&str> = file.pumps.iter().map(|pump| pump.id.as_str()).collect();
            each(&[""], &["time_s", "demand_factor"]);
            each(
                &["setpoint_m.", "pressure_m."],
                &file
                    .nodes
                    .iter()
                    .map(|node| node.id.as_str())
                    .collect::<Vec<_>>(),
            );
            each(&["speed.", "flow_lps.", "power_kw."], &pumps);
            each(&["level_m."], &zone.spec().tank_ids());
            each(&["cost.", "command.", "reason."], &pumps);
            each(&[""], &["converged", "clock_s"]);
            if !zone.is_ideal() {
                let nodes: Vec<&str> = file.nodes.iter().map(|node| node.id.as_str()).collect();
                each(&["reading_m.", "estimate_m.", "age_s."], &nodes);
            }
        }
        State::Game(game) => {
            each(&[""], &["disturbance"]);
            each(
                &["action.", "cost."],
                &game
                    .game()
                    .players()
                    .iter()
                    .map(|player| player.name.as_str())
                    .collect::<Vec<_>>(),
            );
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
    numbers(
        line,
        0,
        estimator
            .nodes()
            .iter()
            .map(|node| node.age_s.unwrap_or(f64::NAN)),
    );
}

pub fn row(state: State<'_>, line: &mut String) {
    match state {
        State::Water(zone) => {
            let (reading, values) = (zone.truth(), &zone.truth().values);
            let _ = write!(line, "{},{:.0}", zone.round, reading.time_s);
            let conditions = reading.conditions.as_ref();
            numbers(
                line,
                6,
                [conditions.map_or(f64::NAN, |now| now.demand.factor)],
            );
            numbers(
                line,
                3,
                zone.targets
                    .current()
                    .iter()
                    .zip(&values.pressures)
                    .map(|(target, &p)| target.nearest(p).0),
            );
            numbers(line, 3, values.pressures.iter().map(|pressure| pressure.0));
            numbers(line, 4, values.pumps.iter().map(|duty| duty.speed.0));
            numbers(line, 3, values.pumps.iter().map(|duty| duty.flow_lps));
            numbers(line, 3, values.pumps.iter().map(|duty| duty.power_kw));
            numbers(line, 4, values.tanks.iter().map(|tank| tank.level.0));
            numbers(line, 3, zone.costs.iter().copied());
            numbers(
                line,
                4,
                zone.commands
                    .iter()
                    .map(|command| command.speed.map_or(f64::NAN, |speed| speed.0)),
            );
            line.extend(
                zone.commands
                    .iter()
                    .flat_map(|command| [",", command.reason.name()]),
            );
            let _ = write!(
                line,
                ",{},{:.0}",
                u8::from(values.converged),
                reading.clock_s.floor()
            );
            if !zone.is_ideal() {
                sensed(zone, line);
            }
        }
        State::Game(game) => {
            let _ = write!(line, "{},{}", game.round(), game.disturbance());
            let _ = game
                .played()
                .iter()
                .try_for_each(|action| write!(line, ",{action}"));
            let _ = (0..game.played().len())
                .try_for_each(|player| write!(line, ",{}", game.cost(player)));
        }
        State::Opaque => {}
    }
}
