//! A proposed scenario, and its text.

use std::fmt;
use std::path::Path;

use anyhow::{Context, Result};
use isobar_host::code_page::CodePage;
use isobar_hydraulics::Speed;
use isobar_planner::{Baseline, Run};
use isobar_scenario::file::PlanKeys;
use isobar_scenario::places::find_junction;
use isobar_scenario::values::some_of;

use super::carried::Carried;
use super::nodes::{self, NodeDraft};
use super::pumps::{self, Kit, PumpDraft};
use super::survey::{Samples, Survey};
use super::tuning::*;
use super::{Choices, stores};

pub fn quoted(text: &str) -> String {
    toml::Value::from(text).to_string()
}

/// To three significant digits.
pub fn rounded(value: f64) -> f64 {
    format!("{value:.2e}").parse().unwrap_or(value)
}

/// How the pumps are led.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Style {
    /// They hold the pressure themselves.
    Direct,
    /// They keep tanks at target levels.
    Levels,
    /// They follow a rolling plan.
    Planned,
}

/// All that goes into the scenario.
pub struct Draft<'a> {
    pub survey: &'a Survey,
    pub choices: &'a Choices,
    pub style: Style,
    pub pumps: Vec<PumpDraft>,
    pub nodes: Vec<NodeDraft>,
    pub carried: Carried<'a>,
    pub baseline: Baseline,
    pub typical_kw: f64,
    /// What the user should check.
    pub warnings: Vec<String>,
    /// The controls whose job the agents take over.
    pub replaced: Vec<String>,
    site: String,
    network_path: String,
    code_page: Option<CodePage>,
}

impl<'a> Draft<'a> {
    pub fn new(
        path: &Path,
        survey: &'a Survey,
        choices: &'a Choices,
        code_page: Option<CodePage>,
    ) -> Result<Self> {
        let (network, mut warnings) = (&*survey.network, Vec::new());
        let automations = network.automations()?;
        let links = pumps::choose(
            survey,
            &choices.overrides.pumps,
            &automations,
            &mut warnings,
        )?;
        let style = match (choices.is_plain, network.tanks.is_empty()) {
            (true, true) => Style::Direct,
            (true, false) => Style::Levels,
            (false, true) if !stores::has_floating_reservoir(survey, &links) => Style::Direct,
            (false, _) => Style::Planned,
        };
        let kit = Kit {
            survey,
            drives: choices.drives,
            has_stores: style != Style::Direct,
            is_planned: style == Style::Planned,
            is_alone: links.len() == 1,
        };
        let mut what_if = survey.what_if()?;
        let mut pumps: Vec<PumpDraft> = links
            .iter()
            .map(|&link| kit.draft(link, &mut what_if))
            .collect::<Result<_>>()?;
        if choices.overrides.pumps.is_empty() {
            pumps::leave_paired(network, &mut pumps, &automations, &mut warnings);
        }
        let is_held =
            |pump: &&PumpDraft| !pump.may_stop && pumps::is_overstretched(survey, pump.link);
        let held: Vec<&str> = pumps
            .iter()
            .filter(is_held)
            .map(|pump| pump.id.as_str())
            .collect();
        if !held.is_empty() {
            warnings.push(format!(
                "these pumps may not stop, as their tanks run dry even though the file never \
                 stops them: {}",
                some_of(held.into_iter())
            ));
        }
        let links = pumps.iter().map(|pump| pump.link).collect();
        let powers = Samples::new(
            pumps
                .iter()
                .map(|pump| pump.rated.power_kw)
                .filter(|kw| *kw > 0.0),
        );
        let nominal: Vec<Speed> = pumps
            .iter()
            .map(|pump| Speed(pump.max_speed.min(1.0)))
            .collect();
        let mut carried = Carried::sort(network, &pumps, &automations, choices.is_plain);
        warnings.append(&mut carried.dropped);
        warnings.extend(doubts(survey, &pumps));
        let stem = path.file_stem().unwrap_or_default().to_string_lossy();
        let mut draft = Self {
            survey,
            choices,
            style,
            nodes: Vec::new(),
            replaced: std::mem::take(&mut carried.replaced),
            carried,
            typical_kw: powers.median().clamp(LEAST_TYPICAL_KW, HEAVIEST / 1e3),
            pumps,
            warnings,
            site: stem[..stem.floor_char_boundary(isobar_wire::MAX_NAME)].to_owned(),
            network_path: path
                .canonicalize()?
                .to_str()
                .context("the network's path must be UTF-8")?
                .to_owned(),
            code_page: code_page.filter(|_| !choices.is_plain),
            baseline: Baseline::new(
                survey.run.clone(),
                Run::flat_out(&survey.network, links, &nominal)?,
            ),
        };
        draft.choose_nodes()?;
        Ok(draft)
    }

    fn choose_nodes(&mut self) -> Result<()> {
        let overrides = &self.choices.overrides;
        let mut held: Vec<usize> = overrides
            .nodes
            .iter()
            .map(|id| find_junction(&self.survey.network, id))
            .collect::<Result<_>>()?;
        if held.is_empty() {
            held = nodes::critical(self)?;
            match overrides.setpoint {
                // One set point for the whole network is meant for its one critical node.
                Some(_) => held.truncate(1),
                None => held.extend(&self.carried.starters),
            }
        }
        for node in held {
            self.watch(node, 1.0, "");
        }
        for node in self.carried.junctions().collect::<Vec<_>>() {
            self.watch(node, 0.0, "; only a limit watches it");
        }
        Ok(())
    }

    /// Adds a node, unless it is there.
    pub fn watch(&mut self, node: usize, emphasis: f64, reason: &'static str) {
        match self.nodes.iter_mut().find(|known| known.node == node) {
            Some(known) => known.emphasis = known.emphasis.max(emphasis),
            None => self.nodes.push(NodeDraft {
                node,
                emphasis,
                lift_m: 0.0,
                reason,
            }),
        }
    }

    pub fn defaults(&self) -> Defaults {
        defaults(self.style != Style::Direct)
    }

    fn write_top(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let overrides = &self.choices.overrides;
        writeln!(
            f,
            "# Proposed by `plant init` from a week under the network's own controls."
        )?;
        writeln!(
            f,
            "# Check the speeds, ramps and starts against your pumps' data sheets."
        )?;
        writeln!(
            f,
            "version = 1\nsite = {}\nnetwork = {}",
            quoted(&self.site),
            quoted(&self.network_path)
        )?;
        if let Some(code_page) = self.code_page {
            writeln!(f, "encoding = \"{code_page}\"")?;
        }
        writeln!(
            f,
            "round_s = {}\nduration_h = 24",
            overrides.round.unwrap_or_else(|| stores::round_s(self))
        )?;
        writeln!(
            f,
            "\n[demand]\nnoise = {:?}   # standard deviation, as a share of demand",
            overrides.noise.unwrap_or(0.0)
        )?;
        if self.style == Style::Planned {
            let PlanKeys {
                horizon_h,
                starts_per_day,
                min_pressure_m,
                ..
            } = PlanKeys::default();
            writeln!(
                f,
                "\n[plan]   # pumps follow a rolling plan\nhorizon_h = {horizon_h}"
            )?;
            writeln!(f, "starts_per_day = {starts_per_day}   # for each pump")?;
            writeln!(
                f,
                "min_pressure_m = {min_pressure_m}   # for every consumer that the file \
                 gives as much"
            )?;
        }
        let share = |share: f64| rounded(share * self.typical_kw);
        writeln!(
            f,
            "\n# Costs are in kW. A typical pump here draws {} kW at full speed.\n[cost]",
            share(1.0)
        )?;
        writeln!(
            f,
            "move = {:?}   # a change of speed must save this much",
            share(self.defaults().move_share)
        )?;
        if self.pumps.iter().any(|pump| pump.may_stop) || self.style != Style::Direct {
            writeln!(
                f,
                "switch = {:?}   # and a start or stop this much more",
                share(SWITCH_SHARE)
            )?;
            writeln!(
                f,
                "shared_power = true   # no pump gains by passing its load on"
            )?;
        }
        if !self.survey.network.tanks.is_empty() {
            writeln!(
                f,
                "look_ahead_h = {LOOK_AHEAD_H:?}   # how far ahead tank levels are projected"
            )?;
        }
        Ok(())
    }
}

/// Where the file's pumps are too simple to judge a change by.
fn doubts(survey: &Survey, pumps: &[PumpDraft]) -> Vec<String> {
    let named = |has: &dyn Fn(&PumpDraft) -> bool| {
        let ids: Vec<&str> = pumps
            .iter()
            .filter(|pump| has(pump))
            .map(|pump| pump.id.as_str())
            .collect();
        (!ids.is_empty()).then(|| some_of(ids.into_iter()))
    };
    let model = |pump: &PumpDraft| survey.network.pump_model(pump.link);
    let constant_power = named(&|pump| model(pump).has_constant_power).map(|ids| {
        format!(
            "these pumps have a constant power and no curve, so a saving may not be real: {ids}"
        )
    });
    let constant_efficiency =
        named(&|pump| pump.is_variable() && !model(pump).has_efficiency_curve).map(|ids| {
            format!(
                "these pumps have a constant efficiency, so a saving from \
         slower speeds is overstated: {ids}"
            )
        });
    constant_power
        .into_iter()
        .chain(constant_efficiency)
        .collect()
}

impl fmt::Display for Draft<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.write_top(f)?;
        self.nodes.iter().try_for_each(|node| node.write(f, self))?;
        (0..self.survey.network.tanks.len())
            .try_for_each(|tank| stores::write_tank(f, self, tank))?;
        if self.style == Style::Planned {
            stores::write_reservoirs(f, self.survey)?;
        }
        self.pumps.iter().try_for_each(|pump| pump.fmt(f))?;
        self.carried.fmt(f)?;
        for (title, lines) in [
            ("To check:", &self.warnings),
            ("These give way to the agents:", &self.replaced),
        ] {
            if !lines.is_empty() {
                writeln!(f, "\n# {title}")?;
            }
            lines
                .iter()
                .try_for_each(|line| writeln!(f, "# - {}", line.replace(char::is_control, " ")))?;
        }
        Ok(())
    }
}
