//! The parts of the benchmarks that must run in Rust. `bench/run` starts them, and each prints
//! JSON.

mod ping_pong;
mod trivial;

use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use clap::Parser;
use isobar_agent::Controller;
use isobar_control::zone::{Zone, ZoneOptions};
use isobar_equilibrium::{Game, Player};
use isobar_plant::init::{Overrides, propose};
use isobar_plant::process::{Choice, Process};
use isobar_plant::study::{Contender, Study, learners};
use isobar_plant::subject::Subject;
use isobar_scenario::ZoneSpec;
use isobar_wire::{Cost, Round, Site};
use rand::{Rng, SeedableRng};
use serde_json::{Value, json};

#[derive(Parser)]
enum Job {
    /// Our round loop, with a process that costs nothing, for agents p0, p1, ...
    Trivial {
        port: u16,
        agents: usize,
        rounds: u64,
    },
    /// The plant's side of a bare rumqttc ping-pong
    Ping {
        port: u16,
        agents: usize,
        rounds: u64,
    },
    /// The agent's side of it
    Pong { port: u16, id: String },
    /// A scenario over a broker, with monitoring and the page on or off
    Monitored { port: u16, rounds: u64, monitor: u8 },
    /// Prints a network's scenario with variable speeds and no plan
    Propose { network: PathBuf, noise: f64 },
    /// A scenario's rounds in one process
    Rounds { spec: PathBuf, rounds: u64 },
    /// `robust` on a random 10×10 game
    Learn { seed: u64, rounds: u64 },
}

/// The rate and the percentiles of some rounds.
fn timing(mut times: Vec<Duration>) -> Result<Value> {
    ensure!(!times.is_empty(), "no round was timed");
    times.sort_unstable();
    let at = |share: f64| times[((times.len() - 1) as f64 * share) as usize].as_secs_f64() * 1000.0;
    let rate = times.len() as f64 / times.iter().sum::<Duration>().as_secs_f64();
    Ok(json!({ "rate": rate, "p50_ms": at(0.5), "p99_ms": at(0.99), "max_ms": at(1.0) }))
}

fn time_rounds(spec: &ZoneSpec, rounds: u64) -> Result<Value> {
    let speeds = Some(spec.initial_speeds());
    let mut zone = Zone::on_simulator(spec, 0, speeds, ZoneOptions::default())?;
    let mut each = Vec::new();
    let mut agents = learners(&zone, Controller::Tracking, 0);
    let mut costs = vec![Cost::default(); zone.players().len()];
    let (mut choices, mut times) = (vec![Choice::Act(0); costs.len()], Vec::new());
    for round in (0..rounds).map(Round) {
        let (began, before) = (Instant::now(), zone.model.what_ifs);
        zone.measure(round)?;
        zone.price(&mut costs);
        costs.iter_mut().for_each(|cost| cost.round = round);
        agents(&mut zone, &costs, &mut choices)?;
        zone.apply(&choices)?;
        times.push(began.elapsed());
        let (asked, failed) = zone.model.what_ifs;
        each.push((
            asked - before.0,
            failed - before.1,
            zone.reading.values.converged,
        ));
    }
    let mut result = timing(times.clone())?;
    result["engine_ms"] = json!(zone.engine_time().as_secs_f64() * 1000.0 / rounds as f64);
    result["what_ifs"] = json!(zone.model.what_ifs.0 as f64 / rounds as f64);
    let status = std::fs::read_to_string("/proc/self/status")?;
    let peak = status
        .split("VmHWM:")
        .nth(1)
        .and_then(|rest| rest.split_whitespace().next()?.parse::<u64>().ok());
    result["peak_kb"] = json!(peak);
    result["last_costs"] = json!(zone.costs);
    // This comes after the peak of memory was read, since it is large.
    let rounds = each.iter().zip(times);
    result["each"] = rounds
        .map(|((what_ifs, failed, converged), time)| {
            let ms = time.as_secs_f64() * 1000.0;
            json!({ "ms": ms, "what_ifs": what_ifs, "failed": failed, "converged": converged })
        })
        .collect();
    Ok(result)
}

fn learn(seed: u64, rounds: u64) -> Result<Value> {
    let mut rng = rand_pcg::Pcg64Mcg::seed_from_u64(seed);
    let player = |name: &str| Player {
        name: name.to_owned(),
        actions: (0..10).map(|action| action.to_string()).collect(),
    };
    // Zero-sum, so that there is no pure equilibrium to rest at.
    let costs: Vec<f64> = (0..100)
        .flat_map(|_| {
            [1.0, -1.0].map({
                let cost: f64 = rng.random();
                move |sign| sign * cost
            })
        })
        .collect();
    let game = Game::new(
        "random".to_owned(),
        vec![player("row"), player("column")],
        vec!["none".to_owned()],
        costs.clone(),
    )?;
    let study = Study {
        rounds,
        ..Study::of(Subject::Game(Arc::new(game), Site::default()))
    };
    let began = Instant::now();
    let outcome = study.run(Contender::Learner(Controller::Robust), seed, None)?;
    Ok(
        json!({ "rate": rounds as f64 / began.elapsed().as_secs_f64(), "regret": outcome.summary.regret, "costs": costs }),
    )
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<()> {
    // Our round loop is spawned, as `plant` does it.
    let result = match Job::parse() {
        Job::Trivial {
            port,
            agents,
            rounds,
        } => tokio::spawn(trivial::run(port, agents, rounds)).await??,
        Job::Ping {
            port,
            agents,
            rounds,
        } => timing(ping_pong::ping(port, agents, rounds).await?)?,
        Job::Pong { port, id } => return ping_pong::pong(port, &id).await,
        Job::Monitored {
            port,
            rounds,
            monitor,
        } => tokio::spawn(trivial::monitored(port, rounds, monitor > 0)).await??,
        Job::Propose { network, noise } => {
            let overrides = Overrides {
                noise: Some(noise),
                ..Overrides::default()
            };
            json!(propose(&network, &overrides)?)
        }
        Job::Rounds { spec, rounds } => time_rounds(&ZoneSpec::read(&spec)?, rounds)?,
        Job::Learn { seed, rounds } => learn(seed, rounds)?,
    };
    println!("{result}");
    Ok(())
}
