//! One fault at a time. Where it matters, the site file has only the first release's keys.

use isobar_plant::alarm::Kind;
use isobar_plant::guard::Reason;

use super::drive::{Deed, Drive, ON};
use super::{FLOAT, OFF, Site, TWIN, by_points, by_profile, header, site_file};

/// At the morning peak, which needs both pumps.
fn settled(keys: [&str; 2]) -> Site {
    let mut site = Site::new(&site_file(TWIN, keys, by_points), 8, 0.9);
    site.play(40, |_| {});
    assert!((site.pressure_m() - 25.0).abs() < 2.0 && site.alarms.is_empty());
    site
}

fn trip(site: &mut Site, rounds: u32) {
    site.line().drives[0].trip();
    site.play(rounds, |site| {
        assert!(site.has_alarm(Kind::PumpFault, "west"))
    });
    site.line().drives[0].is_tripped = false;
}

#[test]
fn a_drive_that_is_inhibited_after_a_trip_is_restarted() {
    let mut site = settled(["", ""]);
    trip(&mut site, 6);
    site.play(25, |_| {});
    assert!(
        site.drive(0).is_on && (site.pressure_m() - 25.0).abs() < 2.0 && site.alarms.is_empty()
    );
}

#[test]
fn a_drive_that_lost_its_power_or_tripped_unseen_is_restarted() {
    for unseen_trip in [false, true] {
        let mut site = settled(["", ""]);
        if unseen_trip {
            trip(&mut site, 0);
        } else {
            site.line().drives[0].lose_power();
        }
        site.play(30, |_| {});
        assert!(site.drive(0).is_on && (site.pressure_m() - 25.0).abs() < 2.0);
    }
}

#[test]
fn a_tripped_pump_has_its_rest_and_is_not_stopped_while_it_speeds_up() {
    for ramp_s in [10.0, 120.0] {
        let mut site = settled([OFF, ""]);
        (site.line().drives[0].is_plain) = true;
        site.line().drives[0].ramp_s = ramp_s;
        trip(&mut site, 3);
        site.play(20, |site| assert!(!site.drive(0).is_on));
        site.play(40, |_| {});
        let deeds = site.drive(0).deeds;
        let switches: Vec<_> = deeds
            .iter()
            .filter(|deed| !matches!(deed.1, Deed::Moved { .. }))
            .collect();
        assert!(
            matches!(
                switches[..],
                [(
                    _,
                    Deed::Started {
                        rested_s: 240.0..300.0,
                        ..
                    }
                )]
            ),
            "{switches:?}"
        );
    }
}

#[test]
fn a_pump_comes_back_from_hand_as_it_is_and_is_never_switched_in_hand() {
    for by_hand in [0.93, 0.0] {
        let mut site = Site::new(&site_file(TWIN, [OFF, ""], by_points), 0, 0.79);
        site.play(5, |_| {});
        // The selector passes through off on its way to hand.
        for speed in [0.0, by_hand] {
            site.line().drives[0].hand = Some(speed);
            site.play(8, |site| {
                let drive = site.drive(0);
                assert!(
                    site.has_alarm(Kind::NotFollowing, "hand mode")
                        && site.reason(0) == Reason::Hand
                );
                assert!(drive.control_word != ON || drive.speed > 0.0);
            });
        }
        site.line().drives[0].hand = None;
        site.play(1, |_| {});
        let drive = site.drive(0);
        assert!(
            (drive.speed - by_hand).abs() <= 0.0301 && drive.watchdog_trips == 0,
            "{drive:?}"
        );
    }
}

#[test]
fn a_flow_meter_that_fails_to_zero_raises_a_sensor_alarm_and_moves_nothing() {
    let no_power_meter =
        |unit| by_points(unit).split("power =").next().unwrap().to_owned() + "rated_kw = 30\n";
    for (top, hour, speed) in [
        (TWIN, 8, 0.9),
        (TWIN, 2, 0.77),
        ("", 8, 0.9),
        ("model.source = 'learned'\n", 14, 0.85),
    ] {
        for (io, pump) in [
            (by_points as fn(usize) -> String, 0),
            (by_points, 1),
            (no_power_meter, 0),
        ] {
            let mut site = Site::new(&site_file(top, ["", ""], io), hour, speed);
            site.play(100, |_| {});
            site.line().forced.insert((pump + 1, 0), 0.0);
            let mut highest_m = 0.0_f64;
            site.play(120, |site| highest_m = highest_m.max(site.pressure_m()));
            let case = format!(
                "{top} at {hour}, pump {pump}: {highest_m} m, {:?}",
                site.alarms
            );
            assert!(
                highest_m < 31.0 && site.has_alarm(Kind::Sensor, "reads no flow"),
                "{case}"
            );
            assert!(
                !site.has_alarm(Kind::NoFlow, "")
                    && site
                        .line()
                        .truth
                        .pumps
                        .iter()
                        .any(|duty| duty.flow_lps > 1.5),
                "{case}"
            );
            site.line().forced.clear();
            site.play(60, |_| {});
            assert!(site.alarms.is_empty(), "{case}: {:?}", site.alarms);
        }
    }
}

#[test]
fn a_meter_that_is_dead_from_the_start_is_found_out_before_pressure_runs_away() {
    let mut site = Site::new(&site_file(TWIN, ["", ""], by_points), 2, 0.77);
    site.line().forced.insert((1, 0), 0.0);
    site.play(100, |site| {
        assert!(site.pressure_m() < 38.0, "{}", site.round)
    });
    assert!(
        site.has_alarm(Kind::Sensor, "west flow") && (site.pressure_m() - 25.0).abs() < 2.0,
        "{:?} {:?}",
        site.alarms,
        site.zone.reading.values
    );
}

#[test]
fn a_pump_that_really_runs_against_a_closed_valve_is_still_protected() {
    let mut site = settled(["", ""]);
    site.line().is_valve_shut = true;
    site.play(30, |site| {
        assert!(!site.has_alarm(Kind::Sensor, "flow"), "{:?}", site.alarms)
    });
    assert!(site.has_alarm(Kind::NoFlow, "west") && site.reason(0) == Reason::NoFlow);
}

#[test]
fn lost_replies_trip_no_watchdog_and_cost_no_round() {
    let mut site = settled(["", ""]);
    for _ in 0..30 {
        site.line().lost_replies = 1;
        site.play(1, |site| {
            assert!(site.alarms.is_empty() && site.reason(0) == Reason::Agent)
        });
    }
    // A unit that is away for the whole of one reading, and then back within its watchdog's time.
    let next = site.next_round();
    site.line().serve(next, false);
    site.line().lost_replies = 2;
    site.play(3, |_| {});
    assert_eq!(
        site.drive(0).watchdog_trips + site.drive(1).watchdog_trips,
        0
    );
}

#[test]
fn run_is_not_sent_while_the_reference_is_refused() {
    let mut site = Site::new(&site_file(TWIN, ["", ""], by_points), 8, 0.9);
    site.line().drives[0] = Drive {
        reference: 1.0,
        control_word: 0x047E,
        refuses_reference: true,
        ramp_s: 30.0,
        ..Drive::default()
    };
    site.play(1, |_| {});
    site.play(20, |site| {
        assert!(!site.drive(0).is_on && site.has_alarm(Kind::PumpFault, "west command"))
    });
    site.line().drives[0].refuses_reference = false;
    site.play(3, |_| {});
    assert!(matches!(
        site.drive(0).deeds[0].1,
        Deed::Started {
            reference: 0.7..=0.73,
            ..
        }
    ));
}

#[test]
fn normal_starts_and_stops_raise_no_alarm() {
    for ramp_s in [0.0, 30.0, 120.0] {
        let mut site = Site::new(&site_file(TWIN, [OFF, OFF], by_profile), 1, 0.77);
        site.line()
            .drives
            .iter_mut()
            .for_each(|drive| drive.ramp_s = ramp_s);
        site.play(7 * 360, |site| {
            let is_nuisance = [
                Kind::NoFlow,
                Kind::NotFollowing,
                Kind::Sensor,
                Kind::PumpFault,
            ]
            .iter()
            .any(|&kind| site.has_alarm(kind, ""));
            assert!(
                !is_nuisance,
                "ramp {ramp_s}, round {}: {:?}",
                site.round, site.alarms
            );
        });
        assert!(site.drive(0).starts().chain(site.drive(1).starts()).count() > 0);
    }
}

#[test]
fn ten_drives_on_a_slow_line_fit_a_round_even_when_one_dies() {
    let pump = |unit| {
        format!(
            "[[pump]]\nid = 'p{unit}'\nmin_speed = 0.7\n[pump.io]\nprofile = \
             'abb-drives'\nunit_id = {unit}\npower = {{ address = 2, {FLOAT} }}\n"
        )
    };
    let mut site = Site::new(
        &(header("") + &(1..=10).map(pump).collect::<String>()),
        2,
        0.77,
    );
    site.play(30, |site| {
        assert!(
            site.line().reading.as_secs_f64() < 3.0
                && !site.zone.reading.pump_blind.contains(&true)
        )
    });
    site.line().dead.insert(7);
    site.play(30, |site| {
        assert_eq!(
            site.zone
                .reading
                .pump_blind
                .iter()
                .filter(|blind| **blind)
                .count(),
            1
        )
    });
    let trips: Vec<u32> = site
        .line()
        .drives
        .iter()
        .map(|drive| drive.watchdog_trips)
        .collect();
    assert_eq!(trips, [0, 0, 0, 0, 0, 0, 1, 0, 0, 0]);
}

#[test]
fn a_unit_that_refuses_block_reads_is_read_point_by_point() {
    let mut site = Site::new(&site_file(TWIN, ["", ""], by_points), 2, 0.77);
    site.line().refuses_blocks = true;
    site.play(70, |site| assert!(site.alarms.is_empty()));
}
