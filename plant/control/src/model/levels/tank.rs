//! One tank's witnesses together, and what its level says of its gauges.

use isobar_hydraulics::{Metres, Network, Solution};
use isobar_scenario::ZoneSpec;
use isobar_scenario::spec::Signal;

use super::balance::Balance;
use super::effects::TankEffects;
use super::gauge::{Gauged, LevelGauge};
use super::stillness::Step;
use super::tracker::{LevelEstimate, LevelFault, Tracker};

isobar_host::tuning! {
    /// No hydrant or burst in a tank's zone is taken to draw more than this.
    most_fire_lps: f64 = 100.0,
    /// Nor is its demand ever more than this many times its mean.
    most_demand_factor: f64 = 4.0,
    /// The model is solved this share of the depth inside a tank, so that its pipe stays open.
    inside_share: f64 = 0.002,
    /// A gauge is off once it differs from the level by this much, besides its own scatter.
    off_m: f64 = 1.5,
    /// Under this difference, it may be the level that has crept away, so the gauge is still heard.
 creeping_m: f64 = 3.0,
/// It is far off beyond this, which friction explains only with a large flow.
    far_off_m: f64 = 8.0,
    /// One that is far off has failed after this long, unless the tank shows such a flow.
    far_off_s: f64 = 900.0,
    /// Any that is off has failed after this long, which is longer than most fires.
    off_s: f64 = 10_800.0,
    /// The flow that the balance misses is a mean over this time.
    missing_flow_s: f64 = 600.0,
    /// It explains a low gauge from this share of the tank's mean demand.
    telling_flow_share: f64 = 0.3,
}

/// How a gauge stands to its tank's level, from good to bad.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum GaugeStanding {
    #[default]
    Agrees,
    /// It may be right, and is still steered by, but says nothing of the level or of the twin.
    Off,
    Failed,
}

/// The model's account of a round.
#[derive(Clone, Copy)]
pub struct Modelled<'a> {
    pub state: &'a Solution,
    pub demand_lps: f64,
    /// For each pump, whether it has started or stopped since the last round.
    pub switched: &'a [bool],
}

struct Witness {
    gauge: LevelGauge,
    last_m: f64,
    standing: GaugeStanding,
    /// By how much it last differed from the level, and whether that was too much.
    off_m: f64,
    is_off: bool,
    /// For how long it has been off with no flow to explain that.
    unexplained_s: f64,
}

pub struct Tank {
    place: usize,
    pub effects: TankEffects,
    range_m: [f64; 2],
    has_sensor: bool,
    tracker: Tracker,
    balance: Balance,
    witnesses: Vec<Witness>,
    last_read_m: f64,
    /// What has lately left the tank beyond its balance.
    missing_lps: f64,
}

impl Tank {
    pub fn new(spec: &ZoneSpec, network: &Network, place: usize, effects: TankEffects) -> Self {
        let range_m = [
            network.tanks[place].min_level.0,
            network.tanks[place].max_level.0,
        ];
        let declared = spec
            .instruments
            .declared(Signal::Level(place))
            .unwrap_or_default();
        let witness = |&(point, per_metre): &(usize, f64)| Witness {
            gauge: LevelGauge::new(point, per_metre, 3 + effects.pumps.len()),
            last_m: f64::NAN,
            standing: GaugeStanding::Agrees,
            off_m: 0.0,
            is_off: false,
            unexplained_s: 0.0,
        };
        Self {
            place,
            range_m,
            has_sensor: spec.tank_keys(place).is_some(),
            tracker: Tracker::new(range_m, declared.noise, declared.timing.staleness_s()),
            balance: Balance::new(&effects),
            witnesses: effects.gauges.iter().map(witness).collect(),
            last_read_m: f64::NAN,
            missing_lps: 0.0,
            effects,
        }
    }

    pub fn estimate(&self) -> Option<LevelEstimate> {
        self.has_sensor.then_some(self.tracker.estimate)
    }

    pub fn level_to_solve(&self) -> Option<Metres> {
        let ([bottom_m, top_m], level_m) = (self.range_m, self.estimate()?.level_m);
        let inside_m = TUNING.inside_share * (top_m - bottom_m);
        Some(Metres(
            level_m.max(bottom_m + inside_m).min(top_m - inside_m),
        ))
    }

    pub fn standing(&self, point: usize) -> Option<GaugeStanding> {
        let mut witnesses = self.witnesses.iter();
        Some(
            witnesses
                .find(|witness| witness.gauge.point == point)?
                .standing,
        )
    }

    pub fn update(
        &mut self,
        network: &Network,
        length_s: f64,
        read_m: f64,
        pressures: &[Metres],
        modelled: Option<Modelled<'_>>,
    ) {
        self.has_sensor |= read_m.is_finite();
        let Some(solved_m) = self.level_to_solve().map(|level| level.0) else {
            return;
        };
        let area_m2 = network
            .area_m2(self.place, Metres(solved_m))
            .max(f64::MIN_POSITIVE);
        let step = self.step(length_s, area_m2, modelled);
        let gauged = modelled.map_or(Vec::new(), |modelled| {
            self.read_gauges(pressures, solved_m, modelled)
        });
        // Of several gauges, the one that agrees best is heard, so that no one of them can mislead.
        let expected_m = self.tracker.reckoned_m + step.rise_m;
        let distance = |gauged: &Gauged| (gauged.level_m - expected_m).abs();
        let witnesses = self.witnesses.iter().zip(&gauged);
        let is_lost = self.tracker.estimate.fault.is_some();
        let heard = witnesses.filter(|(witness, _)| {
            (is_lost
                || witness.standing == GaugeStanding::Agrees
                || witness.off_m.abs() < TUNING.creeping_m)
                && witness.standing != GaugeStanding::Failed
        });
        let nearest = heard
            .filter_map(|(_, gauged)| *gauged)
            .min_by(|a, b| distance(a).total_cmp(&distance(b)));

        let is_sound = self.tracker.update(step, read_m, nearest);
        let last_m = std::mem::replace(&mut self.last_read_m, read_m);
        let missing_lps = 1000.0 * area_m2 * (step.rise_m - (read_m - last_m)) / length_s;
        if missing_lps.is_finite() {
            self.missing_lps +=
                (missing_lps - self.missing_lps) * length_s / (length_s + TUNING.missing_flow_s);
        }
        let is_inside = read_m > self.range_m[0] + step.reach_m / 4.0
            && read_m < self.range_m[1] - step.reach_m / 4.0;
        if self.tracker.estimate.fault.is_some() || modelled.is_none() || !is_inside {
            self.balance.drop_span();
        } else if is_sound {
            // A pump may have switched at any moment of the first round, or of the last.
            let noise_m = self.tracker.stillness.noise_m() + step.reach_m / 20.0;
            self.balance.learn(
                network.volume_m3(self.place, Metres(read_m)),
                noise_m * area_m2,
            );
        }
        self.judge_gauges(length_s, &gauged);
        for witness in &mut self.witnesses {
            match self.tracker.estimate.fault {
                Some(LevelFault::Drifted | LevelFault::Frozen) => witness.gauge.forget_waiting(),
                _ if is_sound && witness.standing == GaugeStanding::Agrees => {
                    witness.gauge.learn(read_m - solved_m, length_s)
                }
                _ => {}
            }
        }
    }

    fn step(&mut self, length_s: f64, area_m2: f64, modelled: Option<Modelled<'_>>) -> Step {
        let effects = &self.effects;
        let pumped_lps: f64 = effects.pumps.iter().map(|pump| pump.2).sum();
        let mut most_lps =
            pumped_lps + TUNING.most_demand_factor * effects.demand_lps + TUNING.most_fire_lps;
        let (mut gained_m3, mut doubt_m3) = (0.0, effects.demand_lps * length_s / 1000.0);
        if let Some(Modelled {
            state, demand_lps, ..
        }) = modelled
        {
            let inflow_lps = state.tanks[self.place].inflow_lps;
            most_lps += inflow_lps.abs();
            (gained_m3, doubt_m3) =
                self.balance
                    .advance(effects, length_s, inflow_lps, demand_lps, &state.pumps);
        }
        let has_switched =
            |pump: &(usize, f64, f64)| modelled.is_some_and(|round| round.switched[pump.0]);
        let flow_lps = |pump: usize| modelled.map_or(0.0, |round| round.state.pumps[pump].flow_lps);
        let net_lps: f64 = effects
            .pumps
            .iter()
            .map(|&(pump, share, _)| share * flow_lps(pump))
            .sum();
        Step {
            length_s,
            pumped_m_per_s: net_lps / 1000.0 / area_m2,
            demand_m_per_s: effects.demand_lps / 1000.0 / area_m2,
            rise_m: gained_m3 / area_m2,
            doubt_m: doubt_m3 / area_m2,
            reach_m: most_lps * length_s / 1000.0 / area_m2,
            has_switched: effects.pumps.iter().any(has_switched),
        }
    }

    /// For each gauge that has a new value, the level that it shows.
    fn read_gauges(
        &mut self,
        pressures: &[Metres],
        solved_m: f64,
        modelled: Modelled<'_>,
    ) -> Vec<Option<Gauged>> {
        let (effects, state) = (&self.effects, modelled.state);
        let demand =
            effects.demand_share * modelled.demand_lps / effects.demand_lps.max(f64::MIN_POSITIVE);
        let loads = effects
            .pumps
            .iter()
            .map(|&(pump, _, top_lps)| state.pumps[pump].flow_lps / top_lps);
        let filling: f64 = loads
            .clone()
            .zip(&effects.pumps)
            .map(|(load, pump)| load * pump.1.max(0.0))
            .sum();
        let flows: Vec<f64> = [demand * demand, demand * filling, filling * filling]
            .into_iter()
            .chain(loads)
            .collect();
        let read = |witness: &mut Witness| {
            let point = witness.gauge.point;
            let read_m = pressures.get(point).map_or(f64::NAN, |pressure| pressure.0);
            let is_new = std::mem::replace(&mut witness.last_m, read_m) != read_m;
            let read_m = if is_new { read_m } else { f64::NAN };
            witness
                .gauge
                .read(read_m, state.pressures[point].0, solved_m, &flows)
        };
        self.witnesses.iter_mut().map(read).collect()
    }

    fn judge_gauges(&mut self, length_s: f64, gauged: &[Option<Gauged>]) {
        let estimate = self.tracker.estimate;
        let has_extra_flow = self.missing_lps > TUNING.telling_flow_share * self.effects.demand_lps;
        for (witness, gauged) in self.witnesses.iter_mut().zip(gauged) {
            let per_metre = witness.gauge.per_metre;
            if let Some(gauged) = gauged {
                witness.off_m = per_metre * (gauged.level_m - estimate.level_m);
                let allowed_m =
                    TUNING.off_m + 3.0 * per_metre * gauged.doubt_m.hypot(estimate.doubt_m);
                // Once it is off, it must come well back.
                let share = if witness.standing == GaugeStanding::Agrees {
                    1.0
                } else {
                    0.5
                };
                witness.is_off = witness.off_m.abs() > share * allowed_m || witness.gauge.is_dead();
            }
            if !witness.is_off {
                witness.unexplained_s = 0.0;
            } else if witness.off_m > 0.0 || !has_extra_flow {
                witness.unexplained_s += length_s;
            }
            let is_far_off = witness.off_m.abs() > TUNING.far_off_m;
            let patience_s = if is_far_off {
                TUNING.far_off_s
            } else {
                TUNING.off_s
            };
            witness.standing = match witness.standing {
                _ if !witness.is_off => GaugeStanding::Agrees,
                _ if witness.unexplained_s >= patience_s => GaugeStanding::Failed,
                standing => standing.max(GaugeStanding::Off),
            };
        }
    }
}
