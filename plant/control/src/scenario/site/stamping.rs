//! The timestamp and the quality flag that a SCADA message may carry beside its value.

use anyhow::{Result, ensure};
use serde::Deserialize;
use toml::Value;

use super::{Channel, Source};

/// What SCADA systems usually send for a good value. 192 is OPC DA's and Ignition's code.
const USUALLY_GOOD: [&str; 3] = ["true", "good", "192"];

/// The keys `time_path`, `quality_path` and `good` of a point.
#[derive(Debug, Clone, Default, Deserialize)]
#[non_exhaustive]
pub struct Stamping {
    /// Where the message says when the value was measured.
    pub time_path: Option<String>,
    /// Where it says whether the value is good.
    pub quality_path: Option<String>,
    /// The value or values there that mean good.
    good: Option<Value>,
}

impl Stamping {
    /// Whether a quality flag, as plain text, means good. Case does not matter.
    pub fn is_good(&self, quality: &str) -> bool {
        let matches = |good: &Value| match good {
            Value::String(word) => word.eq_ignore_ascii_case(quality),
            other => other.to_string() == quality,
        };
        match &self.good {
            None => USUALLY_GOOD
                .iter()
                .any(|good| good.eq_ignore_ascii_case(quality)),
            Some(Value::Array(values)) => values.iter().any(matches),
            Some(value) => matches(value),
        }
    }

    pub(super) fn check(&self, channel: &Channel) -> Result<()> {
        ensure!(
            matches!(channel.source, Source::Scada(_)) && !channel.quantity.is_written(),
            "time_path, quality_path and good are for a point that is read from a topic"
        );
        let Some(good) = &self.good else {
            return Ok(());
        };
        ensure!(self.quality_path.is_some(), "good needs quality_path");
        let values = good
            .as_array()
            .map_or(std::slice::from_ref(good), Vec::as_slice);
        let is_plain = |value: &Value| value.is_str() || value.is_integer() || value.is_bool();
        ensure!(
            !values.is_empty() && values.iter().all(is_plain),
            "good is {good}; write a word, a whole number, true or false, or a list of those"
        );
        Ok(())
    }
}
