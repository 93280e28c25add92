//! What a long-running Isobar process needs from its machine: files, settings, logs and signals.

pub mod files;
pub mod logging;
pub mod service;
pub mod settings;
pub mod text;
