//! The tanks' levels, and the water that reservoirs are owed.

use isobar_control::zone::EMPTY;
use isobar_host::clock::DAY_S;
use isobar_hydraulics::Tank;

use super::draft::Draft;
use super::pumps::PumpDraft;
use super::survey::{Samples, Survey};
use super::toml_text::{list, quoted, rounded};
use super::tuning::{Style, TUNING};

/// The usual length of a round, or half of it for a plan whose tanks fill quickly.
pub fn round_s(draft: &Draft<'_>) -> u64 {
    let (zones, network) = (&draft.survey.zones, &draft.survey.network);
    let usual_s = draft.style.defaults().round_s;
    let fills_quickly = |tank: &Tank| {
        let is_in_zone = |node| zones.at(node) == zones.at(tank.node);
        let tanks = network.tanks.iter().filter(|other| is_in_zone(other.node));
        let storage_m3: f64 = tanks.map(|tank| tank.area_m2 * depth_m(tank)).sum();
        let fills_zone = |pump: &&PumpDraft| is_in_zone(network.links[pump.link].ends.1);
        let pumps = draft.pumps.iter().filter(fills_zone);
        let flow_lps: f64 = pumps.map(|pump| pump.rated.flow_lps).sum();
        flow_lps / 1000.0 * usual_s as f64 > TUNING.most_filled_in_a_round * storage_m3
    };
    let is_halved = draft.style == Style::Planned && network.tanks.iter().any(fills_quickly);
    if is_halved { usual_s / 2 } else { usual_s }
}

fn depth_m(tank: &Tank) -> f64 {
    (tank.max_level - tank.min_level).0
}

/// Each reservoir gets, or gives, what it does under the file. One alone has no choice.
pub fn reservoirs_text(survey: &Survey) -> String {
    let (network, water, mut text) = (&survey.network, &survey.run.water, String::new());
    // Where the file lives off its tanks, the sources must give more to keep them up.
    let allowance_m3 =
        TUNING.source_allowance * water.delivered_m3 + (-water.all_gained_m3()).max(0.0);
    let reservoirs = network.reservoirs().iter().zip(&water.reservoirs_m3);
    for (&node, &m3) in reservoirs.filter(|_| network.reservoirs().len() > 1) {
        let (does, least_m3, means) = match m3 > 1.0 {
            true => ("fills it with", m3, "pumps deliver this much"),
            false => ("draws", m3 - allowance_m3, "no more than this is drawn"),
        };
        let daily = |m3: f64| (m3 / survey.run.days()).clamp(-1e9, 1e9);
        let (id, usual_m3, least_m3) = (
            quoted(&network.nodes[node].id),
            daily(m3.abs()),
            daily(least_m3),
        );
        text += &format!("\n[[reservoir]]   # the file {does} {usual_m3:.0} m³ a day\n");
        text += &format!("id = {id}\ninflow_m3_per_day = {least_m3:.1}   # {means}\n");
    }
    text
}

/// One `[[tank]]`, unless it stores nothing.
pub fn tank_text(draft: &Draft<'_>, place: usize) -> String {
    let (survey, network) = (draft.survey, &draft.survey.network);
    let (tank, run) = (&network.tanks[place], survey.run.water.tanks[place]);
    let (bottom_m, top_m, depth_m) = (tank.min_level.0, tank.max_level.0, depth_m(tank));
    if depth_m < TUNING.least_depth_m || tank.area_m2 <= 0.0 {
        return String::new();
    }
    let levels = survey.pressures(tank.node);
    let usual_m = levels.quantile(TUNING.usual_level_quantile).max(run.last.0);
    let least_m = bottom_m + TUNING.least_target_share * depth_m;
    let target_m = (usual_m + TUNING.sag * depth_m).clamp(least_m, top_m) - TUNING.rounding_m;
    let chosen_m = reserve_m(draft, place)
        .filter(|_| draft.style == Style::Planned || draft.choices.reserve.is_some());
    // A target under the reserve would have agents and guard pull against each other.
    let target_m = chosen_m.map_or(target_m, |reserve_m| {
        target_m.max(bottom_m + reserve_m + TUNING.rounding_m)
    });
    let links = survey.zones.feeders(network, tank.node);
    let mut feeders: Vec<&PumpDraft> = draft.pumps.iter().collect();
    feeders.retain(|pump| links.contains(&pump.link));

    let (id, weight) = (
        quoted(&network.nodes[tank.node].id),
        weight(survey, tank, usual_m, &feeders),
    );
    let when = match draft.style {
        Style::Planned => "   # for when there is no plan",
        _ => "",
    };
    let mut text = format!(
        "\n[[tank]]   # from {bottom_m:.2} to {top_m:.2} m\nid = {id}\n\
         target_m = {target_m:.2}{when}\n\
         weight = {weight:?}   # the cost of heading for 1 m under it\n"
    );
    if let Some(reserve_m) = reserve_m(draft, place)
        && reserve_m > 2.0 * EMPTY.0
        && !feeders.is_empty()
    {
        let ids: Vec<String> = feeders.iter().map(|pump| pump.id.clone()).collect();
        let level_m = ((bottom_m + reserve_m) * 100.0 + 1e-6).floor() / 100.0;
        text += &format!("hard_min_m = {level_m:.2}   # its reserve; under this, the guard runs");
        text += &format!(" these pumps:\npumps = {}\n", list(&ids));
    }
    if let Some(end_m) = end_m(draft, place) {
        text += &format!("end_m = {end_m:.2}   # a plan may end here, as the file never brings");
        text += &format!(" it back to {:.2}\n", run.first.0);
    }
    text
}

/// The weight that makes water worth its lifting cost when the tank is a little under target. The
/// slope of weight × shortfall² in inflow is 2 × weight × shortfall × 3.6 × look-ahead / area.
fn weight(survey: &Survey, tank: &Tank, usual_m: f64, feeders: &[&PumpDraft]) -> f64 {
    let height_m = |node: &usize| survey.network.nodes[*node].elevation.0;
    let sources_m = survey.network.reservoirs().iter().map(height_m);
    let lift_m = height_m(&tank.node) + usual_m - sources_m.reduce(f64::min).unwrap_or(0.0);
    let rated = feeders.iter().map(|pump| pump.rated);
    let pumping = Samples::new(rated.map(|at| at.power_kw / at.flow_lps.max(TUNING.trickle_lps)));
    let kw_per_lps = (TUNING.kw_per_lps_m * lift_m.max(TUNING.least_lift_m)).max(pumping.median());
    let slope = 2.0 * 3.6 * TUNING.look_ahead_h * TUNING.sag * depth_m(tank);
    rounded((kw_per_lps * tank.area_m2 / slope).min(TUNING.heaviest))
}

/// A tank's levels under the file, from this time on.
fn levels_from_m(survey: &Survey, place: usize, time_s: u64) -> impl Iterator<Item = f64> {
    let later = survey
        .instants
        .iter()
        .filter(move |(now, _)| now.time_s >= time_s);
    later.map(move |(now, _)| now.levels()[place].0)
}

/// The depth to keep in a tank.
fn reserve_m(draft: &Draft<'_>, place: usize) -> Option<f64> {
    let (survey, flat_out) = (draft.survey, draft.baseline.flat_out.water.tanks[place]);
    let (tank, run) = (&survey.network.tanks[place], survey.run.water.tanks[place]);
    if let Some(percent) = draft.choices.reserve {
        return Some(percent / 100.0 * depth_m(tank));
    }
    let (bottom_m, most_m) = (tank.min_level.0, TUNING.planned_reserve * depth_m(tank));
    let under = |lowest_m: f64| (TUNING.reserve_of_lowest * (lowest_m - bottom_m)).min(most_m);
    let links = Vec::from_iter(draft.pumps.iter().map(|pump| pump.link));
    let has_valve = survey
        .network
        .valve_levels(&links)
        .map_or(true, |levels| levels[place].is_some());
    match (draft.style, run.emptied_s, flat_out.emptied_s) {
        // It must be free to fall until its valve opens.
        (Style::Planned, None, _) if has_valve => Some(under(run.lowest.0)),
        (Style::Planned, None, _) => {
            let stop = draft.carried.highest(tank.node);
            let top_m = stop.map_or(tank.max_level.0, |stop| stop.limit_m.min(tank.max_level.0));
            let leaves_room_m = (top_m - bottom_m) - TUNING.least_working_share * depth_m(tank);
            Some((run.lowest.0 - bottom_m).min(leaves_room_m))
        }
        (Style::Planned, _, None) => Some(((flat_out.lowest.0 - bottom_m) / 4.0).min(most_m)),
        // No pumping keeps it wet at first. The file may well do so once it has caught up.
        (Style::Planned, ..) => {
            let settled_m = levels_from_m(survey, place, TUNING.settling_s);
            settled_m.reduce(f64::min).map(under)
        }
        _ => {
            let [least_m, most_m] = TUNING.reserve_shares.map(|share| share * depth_m(tank));
            Some((run.lowest.0 - bottom_m).clamp(least_m, most_m))
        }
    }
}

/// The level at which a plan may end, for a tank that nothing brings back to its first.
fn end_m(draft: &Draft<'_>, place: usize) -> Option<f64> {
    let (survey, flat_out) = (draft.survey, draft.baseline.flat_out.water.tanks[place]);
    let first_m = survey.run.water.tanks[place].first.0;
    let stop = draft.carried.highest(survey.network.tanks[place].node);
    let top_m = stop.map_or(f64::INFINITY, |stop| stop.limit_m);
    let comes_back = levels_from_m(survey, place, DAY_S / 2).any(|level_m| level_m >= first_m)
        || flat_out.last.0.min(top_m) >= first_m;
    let after_a_day_m = levels_from_m(survey, place, DAY_S).next();
    let level_m = after_a_day_m.unwrap_or(survey.run.water.tanks[place].last.0);
    (draft.style == Style::Planned && !comes_back).then(|| (level_m - TUNING.rounding_m).max(0.0))
}
