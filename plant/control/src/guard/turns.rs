//! The rule that spans a zone's guards: agents get one start or stop between them in a round.
//!
//! Two pumps that each find the other enough must not both stop.

use isobar_wire::Round;

use super::{Command, Guard, Reason, Request};

/// Whose requests wait while one pump starts or stops.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Waiting {
    /// Other starts and stops.
    Switches,
    /// Changes of speed too, where the switch was priced with the other pumps held still.
    AllMoves,
}

/// Every pump's command. The pump that is first in line changes from round to round.
pub fn decide_in_turn(
    guards: &mut [Guard],
    requests: &[Request],
    round: Round,
    waiting: Waiting,
) -> Vec<Command> {
    let asks_to_switch = |(guard, request): (&Guard, &Request)| match *request {
        Request::Act(action) => guard.switches(action),
        Request::Hold(_) | Request::Fallback(_) => false,
    };
    let switching: Vec<bool> = guards.iter().zip(requests).map(asks_to_switch).collect();
    let pumps = switching.len();
    let mut line = (0..pumps).map(|place| (place + round.0 as usize) % pumps);
    let first = line.find(|&pump| switching[pump]);

    let decide = |(pump, (guard, &request)): (usize, (&mut Guard, &Request))| {
        let must_wait = match waiting {
            Waiting::Switches => switching[pump],
            Waiting::AllMoves => matches!(request, Request::Act(_)),
        };
        if must_wait && first.is_some_and(|first| first != pump) {
            guard.decide(Request::Hold(Reason::Queued))
        } else {
            guard.decide(request)
        }
    };
    let pumps = guards.iter_mut().zip(requests);
    pumps.enumerate().map(decide).collect()
}
