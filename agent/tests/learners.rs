//! The learners and the agent's state machine.
#![allow(clippy::unwrap_used)]

use isobar_agent::learner::{Normaliser, Pcrm, Probing, Tracking};
use isobar_agent::{Agent, Controller};
use isobar_wire::{Cost, Feedback, Message, Round};
use proptest::prelude::*;

/// A round of a game with full feedback.
fn round(number: u64, applied: u16, costs: &[f64]) -> Cost {
    let actions = costs.len() as u16;
    Cost {
        round: Round(number),
        actions,
        applied,
        feedback: Feedback::Full,
        cost: costs[usize::from(applied)],
        what_ifs: (0..).zip(costs.iter().copied()).collect(),
        allowed: (0..actions).collect(),
        ..Cost::default()
    }
}

fn assert_close(found: impl IntoIterator<Item = f64>, expected: &[f64]) {
    let found: Vec<f64> = found.into_iter().collect();
    assert!(
        found.len() == expected.len()
            && found
                .iter()
                .zip(expected)
                .all(|(a, b)| (a - b).abs() < 1e-12),
        "{found:?}"
    );
}

#[test]
fn pcrm_follows_the_papers_recursion() {
    // R(t) = [(1 - 1/t) R(t-1) + loss/t + (R(t-1) - R(t-2))/t]+, with no loss in a row that was not
    // played.
    //  t  played  costs   R(0,1)                                   R(1,0)
    //  1  0       5, 2    3                                        0
    //  2  0       1, 0    3/2 + 1/2 + (3 - 0)/2        = 7/2       0
    //  3  1       1, 7    (2/3)(7/2) + 0 + (1/2)/3     = 5/2       6/3                     = 2
    //  4  0       0, 2    (3/4)(5/2) - 2/4 + (-1)/4    = 9/8       (3/4)2 + 0 + (2 - 0)/4  = 2
    //  5  0       0, 9    (4/5)(9/8) - 9/5 + (-11/8)/5 < 0         (4/5)2 + 0 + 0          = 8/5
    let rounds = [
        (0, [5.0, 2.0], [3.0, 0.0]),
        (0, [1.0, 0.0], [3.5, 0.0]),
        (1, [1.0, 7.0], [2.5, 2.0]),
        (0, [0.0, 2.0], [1.125, 2.0]),
        (0, [0.0, 9.0], [0.0, 1.6]),
    ];
    for normaliser in [Normaliser::Inertial, Normaliser::RowSum] {
        let mut learner = Pcrm::new(2, normaliser);
        for (played, costs, [upper, lower]) in rounds {
            learner.learn(&round(0, played, &costs), &mut Vec::new());
            assert_close(learner.regrets().to_vec(), &[0.0, upper, lower, 0.0]);
        }
    }
}

/// The chance of each action.
fn chances(strategy: &[(u16, f64)]) -> Vec<f64> {
    strategy.iter().map(|entry| entry.1).collect()
}

#[test]
fn tracking_halves_its_regrets_cubes_them_and_drops_them_on_a_move() {
    // A move costs 1. R(b) = [R(b)/2 + cost - cost(b) - 1]+, and half the chance goes by R cubed.
    //  played  costs              R
    //  2       9, 6, 10, 8.5, 12  0, 3,           0, 1/2,          0
    //  2       9, 9.5, 10, 7, 12  0, 3/2 - 1/2,   0, 1/4 + 2,      0
    //  3       9, 9, 7, 10, 10    0, 0,           2, 0,            0   (afresh)
    //  3       12, 12, 11, 10, 10 0, 0,           [1 - 2]+, 0,     0
    let (first, second) = (27.0 + 0.125, 1.0 + 11.390_625);
    let rounds = [
        (
            2,
            [9.0, 6.0, 10.0, 8.5, 12.0],
            [0.0, 13.5 / first, 0.5, 0.0625 / first, 0.0],
            1.5,
        ),
        (
            2,
            [9.0, 9.5, 10.0, 7.0, 12.0],
            [0.0, 0.5 / second, 0.5, 5.695_312_5 / second, 0.0],
            1.125,
        ),
        (
            3,
            [9.0, 9.0, 7.0, 10.0, 10.0],
            [0.0, 0.0, 0.5, 0.5, 0.0],
            1.0,
        ),
        (
            3,
            [12.0, 12.0, 11.0, 10.0, 10.0],
            [0.0, 0.0, 0.0, 1.0, 0.0],
            0.0,
        ),
    ];
    let (mut learner, mut strategy) = (Tracking::new(5), Vec::new());
    for (played, costs, expected, regret) in rounds {
        learner.learn(
            &Cost {
                move_cost: 1.0,
                ..round(0, played, &costs)
            },
            &mut strategy,
        );
        assert_close(chances(&strategy), &expected);
        assert_close([learner.regret()], &[regret]);
    }
}

#[test]
fn tracking_moves_for_certain_only_while_the_cost_falls_steeply_at_its_longest_step() {
    // One step gains 3. Two gain 5, which is over 1.15 times that, or 3.4, which is not.
    // Net of the move, the regrets are 2 and 4, or 2 and 2.4.
    let gentle = 8.0 + 13.824;
    for (farthest, expected) in [
        (5.0, [0.0, 0.0, 0.0, 8.0 / 72.0, 64.0 / 72.0]),
        (6.6, [0.0, 0.0, 0.5, 4.0 / gentle, 6.912 / gentle]),
    ] {
        let costs = [20.0, 15.0, 10.0, 7.0, farthest];
        let (cost, mut strategy) = (round(0, 2, &costs), Vec::new());
        Tracking::new(5).learn(
            &Cost {
                move_cost: 1.0,
                ordered: true,
                ..cost
            },
            &mut strategy,
        );
        assert_close(chances(&strategy), &expected);
    }
}

#[test]
fn probing_steps_back_from_a_rise_goes_on_after_a_fall_and_never_tries_a_stop() {
    // The floor starts at 0, and moves a twentieth of the way to each cost. A move costs 1.
    //  played  cost  floor        next
    //  3       10    0.5          up, with the greatest chance of 1/2
    //  4       12    1.075        the probe failed: back, for certain
    //  3       10    1.52125      down, with chance 1/2
    //  2       7     1.7951875    it paid, and the excess is over 4: on, for certain
    //  1       4     1.905428125  action 0 is never tried: up, with 0.03 + excess/15
    let rounds = [
        (3, 10.0, 0.5, 4, 0.5),
        (4, 12.0, 1.075, 3, 1.0),
        (3, 10.0, 1.521_25, 2, 0.5),
        (2, 7.0, 1.795_187_5, 1, 1.0),
        (1, 4.0, 1.905_428_125, 2, 0.169_638_125),
    ];
    let (mut learner, mut strategy) = (Probing::default(), Vec::new());
    for (played, paid, floor, next, chance) in rounds {
        learner.learn(
            &Cost {
                move_cost: 1.0,
                ..round(0, played, &[paid; 6])
            },
            &mut strategy,
        );
        let mut expected = [0.0; 6];
        (expected[next], expected[usize::from(played)]) = (chance, 1.0 - chance);
        assert_close(chances(&strategy), &expected);
        assert_close([learner.regret()], &[paid - floor]);
    }
}

#[test]
fn as_printed_any_regret_forces_a_switch_and_none_gives_a_uniform_draw() {
    let strategy = |normaliser, costs: &[f64]| {
        let mut strategy = Vec::new();
        Pcrm::new(3, normaliser).learn(&round(0, 0, costs), &mut strategy);
        strategy.into_iter().map(|entry| entry.1)
    };
    assert_close(
        strategy(Normaliser::RowSum, &[4.0, 1.0, 3.0]),
        &[0.0, 0.75, 0.25],
    );
    assert_close(
        strategy(Normaliser::RowSum, &[0.0, 1.0, 3.0]),
        &[1.0 / 3.0; 3],
    );
    assert_close(
        strategy(Normaliser::Inertial, &[4.0, 1.0, 3.0]),
        &[0.5, 0.375, 0.125],
    );
    assert_close(
        strategy(Normaliser::Inertial, &[0.0, 1.0, 3.0]),
        &[1.0, 0.0, 0.0],
    );
}

#[test]
fn robust_loses_its_regret_against_an_adversary_who_punishes_staying() {
    // The adversary knows the agent's mixed strategy, and makes its likeliest action the dear one.
    // Staying alone would regret at least every second round.
    let mut agent = Agent::new("a", Some(Controller::Robust), 1);
    let (mut applied, mut likeliest, mut sums, mut regrets) = (0, 0, [[0.0_f64; 3]; 3], Vec::new());
    for number in 0..100_000 {
        let costs = [0, 1, 2].map(|action| f64::from(u8::from(action == likeliest)));
        (0..3).for_each(|other| {
            sums[usize::from(applied)][other] += costs[usize::from(applied)] - costs[other]
        });
        let answer = agent.handle(&round(number, applied, &costs)).unwrap();
        (applied, likeliest) = (
            answer.action,
            answer
                .strategy
                .iter()
                .max_by(|a, b| a.1.total_cmp(&b.1))
                .unwrap()
                .0,
        );
        if [999, 9_999, 99_999].contains(&number) {
            regrets.push(sums.as_flattened().iter().copied().fold(0.0, f64::max) / number as f64);
        }
    }
    assert!(
        regrets[1] < regrets[0] / 2.0 && regrets[2] < regrets[1] / 2.0 && regrets[2] < 0.005,
        "{regrets:?}"
    );
}

#[test]
fn a_repeat_gets_the_same_answer_and_a_straggler_gets_none() {
    let mut agent = Agent::new("a", None, 0);
    let first = agent.handle(&round(5, 0, &[1.0, 0.0])).cloned();
    assert_eq!(agent.handle(&round(5, 0, &[1.0, 0.0])).cloned(), first);
    assert_eq!(agent.handle(&round(4, 0, &[1.0, 0.0])), None);
    assert!(
        agent
            .handle(&Cost {
                run: 2,
                ..round(0, 0, &[1.0, 0.0])
            })
            .is_some()
    );
    assert_eq!(agent.handle(&round(5, 0, &[1.0, 0.0])), None);
    assert_eq!(agent.learned(), 2);
}

#[test]
fn every_learner_starts_afresh_on_a_new_objective_and_learns_nothing_while_paused() {
    for controller in Controller::ALL {
        let mut agent = Agent::new("a", Some(controller), 0);
        assert!(agent.handle(&round(0, 0, &[9.0, 0.0])).unwrap().regret > 0.0);
        let paused = agent
            .handle(&Cost {
                feedback: Feedback::Paused,
                what_ifs: vec![],
                ..round(1, 1, &[0.0, 9.0])
            })
            .unwrap();
        assert!(paused.action == 1 && paused.regret > 0.0);
        assert_eq!(
            agent
                .handle(&Cost {
                    objective: 1,
                    ..round(2, 0, &[0.0, 9.0])
                })
                .unwrap()
                .regret,
            0.0
        );
        assert_eq!(agent.learned(), 2);
    }
}

fn any_round() -> impl Strategy<Value = Cost> {
    let cost = prop_oneof![-5.0..5.0, Just(1e18), Just(-1e18), Just(1e-300), Just(0.0)];
    let some = || prop::sample::subsequence((0..6).collect::<Vec<u16>>(), 1..=6);
    (prop::collection::vec(cost, 6), 0..6_u16, some(), some()).prop_map(
        |(costs, applied, allowed, priced)| {
            let mut cost = Cost {
                allowed,
                ..round(0, applied, &costs)
            };
            cost.what_ifs.retain(|what_if| priced.contains(&what_if.0));
            cost
        },
    )
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: prop::test_runner::RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn any_costs_get_valid_allowed_answers_that_the_seed_decides(
        rounds in prop::collection::vec((any_round(), any::<bool>()), 1..60),
        controller in prop::sample::select(Controller::ALL.to_vec()),
        (ordered, cost_only, seed) in any::<(bool, bool, u64)>(),
    ) {
        let (mut agent, mut twin) = (Agent::new("a", Some(controller), seed), Agent::new("a", Some(controller), seed));
        let mut chosen = 0;
        for (number, (mut cost, obeyed)) in (0..).zip(rounds) {
            (cost.round, cost.ordered) = (Round(number), ordered);
            cost.applied = if obeyed { chosen } else { cost.applied };
            if cost_only {
                (cost.feedback, cost.what_ifs) = (Feedback::CostOnly, Vec::new());
            }
            let answer = agent.handle(&cost).unwrap();
            prop_assert_eq!(answer.validate(), Ok(()));
            prop_assert!(cost.allowed.contains(&answer.action));
            prop_assert!((answer.strategy.iter().map(|entry| entry.1).sum::<f64>() - 1.0).abs() < 1e-9);
            prop_assert_eq!(twin.handle(&cost), Some(answer));
            chosen = answer.action;
        }
    }
}
