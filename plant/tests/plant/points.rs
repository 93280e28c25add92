//! Field points: registers, units, messages, and what a site file may not say.

use isobar_plant::bridge::format::{Encoding, Point, Table, WordOrder};
use isobar_plant::bridge::{Channel, Quantity, Register, extract};
use isobar_plant::scenario::Scenario;
use proptest::prelude::*;

use crate::{example, seeded};

fn register(encoding: Encoding, word_order: WordOrder) -> Register {
    Register {
        unit_id: 1,
        table: Table::Holding,
        address: 0,
        encoding,
        word_order,
    }
}

#[test]
fn words_are_laid_out_as_the_manuals_print_them() {
    assert_eq!(
        register(Encoding::F32, WordOrder::HighFirst).encode(2.5),
        Some(vec![0x4020, 0])
    );
    assert_eq!(
        register(Encoding::I32, WordOrder::LowFirst).encode(-2.0),
        Some(vec![0xFFFE, 0xFFFF])
    );
    assert_eq!(
        register(Encoding::I16, WordOrder::HighFirst).decode(0xFFFF),
        -1.0
    );
    assert!([65_536.0, -1.0, f64::NAN].iter().all(|&raw| {
        register(Encoding::U16, WordOrder::HighFirst)
            .encode(raw)
            .is_none()
    }));
}

#[test]
fn every_unit_of_pressure_becomes_metres() {
    for (unit, raw) in [
        ("m", 25.0),
        ("bar", 2.451_66),
        ("kPa", 245.166),
        ("psi", 35.558_3),
    ] {
        let point = Point {
            topic: Some("p".to_owned()),
            max_age_s: Some(1.0),
            unit: Some(unit.to_owned()),
            scale: Some(0.5),
            offset: 1.0,
            ..Point::default()
        };
        let channel = Channel::new("p".to_owned(), Quantity::Head, &point, &[]).unwrap();
        assert!(
            (channel.measure((raw - 1.0) * 2.0).unwrap() - 25.0).abs() < 1e-3,
            "{unit}"
        );
        assert!(
            channel
                .measure(1e9)
                .unwrap_err()
                .contains("out of its range")
        );
    }
}

#[test]
fn a_message_is_a_bare_number_or_json_with_a_path() {
    let json = br#"{"tags": [{"value": 2.5, "text": "7", "on": true}]}"#;
    assert_eq!(extract(b" 1e1\n", None), Ok(10.0));
    assert_eq!(
        ["$.tags[0].value", "tags.0.text", "$['tags'][0].on"].map(|path| extract(json, Some(path))),
        [Ok(2.5), Ok(7.0), Ok(1.0)]
    );
    assert!(
        extract(json, None).is_err()
            && extract(json, Some("tags[1]")).is_err()
            && extract(b"\xff", None).is_err()
    );
}

#[test]
fn a_site_file_must_be_explicit_where_a_guess_would_move_a_pump() {
    let site = include_str!("../../../examples/rehearsal/site.toml");
    for (from, to, expected) in [
        (
            "base = 30001\n",
            "",
            "node Hill pressure: the key `base` is missing",
        ),
        ("word_order = \"high-first\"\n", "", "needs word_order"),
        ("unit = \"bar\"\n", "", "the key `unit` is missing"),
        (
            "base = 40001, scale = 0.00005",
            "base = 40001",
            "speed 0.7 would be written as 0.7",
        ),
        (
            "base = 40001, scale = 0.00005",
            "base = 40001, scale = 0.00001",
            "would be written as 70000",
        ),
        (
            "unit_id = 2, table = \"holding\"",
            "unit_id = 1, table = \"holding\"",
            "written to the same place",
        ),
        (
            "table = \"holding\"",
            "table = \"input\"",
            "cannot be written",
        ),
        (
            "device = \"plc\"\nunit_id",
            "device = \"plk\"\nunit_id",
            "(the devices: plc)",
        ),
    ] {
        let error = format!(
            "{:#}",
            Scenario::parse(&example("rehearsal/site.toml"), &site.replacen(from, to, 1))
                .unwrap_err()
        );
        assert!(error.contains(expected), "{error}");
    }
}

proptest! {
    #![proptest_config(seeded(256))]

    #[test]
    fn a_number_that_fits_comes_back_from_its_registers(
        raw in -70_000..70_000,
        encoding in prop::sample::select(vec![Encoding::U16, Encoding::I16, Encoding::U32, Encoding::I32, Encoding::F32]),
        order in prop::sample::select(vec![WordOrder::HighFirst, WordOrder::LowFirst]),
    ) {
        let register = register(encoding, order);
        if let Some(words) = register.encode(f64::from(raw)) {
            prop_assert_eq!(register.decode(register.join(&words).unwrap()), f64::from(raw));
        }
    }
}
