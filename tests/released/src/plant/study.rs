//! The released items of `isobar_plant::study`.

use isobar_agent::Controller;
use isobar_plant::game::Disturbances;
use isobar_plant::process::FeedbackMode;
use isobar_plant::record::Outcome;
use isobar_plant::study::{Contender, Results, Study};
use isobar_plant::subject::Subject;
use isobar_plant::table::Table;
use std::fmt::{Debug, Display};
use std::path::Path;
use std::str::FromStr;

const _: fn() = || {
    builds!(Results { 0: Vec<Vec<Outcome>> });
    implements!(Results: Send, Sync);
    calls!(Results::table, (&Results) -> Table);
    calls!(Results::json, (&Results) -> anyhow::Result<serde_json::Value>);
    variants!(Contender { Learner { 0: Controller }, Fixed, Pi, Minimax, Optimum, File });
    implements!(Contender: Send, Sync, Debug, Clone, Copy, PartialEq, Eq, Display, FromStr);
    calls!(Contender::defaults, (&Subject) -> Vec<Contender>);
    builds! {
        Study { subject: Subject, feedback: FeedbackMode, disturbances: Disturbances, rounds: u64 }
    }
    implements!(Study: Send, Sync, Clone);
    calls!(Study::of, (Subject) -> Study);
    calls! {
        Study::compare, (&Study, &[Contender], &[u64], Option<&Path>) -> anyhow::Result<Results>
    }
    calls!(Study::run, (&Study, Contender, u64, Option<&Path>) -> anyhow::Result<Outcome>);
    names!(isobar_plant::study::learners);
    names!(isobar_plant::study::play);
};
