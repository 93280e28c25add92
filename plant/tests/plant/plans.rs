//! A zone whose planner fails, hangs, or cannot keep a limit.

use std::collections::BTreeMap;
use std::fs;

use anyhow::{Result, anyhow};
use isobar_agent::Controller;
use isobar_control::plan::{Breach, Outlook, Planner, Timetable};
use isobar_control::zone::{Zone, ZoneOptions};
use isobar_hydraulics::Speed;
use isobar_plant::process::Choice;
use isobar_plant::record::Heading;
use isobar_plant::study::{learners, play};
use isobar_scenario::ZoneSpec;
use isobar_wire::Cost;

use crate::example;

const HOUR_S: u64 = 3600;
/// What the one plan wants of `well1`, `well2` and `booster`. No level target would.
const PLANNED: [f64; 3] = [0.0, 1.0, 0.0];

/// It makes one plan of three hours, and then gives `later`.
struct Once {
    outlook: Option<Outlook>,
    has_planned: bool,
    later: fn() -> Option<Result<Timetable>>,
    breach_s: Option<u64>,
}

impl Planner for Once {
    fn ask(&mut self, outlook: Outlook) {
        self.outlook = Some(outlook);
    }

    fn answer(&mut self, _: bool) -> Option<Result<Timetable>> {
        if std::mem::replace(&mut self.has_planned, true) {
            return (self.later)();
        }
        let levels = self.outlook.take()?.conditions.levels().to_vec();
        let mut plan = Timetable::default();
        plan.end_s = 3 * HOUR_S;
        plan.changes = PLANNED.map(|speed| vec![(0, Speed(speed))]).to_vec();
        plan.levels = vec![(0, levels.clone()), (plan.end_s, levels)];
        let breach = |time_s| Breach::new(time_s, "tank Tower falls".to_owned());
        plan.breaches = self.breach_s.map(breach).into_iter().collect();
        Some(Ok(plan))
    }
}

/// By time: the speeds, and the alarms.
fn run(
    later: fn() -> Option<Result<Timetable>>,
    breach_s: Option<u64>,
) -> BTreeMap<u64, (Vec<f64>, String)> {
    let path = example("hilltop.toml");
    let spec = ZoneSpec::parse(&path, &fs::read_to_string(&path).unwrap()).unwrap();
    let speeds = Some(spec.initial_speeds());
    let planner = Once {
        outlook: None,
        has_planned: false,
        later,
        breach_s,
    };
    let zone = Zone::on_simulator(&spec, 0, speeds, ZoneOptions::default()).unwrap();
    let zone = zone.with_planner(Box::new(planner), spec.file.plan.unwrap());
    let (mut agents, mut seen) = (learners(&zone, Controller::Tracking, 0), BTreeMap::new());
    let choose = |zone: &mut Zone, costs: &[Cost], choices: &mut [Choice]| {
        let speeds = zone.reading.values.pumps.iter().map(|duty| duty.speed.0);
        let alarms: Vec<String> = zone
            .reading
            .alarms
            .iter()
            .map(ToString::to_string)
            .collect();
        seen.insert(
            zone.reading.time_s as u64,
            (speeds.collect(), alarms.join("; ")),
        );
        agents(zone, costs, choices)
    };
    play(zone, Heading::default(), 72, None, choose).unwrap();
    seen
}

#[test]
fn with_no_fresh_plan_pumps_follow_the_last_and_then_the_level_targets() {
    let fails: fn() -> Option<Result<Timetable>> = || Some(Err(anyhow!("no memory")));
    for (later, cause) in [
        (fails, "planning failed (no memory)"),
        (|| None, "no fresh plan has come"),
    ] {
        let seen = run(later, None);
        assert_eq!(seen[&600].1, "");
        let (speeds, alarms) = &seen[&(2 * HOUR_S)];
        assert_eq!(speeds[..], PLANNED);
        assert_eq!(
            *alarms,
            format!("plan: {cause}, so pumps follow the last plan")
        );
        let (speeds, alarms) = &seen[&(5 * HOUR_S)];
        assert_eq!(speeds[2], 1.0, "Hilltop is under its target");
        assert_eq!(
            *alarms,
            format!("plan: {cause}, so pumps follow the tanks' level targets")
        );
    }
}

#[test]
fn a_limit_that_the_plan_breaks_raises_an_alarm_three_hours_ahead() {
    let seen = run(|| None, Some(3 * HOUR_S + 600));
    assert_eq!(seen[&300].1, "");
    assert_eq!(
        seen[&600].1,
        "plan limits: in the best plan found, tank Tower falls within 180 min"
    );
}
