//! Plans made again and again for a zone, each from the last.

use anyhow::Result;
use isobar_control::plan::{Outlook, Timetable};
use isobar_host::clock::DAY_S;
use isobar_hydraulics::{Metres, Speed};
use isobar_scenario::spec::Watched;

use crate::ahead::{dues, timetable};
use crate::descent::Descent;
use crate::engines::EnginePool;
use crate::problem::{Past, Problem, VolumeTarget};
use crate::rehearsal::Rehearsal;
use crate::revision::Revision;
use crate::rules::Rules;
use crate::schedule::Schedule;
use crate::search::{budget, the_files_way};
use crate::starts::mend;
use crate::task::seeds;
use crate::window::Window;
use crate::worth;

isobar_host::tuning! {
    /// Starts a day that a plan leaves unused, for the corrections that later plans make.
    spare_starts: usize = 2,
    /// A plan's ticks are whole rounds, and at least this long.
    least_tick_s: u64 = 300,
    /// The longest hydraulic step. It is coarse, since the next plan corrects this one.
    step_s: u64 = 1200,
    /// The first plan gets this share of the work of `plant plan`.
    first_share: f64 = 0.4,
    /// The work that a later plan may take, for each pump and each hour since the last.
    work_per_hour: f64 = 4e5,
    /// The most for all pumps, so that a large site keeps up.
    most_work_per_hour: f64 = 4e6,
    /// Work that is not used is saved up, to this many hours' worth.
    saved_hours: f64 = 8.0,
    /// An agent takes a round or two to follow, so each level keeps room for this many rounds.
    late_rounds: f64 = 2.5,
    /// That room is at most this share of the tank's depth.
    most_margin_share: f64 = 0.15,
    /// An agent cannot follow a run or rest of fewer rounds than this.
    least_rounds: f64 = 4.0,
    /// Each start is a chance to be late, so it costs more than in a plan that is kept to the
    /// letter.
    start_wear: f64 = 0.003,
    /// Room left over each pressure's floor, for the twin's error.
    pressure_margin_m: f64 = 0.1,
    /// Limits count for less than in a plan that is made once, as each has margins and further
    /// plans.
    severity: f64 = 0.4,
    /// A tank with an `end_m` should also end each day there, or it would always be about to refill.
    /// That counts for less than the plan's end: it is not worth pumping at the dearest hours for.
    day_end_weight: f64 = 0.15,
}

/// A plan that repeats. It gives each store's usual water at each time of day.
struct Cycle {
    start_s: u64,
    period_s: u64,
    schedule: Schedule,
    /// Each store's water, from its start to its end.
    volumes_m3: Vec<(u64, Vec<f64>)>,
    /// How far each tank's level rises and falls in a tick, at most.
    paces_m: Vec<(f64, f64)>,
}

impl Cycle {
    fn volume_m3(&self, store: usize, time_s: u64) -> f64 {
        let into_s = self.start_s + time_s.saturating_sub(self.start_s + 1) % self.period_s + 1;
        let next = self
            .volumes_m3
            .partition_point(|point| point.0 < into_s)
            .clamp(1, self.volumes_m3.len() - 1);
        let (before, after) = (&self.volumes_m3[next - 1], &self.volumes_m3[next]);
        let share = (into_s - before.0) as f64 / (after.0 - before.0) as f64;
        before.1[store] + share.min(1.0) * (after.1[store] - before.1[store])
    }
}

/// The latest plan.
struct Last {
    start_s: u64,
    rehearsal: Rehearsal,
}

/// What the planner keeps from one plan to the next.
pub struct PlanMemory {
    rules: Rules,
    engines: EnginePool,
    tick_s: u64,
    cycle: Option<Cycle>,
    last: Option<Last>,
    /// The work that may be done, counted as the engines count it.
    allowed: u64,
    plans: u64,
    /// What each reservoir has been given, by the plans, where nothing measures it.
    given_m3: Vec<f64>,
}

impl PlanMemory {
    pub fn new(rules: Rules) -> Self {
        let round_s = rules.spec.file.round_s;
        Self {
            engines: EnginePool::new(&rules),
            tick_s: TUNING.least_tick_s.div_ceil(round_s) * round_s,
            cycle: None,
            last: None,
            allowed: 0,
            plans: 0,
            given_m3: vec![0.0; rules.reservoirs.len()],
            rules,
        }
    }

    pub fn plan(&mut self, outlook: &Outlook) -> Result<Timetable> {
        let cycle = match self.cycle.take() {
            Some(cycle) => cycle,
            None => self.find_cycle(outlook)?,
        };
        self.count_time(outlook);
        let planned = self.plan_with(&cycle, outlook);
        self.cycle = Some(cycle);
        let (timetable, rehearsal) = planned?;
        self.last = Some(Last {
            start_s: timetable.start_s,
            rehearsal,
        });
        self.plans += 1;
        Ok(timetable)
    }

    fn work(&self, hours: f64) -> u64 {
        let per_hour =
            (TUNING.work_per_hour * self.rules.pumps.len() as f64).min(TUNING.most_work_per_hour);
        (hours * per_hour * self.rules.settings.effort) as u64
    }

    /// Earns the work, and counts the water, of the time since the last plan.
    fn count_time(&mut self, outlook: &Outlook) {
        let since_s = self
            .last
            .as_ref()
            .map(|last| outlook.conditions.time_s.saturating_sub(last.start_s));
        let hours = since_s.map_or(TUNING.saved_hours, |since_s| since_s as f64 / 3600.0);
        let (done, saved) = (self.engines.work(), self.work(TUNING.saved_hours));
        self.allowed =
            (self.allowed + self.work(hours)).clamp(done.saturating_sub(saved), done + saved);
        for (index, &(reservoir, _)) in self.rules.reservoirs.iter().enumerate() {
            let planned = self.last.as_ref().map_or(0.0, |last| {
                let window = (hours.ceil() as usize).clamp(1, last.rehearsal.windows.len());
                last.rehearsal.windows[window - 1].volumes_m3[self.rules.tanks.len() + index]
                    * hours
                    / window as f64
            });
            let measured = outlook.reservoirs_m3.get(reservoir).copied();
            self.given_m3[index] = measured.unwrap_or(self.given_m3[index] + planned);
        }
    }

    /// The task from an outlook, with room at each limit for levels that move at these paces.
    fn problem(&self, outlook: &Outlook, paces_m: &[(f64, f64)]) -> Problem<'_> {
        let rules = &self.rules;
        let mut problem = Problem::new(
            rules,
            outlook.conditions.clone(),
            self.tick_s,
            &outlook.tariff,
        );
        problem.step_s = TUNING.step_s.max(self.tick_s);
        (problem.paid_peak_kw, problem.pressure_margin_m) =
            (outlook.paid_peak_kw, TUNING.pressure_margin_m);
        problem.spare_starts = TUNING.spare_starts.min(problem.starts_per_day / 3);
        problem.severity = TUNING.severity;
        problem.start_wear = TUNING.start_wear;
        problem.least_ticks = problem
            .ticks_in(TUNING.least_rounds * rules.spec.file.round_s as f64)
            .min(problem.window_ticks / 2);
        problem.follow(&outlook.targets, outlook.run_s);
        let late_ticks = TUNING.late_rounds * rules.spec.file.round_s as f64 / self.tick_s as f64;
        let margin_m = |tank: usize, is_upper: bool| {
            let (limits, (rise_m, fall_m)) = (&rules.network.tanks[tank], paces_m[tank]);
            (late_ticks * if is_upper { rise_m } else { fall_m })
                .min(TUNING.most_margin_share * (limits.max_level - limits.min_level).0)
        };
        for (tank, reserve_m) in problem.reserves_m.iter_mut().enumerate() {
            let wanted_m = rules.tanks[tank].reserve_m;
            let is_kept = wanted_m > rules.network.tanks[tank].min_level.0 + 0.01;
            // The file's lowest may be where one of its valves opens, which no pump can change.
            let most_m = rules.tanks[tank]
                .files_lowest_m
                .map_or(f64::INFINITY, |lowest_m| (lowest_m - 0.01).max(wanted_m));
            *reserve_m = (wanted_m + if is_kept { margin_m(tank, false) } else { 0.0 }).min(most_m);
        }
        let interlocks = rules.interlocks.iter();
        for (interlock, room_m) in interlocks.zip(&mut problem.interlock_margins_m) {
            if let Watched::Tank(tank) = interlock.watched {
                *room_m = margin_m(tank, interlock.is_upper);
            }
        }
        problem
    }

    /// The first plan, which takes the longest.
    fn find_cycle(&mut self, outlook: &Outlook) -> Result<Cycle> {
        let (rules, engines) = (&self.rules, &self.engines);
        let bare = self.problem(outlook, &vec![(0.0, 0.0); rules.tanks.len()]);
        let seeds = seeds(&bare, engines)?;
        let rehearse = |seed: &Schedule| Rehearsal::run(&bare, engines, seed.clone());
        let paces_m = paces_m(
            &bare,
            &seeds.iter().map(rehearse).collect::<Result<Vec<_>>>()?,
        );
        let mut problem = self.problem(outlook, &paces_m);
        problem.dues = dues(&problem, 0.0);
        let dues = problem.dues.iter_mut();
        for due in dues.filter(|due| due.store < rules.tanks.len()) {
            let margins = rules.interlocks.iter().zip(&problem.interlock_margins_m);
            let tops = margins
                .filter(|(lock, _)| lock.is_upper && lock.watched == Watched::Tank(due.store));
            // A tank that starts in the room left under its top cannot be brought back there.
            if let Some((lock, margin_m)) = tops.max_by(|a, b| a.0.limit_m.total_cmp(&b.0.limit_m))
            {
                let highest = Metres(lock.limit_m - 1.5 * margin_m);
                due.volume_m3 = due
                    .volume_m3
                    .min(rules.network.volume_m3(due.store, highest));
            }
        }
        let descent = Descent {
            problem: &problem,
            engines,
        };
        let until = engines.work() + (TUNING.first_share * budget(&problem) as f64) as u64;
        let best = descent.search(seeds, until)?.swap_remove(0);

        let first = (0..rules.stores()).map(|store| match problem.start.levels().get(store) {
            Some(&level) => rules.network.volume_m3(store, level),
            None => 0.0,
        });
        let ends = best.windows.iter().enumerate();
        let ends = ends.map(|(index, window)| {
            (
                problem.time_s(problem.window(index).end),
                window.volumes_m3.clone(),
            )
        });
        let length_s = problem.ticks as u64 * self.tick_s;
        let cycle = Cycle {
            start_s: problem.time_s(0),
            period_s: if length_s >= DAY_S {
                length_s / DAY_S * DAY_S
            } else {
                length_s
            },
            volumes_m3: [(problem.time_s(0), first.collect())]
                .into_iter()
                .chain(ends)
                .collect(),
            schedule: best.schedule,
            paces_m,
        };
        self.allowed = self.engines.work();
        Ok(cycle)
    }

    fn plan_with(&self, cycle: &Cycle, outlook: &Outlook) -> Result<(Timetable, Rehearsal)> {
        let mut problem = self.problem(outlook, &cycle.paces_m);
        let ticks = |seconds: f64| (seconds / self.tick_s as f64).min(1e6) as usize;
        let past = outlook.pumps.iter().map(|pump| Past {
            is_running: pump.speed.is_running(),
            since: ticks(pump.switched_ago_s),
            starts: pump
                .starts_ago_s
                .iter()
                .map(|&ago_s| ticks(ago_s))
                .collect(),
            is_held: !pump.is_ours,
        });
        problem.past = Some(past.collect());
        problem.frozen = problem
            .ticks_in(outlook.delay_s as f64)
            .min(problem.ticks - 1);
        problem.dues = self.dues(&problem, cycle, outlook);
        let end_s = problem.time_s(problem.ticks);
        problem.worths = worth::at_the_end(&problem, &outlook.tariff, |tank| {
            cycle.volume_m3(tank, end_s)
        });

        let (problem, engines) = (&problem, &self.engines);
        let rehearse =
            |schedule| Rehearsal::run(problem, engines, self.begun(problem, outlook, schedule));
        let speeds: Vec<Speed> = outlook.pumps.iter().map(|pump| pump.speed).collect();
        let files_way = || rehearse(the_files_way(problem, engines, Some(&speeds))?);
        let revision = Revision {
            descent: Descent { problem, engines },
            allowed: self.allowed,
            overdraft: self.work(TUNING.saved_hours / 2.0),
        };
        let best = revision.revise(
            rehearse(self.continued(problem, cycle))?,
            self.plans,
            files_way,
        )?;
        Ok((timetable(problem, &best), best))
    }

    /// Each reservoir, and each tank with an `end_m`, is where the cycle has it at the plan's end and
    /// at the end of each day of the run. Other tanks end where it pays to.
    fn dues(&self, problem: &Problem<'_>, cycle: &Cycle, outlook: &Outlook) -> Vec<VolumeTarget> {
        let (rules, last) = (&self.rules, problem.windows() - 1);
        let end_s = |window: usize| problem.time_s(problem.window(window).end);
        let mut dues = Vec::new();
        let periods = |time_s: u64| time_s.saturating_sub(cycle.start_s + 1) / cycle.period_s;
        let ends_period =
            |&window: &usize| window == last || periods(end_s(window + 1)) > periods(end_s(window));
        for window in (0..=last).filter(ends_period) {
            let weight = if window == last {
                1.0
            } else {
                TUNING.day_end_weight
            };
            let due = |store| VolumeTarget {
                store,
                window,
                volume_m3: cycle.volume_m3(store, end_s(window)),
                weight,
            };
            let is_bound = |&tank: &usize| rules.tanks[tank].end_m.is_some();
            dues.extend((0..rules.tanks.len()).filter(is_bound).map(due));
            for (index, &(_, owed_m3)) in rules.reservoirs.iter().enumerate() {
                let (store, time_s) = (rules.tanks.len() + index, end_s(window));
                let period_m3 = owed_m3 * cycle.period_s as f64 / DAY_S as f64;
                let in_cycle_m3 = cycle.volume_m3(store, cycle.start_s + cycle.period_s);
                let share = (time_s - cycle.start_s - periods(time_s) * cycle.period_s) as f64
                    / cycle.period_s as f64;
                let due_m3 = periods(time_s) as f64 * period_m3 + cycle.volume_m3(store, time_s)
                    - share * (in_cycle_m3 - period_m3).max(0.0);
                // What consumers take beyond the file's demand has to come from somewhere.
                let ahead_m3 = (problem.start.demand.factor - 1.0) * demand_m3(problem, window);
                let extra_m3 = (outlook.extra_demand_m3 + ahead_m3).max(0.0);
                dues.push(VolumeTarget {
                    store,
                    window,
                    volume_m3: due_m3 - extra_m3 - self.given_m3[index],
                    weight: 1.0,
                });
            }
        }
        dues
    }

    /// The last plan from now on, and after its end what it did a period before.
    fn continued(&self, problem: &Problem<'_>, cycle: &Cycle) -> Schedule {
        let (start_s, schedule) = self
            .last
            .as_ref()
            .map_or((cycle.start_s, &cycle.schedule), |last| {
                (last.start_s, &last.rehearsal.schedule)
            });
        let passed = (problem.time_s(0).saturating_sub(start_s) as f64 / self.tick_s as f64).round()
            as usize;
        let period = ((cycle.period_s / self.tick_s) as usize).clamp(1, problem.ticks);
        let continued = |rungs: &Vec<u16>| {
            let known = |tick: usize| {
                tick - (tick + 1)
                    .saturating_sub(rungs.len())
                    .next_multiple_of(period)
            };
            (passed..passed + problem.ticks)
                .map(|tick| rungs[known(tick)])
                .collect()
        };
        Schedule(schedule.0.iter().map(continued).collect())
    }

    /// A schedule that begins with what the pumps are doing, and leaves alone those that are not
    /// ours.
    fn begun(&self, problem: &Problem<'_>, outlook: &Outlook, mut schedule: Schedule) -> Schedule {
        for (pump, (rungs, now)) in schedule.0.iter_mut().zip(&outlook.pumps).enumerate() {
            let rules = &self.rules.pumps[pump];
            let rung = if now.speed.is_running() {
                rules.rung(now.speed)
            } else {
                0
            };
            if !now.is_ours {
                rungs.fill(rung);
                continue;
            }
            if !rules.can_stop {
                rungs
                    .iter_mut()
                    .filter(|rung| **rung == 0)
                    .for_each(|rung| *rung = rules.nominal);
            }
            rungs[..problem.frozen.min(1)].fill(rung);
        }
        mend(problem, &mut schedule, false);
        schedule
    }
}

/// What the file's consumers ask for from a problem's start to the end of a window.
fn demand_m3(problem: &Problem<'_>, window: usize) -> f64 {
    let lps = (0..problem.window(window).end)
        .map(|tick| problem.rules.network.demand_lps(problem.time_s(tick)));
    lps.sum::<f64>() * problem.tick_s as f64 / 1000.0
}

/// For each tank, how far it rises and falls in a tick when it moves fast. The very fastest may be
/// two tanks coming level at the start.
fn paces_m(problem: &Problem<'_>, rehearsals: &[Rehearsal]) -> Vec<(f64, f64)> {
    let of_tank = |tank: usize| {
        let area_m2 = problem.rules.network.tanks[tank].area_m2.max(0.01);
        let fast = |flow_m3_h: fn(&Window, usize) -> f64| {
            let windows = rehearsals.iter().flat_map(|rehearsal| &rehearsal.windows);
            let mut flows: Vec<f64> = windows
                .map(|window| flow_m3_h(window, tank))
                .filter(|flow| *flow > 0.0)
                .collect();
            flows.sort_by(f64::total_cmp);
            flows
                .get(flows.len() * 9 / 10)
                .map_or(0.0, |flow| flow * problem.hours(1) / area_m2)
        };
        (
            fast(|window, tank| window.most_inflow_m3_h[tank]),
            fast(|window, tank| window.most_outflow_m3_h[tank]),
        )
    };
    (0..problem.rules.tanks.len()).map(of_tank).collect()
}
