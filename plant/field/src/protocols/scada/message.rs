//! What is in a SCADA message: a number, and perhaps when it was measured and whether it is good.

use isobar_scenario::file::Stamping;
use serde_json::Value;

/// A count since 1970 beyond this is in milliseconds. In seconds it would be the year 5138.
const MILLISECONDS_FROM: f64 = 1e11;
/// No more of a bad quality flag is quoted.
const QUOTED_CHARS: usize = 40;

fn text(payload: &[u8]) -> Result<&str, String> {
    let text = std::str::from_utf8(payload).map_err(|_| "the message is not text")?;
    Ok(text.trim())
}

fn document(payload: &[u8]) -> Result<Value, String> {
    serde_json::from_str(text(payload)?)
        .map_err(|_| "the message is neither a number nor JSON".to_owned())
}

/// The value at a path such as `$.tags[0].value`.
fn find<'a>(document: &'a Value, path: &str) -> Option<&'a Value> {
    let steps = path
        .trim_start_matches('$')
        .split(['.', '[', ']'])
        .filter(|step| !step.is_empty());
    steps
        .map(|step| step.trim_matches(['\'', '"']))
        .try_fold(document, |value, step| match value {
            Value::Array(items) => items.get(step.parse::<usize>().ok()?),
            other => other.get(step),
        })
}

/// The number in a message: bare, or at a path such as `$.tags[0].value` in JSON.
pub fn extract(payload: &[u8], path: Option<&str>) -> Result<f64, String> {
    if let (None, Ok(number)) = (path, text(payload)?.parse()) {
        return Ok(number);
    }
    let number = match find(&document(payload)?, path.unwrap_or("")) {
        Some(Value::Bool(set)) => Some(f64::from(u8::from(*set))),
        Some(Value::String(digits)) => digits.trim().parse().ok(),
        other => other.and_then(Value::as_f64),
    };
    let place = path.unwrap_or("its top; set json_path");
    number.ok_or_else(|| format!("the message has no number at {place}"))
}

/// When a message's value was measured, in seconds since 1970, if its point has a `time_path`.
pub fn measured_s(payload: &[u8], stamping: &Stamping) -> Result<Option<f64>, String> {
    let Some(path) = &stamping.time_path else {
        return Ok(None);
    };
    let from_count = |count: f64| {
        if count > MILLISECONDS_FROM {
            count / 1000.0
        } else {
            count
        }
    };
    let seconds = match find(&document(payload)?, path) {
        Some(Value::String(time)) => match time.trim().parse::<jiff::Timestamp>() {
            Ok(instant) => Some(instant.as_millisecond() as f64 / 1000.0),
            Err(_) => time.trim().parse().ok().map(from_count),
        },
        other => other.and_then(Value::as_f64).map(from_count),
    };
    seconds.filter(|seconds| seconds.is_finite()).map(Some).ok_or_else(|| {
        format!(
            "the message has no time at {path}: that is seconds or milliseconds since 1970, or a \
             date and time with its offset, such as 2026-01-13T06:00:00Z"
        )
    })
}

/// Refuses a message whose quality flag is missing or not good, if its point has a `quality_path`.
pub fn check_quality(payload: &[u8], stamping: &Stamping) -> Result<(), String> {
    let Some(path) = &stamping.quality_path else {
        return Ok(());
    };
    let quality = match find(&document(payload)?, path) {
        None => return Err(format!("the message has no quality at {path}")),
        Some(Value::String(word)) => word.trim().to_owned(),
        Some(other) => other.to_string(),
    };
    if stamping.is_good(&quality) {
        return Ok(());
    }
    let quoted: String = quality.chars().take(QUOTED_CHARS).collect();
    Err(format!("its quality is {quoted:?}"))
}
