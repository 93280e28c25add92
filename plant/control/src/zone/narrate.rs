//! Puts a round's decisions into words. It only looks on: nothing here changes control.

use isobar_scenario::file::ModelSource;
use isobar_scenario::values::{Time, some_of};

use super::Zone;
use super::narrator::Narrator;
use crate::decision::Decision;
use crate::feedback::FeedbackMode;
use crate::guard::{Mode, Reason};
use crate::plan::Timetable;

impl Zone {
    /// The decisions of this round and later ones, as far as they are still kept.
    pub fn decisions_from(&self, round: u64) -> impl Iterator<Item = &Decision> {
        let kept = self.narrator.iter().map(|told| &told.latest);
        kept.flat_map(move |kept| kept.range(kept.partition_point(|made| made.round < round)..))
    }

    pub(super) fn narrate(&mut self, part: fn(&Self, &mut Narrator)) {
        if let Some(mut told) = self.narrator.take() {
            part(self, &mut told);
            self.narrator = Some(told);
        }
    }

    /// Tells of the pumps that have started or stopped with no command.
    pub(super) fn narrate_field(&self, told: &mut Narrator) {
        for (pump, guard) in self.guards.iter().enumerate() {
            let speed = self.drives[pump].for_guard(self.reading.values.pumps[pump].speed);
            let is_asleep = self.details.asleep.contains(&pump);
            let is_commanded = guard.in_control() && !self.options.shadow;
            if std::mem::replace(&mut told.asleep[pump], is_asleep) != is_asleep {
                let did = if is_asleep {
                    "has gone to sleep"
                } else {
                    "no longer sleeps"
                };
                let text = format!("The drive of {} {did}.", self.spec.file.pumps[pump].id);
                told.add(self.decision(switch_kind(!is_asleep), Some(pump), text));
            }
            let runs = match guard.limits().switching {
                Some(_) if is_commanded => guard.is_running(),
                _ if is_commanded || speed.0.is_nan() => continue,
                _ => speed.is_running(),
            };
            if told.has_switched(pump, runs) {
                let why = match self.reading.modes[pump] {
                    Mode::Fault => Reason::Fault.cause(),
                    Mode::Hand if self.details.stopped_on_site.contains(&pump) => {
                        "someone has stopped it on site"
                    }
                    Mode::Hand => Reason::Hand.cause(),
                    _ => "that was done on site, or by its drive",
                };
                let (id, kind) = (&self.spec.file.pumps[pump].id, switch_kind(runs));
                let did = if runs { "started" } else { "stopped" };
                let text = format!("Pump {id} has {did}: {why}.");
                told.add(self.decision(kind, Some(pump), text));
            }
        }
    }

    /// Tells of what was chosen in this round, each cause before its effects.
    pub(super) fn narrate_choices(&self, told: &mut Narrator) {
        let model = (self.estimator.source(), self.feedback());
        if told.model.replace(model) != Some(model) {
            told.add(self.decision("model", None, self.model_sentence()));
        }
        if let Some(plan) = self.plan()
            && told.plan_start_s.replace(plan.start_s) != Some(plan.start_s)
        {
            told.add(self.decision("plan", None, self.plan_sentence(plan)));
        }
        if let Some(text) = self.rotation_sentence() {
            told.add(self.decision("rotation", None, text));
        }
        if let (Some(staging), Some(changeover)) = (&self.modes.staging, self.modes.changeover())
            && std::mem::replace(&mut told.changeovers, staging.begun) != staging.begun
        {
            let pumps = self.spec.file.pump_ids().zip(&changeover.lineup.running);
            let ids = some_of(pumps.filter_map(|(id, runs)| runs.then_some(id)));
            let text = format!("Changing the line-up to {ids}: {}.", changeover.why);
            told.add(self.decision("lineup", None, text));
        }
        let mode = self.modes.description;
        if std::mem::replace(&mut told.mode, mode) != mode {
            told.add(self.decision("mode", None, format!("Pricing is now {mode}.")));
        }
        for (pump, command) in self.commands.iter().enumerate() {
            let runs = command.speed.map(|speed| speed.is_running());
            if let Some(runs) = runs.filter(|_| !self.options.shadow)
                && told.has_switched(pump, runs)
            {
                let doing = if runs { "Starting" } else { "Stopping" };
                let (id, why) = (
                    &self.spec.file.pumps[pump].id,
                    self.why_switched(pump, runs),
                );
                let text = format!("{doing} {id}: {why}{}.", self.figures(pump));
                told.add(self.decision(switch_kind(runs), Some(pump), text));
            }
        }
    }

    fn decision(&self, kind: &'static str, pump: Option<usize>, text: String) -> Decision {
        let subject = pump.map(|pump| format!("pump {}", self.spec.file.pumps[pump].id));
        let subject = subject.unwrap_or_else(|| "plant".to_owned());
        let (round, clock_s) = (self.round.0, self.reading.clock_s);
        Decision {
            number: 0,
            round,
            clock_s,
            kind,
            subject,
            text,
        }
    }

    fn model_sentence(&self) -> String {
        let what = match (self.feedback(), self.estimator.source()) {
            (FeedbackMode::CostOnly, _) => "Agents are told only what they paid",
            (_, Some(ModelSource::Learned)) => "What-ifs come from the learned model",
            _ => "What-ifs come from the network's twin",
        };
        let limit_m = self.spec.file.bridge.max_twin_error_m;
        match self.model.distrusted {
            true => format!("{what}: the twin is off by more than {limit_m} m."),
            false => format!("{what}."),
        }
    }

    fn plan_sentence(&self, plan: &Timetable) -> String {
        let hours = (plan.end_s - plan.start_s) as f64 / 3600.0;
        let changes = plan.changes.iter().flat_map(|changes| changes.windows(2));
        let starts = changes.filter(|pair| pair[1].1.is_running() && !pair[0].1.is_running());
        let unit = self.price_now().map_or("kWh", |_| self.tariff().currency());
        let (bill, starts) = (format!("{:.2} {unit}", plan.bill), starts.count());
        let plural = if starts == 1 { "" } else { "s" };
        format!(
            "New plan: the next {hours:.0} h take {starts} start{plural} and cost {}.",
            bill.trim_end()
        )
    }

    /// For a rotation that began in this round.
    fn rotation_sentence(&self) -> Option<String> {
        let (handover, run_s) = (self.duties.handover?, &self.duties.run_s);
        (handover.began_s == self.reading.time_s).then(|| {
            let lead_h = (run_s[handover.tired] - run_s[handover.rested]) / 3600.0;
            let [tired, rested] =
                [handover.tired, handover.rested].map(|pump| &self.spec.file.pumps[pump].id);
            format!("Rotating from {tired} to {rested}: {tired} has run {lead_h:.1} h longer.")
        })
    }

    fn why_switched(&self, pump: usize, runs: bool) -> String {
        let reason = self.commands[pump].reason;
        let rotation = self
            .duties
            .handover
            .map(|turn| if runs { turn.rested } else { turn.tired });
        let wanted = self.wanted_speeds().map(|speeds| speeds[pump].is_running());
        match self.interlocks.tripped(pump) {
            Some(interlock) => format!("an interlock holds it when {}", interlock.cause),
            _ if self.guards[pump].limits().switching.is_none() => {
                "it is back in service, and is set to run always".to_owned()
            }
            _ if reason != Reason::Agent => reason.cause().to_owned(),
            _ if rotation == Some(pump) => "like pumps take turns".to_owned(),
            _ if wanted == Some(runs) => self.planned_spell(pump, runs),
            _ if self.feedback() == FeedbackMode::CostOnly => Reason::Agent.cause().to_owned(),
            _ => self.modes.why_switch.clone(),
        }
    }

    /// Such as `the plan runs it until 06:30`.
    fn planned_spell(&self, pump: usize, runs: bool) -> String {
        let (now_s, does) = (self.model_time_s(), if runs { "runs" } else { "rests" });
        let planned_s = self
            .follower
            .as_ref()
            .map_or(now_s, |follower| follower.wanted_s(&self.spec));
        let next_s = self
            .plan()
            .and_then(|plan| plan.next_switch_s(pump, planned_s));
        let clock = |time_s: u64| {
            Time((self.reading.clock_s + time_s.saturating_sub(now_s) as f64) % Time::DAY_S)
        };
        let until = next_s.map(|next_s| format!(" until {}", clock(next_s)));
        format!("the plan {does} it{}", until.unwrap_or_default())
    }

    /// Such as `, with Tower at 2.10 m`: the lowest of a pump's tanks, or else the node that has
    /// least pressure to spare.
    fn figures(&self, pump: usize) -> String {
        let (file, state) = (&self.spec.file, self.estimator.state());
        let tanks = self
            .spec
            .listed_tanks()
            .filter(|(keys, _)| keys.acts_on(&file.pumps[pump].id));
        let levels = tanks.map(|(keys, tank)| (&keys.id, state.tanks[tank].level.0, keys.target_m));
        let measured = file.nodes.iter().zip(&state.pressures);
        let nodes = measured.zip(self.targets.current());
        let pressures = nodes.map(|((node, at), target)| (&node.id, at.0, target.low.0));
        let by_room = |a: &(_, f64, f64), b: &(_, f64, f64)| (a.1 - a.2).total_cmp(&(b.1 - b.2));
        match levels.min_by(by_room).or_else(|| pressures.min_by(by_room)) {
            Some((id, value_m, _)) if value_m.is_finite() => {
                format!(", with {id} at {value_m:.1} m")
            }
            _ => String::new(),
        }
    }
}

fn switch_kind(runs: bool) -> &'static str {
    if runs { "start" } else { "stop" }
}
