//! The tanks' levels, and the water that reservoirs are owed.

use std::fmt::{self, Write};

use isobar_control::zone::EMPTY;
use isobar_hydraulics::Tank;

use super::carried::list;
use super::draft::{Draft, Style, quoted, rounded};
use super::survey::{Samples, Survey};
use super::tuning::*;

/// Whether any reservoir takes water from these pumps, or would give more if they gave less. Then
/// pumping less would only move water about, and look like a saving.
pub fn has_floating_reservoir(survey: &Survey, pumps: &[usize]) -> bool {
    let network = &survey.network;
    let outlets = || pumps.iter().map(|&link| network.links[link].ends.1);
    let mut reservoirs = network
        .reservoirs()
        .iter()
        .zip(&survey.run.water.reservoirs_m3);
    network.reservoirs().len() > 1
        && reservoirs
            .any(|(&node, &inflow_m3)| inflow_m3 > 1.0 || survey.zones.joins(node, outlets()))
}

/// The usual length of a round, or half of it for a plan whose tanks fill quickly.
pub fn round_s(draft: &Draft<'_>) -> u64 {
    let (zones, network) = (&draft.survey.zones, &draft.survey.network);
    let usual_s = draft.defaults().round_s;
    let fills_quickly = |tank: &Tank| {
        let is_in_zone = |node| zones.at(node) == zones.at(tank.node);
        let tanks = network.tanks.iter().filter(|other| is_in_zone(other.node));
        let storage_m3: f64 = tanks
            .map(|tank| tank.area_m2 * (tank.max_level - tank.min_level).0)
            .sum();
        let pumps = draft
            .pumps
            .iter()
            .filter(|pump| is_in_zone(network.links[pump.link].ends.1));
        let flow_lps: f64 = pumps.map(|pump| pump.rated.flow_lps).sum();
        flow_lps / 1000.0 * usual_s as f64 > MOST_FILLED_IN_A_ROUND * storage_m3
    };
    if draft.style == Style::Planned && network.tanks.iter().any(fills_quickly) {
        usual_s / 2
    } else {
        usual_s
    }
}

/// Each reservoir gets, or gives, what it does under the file. One alone has no choice.
pub fn write_reservoirs(out: &mut impl Write, survey: &Survey) -> fmt::Result {
    let (network, water) = (&survey.network, &survey.run.water);
    // Where the file lives off its tanks, the sources must give more to keep them up.
    let allowance_m3 = SOURCE_ALLOWANCE * water.delivered_m3 + (-water.all_gained_m3()).max(0.0);
    let reservoirs = network.reservoirs().iter().zip(&water.reservoirs_m3);
    for (&node, &inflow_m3) in reservoirs.filter(|_| network.reservoirs().len() > 1) {
        let (does, least_m3, means) = match inflow_m3 > 1.0 {
            true => ("fills it with", inflow_m3, "pumps deliver this much"),
            false => (
                "draws",
                inflow_m3 - allowance_m3,
                "no more than this is drawn",
            ),
        };
        let daily = |m3: f64| (m3 / survey.run.days()).clamp(-1e9, 1e9);
        writeln!(
            out,
            "\n[[reservoir]]   # the file {does} {:.0} m³ a day",
            daily(inflow_m3.abs())
        )?;
        writeln!(
            out,
            "id = {}\ninflow_m3_per_day = {:.1}   # {means}",
            quoted(&network.nodes[node].id),
            daily(least_m3)
        )?;
    }
    Ok(())
}

/// One `[[tank]]`.
pub fn write_tank(out: &mut impl Write, draft: &Draft<'_>, place: usize) -> fmt::Result {
    let (survey, network) = (draft.survey, &draft.survey.network);
    let (tank, run) = (&network.tanks[place], survey.run.water.tanks[place]);
    let flat_out = &draft.baseline.flat_out.water;
    let (bottom_m, depth_m) = (tank.min_level.0, (tank.max_level - tank.min_level).0);
    if depth_m < LEAST_DEPTH_M || tank.area_m2 <= 0.0 {
        return Ok(());
    }
    let usual_m = survey
        .pressures(tank.node)
        .quantile(USUAL_LEVEL_QUANTILE)
        .max(run.last.0);
    let target_m = (usual_m + SAG * depth_m)
        .clamp(bottom_m + LEAST_TARGET_SHARE * depth_m, tank.max_level.0)
        - ROUNDING_M;
    let feeders = survey.zones.feeders(network, tank.node);
    let feeders: Vec<_> = draft
        .pumps
        .iter()
        .filter(|pump| feeders.contains(&pump.link))
        .collect();

    // The weight makes water worth its lifting cost when the tank is a little under target. The
    // slope of weight × shortfall² in inflow is 2 × weight × shortfall × 3.6 × look-ahead / area.
    let sources = network
        .reservoirs()
        .iter()
        .map(|&node| network.nodes[node].elevation.0);
    let lift_m =
        network.nodes[tank.node].elevation.0 + usual_m - sources.reduce(f64::min).unwrap_or(0.0);
    let pumping = Samples::new(
        feeders
            .iter()
            .map(|pump| pump.rated.power_kw / pump.rated.flow_lps.max(TRICKLE_LPS)),
    );
    let kw_per_lps = (KW_PER_LPS_M * lift_m.max(LEAST_LIFT_M)).max(pumping.median());
    let weight = rounded(
        (kw_per_lps * tank.area_m2 / (2.0 * 3.6 * LOOK_AHEAD_H * SAG * depth_m)).min(HEAVIEST),
    );

    writeln!(
        out,
        "\n[[tank]]   # from {bottom_m:.2} to {:.2} m\nid = {}",
        tank.max_level.0,
        quoted(&network.nodes[tank.node].id)
    )?;
    let when = if draft.style == Style::Planned {
        "   # for when there is no plan"
    } else {
        ""
    };
    writeln!(
        out,
        "target_m = {target_m:.2}{when}\nweight = {weight:?}   # the cost of heading for \
         1 m under it"
    )?;

    let reserve_under =
        |lowest_m: f64| (RESERVE_OF_LOWEST * (lowest_m - bottom_m)).min(PLANNED_RESERVE * depth_m);
    let reserve_m = match (draft.style, run.emptied_s, flat_out.tanks[place].emptied_s) {
        (Style::Planned, None, _) => Some(reserve_under(run.lowest.0)),
        (Style::Planned, Some(_), None) => {
            Some(((flat_out.tanks[place].lowest.0 - bottom_m) / 4.0).min(PLANNED_RESERVE * depth_m))
        }
        // No pumping keeps it wet at first. The file may well do so once it has caught up.
        (Style::Planned, Some(_), Some(_)) => {
            let settled = survey
                .instants
                .iter()
                .filter(|(now, _)| now.time_s >= SETTLING_S);
            settled
                .map(|(now, _)| now.levels()[place].0)
                .reduce(f64::min)
                .map(reserve_under)
        }
        _ => Some(
            (run.lowest.0 - bottom_m)
                .clamp(RESERVE_SHARES[0] * depth_m, RESERVE_SHARES[1] * depth_m),
        ),
    };
    if let Some(reserve_m) =
        reserve_m.filter(|reserve_m| *reserve_m > 2.0 * EMPTY.0 && !feeders.is_empty())
    {
        let ids: Vec<String> = feeders.iter().map(|pump| pump.id.clone()).collect();
        let level_m = ((bottom_m + reserve_m) * 100.0 + 1e-6).floor() / 100.0;
        writeln!(
            out,
            "hard_min_m = {level_m:.2}   # its reserve; under this, the guard runs these \
             pumps:\npumps = {}",
            list(&ids)
        )?;
    }

    let later = || {
        survey
            .instants
            .iter()
            .filter(|(now, _)| now.time_s >= 43_200)
            .map(|(now, _)| (now.time_s, now.levels()[place].0))
    };
    let top_m = draft
        .carried
        .highest(tank.node)
        .map_or(f64::INFINITY, |stop| stop.limit_m);
    let comes_back = later().any(|(_, level_m)| level_m >= run.first.0)
        || flat_out.tanks[place].last.0.min(top_m) >= run.first.0;
    if let Some((_, level_m)) = later()
        .find(|(time_s, _)| *time_s >= 86_400)
        .filter(|_| draft.style == Style::Planned && !comes_back)
    {
        writeln!(
            out,
            "end_m = {:.2}   # a plan may end here, as the file never brings it back to {:.2}",
            (level_m - ROUNDING_M).max(0.0),
            run.first.0
        )?;
    }
    Ok(())
}
