//! `plant init`: a scenario proposed from a network's own simulation.
//!
//! With no tank, pumps set the pressure directly, so they hold a set point. With tanks, the tanks
//! set it, so pumps keep them up and pressure has a band.

mod survey;
mod tuning;

use std::fmt::Write;
use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use isobar_host::text;
use isobar_hydraulics::Network;

use isobar_control::scenario::Scenario;
use isobar_control::scenario::check::{find_junction, find_pump};
use survey::{PumpSurvey, Samples, Survey};
use tuning::*;

/// The released name of [`Overrides`].
pub use Overrides as Wishes;

/// What the user decides instead.
#[derive(Debug, Clone, Default, clap::Args)]
pub struct Overrides {
    /// A pump to put under an agent; repeat for more [default: all]
    #[arg(long = "pump", value_name = "ID")]
    pub pumps: Vec<String>,
    /// A junction whose pressure is held; repeat for more [default: the lowest consumer of each
    /// pumped zone]
    #[arg(long = "node", value_name = "ID")]
    pub nodes: Vec<String>,
    /// The pressure to hold at each of them [default: from the file's own simulation]
    #[arg(long, value_name = "METRES")]
    pub setpoint: Option<f64>,
    /// The length of a round [default: 300 with tanks, 10 without]
    #[arg(long, value_name = "SECONDS")]
    pub round: Option<u64>,
    /// Demand noise as a share of demand, such as 0.03 [default: 0]
    #[arg(long, value_name = "SD")]
    pub noise: Option<f64>,
}

fn defaults(has_tanks: bool) -> Defaults {
    if has_tanks { WITH_TANKS } else { WITHOUT_TANKS }
}

fn quoted(text: &str) -> String {
    toml::Value::from(text).to_string()
}

/// To three significant digits.
fn rounded(value: f64) -> f64 {
    format!("{value:.2e}").parse().unwrap_or(value)
}

/// The text of a scenario for the network in this file.
pub fn propose(path: &Path, overrides: &Overrides) -> Result<String> {
    let network = Arc::new(Network::parse(
        &path.display().to_string(),
        &text::read(path)?,
    )?);
    ensure!(
        network.pumps().next().is_some(),
        "{}: the network has no pump, so there is nothing to control",
        network.name
    );
    let mut links: Vec<usize> = overrides
        .pumps
        .iter()
        .map(|id| find_pump(&network, id))
        .collect::<Result<_>>()?;
    let mut nodes: Vec<usize> = overrides
        .nodes
        .iter()
        .map(|id| find_junction(&network, id))
        .collect::<Result<_>>()?;
    let survey = Survey::run(&network)?;
    if links.is_empty() {
        links = network.pumps().collect();
    }
    if nodes.is_empty() {
        // One set point given for the whole network is meant for its one critical node.
        nodes = survey
            .critical_nodes()
            .into_iter()
            .take(if overrides.setpoint.is_some() {
                1
            } else {
                MAX_NODES
            })
            .collect();
    }
    let pumps = survey.pumps(&links)?;
    let typical_kw = Samples::new(
        pumps
            .iter()
            .map(|pump| pump.rated.power_kw)
            .filter(|kw| *kw > 0.0),
    )
    .median()
    .max(LEAST_TYPICAL_KW);
    let has_tanks = !network.tanks.is_empty();
    let whole = path.canonicalize()?;
    let stem = path.file_stem().unwrap_or_default().to_string_lossy();
    let site = &stem[..stem.floor_char_boundary(isobar_wire::MAX_NAME)];

    let mut out = format!(
        "# Proposed by `plant init` from {} days under the network's own controls.\n",
        survey.days
    );
    out += "# Check the speeds, ramps and starts against your pumps' data sheets.\nversion = 1\n";
    writeln!(out, "site = {}", quoted(site))?;
    writeln!(
        out,
        "network = {}",
        quoted(whole.to_str().context("the network's path must be UTF-8")?)
    )?;
    writeln!(
        out,
        "round_s = {}\nduration_h = 24",
        overrides.round.unwrap_or(defaults(has_tanks).round_s)
    )?;
    writeln!(
        out,
        "\n[demand]\nnoise = {:?}   # standard deviation, as a share of demand",
        overrides.noise.unwrap_or(0.0)
    )?;
    writeln!(
        out,
        "\n# Costs are in kW. A typical pump here draws {} kW at full speed.\n[cost]",
        rounded(typical_kw)
    )?;
    let move_cost = typical_kw * defaults(has_tanks).move_share;
    writeln!(
        out,
        "move = {:?}   # a change of speed must save this much",
        rounded(move_cost)
    )?;
    if has_tanks {
        writeln!(
            out,
            "switch = {:?}   # and a start or stop this much more",
            rounded(SWITCH_SHARE * typical_kw)
        )?;
        writeln!(
            out,
            "shared_power = true   # no pump gains by passing its load on"
        )?;
        writeln!(
            out,
            "look_ahead_h = {:?}   # how far ahead tank levels are projected",
            LOOK_AHEAD_H
        )?;
    }
    for &node in &nodes {
        write_node(
            &mut out,
            &network.nodes[node].id,
            &survey.pressures(node),
            overrides.setpoint,
            has_tanks,
            typical_kw,
        )?;
    }
    write_tanks(&mut out, &network, &survey, &links, &pumps)?;
    for (&link, pump) in links.iter().zip(&pumps) {
        write_pump(&mut out, &network.links[link].id, pump, has_tanks)?;
    }
    let scenario = Scenario::parse(Path::new("the proposed scenario"), &out)?;
    scenario
        .notices()
        .iter()
        .for_each(|notice| tracing::info!("{notice}"));
    Ok(out)
}

fn write_node(
    out: &mut String,
    id: &str,
    seen: &Samples,
    setpoint: Option<f64>,
    has_tanks: bool,
    typical_kw: f64,
) -> Result<()> {
    let (least, most) = (seen.quantile(0.0), seen.quantile(1.0));
    writeln!(
        out,
        "\n[[node]]   # the file's controls give it {least:.1} to {most:.1} m\nid = {}",
        quoted(id)
    )?;
    match setpoint {
        None if has_tanks => {
            let low = seen
                .quantile(BAND_QUANTILE)
                .floor()
                .clamp(0.0, HIGHEST_BAND_M[0]);
            writeln!(
                out,
                "band_m = [{low:?}, {:?}]   # the file is under the lower end a tenth of \
                 the time at most",
                (most.ceil() + BAND_HEADROOM_M).clamp(low + BAND_HEADROOM_M, HIGHEST_BAND_M[1])
            )?;
            writeln!(
                out,
                "band_margin_m = {:?}   # the cost starts to rise this far inside the band",
                BAND_MARGIN_M
            )?;
        }
        _ => writeln!(
            out,
            "setpoint_m = {:?}",
            setpoint.unwrap_or(
                seen.quantile(SETPOINT_QUANTILE)
                    .floor()
                    .clamp(LEAST_SETPOINT_M, AMPLE_M)
            )
        )?,
    }
    Ok(writeln!(
        out,
        "weight = {:?}   # per square metre of error",
        rounded(defaults(has_tanks).weight_share * typical_kw)
    )?)
}

/// Each tank's weight makes water worth its lifting cost when the tank is a little under target.
fn write_tanks(
    out: &mut String,
    network: &Network,
    survey: &Survey,
    links: &[usize],
    pumps: &[PumpSurvey],
) -> Result<()> {
    let is_source = |&(place, node): &(usize, &isobar_hydraulics::Node)| {
        !node.is_junction && network.tanks.iter().all(|tank| tank.node != place)
    };
    let sources = network
        .nodes
        .iter()
        .enumerate()
        .filter(is_source)
        .map(|(_, node)| node.elevation.0);
    let datum = sources.reduce(f64::min).unwrap_or(0.0);
    for (index, tank) in network.tanks.iter().enumerate() {
        let (node, range) = (
            &network.nodes[tank.node],
            (tank.max_level - tank.min_level).0,
        );
        if range < LEAST_DEPTH_M || tank.area_m2 <= 0.0 {
            continue;
        }
        let usual = survey
            .pressures(tank.node)
            .quantile(USUAL_LEVEL_QUANTILE)
            .max(survey.final_level(index));
        let sag = SAG * range;
        let target = (usual + sag).clamp(
            tank.min_level.0 + LEAST_TARGET_SHARE * range,
            tank.max_level.0,
        );
        let feeders = survey.feeders(tank.node);
        let feeders = || {
            links
                .iter()
                .zip(pumps)
                .filter(|(link, _)| feeders.contains(link))
        };
        let lifting = KW_PER_LPS_M * (node.elevation.0 + usual - datum).max(LEAST_LIFT_M);
        let pumping = Samples::new(
            feeders().map(|(_, pump)| pump.rated.power_kw / pump.rated.flow_lps.max(TRICKLE_LPS)),
        )
        .median();
        let kw_per_lps = lifting.max(pumping);
        // The slope of weight × shortfall² in inflow is 2 × weight × shortfall × 3.6 × look-ahead /
        // area.
        let weight = kw_per_lps * tank.area_m2 / (2.0 * 3.6 * LOOK_AHEAD_H * sag);
        writeln!(
            out,
            "\n[[tank]]   # from {:.2} to {:.2} m\nid = {}",
            tank.min_level.0,
            tank.max_level.0,
            quoted(&node.id)
        )?;
        writeln!(
            out,
            "target_m = {:.2}\nweight = {:?}   # per square metre of projected shortfall",
            target - ROUNDING_M,
            rounded(weight)
        )?;
        let feeders: Vec<String> = feeders()
            .map(|(&link, _)| quoted(&network.links[link].id))
            .collect();
        if !feeders.is_empty() {
            let reserve = (survey.pressures(tank.node).quantile(0.0) - tank.min_level.0)
                .clamp(RESERVE_SHARES[0] * range, RESERVE_SHARES[1] * range);
            writeln!(
                out,
                "hard_min_m = {:.2}   # under this, the guard runs these pumps:",
                tank.min_level.0 + reserve
            )?;
            writeln!(out, "pumps = [{}]", feeders.join(", "))?;
        }
    }
    Ok(())
}

fn write_pump(out: &mut String, id: &str, pump: &PumpSurvey, has_tanks: bool) -> Result<()> {
    let (flow, power) = (pump.rated.flow_lps, pump.rated.power_kw);
    writeln!(
        out,
        "\n[[pump]]   # {flow:.1} L/s and {power:.1} kW at full speed\nid = {}",
        quoted(id)
    )?;
    let Defaults { step, ramp, .. } = defaults(has_tanks);
    let max = ((pump.fastest.0 / step).ceil() * step).min(FASTEST_SPEED);
    let surveyed = ((pump.slowest.0 - SPEED_ALLOWANCE) / step).floor() * step;
    // With no tank to hold the head up, a pump can go much slower than the survey found.
    let min = if has_tanks {
        surveyed.max(SLOWEST_SPEED)
    } else {
        SLOWEST_SPEED
    };
    writeln!(
        out,
        "min_speed = {min:.2}\nmax_speed = {max:.2}\nstep = {step}\nramp = {ramp}   # in one round"
    )?;
    let initial = if pump.initial.is_running() || !has_tanks {
        pump.initial.0.clamp(min, max)
    } else {
        0.0
    };
    writeln!(out, "initial_speed = {initial:.2}")?;
    // A pump that the file never stops may feed others, which could not restart it.
    let may_stop = has_tanks && pump.stops;
    if flow > 0.0 && (may_stop || !pump.idles) {
        writeln!(
            out,
            "min_flow_lps = {:?}   # under this, the guard steps in",
            rounded((LEAST_FLOW_SHARE * flow).max(LEAST_FLOW_LIMIT_LPS))
        )?;
    }
    if has_tanks && flow > 0.0 {
        writeln!(
            out,
            "max_flow_lps = {:?}   # at full speed; keeps it from run-out",
            rounded((RUN_OUT * flow).max(LEAST_FLOW_LIMIT_LPS))
        )?;
    }
    if may_stop {
        writeln!(out, "off = {SWITCHING}")?;
    }
    Ok(())
}
