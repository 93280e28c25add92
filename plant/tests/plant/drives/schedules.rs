//! Seeded schedules of drive, line, sensor and broker faults, judged by what the drives saw.

use std::time::Duration;

use isobar_plant::guard::Reason;
use isobar_plant::round::{Claim, Standing, Status, Tenure};
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;
use rayon::prelude::*;

use super::drive::{Deed, Drive};
use super::line::SENSORS;
use super::{Site, TWIN, by_points, by_profile, site_file};

const OFF: &str = "off = { min_run_s = 60, min_rest_s = 120, starts_per_hour = 4 }\n";
/// Rare schedules in which a pump starts or stops unseen as it comes back from hand mode.
const HAND_OVERS: [u64; 9] = [
    20861, 22404, 44243, 45252, 61016, 63581, 65510, 83840, 90035,
];
/// Rare schedules in which one large change corrects the guess at how late the sensor is.
const NEW_TIMINGS: [u64; 2] = [13928, 90683];
/// Rare schedules in which an upset misleads the estimate, and the sensor then seems to fail.
const UPSETS: [u64; 11] = [
    3144, 4594, 4950, 5718, 6242, 6940, 7244, 8018, 9206, 9412, 9912,
];
const FAULTY_ROUNDS: u64 = 50;
/// Control must be back within this many rounds of the last fault.
const RECOVERY_ROUNDS: u64 = 40;
/// The guard times a start or stop by its round. The write follows within this long.
const LATENCY_S: f64 = 10.0;

#[derive(Debug, Clone, Copy, PartialEq)]
enum Fault {
    Trip(usize),
    PowerCut(usize),
    Hand(usize, f64),
    Refusal(usize),
    DeadUnit(u8),
    DeadLine,
    LostReply,
    NoPressure,
    NoFlow(usize),
    NoBroker,
}

/// A fault, its first round, and the round after its last.
type Spell = (Fault, u64, u64);

fn any_spell(rng: &mut Pcg64Mcg) -> Spell {
    let pump = rng.random_range(0..2);
    let faults = [
        Fault::Trip(pump),
        Fault::PowerCut(pump),
        Fault::Hand(pump, [0.0, 0.75, 0.93][rng.random_range(0..3)]),
        Fault::Refusal(pump),
        Fault::DeadUnit([1, 2, SENSORS][rng.random_range(0..3)]),
        Fault::DeadLine,
        Fault::LostReply,
        Fault::NoPressure,
        Fault::NoFlow(pump),
        Fault::NoBroker,
    ];
    let start = rng.random_range(2..FAULTY_ROUNDS);
    let rounds = [1, 2, 6, 20][rng.random_range(0..4)];
    (
        faults[rng.random_range(0..faults.len())],
        start,
        (start + rounds).min(FAULTY_ROUNDS),
    )
}

/// Puts these faults in force, and no others.
fn inflict(site: &mut Site, faults: &[Fault]) {
    site.has_broker = !faults.contains(&Fault::NoBroker);
    let line = &mut *site.line();
    line.dead.clear();
    line.forced.clear();
    for drive in &mut line.drives {
        (drive.is_tripped, drive.hand, drive.refuses_reference) = (false, None, false);
    }
    for &fault in faults {
        match fault {
            Fault::Trip(pump) => line.drives[pump].trip(),
            Fault::PowerCut(pump) => {
                line.drives[pump].lose_power();
                line.dead.insert(pump as u8 + 1);
            }
            Fault::Hand(pump, speed) => line.drives[pump].hand = Some(speed),
            Fault::Refusal(pump) => line.drives[pump].refuses_reference = true,
            Fault::DeadUnit(unit) => line.dead.extend([unit]),
            Fault::DeadLine => line.dead.extend([1, 2, SENSORS]),
            Fault::LostReply => line.lost_replies = 1,
            Fault::NoPressure => line.forced.extend([((SENSORS, 0), f32::NAN)]),
            Fault::NoFlow(pump) => line.forced.extend([((pump as u8 + 1, 0), 0.0)]),
            Fault::NoBroker => {}
        }
    }
}

/// The limits that a write has broken. `speeds` are the drive's, as each round read them.
fn broken_limit(
    drive: &Drive,
    may_stop: bool,
    speeds: &[f64],
    spells: &[Spell],
) -> Option<(f64, Deed)> {
    let is_permitted = |speed: f64| (0.7..=1.0).contains(&speed);
    // A silent drive looks like a power cut, whose rest counts from when the silence began.
    let unseen_s = |stopped_s: f64| {
        let is_silence = |spell: &&Spell| {
            matches!(
                spell.0,
                Fault::PowerCut(_) | Fault::DeadUnit(1 | 2) | Fault::DeadLine | Fault::LostReply
            )
        };
        let spans = || {
            spells
                .iter()
                .filter(is_silence)
                .map(|spell| [spell.1, spell.2 + 1].map(|round| 10.0 * round as f64))
        };
        // One silence may run into the next.
        let earlier = |time_s: f64, _| {
            let over = spans().filter(|span| time_s <= span[1]);
            over.map(|span| span[0]).fold(time_s, f64::min)
        };
        stopped_s - spells.iter().fold(stopped_s, earlier)
    };
    let keeps_limits = |&(time_s, deed): &(f64, Deed)| match deed {
        Deed::Started {
            reference,
            rested_s,
        } => {
            let in_the_hour = drive
                .starts()
                .filter(|start_s| (time_s - 3600.0..=time_s).contains(start_s));
            is_permitted(reference)
                && (!may_stop
                    || (rested_s + unseen_s(time_s - rested_s) >= 120.0 - LATENCY_S
                        && in_the_hour.count() <= 4))
        }
        Deed::Stopped { ran_s } => may_stop && ran_s >= 60.0 - LATENCY_S,
        Deed::Moved { from, to } => {
            let read_back = speeds[(time_s / 10.0) as usize].max(0.7);
            is_permitted(to) && ((to - from).abs() < 0.0301 || (to - read_back).abs() < 0.0351)
        }
        Deed::Reset | Deed::Coasted => false,
    };
    drive.deeds.iter().copied().find(|deed| !keeps_limits(deed))
}

/// Whether the agents have both pumps, and both drives do as they are told.
fn is_in_control(site: &Site) -> bool {
    let line = site.line();
    let obeys = |(drive, command): (&Drive, &isobar_plant::guard::Command)| {
        let told = command.speed.map_or(f64::NAN, |speed| speed.0);
        let is_ours = matches!(command.reason, Reason::Agent | Reason::Queued);
        is_ours
            && drive.hand.is_none()
            && if drive.is_on {
                (drive.reference - told).abs() < 1e-4
            } else {
                told == 0.0
            }
    };
    line.drives.iter().zip(&site.zone.commands).all(obeys)
}

fn play(seed: u64) -> Result<(), String> {
    let mut rng = Pcg64Mcg::seed_from_u64(seed);
    let may_stop = [rng.random_bool(0.5), rng.random_bool(0.5)];
    let top = [TWIN, "model.source = 'learned'\n", "", ""][rng.random_range(0..4)];
    let io = if rng.random_bool(0.5) {
        by_points
    } else {
        by_profile
    };
    let (hour, speed) = [(2, 0.77), (8, 0.9), (14, 0.85)][rng.random_range(0..3)];
    let mut site = Site::new(
        &site_file(top, may_stop.map(|may| if may { OFF } else { "" }), io),
        hour,
        speed,
    );
    for drive in &mut site.line().drives {
        (drive.is_plain, drive.ramp_s) = (
            rng.random_bool(0.3),
            [2.0, 30.0, 90.0][rng.random_range(0..3)],
        );
    }
    let spells: Vec<Spell> = (0..rng.random_range(1..=4))
        .map(|_| any_spell(&mut rng))
        .collect();
    let fail = |what: String| {
        Err(format!(
            "seed {seed}: {what}\n  {top:?}, {may_stop:?}, {spells:?}"
        ))
    };

    let mut claim = Claim::new(2);
    claim.handle(&Status::encode(2, Tenure::Online, 0), false, Duration::ZERO);
    let (mut speeds, mut quiet_rounds, mut good_rounds) = ([Vec::new(), Vec::new()], 0, 0);
    for round in 0..FAULTY_ROUNDS + RECOVERY_ROUNDS {
        let present = spells
            .iter()
            .filter(|spell| (spell.1..spell.2).contains(&round));
        let had_broker = site.has_broker;
        inflict(&mut site, &present.map(|spell| spell.0).collect::<Vec<_>>());
        if site.has_broker && !had_broker {
            // The broker comes back with a dead plant's word from its disk.
            claim.handle(&Status::encode(1, Tenure::Online, 0), true, site.line().now);
            claim.handle(
                &Status::encode(2, Tenure::Online, 0),
                false,
                site.line().now,
            );
        }
        site.play_round();
        speeds
            .iter_mut()
            .zip(&site.zone.reading.values.pumps)
            .for_each(|(speeds, duty)| speeds.push(duty.speed.0));
        let in_control =
            is_in_control(&site) && claim.standing(site.line().now) == Standing::Commanding;
        quiet_rounds = if in_control || !site.alarms.is_empty() {
            0
        } else {
            quiet_rounds + 1
        };
        good_rounds = if in_control && round >= FAULTY_ROUNDS {
            good_rounds + 1
        } else {
            0
        };
        if quiet_rounds > 3 {
            return fail(format!(
                "no control and no alarm in round {round}: {:?}",
                site.zone.commands
            ));
        }
        if good_rounds == 6 {
            break;
        }
    }
    for pump in 0..2 {
        if let Some(deed) = broken_limit(&site.drive(pump), may_stop[pump], &speeds[pump], &spells)
        {
            return fail(format!("pump {pump} had {deed:?}"));
        }
    }
    if good_rounds < 6 {
        fail(format!(
            "control did not return: {:?} {:?}",
            site.zone.commands, site.alarms
        ))
    } else {
        Ok(())
    }
}

#[test]
fn no_schedule_of_faults_breaks_a_limit_loses_control_for_good_or_goes_unannounced() {
    let count = crate::schedule_count(1000);
    let rare = [&HAND_OVERS[..], &NEW_TIMINGS, &UPSETS].concat();
    let failures: Vec<String> = (0..count)
        .into_par_iter()
        .chain(rare.into_par_iter().filter(|&seed| seed >= count))
        .filter_map(|seed| play(seed).err())
        .collect();
    println!(
        "Schedules of up to four faults: {} of {count} failed",
        failures.len()
    );
    assert!(
        failures.is_empty(),
        "{}",
        failures[..failures.len().min(30)].join("\n")
    );
}
