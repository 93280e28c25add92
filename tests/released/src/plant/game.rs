//! The released items of `isobar_plant::game`.

use isobar_equilibrium::Game;
use isobar_plant::game::{Disturbances, Match};
use isobar_plant::process::{FeedbackMode, Process};
use isobar_plant::regret::Regret;
use isobar_wire::Round;
use std::fmt::Debug;
use std::str::FromStr;
use std::sync::Arc;

const _: fn() = || {
    variants!(Disturbances { Random, Periodic { 0: u64 }, Adversarial });
    implements!(Disturbances: Send, Sync, Debug, Clone, Copy, Default, PartialEq, Eq, FromStr);
    implements!(Match: Send, Sync, Process);
    calls!(Match::new, (&Arc<Game>, FeedbackMode, Disturbances, u64) -> anyhow::Result<Match>);
    calls!(Match::game, (&Match) -> &Game);
    calls!(Match::round, (&Match) -> Round);
    calls!(Match::disturbance, (&Match) -> usize);
    calls!(Match::upcoming, (&Match) -> usize);
    calls!(Match::played, (&Match) -> &[usize]);
    calls!(Match::cost, (&Match, usize) -> f64);
    calls!(Match::regrets, (&Match) -> &[Regret]);
    calls!(Match::distribution, (&Match) -> Vec<f64>);
    calls!(Match::gap, (&Match) -> f64);
};
