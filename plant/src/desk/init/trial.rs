//! A day under agents, to find the consumers that a draft overlooks.

use std::path::Path;

use anyhow::Result;
use isobar_agent::Controller;
use isobar_control::account::Lowest;
use isobar_control::zone::ZoneOptions;
use isobar_scenario::ZoneSpec;

use super::draft::{Draft, Style};
use super::nodes::least_m;
use crate::desk::study::{HARM_M, LOW_M, learners, play, simulated_zone};
use crate::progress::Progress;
use crate::site::record::Heading;

/// A trial's rounds are at least this long, and its plans have this share of the usual effort.
const ROUND_S: u64 = 120;
const EFFORT: f64 = 0.03;
/// A trial counts harm this much sooner than a study does.
const CAUTION_M: f64 = 0.5;
/// A trial adds no more than this many consumers: neighbours fall together, and one speaks for all.
const ADDED: usize = 3;
/// Nor does it raise a node's target by more than this.
const MOST_LIFT_M: f64 = 5.0;

/// Adds each consumer that agents harm to the draft, until a trial harms none or it is time to
/// stop.
pub fn protect_harmed(draft: &mut Draft<'_>) -> Result<()> {
    // A plan already looks after every consumer, and takes longer to try.
    let trials = if draft.style == Style::Planned { 1 } else { 4 };
    for _ in 0..trials {
        let harmed = harmed(draft)?;
        if harmed.is_empty() {
            break;
        }
        for (node, short_m) in harmed.into_iter().take(ADDED) {
            match draft
                .nodes
                .iter_mut()
                .find(|known| known.node == node && known.emphasis > 0.0)
            {
                // It dips before pumps can answer, so it needs more in hand.
                Some(known) if draft.style == Style::Direct => {
                    known.lift_m += short_m.ceil().min(MOST_LIFT_M)
                }
                Some(_) => {}
                None => draft.watch(node, 1.0, "; a trial run harmed it"),
            }
        }
    }
    Ok(())
}

/// The consumers that a day under agents harms, and by how much. The worst comes first.
fn harmed(draft: &Draft<'_>) -> Result<Vec<(usize, f64)>> {
    let mut spec = ZoneSpec::parse(Path::new("the proposed scenario"), &draft.to_string())?;
    // In a longer round, a pump may move as much further.
    let longer = ROUND_S.div_ceil(spec.file.round_s);
    spec.file.round_s *= longer;
    spec.limits
        .iter_mut()
        .for_each(|limits| limits.ramp *= (longer as usize).min(2));
    if let Some(plan) = &mut spec.file.plan {
        (plan.effort, plan.replan_h) = (EFFORT, 4.0);
    }
    let zone = simulated_zone(&spec, 0, ZoneOptions::default())?;
    let mut agents = learners(&zone, Controller::Tracking, 0);
    let progress = Progress::new("trying the scenario", spec.rounds());
    let outcome = play(
        zone,
        Heading::default(),
        spec.rounds(),
        None,
        |zone, costs, choices| {
            progress.add(1);
            agents(zone, costs, choices)
        },
    )?;
    let consumers = outcome
        .audit()
        .and_then(|audit| audit.water.as_ref())
        .map_or(&[][..], |water| &water.consumers);
    let is_watched = |node| {
        draft
            .nodes
            .iter()
            .any(|known| known.node == node && known.emphasis > 0.0)
    };
    let dip_m = |lowest: &Lowest| {
        least_m(draft, lowest.node).min(draft.survey.lowest_m(lowest.node)) - lowest.pressure_m
    };
    // A step in demand takes every pressure under its target for a moment.
    let usual_dip_m = consumers
        .iter()
        .filter(|lowest| is_watched(lowest.node))
        .map(dip_m)
        .fold(0.0, f64::max);
    let short_m = |lowest: &Lowest| {
        let harm_m = LOW_M.min(draft.survey.lowest_m(lowest.node) - HARM_M) + CAUTION_M;
        (
            lowest.node,
            (harm_m - lowest.pressure_m).max(dip_m(lowest) - usual_dip_m - HARM_M),
        )
    };
    let mut harmed: Vec<(usize, f64)> = consumers
        .iter()
        .map(short_m)
        .filter(|(_, short_m)| *short_m > 0.0)
        .collect();
    harmed.sort_by(|a, b| b.1.total_cmp(&a.1));
    Ok(harmed)
}
