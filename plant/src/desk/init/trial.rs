//! A day under agents, to find the consumers that a draft overlooks.

use std::path::Path;

use anyhow::Result;
use isobar_agent::Controller;
use isobar_control::account::Lowest;
use isobar_control::zone::ZoneOptions;
use isobar_scenario::ZoneSpec;

use super::draft::Draft;
use super::nodes::least_m;
use super::tuning::Style;
use super::whole_text;
use crate::desk::study::{HARM_M, LOW_M, learners, play, simulated_zone};
use crate::progress::Progress;
use crate::site::record::Heading;

isobar_host::tuning! {
    /// A trial's rounds are at least this long, so that it is quick.
    round_s: u64 = 120,
    /// Its plans have this share of the usual effort.
    effort: f64 = 0.03,
    /// A trial counts harm this much sooner than a study does.
    caution_m: f64 = 0.5,
    /// A trial adds no more than this many consumers: neighbours fall together, and one speaks for
    /// all.
    most_added: usize = 3,
    /// A trial raises a node's target by no more than this.
    most_lift_m: f64 = 5.0,
}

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
        for (node, short_m) in harmed.into_iter().take(TUNING.most_added) {
            match draft.held(node) {
                // It dips before pumps can answer, so it needs more in hand.
                Some(place) if draft.style == Style::Direct => {
                    draft.nodes[place].lift_m += short_m.ceil().min(TUNING.most_lift_m)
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
    let mut spec = ZoneSpec::parse(Path::new("the proposed scenario"), &whole_text::of(draft))?;
    // In a longer round, a pump may move as much further.
    let longer = TUNING.round_s.div_ceil(spec.file.round_s);
    spec.file.round_s *= longer;
    spec.limits
        .iter_mut()
        .for_each(|limits| limits.ramp *= (longer as usize).min(2));
    if let Some(plan) = &mut spec.file.plan {
        (plan.effort, plan.replan_h) = (TUNING.effort, 4.0);
    }
    let zone = simulated_zone(&spec, 0, ZoneOptions::default())?;
    let mut agents = learners(&zone, Controller::Tracking, 0);
    let progress = Progress::new("trying the scenario", spec.rounds());
    let step = |zone: &mut _, costs: &_, choices: &mut _| {
        progress.add(1);
        agents(zone, costs, choices)
    };
    let outcome = play(zone, Heading::default(), spec.rounds(), None, step)?;
    let water = outcome.audit().and_then(|audit| audit.water.as_ref());
    let consumers = water.map_or(&[][..], |water| &water.consumers);

    let dip_m = |lowest: &Lowest| {
        least_m(draft, lowest.node).min(draft.survey.lowest_m(lowest.node)) - lowest.pressure_m
    };
    // A step in demand takes every pressure under its target for a moment.
    let is_held = |lowest: &&Lowest| draft.held(lowest.node).is_some();
    let dips_m = consumers.iter().filter(is_held).map(dip_m);
    let usual_dip_m = dips_m.fold(0.0, f64::max);
    let short_m = |lowest: &Lowest| {
        let harm_m = LOW_M.min(draft.survey.lowest_m(lowest.node) - HARM_M) + TUNING.caution_m;
        let short_m = (harm_m - lowest.pressure_m).max(dip_m(lowest) - usual_dip_m - HARM_M);
        (short_m > 0.0).then_some((lowest.node, short_m))
    };
    let mut harmed: Vec<(usize, f64)> = consumers.iter().filter_map(short_m).collect();
    harmed.sort_by(|a, b| b.1.total_cmp(&a.1));
    Ok(harmed)
}
