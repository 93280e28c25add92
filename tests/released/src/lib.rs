//! Programs written against releases 62ef136 and 35f0915. This crate is internal, and is a test by
//! compiling.
//!
//! It names every public path of the five libraries with its types, builds each open struct and
//! matches each enum in full. So a moved item, a changed signature, or a new field or variant
//! breaks the build. Mend the library then, never this crate.
#![allow(clippy::type_complexity)]

#[macro_use]
mod pins;

mod added_in_35f0915;
mod agent;
mod equilibrium;
mod generic;
mod hydraulics;
mod plant;
mod wire;
