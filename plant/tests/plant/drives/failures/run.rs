//! One run: the bridge on its line, real hydraulics behind that, and a judge of the water.

use std::sync::{Arc, LazyLock, Mutex};

use isobar_control::alarm::{Alarm, Kind};
use isobar_hydraulics::{Demand, Draw, Metres, Simulation, Solution, Speed};
use isobar_scenario::ZoneSpec;
use isobar_scenario::released::Scenario;
use rand::{Rng, SeedableRng};
use rand_distr::StandardNormal;
use rand_pcg::Pcg64Mcg;

use super::failure::{Failure, Sensor};
use super::places::Place;
use crate::drives::Site;
use crate::drives::drive::Drive;
use crate::drives::line::{Line, SENSORS};

/// After a shock, the pumps have this long to start and to ramp before a limit counts.
const GRACE_S: f64 = 180.0;

/// What a run is to be.
#[derive(Debug, Clone)]
pub struct Trial {
    pub place: Place,
    pub seed: u64,
    /// The time of day at which it begins.
    pub hour: u32,
    /// By what share the real demand and pipes differ from the network file's.
    pub wrong: f64,
    pub pump_keys: [&'static str; 2],
    pub is_cia_402: bool,
    pub has_flow_meters: bool,
    pub failure: Failure,
    /// From and until when, and the run's end, in hours.
    pub hours: [f64; 3],
    /// The failure waits for the first tank to be within these levels.
    pub at_level_m: [f64; 2],
    /// Demand for each hour, as a share of its mean, in place of the file's pattern.
    pub measured: Option<Arc<[f64]>>,
}

/// What came of it.
#[derive(Debug, Default)]
pub struct Outcome {
    /// The first harm that the remaining pumps could have avoided.
    pub harm: Option<String>,
    /// Each alarm as it was raised, with the hours since the failure began.
    pub raised: Vec<(f64, Alarm)>,
    /// The alarms that stand at the end.
    pub standing: Vec<Alarm>,
    /// For each round since the failure began: its time in hours, the water, and whether each pump
    /// was on a fallback.
    pub rounds: Vec<(f64, Solution, Vec<bool>)>,
    pub drives: Vec<Drive>,
    pub began_s: f64,
}

impl Outcome {
    pub fn sensor_alarms(&self) -> usize {
        self.raised
            .iter()
            .filter(|(_, alarm)| alarm.kind == Kind::Sensor)
            .count()
    }

    /// The rounds between these hours since the failure began.
    pub fn between(&self, from_h: f64, to_h: f64) -> impl Iterator<Item = &Solution> {
        let within = self
            .rounds
            .iter()
            .filter(move |round| (from_h..to_h).contains(&round.0));
        within.map(|round| &round.1)
    }
}

struct Run<'a> {
    trial: &'a Trial,
    real: ZoneSpec,
    water: Simulation,
    site: Site,
    rng: Pcg64Mcg,
    demand_noise: f64,
    began_s: Option<f64>,
    /// What the failed sensor last showed while it was sound.
    was: f64,
    /// For each drive, since when its flow has been low enough to sleep.
    drowsy_since_s: Vec<f64>,
    outcome: Outcome,
}

impl Trial {
    pub fn play(&self) -> Outcome {
        let mut run = Run::new(self);
        let round_s = run.real.file.round_s as f64;
        let mut now_s = 0.0;
        while now_s < run.began_s.unwrap_or(now_s) + 3600.0 * (self.hours[2] - self.hours[0]) {
            run.round(now_s);
            now_s += round_s;
        }
        run.outcome.drives = run.site.line().drives.clone();
        run.outcome.standing = run.site.alarms.clone();
        run.outcome.began_s = run.began_s.unwrap_or_default();
        run.outcome
    }
}

impl<'a> Run<'a> {
    fn new(trial: &'a Trial) -> Self {
        static UNUSED: LazyLock<Scenario> = LazyLock::new(|| Scenario::built_in().unwrap());
        let (place, profile) = (
            trial.place,
            if trial.is_cia_402 {
                "cia-402"
            } else {
                "abb-drives"
            },
        );
        let spec = place.site(trial.hour, trial.pump_keys, profile, trial.has_flow_meters);
        let real = place.real(trial.hour, trial.wrong);
        let network = real.network().unwrap();
        // About the speed at which the site's own control would have held the pressure.
        let usual = 0.76 + 0.17 * (network.demand_lps(0) / 63.0).powi(2);
        let drive = Drive {
            is_cia_402: trial.is_cia_402,
            ramp_s: if place.has_tanks() { 0.0 } else { 30.0 },
            watchdog_s: Some(3.0 * spec.file.bridge.heartbeat_s),
            speed_scale: match trial.failure {
                Failure::SpeedScale(scale) => Some(scale),
                _ => None,
            },
            ..Drive::running(if place.has_tanks() { 1.0 } else { usual })
        };
        let line = Line::new(&spec, &UNUSED, &[], vec![drive; spec.limits.len()]);
        Self {
            water: Simulation::new(network, &real.places, real.file.round_s, true).unwrap(),
            site: Site::on(&spec, Arc::new(Mutex::new(line))),
            rng: Pcg64Mcg::seed_from_u64(trial.seed),
            demand_noise: 0.0,
            began_s: None,
            was: 0.0,
            drowsy_since_s: vec![0.0; spec.limits.len()],
            outcome: Outcome::default(),
            trial,
            real,
        }
    }

    fn round(&mut self, now_s: f64) {
        let ([from_h, to_h, _], [low_m, high_m]) = (self.trial.hours, self.trial.at_level_m);
        let level = self.water.levels().unwrap().first().copied();
        let is_at_level = level.is_none_or(|level| (low_m..high_m).contains(&level.0));
        if now_s >= 3600.0 * from_h && (is_at_level || now_s >= 3600.0 * (from_h + 24.0)) {
            self.began_s.get_or_insert(now_s);
        }
        let since_h = self
            .began_s
            .map_or(-1.0, |began_s| (now_s - began_s) / 3600.0);
        let failure = match (0.0..to_h - from_h).contains(&since_h) {
            true => self.trial.failure,
            false => Failure::None,
        };
        let begins = self.site.next_round();
        self.site.line().serve(begins, false);
        self.inflict(failure, since_h == 0.0);
        self.set_demand(failure, now_s);
        let truth = self.solve();
        self.sense(&truth, failure, since_h);
        self.let_drives_sleep(&truth, failure, now_s);

        let before = self.site.alarms.clone();
        self.site.play_round();
        let raised = Alarm::missing(&self.site.alarms, &before);
        self.outcome
            .raised
            .extend(raised.map(|alarm| (since_h, alarm.clone())));
        if since_h >= 0.0 {
            self.judge(&truth, since_h);
            let commands = self.site.zone.commands.iter();
            let fell_back = commands.map(|command| command.reason.name().starts_with("fallback"));
            self.outcome
                .rounds
                .push((since_h, truth, fell_back.collect()));
        }
        // A command acts at once, and not a round later.
        self.solve();
        self.water.advance().unwrap();
    }

    fn inflict(&mut self, failure: Failure, has_just_begun: bool) {
        self.site.has_broker = failure != Failure::NoBroker;
        self.site.dead_agent = None;
        if let Failure::NoAgent(pump) = failure {
            self.site.dead_agent = Some(pump);
        }
        let line = &mut *self.site.line();
        line.dead.clear();
        line.drives
            .iter_mut()
            .for_each(|drive| drive.is_tripped = false);
        match failure {
            Failure::Trip(pump) => line.drives[pump].trip(),
            Failure::StopKey(pump) if has_just_begun => line.drives[pump].press_stop(),
            Failure::PowerCut => {
                line.drives.iter_mut().for_each(Drive::lose_power);
                line.dead.extend(1..=line.drives.len() as u8);
            }
            Failure::Busy if has_just_begun => line.busy = Some((0.01, self.rng.clone())),
            _ => {}
        }
    }

    fn set_demand(&mut self, failure: Failure, now_s: f64) {
        let (place, network) = (self.trial.place, self.real.network.clone().unwrap());
        let memory = (-(self.real.file.round_s as f64) / 300.0).exp();
        self.demand_noise =
            memory * self.demand_noise + (1.0 - memory * memory).sqrt() * self.gauss();
        let mut factor = match place.has_tanks() {
            true => (1.0 + self.trial.wrong) * (1.0 + 0.05 * self.demand_noise),
            false => 1.0 + 0.03 * self.demand_noise,
        };
        if let Some(hourly) = &self.trial.measured {
            let mean_lps = if place.has_tanks() { 46.0 } else { 36.0 };
            factor *= hourly[now_s as usize / 3600] * mean_lps / network.demand_lps(now_s as u64);
        }
        let mut draw = Draw::default();
        match failure {
            Failure::QuietNight => factor *= 0.02,
            Failure::Fire(flow_lps) => draw.fixed_lps = flow_lps,
            _ => {}
        }
        self.water
            .set_demand(&Demand {
                factor,
                draws: vec![draw],
            })
            .unwrap();
    }

    fn solve(&mut self) -> Solution {
        let speeds: Vec<Speed> = self
            .site
            .line()
            .drives
            .iter()
            .map(|drive| Speed(drive.speed))
            .collect();
        self.water.set_speeds(&speeds).unwrap();
        let mut truth = self.water.solve().unwrap();
        // With no water, a gauge reads nothing, and not the suction that EPANET works out.
        for pressure in &mut truth.pressures {
            *pressure = Metres(pressure.0.max(0.0));
        }
        truth
    }

    fn gauss(&mut self) -> f64 {
        self.rng.sample(StandardNormal)
    }

    fn sense(&mut self, truth: &Solution, failure: Failure, since_h: f64) {
        let (mut sensors, nodes) = (Vec::new(), truth.pressures.len());
        let at = |place: usize| (SENSORS, 2 * place as u16);
        for (node, pressure) in truth.pressures.iter().enumerate() {
            sensors.push((Sensor::Pressure(node), at(node), pressure.0, 0.15));
        }
        for (tank, storage) in truth.tanks.iter().enumerate() {
            sensors.push((Sensor::Level(tank), at(nodes + tank), storage.level.0, 0.01));
        }
        for (pump, duty) in truth.pumps.iter().enumerate() {
            // Unlike EPANET's, a real pump draws power against a shut valve, and more at run-out.
            let (unit, flow_lps) = (pump as u8 + 1, duty.flow_lps);
            let least_kw = if self.trial.place.has_tanks() {
                0.0
            } else {
                [13.0, 9.0][pump] * duty.speed.0.powi(2) * (duty.speed.0 + flow_lps / 60.0)
            };
            let power_kw = duty.power_kw.max(least_kw);
            sensors.push((Sensor::Flow(pump), (unit, 0), flow_lps, 0.01 * flow_lps));
            sensors.push((Sensor::Power(pump), (unit, 2), power_kw, 0.005 * power_kw));
        }
        for (sensor, address, real, deviation) in sensors {
            let noise = deviation * self.gauss();
            let value = match failure {
                Failure::Sensor(failed, shows) if failed == sensor => {
                    shows.value(real, noise, self.was, since_h, address.0 != SENSORS)
                }
                _ => real + noise,
            };
            if since_h < 0.0
                && matches!(self.trial.failure, Failure::Sensor(fails, _) if fails == sensor)
            {
                self.was = value;
            }
            self.site.line().forced.insert(address, value as f32);
        }
    }

    /// A drive sleeps after a minute under 4 L/s, and wakes once pressure is under 22 m.
    fn let_drives_sleep(&mut self, truth: &Solution, failure: Failure, now_s: f64) {
        let is_low = truth.pressures[0].0 < 22.0;
        for (pump, drive) in self.site.line().drives.iter_mut().enumerate() {
            if failure != Failure::SleepMode || is_low || !drive.is_on {
                (drive.is_asleep, self.drowsy_since_s[pump]) = (false, now_s);
            } else if truth.pumps[pump].flow_lps > 4.0 && !drive.is_asleep {
                self.drowsy_since_s[pump] = now_s;
            } else if now_s - self.drowsy_since_s[pump].max(drive.started_s) >= 60.0 {
                drive.is_asleep = true;
            }
        }
    }

    fn judge(&mut self, truth: &Solution, since_h: f64) {
        let (trial, line) = (self.trial, self.site.line());
        let lasts_h = trial.hours[1] - trial.hours[0];
        let is_after = |event_h: f64| (event_h..event_h + GRACE_S / 3600.0).contains(&since_h);
        let is_shocked = trial.failure.is_a_shock() && (is_after(0.0) || is_after(lasts_h));
        let is_out = |pump: usize| {
            let drive = &line.drives[pump];
            drive.is_tripped || drive.shows_stop_key || line.dead.contains(&(pump as u8 + 1))
        };
        let are_flat_out = |pumps: &[usize]| {
            pumps
                .iter()
                .all(|&pump| is_out(pump) || truth.pumps[pump].speed.0 > 0.985)
        };
        let tanks = self.real.network().unwrap().tanks.iter().zip(&truth.tanks);
        let mut harms = Vec::new();
        for (place, (tank, now)) in tanks.enumerate() {
            let fillers: &[usize] = [&[0, 1][..], &[2]][place];
            harms.push((
                now.level.0 < 0.01 && !are_flat_out(fillers),
                format!("tank {place} is empty"),
            ));
            harms.push((
                now.level.0 > tank.max_level.0 - 0.005,
                format!("tank {place} spills"),
            ));
        }
        if !trial.place.has_tanks() && !is_shocked {
            let hill_m = truth.pressures[0].0;
            harms.push((
                hill_m < 10.0 && !are_flat_out(&[0, 1]),
                format!("Hill is at {hill_m:.1} m"),
            ));
            harms.push((hill_m > 45.0, format!("Hill is at {hill_m:.1} m")));
        }
        if let Some((_, harm)) = harms.into_iter().find(|harm| harm.0) {
            self.outcome
                .harm
                .get_or_insert(format!("{harm} after {since_h:.2} h"));
        }
    }
}
