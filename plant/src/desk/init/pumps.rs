//! Which pumps get agents, and what each may do.

use anyhow::{Result, ensure};
use isobar_hydraulics::{Automation, Duty, Network, Snapshot, Speed, Trigger, WhatIf};
use isobar_scenario::places::find_pump;

use super::Drives;

use super::survey::{Samples, Survey};
use super::toml_text::{quoted, rounded};
use super::tuning::{Defaults, Style, TUNING};

/// Pumps are tried at speeds of so many parts in this.
const SPEED_PARTS: u8 = 20;
/// How many instants each pump is tried at.
const TRIALS: usize = 4;

/// The pumps that the user names, or all but the standby ones, each of which gets a warning.
pub fn choose(
    survey: &Survey,
    named: &[String],
    automations: &[Automation],
    warnings: &mut Vec<String>,
) -> Result<Vec<usize>> {
    let network = &survey.network;
    if !named.is_empty() {
        return named.iter().map(|id| find_pump(network, id)).collect();
    }
    let (standby, chosen): (Vec<usize>, Vec<usize>) = network
        .pumps()
        .partition(|&link| is_standby(survey, link, automations));
    ensure!(
        !chosen.is_empty(),
        "every pump is closed, and nothing opens one; name those to run with --pump"
    );
    warnings.extend(standby.into_iter().map(|link| {
        let id = &network.links[link].id;
        format!(
            "pump {id} is left out as a standby: it is closed, and nothing in the file opens it"
        )
    }));
    Ok(chosen)
}

/// Leaves to the file each fixed-speed pump that it switches along with a pipe or valve, unless no
/// other would be left. An agent could only switch it at the wrong time.
pub fn leave_paired(
    network: &Network,
    pumps: &mut Vec<PumpDraft>,
    automations: &[Automation],
    warnings: &mut Vec<String>,
) {
    let partner_of = |pump: &PumpDraft| {
        let mut own = automations.iter().filter(|own| own.link == pump.link);
        let partner = own.find_map(|own| partner(network, automations, own));
        partner.filter(|_| !pump.is_variable())
    };
    if pumps.iter().all(|pump| partner_of(pump).is_some()) {
        return;
    }
    pumps.retain(|pump| {
        let Some(link) = partner_of(pump) else {
            return true;
        };
        let (id, link) = (&pump.id, &network.links[link].id);
        warnings.push(format!(
            "pump {id} stays with the file, which switches link {link} \
             along with it; --pump takes it all the same"
        ));
        false
    });
}

fn is_standby(survey: &Survey, link: usize, automations: &[Automation]) -> bool {
    let network = &survey.network;
    let mut own = automations.iter().filter(|own| own.link == link);
    let has_pattern = network.pump_model(link).has_speed_pattern;
    let tank_at = |node| network.tanks.iter().find(|tank| tank.node == node);
    let could_happen = |trigger: &Trigger| match *trigger {
        Trigger::Below(node, level) => tank_at(node).is_none_or(|tank| level >= tank.min_level),
        Trigger::Above(node, level) => tank_at(node).is_none_or(|tank| level <= tank.max_level),
        _ => true,
    };
    let could_start = own.any(|automation| {
        automation.speed.is_running()
            && (!automation.is_only_triggered || automation.triggers.iter().any(could_happen))
    });
    survey.run.water.fastest[survey.place(link)] == 0.0 && !has_pattern && !could_start
}

/// Whether the file never stops a pump, and even so a tank that it feeds runs dry and leaves
/// consumers with no pressure. Such a pump has no time to spare, however a day's plan may look.
fn is_overstretched(survey: &Survey, link: usize) -> bool {
    let (network, water) = (&survey.network, &survey.run.water);
    let dry = water.consumers.iter().filter(|low| low.pressure_m < 0.0);
    let dry = || dry.clone().map(|lowest| lowest.node);
    let mut tanks = network.tanks.iter().zip(&water.tanks);
    !file_stops(survey, link)
        && tanks.any(|(tank, run)| {
            run.emptied_s.is_some()
                && survey.zones.joins(tank.node, dry())
                && survey.zones.feeders(network, tank.node).contains(&link)
        })
}

fn file_stops(survey: &Survey, link: usize) -> bool {
    survey.network.links[link].automations > 0
        || survey.duties(link).any(|duty| !duty.speed.is_running())
}

/// One `[[pump]]`.
pub struct PumpDraft {
    pub link: usize,
    pub id: String,
    /// At nominal speed.
    pub rated: Duty,
    pub min_speed: f64,
    pub max_speed: f64,
    pub may_stop: bool,
    pub is_overstretched: bool,
    initial_speed: f64,
    has_least_flow: bool,
    has_most_flow: bool,
    steps: Defaults,
}

/// What decides each pump's limits.
pub struct Kit<'a> {
    pub survey: &'a Survey,
    pub drives: Drives,
    pub style: Style,
    pub is_alone: bool,
}

impl Kit<'_> {
    pub fn draft(&self, link: usize, what_if: &mut WhatIf) -> Result<PumpDraft> {
        let (survey, network) = (self.survey, &self.survey.network);
        let (rated, slowest) = try_speeds(survey, link, what_if)?;
        let running = survey.duties(link).map(|duty| duty.speed.0);
        let running = Samples::new(
            running.filter(|speed| (TUNING.least_speed..=TUNING.fastest_speed).contains(speed)),
        );
        let [least, usual, most] = [0.0, 0.5, 1.0].map(|share| running.quantile(share));
        let (has_stores, is_planned) = (self.style != Style::Direct, self.style == Style::Planned);
        let outlet = network.links[link].ends.1;
        let has_tank = survey.zones.has_tank(network, outlet);
        let holds_pressure = !has_tank
            && (network.tanks.is_empty() || survey.zones.joins(outlet, network.consumers()));
        let is_overstretched = is_overstretched(survey, link);
        let must_run = is_planned && is_overstretched;
        let is_variable = match self.drives {
            Drives::Auto => (holds_pressure && !must_run) || least < most,
            drives => drives == Drives::Variable,
        };
        let steps = self.style.defaults();
        let (min_speed, max_speed) = if is_variable {
            let surveyed = ((slowest.0 - TUNING.speed_allowance) / steps.step).floor() * steps.step;
            // With no tank to hold the head up, a pump can go much slower than the survey found.
            let min = if has_stores { surveyed } else { 0.0 };
            let max = (most.max(1.0) / steps.step - 1e-6).ceil() * steps.step;
            (min.max(TUNING.slowest_speed), max.min(TUNING.fastest_speed))
        } else {
            let seen = if least < most { most } else { usual };
            let speed = if seen > 0.0 { seen } else { 1.0 };
            (speed, speed)
        };
        // A plan foresees what a stop does. Without one, a pump that the file never stops may feed
        // others, which could not restart it.
        let may_stop = file_stops(survey, link)
            || (is_planned && !holds_pressure)
            || (!is_variable && !self.is_alone);
        let may_stop = may_stop && !must_run;
        let first = survey.duties(link).next().unwrap_or_default().speed;
        let idles = survey.duties(link).any(|duty| {
            duty.speed.is_running() && duty.flow_lps <= TUNING.least_flow_share * rated.flow_lps
        });
        Ok(PumpDraft {
            link,
            id: network.links[link].id.clone(),
            initial_speed: if first.is_running() || !may_stop {
                first.0.clamp(min_speed, max_speed)
            } else {
                0.0
            },
            has_least_flow: rated.flow_lps > 0.0 && (may_stop || !idles),
            has_most_flow: rated.flow_lps > 0.0 && has_stores,
            is_overstretched,
            rated,
            min_speed,
            max_speed,
            may_stop,
            steps,
        })
    }
}

/// Tries a pump at falling speeds, at a few instants of the run. Returns the most that it does at
/// nominal speed, and the slowest speed at which it delivers a tenth of that.
fn try_speeds(survey: &Survey, link: usize, what_if: &mut WhatIf) -> Result<(Duty, Speed)> {
    let speed_of = |parts: u8| Speed(f64::from(parts) / f64::from(SPEED_PARTS));
    let place = survey.place(link);
    let delivers = |now: &Snapshot| now.pumps[place].flow_lps > 0.0;
    let ever_delivers = survey.instants.iter().any(|(_, now)| delivers(now));
    let mut instants: Vec<_> = survey.instants.iter().collect();
    instants.retain(|(_, now)| delivers(now) || !ever_delivers);
    let (mut rated, mut slowest) = (Duty::default(), SPEED_PARTS);
    for (conditions, now) in instants.iter().step_by(instants.len().div_ceil(TRIALS)) {
        what_if.load(conditions)?;
        let mut speeds: Vec<Speed> = now.pumps.iter().map(|duty| duty.speed).collect();
        let mut at = |parts: u8| {
            speeds[place] = speed_of(parts);
            let solution = what_if.solve(&speeds);
            solution.map_or(Duty::default(), |solution| solution.pumps[place])
        };
        let full = at(SPEED_PARTS);
        if full.flow_lps > rated.flow_lps {
            rated = full;
        }
        while speed_of(slowest).0 > TUNING.slowest_speed
            && at(slowest - 1).flow_lps > TUNING.delivering_share * rated.flow_lps
        {
            slowest -= 1;
        }
    }
    Ok((rated, speed_of(slowest)))
}

impl PumpDraft {
    pub fn is_variable(&self) -> bool {
        self.min_speed < self.max_speed
    }

    pub fn text(&self) -> String {
        let (id, flow_lps, power_kw) = (quoted(&self.id), self.rated.flow_lps, self.rated.power_kw);
        let speeds = [self.min_speed, self.max_speed, self.initial_speed];
        let [min, max, initial] = speeds.map(|speed| (speed * 1e4).round() / 1e4);
        let mut text = format!(
            "\n[[pump]]   # {flow_lps:.1} L/s and {power_kw:.1} kW at full speed\n\
             id = {id}\nmin_speed = {min:?}\nmax_speed = {max:?}\n"
        );
        if self.is_variable() {
            let Defaults { step, ramp, .. } = self.steps;
            text += &format!("step = {step}\nramp = {ramp}   # in one round\n");
        }
        text += &format!("initial_speed = {initial:?}\n");
        let limit = |share: f64| rounded((share * flow_lps).max(TUNING.least_flow_limit_lps));
        let (least, most) = (limit(TUNING.least_flow_share), limit(TUNING.run_out));
        if self.has_least_flow {
            text += &format!("min_flow_lps = {least:?}   # under this, the guard steps in\n");
        }
        if self.has_most_flow {
            text += &format!("max_flow_lps = {most:?}   # at full speed; keeps it from run-out\n");
        }
        if self.may_stop {
            text += &format!("off = {}\n", TUNING.switching);
        }
        text
    }
}

/// A pipe or valve that the file switches along with a pump, such as its bypass.
pub fn partner(network: &Network, all: &[Automation], of: &Automation) -> Option<usize> {
    let is_shared = |trigger| of.triggers.contains(trigger);
    let mut on_pipes = all
        .iter()
        .filter(|other| !network.links[other.link].is_pump);
    Some(
        on_pipes
            .find(|other| other.triggers.iter().any(is_shared))?
            .link,
    )
}
