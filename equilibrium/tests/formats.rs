//! Reading and writing games and distributions.

use isobar_equilibrium::{Error, Game, Objective, Player, parse_distribution};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

const IRRIGATION: &str = include_str!("../../examples/games/irrigation.toml");
const PAYOFFS: &str = "NFG 1 D \"t\" { \"a\" \"b\" } { 2 3 }\n1 2 3/4 4 0 0 .5 1e-3 1 2 -7 8\n";
const OUTCOMES: &str = r#"NFG 1 R "a \"b\"" { "" "" } { { "x" "x" } { "" "y" "1" } } "two
lines" { { "" 1, 2 } { "}" 3/4 4 } { "" .5,1e-3 } { "" -7, 8 } } 1 2 0 3 1 4"#;
const TABLES: &str = "version = 1
[[distribution]]\nactions = [\"O\", \"C\"]\nprobability = \"3/4\"
[[distribution]]\nactions = [\"C\", \"C\"]\nprobability = 0.25\n";

fn irrigation() -> Game {
    Game::from_toml("g.toml", IRRIGATION).expect("the game is valid")
}

#[track_caller]
fn assert_refused<T: std::fmt::Debug>(result: Result<T, Error>, expected: &str) {
    let message = result.expect_err(expected).to_string();
    assert!(message.contains(expected), "{message}");
}

#[test]
fn both_nfg_flavours_give_negated_payoffs_with_the_last_player_fastest() {
    let game = Game::from_nfg(&[("in/dry.nfg", PAYOFFS), ("dry.nfg", OUTCOMES)]).unwrap();
    assert_eq!(game.disturbances(), ["dry", "dry-2"]);
    for disturbance in 0..2 {
        let of = |player| {
            (0..6)
                .map(|u| game.cost(disturbance, u, player))
                .collect::<Vec<_>>()
        };
        assert_eq!(of(0), [-1.0, 0.0, -1.0, -0.75, -0.5, 7.0]);
        assert_eq!(of(1), [-2.0, 0.0, -2.0, -4.0, -0.001, -8.0]);
    }
}

#[test]
fn empty_and_repeated_nfg_labels_become_distinct_names() {
    let game = Game::from_nfg(&[("g.nfg", OUTCOMES)]).unwrap();
    assert_eq!(game.title(), "a \"b\"");
    assert_eq!(game.players()[1].name, "player-2");
    assert_eq!(game.players()[0].actions, ["x", "x-2"]);
    assert_eq!(game.players()[1].actions, ["1", "y", "1-2"]);
}

#[test]
fn a_faulty_nfg_file_is_named_with_its_line() {
    for (text, from, to, expected) in [
        (
            PAYOFFS,
            "NFG",
            "EFG",
            "g.nfg: line 1: found \"EFG\", expected the header",
        ),
        (
            PAYOFFS,
            " 8",
            "",
            "found the end of the file, expected 12 payoffs",
        ),
        (
            PAYOFFS,
            " 8",
            " 8 9",
            "line 2: found \"9\", expected the end of the file",
        ),
        (PAYOFFS, "3/4", "3/0", "line 2: found \"3/0\""),
        (
            PAYOFFS,
            "3/4",
            "1e200",
            "g.nfg: disturbance \"g\": the cost of \"a\" at (2, 1)",
        ),
        (PAYOFFS, "2 3 }", "2 0 }", "player 2 has 0 actions"),
        (PAYOFFS, "2 3 }", "1000 1000 }", "limit of 1000000 costs"),
        (PAYOFFS, "\"b\"", "\"b", "line 1: a quote opens here"),
        (
            OUTCOMES,
            "1 4",
            "1 5",
            "found \"5\", expected 6 outcome numbers from 0 to 4",
        ),
    ] {
        assert_refused(
            Game::from_nfg(&[("g.nfg", &text.replace(from, to))]),
            expected,
        );
    }
}

#[test]
fn nfg_files_of_different_games_are_refused() {
    for (from, to, expected) in [
        (
            "2 3 }",
            "3 2 }",
            "b.nfg: has 3x2 actions, but \"a.nfg\" has 2x3",
        ),
        (
            "\"a\" \"b\"",
            "\"b\" \"a\"",
            "b.nfg: lists b, a, but \"a.nfg\" lists a, b",
        ),
    ] {
        let other = PAYOFFS.replace(from, to);
        assert_refused(
            Game::from_nfg(&[("a.nfg", PAYOFFS), ("b.nfg", &other)]),
            expected,
        );
    }
    assert_refused(Game::from_nfg(&[]), "no .nfg file");
}

#[test]
fn a_faulty_toml_game_is_named_with_its_key() {
    for (from, to, expected) in [
        (
            "version = 1",
            "version = 2\nnew = 1",
            "g.toml: version 2 needs a newer Isobar",
        ),
        (
            "title",
            "titel",
            "unknown key \"titel\" (known keys: version, title,",
        ),
        (
            "costs =",
            "payoffs =",
            "disturbance 1: unknown key \"payoffs\"",
        ),
        (
            "[7.5, 0]",
            "[7.5]",
            "\"drought\": costs at (C, O): found a list of 1, expected a list of 2",
        ),
        (
            "[7.5, 0]",
            "[nan, 0]",
            "costs at (C, O): found nan, expected a finite number",
        ),
        (
            ", [7.5, 0]",
            "",
            "costs at (C): found a list of 1, expected a list of 2, one entry per",
        ),
        (
            "\"O\"]",
            "\"C\"]",
            "player \"farm-1\": action \"C\" appears twice",
        ),
        (
            "\"drought\"",
            "\"a\\nb\"",
            "disturbance name \"a\\nb\" must be one line",
        ),
        (
            "\"Irrigation\"",
            "Irrigation",
            "line 8: \"title = Irrigation\" is not valid TOML",
        ),
    ] {
        assert_refused(
            Game::from_toml("g.toml", &IRRIGATION.replace(from, to)),
            expected,
        );
    }
    assert_refused(Game::from_toml("g.toml", ""), "player is missing");
}

#[test]
fn a_byte_order_mark_windows_line_ends_and_fractions_change_nothing() {
    let text = format!("\u{feff}{IRRIGATION}")
        .replace('\n', "\r\n")
        .replace("7.5", "\"15/2\"");
    assert_eq!(Game::from_toml("g.toml", &text).unwrap(), irrigation());
}

#[test]
fn sizes_past_a_limit_are_refused_without_overflow() {
    assert_eq!(Game::check_size(&[31, 31, 31], 3), Ok(29_791));
    assert_eq!(Game::check_size(&[100, 100], 50), Ok(10_000));
    assert_refused(Game::check_size(&[100, 100], 51), "1000000 costs");
    assert_refused(Game::check_size(&[1000; 32], 1000), "1000000 costs");
    assert_refused(Game::check_size(&[1000], 3), "2000000 inequalities");
    assert_refused(Game::check_size(&[usize::MAX], 1), "use 1 to 1000");
    assert_refused(Game::check_size(&[2], usize::MAX), "use 1 to 1000");
    assert_refused(Game::check_size(&[], 1), "0 players");
}

#[test]
fn only_keeps_the_chosen_disturbances() {
    let drought = irrigation().only(&[1]).unwrap();
    assert_eq!(drought.disturbances(), ["drought"]);
    assert_eq!(drought.cost(0, 1, 0), 7.5);
    assert_refused(irrigation().only(&[2]), "use 0 to 1");
    assert_refused(irrigation().only(&[0, 0]), "\"normal\" appears twice");
    assert_refused(irrigation().only(&[]), "0 disturbances");
}

#[test]
fn a_distribution_is_a_list_or_tables_of_named_actions() {
    for text in [
        "1/4,0,3/4,0",
        "(0.25, 0, .75, 0)",
        "0.25 0\r\n0.75 0\r\n",
        TABLES,
    ] {
        assert_eq!(
            parse_distribution(&irrigation(), "d", text).unwrap(),
            [0.25, 0.0, 0.75, 0.0]
        );
    }
    let rounded = parse_distribution(&irrigation(), "d", "0.333,0.333,0.333,0").unwrap();
    assert!((rounded[0] - 1.0 / 3.0).abs() < 1e-12);
}

#[test]
fn a_faulty_distribution_is_refused_with_what_would_work() {
    for (text, expected) in [
        (
            "1,0",
            "d: found 2 probabilities, expected 4, for (C, C), (C, O), (O, C), (O, O)",
        ),
        ("0.5,0.4,0,0", "sum to 0.9000"),
        ("1,-0.5,0.5,0", "entry 2: found \"-0.5\""),
        (
            &TABLES.replace("\"O\"", "\"X\""),
            "found \"X\", expected an action of \"farm-1\"",
        ),
        (
            &TABLES.replace("\"O\"", "\"C\""),
            "distribution 2: actions: (C, C) appears twice",
        ),
        (
            &TABLES.replace("\"O\", ", ""),
            "found a list of 1, expected a list of 2",
        ),
    ] {
        assert_refused(parse_distribution(&irrigation(), "d", text), expected);
    }
}

#[test]
fn objectives_are_read_as_they_are_printed() {
    for objective in Objective::ALL {
        assert_eq!(objective.to_string().parse(), Ok(objective));
    }
    assert_refused("best".parse::<Objective>(), "use total, worst or fair");
}

/// A valid file with a few stretches replaced by noise.
fn damaged() -> impl Strategy<Value = String> {
    let noise = prop_oneof!["[\\[\\]{}\"\\\\,=/ \n0-9e.-]{0,4}", "(?s).{0,3}"];
    let edits = prop::collection::vec((any::<prop::sample::Index>(), 0..6_usize, noise), 1..4);
    let samples = vec![
        IRRIGATION,
        PAYOFFS,
        OUTCOMES,
        TABLES,
        "1/3, 1/3, 1/3, 0.000000000000",
    ];
    (prop::sample::select(samples), edits).prop_map(|(sample, edits)| {
        let mut chars: Vec<char> = sample.chars().collect();
        for (at, length, noise) in edits {
            let at = at.index(chars.len());
            chars.splice(at..chars.len().min(at + length), noise.chars());
        }
        chars.into_iter().collect()
    })
}

fn any_game() -> impl Strategy<Value = Game> {
    let names = || prop::collection::btree_set("[a-z\"'\\\\#]\\PC{0,5}", 1..4);
    let players = prop::collection::btree_map("[a-z]\\PC{0,5}", names(), 1..4);
    let cost = prop_oneof![-1e100..1e100, -1e-9..1e-9, (-9..9).prop_map(f64::from)];
    (
        "\\PC{0,9}",
        players,
        names(),
        prop::collection::vec(cost, 243),
    )
        .prop_map(|(title, players, disturbances, mut costs)| {
            let joints: usize = players.values().map(|actions| actions.len()).product();
            costs.truncate(joints * players.len() * disturbances.len());
            let players = players.into_iter().map(|(name, actions)| Player {
                name,
                actions: actions.into_iter().collect(),
            });
            Game::new(
                title,
                players.collect(),
                disturbances.into_iter().collect(),
                costs,
            )
            .expect("the game is valid")
        })
}

proptest! {
    #![proptest_config(Config {
        cases: 1000,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Config::default()
    })]

    #[test]
    fn damaged_text_is_read_or_refused_in_one_line(text in damaged()) {
        let errors = [
            Game::from_toml("f", &text).err(),
            Game::from_nfg(&[("f", &text)]).err(),
            parse_distribution(&irrigation(), "f", &text).err(),
        ];
        for message in errors.iter().flatten().map(Error::to_string) {
            prop_assert!(message.starts_with("f: "), "{message}");
            prop_assert!(!message.contains(char::is_control), "{message}");
        }
    }

    #[test]
    fn a_game_survives_a_round_trip_through_toml(game in any_game()) {
        prop_assert_eq!(Game::from_toml("f", &game.to_toml()), Ok(game));
    }

    #[test]
    fn index_and_profile_are_inverses(game in any_game()) {
        prop_assert_eq!(game.stride(game.players().len() - 1), 1);
        for joint in 0..game.joint_count() {
            prop_assert_eq!(game.index(&game.profile(joint)), joint);
        }
    }
}
