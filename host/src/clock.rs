//! The wall clock. Cores never read it: they are handed the time.

use std::time::{SystemTime, UNIX_EPOCH};

/// The seconds in a day.
pub const DAY_S: u64 = 86_400;

/// Microseconds since 1970.
pub fn unix_us() -> u64 {
    let elapsed = SystemTime::now().duration_since(UNIX_EPOCH);
    elapsed.unwrap_or_default().as_micros() as u64
}

/// Seconds since midnight, in the host's time zone.
pub fn since_midnight_s() -> f64 {
    let time = jiff::Zoned::now().time();
    time.duration_since(jiff::civil::Time::midnight())
        .as_secs_f64()
}
