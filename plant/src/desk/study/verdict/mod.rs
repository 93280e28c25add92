//! What a study comes to, in plain words: what was saved, at what service, and any reason not to
//! believe it.

mod doubts;
mod harms;
mod reserves;

use std::fmt;

use isobar_control::account::WaterAccount;
use serde::Serialize;

use crate::site::record::{Audit, Outcome};
use crate::table::Table;
pub(crate) use harms::{HARM_M, LOW_M, is_harmed};
use reserves::Reserve;

/// A difference of less than this, in percent, is none.
const TIE_PCT: f64 = 0.5;
/// The name of the rival.
pub const FILE: &str = "file";

/// A simulated run, as a verdict sees it.
#[derive(Clone, Copy)]
pub(crate) struct Side<'a> {
    pub outcome: &'a Outcome,
    pub audit: &'a Audit,
    pub water: &'a WaterAccount,
}

impl<'a> Side<'a> {
    /// `None` unless it ran on a simulated network.
    pub fn of(outcome: &'a Outcome) -> Option<Self> {
        let audit = outcome.audit()?;
        Some(Self {
            outcome,
            audit,
            water: audit.water.as_ref()?,
        })
    }

    /// Water that can be used later: in tanks, and in the reservoirs that `file` fills.
    fn banked_m3(self, file: Self) -> f64 {
        let own_m3 = self.water.reservoirs_m3.iter();
        let reservoirs = own_m3.zip(&file.water.reservoirs_m3);
        reservoirs
            .filter(|(_, under_file)| **under_file > 0.0)
            .fold(self.water.all_gained_m3(), |sum, (m3, _)| sum + m3)
    }
}

/// How a controller compares with the network file's own controls.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Finding {
    /// It is cheaper, at the same service.
    Saves,
    /// It costs the same, at the same service.
    Same,
    /// It is dearer, at the same service.
    Worse,
    /// It gives less service, whatever it costs.
    Harms,
    /// The file's own controls leave consumers with no water, do what no pump can, or cannot be solved.
    NoRival,
}

/// `docs/study.md` defines each field.
#[derive(Debug, Clone, Serialize)]
pub(crate) struct Verdict {
    /// All of it, as it is printed.
    pub text: String,
    pub controller: String,
    pub finding: Finding,
    /// `bill` or `kwh`.
    pub measure: &'static str,
    pub ours: f64,
    pub file: f64,
    /// What the controller banked beyond the file, and what that is worth in the measure.
    pub extra_stored_m3: f64,
    pub stored_worth: f64,
    pub saving: f64,
    pub saving_pct: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub triggers_saving_pct: Option<f64>,
    pub reserves: Vec<Reserve>,
    pub harmed_consumers: usize,
    pub harms: Vec<String>,
    pub doubts: Vec<String>,
    #[serde(skip)]
    pub headline: String,
    /// The figures behind the headline, a sentence each.
    #[serde(skip)]
    pub details: Vec<String>,
}

/// A figure with thousands apart, and three or more digits.
pub(crate) fn amount(value: f64) -> String {
    let decimals = match value.abs() {
        size if size >= 1000.0 || size == 0.0 => 0,
        size if size >= 100.0 => 1,
        _ => 2,
    };
    let text = format!("{:.decimals$}", value.abs());
    let (whole, fraction) = text.split_at(text.find('.').unwrap_or(text.len()));
    let thousands = whole.as_bytes().rchunks(3).rev();
    let groups: Vec<_> = thousands.map(String::from_utf8_lossy).collect();
    format!(
        "{}{}{fraction}",
        if value < 0.0 { "-" } else { "" },
        groups.join(",")
    )
}

impl Verdict {
    /// The verdict on the first of these pairs, one for each seed. `name` is how a sentence begins
    /// with the controller. `triggers` is the first seed under tuned trigger levels.
    pub fn of(
        name: &str,
        seeds: &[(Side<'_>, Side<'_>)],
        triggers: Option<Side<'_>>,
    ) -> Option<Self> {
        let mut all = seeds
            .iter()
            .map(|&(ours, file)| Self::of_one(name, ours, file));
        let (mut verdict, others): (Self, Vec<Self>) = (all.next()?, all.collect());
        if let Some(triggers) = triggers {
            let rival = Self::of_one(name, triggers, seeds[0].1);
            verdict.triggers_saving_pct = Some(rival.saving_pct);
            verdict.details.push(rival.as_rival_of(&verdict));
        }
        if !others.is_empty() {
            let savings = || {
                others
                    .iter()
                    .chain([&verdict])
                    .map(|other| other.saving_pct)
            };
            let (least, most) = (
                savings().fold(f64::MAX, f64::min),
                savings().fold(f64::MIN, f64::max),
            );
            let seeds = seeds.len();
            verdict.details.push(format!(
                "That is the first seed. Over all {seeds}, the \
             saving is from {least:.1}% to {most:.1}%."
            ));
            let harmful = others
                .iter()
                .filter(|other| other.finding == Finding::Harms)
                .count();
            verdict.doubts.extend((harmful > 0).then(|| {
                format!("Service is worse than the file's in {harmful} of the other seeds.")
            }));
        }
        verdict.text = verdict.to_string();
        Some(verdict)
    }

    fn of_one(name: &str, ours: Side<'_>, file: Side<'_>) -> Self {
        let (used, money) = (
            file.audit.bill.total(),
            ours.audit.bill.money().zip(file.audit.bill.money()),
        );
        let (spent, spent_by_file) = money.unwrap_or((ours.audit.bill.total().kwh, used.kwh));
        // Water that two pumps lift in turn is counted once, and water that needs no pump not at
        // all.
        let supplied_m3 = used
            .pumped_m3
            .min(file.water.delivered_m3 + file.banked_m3(file).max(0.0));
        let lifting = if money.is_some() {
            used.cost.unwrap_or(0.0)
        } else {
            used.kwh
        };
        let extra_stored_m3 = ours.banked_m3(file) - file.banked_m3(file);
        let stored_worth = if supplied_m3 > 0.0 {
            // Where the file is paid to pump, water in store is still no loss.
            extra_stored_m3 * lifting.max(0.0) / supplied_m3
        } else {
            0.0
        };
        let saving = spent_by_file - spent + stored_worth;
        let saving_pct = 100.0 * saving
            / if spent_by_file != 0.0 {
                spent_by_file.abs()
            } else {
                spent.abs().max(1e-9)
            };
        let harms = harms::harms(ours.water, file.water);
        let mut verdict = Self {
            text: String::new(),
            controller: ours.outcome.summary.heading.controller.clone(),
            finding: match saving_pct {
                _ if !harms.is_empty() => Finding::Harms,
                _ if doubts::unfitness(file).is_some() => Finding::NoRival,
                pct if pct >= TIE_PCT => Finding::Saves,
                pct if pct <= -TIE_PCT => Finding::Worse,
                _ => Finding::Same,
            },
            measure: if money.is_some() { "bill" } else { "kwh" },
            ours: spent,
            file: spent_by_file,
            extra_stored_m3,
            stored_worth,
            saving,
            saving_pct,
            triggers_saving_pct: None,
            reserves: reserves::reserves(ours.water, file.water),
            harmed_consumers: harms::harmed(ours.water, file.water).len(),
            harms,
            doubts: Vec::new(),
            headline: String::new(),
            details: Vec::new(),
        };
        verdict.headline = verdict.headline(name, file);
        verdict.details = verdict.details(ours, file);
        verdict.doubts = doubts::doubts(&verdict, ours, file);
        verdict
    }

    /// What the trigger levels' verdict means for another's.
    fn as_rival_of(&self, ours: &Self) -> String {
        let lead = ours.saving_pct - self.saving_pct;
        let outcome = match lead {
            _ if self.finding == Finding::Harms => {
                "but they give less service than the file".to_owned()
            }
            _ if lead.abs() < TIE_PCT => "which is much the same".to_owned(),
            _ if lead > 0.0 => format!("which is {lead:.1} points less"),
            _ => format!("which is {:.1} points more", -lead),
        };
        format!(
            "Tuned trigger levels in a PLC would save {:.1}%, {outcome}.",
            self.saving_pct
        )
    }

    fn headline(&self, name: &str, file: Side<'_>) -> String {
        let (pct, what) = (
            self.saving_pct.abs(),
            if self.measure == "bill" {
                "bill"
            } else {
                "energy"
            },
        );
        let change = if self.saving_pct > 0.0 {
            "lower"
        } else {
            "higher"
        };
        match self.finding {
            Finding::Saves => format!(
                "{name}, the {what} is {pct:.1}% lower than under the file's own \
                 controls, at the same service."
            ),
            Finding::Same => format!(
                "{name}, the {what} and the service are the same as under the file's own controls."
            ),
            Finding::Worse => format!(
                "{name}, the result is worse: the {what} is {pct:.1}% higher than under \
                 the file's own controls."
            ),
            Finding::NoRival => format!(
                "The file's own controls {}, so there is no fair comparison. {name}, no saving \
                 can be claimed.",
                doubts::unfitness(file).unwrap_or_default()
            ),
            Finding::Harms => format!(
                "{name}, service is worse than under the file's own controls, so this is \
                 no saving. The {what} is {pct:.1}% {change}."
            ),
        }
    }

    fn details(&self, ours: Side<'_>, file: Side<'_>) -> Vec<String> {
        let unit = if self.measure == "bill" {
            &ours.audit.currency
        } else {
            "kWh"
        };
        let spent = |value: f64| format!("{} {unit}", amount(value)).trim_end().to_owned();
        let (hours, what) = (
            ours.water.seconds as f64 / 3600.0,
            if self.measure == "bill" {
                "The bill is"
            } else {
                "The pumps use"
            },
        );
        let hours = (hours * 100.0).round() / 100.0;
        let mut details = vec![format!(
            "{what} {} in {hours} h, against {}.",
            spent(self.ours),
            spent(self.file)
        )];
        if self.extra_stored_m3.abs() >= 0.5 {
            let (m3, more) = (
                amount(self.extra_stored_m3.abs()),
                if self.extra_stored_m3 > 0.0 {
                    "more"
                } else {
                    "less"
                },
            );
            details.push(format!(
                "It ends with {m3} m³ {more} in store, which is counted as {}.",
                spent(self.stored_worth.abs())
            ));
        }
        let delivered = |side: Side<'_>| amount(side.water.delivered_m3);
        details.push(format!(
            "Consumers get {} m³, against {}.",
            delivered(ours),
            delivered(file)
        ));
        if let Some((m3, file_m3)) = ours.water.leaked_m3.zip(file.water.leaked_m3) {
            details.push(format!(
                "Leaks take {} m³ besides, against {}.",
                amount(m3),
                amount(file_m3)
            ));
        }
        details.extend(reserves::details(&self.reserves));
        if let Some((lowest, under_file)) = ours.water.lowest().zip(file.water.lowest()) {
            let id = &ours.water.network.nodes[lowest.node].id;
            let [ours_m, file_m] = [lowest, under_file].map(|lowest| match lowest.is_cut_off() {
                true => "none at all".to_owned(),
                false => format!("{:.1} m", lowest.pressure_m),
            });
            details.push(format!(
                "The lowest pressure of any consumer is {ours_m}, at {id}, against {file_m}."
            ));
        }
        let starts = [ours, file].map(|side| side.audit.bill.starts());
        details.extend(
            (starts != [0, 0])
                .then(|| format!("Pumps start {} times, against {}.", starts[0], starts[1])),
        );
        details
    }

    /// Each tank's lowest level and hours of supply on both sides, if there is a tank.
    pub fn reserve_table(&self) -> Option<Table> {
        (!self.reserves.is_empty()).then(|| reserves::table(&self.reserves))
    }

    /// Each list that is not empty, under its title.
    pub fn lists(&self) -> impl Iterator<Item = (&'static str, &[String])> {
        let lists = [
            ("", &self.details[..]),
            ("Where service is worse:", &self.harms),
            ("Reasons for doubt:", &self.doubts),
        ];
        lists.into_iter().filter(|(_, lines)| !lines.is_empty())
    }
}

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "Verdict: {}", self.headline)?;
        for (title, lines) in self.lists() {
            if !title.is_empty() {
                writeln!(f, "{title}")?;
            }
            lines
                .iter()
                .try_for_each(|line| writeln!(f, "  - {}", line.replace(char::is_control, " ")))?;
        }
        Ok(())
    }
}
