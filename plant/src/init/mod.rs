//! `plant init`: a scenario proposed from a network's own simulation.
//!
//! With no tank, pumps set the pressure directly, so they hold a set point. With tanks, the tanks
//! set it, so pumps keep them up and pressure has a band.

mod survey;

use std::fmt::Write;
use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use isobar_agent::host::text;
use isobar_hydraulics::Network;

use crate::scenario::Scenario;
use crate::scenario::check::{find_junction, find_pump};
use survey::{PumpSurvey, Samples, Survey};

const MAX_NODES: usize = 32;
/// A set point is never proposed above this: more pressure means more leaks.
const AMPLE_M: f64 = 30.0;
/// This, and the weights as multiples of a typical pump's power, are tuned on Net1, Net3 and C-Town.
const LOOK_AHEAD_H: f64 = 2.0;
const BAND_MARGIN_M: f64 = 2.0;
/// The share of a tank's depth by which it settles under its target.
const SAG: f64 = 0.1;
/// How far past its usual flow a pump may be pushed.
const RUN_OUT: f64 = 1.2;
/// The kW to lift 1 L/s by 1 m at 70% efficiency.
const KW_PER_LPS_M: f64 = 9.81e-3 / 0.7;

/// What the user decides instead.
#[derive(Debug, Clone, Default, clap::Args)]
pub struct Wishes {
    /// A pump to put under an agent; repeat for more [default: all]
    #[arg(long = "pump", value_name = "ID")]
    pub pumps: Vec<String>,
    /// A junction whose pressure is held; repeat for more [default: the lowest consumer of each pumped zone]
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

fn quoted(text: &str) -> String {
    toml::Value::from(text).to_string()
}

/// To three significant digits.
fn rounded(value: f64) -> f64 {
    format!("{value:.2e}").parse().unwrap_or(value)
}

/// The text of a scenario for the network in this file.
pub fn propose(path: &Path, wishes: &Wishes) -> Result<String> {
    let network = Arc::new(Network::parse(&path.display().to_string(), &text::read(path)?)?);
    ensure!(
        network.pumps().next().is_some(),
        "{}: the network has no pump, so there is nothing to control",
        network.name
    );
    let mut links: Vec<usize> = wishes.pumps.iter().map(|id| find_pump(&network, id)).collect::<Result<_>>()?;
    let mut nodes: Vec<usize> = wishes.nodes.iter().map(|id| find_junction(&network, id)).collect::<Result<_>>()?;
    let survey = Survey::run(&network)?;
    if links.is_empty() {
        links = network.pumps().collect();
    }
    if nodes.is_empty() {
        // One set point given for the whole network is meant for its one critical node.
        nodes =
            survey.critical_nodes().into_iter().take(if wishes.setpoint.is_some() { 1 } else { MAX_NODES }).collect();
    }
    let pumps = survey.pumps(&links)?;
    let typical_kw =
        Samples::new(pumps.iter().map(|pump| pump.rated.power_kw).filter(|kw| *kw > 0.0)).quantile(0.5).max(0.1);
    let has_tanks = !network.tanks.is_empty();
    let whole = path.canonicalize()?;
    let stem = path.file_stem().unwrap_or_default().to_string_lossy();
    let site = &stem[..stem.floor_char_boundary(isobar_wire::MAX_NAME)];

    let mut out = format!("# Proposed by `plant init` from {} days under the network's own controls.\n", survey.days);
    out += "# Check the speeds, ramps and starts against your pumps' data sheets.\nversion = 1\n";
    writeln!(out, "site = {}", quoted(site))?;
    writeln!(out, "network = {}", quoted(whole.to_str().context("the network's path must be UTF-8")?))?;
    writeln!(out, "round_s = {}\nduration_h = 24", wishes.round.unwrap_or(if has_tanks { 300 } else { 10 }))?;
    writeln!(
        out,
        "\n[demand]\nnoise = {:?}   # standard deviation, as a share of demand",
        wishes.noise.unwrap_or(0.0)
    )?;
    writeln!(out, "\n# Costs are in kW. A typical pump here draws {} kW at full speed.\n[cost]", rounded(typical_kw))?;
    let move_cost = typical_kw * if has_tanks { 0.002 } else { 0.035 };
    writeln!(out, "move = {:?}   # a change of speed must save this much", rounded(move_cost))?;
    if has_tanks {
        writeln!(out, "switch = {:?}   # and a start or stop this much more", rounded(0.05 * typical_kw))?;
        writeln!(out, "shared_power = true   # no pump gains by passing its load on")?;
        writeln!(out, "look_ahead_h = {:?}   # how far ahead tank levels are projected", LOOK_AHEAD_H)?;
    }
    for &node in &nodes {
        write_node(&mut out, &network.nodes[node].id, &survey.pressures(node), wishes.setpoint, has_tanks, typical_kw)?;
    }
    write_tanks(&mut out, &network, &survey, &links, &pumps)?;
    for (&link, pump) in links.iter().zip(&pumps) {
        write_pump(&mut out, &network.links[link].id, pump, has_tanks)?;
    }
    let scenario = Scenario::parse(Path::new("the proposed scenario"), &out)?;
    scenario.notices().iter().for_each(|notice| tracing::info!("{notice}"));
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
    writeln!(out, "\n[[node]]   # the file's controls give it {least:.1} to {most:.1} m\nid = {}", quoted(id))?;
    match setpoint {
        None if has_tanks => {
            let low = seen.quantile(0.1).floor().clamp(0.0, 1000.0);
            writeln!(
                out,
                "band_m = [{low:?}, {:?}]   # the file is under the lower end a tenth of the time at most",
                (most.ceil() + 10.0).clamp(low + 10.0, 2000.0)
            )?;
            writeln!(out, "band_margin_m = {:?}   # the cost starts to rise this far inside the band", BAND_MARGIN_M)?;
        }
        _ => writeln!(out, "setpoint_m = {:?}", setpoint.unwrap_or(seen.quantile(0.02).floor().clamp(5.0, AMPLE_M)))?,
    }
    Ok(writeln!(
        out,
        "weight = {:?}   # per square metre of error",
        rounded(if has_tanks { 1.0 } else { 0.07 } * typical_kw)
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
    let sources = network.nodes.iter().enumerate().filter(is_source).map(|(_, node)| node.elevation.0);
    let datum = sources.reduce(f64::min).unwrap_or(0.0);
    for (index, tank) in network.tanks.iter().enumerate() {
        let (node, range) = (&network.nodes[tank.node], (tank.max_level - tank.min_level).0);
        if range < 0.1 || tank.area_m2 <= 0.0 {
            continue;
        }
        let usual = survey.pressures(tank.node).quantile(0.6).max(survey.final_level(index));
        let sag = SAG * range;
        let target = (usual + sag).clamp(tank.min_level.0 + 0.4 * range, tank.max_level.0);
        let feeders = survey.feeders(tank.node);
        let feeders = || links.iter().zip(pumps).filter(|(link, _)| feeders.contains(link));
        let lifting = KW_PER_LPS_M * (node.elevation.0 + usual - datum).max(10.0);
        let pumping =
            Samples::new(feeders().map(|(_, pump)| pump.rated.power_kw / pump.rated.flow_lps.max(1e-3))).quantile(0.5);
        let kw_per_lps = lifting.max(pumping);
        // The slope of weight × shortfall² in inflow is 2 × weight × shortfall × 3.6 × look-ahead / area.
        let weight = kw_per_lps * tank.area_m2 / (7.2 * LOOK_AHEAD_H * sag);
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
            target - 0.005,
            rounded(weight)
        )?;
        let feeders: Vec<String> = feeders().map(|(&link, _)| quoted(&network.links[link].id)).collect();
        if !feeders.is_empty() {
            let reserve =
                (survey.pressures(tank.node).quantile(0.0) - tank.min_level.0).clamp(0.05 * range, 0.15 * range);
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
    writeln!(out, "\n[[pump]]   # {flow:.1} L/s and {power:.1} kW at full speed\nid = {}", quoted(id))?;
    let (step, ramp) = if has_tanks { (0.02, 0.04) } else { (0.01, 0.03) };
    let max = ((pump.fastest.0 / step).ceil() * step).min(2.0);
    // Slower than the survey found: once other pumps slow down too, it meets less head. With no
    // tank to hold the head up, that can be much less.
    let min = if has_tanks { ((pump.slowest.0 - 0.1) / step).floor() * step } else { 0.5 }.max(0.5);
    writeln!(out, "min_speed = {min:.2}\nmax_speed = {max:.2}\nstep = {step}\nramp = {ramp}   # in one round")?;
    let initial = if pump.initial.is_running() || !has_tanks { pump.initial.0.clamp(min, max) } else { 0.0 };
    writeln!(out, "initial_speed = {initial:.2}")?;
    // A pump that the file never stops may feed others, which could not restart it.
    let may_stop = has_tanks && pump.stops;
    if flow > 0.0 && (may_stop || !pump.idles) {
        writeln!(out, "min_flow_lps = {:?}   # under this, the guard steps in", rounded((0.05 * flow).max(0.01)))?;
    }
    if has_tanks && flow > 0.0 {
        writeln!(
            out,
            "max_flow_lps = {:?}   # at full speed; keeps it from run-out",
            rounded((RUN_OUT * flow).max(0.01))
        )?;
    }
    if may_stop {
        writeln!(out, "off = {{ min_run_s = 600, min_rest_s = 600, starts_per_hour = 3 }}")?;
    }
    Ok(())
}
