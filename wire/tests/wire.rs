//! The bytes, topics and access rules that other programs depend on.

use isobar_wire::*;
use proptest::prelude::*;

fn cost() -> Cost {
    Cost {
        run: 300,
        round: Round(7),
        objective: 1,
        actions: 31,
        ordered: true,
        applied: 4,
        feedback: Feedback::Full,
        cost: 1.5,
        what_ifs: vec![(5, 2.0)],
        move_cost: 1.0,
        allowed: vec![4, 5],
    }
}

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

#[test]
fn version_one_bytes_are_those_in_the_manual() {
    let action = Action {
        run: 300,
        round: Round(7),
        instance: 9,
        action: 5,
        regret: 0.0,
        strategy: vec![(5, 1.0)],
    };
    let manual = include_str!("../../docs/protocol.md").replace(' ', "");
    for (bytes, golden) in [
        (
            cost().encode(),
            "0101ac0207011f010402000000000000f83f01050000000000000040000000000000f03f020405",
        ),
        (
            action.encode(),
            "0102ac0207090500000000000000000105000000000000f03f",
        ),
        (
            Presence {
                instance: 9,
                online: true,
            }
            .encode(),
            "01030901",
        ),
    ] {
        assert_eq!(hex(&bytes), golden);
        assert!(manual.contains(golden), "{golden}");
    }
}

#[test]
fn what_postcard_would_let_through_is_refused() {
    let trailing = [cost().encode(), vec![0]].concat();
    assert_eq!(Cost::decode(&trailing), Err(DecodeError::Malformed));
    assert_eq!(
        Cost::decode(br#"{"cost": 1}"#),
        Err(DecodeError::Version(b'{'))
    );
    assert_eq!(
        Action::decode(&cost().encode()),
        Err(DecodeError::Malformed)
    );
    assert_eq!(Cost::decode(&[1; 9000]), Err(DecodeError::TooLong(9000)));
    for bad in [
        Cost {
            cost: f64::NAN,
            ..cost()
        },
        Cost {
            applied: 31,
            ..cost()
        },
        Cost {
            allowed: vec![],
            ..cost()
        },
        Cost {
            allowed: vec![5, 4],
            ..cost()
        },
        Cost {
            what_ifs: vec![(31, 0.0)],
            ..cost()
        },
        Cost {
            feedback: Feedback::CostOnly,
            ..cost()
        },
    ] {
        assert!(
            matches!(Cost::decode(&bad.encode()), Err(DecodeError::Invalid(_))),
            "{bad:?}"
        );
    }
}

#[test]
fn the_largest_cost_fits_in_a_message() {
    let all = 0..MAX_ACTIONS;
    let largest = Cost {
        actions: MAX_ACTIONS,
        what_ifs: all.clone().map(|a| (a, 1.0)).collect(),
        allowed: all.collect(),
        ..cost()
    };
    assert_eq!(Cost::decode(&largest.encode()), Ok(largest));
}

#[test]
fn addresses_take_default_ports_and_refuse_credentials() {
    let parse = |text: &str| text.parse::<BrokerUrl>().map(|url| url.to_string());
    assert_eq!(parse("localhost").unwrap(), "mqtt://localhost:1883");
    assert_eq!(parse("mqtts://[::1]").unwrap(), "mqtts://[::1]:8883");
    assert_eq!(parse("tcp://127.0.0.1:5/").unwrap(), "mqtt://127.0.0.1:5");
    for bad in [
        "http://localhost",
        "mqtt://",
        "localhost:0",
        "localhost:x",
        "mqtt://me:hunter2@localhost",
    ] {
        assert!(!parse(bad).unwrap_err().to_string().contains("hunter2"));
    }
}

#[test]
fn a_wildcard_is_covered_only_by_one_as_wide() {
    assert!(covers("a/#", "a/+/c") && covers("a/+", "a/+") && covers("a/b", "a/b"));
    assert!(
        !covers("a/b", "a/+")
            && !covers("a/+", "a/#")
            && !covers("a/#", "#")
            && !covers("a/+", "a/b/c")
    );
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: prop::test_runner::RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn a_damaged_cost_is_refused_or_valid(position in 0..39usize, byte: u8, length in 0..45usize) {
        let mut bytes = cost().encode();
        bytes[position] = byte;
        bytes.resize(length, byte);
        if let Ok(decoded) = Cost::decode(&bytes) {
            prop_assert_eq!(Cost::decode(&decoded.encode()), Ok(decoded));
        }
    }

    #[test]
    fn no_name_reaches_the_topics_of_another(a in "[a+#/%@. é]{1,4}", b in "[a+#/%@. é]{1,4}") {
        prop_assume!(a != b);
        let site = Site::default();
        let own = site.cost(&a);
        prop_assert!(own.split('/').count() == 4 && !own.contains(['+', '#', ' ']));
        prop_assert!(!Role::Agent(a.clone()).reads(&site).iter().any(|filter| covers(filter, &site.cost(&b))));
        let (one, other): (Site, Site) = (a.parse().unwrap(), b.parse().unwrap());
        prop_assert!(!Role::Plant.writes(&one).iter().any(|filter| covers(filter, &other.cost("p"))));
        prop_assert_ne!(Role::Plant.identity(&one), Role::Plant.identity(&other));
    }
}
