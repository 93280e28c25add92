//! `report.html`: one file with no scripts, which works offline.

mod chart;

use std::fmt::Write;
use std::path::Path;

use anyhow::{Context, Result};
use isobar_host::files;

use crate::record::trace::{Point, SHOWN, Sample, Spread, Trace};
use crate::study::Results;
use chart::{Axis, Curve, Mark, figure};

/// The most players or nodes that get a chart each.
const CHARTED: usize = 4;
/// The most actions in a chart of average strategy.
const ACTIONS: usize = 8;

/// Text as HTML.
pub fn escape(text: &str) -> String {
    text.replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
        .replace('\'', "&#39;")
}

/// Writes `report.html` in a folder.
pub fn write(folder: &Path, results: &Results) -> Result<()> {
    let path = folder.join("report.html");
    files::replace(&path, page(results)?.as_bytes())
        .with_context(|| format!("cannot write {}", path.display()))
}

fn page(results: &Results) -> Result<String> {
    let seeds = results.0.first().context("there is no run to report")?;
    let (summary, trace) = (&seeds[0].summary, &seeds[0].trace);
    let (site, heading) = (escape(&summary.heading.site), &summary.heading);
    let mut html = format!(
        "<!doctype html>\n<html lang=\"en\"><meta charset=\"utf-8\"><meta name=\"viewport\" content=\"width=device-width\">\
         <title>Isobar: {site}</title><style>{}</style>\n<h1>{site}</h1><p>{} rounds with {} feedback. ",
        include_str!("report.css"),
        summary.rounds,
        heading.feedback,
    );
    match seeds.len() {
        1 => write!(html, "Seed {}.</p>", heading.seed)?,
        count => write!(
            html,
            "The table gives means over {count} seeds. The charts show seed {}.</p>",
            heading.seed
        )?,
    }
    html.push_str("<div class=\"scroll\"><table>");
    for (index, row) in results.table().0.iter().enumerate() {
        let tag = if index == 0 { "th" } else { "td" };
        html.push_str("<tr>");
        row.iter()
            .try_for_each(|cell| write!(html, "<{tag}>{}</{tag}>", escape(cell)))?;
        html.push_str("</tr>\n");
    }
    let note = match summary.gap {
        Some(_) => "Regret averages over the disturbances, and the gap takes the worst of them. \
             Only a gap of 0 is an RCE."
            .to_owned(),
        None => format!(
            "A line is a mean over a few rounds, and its shading is their range. Regret is against the speeds that the guard \
             allowed. Charts show up to {CHARTED} nodes and {SHOWN} pumps and tanks; rounds.csv has them all."
        ),
    };
    write!(html, "</table></div><p class=\"note\">{note}</p><section>")?;

    let each = |curve: &dyn Fn(&str, &Trace) -> Curve| -> Vec<Curve> {
        results
            .0
            .iter()
            .map(|runs| curve(&runs[0].summary.heading.controller, &runs[0].trace))
            .collect()
    };
    let energy = each(&|name, trace| {
        Curve::line(
            name,
            trace
                .timeline
                .iter()
                .map(|point| (point.time_s / 3600.0, point.kwh)),
        )
    });
    html += &figure("Energy used", Axis::Hours, "kWh", &energy)?;
    let gap = each(&|name, trace| learning(name, trace, |sample| sample.gap.unwrap_or(f64::NAN)));
    html += &figure(
        "Gap to a robust correlated equilibrium",
        Axis::LogRounds,
        "gap",
        &gap,
    )?;
    if !trace.players.is_empty() {
        let regret = each(&|name, trace| {
            learning(name, trace, |sample| {
                sample.regrets.iter().copied().fold(0.0, f64::max)
            })
        });
        html += &figure("Largest regret", Axis::LogRounds, "regret", &regret)?;
    }
    for runs in &results.0 {
        write!(
            html,
            "</section><h2>{}</h2><section>",
            escape(&runs[0].summary.heading.controller)
        )?;
        html += &network_figures(&runs[0].trace)?;
        html += &learning_figures(&runs[0].trace)?;
    }
    Ok(html + "</section></html>\n")
}

fn learning(name: &str, trace: &Trace, value: impl Fn(&Sample) -> f64) -> Curve {
    Curve::line(
        name,
        trace
            .samples
            .iter()
            .map(|sample| ((sample.rounds as f64).log10(), value(sample))),
    )
}

fn learning_figures(trace: &Trace) -> Result<String> {
    let Some(last) = trace.samples.last() else {
        return Ok(String::new());
    };
    let players = || trace.players.iter().enumerate();
    let regrets: Vec<Curve> = players()
        .map(|(i, (name, _))| learning(name, trace, |sample| sample.regrets[i]))
        .collect();
    let mut html = figure("Regret of each player", Axis::LogRounds, "regret", &regrets)?;
    if !last.actions.is_empty() {
        // Players are set a little apart, so that equal actions do not hide each other.
        let offset = |i: usize| 0.06 * (i as f64 - (trace.players.len() - 1) as f64 / 2.0);
        let dots = |i: usize, name| {
            learning(name, trace, |sample| sample.actions[i] as f64 + offset(i)).marked(Mark::Dots)
        };
        let actions: Vec<Curve> = players().map(|(i, (name, _))| dots(i, name)).collect();
        html += &figure(
            "Realised actions, sampled",
            Axis::LogRounds,
            "action, from 0",
            &actions,
        )?;
    }
    for (i, (name, actions)) in players().take(CHARTED) {
        let mut shown: Vec<usize> = (0..actions.len()).collect();
        shown.sort_by(|&a, &b| last.strategies[i][b].total_cmp(&last.strategies[i][a]));
        shown.truncate(ACTIONS);
        shown.sort_unstable();
        let curves: Vec<Curve> = shown
            .iter()
            .map(|&a| learning(&actions[a], trace, |sample| sample.strategies[i][a]))
            .collect();
        let which = if actions.len() > ACTIONS {
            ", most played actions"
        } else {
            ""
        };
        html += &figure(
            &format!("Average strategy of {name}{which}"),
            Axis::LogRounds,
            "share of rounds",
            &curves,
        )?;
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

    fn pressure(&self, title: &str, node: usize) -> Result<String> {
        let pressure = self.curve("pressure", |point| point.nodes[node][0]);
        let is_band = self
            .points
            .iter()
            .any(|point| point.nodes[node][1].max < point.nodes[node][2].min);
        let low = self.curve(if is_band { "band" } else { "set point" }, |point| {
            point.nodes[node][1]
        });
        // A band's top is drawn only where pressure comes near it.
        let reached = self
            .points
            .iter()
            .any(|point| point.nodes[node][0].max + 2.0 > point.nodes[node][2].min);
        let high = (is_band && reached).then(|| {
            self.curve("", |point| point.nodes[node][2])
                .marked(Mark::Reference)
        });
        figure(
            title,
            self.axis,
            "m",
            &[pressure, low.marked(Mark::Reference)]
                .into_iter()
                .chain(high)
                .collect::<Vec<_>>(),
        )
    }

    fn speeds(&self, title: &str, trace: &Trace) -> Result<String> {
        let curves = trace
            .players
            .iter()
            .enumerate()
            .map(|(pump, (name, _))| self.curve(name, |point| point.speeds[pump]));
        figure(title, self.axis, "speed", &curves.collect::<Vec<_>>())
    }
}

fn network_figures(trace: &Trace) -> Result<String> {
    let whole = Stretch {
        points: &trace.timeline,
        axis: Axis::Hours,
        origin_s: 0.0,
    };
    let mut html = String::new();
    for (node, id) in trace.nodes.iter().enumerate().take(CHARTED) {
        html += &whole.pressure(&format!("Pressure at {id}"), node)?;
    }
    html += &whole.speeds("Realised actions: pump speeds", trace)?;
    let levels = trace
        .tanks
        .iter()
        .enumerate()
        .map(|(tank, id)| whole.curve(id, |point| point.levels[tank]));
    html += &figure("Tank levels", Axis::Hours, "m", &levels.collect::<Vec<_>>())?;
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
        let (change, when) = (
            Stretch {
                points,
                axis: Axis::Minutes,
                origin_s,
            },
            isobar_control::scenario::values::Time(origin_s),
        );
        html += &change.pressure(
            &format!(
                "Pressure at {} through the set-point change at {when}",
                trace.nodes[node]
            ),
            node,
        )?;
        html += &change.speeds(
            &format!("Pump speeds through the set-point change at {when}"),
            trace,
        )?;
    }
    Ok(html)
}
