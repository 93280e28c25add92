//! Checkpoints, settings and text as people save it.
#![allow(clippy::unwrap_used)]

use std::fs;

use isobar_agent::checkpoint::{Checkpoint, Store};
use isobar_agent::host::settings::Settings;
use isobar_agent::host::text::decode;
use isobar_agent::{Agent, Controller, Rule};
use isobar_wire::{Cost, Feedback, MAX_ACTIONS, Round, Site};
use proptest::prelude::*;

fn play(agent: &mut Agent, rounds: std::ops::Range<u64>, feedback: Feedback) -> Vec<u16> {
    let mut applied = 1;
    let round = |number: u64| {
        let price = |action: u16| (f64::from(action) - (number / 7 % 3) as f64).powi(2);
        let what_ifs = (0..3)
            .map(|action| (action, price(action)))
            .filter(|_| feedback == Feedback::Full)
            .collect();
        let cost = Cost {
            round: Round(number),
            actions: 3,
            ordered: true,
            applied,
            feedback,
            cost: price(applied),
            what_ifs,
            allowed: vec![0, 1, 2],
            ..Cost::default()
        };
        applied = agent.handle(&cost).unwrap().action;
        applied
    };
    rounds.map(round).collect()
}

fn trained(controller: Controller, feedback: Feedback) -> Checkpoint {
    let mut agent = Agent::new("west", Some(controller), 3);
    play(&mut agent, 0..20, feedback);
    Checkpoint {
        site: Site::DEFAULT.to_owned(),
        id: "west".to_owned(),
        agent,
    }
}

#[test]
fn every_learner_goes_on_from_a_checkpoint_as_if_it_had_never_stopped() {
    for (controller, feedback) in Controller::ALL
        .into_iter()
        .flat_map(|c| [(c, Feedback::Full), (c, Feedback::CostOnly)])
    {
        let mut original = trained(controller, feedback);
        let mut resumed = Checkpoint::decode(&original.encode()).unwrap();
        assert_eq!(
            play(&mut resumed.agent, 20..80, feedback),
            play(&mut original.agent, 20..80, feedback)
        );
    }
}

#[test]
fn a_checkpoint_with_the_most_actions_is_within_the_limit_on_size() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("west");
    for feedback in [Feedback::Full, Feedback::CostOnly] {
        let mut cost = Cost {
            actions: MAX_ACTIONS,
            feedback: Feedback::Full,
            what_ifs: (0..MAX_ACTIONS).map(|action| (action, 0.0)).collect(),
            allowed: (0..MAX_ACTIONS).collect(),
            ..Cost::default()
        };
        if feedback == Feedback::CostOnly {
            (cost.feedback, cost.what_ifs) = (feedback, Vec::new());
        }
        for &rule in Rule::ALL {
            let mut checkpoint = trained(Controller::Tracking, feedback);
            checkpoint.agent = Agent::with_rule("west", Some(rule), 0);
            checkpoint.agent.handle(&cost).unwrap();
            fs::write(&path, checkpoint.encode()).unwrap();
            let read = Checkpoint::read(&path).unwrap().unwrap();
            assert_eq!(read.agent.learned(), 1, "{rule}");
        }
    }
}

#[test]
fn version_one_checkpoints_of_every_learner_still_open() {
    let stored: Vec<&str> = include_str!("checkpoints-v1.hex").lines().collect();
    assert_eq!(stored.len(), 8);
    for line in stored {
        let bytes: Vec<u8> = (0..line.len())
            .step_by(2)
            .map(|at| u8::from_str_radix(&line[at..at + 2], 16).unwrap())
            .collect();
        let checkpoint = Checkpoint::decode(&bytes).unwrap();
        assert_eq!(
            (checkpoint.id.as_str(), checkpoint.agent.learned()),
            ("west", 20)
        );
    }
}

#[test]
fn a_damaged_or_mismatched_checkpoint_is_set_aside_whole() {
    let folder = tempfile::tempdir().unwrap();
    let (path, good) = (
        folder.path().join("state"),
        trained(Controller::Tracking, Feedback::Full).encode(),
    );
    let (mut flipped, mut later) = (good.clone(), good.clone());
    (flipped[40], later[8]) = (!good[40], 2);
    let cases = [
        (&flipped[..], "west", 3),
        (&good[..30], "west", 3),
        (&later, "west", 3),
        (&good, "east", 3),
        (&good, "west", 4),
        (&[], "west", 3),
    ];
    for (number, (bytes, id, seed)) in (1..).zip(cases) {
        fs::write(&path, bytes).unwrap();
        let mut agent = Agent::new(id, Some(Controller::Tracking), seed);
        Store::open(&path, &Site::default(), id, &mut agent)
            .unwrap()
            .close(&agent);
        assert_eq!(agent.learned(), 0);
        assert_eq!(
            fs::read(folder.path().join(format!("state.set-aside-{number}"))).unwrap(),
            bytes
        );
    }
}

#[test]
fn two_agents_cannot_share_a_checkpoint() {
    let folder = tempfile::tempdir().unwrap();
    let open = || {
        Store::open(
            &folder.path().join("state"),
            &Site::default(),
            "west",
            &mut Agent::new("west", None, 0),
        )
    };
    let _first = open().unwrap();
    assert!(format!("{:#}", open().err().unwrap()).contains("another agent"));
}

#[test]
fn settings_are_exact_and_their_errors_keep_secrets() {
    let folder = tempfile::tempdir().unwrap();
    let load = |text: &str| {
        fs::write(folder.path().join("a.toml"), text).unwrap();
        Settings::from_file(&folder.path().join("a.toml"), &["seed"])
    };
    assert!(
        load("seed = 1.6")
            .unwrap()
            .get::<u64>("seed")
            .unwrap_err()
            .to_string()
            .contains("seed \"1.6\"")
    );
    assert!(
        load("sead = 1")
            .err()
            .unwrap()
            .to_string()
            .contains("sead is an unknown key")
    );
    assert_eq!(
        load("ca = 'ca.pem'").unwrap().path("ca").unwrap(),
        folder.path().join("ca.pem")
    );
    let errors = [
        load("password = \"hunter2").err(),
        load("broker = 'mqtt://me:hunter2@localhost'")
            .unwrap()
            .connection()
            .err(),
    ];
    assert!(
        errors
            .iter()
            .all(|error| !format!("{:#}", error.as_ref().unwrap()).contains("hunter2"))
    );
}

#[test]
fn marks_encodings_and_line_ends_give_the_same_text() {
    let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| {
        text.encode_utf16().flat_map(bytes).collect::<Vec<u8>>()
    };
    for bytes in [
        "\u{feff}id é\nx\n".into(),
        b"id \xe9\r\nx\r\n\x1a".to_vec(),
        "id é\rx\r".into(),
        utf16("\u{feff}id é\r\nx\r\n", u16::to_le_bytes),
        utf16("id é\nx\n", u16::to_le_bytes),
        utf16("\u{feff}id é\nx\n", u16::to_be_bytes),
    ] {
        assert_eq!(decode(&bytes).unwrap(), "id é\nx\n");
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: prop::test_runner::RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn any_bytes_are_refused_or_become_clean_text(bytes: Vec<u8>) {
        prop_assert!(!decode(&bytes).unwrap_or_default().contains(['\0', '\r']));
        prop_assert!(Checkpoint::decode(&[&b"ISOBARCK\x01"[..], &bytes].concat()).is_err());
    }
}
