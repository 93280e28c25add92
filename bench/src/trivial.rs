//! The real round loop, timed from inside.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Result;
use isobar_plant::monitor::Monitor;
use isobar_plant::process::{Choice, FeedbackMode, Process, State};
use isobar_plant::record::{Heading, Recorder};
use isobar_plant::round::Counts;
use isobar_plant::run::{Operator, Options, Rounds};
use isobar_plant::scenario::Scenario;
use isobar_plant::water::Zone;
use isobar_wire::{Connection, Cost, Feedback, Round, Site};
use serde_json::{Value, json};

/// Two actions each, of which the better changes every ten rounds.
struct Trivial {
    applied: Vec<u16>,
    better: u16,
    starts: Vec<Instant>,
}

impl Process for Trivial {
    fn players(&self) -> Vec<String> {
        (0..self.applied.len())
            .map(|agent| format!("p{agent}"))
            .collect()
    }

    fn measure(&mut self, round: Round) -> Result<()> {
        self.better = (round.0 / 10 % 2) as u16;
        self.starts.push(Instant::now());
        Ok(())
    }

    fn price(&mut self, costs: &mut [Cost]) {
        let price = |action: u16| f64::from(action ^ self.better);
        for (cost, &applied) in costs.iter_mut().zip(&self.applied) {
            let (what_ifs, allowed) = (vec![(1 - applied, price(1 - applied))], vec![0, 1]);
            *cost = Cost {
                actions: 2,
                ordered: true,
                applied,
                feedback: Feedback::Full,
                cost: price(applied),
                what_ifs,
                allowed,
                ..Cost::default()
            };
        }
    }

    fn apply(&mut self, choices: &[Choice]) -> Result<()> {
        for (applied, choice) in self.applied.iter_mut().zip(choices) {
            *applied = if let Choice::Act(action) = choice {
                *action
            } else {
                *applied
            };
        }
        Ok(())
    }

    fn state(&self) -> State<'_> {
        State::Opaque
    }
}

async fn play(
    port: u16,
    process: &mut dyn Process,
    rounds: u64,
    monitored: bool,
) -> Result<(Counts, Duration)> {
    let site: Site = "bench".parse()?;
    let connection = Connection {
        broker: format!("127.0.0.1:{port}").parse()?,
        tls: None,
        username: None,
        password: None,
    };
    let (patience, deadline) = (Some(Duration::from_secs(30)), Duration::from_secs(1));
    let options = Options {
        site: site.clone(),
        connection,
        patience,
        rounds: Some(rounds),
        period: Duration::ZERO,
        deadline,
        join: patience,
    };
    let page = Some("127.0.0.1:0".parse()?);
    let mut monitor = monitored
        .then(|| Monitor::new(&site, process.state(), "sim", Duration::ZERO, page))
        .transpose()?;
    let mut recorder = Recorder::new(Heading::default(), process.state(), None)?;
    let mut plant = Rounds::connect(options, process.players()).await?;
    let began = Instant::now();
    plant
        .play(
            process,
            &mut Operator::default(),
            &mut recorder,
            monitor.as_mut(),
        )
        .await?;
    let result = (plant.counts(), began.elapsed());
    plant.close().await;
    Ok(result)
}

pub async fn run(port: u16, agents: usize, rounds: u64) -> Result<Value> {
    let mut process = Trivial {
        applied: vec![0; agents],
        better: 0,
        starts: Vec::new(),
    };
    let (counts, _) = play(port, &mut process, rounds + 2, true).await?;
    // The first round includes the wait for the agents.
    let mut result = crate::timing(
        process.starts[1..]
            .windows(2)
            .map(|pair| pair[1] - pair[0])
            .collect(),
    )?;
    result["missed"] = json!(counts.missed);
    Ok(result)
}

pub async fn monitored(port: u16, rounds: u64, monitored: bool) -> Result<Value> {
    let mut zone = Zone::simulated(&Arc::new(Scenario::built_in()?), 0, FeedbackMode::Full)?;
    let (_, elapsed) = play(port, &mut zone, rounds, monitored).await?;
    Ok(json!({ "rate": rounds as f64 / elapsed.as_secs_f64() }))
}
