//! The keys for drives and lines, as users write them.

use isobar_field::modbus::LineLoad;
use isobar_scenario::ZoneSpec;
use isobar_scenario::wiring::Place;

use super::{OFF, TWIN, by_points, by_profile, header, site_file};
use crate::{example, sites};

fn pump(id: usize, profile: &str) -> String {
    format!(
        "[[pump]]\nid = 'p{id}'\n[pump.io]\nprofile = '{profile}'\nunit_id = {id}\nrated_kw = 30\n"
    )
}

#[test]
fn each_profile_puts_its_words_where_its_manual_does() {
    // The control word's address and its values for on and off; the reference's address and 100%.
    for (profile, run, reference) in [
        ("abb-drives", (0, 1151.0, 1150.0), Some((1, 20_000.0))),
        (
            "danfoss-fc",
            (49_999, 1148.0, 1084.0),
            Some((50_009, 16_384.0)),
        ),
        ("cia-402", (8501, 15.0, 7.0), Some((8602, 1500.0))),
        ("contactor", (0, 1.0, 0.0), None),
        (
            "../profiles/abb-drives.toml",
            (0, 1151.0, 1150.0),
            Some((1, 20_000.0)),
        ),
    ] {
        let spec = sites::spec(&(header("") + &pump(5, profile)));
        let wiring = isobar_field::wiring(&spec).unwrap();
        let found = |index: usize| match &wiring.channels[index] {
            channel @ isobar_scenario::wiring::FieldChannel {
                place: Place::Register(0, register),
                ..
            } if register.unit_id == 5 => {
                (register.address, channel.raw(1.0).round(), channel.raw(0.0))
            }
            other => panic!("{other:?}"),
        };
        let wired = &wiring.pumps[0];
        assert_eq!(found(wired.run.unwrap()), run);
        assert_eq!(
            wired
                .command
                .map(found)
                .map(|(address, full, _)| (address, full)),
            reference
        );
        assert!(wired.reset.is_none() && (reference.is_some() || spec.limits[0].labels() == ["1"]));
    }
}

#[test]
fn ten_drives_fit_a_9600_baud_line_and_fifteen_do_not() {
    let fits = |drives, profile| {
        let spec = sites::spec(
            &(header("") + &(1..=drives).map(|id| pump(id, profile)).collect::<String>()),
        );
        LineLoad::usual(&spec, &isobar_field::wiring(&spec).unwrap())[0].fits()
    };
    assert!(
        fits(10, "abb-drives")
            && fits(10, "danfoss-fc")
            && fits(10, "cia-402")
            && !fits(15, "abb-drives")
    );
}

#[test]
fn bad_values_are_refused_with_the_key_and_the_cause() {
    let (profiled, pointed) = (
        site_file(TWIN, [OFF, OFF], by_profile),
        site_file(TWIN, ["", ""], by_points),
    );
    let with = |old: &str, new: &str| profiled.replacen(old, &format!("{old}\n{new}"), 1);
    let point = "{ device = 'line', unit_id = 9, table = 'input', address = 0, base = 0 }";
    for (text, cause) in [
        (
            profiled.replace("abb-drives", "abb"),
            "\"abb\" is neither a .toml file nor built in (abb-drives, danfoss-fc",
        ),
        (
            profiled.replace("abb-drives", "none.toml"),
            "none.toml: No such file",
        ),
        (profiled.replace("abb-drives", "logger.toml"), "unknown key"),
        (
            profiled.replace("unit_id = 1\n", ""),
            "a profile needs the key `unit_id`",
        ),
        (
            profiled.replace("unit_id = 2\n", "unit_id = 1\n"),
            "written to the same place",
        ),
        (
            profiled.replace("abb-drives", "contactor"),
            "so it has one speed",
        ),
        (with("[pump.io]", "redy = 1"), "unknown key `redy`"),
        (
            with("[pump.io]", &format!("running = {point}")),
            "give one of `speed` and `running`",
        ),
        (
            with("baud = 9600", "write_function = 15"),
            "write_function must be 6 or 16",
        ),
        (with("baud = 9600", "pause_s = -1"), "pause_s"),
        (with("baud = 9600", "max_block = 126"), "max_block"),
        (
            with("baud = 9600", "framing = 'tcp'"),
            "a serial port has no framing but rtu",
        ),
        (with("baud = 9600", "pause = 1"), "`pause_s`"),
        (
            with("ramp = 0.03", "reset = { per_day = 0 }"),
            "reset.per_day",
        ),
        (
            with("ramp = 0.03", "suction = { min_m = 2 }"),
            "io.suction and suction.min_m need each other",
        ),
        (
            with("ramp = 0.03", "suction = { min_m = 2, restart_m = 1 }"),
            "suction.restart_m",
        ),
        (
            pointed.replacen("ramp = 0.03", "reset = {}", 1),
            "needs io.reset and io.fault",
        ),
        (
            pointed.clone() + "[[rotation]]\npumps = ['west', 'east']",
            "it needs the key `off`",
        ),
        (
            profiled.clone() + "[[rotation]]\npumps = ['west', 'north']",
            "\"north\" is not a [[pump]] here",
        ),
        (
            profiled.clone() + "[[rotation]]\npumps = ['west', 'west']",
            "already in a rotation",
        ),
        (
            profiled.clone() + "[[link]]\nid = 'V9'",
            "link \"V9\" is not in",
        ),
        (
            profiled.clone() + &format!("[[link]]\nid = 'west'\nopen = {point}"),
            "is also a [[pump]]",
        ),
        (
            header("")
                + &pump(1, "contactor")
                + "hand = { table = 'coil', address = 4, base = 0, swap_bytes = true }",
            "swap_bytes is for a Modbus register",
        ),
    ] {
        let error = format!(
            "{:#}",
            ZoneSpec::parse(&example("zone.toml"), &text).unwrap_err()
        );
        assert!(error.contains(cause), "{cause}: {error}");
    }
}
