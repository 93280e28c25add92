//! The text of a whole draft.

use isobar_scenario::file::PlanKeys;

use super::draft::Draft;
use super::toml_text::{quoted, rounded};
use super::tuning::{Style, TUNING};
use super::{nodes, stores};

/// The scenario file.
pub fn of(draft: &Draft<'_>) -> String {
    let mut text = top(draft) + &costs(draft);
    text.extend(draft.nodes.iter().map(|node| nodes::text(node, draft)));
    let tanks = 0..draft.survey.network.tanks.len();
    text.extend(tanks.map(|tank| stores::tank_text(draft, tank)));
    if draft.style == Style::Planned {
        text += &stores::reservoirs_text(draft.survey);
    }
    text.extend(draft.pumps.iter().map(|pump| pump.text()));
    text += &draft.carried.text();
    for (title, lines) in [
        ("To check:", &draft.warnings),
        ("These give way to the agents:", &draft.replaced),
    ] {
        if !lines.is_empty() {
            text += &format!("\n# {title}\n");
        }
        for line in lines {
            text += &format!("# - {}\n", line.replace(char::is_control, " "));
        }
    }
    text
}

fn top(draft: &Draft<'_>) -> String {
    let overrides = &draft.choices.overrides;
    let (site, network) = (quoted(&draft.site), quoted(&draft.network_path));
    let encoding = draft
        .code_page
        .map(|page| format!("encoding = \"{page}\"\n"));
    let (encoding, noise) = (encoding.unwrap_or_default(), overrides.noise.unwrap_or(0.0));
    let round_s = overrides.round.unwrap_or_else(|| stores::round_s(draft));
    let surveyed = match draft.survey.run.days().round() as u64 {
        1 => "a day".to_owned(),
        7 => "a week".to_owned(),
        days => format!("{days} days"),
    };
    let mut text = format!(
        "# Proposed by `plant init` from {surveyed} under the network's own controls.\n\
         # Check the speeds, ramps and starts against your pumps' data sheets.\n\
         version = 1\nsite = {site}\nnetwork = {network}\n{encoding}\
         round_s = {round_s}\nduration_h = 24\n\n\
         [demand]\nnoise = {noise:?}   # standard deviation, as a share of demand\n"
    );
    if draft.style == Style::Planned {
        let plan = PlanKeys::default();
        text += &format!(
            "\n[plan]   # pumps follow a rolling plan\nhorizon_h = {}\n\
             starts_per_day = {}   # for each pump\n\
             min_pressure_m = {}   # for every consumer that the file gives as much\n",
            plan.horizon_h, plan.starts_per_day, plan.min_pressure_m
        );
    }
    text
}

fn costs(draft: &Draft<'_>) -> String {
    let shares = [1.0, draft.style.defaults().move_share, TUNING.switch_share];
    let [kw, move_kw, switch_kw] = shares.map(|share| rounded(share * draft.typical_kw));
    let mut text = format!(
        "\n# Costs are in kW. A typical pump here draws {kw} kW at full speed.\n\
         [cost]\nmove = {move_kw:?}   # a change of speed must save this much\n"
    );
    if draft.pumps.iter().any(|pump| pump.may_stop) || draft.style != Style::Direct {
        text += &format!("switch = {switch_kw:?}   # and a start or stop this much more\n");
        text += "shared_power = true   # no pump gains by passing its load on\n";
    }
    if !draft.survey.network.tanks.is_empty() {
        let hours = TUNING.look_ahead_h;
        text += &format!("look_ahead_h = {hours:?}   # how far ahead tank levels are projected\n");
    }
    text
}
