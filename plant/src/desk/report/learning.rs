//! The charts of regret and strategies, for a researcher.

use anyhow::Result;

use super::CHARTED;
use super::chart::{Axis, Curve, Mark, figure};
use crate::desk::study::Results;
use crate::site::record::trace::{Sample, Trace};

/// The most actions in a chart of average strategy.
const ACTIONS: usize = 8;

/// Every controller on the same axes.
pub fn compared(results: &Results) -> Result<String> {
    let each = |value: fn(&Sample) -> f64| -> Vec<Curve> {
        let firsts = results.0.iter().map(|runs| &runs[0]);
        let runs = firsts.filter(|run| !run.trace.samples.is_empty());
        runs.map(|run| learning(&run.summary.heading.controller, &run.trace, value))
            .collect()
    };
    let gap = each(|sample| sample.gap.map_or(f64::NAN, logarithm));
    let regret = each(|sample| logarithm(sample.regrets.iter().copied().fold(0.0, f64::max)));
    let unit = |name| format!("{name} (0 is drawn at 1e-6)");
    let title = "Gap to a robust correlated equilibrium";
    Ok(figure(title, Axis::LogLog, &unit("gap"), &gap)?
        + &figure("Largest regret", Axis::LogLog, &unit("regret"), &regret)?)
}

fn logarithm(value: f64) -> f64 {
    if value > 0.0 { value.log10() } else { -6.0 }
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

/// One controller's players.
pub fn players(trace: &Trace) -> Result<String> {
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
