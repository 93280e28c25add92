//! What both programs need of their host: settings, logs, text files, signals and the clock.
//!
//! This crate is internal, and may change in any release.

#[cfg(feature = "program")]
pub mod certificate;
pub mod clock;
pub mod code_page;
#[cfg(feature = "program")]
pub mod disk;
pub mod files;
#[cfg(feature = "program")]
pub mod kept_file;
#[cfg(feature = "program")]
mod log_queue;
#[cfg(feature = "program")]
pub mod logging;
#[cfg(feature = "program")]
pub mod service;
#[cfg(feature = "program")]
pub mod settings;
#[cfg(feature = "program")]
pub mod side_thread;
pub mod text;
mod tuning;
