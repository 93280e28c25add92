//! `plant study`.

use std::num::NonZeroU64;
use std::path::PathBuf;

use anyhow::{Result, ensure};
use isobar_agent::Rule;
use isobar_equilibrium::Objective;
use isobar_host::settings::Settings;
use isobar_scenario::file::ModelSource;

use super::{print, print_json};
use crate::desk::study::{Comparison, Contender, Entrant, Limit};
use crate::game::Disturbances;
use crate::process::FeedbackMode;
use crate::progress::Progress;
use crate::site::record::free_folder;
use crate::subject::Input;

#[derive(clap::Args)]
pub struct Flags {
    /// A scenario, a TOML game, or an .nfg file for each disturbance [default: the built-in
    /// two-stations]
    #[arg(value_name = "SCENARIO|GAME")]
    files: Vec<PathBuf>,
    /// tracking, robust, mediated, optimistic, pcrm, pcrm-printed, fixed, pi, flow-pi, triggers,
    /// minimax, optimum or file; repeat for more. On a network, file is always added
    #[arg(long = "controller", value_name = "NAME", value_delimiter = ',')]
    controllers: Vec<Entrant>,
    /// What the learners are told [default: the scenario's, or full]
    #[arg(long, value_name = "full|cost-only")]
    feedback: Option<FeedbackMode>,
    /// Where the what-ifs come from [default: the file's, or network]
    #[arg(long, value_name = "network|learned")]
    model: Option<ModelSource>,
    /// For a game: random, periodic, periodic:ROUNDS or adversarial [default: random]
    #[arg(long, value_name = "KIND")]
    disturbances: Option<Disturbances>,
    /// For a game: which RCE mediated agents are advised to play [default: total]
    #[arg(long, value_name = "total|worst|fair")]
    objective: Option<Objective>,
    /// The length of each run [default: the scenario's duration, or 100000 for a game]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    rounds: Option<u64>,
    /// The first seed [default: 0]
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
    /// How many seeds to run, counting up from the first
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u64).range(1..=10_000))]
    seeds: u64,
    /// Write report.html here, and each controller's rounds.csv and summary.json, never over an
    /// earlier run
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Print JSON instead of a table
    #[arg(long)]
    json: bool,
}

pub fn run(mut flags: Flags, environment: &Settings) -> Result<()> {
    flags.feedback = flags.feedback.or(environment.get("feedback")?);
    flags.disturbances = flags.disturbances.or(environment.get("disturbances")?);
    flags.rounds = flags
        .rounds
        .or(environment.get("rounds")?.map(NonZeroU64::get));
    flags.out = flags.out.or(environment.path("out"));
    let first_seed = flags.seed.or(environment.get("seed")?).unwrap_or(0);
    let input = Input::read(&flags.files)?.with_model(flags.model.or(environment.get("model")?))?;
    let subject = input.subject();
    subject.check_disturbances(flags.disturbances)?;
    let mut contenders = flags.controllers;
    let are_named = !contenders.is_empty();
    if !are_named {
        contenders.extend(Contender::defaults(&subject).into_iter().map(Entrant::from));
    }
    for (place, contender) in contenders.iter().enumerate() {
        ensure!(
            !contenders[..place].contains(contender),
            "the controller {contender} is named twice"
        );
    }
    let objective = flags.objective.or(environment.get("objective")?);
    let is_mediated = contenders.contains(&Entrant::Learner(Rule::Mediated));
    subject.check_mediation(is_mediated, objective)?;
    let limit = match &input {
        Input::Game(game, _) if is_mediated || objective.is_some() => {
            Some(Limit::of(game, objective.unwrap_or_default())?)
        }
        _ => None,
    };
    let feedback = flags.feedback.unwrap_or(subject.feedback());
    let file = Entrant::Baseline(Contender::File);
    if contenders == [file] {
        input.announce_readings();
    } else {
        input.announce(feedback);
    }
    let adds_file = matches!(input, Input::Water(_)) && !contenders.contains(&file);
    if adds_file {
        contenders.push(file);
    }
    let rounds = flags.rounds.unwrap_or(subject.rounds());
    let study = Comparison {
        input,
        feedback,
        disturbances: flags.disturbances.unwrap_or_default(),
        objective: objective.unwrap_or_default(),
        rounds,
        progress: Progress::new(
            "studying",
            rounds.saturating_mul(flags.seeds * contenders.len() as u64),
        ),
    };
    let names: Vec<String> = contenders.iter().map(Entrant::to_string).collect();
    let folder = flags
        .out
        .map(|out| free_folder(&out, &names.iter().map(String::as_str).collect::<Vec<_>>()))
        .transpose()?;
    let seeds: Vec<u64> = (0..flags.seeds)
        .map(|n| first_seed.wrapping_add(n))
        .collect();
    let results = study.compare(&contenders, &seeds, folder.as_deref())?;
    drop(study);
    let note = limit.as_ref().map(Limit::to_string);
    if flags.json {
        let mut json = results.json()?;
        // A program that names its controllers gets one result for each, and no more.
        if are_named && adds_file {
            json["rival"] = json["results"].as_array_mut().and_then(Vec::pop).into();
        }
        if let Some(limit) = &limit {
            json["solution"] = serde_json::to_value(limit)?;
        }
        print_json(&json)
    } else {
        print(
            results.text()
                + &note
                    .as_ref()
                    .map_or(String::new(), |note| format!("\n{note}\n")),
        )
    }?;
    if let Some(folder) = folder {
        crate::desk::report::write_noted(&folder, &results, note.as_deref())?;
        tracing::info!("the records and report.html are in {}", folder.display());
    }
    Ok(())
}
