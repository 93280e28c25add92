//! When to ask for a plan, and which plan is in force. It does no I/O, and is handed the time.

use std::collections::VecDeque;
use std::sync::Arc;

use isobar_hydraulics::{Conditions, Draw, Solution, Speed};
use isobar_scenario::ZoneSpec;
use isobar_scenario::file::PlanKeys;
use isobar_scenario::tariff::Tariff;
use isobar_scenario::values::Time;

use super::forecast::Forecast;
use super::{Outlook, Planner, PumpOutlook, Timetable};
use crate::alarm::{Alarm, Kind};
use crate::cost::Targets;
use crate::guard::Guard;

isobar_host::tuning! {
    /// A simulation takes up a plan this long after asking for it, however long it really took.
    planning_s: u64 = 300,
    /// A plan that is later than this raises an alarm.
    patience_s: u64 = 1800,
    /// A limit that a plan breaks this soon raises an alarm. Later plans usually mend one that is
    /// further off.
    warning_s: u64 = 3 * 3600,
    /// A level that is this share of its tank's depth off the plan calls for a new one.
    astray_share: f64 = 0.1,
    /// Such a plan is asked for no sooner than this after the last, to leave the processor some
    /// rest.
    least_interval_s: u64 = 900,
    /// A command acts a round later, and an agent, which moves with probability 1/2, is one more
    /// late.
    lead_rounds: u64 = 2,
    /// If the model's time gains this much on the run's, the host's clock was set.
    clock_step_s: u64 = 20,
}

/// A round, as a follower sees it.
pub(crate) struct RoundView<'a> {
    pub spec: &'a ZoneSpec,
    pub run_s: f64,
    /// `None` while a sensor that the twin needs has failed.
    pub conditions: Option<&'a Conditions>,
    pub state: &'a Solution,
    pub speeds: &'a [Speed],
    pub guards: &'a [Guard],
    /// For each pump, whether the plan may run it.
    pub are_ours: &'a [bool],
    pub targets: &'a Targets,
    /// With a number that changes whenever it does.
    pub tariff: (&'a Arc<Tariff>, u64),
    pub paid_peak_kw: f64,
    pub reservoirs_m3: &'a [f64],
}

/// What the last plan was asked for with. A change to any of it calls for another.
#[derive(PartialEq)]
struct Premises {
    are_ours: Vec<bool>,
    tariff: u64,
    objective: u32,
    stepped_s: u64,
}

/// Keeps a zone supplied with plans.
pub(crate) struct Follower {
    planner: Box<dyn Planner>,
    interval_s: u64,
    starts_per_day: usize,
    /// In a simulation, which must be repeatable, each plan is waited for at a set time.
    waits: bool,
    forecast: Forecast,
    /// For each pump: whether it runs, and its starts in the last day.
    starts_s: Vec<(Option<bool>, VecDeque<f64>)>,
    /// The network file's time, and the run's, when both were last known.
    clock: Option<(u64, f64)>,
    now_s: u64,
    /// All that the file's time has gained by steps of the clock.
    stepped_s: u64,
    asked: Option<(u64, Premises)>,
    is_pending: bool,
    first_asked_s: Option<u64>,
    failure: Option<String>,
    plan: Option<Arc<Timetable>>,
    /// For each pump, the rounds for which it has been off the plan.
    pub late_rounds: Vec<u32>,
}

impl Follower {
    pub fn new(planner: Box<dyn Planner>, settings: PlanKeys, pumps: usize, waits: bool) -> Self {
        Self {
            planner,
            interval_s: (settings.replan_h * 3600.0) as u64,
            starts_per_day: settings.starts_per_day,
            waits,
            forecast: Forecast::default(),
            starts_s: vec![Default::default(); pumps],
            clock: None,
            now_s: 0,
            stepped_s: 0,
            asked: None,
            is_pending: false,
            first_asked_s: None,
            failure: None,
            plan: None,
            late_rounds: vec![0; pumps],
        }
    }

    /// Takes in a round, and asks for a plan or takes one up if it is time to.
    pub fn update(&mut self, seen: &RoundView<'_>) {
        self.count_starts(seen);
        if let (Some(conditions), Some(network)) = (seen.conditions, &seen.spec.network) {
            self.follow_clock_step(conditions.time_s, seen.run_s);
            self.forecast.update(network, conditions, &seen.state.tanks);
            self.clock = Some((conditions.time_s, seen.run_s));
        }
        let Some((known_s, run_s)) = self.clock else {
            return;
        };
        self.now_s = known_s + (seen.run_s - run_s) as u64;
        self.collect();
        let premises = Premises {
            are_ours: seen.are_ours.to_vec(),
            tariff: seen.tariff.1,
            objective: seen.targets.objective(),
            stepped_s: self.stepped_s,
        };
        let is_due = !self.is_pending && self.is_due(seen, &premises);
        if let Some(conditions) = seen.conditions.filter(|_| is_due) {
            self.planner.ask(self.outlook(seen, conditions));
            (self.asked, self.is_pending) = (Some((self.now_s, premises)), true);
            self.first_asked_s.get_or_insert(self.now_s);
            self.collect();
        }
        if let Some(wanted) = self.wanted(seen.spec) {
            for ((rounds, wanted), speed) in
                self.late_rounds.iter_mut().zip(wanted).zip(seen.speeds)
            {
                let is_late = wanted.is_running() != speed.is_running();
                *rounds = if is_late { *rounds + 1 } else { 0 };
            }
        }
    }

    /// The water knows nothing of a step of the clock, so the plan in force goes on from where it
    /// was, until one for the new time of day has come.
    fn follow_clock_step(&mut self, time_s: u64, run_s: f64) {
        let expected_s = |(known_s, then_s): (u64, f64)| known_s + (run_s - then_s) as u64;
        let step_s = time_s.saturating_sub(self.clock.map_or(time_s, expected_s));
        if step_s < TUNING.clock_step_s {
            return;
        }
        self.stepped_s += step_s;
        self.forecast.forget_last_round();
        let shifted = |plan| Arc::new(Arc::<Timetable>::unwrap_or_clone(plan).later_by(step_s));
        self.plan = self.plan.take().map(shifted);
        let asked_s = self.asked.as_mut().map(|asked| &mut asked.0);
        for time_s in asked_s.into_iter().chain(&mut self.first_asked_s) {
            *time_s += step_s;
        }
    }

    fn count_starts(&mut self, seen: &RoundView<'_>) {
        for ((was_running, starts_s), speed) in self.starts_s.iter_mut().zip(seen.speeds) {
            if was_running.replace(speed.is_running()) == Some(false) && speed.is_running() {
                starts_s.push_back(seen.run_s);
            }
            starts_s.retain(|start_s| seen.run_s - start_s < Time::DAY_S);
        }
    }

    fn collect(&mut self) {
        let Some((asked_s, premises)) = self.asked.as_ref().filter(|_| self.is_pending) else {
            return;
        };
        let is_first = self.plan.is_none() && self.failure.is_none();
        if self.waits && !is_first && self.now_s < asked_s + TUNING.planning_s {
            return;
        }
        if let Some(answer) = self.planner.answer(self.waits) {
            self.is_pending = false;
            self.failure = answer.as_ref().err().map(|error| format!("{error:#}"));
            let since_s = self.stepped_s - premises.stepped_s;
            let plan = answer.ok().map(|plan| Arc::new(plan.later_by(since_s)));
            self.plan = plan.or(self.plan.take());
        }
    }

    fn is_due(&self, seen: &RoundView<'_>, premises: &Premises) -> bool {
        let Some((asked_s, before)) = &self.asked else {
            return true;
        };
        let since_s = self.now_s.saturating_sub(*asked_s);
        let is_astray = |plan: &Arc<Timetable>| {
            let tanks = seen.spec.network.iter().flat_map(|network| &network.tanks);
            tanks.enumerate().any(|(place, tank)| {
                let off = seen.state.tanks[place].level - plan.level(place, self.now_s);
                off.0.abs() > TUNING.astray_share * (tank.max_level - tank.min_level).0
            })
        };
        let is_early_due =
            since_s >= TUNING.least_interval_s && self.plan.as_ref().is_none_or(is_astray);
        since_s >= self.interval_s || premises != before || is_early_due
    }

    fn outlook(&self, seen: &RoundView<'_>, conditions: &Conditions) -> Outlook {
        let mut conditions = conditions.clone();
        // A burst that a simulation was told of is no more foreseen than a real one.
        conditions.demand.draws.fill(Draw::default());
        conditions.demand.factor = self.forecast.factor();
        let pumps = seen.guards.iter().zip(seen.speeds).zip(&self.starts_s);
        let pumps = pumps.zip(seen.are_ours);
        let pumps = pumps.map(|(((guard, &speed), (_, starts_s)), &is_ours)| PumpOutlook {
            speed,
            is_ours,
            switched_ago_s: seen.run_s - guard.switched_s(),
            starts_ago_s: starts_s
                .iter()
                .map(|start_s| seen.run_s - start_s)
                .collect(),
        });
        let round_s = seen.spec.file.round_s;
        let planning_s = self.plan.as_ref().map_or(0, |_| TUNING.planning_s);
        Outlook {
            conditions,
            run_s: seen.run_s,
            delay_s: round_s + planning_s.next_multiple_of(round_s),
            pumps: pumps.collect(),
            targets: seen.targets.clone(),
            tariff: Arc::clone(seen.tariff.0),
            paid_peak_kw: seen.paid_peak_kw,
            reservoirs_m3: seen.reservoirs_m3.to_vec(),
            extra_demand_m3: self.forecast.extra_m3,
        }
    }

    /// Whether a pump has started as often in the last 24 hours as it may.
    pub fn has_spent_starts(&self, pump: usize) -> bool {
        self.starts_s[pump].1.len() >= self.starts_per_day
    }

    /// The latest plan, until it runs out.
    pub fn plan(&self) -> Option<&Arc<Timetable>> {
        self.plan.as_ref().filter(|plan| self.now_s < plan.end_s)
    }

    /// Demand as it is forecast, as a multiple of the file's.
    pub fn demand_factor(&self) -> f64 {
        self.forecast.factor()
    }

    /// The time in the plan that agents should ask for now.
    pub fn wanted_s(&self, spec: &ZoneSpec) -> u64 {
        self.now_s + TUNING.lead_rounds * spec.file.round_s
    }

    /// The plan's speeds at that time.
    pub fn wanted(&self, spec: &ZoneSpec) -> Option<Vec<Speed>> {
        let (plan, time_s) = (self.plan()?, self.wanted_s(spec));
        let pumps = 0..plan.changes.len();
        Some(pumps.map(|pump| plan.speed(pump, time_s)).collect())
    }

    /// What is wrong with the plan.
    pub fn alarms(&self) -> impl Iterator<Item = Alarm> {
        self.lateness().into_iter().chain(self.breach())
    }

    /// An alarm if the plan in force is about to break a limit, or has.
    fn breach(&self) -> Option<Alarm> {
        let breach = self.plan()?.breaches.first()?;
        let ahead_s = breach.time_s.saturating_sub(self.now_s);
        (ahead_s <= TUNING.warning_s).then(|| Alarm {
            kind: Kind::Model,
            subject: "plan limits".to_owned(),
            message: format!(
                "in the best plan found, {} within {} min",
                breach.what,
                ahead_s.div_ceil(60).max(1)
            ),
        })
    }

    /// An alarm while there is no fresh plan.
    fn lateness(&self) -> Option<Alarm> {
        let made_s = self.plan.as_ref().map(|plan| plan.start_s);
        let due_s = made_s.map(|made_s| made_s + self.interval_s);
        let due_s = due_s.or(self.first_asked_s)?;
        let has_run_out = self.plan.is_some() && self.plan().is_none();
        let cause = match &self.failure {
            Some(failure) => format!("planning failed ({failure})"),
            None if self.now_s > due_s + TUNING.patience_s || has_run_out => {
                "no fresh plan has come".to_owned()
            }
            None => return None,
        };
        let instead = self
            .plan()
            .map_or("the tanks' level targets", |_| "the last plan");
        Some(Alarm {
            kind: Kind::Model,
            subject: "plan".to_owned(),
            message: format!("{cause}, so pumps follow {instead}"),
        })
    }
}
