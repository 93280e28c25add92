//! What runs a site: rounds over MQTT, their record, monitoring, and the broker's credentials.
//!
//! Nothing here uses [`crate::desk`].

pub mod local;
pub mod monitor;
pub mod provision;
pub mod record;
pub mod round;
pub mod run;
