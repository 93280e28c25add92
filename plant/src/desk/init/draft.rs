//! A proposed scenario.

use std::path::Path;

use anyhow::{Context, Result};
use isobar_host::code_page::CodePage;
use isobar_hydraulics::Speed;
use isobar_planner::{ReferenceRuns, Run};

use isobar_scenario::values::some_of;

use super::carried::Carried;

use super::Choices;
use super::pumps::{self, Kit, PumpDraft};
use super::survey::{Samples, Survey};
use super::tuning::{Style, TUNING};

/// One `[[node]]`.
pub struct NodeDraft {
    pub node: usize,
    /// Multiplies the usual weight. 0 for a junction that only a limit watches.
    pub emphasis: f64,
    /// What is added to its least pressure.
    pub lift_m: f64,
    /// Why it is here, if not for being critical.
    pub reason: &'static str,
}

/// All that goes into the scenario.
pub struct Draft<'a> {
    pub survey: &'a Survey,
    pub choices: &'a Choices,
    pub style: Style,
    pub pumps: Vec<PumpDraft>,
    pub nodes: Vec<NodeDraft>,
    pub carried: Carried<'a>,
    pub baseline: ReferenceRuns,
    pub typical_kw: f64,
    /// What the user should check.
    pub warnings: Vec<String>,
    /// The controls whose job the agents take over.
    pub replaced: Vec<String>,
    pub site: String,
    pub network_path: String,
    pub code_page: Option<CodePage>,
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
        let named = &choices.overrides.pumps;
        let links = pumps::choose(survey, named, &automations, &mut warnings)?;
        let style = match (choices.is_plain, network.tanks.is_empty()) {
            (true, true) => Style::Direct,
            (true, false) => Style::Levels,
            (false, true) if !survey.has_floating_reservoir(&links) => Style::Direct,
            (false, _) => Style::Planned,
        };
        let kit = Kit {
            survey,
            drives: choices.drives,
            style,
            is_alone: links.len() == 1,
        };
        let mut what_if = survey.what_if()?;
        let pumps = links.iter().map(|&link| kit.draft(link, &mut what_if));
        let mut pumps: Vec<PumpDraft> = pumps.collect::<Result<_>>()?;
        if named.is_empty() {
            pumps::leave_paired(network, &mut pumps, &automations, &mut warnings);
        }
        if let Some(ids) = ids_of(&pumps, |pump| !pump.may_stop && pump.is_overstretched) {
            warnings.push(format!(
                "these pumps may not stop, as their tanks run dry even though the file never \
                 stops them: {ids}"
            ));
        }
        let links = pumps.iter().map(|pump| pump.link).collect();
        let powers = pumps.iter().map(|pump| pump.rated.power_kw);
        let powers = Samples::new(powers.filter(|kw| *kw > 0.0));
        let nominal = pumps.iter().map(|pump| Speed(pump.max_speed.min(1.0)));
        let flat_out = Run::flat_out(&survey.network, links, &Vec::from_iter(nominal))?;
        let mut carried = Carried::sort(network, &pumps, &automations, choices.is_plain);
        warnings.append(&mut carried.dropped);
        warnings.extend(doubts(survey, &pumps));
        let stem = path.file_stem().unwrap_or_default().to_string_lossy();
        let whole_path = path.canonicalize()?;
        let whole_path = whole_path
            .to_str()
            .context("the network's path must be UTF-8")?;
        Ok(Self {
            survey,
            choices,
            style,
            nodes: Vec::new(),
            replaced: std::mem::take(&mut carried.replaced),
            carried,
            typical_kw: powers
                .median()
                .clamp(TUNING.least_typical_kw, TUNING.heaviest / 1e3),
            pumps,
            warnings,
            site: stem[..stem.floor_char_boundary(isobar_wire::MAX_NAME)].to_owned(),
            network_path: whole_path.to_owned(),
            code_page: code_page.filter(|_| !choices.is_plain),
            baseline: ReferenceRuns::new(survey.run.clone(), flat_out),
        })
    }

    /// Its place among the nodes, if agents hold its pressure.
    pub fn held(&self, node: usize) -> Option<usize> {
        let mut nodes = self.nodes.iter();
        nodes.position(|known| known.node == node && known.emphasis > 0.0)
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
}

/// The ids of the pumps that pass a test, if any does.
fn ids_of(pumps: &[PumpDraft], passes: impl Fn(&PumpDraft) -> bool) -> Option<String> {
    let mut passing = pumps.iter().filter(|pump| passes(pump)).peekable();
    passing.peek()?;
    Some(some_of(passing.map(|pump| pump.id.as_str())))
}

/// Where the file's pumps are too simple to judge a change by.
fn doubts(survey: &Survey, pumps: &[PumpDraft]) -> impl Iterator<Item = String> {
    let model = |pump: &PumpDraft| survey.network.pump_model(pump.link);
    let no_curve = ids_of(pumps, |pump| model(pump).has_constant_power);
    let is_flat = |pump: &PumpDraft| pump.is_variable() && !model(pump).has_efficiency_curve;
    let doubts = [
        ("power and no curve, so a saving may not be real", no_curve),
        (
            "efficiency, so a saving from slower speeds is overstated",
            ids_of(pumps, is_flat),
        ),
    ];
    let doubt = |(what, ids): (&str, Option<String>)| {
        Some(format!("these pumps have a constant {what}: {}", ids?))
    };
    doubts.into_iter().filter_map(doubt)
}
