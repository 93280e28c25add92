//! A twin that is wrong on purpose, fed by noisy sensors, as the bridge feeds it.

use std::sync::Arc;

use anyhow::Result;
use isobar_agent::Controller;
use isobar_hydraulics::{Metres, Network};
use isobar_plant::alarm::Kind;
use isobar_plant::bridge::Mirror;
use isobar_plant::guard::Command;
use isobar_plant::process::Choice;
use isobar_plant::record::Heading;
use isobar_plant::scenario::{BUILT_IN_NETWORK, Scenario};
use isobar_plant::study::{learners, play};
use isobar_plant::water::{Equipment, Reading, Simulator, Zone, ZoneOptions};
use isobar_scenario::file::ModelSource;
use isobar_wire::{Cost, Feedback, Round};
use rand::{Rng, SeedableRng};

struct Field {
    truth: Simulator,
    mirror: Option<Mirror>,
    rng: rand_pcg::Pcg64Mcg,
    errors: std::sync::mpsc::Sender<f64>,
}

impl Equipment for Field {
    fn read(&mut self, round: Round) -> Result<Reading> {
        let mut reading = self.truth.read(round)?;
        self.errors.send(reading.values.pressures[0].0 - 25.0)?;
        reading.values.pressures[0].0 +=
            0.2 * self.rng.sample::<f64, _>(rand_distr::StandardNormal);
        // The speed read back is 1% low, as a motor's slip makes it.
        reading
            .values
            .pumps
            .iter_mut()
            .for_each(|duty| duty.speed.0 *= 0.99);
        let Reading {
            time_s,
            clock_s,
            values,
            ..
        } = &mut reading;
        reading.conditions = self
            .mirror
            .as_mut()
            .map(|mirror| mirror.follow(*time_s, *clock_s, values, None))
            .transpose()?;
        Ok(reading)
    }

    fn write(&mut self, commands: &[Command]) -> Result<()> {
        self.truth.write(commands)
    }

    fn pressure_map(&self) -> Option<Vec<Metres>> {
        None
    }
}

/// The network with its roughness, demand and pump head multiplied.
fn wrong(roughness: f64, demand: f64, head: f64) -> Network {
    let line = |line: &str| {
        let words: Vec<&str> = line.split_whitespace().collect();
        match words[..] {
            [pipe, _, _, _, _, "120"] => {
                format!("{pipe} {} {}", words[1..5].join(" "), 120.0 * roughness)
            }
            [curve @ ("big" | "small"), flow, lift] => {
                format!("{curve} {flow} {}", lift.parse::<f64>().unwrap() * head)
            }
            ["Units", _] => format!("{line}\nDemand Multiplier {demand}"),
            _ => line.to_owned(),
        }
    };
    Network::parse(
        "wrong.inp",
        &BUILT_IN_NETWORK
            .lines()
            .map(line)
            .collect::<Vec<_>>()
            .join("\n"),
    )
    .unwrap()
}

/// A day: the share of rounds with the true pressure within 2 m, and with the learned model and an
/// alarm.
fn day(model: Option<Network>) -> (f64, f64) {
    let truth = Arc::new(Scenario::built_in().unwrap());
    let site = Arc::new(Scenario {
        network: model.map(Arc::new),
        ..(*truth).clone()
    });
    let ((errors, heard), mirror) = (std::sync::mpsc::channel(), Mirror::new(&site).ok());
    let field = Field {
        truth: Simulator::new(&truth, 0, Some(truth.initial_speeds())).unwrap(),
        mirror,
        rng: SeedableRng::seed_from_u64(0),
        errors,
    };
    let zone = Zone::new(&site, Box::new(field), ZoneOptions::default()).unwrap();
    let (mut agents, mut distrusted) = (learners(&zone, Controller::Tracking, 0), 0);
    let choose = |zone: &mut Zone, costs: &[Cost], choices: &mut [Choice]| {
        distrusted += u32::from(
            costs[0].feedback == Feedback::Full
                && zone.estimator().source() == Some(ModelSource::Learned)
                && zone
                    .reading
                    .alarms
                    .iter()
                    .any(|alarm| alarm.kind == Kind::Model),
        );
        agents(zone, costs, choices)
    };
    play(zone, Heading::default(), 8640, None, choose).unwrap();
    (
        heard.iter().filter(|error| error.abs() <= 2.0).count() as f64 / 86.4,
        f64::from(distrusted) / 86.4,
    )
}

#[test]
fn a_twin_that_is_off_in_any_direction_still_holds_pressure() {
    for signs in 0..8 {
        let off = |bit: u8, share: f64| {
            if signs >> bit & 1 == 1 {
                1.0 + share
            } else {
                1.0 - share
            }
        };
        let (within, distrusted) = day(Some(wrong(off(0, 0.2), off(1, 0.15), off(2, 0.05))));
        println!("signs {signs:03b}: {within:.1}% within 2 m, {distrusted:.1}% distrusted");
        assert!(within >= 97.0, "{signs:03b}: {within}");
    }
}

#[test]
fn with_no_twin_the_incurred_cost_holds_pressure() {
    let (within, _) = day(None);
    println!("no twin: {within:.1}% within 2 m");
    assert!(within >= 90.0, "{within}");
}

#[test]
fn a_twin_that_is_far_off_gives_way_to_the_learned_model_with_an_alarm() {
    let (within, distrusted) = day(Some(wrong(1.0, 1.0, 1.8)));
    assert!(distrusted > 99.0 && within >= 98.0, "{within} {distrusted}");
}
