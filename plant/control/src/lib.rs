//! One pressure zone's round, with no sockets. Start at [`zone::Zone`].
//!
//! This crate is internal, and may change in any release. A module uses only those on the lines
//! above its own:
//!
//! | Module | Job |
//! |---|---|
//! | [`guard`], [`alarm`], [`regret`], [`feedback`] | limits and small shared types |
//! | [`scenario`], [`account`], [`equipment`] | files; totals; what equipment reads and takes |
//! | [`model`] | what the zone would do at other speeds |
//! | [`cost`], [`plan`] | targets, prices and what-ifs; following a plan |
//! | [`simulator`], [`shadow`] | EPANET as equipment; what a shadow run shows |
//! | [`zone`] | the round: measure, price, guard, apply |

pub mod account;
pub mod alarm;
pub mod cost;
pub mod equipment;
pub mod feedback;
pub mod guard;
pub mod model;
pub mod plan;
pub mod regret;
mod released;
pub mod shadow;
pub mod simulator;
pub mod zone;
