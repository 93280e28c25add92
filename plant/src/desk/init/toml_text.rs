//! Values as they are written in a scenario.

pub fn quoted(text: &str) -> String {
    toml::Value::from(text).to_string()
}

pub fn list(ids: &[String]) -> String {
    toml::Value::from(ids.to_vec()).to_string()
}

/// To three significant digits.
pub fn rounded(value: f64) -> f64 {
    format!("{value:.2e}").parse().unwrap_or(value)
}
