//! Released paths of items that live elsewhere. Nothing in Isobar uses them.

/// What a long-running process needs from its machine: files, settings, logs and signals.
pub mod host {
    pub use isobar_host::{files, logging, service, settings, text};
}
