//! `summary.json`, and the same in a few lines for a terminal.

use std::fmt;

use isobar_equilibrium::Game;
use serde::Serialize;
use serde_json::Value;

use super::trace::Trace;
use super::{Audit, Figures, Shadow, Tally};
use crate::process::{FeedbackMode, State};
use crate::site::round::Counts;
use crate::table::figure;
use isobar_control::regret::Regret;

/// What a run was.
#[derive(Debug, Clone, Default, Serialize)]
pub struct Heading {
    /// The site.
    pub site: String,
    /// The controller, or `external` where the plant did not start the agents.
    pub controller: String,
    /// The feedback that was asked for.
    pub feedback: FeedbackMode,
    /// The seed.
    pub seed: u64,
}

/// A joint action and how often it is played.
#[derive(Debug, Clone, Serialize)]
pub struct Play {
    /// One for each player, from 0, in file order.
    pub actions: Vec<usize>,
    /// Its share.
    pub probability: f64,
}

/// The joint actions of a distribution that are ever played.
pub fn joint_play(game: &Game, distribution: &[f64]) -> Vec<Play> {
    let played = distribution
        .iter()
        .enumerate()
        .filter(|(_, probability)| **probability > 0.0);
    played
        .map(|(index, &probability)| Play {
            actions: game.profile(index),
            probability,
        })
        .collect()
}

/// The result of a run. `docs/scenarios.md` defines each field.
#[derive(Debug, Clone, Default, Serialize)]
#[allow(missing_docs)]
pub struct Summary {
    pub version: u32,
    #[serde(flatten)]
    pub heading: Heading,
    pub rounds: u64,
    pub complete: bool,
    pub regret: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub gap: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub total_cost: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub distribution: Option<Vec<Play>>,
    #[serde(flatten)]
    pub figures: Option<Figures>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub what_ifs: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub failed_what_ifs: Option<u64>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub days: Vec<Figures>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub actions: Option<Counts>,
}

/// A finished run.
pub struct Outcome {
    /// Its figures.
    pub summary: Summary,
    /// Its curves.
    pub trace: Trace,
}

impl Outcome {
    /// Its accounts, if it ran on a network.
    pub(crate) fn audit(&self) -> Option<&Audit> {
        self.trace.audit.as_ref()
    }

    /// As `summary.json` has it.
    pub(crate) fn json(&self) -> serde_json::Result<Value> {
        self.summary.json(self.audit())
    }
}

impl Summary {
    pub(super) fn json(&self, audit: Option<&Audit>) -> serde_json::Result<Value> {
        let mut json = serde_json::to_value(self)?;
        if let Some(audit) = audit {
            json["account"] = audit.json();
            if let Some(shadow) = Shadow::of(audit) {
                json["shadow"] = shadow.json()?;
            }
        }
        Ok(json)
    }

    pub(super) fn new(
        heading: Heading,
        rounds: u64,
        complete: bool,
        state: State<'_>,
        tally: &Tally,
        actions: Option<Counts>,
    ) -> Self {
        let largest = |regrets: &[Regret]| regrets.iter().map(Regret::largest).reduce(f64::max);
        let mut summary = Self {
            version: 1,
            heading,
            rounds,
            complete,
            actions,
            ..Self::default()
        };
        match state {
            State::Water(zone) => {
                (summary.regret, summary.figures, summary.days) =
                    (largest(&zone.regrets), Some(tally.whole()), tally.days());
                (summary.what_ifs, summary.failed_what_ifs) = Some(zone.model.what_ifs).unzip();
            }
            State::Game(played) => {
                let distribution = played.distribution();
                (summary.regret, summary.gap) = (largest(played.regrets()), Some(played.gap()));
                summary.total_cost =
                    Some(isobar_equilibrium::total_cost(played.game(), &distribution));
                summary.distribution = Some(joint_play(played.game(), &distribution));
            }
            State::Opaque => {}
        }
        summary
    }
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (run, ended) = (&self.heading, if self.complete { "" } else { ", stopped" });
        let how = format!("{}, {} feedback", run.controller, run.feedback);
        let (site, rounds, seed) = (&run.site, self.rounds, run.seed);
        writeln!(f, "{site}: {rounds} rounds{ended} ({how}, seed {seed})")?;
        let figures = self.figures.as_ref().filter(|_| rounds > 0);
        let mut rows = figures.map(rows_of).unwrap_or_default();
        if let Some(gap) = self.gap {
            rows.push(("regret", figure(self.regret, 5)));
            rows.push(("gap to an RCE", format!("{gap:.5}")));
        }
        if let Some(counts) = self.actions {
            let (taken, missed, ignored) = (counts.accepted, counts.missed, counts.ignored());
            let text = format!("{taken} taken, {missed} missed, {ignored} ignored");
            rows.push(("actions", text));
        }
        for (title, text) in rows {
            writeln!(f, "  {title:<16}{text}")?;
        }
        Ok(())
    }
}

/// A network's figures, each with its title.
fn rows_of(figures: &Figures) -> Vec<(&'static str, String)> {
    let (rms_m, worst_m) = (figure(figures.rms_error_m, 2), figures.max_error_m);
    let (within_pct, hours, kwh) = (figures.within_2m_pct, figures.hours, figures.kwh);
    let compared = match (figures.full_speed_kwh, figures.kwh_per_m3) {
        (Some(full), _) if full > 0.0 => {
            // A whole number, since a float can print as -0.
            let pct = (100.0 * (kwh / full - 1.0)).round() as i64;
            format!(" against {full:.1} kWh at full speed ({pct:+}%)")
        }
        (_, Some(specific)) => format!(", {specific:.3} kWh per m³"),
        _ => String::new(),
    };
    let error = format!("{rms_m} m RMS, {worst_m:.2} m at worst");
    let mut rows = vec![
        ("pressure error", error),
        ("within 2 m", format!("{within_pct:.1}% of {hours:.1} h")),
        ("energy", format!("{kwh:.1} kWh{compared}")),
    ];
    if let Some(cost) = figures.energy_cost {
        rows.push(("bill", format!("{cost:.2}")));
    }
    let (moves, empty) = (figures.moves_per_pump_hour, figures.tank_empty_rounds);
    rows.push(("moves", format!("{moves:.1} per pump-hour")));
    if let Some(stored_m3) = figures.stored_m3 {
        let text = format!("{stored_m3:.0} m³ at the end, one empty in {empty} rounds");
        rows.push(("tanks", text));
    }
    let (overrides, unsolved) = (figures.overrides, figures.unconverged_rounds);
    if overrides + unsolved > 0 {
        let text = format!("{overrides} overrides, {unsolved} rounds unsolved");
        rows.push(("guard", text));
    }
    rows
}
