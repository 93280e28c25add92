//! Which mode is chosen, and what each makes of given predictions.

use isobar_hydraulics::Solution;
use isobar_wire::Round;

use super::pricer::TrialKey;
use super::*;
use crate::equipment::Fittings;
use crate::model::TwinInput;
use crate::tests::{assert_near, at, state, two_pumps};

/// Actions: 0 is off, 1 is speed 0.5, and 6 is full speed.
const STOP_EAST: Move = Move { pump: 1, action: 0 };
const FASTER_WEST: Move = Move { pump: 0, action: 5 };

fn alone<const N: usize>(states: [(Move, Solution); N]) -> Predicted {
    states
        .map(|(offer, state)| (TrialKey::Alone(offer), state))
        .into()
}

#[test]
fn the_first_mode_that_applies_is_chosen() {
    type Change = fn(&mut Grounds<'static>);
    let with_plan: Change = |grounds| grounds.plan = Some((vec![Speed(0.8); 2], &[0, 0]));
    let cases: [(&str, &[Change], &str); 10] = [
        ("", &[], "sharing"),
        ("staging = false", &[], "lone"),
        ("handover = 1", &[], "handover"),
        ("", &[|grounds| grounds.is_rotating = true], "lone"),
        ("", &[|grounds| grounds.agents_hear = false], "lone"),
        ("", &[with_plan], "planned"),
        ("handover = 1", &[with_plan], "planned"),
        (
            "",
            &[|grounds| grounds.has_model = false],
            "paid-only: there is no model",
        ),
        (
            "handover = 1",
            &[|grounds| grounds.can_predict = false],
            "paid-only: the model cannot",
        ),
        (
            "",
            &[with_plan, |grounds| grounds.can_predict = false],
            "paid-only: the model cannot",
        ),
    ];
    for (keys, changes, right) in cases {
        let spec = two_pumps(keys);
        let mut grounds = Grounds {
            has_model: true,
            can_predict: true,
            agents_hear: true,
            is_rotating: false,
            plan: None,
        };
        changes.iter().for_each(|change| change(&mut grounds));
        let estimator = Estimator::new(&spec, &Fittings::default(), TwinInput::Conditions, 1);
        let (mut estimator, mut modes) = (estimator.expect("it opens"), Modes::new(&spec));
        let found = at(&spec, &state(25.0, [0.8, 0.8]), 100.0, |now| {
            let mode = PricingMode::choose(now, grounds, modes.staging.as_mut(), &mut estimator);
            mode.pricer().describe()
        });
        assert!(found.starts_with(right), "{keys}: {found}, not {right}");
    }
}

#[test]
fn each_mode_offers_only_the_starts_and_stops_that_it_can_price() {
    let sharing = |reinforcement| Sharing {
        best: None,
        reinforcement,
    };
    let cases: [(&dyn Pricer, &[usize]); 4] = [
        (&PaidOnly::NoModel, &[]),
        (&lone::Lone, &[3, 5, 2, 4, 6]),
        (&sharing(None), &[3, 5]),
        (&sharing(Some(1)), &[3, 5, 1, 2, 3, 4, 5, 6]),
    ];
    let actions = [vec![3, 4, 5], (0..=6).collect()];
    for (pricer, right) in cases {
        let allowed = Allowed {
            actions: &actions,
            round: Round(0),
        };
        let offers = at(&two_pumps(""), &state(25.0, [0.8, 0.0]), 100.0, |now| {
            pricer.offers(now, allowed)
        });
        let found: Vec<usize> = offers.iter().map(|offer| offer.action).collect();
        assert_eq!(found, right, "{}", pricer.describe());
    }
}

#[test]
fn a_lone_move_costs_what_its_state_does_and_a_stop_its_wear_too() {
    let predicted = alone([
        (FASTER_WEST, state(27.0, [0.9, 0.5])),
        (STOP_EAST, state(22.0, [0.8, 0.0])),
    ]);
    let offers = [Move { pump: 0, action: 3 }, FASTER_WEST, STOP_EAST];
    let costs = at(
        &two_pumps("switch = 5"),
        &state(25.0, [0.8, 0.5]),
        100.0,
        |now| lone::Lone.costs(now, &offers, &predicted),
    );
    // The move that has no prediction is left out.
    assert_eq!(
        costs,
        [(FASTER_WEST, 2.0 * 4.0 + 9.0), (STOP_EAST, 2.0 * 9.0 + 5.0)]
    );
}

#[test]
fn a_start_that_would_starve_a_pump_is_not_priced() {
    let start = Move { pump: 1, action: 1 };
    for (flow_lps, is_priced) in [(1.9, false), (2.1, true)] {
        let mut after = state(25.0, [0.8, 0.5]);
        after.pumps[1].flow_lps = flow_lps;
        for pricer in [&lone::Lone as &dyn Pricer, &handover::Handover] {
            let predicted = alone([(start, after.clone())]);
            let costs = at(&two_pumps(""), &state(25.0, [0.8, 0.0]), 100.0, |now| {
                pricer.costs(now, &[start], &predicted)
            });
            assert_eq!(costs.len(), usize::from(is_priced), "{flow_lps} L/s");
        }
    }
}

#[test]
fn a_handover_prices_a_stop_once_it_is_made_up_for_and_pays_for_unloading_that_pump() {
    let mut unloaded = state(25.0, [0.9, 0.5]);
    unloaded.pumps[1].flow_lps -= 4.0;
    let mut predicted = alone([
        (FASTER_WEST, unloaded),
        (STOP_EAST, state(22.0, [0.8, 0.0])),
    ]);
    predicted.insert(TrialKey::Answered(STOP_EAST, 1), state(25.0, [0.9, 0.0]));
    let spec = two_pumps("handover = 0.5\nswitch = 1");
    let costs = at(&spec, &state(25.0, [0.8, 0.5]), 100.0, |now| {
        handover::Handover.costs(now, &[FASTER_WEST, STOP_EAST], &predicted)
    });
    assert_near(costs[0].1, 9.0 - 0.5 * 4.0);
    assert_near(costs[1].1, 0.2 * 18.0 + 1.0);
}

#[test]
fn a_plans_stop_pays_unless_it_would_cost_the_pressure() {
    for (hill_after_m, pays) in [(25.0, true), (24.9, true), (23.0, false)] {
        let predicted = alone([(STOP_EAST, state(hill_after_m, [0.8, 0.0]))]);
        at(&two_pumps(""), &state(25.0, [0.8, 0.5]), 100.0, |now| {
            let plan = Planned::new(now, &[Speed(0.8), Speed::OFF], &[0, 0]);
            assert_eq!(plan.paid(now, 0), 0.0, "west is on the plan");
            let costs = plan.costs(now, &[STOP_EAST], &predicted);
            assert_eq!(costs[0].1 < plan.paid(now, 1), pays, "{hill_after_m} m");
        });
    }
}
