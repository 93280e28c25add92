//! The charts of a network, with every controller on the same axes.

use anyhow::Result;
use isobar_scenario::values::Time;

use super::CHARTED;
use super::chart::{Axis, Curve, Mark, figure, figure_over};
use crate::desk::study::{LOW_M, Results};
use crate::site::record::Outcome;
use crate::site::record::trace::{Point, Spread, Totals, Trace};

/// The first seed of each controller.
fn runs(results: &Results) -> impl Iterator<Item = (&str, &Outcome)> {
    let firsts = results.0.iter().map(|runs| &runs[0]);
    firsts.map(|run| (run.summary.heading.controller.as_str(), run))
}

/// Each point's time in hours, and the price then.
pub fn prices(trace: &Trace) -> Vec<(f64, f64)> {
    let points = trace.timeline.iter().zip(&trace.totals);
    points
        .map(|(point, totals)| (point.time_s / 3600.0, totals.price.mean()))
        .collect()
}

fn whole(trace: &Trace) -> Stretch<'_> {
    Stretch {
        points: &trace.timeline,
        axis: Axis::Hours,
        origin_s: 0.0,
    }
}

/// A dashed line across a run.
fn level(trace: &Trace, name: &str, value: f64) -> Curve {
    let first = trace.timeline.first().into_iter();
    let ends = first.chain(trace.timeline.last());
    Curve::line(name, ends.map(|point| (point.time_s / 3600.0, value))).marked(Mark::Reference)
}

/// One curve for each controller, of a value at each point.
fn curves(results: &Results, value: impl Fn(&Point) -> Spread) -> Vec<Curve> {
    let curve = |(name, run): (&str, &Outcome)| whole(&run.trace).curve(name, &value);
    runs(results).map(curve).collect()
}

/// One line for each controller, of one of its totals.
fn totals_lines(results: &Results, value: fn(&Totals) -> f64) -> Vec<Curve> {
    let line = |(name, run): (&str, &Outcome)| {
        let hours = run.trace.timeline.iter().map(|point| point.time_s / 3600.0);
        Curve::line(name, hours.zip(run.trace.totals.iter().map(value)))
    };
    runs(results).map(line).collect()
}

/// A chart through the run, over its prices.
fn over_prices(results: &Results, title: &str, unit: &str, curves: &[Curve]) -> Result<String> {
    let prices = prices(&results.0[0][0].trace);
    figure_over(&prices, title, Axis::Hours, unit, curves)
}

/// The bill and the energy as they mount up.
pub fn spending(results: &Results) -> Result<String> {
    let currency = results.0[0][0].audit().map(|audit| audit.currency.as_str());
    let is_word = |name: &&str| name.chars().all(char::is_alphabetic) && !name.is_empty();
    let currency = currency.filter(is_word).unwrap_or("money");
    let bill = totals_lines(results, |totals| totals.cost);
    let kwh = totals_lines(results, |totals| totals.kwh);
    let html = over_prices(results, "Cost of energy so far", currency, &bill)?;
    Ok(html + &over_prices(results, "Energy used", "kWh", &kwh)?)
}

/// The speed of each pump that has more than one.
pub fn speeds(results: &Results) -> Result<String> {
    let (first, mut html) = (&results.0[0][0], String::new());
    let limits = first
        .audit()
        .into_iter()
        .flat_map(|audit| &audit.spec.limits);
    let players = first.trace.players.iter().zip(limits).enumerate();
    let variable = players.filter(|(_, (_, limits))| limits.is_variable());
    for (pump, ((id, _), _)) in variable.take(CHARTED) {
        let curves = curves(results, |point| point.speeds[pump]);
        let title = format!("Realised actions: speed of {id}");
        html += &over_prices(results, &title, "speed", &curves)?;
    }
    Ok(html)
}

/// Each tank's level, between its limits.
pub fn tanks(results: &Results) -> Result<String> {
    let (first, mut html) = (&results.0[0][0], String::new());
    let Some((audit, network)) = first
        .audit()
        .and_then(|audit| Some((audit, audit.spec.network.as_ref()?)))
    else {
        return Ok(html);
    };
    for (place, (id, tank)) in first.trace.tanks.iter().zip(&network.tanks).enumerate() {
        let mut curves = curves(results, |point| point.levels[place]);
        let keys = audit.spec.file.tanks.iter().find(|keys| keys.id == *id);
        let limits = [
            ("reserve", keys.and_then(|keys| keys.hard_min_m)),
            ("pumps stop", audit.tank_tops_m[place]),
        ];
        for (name, level_m) in limits {
            let line = |at_m| level(&first.trace, &format!("{name} at {at_m:.2} m"), at_m);
            curves.extend(level_m.map(|at_m| line(at_m).marked(Mark::Limit)));
        }
        curves.extend([
            level(&first.trace, "empty and full", tank.min_level.0),
            level(&first.trace, "", tank.max_level.0),
        ]);
        html += &over_prices(results, &format!("Level of tank {id}"), "m", &curves)?;
    }
    Ok(html)
}

/// The lowest pressure of all, and that at the first few nodes.
pub fn pressures(results: &Results) -> Result<String> {
    let first = &results.0[0][0].trace;
    let (mut html, mut totals) = (String::new(), first.totals.iter());
    if totals.any(|totals| totals.lowest_m.min.is_finite()) {
        let mut curves = totals_lines(results, |totals| totals.lowest_m.min);
        curves.push(level(first, &format!("{LOW_M} m"), LOW_M).marked(Mark::Limit));
        html = figure("Lowest pressure of any consumer", Axis::Hours, "m", &curves)?;
    }
    for (node, id) in first.nodes.iter().enumerate().take(CHARTED) {
        let mut curves = curves(results, |point| point.nodes[node][0]);
        curves.extend(whole(first).target(node));
        html += &figure(&format!("Pressure at {id}"), Axis::Hours, "m", &curves)?;
    }
    Ok(html)
}

/// A stretch of a run, and how its times are shown.
struct Stretch<'a> {
    points: &'a [Point],
    axis: Axis,
    origin_s: f64,
}

impl Stretch<'_> {
    fn curve(&self, name: &str, value: impl Fn(&Point) -> Spread) -> Curve {
        let unit_s = if self.axis == Axis::Hours {
            3600.0
        } else {
            60.0
        };
        let point = |point: &Point| {
            let (time, value) = ((point.time_s - self.origin_s) / unit_s, value(point));
            [time, value.mean(), value.min, value.max]
        };
        Curve {
            name: name.to_owned(),
            mark: Mark::Line,
            points: self.points.iter().map(point).collect(),
        }
    }

    /// A node's set point or band. A band's top is drawn only where pressure comes near it.
    fn target(&self, node: usize) -> Vec<Curve> {
        let any = |holds: fn([Spread; 3]) -> bool| {
            self.points.iter().any(|point| holds(point.nodes[node]))
        };
        let is_band = any(|[_, low, high]| low.max < high.min);
        let low = self.curve(if is_band { "band" } else { "set point" }, |point| {
            point.nodes[node][1]
        });
        let is_reached = is_band && any(|[pressure, _, high]| pressure.max + 2.0 > high.min);
        let high = is_reached.then(|| self.curve("", |point| point.nodes[node][2]));
        let ends = [low].into_iter().chain(high);
        ends.map(|curve| curve.marked(Mark::Reference)).collect()
    }
}

/// Pressure and speeds round by round, through each of the first changes of set point.
pub fn changes(trace: &Trace) -> Result<String> {
    let mut html = String::new();
    for points in &trace.changes {
        let differs = |pair: &[Point]| {
            (0..trace.nodes.len()).find(|&n| pair[0].nodes[n][1].min != pair[1].nodes[n][1].min)
        };
        let Some((node, origin_s)) = points
            .windows(2)
            .find_map(|pair| Some((differs(pair)?, pair[1].time_s)))
        else {
            continue;
        };
        let change = Stretch {
            points,
            axis: Axis::Minutes,
            origin_s,
        };
        let when = format!("through the set-point change at {}", Time(origin_s));
        let pressure = [change.curve("pressure", |point| point.nodes[node][0])];
        let curves: Vec<Curve> = pressure.into_iter().chain(change.target(node)).collect();
        let title = format!("Pressure at {} {when}", trace.nodes[node]);
        html += &figure(&title, change.axis, "m", &curves)?;
        let pumps = trace.players.iter().enumerate();
        let speeds = pumps.map(|(pump, (name, _))| change.curve(name, |point| point.speeds[pump]));
        let title = format!("Pump speeds {when}");
        html += &figure(&title, change.axis, "speed", &Vec::from_iter(speeds))?;
    }
    Ok(html)
}
