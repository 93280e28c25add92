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
    results
        .0
        .iter()
        .map(|runs| (runs[0].summary.heading.controller.as_str(), &runs[0]))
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
    let ends = trace
        .timeline
        .first()
        .into_iter()
        .chain(trace.timeline.last());
    Curve::line(name, ends.map(|point| (point.time_s / 3600.0, value))).marked(Mark::Reference)
}

/// The bill and the energy as they mount up.
pub fn spending(results: &Results) -> Result<String> {
    let first = &results.0[0][0];
    let chart = |title, unit: &str, value: fn(&Totals) -> f64| {
        let curve = |(name, run): (&str, &Outcome)| {
            let points = run.trace.timeline.iter().zip(&run.trace.totals);
            Curve::line(
                name,
                points.map(|(point, totals)| (point.time_s / 3600.0, value(totals))),
            )
        };
        figure_over(
            &prices(&first.trace),
            title,
            Axis::Hours,
            unit,
            &runs(results).map(curve).collect::<Vec<_>>(),
        )
    };
    let currency = first
        .audit()
        .map(|audit| audit.currency.as_str())
        .filter(|name| name.chars().all(char::is_alphabetic) && !name.is_empty());
    Ok(chart(
        "Cost of energy so far",
        currency.unwrap_or("money"),
        |totals| totals.cost,
    )? + &chart("Energy used", "kWh", |totals| totals.kwh)?)
}

/// The speed of each pump that has more than one.
pub fn speeds(results: &Results) -> Result<String> {
    let (first, mut html) = (&results.0[0][0], String::new());
    let limits = first
        .audit()
        .into_iter()
        .flat_map(|audit| &audit.spec.limits);
    let variable = first
        .trace
        .players
        .iter()
        .zip(limits)
        .enumerate()
        .filter(|(_, (_, limits))| limits.is_variable());
    for (pump, ((id, _), _)) in variable.take(CHARTED) {
        let curves: Vec<Curve> = runs(results)
            .map(|(name, run)| whole(&run.trace).curve(name, |point| point.speeds[pump]))
            .collect();
        html += &figure_over(
            &prices(&first.trace),
            &format!("Realised actions: speed of {id}"),
            Axis::Hours,
            "speed",
            &curves,
        )?;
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
        let mut curves: Vec<Curve> = runs(results)
            .map(|(name, run)| whole(&run.trace).curve(name, |point| point.levels[place]))
            .collect();
        let keys = audit.spec.file.tanks.iter().find(|keys| keys.id == *id);
        let limits = [
            ("reserve", keys.and_then(|keys| keys.hard_min_m)),
            ("pumps stop", audit.tank_tops_m[place]),
        ];
        for (name, level_m) in limits
            .into_iter()
            .filter_map(|(name, level_m)| Some((name, level_m?)))
        {
            curves.push(
                level(&first.trace, &format!("{name} at {level_m:.2} m"), level_m)
                    .marked(Mark::Limit),
            );
        }
        curves.extend([
            level(&first.trace, "empty and full", tank.min_level.0),
            level(&first.trace, "", tank.max_level.0),
        ]);
        html += &figure_over(
            &prices(&first.trace),
            &format!("Level of tank {id}"),
            Axis::Hours,
            "m",
            &curves,
        )?;
    }
    Ok(html)
}

/// The lowest pressure of all, and that at the first few nodes.
pub fn pressures(results: &Results) -> Result<String> {
    let first = &results.0[0][0].trace;
    let lowest = |(name, run): (&str, &Outcome)| {
        let points = run.trace.timeline.iter().zip(&run.trace.totals);
        Curve::line(
            name,
            points.map(|(point, totals)| (point.time_s / 3600.0, totals.lowest_m.min)),
        )
    };
    let mut curves: Vec<Curve> = runs(results).map(lowest).collect();
    let mut html = String::new();
    if first
        .totals
        .iter()
        .any(|totals| totals.lowest_m.min.is_finite())
    {
        curves.push(level(first, &format!("{LOW_M} m"), LOW_M).marked(Mark::Limit));
        html = figure("Lowest pressure of any consumer", Axis::Hours, "m", &curves)?;
    }
    for (node, id) in first.nodes.iter().enumerate().take(CHARTED) {
        let each = runs(results)
            .map(|(name, run)| whole(&run.trace).curve(name, |point| point.nodes[node][0]));
        let curves: Vec<Curve> = each.chain(whole(first).target(node)).collect();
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
            [
                (point.time_s - self.origin_s) / unit_s,
                value(point).mean(),
                value(point).min,
                value(point).max,
            ]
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
        [low]
            .into_iter()
            .chain(high)
            .map(|curve| curve.marked(Mark::Reference))
            .collect()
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
        html += &figure(
            &format!("Pressure at {} {when}", trace.nodes[node]),
            change.axis,
            "m",
            &curves,
        )?;
        let speeds = trace
            .players
            .iter()
            .enumerate()
            .map(|(pump, (name, _))| change.curve(name, |point| point.speeds[pump]));
        html += &figure(
            &format!("Pump speeds {when}"),
            change.axis,
            "speed",
            &speeds.collect::<Vec<_>>(),
        )?;
    }
    Ok(html)
}
