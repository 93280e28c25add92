//! What both programs need of their host: settings, logs, text files, signals and the clock.
//!
//! This crate is internal, and may change in any release.

#[cfg(feature = "program")]
pub mod certificate;
pub mod clock;
pub mod code_page;
pub mod files;
#[cfg(feature = "program")]
pub mod logging;
#[cfg(feature = "program")]
pub mod service;
#[cfg(feature = "program")]
pub mod settings;
pub mod text;
mod tuning;
