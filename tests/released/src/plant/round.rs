//! The released items of `isobar_plant::round`.

use isobar_plant::alarm::Alarm;
use isobar_plant::process::Choice;
use isobar_plant::round::{Claim, Collector, Counts, Seat, Standing, Status, Step, Tenure};
use isobar_wire::{Action, Cost, Round};
use serde::Serialize;
use serde::de::DeserializeOwned;
use std::fmt::Debug;
use std::time::Duration;

const _: fn() = || {
    implements!(Claim: Send, Sync, Debug, Clone);
    calls!(Claim::new, (u64) -> Claim);
    calls!(Claim::handle, (&mut Claim, &[u8], bool, Duration) -> ());
    calls!(Claim::standing, (&Claim, Duration) -> Standing);
    calls!(Claim::rival, (&Claim, Duration) -> Option<u64>);
    variants!(Standing { Unheard, Probation { 0: Duration }, Commanding, Outranked { 0: u64 } });
    implements!(Standing: Send, Sync, Debug, Clone, Copy, PartialEq, Eq);
    builds!(Status {
        version: u32,
        timestamp_ms: u64,
        run: u64,
        state: Tenure,
        online: u8
    });
    implements!(Status: Send, Sync, Debug, Clone, PartialEq, Eq, Serialize, DeserializeOwned);
    calls!(Status::encode, (u64, Tenure, u64) -> Vec<u8>);
    variants!(Tenure {
        Online,
        Lost,
        Stopped
    });
    implements!(Tenure: Send, Sync, Debug, Clone, Copy, PartialEq, Eq, Serialize, DeserializeOwned);
    implements!(Collector: Send, Sync, Debug, Clone);
    calls!(Collector::new, (u64, usize, Duration) -> Collector);
    calls!(Collector::seats, (&Collector) -> &[Seat]);
    calls!(Collector::counts, (&Collector) -> Counts);
    calls!(Collector::unanswered, (&Collector) -> _);
    calls!(Collector::open, (&mut Collector, Round, &mut [Cost], Duration) -> ());
    calls!(Collector::handle_action, (&mut Collector, usize, &[u8], bool) -> ());
    calls!(Collector::handle_presence, (&mut Collector, usize, &[u8]) -> bool);
    calls!(Collector::poll, (&mut Collector, Duration) -> Step);
    calls!(Collector::close, (&mut Collector, bool) -> Vec<Choice>);
    calls!(Collector::alarms, (&Collector, &[String], &mut Vec<Alarm>) -> ());
    builds! {
        Counts { accepted: u64, missed: u64, late: u64, repeated: u64, stale: u64, retained: u64,
            malformed: u64, out_of_range: u64, rival: u64 }
    }
    implements!(Counts: Send, Sync, Debug, Clone, Copy, Default, PartialEq, Eq, Serialize);
    calls!(Counts::ignored, (&Counts) -> u64);
    reads!(Seat { last: Option<Action>, silent_rounds: u32, missed: u64 });
    implements!(Seat: Send, Sync, Debug, Clone, Default);
    calls!(Seat::is_online, (&Seat) -> bool);
    variants!(Step { Wait { 0: Duration }, Resend, Done });
    implements!(Step: Send, Sync, Debug, Clone, Copy, PartialEq, Eq);
};
