//! The flow-compensated loop that commercial pump controllers run.
//!
//! All running pumps share one speed, from speed² = c₀ + c₁·flow². The line is refitted at each
//! report of the pressure, and the pumps are staged by flow in a fixed order.

use std::collections::VecDeque;

use anyhow::{Result, ensure};
use isobar_control::cost::Targets;
use isobar_control::guard::Mode;
use isobar_control::model::Fit;
use isobar_control::zone::Zone;
use isobar_hydraulics::Speed;
use isobar_scenario::ZoneSpec;
use isobar_scenario::spec::{LONGEST_DELAY_S, Signal};
use isobar_wire::Cost;

use super::commissioning::Commissioning;
use super::{Baseline, declared_lateness_s, mean, nearest, worst_shortfall_m};

isobar_host::tuning! {
    /// How far the commissioned line may be off, as an error of pressure.
    first_doubt_m: f64 = 0.5,
    /// The variance that this error gains in a second.
    drift_m2_per_s: f64 = 3e-5,
    /// How far one report may be from the line.
    report_error_m: f64 = 0.6,
    /// A stage is left only this share beyond its flow, so that pumps do not hunt.
    hysteresis: f64 = 0.03,
    /// It is left for a smaller one only after so long.
    stage_down_s: f64 = 120.0,
    /// A pump joins at this share of the common speed, at which it barely delivers.
    joining_share: f64 = 0.92,
    /// A pump that leaves slows down until it has this share of the zone's flow, and then stops.
    leaving_share: f64 = 0.08,
    /// While the stage changes, the line says little, so the pressure is not learned from.
    settling_s: f64 = 90.0,
}

pub struct FlowPi {
    spec: ZoneSpec,
    plan: Commissioning,
    /// For each stage, a correction to its line, in metres.
    trims: Vec<Fit>,
    stage: Option<usize>,
    settled_from_s: f64,
    low_since_s: Option<f64>,
    speed: f64,
    lateness_s: Vec<f64>,
    /// Times, with the flow and the common speed then.
    past: VecDeque<(f64, f64, f64)>,
    refitted_s: f64,
    /// The mean target that the lines were made for, and how far the present one is above it.
    first_target_m: f64,
    target_rise_m: f64,
}

fn mean_target_m(targets: &Targets) -> f64 {
    mean(targets.current().iter().map(|target| target.low.0))
}

impl FlowPi {
    pub fn new(spec: &ZoneSpec) -> Result<Self> {
        ensure!(
            spec.tank_ids().is_empty(),
            "flow-pi is for a zone with no tank; compare with file"
        );
        let is_missing = |pump| {
            spec.instruments
                .sensors
                .get(&Signal::Flow(pump))
                .is_some_and(|meter| meter.is_missing)
        };
        ensure!(
            !(0..spec.limits.len()).any(is_missing),
            "flow-pi needs a flow meter on every pump"
        );
        let plan = Commissioning::of(spec)?;
        ensure!(
            !plan.stages.is_empty(),
            "flow-pi: EPANET solves no set of these pumps"
        );
        Ok(Self {
            spec: spec.clone(),
            trims: vec![Fit::new([(0.0, TUNING.first_doubt_m); 2]); plan.stages.len()],
            plan,
            stage: None,
            settled_from_s: 0.0,
            low_since_s: None,
            speed: 0.0,
            lateness_s: (0..spec.file.nodes.len())
                .map(|node| declared_lateness_s(spec, node))
                .collect(),
            past: VecDeque::new(),
            refitted_s: 0.0,
            first_target_m: mean_target_m(&Targets::of(&spec.file, 0.0, 0.0)),
            target_rise_m: 0.0,
        })
    }

    fn features(&self, flow_lps: f64) -> [f64; 2] {
        [1.0, (flow_lps / self.plan.scale_lps).powi(2)]
    }

    fn squared_speed(&self, stage: usize, flow_lps: f64) -> f64 {
        let (features, planned) = (self.features(flow_lps), &self.plan.stages[stage]);
        let trim = (self.trims[stage].value(&features) + self.target_rise_m) / planned.gain_m;
        (planned.line[0] + planned.line[1] * features[1] + trim).max(0.0)
    }

    /// The stage for this flow. One that needs a pump which is out of service is passed over.
    fn restage(&mut self, zone: &Zone, flow_lps: f64) -> usize {
        let (stages, now_s) = (&self.plan.stages, zone.reading.time_s);
        let is_available = |running: &[bool]| {
            running
                .iter()
                .zip(&zone.reading.modes)
                .all(|(&runs, &mode)| !runs || mode == Mode::Auto)
        };
        let suited = |flow_lps: f64| {
            let place = stages
                .iter()
                .position(|stage| flow_lps <= stage.up_to_lps && is_available(&stage.running));
            place.unwrap_or(stages.len() - 1)
        };
        let present = self.stage.unwrap_or_else(|| suited(flow_lps));
        let (at_least, at_most) = (
            suited(flow_lps / (1.0 + TUNING.hysteresis)),
            suited(flow_lps / (1.0 - TUNING.hysteresis)),
        );
        self.low_since_s = (at_most < present).then(|| self.low_since_s.unwrap_or(now_s));
        let is_long_low = self
            .low_since_s
            .is_some_and(|since_s| now_s - since_s >= TUNING.stage_down_s);
        let stage = if is_long_low {
            at_most
        } else {
            present.max(at_least)
        };
        let duties = stages[stage].running.iter().zip(&zone.reading.values.pumps);
        let pumps = duties.zip(&zone.reading.modes);
        let mut ours = pumps.filter(|(_, mode)| **mode == Mode::Auto);
        if ours.any(|((&runs, duty), _)| runs != duty.speed.is_running())
            || self.stage != Some(stage)
        {
            self.settled_from_s = now_s + TUNING.settling_s;
        }
        *self.stage.insert(stage)
    }

    /// Moves the line towards the speed that would have been right when the report was measured.
    fn refit(&mut self, zone: &Zone, stage: usize) {
        let (now_s, (node, shortfall_m)) = (zone.reading.time_s, worst_shortfall_m(zone));
        let measured_s = now_s - self.lateness_s[node];
        if !zone.estimator().nodes()[node].is_news || measured_s < self.settled_from_s {
            return;
        }
        let Some(&(_, flow_lps, speed)) = self.past.iter().rfind(|moment| moment.0 <= measured_s)
        else {
            return;
        };
        let off_line = speed.powi(2) - self.squared_speed(stage, flow_lps);
        let surprise_m = shortfall_m + self.plan.stages[stage].gain_m * off_line;
        let elapsed_s = now_s - std::mem::replace(&mut self.refitted_s, now_s);
        let features = self.features(flow_lps);
        // A large surprise is a change in the network, and is followed sooner.
        let drift_m2 = TUNING.drift_m2_per_s
            * elapsed_s
            * (surprise_m / TUNING.report_error_m).powi(2).max(1.0);
        self.trims[stage].loosen(0, drift_m2);
        self.trims[stage].loosen(1, drift_m2);
        self.trims[stage].update(&features, surprise_m, TUNING.report_error_m.powi(2));
    }

    /// What one pump should do now.
    fn speed_of(&self, zone: &Zone, stage: usize, pump: usize, flow_lps: f64) -> Speed {
        let (duty, limits) = (zone.reading.values.pumps[pump], &self.spec.limits[pump]);
        let slowest = limits.ladder[limits.slowest()];
        match (
            self.plan.stages[stage].running[pump],
            duty.speed.is_running(),
        ) {
            (true, true) => Speed(self.speed),
            (true, false) => Speed((TUNING.joining_share * self.speed).max(slowest.0)),
            (false, true)
                if duty.flow_lps > TUNING.leaving_share * flow_lps && duty.speed > slowest =>
            {
                // One step a round, which the others can make up for.
                limits.ladder[limits
                    .nearest(duty.speed)
                    .saturating_sub(1)
                    .max(limits.slowest())]
            }
            (false, _) => Speed::OFF,
        }
    }
}

impl Baseline for FlowPi {
    fn actions(&mut self, zone: &mut Zone, offers: &[Cost]) -> Result<Option<Vec<u16>>> {
        let (now_s, pumps) = (zone.reading.time_s, &zone.reading.values.pumps);
        let flow_lps: f64 = pumps.iter().map(|duty| duty.flow_lps).sum();
        if !flow_lps.is_finite() {
            return Ok(Some(offers.iter().map(|offer| offer.applied).collect()));
        }
        let stage = self.restage(zone, flow_lps);
        let turning = pumps.iter().map(|duty| duty.speed.0).fold(0.0, f64::max);
        self.past.push_back((now_s, flow_lps, turning));
        while self
            .past
            .pop_front_if(|oldest| oldest.0 < now_s - 2.0 * LONGEST_DELAY_S)
            .is_some()
        {}
        self.target_rise_m = mean_target_m(&zone.targets) - self.first_target_m;
        self.refit(zone, stage);

        // While a pump leaves, the stage's own pumps carry only a part of the flow.
        let members = pumps
            .iter()
            .zip(&self.plan.stages[stage].running)
            .filter(|(_, runs)| **runs);
        let own_lps: f64 = members.map(|(duty, _)| duty.flow_lps).sum();
        let wanted = self.squared_speed(stage, own_lps.midpoint(flow_lps));
        if (wanted - turning.powi(2)).abs() * self.plan.stages[stage].gain_m
            > self.spec.file.pi.dead_band_m
            || self.speed == 0.0
        {
            self.speed = wanted.max(0.0).sqrt();
        }
        let action = |(pump, offer): (usize, &Cost)| {
            nearest(
                &self.spec.limits[pump],
                offer,
                self.speed_of(zone, stage, pump, flow_lps),
            )
        };
        Ok(Some(offers.iter().enumerate().map(action).collect()))
    }
}
