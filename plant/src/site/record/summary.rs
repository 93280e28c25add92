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
        let Heading {
            site,
            controller,
            feedback,
            seed,
        } = &self.heading;
        let ended = if self.complete { "" } else { ", stopped" };
        writeln!(
            f,
            "{site}: {} rounds{ended} ({controller}, {feedback} feedback, seed {seed})",
            self.rounds
        )?;
        if let Some(figures) = self.figures.as_ref().filter(|_| self.rounds > 0) {
            writeln!(
                f,
                "  pressure error  {} m RMS, {:.2} m at worst",
                figure(figures.rms_error_m, 2),
                figures.max_error_m
            )?;
            writeln!(
                f,
                "  within 2 m      {:.1}% of {:.1} h",
                figures.within_2m_pct, figures.hours
            )?;
            write!(f, "  energy          {:.1} kWh", figures.kwh)?;
            match (figures.full_speed_kwh, figures.kwh_per_m3) {
                (Some(full), _) if full > 0.0 => {
                    // A whole number, since a float can print as -0.
                    let pct = (100.0 * (figures.kwh / full - 1.0)).round() as i64;
                    writeln!(f, " against {full:.1} kWh at full speed ({pct:+}%)")?;
                }
                (_, Some(specific)) => writeln!(f, ", {specific:.3} kWh per m³")?,
                _ => writeln!(f)?,
            }
            if let Some(cost) = figures.energy_cost {
                writeln!(f, "  bill            {cost:.2}")?;
            }
            writeln!(
                f,
                "  moves           {:.1} per pump-hour",
                figures.moves_per_pump_hour
            )?;
            if let Some(stored) = figures.stored_m3 {
                writeln!(
                    f,
                    "  tanks           {stored:.0} m³ at the end, one empty in {} rounds",
                    figures.tank_empty_rounds
                )?;
            }
            if figures.overrides + figures.unconverged_rounds > 0 {
                writeln!(
                    f,
                    "  guard           {} overrides, {} rounds unsolved",
                    figures.overrides, figures.unconverged_rounds
                )?;
            }
        }
        if let Some(gap) = self.gap {
            writeln!(f, "  regret          {}", figure(self.regret, 5))?;
            writeln!(f, "  gap to an RCE   {gap:.5}")?;
        }
        if let Some(counts) = self.actions {
            writeln!(
                f,
                "  actions         {} taken, {} missed, {} ignored",
                counts.accepted,
                counts.missed,
                counts.ignored()
            )?;
        }
        Ok(())
    }
}
