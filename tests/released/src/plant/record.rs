//! The released items of `isobar_plant::record`.

use isobar_equilibrium::Game;
use isobar_plant::alarm::Alarm;
use isobar_plant::process::{FeedbackMode, State};
use isobar_plant::record::trace::{Point, SHOWN, Sample, Spread, Trace};
use isobar_plant::record::{
    Figures, Heading, Outcome, Play, Recorder, Summary, Tally, free_folder, joint_play,
};
use isobar_plant::round::Counts;
use serde::Serialize;
use std::fmt::{Debug, Display};
use std::path::{Path, PathBuf};

const _: fn() = || {
    let _: usize = SHOWN;
    reads!(Spread { min: f64, max: f64 });
    implements!(Spread: Send, Sync, Debug, Clone, Copy);
    calls!(Spread::mean, (Spread) -> f64);
    builds! {
        Point { time_s: f64, kwh: f64, nodes: Vec<[Spread; 3]>, speeds: Vec<Spread>,
            levels: Vec<Spread> }
    }
    implements!(Point: Send, Sync, Debug, Clone);
    builds! {
        Sample { rounds: u64, regrets: Vec<f64>, strategies: Vec<Vec<f64>>, actions: Vec<usize>,
            gap: Option<f64> }
    }
    implements!(Sample: Send, Sync, Debug, Clone);
    reads! {
        Trace { players: Vec<(String, Vec<String>)>, nodes: Vec<String>, tanks: Vec<String>,
            timeline: Vec<Point>, changes: Vec<Vec<Point>>, samples: Vec<Sample> }
    }
    implements!(Trace: Send, Sync, Debug, Clone, Default);
    builds! {
        Figures { day: Option<u64>, hours: f64, rms_error_m: Option<f64>, max_error_m: f64,
            within_2m_pct: f64, below_target_h: f64, kwh: f64, full_speed_kwh: Option<f64>,
            pumped_m3: f64, kwh_per_m3: Option<f64>, energy_cost: Option<f64>,
            moves_per_pump_hour: f64, most_starts_in_an_hour: usize, no_flow_rounds: u64,
            overrides: u64, stored_m3: Option<f64>, tank_empty_rounds: u64, unconverged_rounds: u64,
            max_model_error_m: Option<f64> }
    }
    implements!(Figures: Send, Sync, Debug, Clone, Default, Serialize);
    reads!(Tally { pumps: Vec<_> });
    implements!(Tally: Send, Sync, Debug, Clone, Default);
    calls!(Tally::kwh, (&Tally) -> f64);
    builds!(Heading {
        site: String,
        controller: String,
        feedback: FeedbackMode,
        seed: u64
    });
    implements!(Heading: Send, Sync, Debug, Clone, Default, Serialize);
    builds!(Outcome {
        summary: Summary,
        trace: Trace
    });
    implements!(Outcome: Send, Sync);
    builds!(Play { actions: Vec<usize>, probability: f64 });
    implements!(Play: Send, Sync, Debug, Clone, Serialize);
    builds! {
        Summary { version: u32, heading: Heading, rounds: u64, complete: bool, regret: Option<f64>,
            gap: Option<f64>, total_cost: Option<f64>, distribution: Option<Vec<Play>>,
            figures: Option<Figures>, what_ifs: Option<u64>, failed_what_ifs: Option<u64>,
            days: Vec<Figures>, actions: Option<Counts> }
    }
    implements!(Summary: Send, Sync, Debug, Clone, Default, Serialize, Display);
    calls!(joint_play, (&Game, &[f64]) -> Vec<Play>);
    calls!(free_folder, (&Path, &[&str]) -> anyhow::Result<PathBuf>);
    implements!(Recorder: Send, Sync);
    calls!(Recorder::new, (Heading, State<'_>, Option<&Path>) -> anyhow::Result<Recorder>);
    calls!(Recorder::tally, (&Recorder) -> &Tally);
    calls!(Recorder::round, (&mut Recorder, State<'_>, Option<Counts>) -> ());
    calls!(Recorder::flush, (&mut Recorder) -> ());
    calls!(Recorder::note, (&mut Recorder, &str, &str, &str) -> ());
    calls!(Recorder::alarm, (&Recorder) -> Option<Alarm>);
    calls!(Recorder::finish, (Recorder, State<'_>, bool) -> (Outcome, anyhow::Result<()>));
};
