//! The consumers that agents could harm first, and the pressure that each should keep.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::{self, Write};

use anyhow::Result;
use isobar_hydraulics::{Conditions, Snapshot, Speed};
use isobar_scenario::file::PlanKeys;

use super::carried::list;
use super::draft::{Draft, Style, quoted, rounded};
use super::survey::Survey;
use super::tuning::*;
use crate::progress::Progress;

/// How many instants the agents' speeds are tried at, from the lowest demand to the highest.
const TRIALS: usize = 4;
/// In how many steps all pumps are slowed together.
const SLOWING_STEPS: u8 = 25;

/// The least pressure that a junction should have under agents.
pub fn least_m(draft: &Draft<'_>, node: usize) -> f64 {
    let survey = draft.survey;
    let required_m = survey
        .network
        .required_pressure()
        .map(|required| required.0);
    let least_m = match draft.style {
        Style::Planned => {
            let wanted_m = PlanKeys::default()
                .min_pressure_m
                .max(required_m.unwrap_or(0.0));
            draft
                .baseline
                .floor_m(node, wanted_m)
                .unwrap_or_else(|| wanted_m.min(survey.lowest_m(node) - SLIGHT_M))
        }
        Style::Levels => survey
            .pressures(node)
            .quantile(BAND_QUANTILE)
            .floor()
            .max(0.0),
        Style::Direct => {
            let seen = survey.pressures(node);
            let usual_m = seen
                .quantile(SETPOINT_QUANTILE)
                .floor()
                .clamp(LEAST_SETPOINT_M, AMPLE_M);
            // Wherever the file can meet all of a consumer's demand, so must agents.
            usual_m.max(required_m.map_or(0.0, |required_m| {
                (required_m + OVER_REQUIRED_M)
                    .ceil()
                    .min(seen.quantile(1.0).floor())
            }))
        }
    };
    ((least_m * 10.0).floor() / 10.0).clamp(WIDEST_BAND_M[0], HIGHEST_FLOOR_M)
}

/// The consumers that come nearest to their least pressure as agents use their freedom, the most
/// often first.
pub fn critical(draft: &Draft<'_>) -> Result<Vec<usize>> {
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
                    (
                        node,
                        tried.pressures_m[node] - floor_m.min(now.pressures_m[node] - SLIGHT_M),
                    )
                });
                rooms
                    .min_by(|a, b| a.1.total_cmp(&b.1))
                    .filter(|(_, room_m)| *room_m < 0.0)
            });
            if let Some((node, _)) = fallen {
                *counts.entry(node).or_default() += TRIALS - trial;
            }
        }
    }
    let mut nodes: Vec<usize> = counts.keys().copied().collect();
    nodes.sort_by_key(|node| std::cmp::Reverse(counts[node]));
    // Where tanks hold the pressure, it falls as they drain, which no instant shows.
    let lowest = lowest_in_each_zone(survey, &floors)
        .into_iter()
        .filter(|node| !counts.contains_key(node));
    nodes.extend(lowest.take(if draft.style == Style::Direct {
        usize::from(counts.is_empty())
    } else {
        MAX_NODES
    }));
    nodes.truncate(MAX_NODES);
    Ok(nodes)
}

/// Ways for agents to leave an instant's speeds, each a series that goes further and further: all
/// slow down together, or one does, or one that rests starts.
fn paths(draft: &Draft<'_>, now: &Snapshot) -> Vec<Vec<Vec<Speed>>> {
    let speeds: Vec<Speed> = now.pumps.iter().map(|duty| duty.speed).collect();
    let slowing = |pumps: &[&super::pumps::PumpDraft]| {
        let steps = if pumps.iter().any(|pump| pump.is_variable()) {
            SLOWING_STEPS
        } else {
            0
        };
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
    let mut lowest: Vec<(usize, f64)> = floors
        .iter()
        .map(|&(node, _)| (node, survey.lowest_m(node)))
        .collect();
    lowest.sort_by(|a, b| a.1.total_cmp(&b.1));
    let mut seen = BTreeSet::new();
    lowest
        .into_iter()
        .map(|(node, _)| node)
        .filter(|&node| seen.insert(survey.zones.at(node)))
        .collect()
}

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

impl NodeDraft {
    pub fn write(&self, out: &mut impl Write, draft: &Draft<'_>) -> fmt::Result {
        let (survey, seen) = (draft.survey, draft.survey.pressures(self.node));
        let (lowest_m, highest_m) = (survey.lowest_m(self.node), seen.quantile(1.0));
        writeln!(
            out,
            "\n[[node]]   # the file's controls give it {lowest_m:.1} to {highest_m:.1} m{}",
            self.reason
        )?;
        writeln!(out, "id = {}", quoted(&survey.network.nodes[self.node].id))?;
        let stop = draft.carried.highest(self.node);
        let top_m = stop.map_or(WIDEST_BAND_M[1], |stop| stop.limit_m);
        let low_m =
            (least_m(draft, self.node) + self.lift_m).min((top_m - 2.0 * BAND_MARGIN_M).floor());
        let is_alone = draft
            .nodes
            .iter()
            .filter(|node| node.emphasis > 0.0)
            .count()
            == 1;
        let given = draft
            .choices
            .overrides
            .setpoint
            .filter(|_| self.emphasis > 0.0);
        // Set points at two nodes would pull against each other.
        match given
            .or((draft.style == Style::Direct && is_alone && self.emphasis > 0.0).then_some(low_m))
        {
            Some(setpoint_m) => writeln!(out, "setpoint_m = {setpoint_m:?}")?,
            None => {
                let headroom_m = if draft.style == Style::Planned {
                    PLANNED_HEADROOM_M
                } else {
                    BAND_HEADROOM_M
                };
                let high_m = (highest_m.max(low_m).ceil() + headroom_m).min(top_m);
                writeln!(
                    out,
                    "band_m = [{low_m:?}, {high_m:?}]   # pumps keep it over the lower end"
                )?;
                if draft.style == Style::Levels {
                    writeln!(
                        out,
                        "band_margin_m = {BAND_MARGIN_M:?}   # the cost starts to rise \
                         this far inside the band"
                    )?;
                }
            }
        }
        let weight = rounded(self.emphasis * draft.defaults().weight_share * draft.typical_kw);
        writeln!(
            out,
            "weight = {weight:?}   # the cost of an error of 1 m; one of 2 m costs four times this"
        )?;
        match stop {
            Some(stop) => writeln!(
                out,
                "hard_max_m = {top_m:?}   # over this, the file stops these pumps:\npumps = {}",
                list(&stop.pumps)
            ),
            None => Ok(()),
        }
    }
}
