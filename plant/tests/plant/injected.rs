//! The failures that a scenario can inject, and loggers that upload in batches.

use isobar_plant::alarm::Kind;

use crate::sites::*;

#[test]
fn each_injected_failure_is_named_and_passes_no_limit() {
    for (keys, kind, words) in [
        (
            "kind = 'stuck', node = 'Hill', reads = 0",
            Kind::Sensor,
            "end of its range",
        ),
        (
            "kind = 'stuck', node = 'Hill', reads = 100",
            Kind::Sensor,
            "end of its range",
        ),
        (
            "kind = 'jump', node = 'Hill', by_m = -14",
            Kind::Sensor,
            "jumped",
        ),
        (
            "kind = 'jump', pump = 'west', by_pct = 100",
            Kind::Sensor,
            "jumped",
        ),
        (
            "kind = 'stop', pump = 'east'",
            Kind::NotFollowing,
            "stopped on site",
        ),
        (
            "kind = 'demand', factor = 0.02",
            Kind::NoFlow,
            "too little flow",
        ),
    ] {
        for model in ["", LEARNED] {
            let failure = event(&format!("{keys}, start = '02:00', end = '04:00'"));
            let moments = run(&two_stations(&(failure + model)), 0, 5 * HOUR);
            let is_named = |moment: &Moment| {
                moment
                    .alarms
                    .iter()
                    .any(|alarm| alarm.0 == kind && alarm.1.contains(words))
            };
            assert!(
                is_named(&moments[3 * HOUR]),
                "{keys}{model}: {:?}",
                moments[3 * HOUR].alarms
            );
            assert!(
                moments.iter().all(Moment::is_inside_limits),
                "{keys}{model}"
            );
            let last = &moments[5 * HOUR - 1];
            assert!(last.alarms.is_empty(), "{keys}{model}: {:?}", last.alarms);
        }
    }
}

#[test]
fn pressure_is_back_within_two_minutes_of_the_power() {
    let cut = event("kind = 'power-cut', start = '08:00', end = '08:20'");
    let moments = run(&two_stations(&cut), 0, 9 * HOUR);
    assert!(moments[8 * HOUR + 60].pressure_m < 10.0);
    assert!(
        moments[8 * HOUR + 132..]
            .iter()
            .all(Moment::is_inside_limits)
    );
}

#[test]
fn a_logger_that_uploads_every_six_hours_is_enough_after_its_second_upload() {
    let logger = hill("period_s = 900, upload_s = 21600, noise_m = 0.2");
    let seeds = std::env::var("ROW_SEEDS").map_or(2, |count| count.parse().unwrap());
    let mut worst_m = 0.0_f64;
    for (seed, model) in (0..seeds).zip([LEARNED, ""].into_iter().cycle()) {
        let days = run(&two_stations(&(logger.clone() + model)), seed, 2 * DAY);
        let after = &days[12 * HOUR..];
        worst_m = worst_m.max(rms_m(after));
        assert!(
            rms_m(after) <= 2.0 && after.iter().all(Moment::is_inside_limits),
            "{seed}: {} m",
            rms_m(after)
        );
    }
    println!("Uploads every 6 hours: at most {worst_m:.2} m RMS in {seeds} runs");
}

#[test]
fn a_simulated_drive_sleeps_with_no_alarm_and_wakes_for_the_morning() {
    let drive = "\n[[drive]]\npump = 'east'\nsleep_lps = 7\n";
    let moments = run(&two_stations(drive), 0, 9 * HOUR);
    assert!(moments.iter().any(|moment| moment.speeds[1] == 0.0));
    assert!(moments[8 * HOUR].speeds[1] > 0.7 && moments.iter().all(Moment::is_inside_limits));
    let mut alarms = moments.iter().flat_map(|moment| &moment.alarms);
    assert_eq!(alarms.find(|alarm| alarm.0 != Kind::OffSetpoint), None);
}
