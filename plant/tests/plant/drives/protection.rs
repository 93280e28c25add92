//! Resets, cut-outs, rotation, restarts, a tank's maximum, and links that are read for the twin.

use std::sync::{Arc, Mutex};

use isobar_hydraulics::Measured;
use isobar_plant::alarm::Kind;
use isobar_plant::guard::Reason;
use isobar_plant::process::{Choice, Process};
use isobar_scenario::{BUILT_IN, BUILT_IN_NETWORK, ZoneSpec};
use isobar_wire::Round;

use super::drive::Drive;
use super::line::{Line, SENSORS};
use super::{FLOAT, OFF, Site, TWIN, by_profile, header, site_file};
use crate::sites;

fn with_network(network: &str, text: &str) -> ZoneSpec {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("two-stations.inp"), network).unwrap();
    ZoneSpec::parse(&folder.path().join("zone.toml"), text).unwrap()
}

/// A new plant on the same drives, which knows what the old one did.
fn restarted(site: &Site, text: &str) -> Site {
    let mut next = Site::on(&sites::spec(text), Arc::clone(&site.line));
    next.zone.resume(&site.zone.history(), 5.0);
    next
}

#[test]
fn a_fault_is_reset_only_if_the_file_says_so_and_only_so_often() {
    let mut untouched = Site::new(&site_file(TWIN, ["", ""], by_profile), 2, 0.77);
    untouched.line().drives[0].trip();
    untouched.play(60, |site| assert_eq!(site.drive(0).resets(), 0));

    let text = site_file(
        TWIN,
        ["reset = { after_s = 30, per_day = 3 }\n", ""],
        by_profile,
    );
    let mut site = Site::new(&text, 0, 0.77);
    site.line().drives[0].trip();
    site.play(3, |site| assert!(site.drive(0).is_tripped));
    site.play(10, |_| {});
    assert!(site.drive(0).is_on && site.drive(0).resets() == 1);
    site.line().drives[0].has_cause = true;
    site.line().drives[0].trip();
    site.play(60, |site| assert!(site.has_alarm(Kind::PumpFault, "west")));
    restarted(&site, &text).play(60, |site| assert_eq!(site.drive(0).resets(), 3));
}

#[test]
fn low_suction_stops_a_pump_at_once_and_it_returns_after_a_rest() {
    let gauged = |unit| {
        format!(
            "{}suction = {{ address = 4, unit = 'm', {FLOAT} }}\n",
            by_profile(unit)
        )
    };
    let rule = "suction = { min_m = 2, restart_m = 4, rest_s = 100 }\n";
    let mut site = Site::new(&site_file(TWIN, [rule, rule], gauged), 0, 0.77);
    let hold = |site: &mut Site, head_m, rounds, runs: bool| {
        site.line().forced.extend([((1, 4), head_m), ((2, 4), 9.0)]);
        site.play(rounds, |_| {});
        assert_eq!(
            (
                site.drive(0).is_on,
                site.has_alarm(Kind::PumpFault, "west suction")
            ),
            (runs, !runs),
            "{head_m} m"
        );
    };
    hold(&mut site, 1.0, 1, true);
    hold(&mut site, 3.0, 5, true);
    hold(&mut site, f32::NAN, 5, true);
    hold(&mut site, 1.0, 2, false);
    hold(&mut site, 3.0, 20, false);
    hold(&mut site, 5.0, 10, false);
    hold(&mut site, 5.0, 2, true);

    // A restart neither forgets a cut-out, nor lets its rest begin any sooner.
    hold(&mut site, 1.0, 3, false);
    site = restarted(&site, &site_file(TWIN, [rule, rule], gauged));
    hold(&mut site, 3.0, 20, false);
    hold(&mut site, 5.0, 10, false);
    hold(&mut site, 5.0, 2, true);
}

#[test]
fn a_pump_that_was_stopped_on_site_stays_so_across_a_restart_until_it_is_released() {
    let text = site_file(TWIN, ["", ""], |unit| {
        by_profile(unit).replace("abb-drives", "cia-402")
    });
    let mut site = Site::new(&text, 8, 0.9);
    site.line()
        .drives
        .iter_mut()
        .for_each(|drive| drive.is_cia_402 = true);
    site.play(20, |_| {});
    site.line().drives[0].press_stop();
    site.play(2, |_| {});
    // Not every drive goes on showing its key.
    site.line().drives[0].shows_stop_key = false;
    for _ in 0..2 {
        site.play(30, |site| {
            assert!(!site.drive(0).is_on && site.has_alarm(Kind::NotFollowing, "stopped on site"))
        });
        site = restarted(&site, &text);
    }
    site.line().drives[0].hand = Some(0.0);
    site.play(3, |_| {});
    site.line().drives[0].hand = None;
    site.play(30, |_| {});
    assert!(
        site.drive(0).is_on && !site.has_alarm(Kind::NotFollowing, ""),
        "{:?}",
        site.alarms
    );
}

#[test]
fn an_abb_drive_under_ext2_is_left_to_whoever_has_it() {
    let mut site = Site::new(&site_file(TWIN, ["", ""], by_profile), 8, 0.9);
    site.play(20, |_| {});
    site.line().drives[0].is_under_ext2 = true;
    site.play(10, |site| {
        assert!(site.reason(0) == Reason::Hand && site.has_alarm(Kind::NotFollowing, "west hand"))
    });
    site.line().drives[0].is_under_ext2 = false;
    site.play(10, |_| {});
    assert!(site.reason(0) == Reason::Agent && site.alarms.is_empty());
}

#[test]
fn a_restart_forgets_no_start_and_no_rest() {
    let off = "off = { min_run_s = 0, min_rest_s = 60, starts_per_hour = 2 }\n";
    let text = site_file("", [off, ""], by_profile);
    let mut site = Site::new(&text, 8, 0.9);
    // Pressure calls for the pump all the time, and it keeps tripping.
    site.line().forced.insert((SENSORS, 0), 5.0);
    for _ in 0..6 {
        site.line().drives[0].trip();
        site.play(3, |_| {});
        site.line().drives[0].is_tripped = false;
        site = restarted(&site, &text);
        site.play(12, |_| {});
    }
    let starts_s: Vec<f64> = site.drive(0).starts().collect();
    assert!(matches!(starts_s[..], [60.0..85.0, _]), "{starts_s:?}");
}

#[test]
fn like_pumps_take_turns_whether_fixed_or_variable() {
    let twins = BUILT_IN_NETWORK
        .lines()
        .map(|line| match line.strip_prefix("west") {
            Some(rest) if rest.contains("HEAD") => format!("{line}\nspare{rest}\n"),
            _ => format!("{line}\n"),
        });
    let network = twins
        .collect::<String>()
        .replace("[TIMES]", "[STATUS]\neast Closed\n[TIMES]");
    let contactor = |unit| {
        format!(
            "[pump.io]\nunit_id = {unit}\nrated_kw = 9\nflow = {{ address = 0, {FLOAT} }}\nrunning = {{ table = 'discrete', address = 0, base = 0 }}\n\
                 run = {{ table = 'holding', address = 0, base = 0, on = 0x047F, off = 0x047E }}\n"
        )
    };
    for (is_fixed, top) in [
        (false, TWIN),
        (true, TWIN),
        (true, "model.source = 'learned'\n"),
    ] {
        let pump = |id, unit| match is_fixed {
            true => format!(
                "[[pump]]\nid = '{id}'\nmin_speed = 0.8\nmax_speed = 0.8\n{OFF}{}",
                contactor(unit)
            ),
            false => format!(
                "[[pump]]\nid = '{id}'\nmin_speed = 0.7\nmin_flow_lps = 1.5\n{OFF}{}",
                by_profile(unit)
            ),
        };
        let rest = pump("west", 1)
            + &pump("spare", 2)
            + "[[rotation]]\npumps = ['west', 'spare']\nevery_h = 0.5\n";
        let (spec, real) = (
            with_network(&network, &(header(top) + &rest)),
            with_network(&network, &(header(TWIN) + &rest)),
        );
        let on = Drive {
            ramp_s: if is_fixed { 0.0 } else { 30.0 },
            ..Drive::running(0.8)
        };
        let off = Drive {
            speed: 0.0,
            control_word: 0x047E,
            is_on: false,
            ..on.clone()
        };
        let mut site = Site::on(
            &spec,
            Arc::new(Mutex::new(Line::new(
                &spec,
                &(&real).into(),
                &[],
                vec![on, off],
            ))),
        );
        site.play(4 * 360, |site| {
            assert!(
                site.pressure_m() > 15.0,
                "{is_fixed} {top}: round {}",
                site.round
            )
        });
        let history = site.zone.history();
        let (west_s, spare_s) = (history["west"].run_s, history["spare"].run_s);
        assert!(
            (west_s - spare_s).abs() < 2000.0 && site.drive(0).starts().count() >= 2,
            "{is_fixed} {top}: {history:?}"
        );
    }
}

#[test]
fn a_tank_over_its_hard_maximum_stops_its_pumps() {
    let network = BUILT_IN_NETWORK.replace(
        "[PIPES]",
        "[TANKS]\nT 45 2 0 4 6 0\n[PIPES]\nPT D T 100 100 120",
    );
    let text = BUILT_IN.replace("min_flow_lps", &format!("{OFF}#"))
        + "[[tank]]\nid = 'T'\ntarget_m = 1\nweight = 0\nhard_max_m = 2.5\n";
    let mut zone = sites::zone(&with_network(&network, &text), 0);
    let (mut highest_m, mut was_overridden) = (0.0_f64, false);
    for round in (0..1500).map(Round) {
        zone.measure(round).unwrap();
        let mut costs = vec![isobar_wire::Cost::default(); 2];
        zone.price(&mut costs);
        // Agents that always want more.
        let choices: Vec<Choice> = costs
            .iter()
            .map(|cost| Choice::Act(*cost.allowed.last().unwrap()))
            .collect();
        zone.apply(&choices).unwrap();
        highest_m = highest_m.max(zone.reading.values.tanks[0].level.0);
        let has_alarm = zone
            .reading
            .alarms
            .iter()
            .any(|alarm| alarm.to_string() == "tank T: it is over the hard maximum");
        was_overridden |= has_alarm && zone.commands[0].reason == Reason::HighPressure;
    }
    assert!(was_overridden && highest_m < 2.8, "{highest_m}");
}

#[test]
fn a_valve_that_is_read_from_the_field_corrects_the_twin_in_any_units() {
    for units in ["", "Pressure KPA\n", "Pressure PSI\n"] {
        // The file's own control would put the valve back.
        let network = BUILT_IN_NETWORK
            .replace(
                "[PIPES]",
                "[JUNCTIONS]\nLow 0 3\n[VALVES]\nV D Low 100 PRV 20 \
             0\n[CONTROLS]\nLINK V 21 IF NODE D ABOVE 1\n[PIPES]",
            )
            .replace("[OPTIONS]\n", &format!("[OPTIONS]\n{units}"));
        let link = format!(
            "[[link]]\nid = 'V'\nsetting = \
             {{ device = 'line', unit_id = 200, address = 2, unit = 'bar', {FLOAT} }}\n"
        );
        let spec = with_network(
            &network,
            &(site_file(TWIN, ["", ""], by_profile).replace("'Hill'", "'Low'") + &link),
        );
        let valve = isobar_field::wiring(&spec).unwrap().links[0].link;
        let mut line = Line::new(
            &spec,
            &(&spec).into(),
            &[valve],
            vec![Drive::running(0.8); 2],
        );
        line.set_links(&[Some(Measured::Setting(30.59))]);
        line.forced.insert((SENSORS, 2), 3.0);
        let mut site = Site::on(&spec, Arc::new(Mutex::new(line)));
        site.play(5, |_| {});
        assert!(
            (site.pressure_m() - 30.59).abs() < 0.02 && site.zone.model.error.unwrap().0 < 0.02,
            "{units}: {}, {:?}",
            site.pressure_m(),
            site.zone.model
        );
        site.line().forced.insert((SENSORS, 2), f32::NAN);
        site.play(5, |site| {
            assert!(
                site.has_alarm(Kind::Sensor, "link V setting")
                    && site.zone.model.error.unwrap().0 < 0.02
            )
        });
    }
}
