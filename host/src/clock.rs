//! The wall clock. Cores never read it: they are handed the time.

use std::time::{Instant, SystemTime, UNIX_EPOCH};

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

/// The id of this boot, and the seconds since it. No step of the wall clock changes either.
pub fn uptime() -> Option<(String, f64)> {
    let read = |path| std::fs::read_to_string(path).ok();
    let boot = read("/proc/sys/kernel/random/boot_id")?.trim().to_owned();
    Some((boot, read("/proc/uptime")?.split(' ').next()?.parse().ok()?))
}

/// Notices when the wall clock is set, by holding it against the clock that only runs.
#[derive(Debug, Default)]
pub struct StepWatch(Option<(Instant, u64)>);

impl StepWatch {
    /// A change of less than this is no step.
    const LEAST_S: f64 = 2.0;

    /// The seconds by which the wall clock has stepped forward since the last look, if it has.
    pub fn look(&mut self) -> Option<f64> {
        let (now, now_us) = (Instant::now(), unix_us());
        let (then, then_us) = self.0.replace((now, now_us))?;
        let step_s = (now_us as f64 - then_us as f64) / 1e6 - (now - then).as_secs_f64();
        (step_s.abs() >= Self::LEAST_S).then_some(step_s)
    }
}
