//! Each failure that is known to have harmed the water, at several seeds and hours of the day.

use isobar_control::alarm::Kind;

use super::failure::Sensor::{Level, Pressure};
use super::failure::Shows;
use super::{Failure, Outcome, Place, Trial, all_pass, require};
use crate::drives::drive::Deed;

const OFF: &str = "off = {}\n";
const OFF_AND_LEAST_FLOW: &str = "off = {}\nmin_flow_lps = 1.5\n";
const HIGH_M: [f64; 2] = [5.0, 6.0];
const LOW_M: [f64; 2] = [0.0, 1.8];

/// `bench/run schedules` asks for 20.
fn seeds() -> u64 {
    std::env::var("ROW_SEEDS").map_or(3, |count| count.parse().unwrap())
}

fn tankless(seed: u64) -> Place {
    [Place::Learned, Place::Learned, Place::Twin][seed as usize % 3]
}

fn level(seed: u64, shows: Shows, at_level_m: [f64; 2], lasts_h: f64) -> Trial {
    let place = [Place::Tower, Place::Tower, Place::BareTower][seed as usize % 3];
    Trial {
        at_level_m,
        ..Trial::new(place, seed, Failure::Sensor(Level(0), shows), 24.0, lasts_h)
    }
}

/// One alarm on a sensor, which clears once it is mended.
fn has_one_alarm(_: &Trial, outcome: &Outcome) -> Result<(), String> {
    require(
        outcome.sensor_alarms() == 1
            && outcome
                .standing
                .iter()
                .all(|alarm| alarm.kind != Kind::Sensor),
        format!("{:?}, and {:?} stand", outcome.raised, outcome.standing),
    )
}

fn spares_the_booster(trial: &Trial, outcome: &Outcome) -> Result<(), String> {
    require(
        outcome.rounds.iter().all(|round| !round.2[2]),
        "the booster fell back",
    )?;
    has_one_alarm(trial, outcome)
}

fn rms_m(outcome: &Outcome, from_h: f64, to_h: f64) -> f64 {
    let squares: Vec<f64> = outcome
        .between(from_h, to_h)
        .map(|now| (now.pressures[0].0 - 25.0).powi(2))
        .collect();
    (squares.iter().sum::<f64>() / squares.len() as f64).sqrt()
}

/// What the bus did to the drives since the failure began, but for changes of speed.
fn switches(outcome: &Outcome) -> Vec<(usize, f64, Deed)> {
    let drives = outcome.drives.iter().enumerate();
    let deeds =
        drives.flat_map(|(pump, drive)| drive.deeds.iter().map(move |deed| (pump, deed.0, deed.1)));
    deeds
        .filter(|deed| deed.1 >= outcome.began_s && !matches!(deed.2, Deed::Moved { .. }))
        .collect()
}

#[test]
fn a_level_freezes_while_high() {
    let shows = |seed: u64| [Shows::Frozen, Shows::FrozenWithNoise][seed as usize / 2 % 2];
    all_pass(
        "A level freezes while high",
        seeds(),
        |seed| level(seed, shows(seed), HIGH_M, 24.0),
        spares_the_booster,
    );
}

#[test]
fn a_level_freezes_while_low() {
    let shows = |seed: u64| [Shows::FrozenWithNoise, Shows::Frozen][seed as usize / 2 % 2];
    all_pass(
        "A level freezes while low",
        seeds(),
        |seed| level(seed, shows(seed), LOW_M, 24.0),
        spares_the_booster,
    );
}

#[test]
fn a_level_is_lost_for_three_hours_or_a_day() {
    for (name, lasts_h) in [
        ("A level is lost for 3 hours", 3.0),
        ("A level is lost for 24 hours", 24.0),
    ] {
        let trial = |seed: u64| {
            level(
                seed,
                Shows::Nothing,
                [LOW_M, HIGH_M][seed as usize / 2 % 2],
                lasts_h,
            )
        };
        all_pass(name, seeds(), trial, spares_the_booster);
    }
}

#[test]
fn a_pressure_sensors_wire_is_cut() {
    let trial = |seed| {
        Trial::new(
            tankless(seed),
            seed,
            Failure::Sensor(Pressure(0), Shows::Only(0.0)),
            12.0,
            6.0,
        )
    };
    all_pass("A pressure sensor reads 0", seeds(), trial, has_one_alarm);
}

#[test]
fn a_pressure_sensor_is_lost_at_night_or_for_twelve_hours() {
    let lost = Failure::Sensor(Pressure(0), Shows::Nothing);
    let at_night = |seed: u64| {
        Trial::new(
            tankless(seed),
            seed,
            lost,
            [2.0, 24.0][seed as usize % 2],
            8.0,
        )
        .at(2)
    };
    all_pass(
        "A pressure is lost at night",
        seeds(),
        at_night,
        has_one_alarm,
    );
    all_pass(
        "A pressure is lost for 12 hours",
        seeds(),
        |seed| Trial::new(tankless(seed), seed, lost, 12.0, 12.0),
        has_one_alarm,
    );
}

#[test]
fn someone_presses_stop() {
    let trial = |seed: u64| Trial {
        is_cia_402: true,
        pump_keys: [[OFF_AND_LEAST_FLOW, "min_flow_lps = 1.5\n"][seed as usize / 2 % 2]; 2],
        ..Trial::new(
            tankless(seed),
            seed,
            Failure::StopKey(seed as usize % 2),
            1.0,
            2.0,
        )
    };
    all_pass("Someone presses STOP", seeds(), trial, |trial, outcome| {
        let pump = trial.seed as usize % 2;
        require(
            outcome
                .between(0.02, 9.0)
                .all(|now| !now.pumps[pump].speed.is_running()),
            "it ran again",
        )?;
        require(
            switches(outcome).iter().all(|deed| deed.2 != Deed::Coasted),
            "a pump coasted",
        )
    });
}

#[test]
fn the_power_is_cut() {
    let trial = |seed: u64| Trial {
        is_cia_402: seed.is_multiple_of(2),
        pump_keys: [[OFF_AND_LEAST_FLOW, "min_flow_lps = 1.5\n"][seed as usize / 2 % 2]; 2],
        ..Trial::new(tankless(seed), seed, Failure::PowerCut, 1.0, 0.25)
    };
    all_pass("The power is cut", seeds(), trial, |_, outcome| {
        let starts = switches(outcome)
            .into_iter()
            .filter(|deed| matches!(deed.2, Deed::Started { .. }));
        let times_s: Vec<f64> = starts.map(|deed| deed.1).collect();
        let are_apart = times_s
            .windows(2)
            .all(|pair| (pair[1] - pair[0]).abs() > 5.0);
        require(
            !times_s.is_empty() && are_apart,
            format!("it started pumps at {times_s:?}"),
        )
    });
}

#[test]
fn demand_falls_to_nearly_nothing() {
    let night = |seed: u64, keys| Trial {
        pump_keys: [keys; 2],
        ..Trial::new(tankless(seed), seed, Failure::QuietNight, 8.0, 5.0).at(seed as u32 % 3)
    };
    let holds = |outcome: &Outcome| {
        require(
            rms_m(outcome, 0.2, 5.0) < 3.0,
            format!("{} m RMS", rms_m(outcome, 0.2, 5.0)),
        )
    };
    all_pass(
        "No demand, and no pump may stop",
        seeds(),
        |seed| night(seed, "min_flow_lps = 1.5\n"),
        |_, outcome| holds(outcome),
    );
    let may_stop = |seed: u64| Trial {
        has_flow_meters: seed % 3 != 1,
        ..night(
            seed,
            if seed % 3 == 2 {
                OFF_AND_LEAST_FLOW
            } else {
                OFF
            },
        )
    };
    all_pass(
        "No demand, and pumps may stop",
        seeds(),
        may_stop,
        |_, outcome| {
            let all_run = outcome
                .between(0.3, 5.0)
                .filter(|now| now.pumps.iter().all(|duty| duty.speed.is_running()));
            require(
                all_run.count() < 60,
                "a second pump ran against a shut valve",
            )?;
            holds(outcome)
        },
    );
}

#[test]
fn the_drives_have_a_sleep_mode() {
    let trial = |seed: u64| Trial {
        is_cia_402: seed.is_multiple_of(2),
        ..Trial::new(tankless(seed), seed, Failure::SleepMode, 1.0, 10.0).at(22)
    };
    all_pass("The drives sleep", seeds(), trial, |_, outcome| {
        require(
            switches(outcome).len() <= 2,
            format!("the bus switched them {} times", switches(outcome).len()),
        )?;
        require(
            rms_m(outcome, 0.0, 10.0) < 1.5,
            format!("{} m RMS", rms_m(outcome, 0.0, 10.0)),
        )
    });
}

fn is_undisturbed(_: &Trial, outcome: &Outcome) -> Result<(), String> {
    require(
        switches(outcome).is_empty(),
        format!("{:?}", switches(outcome)),
    )?;
    require(
        outcome
            .raised
            .iter()
            .all(|(hours, alarm)| *hours < 0.02 || alarm.kind == Kind::OffSetpoint),
        format!("{:?}", outcome.raised),
    )?;
    require(
        rms_m(outcome, 0.1, 9.0) < 1.3,
        format!("{} m RMS", rms_m(outcome, 0.1, 9.0)),
    )
}

#[test]
fn an_abb_drive_gives_its_speed_in_tenths_of_a_hertz_or_in_rpm() {
    let scale =
        |seed: u64| Failure::SpeedScale([500.0, 1500.0, 600.0, 3000.0, 1800.0][seed as usize % 5]);
    let trial = |seed| Trial {
        wrong: 0.0,
        ..Trial::new(tankless(seed), seed, scale(seed), 0.0, 3.0)
    };
    all_pass(
        "An ABB drive's speed has another scale",
        seeds(),
        trial,
        is_undisturbed,
    );
}

#[test]
fn one_reply_in_a_hundred_is_busy() {
    let trial = |seed| Trial {
        wrong: 0.0,
        ..Trial::new(tankless(seed), seed, Failure::Busy, 1.0, 6.0)
    };
    all_pass(
        "One reply in a hundred is busy",
        seeds(),
        trial,
        is_undisturbed,
    );
}
