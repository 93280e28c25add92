//! The items that `isobar_equilibrium` gained.

use crate::pins::any;
use isobar_equilibrium::Game;

const _: fn() = || {
    let _: Vec<f64> = any::<&Game>().alternatives(0, 0, 0).collect();
    let _: usize = any::<&Game>().alternatives(0, 0, 0).len();
};
