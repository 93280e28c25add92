//! The released items of `isobar_plant::water`.

use isobar_equilibrium::Game;
use isobar_hydraulics::{Conditions, Metres, Network, Plan, Solution, Speed};
use isobar_plant::alarm::Alarm;
use isobar_plant::guard::{Command, Mode};
use isobar_plant::process::{FeedbackMode, Process};
use isobar_plant::regret::Regret;
use isobar_plant::scenario::Scenario;
use isobar_plant::scenario::format::File;
use isobar_plant::scenario::values::Time;
use isobar_plant::water::as_game::{as_game, profiles};
use isobar_plant::water::{
    EMPTY, Equipment, Pricing, Question, Reading, Simulator, TOLERANCE, Target, Targets, Twin,
    Zone, ZoneOptions,
};
use isobar_wire::Round;
use std::fmt::Debug;
use std::sync::Arc;
use std::time::Duration;

const _: fn() = || {
    calls!(profiles, (&[usize]) -> _);
    calls!(as_game, (&Arc<Scenario>, Time) -> anyhow::Result<Game>);
    names!(isobar_plant::water::Equipment);
    builds! {
        Reading { time_s: f64, clock_s: f64, values: Solution, modes: Vec<Mode>, blind: bool,
            pump_blind: Vec<bool>, alarms: Vec<Alarm>, conditions: Option<Conditions> }
    }
    implements!(Reading: Send, Sync, Debug, Clone, Default);
    implements!(Pricing<'static>: Send, Sync);
    calls!(Pricing::new, (&Scenario, &[Target], u64) -> Pricing<'_>);
    calls!(Pricing::cost, (&Pricing<'_>, usize, &Solution) -> f64);
    calls!(Pricing::total, (&Pricing<'_>, &Solution) -> f64);
    implements!(Simulator: Send, Equipment);
    calls!(Simulator::new, (&Arc<Scenario>, u64, Option<Vec<Speed>>) -> anyhow::Result<Simulator>);
    builds!(Target {
        low: Metres,
        high: Metres
    });
    implements!(Target: Send, Sync, Debug, Clone, Copy, PartialEq);
    calls!(Target::nearest, (Target, Metres) -> Metres);
    calls!(Target::error, (Target, Metres) -> Metres);
    calls!(Target::narrowed, (Target, Metres) -> Target);
    implements!(Targets: Send, Sync, Debug, Clone);
    calls!(Targets::new, (&File, f64, f64) -> Targets);
    calls!(Targets::current, (&Targets) -> &[Target]);
    calls!(Targets::objective, (&Targets) -> u32);
    calls!(Targets::update, (&mut Targets, &File, f64, f64) -> ());
    calls!(Targets::set, (&mut Targets, &File, &str, Option<Metres>) -> anyhow::Result<()>);
    builds!(Question { topic: usize, speeds: Vec<Speed> });
    implements!(Question: Send, Sync, Debug, Clone);
    implements!(Twin: Send);
    calls!(Twin::new, (&Arc<Network>, &Plan, usize) -> anyhow::Result<Twin>);
    calls!(Twin::answer, (&mut Twin, &Conditions, &[Question]) -> Vec<Option<Solution>>);
    calls!(Twin::engine_time, (&Twin) -> Duration);
    let _: Metres = EMPTY;
    let _: Metres = TOLERANCE;
    reads! {
        Zone { round: Round, reading: Reading, targets: Targets, costs: Vec<f64>,
            commands: Vec<Command>, model: _, regrets: Vec<Regret> }
    }
    implements!(Zone: Send, Process);
    calls!(Zone::new, (&Arc<Scenario>, Box<dyn Equipment>, ZoneOptions) -> anyhow::Result<Zone>);
    calls!(Zone::simulated, (&Arc<Scenario>, u64, FeedbackMode) -> anyhow::Result<Zone>);
    calls!(Zone::scenario, (&Zone) -> &Arc<Scenario>);
    calls!(Zone::feedback, (&Zone) -> FeedbackMode);
    calls!(Zone::pressure_map, (&Zone) -> Option<Vec<Metres>>);
    calls!(Zone::foresee, (&mut Zone) -> anyhow::Result<Option<Conditions>>);
    calls!(Zone::engine_time, (&Zone) -> Duration);
    calls!(Zone::model_time_s, (&Zone) -> u64);
    builds!(ZoneOptions {
        feedback: FeedbackMode,
        shadow: bool,
        skip_what_ifs: bool
    });
    implements!(ZoneOptions: Send, Sync, Debug, Clone, Copy, Default);
};
