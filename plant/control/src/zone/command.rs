//! From the agents' choices to the pumps' commands.

use isobar_hydraulics::Speed;

use super::Zone;
use crate::feedback::Choice;
use crate::guard::{self, Command, Reason, Request};

impl Zone {
    /// Every pump's command.
    pub(super) fn guard(&mut self, choices: &[Choice]) -> Vec<Command> {
        let asked = choices.iter().enumerate();
        let (mut requests, stand_ins): (Vec<Request>, Vec<Option<Reason>>) = asked
            .map(|(pump, &choice)| self.request(pump, choice))
            .unzip();
        let waiting = self.waiting_to_return(&requests);
        let unmoved: Vec<_> = waiting
            .iter()
            .map(|&pump| self.guards[pump].clone())
            .collect();
        let mut commands = if self.wanted_speeds().is_some() {
            self.queue_by_station(&mut requests);
            let guards = self.guards.iter_mut().zip(requests);
            guards
                .map(|(guard, request)| guard.decide(request))
                .collect()
        } else {
            let waiting = self.modes.waiting(&self.spec);
            guard::decide_in_turn(&mut self.guards, &requests, self.round, waiting)
        };
        for (command, stand_in) in commands.iter_mut().zip(stand_ins) {
            if matches!(command.reason, Reason::Agent | Reason::Queued) {
                command.reason = stand_in.unwrap_or(command.reason);
            }
        }
        for (pump, guard) in waiting.into_iter().zip(unmoved) {
            self.guards[pump] = guard;
            commands[pump] = Command {
                speed: None,
                reason: Reason::Queued,
            };
        }
        commands
    }

    /// What is asked of a pump's guard, and why if the plant asks it in its agent's place.
    fn request(&mut self, pump: usize, choice: Choice) -> (Request, Option<Reason>) {
        if self.details.asleep.contains(&pump) {
            let wanted = self.steer_sleeper(pump);
            return self.stand_in(pump, wanted, Reason::Held);
        }
        if self.lacks_sensor(pump) {
            return (Request::Fallback(Reason::FallbackSensor), None);
        }
        if let Some(wanted) = self.steer_without_sensor(pump) {
            return self.stand_in(pump, wanted, Reason::FallbackSensor);
        }
        let reason = match choice {
            Choice::Act(action) => return (Request::Act(usize::from(action)), None),
            Choice::Silent { rounds, .. } if rounds <= self.spec.file.hold_rounds => {
                return (Request::Hold(Reason::Held), None);
            }
            Choice::Silent {
                broker_lost: true, ..
            } => Reason::FallbackBroker,
            Choice::Silent { .. } => Reason::FallbackAgent,
        };
        match self.spec.file.pumps[pump].fallback {
            Some(_) => (Request::Fallback(reason), None),
            None => self.stand_in(pump, self.steer_without_agent(pump), reason),
        }
    }

    /// Asks for the allowed action that is nearest to the one wanted, and never stops for less.
    fn stand_in(&self, pump: usize, wanted: usize, reason: Reason) -> (Request, Option<Reason>) {
        let guard = &self.guards[pump];
        let is_stop = |action: usize| !guard.limits().ladder[action].is_running();
        let distance = |&action: &usize| (wanted > 0 && is_stop(action), action.abs_diff(wanted));
        let nearest = guard.allowed().min_by_key(distance);
        (Request::Act(nearest.unwrap_or(wanted)), Some(reason))
    }

    /// After a power cut, pumps start one in a round, to spare the supply and the main. These are
    /// the ones that would start, but for the first.
    fn waiting_to_return(&self, requests: &[Request]) -> Vec<usize> {
        let would_start = |&pump: &usize| {
            let (guard, drive) = (&self.guards[pump], &self.drives[pump]);
            let is_at_rest = drive.speed() == Speed::OFF && !drive.told.is_running();
            guard.is_back_from_silence()
                && is_at_rest
                && !self.options.shadow
                && guard
                    .clone()
                    .decide(requests[pump])
                    .speed
                    .is_some_and(Speed::is_running)
        };
        (0..requests.len()).filter(would_start).skip(1).collect()
    }
}
