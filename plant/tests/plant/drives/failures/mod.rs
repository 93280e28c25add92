//! Single failures, judged by true levels and pressures and not by commands.

mod failure;
mod places;
mod rows;
mod run;
mod schedules;

use rayon::prelude::*;

use failure::{Failure, Sensor};
use places::Place;
use run::{Outcome, Trial};

/// More alarms than this in a whole run are a flood. ISA-18.2 allows as many in ten minutes.
const MOST_ALARMS: usize = 10;

impl Trial {
    /// A failure that lasts so many hours, after `sound_h` with none. Its hour goes by the seed.
    fn new(place: Place, seed: u64, failure: Failure, sound_h: f64, lasts_h: f64) -> Self {
        let recovery_h = if place.has_tanks() { 4.0 } else { 0.5 };
        Self {
            place,
            seed,
            hour: (seed * 7 % 24) as u32,
            wrong: if seed.is_multiple_of(2) { 0.15 } else { -0.15 },
            pump_keys: ["min_flow_lps = 1.5\n"; 2],
            is_cia_402: false,
            has_flow_meters: !place.has_tanks(),
            failure,
            hours: [sound_h, sound_h + lasts_h, sound_h + lasts_h + recovery_h],
            at_level_m: [f64::MIN, f64::MAX],
            measured: None,
        }
    }

    /// The same, with its failure beginning at this time of day.
    fn at(self, hour: u32) -> Self {
        Self {
            hour: (hour + 240 - self.hours[0] as u32) % 24,
            ..self
        }
    }

    /// The part that an alarm must name, where a person must act.
    fn part(&self) -> Option<String> {
        let pump = |pump: usize| format!("pump {}", self.place.pumps()[pump]);
        Some(match self.failure {
            Failure::Sensor(Sensor::Level(tank), _) => format!("tank {}", self.place.tanks()[tank]),
            Failure::Sensor(Sensor::Pressure(node), _) => {
                format!("node {}", self.place.nodes()[node])
            }
            Failure::Sensor(Sensor::Flow(at) | Sensor::Power(at), _) => pump(at),
            Failure::Trip(at) | Failure::StopKey(at) => pump(at),
            Failure::NoAgent(at) => format!("agent {}", self.place.pumps()[at]),
            Failure::NoBroker => "agent".to_owned(),
            Failure::PowerCut | Failure::QuietNight => "pump".to_owned(),
            _ => return None,
        })
    }

    /// No harm, an alarm that names the part, and no flood of them.
    fn judge(&self, outcome: &Outcome) -> Result<(), String> {
        let raised: Vec<String> = outcome
            .raised
            .iter()
            .filter(|alarm| alarm.0 >= 0.0)
            .map(|(hours, alarm)| format!("{hours:.2} h, {}", alarm.subject))
            .collect();
        let is_named = |part: String| raised.iter().any(|alarm| alarm.contains(&part));
        let first = &raised[..raised.len().min(12)];
        match &outcome.harm {
            Some(harm) => Err(format!("{harm}; {first:?}")),
            None if !self.part().is_none_or(is_named) => {
                Err(format!("no alarm names it: {first:?}"))
            }
            None if raised.len() > MOST_ALARMS => {
                Err(format!("{} alarms: {first:?}", raised.len()))
            }
            None => Ok(()),
        }
    }
}

/// Plays a trial for each seed, on all cores. Each must pass the usual judge, and then `check`.
fn all_pass(
    name: &str,
    seeds: u64,
    trial: impl Fn(u64) -> Trial + Sync,
    check: impl Fn(&Trial, &Outcome) -> Result<(), String> + Sync,
) {
    let only: Option<u64> = std::env::var("SEED").ok().map(|seed| seed.parse().unwrap());
    let play = |seed| {
        let trial = trial(seed);
        let outcome = trial.play();
        let fault = trial
            .judge(&outcome)
            .and_then(|()| check(&trial, &outcome))
            .err()?;
        let Trial {
            place,
            failure,
            hours,
            hour,
            ..
        } = trial;
        Some(format!(
            "SEED={seed} {place:?} from {hour}:00 {failure:?} {hours:.1?}: {fault}"
        ))
    };
    let chosen = only.map_or(0..seeds, |seed| seed..seed + 1);
    let faults: Vec<String> = chosen.into_par_iter().filter_map(play).collect();
    println!("{name}: {} of {seeds} runs failed", faults.len());
    assert!(
        faults.is_empty(),
        "{}",
        faults[..faults.len().min(40)].join("\n")
    );
}

fn require(holds: bool, otherwise: impl std::fmt::Display) -> Result<(), String> {
    holds.then_some(()).ok_or_else(|| otherwise.to_string())
}
