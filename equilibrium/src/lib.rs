//! Perturbed games and their robust correlated equilibria (RCE).
//!
//! The definitions follow Misra, Wisniewski, Kallesøe and Bujorianu, *Robust Correlated
//! Equilibrium: Definition and Computation*, arXiv 2311.17592, sections 3 and 4.
//!
//! Every number in a [`Game`] is a cost, so less is better. A distribution is a slice with one
//! probability per joint action, in which the last player's action varies fastest. The crate does
//! no I/O: parsers take text, and a name to put in their errors.
//!
//! ```
//! use isobar_equilibrium::{Game, Objective, solve};
//!
//! let text = include_str!("../../examples/games/irrigation.toml");
//! let game = Game::from_toml("irrigation.toml", text)?;
//! let solution = solve(&game, Objective::Total)?;
//! assert!(solution.exists);
//! assert!((solution.total_cost - 5.4).abs() < 1e-9);
//! # Ok::<(), isobar_equilibrium::Error>(())
//! ```

mod distribution;
mod error;
mod fields;
mod game;
mod game_toml;
mod gap;
mod lp;
mod nfg;
mod objective;
mod programme;
mod scale;
mod security;
mod solve;
mod text;

pub use distribution::parse_distribution;
pub use error::Error;
pub use game::{
    Game, MAX_ACTIONS, MAX_COSTS, MAX_DISTURBANCES, MAX_INEQUALITIES, MAX_PLAYERS, Player,
};
pub use gap::{Deviation, deviations, gap};
pub use objective::{Objective, total_cost};
pub use security::security_strategy;
pub use solve::{Solution, solve};
pub use text::MAX_TEXT_BYTES;
