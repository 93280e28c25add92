//! Why a drive has stopped when the plant did not tell it to.
//!
//! After a trip, a power cut or a lost link, the plant starts it again. It must not do so when a
//! person has stopped it, and need not when it has gone to sleep.

/// A drive with no `ready` flag is taken to have a sleep mode once it has stopped twice this soon.
const SLEEPS_WITHIN_S: f64 = 3600.0;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Halt {
    #[default]
    None,
    /// It stays so until someone starts it, or takes it to hand mode.
    OnSite,
    /// It wakes by itself.
    Asleep,
}

/// How a drive turns, against the slowest speed that it is ever told.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Turning {
    #[default]
    Still,
    /// Too slowly, and on its way up or down.
    Ramping,
    /// Too slowly, and steadily.
    Crawling,
    InRange,
}

/// What one reading says. A flag that is not wired is `None`.
#[derive(Debug, Clone, Copy, Default)]
pub struct Signs {
    pub time_s: f64,
    pub turning: Turning,
    pub is_told_on: Option<bool>,
    pub is_in_hand: bool,
    pub is_tripped: bool,
    /// Its link has failed since the last reading, so its power or its watchdog may have acted.
    pub was_silent: bool,
    pub is_ready: Option<bool>,
    pub is_disabled: bool,
    pub has_stop_key: bool,
    pub has_mains: Option<bool>,
    /// It has a variable speed, and draws no power that says that it runs.
    pub could_sleep: bool,
}

#[derive(Debug, Default)]
pub struct Halts {
    pub halt: Halt,
    last: Option<Signs>,
    /// It has reached its speed since it was last told on.
    has_run: bool,
    /// It has been at rest since someone stopped it.
    has_rested: bool,
    stopped_unasked_s: Option<f64>,
    is_known_to_sleep: bool,
}

impl Halts {
    /// Takes a reading. `None` is one that failed.
    pub fn update(&mut self, signs: Option<Signs>) -> Halt {
        let last = std::mem::replace(&mut self.last, signs);
        let Some(now) = signs else {
            self.wake();
            return self.halt;
        };
        let is_sound = !now.is_in_hand && !now.is_tripped && !now.was_silent;
        self.has_run &= is_sound && now.is_told_on == Some(true) && now.is_ready != Some(false);
        // After a restart, one that runs has been started in the meantime.
        let could_be_restart = self.has_rested || last.is_none();
        let runs_again = could_be_restart && now.turning != Turning::Still && !now.is_disabled;
        let halt = self.halt;
        self.halt = match halt {
            _ if now.is_in_hand => Halt::None,
            Halt::OnSite if runs_again => Halt::None,
            Halt::OnSite => Halt::OnSite,
            _ if is_stopped_by_a_person(now, last) => Halt::OnSite,
            _ if !self.has_run || !now.could_sleep => Halt::None,
            _ if matches!(now.turning, Turning::InRange | Turning::Crawling) => Halt::None,
            Halt::Asleep => Halt::Asleep,
            Halt::None if self.is_falling_asleep(now) => Halt::Asleep,
            Halt::None => Halt::None,
        };
        self.has_rested =
            self.halt == Halt::OnSite && (self.has_rested || now.turning == Turning::Still);
        self.has_run |= now.turning == Turning::InRange && now.is_told_on == Some(true);
        self.halt
    }

    /// From now on, a sleeping drive counts as one that has to be started.
    pub fn wake(&mut self) {
        self.has_run = false;
        if self.halt == Halt::Asleep {
            self.halt = Halt::None;
        }
    }

    /// With no `ready` flag, a trip that came and went looks the same. So one restart is tried.
    fn is_falling_asleep(&mut self, now: Signs) -> bool {
        let last_s = self.stopped_unasked_s.replace(now.time_s);
        let is_again = last_s.is_some_and(|last_s| now.time_s - last_s < SLEEPS_WITHIN_S);
        self.is_known_to_sleep |= is_again || now.is_ready == Some(true);
        self.has_run = self.is_known_to_sleep;
        self.is_known_to_sleep
    }
}

/// A key that has just been pressed, or a drive that has just been disabled for no other cause.
fn is_stopped_by_a_person(now: Signs, last: Option<Signs>) -> bool {
    let is_keyed = |at: Signs| at.has_stop_key && (at.is_disabled || at.turning == Turning::Still);
    let is_unexplained = |last: Signs| {
        let has_lost_power = last.has_mains == Some(true) && now.has_mains == Some(false);
        let has_cause = has_lost_power || now.was_silent || now.is_tripped || last.is_tripped;
        now.is_disabled && !last.is_disabled && !last.is_in_hand && !has_cause
    };
    (is_keyed(now) && !last.is_some_and(is_keyed))
        || (now.is_told_on.is_some() && last.is_some_and(is_unexplained))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    #[rustfmt::skip]
    fn each_way_of_stopping_is_told_from_the_others() {
        let running = Signs {
            turning: Turning::InRange, is_told_on: Some(true), is_ready: Some(true),
            has_mains: Some(true), could_sleep: true, ..Signs::default()
        };
        let still = Signs { turning: Turning::Still, ..running };
        let disabled = Signs { is_disabled: true, is_ready: Some(false), ..still };
        let keyed = Signs { has_stop_key: true, ..disabled };
        let [plain, plain_still] = [running, still].map(|signs| Signs { is_ready: None, ..signs });
        let cases: [(&[Signs], Halt); 15] = [
            (&[running, keyed], Halt::OnSite),
            (&[running, disabled], Halt::OnSite),
            (&[keyed], Halt::OnSite),
            (&[disabled], Halt::None),
            (&[running, Signs { was_silent: true, ..disabled }], Halt::None),
            (&[running, Signs { has_mains: Some(false), ..disabled }], Halt::None),
            (&[running, Signs { is_tripped: true, ..still }, disabled], Halt::None),
            (&[running, keyed, Signs { was_silent: true, ..disabled }, still], Halt::OnSite),
            (&[running, keyed, running], Halt::None),
            (&[running, keyed, Signs { is_in_hand: true, ..keyed }, keyed], Halt::None),
            (&[running, still, still], Halt::Asleep),
            (&[running, still, running], Halt::None),
            (&[running, Signs { turning: Turning::Crawling, ..running }], Halt::None),
            (&[plain, plain_still, plain_still], Halt::None),
            (&[plain, plain_still, plain, plain_still], Halt::Asleep),
        ];
        for (number, (readings, right)) in cases.into_iter().enumerate() {
            let mut halts = Halts::default();
            readings.iter().for_each(|&signs| _ = halts.update(Some(signs)));
            assert_eq!(halts.halt, right, "case {number}");
        }
    }
}
