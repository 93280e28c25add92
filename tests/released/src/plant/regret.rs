//! The released items of `isobar_plant::regret`.

use isobar_plant::regret::Regret;
use isobar_wire::Cost;
use std::fmt::Debug;

const _: fn() = || {
    implements!(Regret: Send, Sync, Debug, Clone);
    calls!(Regret::new, (usize) -> Regret);
    calls!(Regret::add, (&mut Regret, &Cost) -> ());
    calls!(Regret::largest, (&Regret) -> f64);
    calls!(Regret::average_strategy, (&Regret) -> Vec<f64>);
};
