//! Which of two plants keeps a site.

use std::time::Duration;

use isobar_plant::round::{Claim, Standing, Status, Tenure};
use proptest::prelude::*;

use crate::seeded;

fn word(run: u64, state: &str, connection: u64, commanding: bool, uptime: Duration) -> Vec<u8> {
    let (commanding, uptime_ms) = (u8::from(commanding), uptime.as_millis());
    let common = r#""version":1,"timestamp_ms":0,"online":0"#;
    format!(r#"{{{common},"run":{run},"state":"{state}","connection":{connection},"commanding":{commanding},"uptime_ms":{uptime_ms}}}"#).into_bytes()
}

/// A plant whose announcement has come back.
fn heard(run: u64) -> Claim {
    let mut claim = Claim::new(run);
    claim.handle(
        &word(run, "online", 1, false, Duration::ZERO),
        false,
        Duration::ZERO,
    );
    claim
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn no_replay_of_a_dead_plant_stops_a_live_one(dead in prop::sample::select(vec![1, 9]), replays in prop::collection::vec((1..=5_u64, any::<bool>(), 0..3000_u64), 1..20)) {
        let (mut claim, mut now) = (Claim::new(5), Duration::ZERO);
        let hour = Duration::from_secs(3600);
        claim.handle(&word(dead, "lost", 5, true, hour), true, now);
        for (connection, is_will, wait_ms) in replays {
            claim.handle(&word(5, "online", 1, false, now), false, now);
            now += Duration::from_millis(wait_ms);
            claim.handle(&word(dead, if is_will { "lost" } else { "online" }, connection, true, hour), true, now);
            prop_assert!(claim.rival(now).is_none() && (now.as_secs() < 2 || claim.standing(now) == Standing::Commanding));
        }
    }

    #[test]
    fn of_two_live_plants_exactly_one_stays_and_a_clearly_older_one_does(uptimes_s in [0..60_u64, 0..60_u64], runs in prop::sample::select(vec![[1, 2], [2, 1]])) {
        let uptimes = uptimes_s.map(Duration::from_secs);
        // One that has just started has not had its echo, so it does not command.
        let commands = uptimes_s.map(|uptime_s| uptime_s > 2);
        let stays = [0, 1].map(|us| {
            let (them, mut claim) = (1 - us, if commands[us] { heard(runs[us]) } else { Claim::new(runs[us]) });
            for connection in [1, 2] {
                claim.handle(&word(runs[them], "lost", connection, commands[them], uptimes[them]), true, uptimes[us]);
            }
            !matches!(claim.standing(uptimes[us]), Standing::Outranked(_))
        });
        prop_assert_ne!(stays[0], stays[1]);
        prop_assert!(stays[0] || !(uptimes_s[0] > uptimes_s[1] + 10 || commands == [true, false]));
    }
}

/// With the messages of the first release.
#[test]
fn a_new_plant_waits_out_a_dead_one_and_yields_to_a_live_one() {
    let hear = |claim: &mut Claim, run, tenure, retained| {
        claim.handle(&Status::encode(run, tenure, 0), retained, Duration::ZERO)
    };
    let later = Duration::from_secs(3);
    let (mut old, mut new) = (Claim::new(1), Claim::new(2));
    assert_eq!(old.standing(Duration::ZERO), Standing::Unheard);
    hear(&mut old, 0, Tenure::Stopped, true);
    hear(&mut old, 1, Tenure::Online, false);
    assert_eq!(old.standing(Duration::ZERO), Standing::Commanding);

    hear(&mut new, 1, Tenure::Lost, true);
    hear(&mut new, 2, Tenure::Online, false);
    assert!(
        matches!(new.standing(Duration::ZERO), Standing::Probation(_))
            && new.standing(later) == Standing::Commanding
    );

    hear(&mut old, 2, Tenure::Lost, true);
    hear(&mut new, 1, Tenure::Lost, true);
    assert_eq!(
        (
            old.standing(Duration::ZERO),
            old.rival(later),
            new.standing(later)
        ),
        (Standing::Commanding, Some(2), Standing::Outranked(1))
    );
}
