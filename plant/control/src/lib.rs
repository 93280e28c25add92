//! One pressure zone's round, with no sockets. Start at [`zone::Zone`].
//!
//! This crate is internal, and may change in any release. A module uses only those on the lines
//! above its own:
//!
//! | Module | Job |
//! |---|---|
//! | [`guard`], [`alarm`], [`decision`], [`regret`], [`feedback`] | limits and small shared types |
//! | [`account`], [`equipment`] | totals; what equipment reads and takes |
//! | [`model`] | what the zone would do at other speeds |
//! | [`cost`], [`plan`] | targets and the cost of a state; following a plan |
//! | `mode` | the ways to price a round |
//! | [`simulator`], [`shadow`] | EPANET as equipment; what a shadow run shows |
//! | [`zone`] | the round: measure, price, guard, apply |

pub mod account;
pub mod alarm;
pub mod cost;
pub mod decision;
pub mod equipment;
pub mod feedback;
pub mod guard;
mod mode;
pub mod model;
pub mod plan;
pub mod regret;
mod released;
pub mod shadow;
pub mod simulator;
#[cfg(test)]
mod tests;
pub mod zone;
