//! The consumers that agents could harm first, and the pressure that each should keep.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::Result;
use isobar_hydraulics::{Conditions, Snapshot, Speed};
use isobar_scenario::file::PlanKeys;
use isobar_scenario::places::find_junction;

use super::draft::{Draft, NodeDraft};
use super::pumps::PumpDraft;
use super::survey::Survey;
use super::toml_text::{list, quoted, rounded};
use super::tuning::{Style, TUNING};
use crate::progress::Progress;

/// How many instants the agents' speeds are tried at, from the lowest demand to the highest.
const TRIALS: usize = 4;
/// In how many steps all pumps are slowed together.
const SLOWING_STEPS: u8 = 25;

/// Adds the nodes that the user names, or else the critical ones, and those that a limit watches.
pub fn choose(draft: &mut Draft<'_>) -> Result<()> {
    let (overrides, network) = (&draft.choices.overrides, &draft.survey.network);
    let named = overrides.nodes.iter().map(|id| find_junction(network, id));
    let mut held: Vec<usize> = named.collect::<Result<_>>()?;
    if held.is_empty() {
        held = critical(draft)?;
        match overrides.setpoint {
            // One set point for the whole network is meant for its one critical node.
            Some(_) => held.truncate(1),
            None => held.extend(&draft.carried.starters),
        }
    }
    for node in held {
        draft.watch(node, 1.0, "");
    }
    for node in draft.carried.junctions().collect::<Vec<_>>() {
        draft.watch(node, 0.0, "; only a limit watches it");
    }
    Ok(())
}

/// The least pressure that a junction should have under agents.
pub fn least_m(draft: &Draft<'_>, node: usize) -> f64 {
    let survey = draft.survey;
    let required_m = survey.network.required_pressure().map(|least| least.0);
    let floored_m = |quantile| survey.pressures(node).quantile(quantile).floor();
    let least_m = match draft.style {
        Style::Planned => {
            let usual_m = PlanKeys::default().min_pressure_m;
            let wanted_m = usual_m.max(required_m.unwrap_or(0.0));
            let floor_m = draft.baseline.floor_m(node, wanted_m);
            floor_m.unwrap_or_else(|| wanted_m.min(survey.lowest_m(node) - TUNING.slight_m))
        }
        Style::Levels => floored_m(TUNING.band_quantile).max(0.0),
        Style::Direct => {
            let usual_m = floored_m(TUNING.setpoint_quantile);
            // Wherever the file can meet all of a consumer's demand, so must agents.
            let needed_m = required_m.map(|least_m| (least_m + TUNING.over_required_m).ceil());
            let met_m = needed_m.map_or(0.0, |needed_m| needed_m.min(floored_m(1.0)));
            usual_m
                .clamp(TUNING.least_setpoint_m, TUNING.ample_m)
                .max(met_m)
        }
    };
    ((least_m * 10.0).floor() / 10.0).clamp(TUNING.widest_band_m[0], TUNING.highest_floor_m)
}

/// The consumers that come nearest to their least pressure as agents use their freedom, the most
/// often first.
fn critical(draft: &Draft<'_>) -> Result<Vec<usize>> {
    let (survey, network) = (draft.survey, &draft.survey.network);
    let has_consumers = network.consumers().next().is_some();
    let is_served = |&node: &usize| {
        network.nodes[node].has_demand || (!has_consumers && network.nodes[node].is_junction)
    };
    let floors: Vec<(usize, f64)> = (0..network.nodes.len())
        .filter(is_served)
        .map(|node| (node, least_m(draft, node)))
        .collect();
    let mut by_demand: Vec<&(Conditions, Snapshot)> = survey.instants.iter().collect();
    by_demand.sort_by(|a, b| b.1.delivered_lps.total_cmp(&a.1.delivered_lps));

    let (mut what_if, mut tried) = (survey.what_if()?, Snapshot::default());
    let mut counts = BTreeMap::<usize, usize>::new();
    let progress = Progress::new("finding the critical nodes", TRIALS as u64);
    for trial in 0..TRIALS {
        progress.set(trial as u64);
        let (conditions, now) = by_demand[trial * (by_demand.len() - 1) / (TRIALS - 1)];
        what_if.load(conditions)?;
        for path in paths(draft, now) {
            // The first to fall under its floor. One that the file has there already must fall too.
            let fallen = path.iter().find_map(|speeds| {
                what_if.solve_into(speeds, &mut tried).then_some(())?;
                let rooms = floors.iter().map(|&(node, floor_m)| {
                    let least_m = floor_m.min(now.pressures_m[node] - TUNING.slight_m);
                    (node, tried.pressures_m[node] - least_m)
                });
                let tightest = rooms.min_by(|a, b| a.1.total_cmp(&b.1));
                tightest.filter(|(_, room_m)| *room_m < 0.0)
            });
            if let Some((node, _)) = fallen {
                *counts.entry(node).or_default() += TRIALS - trial;
            }
        }
    }
    let mut nodes: Vec<usize> = counts.keys().copied().collect();
    nodes.sort_by_key(|node| std::cmp::Reverse(counts[node]));
    // Where tanks hold the pressure, it falls as they drain, which no instant shows.
    let mut lowest = lowest_in_each_zone(survey, &floors);
    lowest.retain(|node| !counts.contains_key(node));
    if draft.style == Style::Direct {
        lowest.truncate(usize::from(counts.is_empty()));
    }
    nodes.extend(lowest);
    nodes.truncate(TUNING.max_nodes);
    Ok(nodes)
}

/// Ways for agents to leave an instant's speeds, each a series that goes further and further: all
/// slow down together, or one does, or one that rests starts.
fn paths(draft: &Draft<'_>, now: &Snapshot) -> Vec<Vec<Vec<Speed>>> {
    let speeds: Vec<Speed> = now.pumps.iter().map(|duty| duty.speed).collect();
    let slowing = |pumps: &[&PumpDraft]| {
        let any_varies = pumps.iter().any(|pump| pump.is_variable());
        let steps = if any_varies { SLOWING_STEPS } else { 0 };
        let at = |step: u8| {
            let mut speeds = speeds.clone();
            for pump in pumps {
                let speed = &mut speeds[draft.survey.place(pump.link)].0;
                if step > steps {
                    *speed = if pump.may_stop { 0.0 } else { pump.min_speed };
                } else if *speed > 0.0 {
                    *speed -= (*speed - pump.min_speed) * f64::from(step) / f64::from(steps);
                }
            }
            speeds
        };
        (1..=steps + 1).map(at).collect()
    };
    let mut paths = vec![slowing(&draft.pumps.iter().collect::<Vec<_>>())];
    for pump in &draft.pumps {
        let (place, mut faster) = (draft.survey.place(pump.link), speeds.clone());
        faster[place] = Speed(pump.max_speed);
        paths.extend(speeds[place].is_running().then(|| slowing(&[pump])));
        paths.extend((faster != speeds).then(|| vec![faster]));
    }
    paths
}

/// In each zone, the consumer with the lowest pressure. The lowest of all comes first.
fn lowest_in_each_zone(survey: &Survey, floors: &[(usize, f64)]) -> Vec<usize> {
    let mut nodes: Vec<usize> = floors.iter().map(|&(node, _)| node).collect();
    nodes.sort_by(|&a, &b| survey.lowest_m(a).total_cmp(&survey.lowest_m(b)));
    let mut seen = BTreeSet::new();
    nodes.retain(|&node| seen.insert(survey.zones.at(node)));
    nodes
}

/// One `[[node]]`.
pub fn text(held: &NodeDraft, draft: &Draft<'_>) -> String {
    let (survey, node, reason) = (draft.survey, held.node, held.reason);
    let (lowest_m, highest_m) = (survey.lowest_m(node), survey.pressures(node).quantile(1.0));
    let id = quoted(&survey.network.nodes[node].id);
    let range = format!("{lowest_m:.1} to {highest_m:.1} m");
    let mut text =
        format!("\n[[node]]   # the file's controls give it {range}{reason}\nid = {id}\n");
    let (stop, margin_m) = (draft.carried.highest(node), TUNING.band_margin_m);
    let top_m = stop.map_or(TUNING.widest_band_m[1], |stop| stop.limit_m);
    let low_m = (least_m(draft, node) + held.lift_m).min((top_m - 2.0 * margin_m).floor());
    // Set points at two nodes would pull against each other.
    let all_held = draft.nodes.iter().filter(|node| node.emphasis > 0.0);
    let proposed = (draft.style == Style::Direct && all_held.count() == 1).then_some(low_m);
    let setpoint_m = draft.choices.overrides.setpoint.or(proposed);
    if let Some(setpoint_m) = setpoint_m.filter(|_| held.emphasis > 0.0) {
        text += &format!("setpoint_m = {setpoint_m:?}\n");
    } else {
        let headroom_m = match draft.style {
            Style::Planned => TUNING.planned_headroom_m,
            _ => TUNING.band_headroom_m,
        };
        let high_m = (highest_m.max(low_m).ceil() + headroom_m).min(top_m);
        text += &format!("band_m = [{low_m:?}, {high_m:?}]   # pumps keep it over the lower end\n");
        if draft.style == Style::Levels {
            text += &format!("band_margin_m = {margin_m:?}");
            text += "   # the cost starts to rise this far inside the band\n";
        }
    }
    let weight = rounded(held.emphasis * draft.style.defaults().weight_share * draft.typical_kw);
    text += &format!("weight = {weight:?}");
    text += "   # the cost of an error of 1 m; one of 2 m costs four times this\n";
    if let Some(stop) = stop {
        text += &format!("hard_max_m = {top_m:?}   # over this, the file stops these pumps:\n");
        text += &format!("pumps = {}\n", list(&stop.pumps));
    }
    text
}
