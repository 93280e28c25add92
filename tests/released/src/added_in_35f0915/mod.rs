//! The public items that release 35f0915 added, one file for each library.

mod agent;
mod equilibrium;
mod hydraulics;
mod plant;
mod unnamed;
mod wire;
