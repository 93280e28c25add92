//! A day under agents, to find the consumers that a draft overlooks.

use std::path::Path;
use std::sync::Arc;

use anyhow::Result;
use isobar_agent::Controller;
use isobar_control::scenario::Setup;
use isobar_control::zone::ZoneOptions;

use super::draft::{Draft, Style};
use super::nodes::least_m;
use crate::record::Heading;
use crate::study::{learners, play, simulated_zone};

/// A trial's rounds are at least this long, and its plans have this share of the usual effort.
const ROUND_S: u64 = 120;
const EFFORT: f64 = 0.03;
/// A consumer is harmed if it falls this far under both its floor and the file's lowest.
const HARM_M: f64 = 1.5;
/// A trial adds no more than this many consumers: neighbours fall together, and one speaks for all.
const ADDED: usize = 3;
/// A watched node that is harmed all the same counts this many times more.
const STRESS: f64 = 4.0;

/// Adds each consumer that agents harm to the draft, until a trial harms none or it is time to stop.
pub fn protect_harmed(draft: &mut Draft<'_>) -> Result<()> {
    // A plan already looks after every consumer, and takes longer to try.
    let trials = if draft.style == Style::Planned { 1 } else { 4 };
    for _ in 0..trials {
        let harmed = harmed(draft)?;
        if harmed.is_empty() {
            break;
        }
        for node in harmed.into_iter().take(ADDED) {
            match draft.nodes.iter_mut().find(|known| known.node == node) {
                Some(known) if draft.style == Style::Planned => {
                    known.emphasis = known.emphasis.max(1.0)
                }
                Some(known) => known.emphasis = (known.emphasis * STRESS).max(1.0),
                None => draft.watch(node, 1.0, "; a trial run harmed it"),
            }
        }
    }
    Ok(())
}

/// The consumers that a day under agents harms, the worst first.
fn harmed(draft: &Draft<'_>) -> Result<Vec<usize>> {
    let mut setup = Setup::parse(Path::new("the proposed scenario"), &draft.to_string())?;
    let scenario = Arc::make_mut(&mut setup.scenario);
    // In a longer round, a pump may move as much further.
    let longer = ROUND_S.div_ceil(scenario.file.round_s);
    scenario.file.round_s *= longer;
    scenario
        .limits
        .iter_mut()
        .for_each(|limits| limits.ramp *= (longer as usize).min(2));
    if let Some(plan) = &mut setup.planning.rolling {
        (plan.effort, plan.replan_h) = (EFFORT, 4.0);
    }
    let zone = simulated_zone(&setup, 0, ZoneOptions::default())?;
    let agents = learners(&zone, Controller::Tracking, 0);
    let outcome = play(
        zone,
        Heading::default(),
        setup.scenario.rounds(),
        None,
        agents,
    )?;
    let consumers = outcome
        .audit()
        .and_then(|audit| audit.water.as_ref())
        .into_iter()
        .flat_map(|water| &water.consumers);
    let shortfalls = consumers.map(|lowest| {
        let floor_m =
            least_m(draft.survey, draft.style, lowest.node).min(draft.survey.lowest_m(lowest.node));
        (lowest.node, floor_m - lowest.pressure_m)
    });
    let mut harmed: Vec<(usize, f64)> = shortfalls
        .filter(|(_, short_m)| *short_m > HARM_M)
        .collect();
    harmed.sort_by(|a, b| b.1.total_cmp(&a.1));
    Ok(harmed.into_iter().map(|(node, _)| node).collect())
}
