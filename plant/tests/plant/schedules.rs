//! The protocol's cores in virtual time, over a network that loses, delays, repeats and reorders.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use isobar_agent::Agent;
use isobar_agent::checkpoint::Checkpoint;
use isobar_plant::alarm::Kind;
use isobar_plant::game::{Disturbances, Match};
use isobar_plant::process::{Choice, FeedbackMode, Process};
use isobar_plant::record::{Heading, Recorder};
use isobar_plant::round::{Collector, Counts, Step};
use isobar_plant::scenario::Scenario;
use isobar_plant::subject::Subject;
use isobar_plant::water::Zone;
use isobar_wire::{Action, Cost, Message, Presence, Round};
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;

use crate::sites::{self, Moment};
use crate::subject;

const DEADLINE: Duration = Duration::from_secs(2);

#[derive(Clone, Copy, Default)]
struct Weather {
    loss: f64,
    repeat: f64,
    /// The chance of a delay of up to three deadlines.
    delay: f64,
    /// The chance in each round that an agent is killed and started again.
    restart: f64,
}

#[derive(Clone)]
enum Packet {
    Cost(usize, Vec<u8>),
    Action(usize, Vec<u8>),
    Presence(usize, Vec<u8>),
}

/// An agent's process, and every cost that its state has learned from.
#[derive(Clone)]
struct Host {
    agent: Agent,
    learned: BTreeSet<(u64, Round)>,
}

struct World {
    rng: Pcg64Mcg,
    weather: Weather,
    now: Duration,
    queue: BTreeMap<(Duration, u64), Packet>,
    hosts: Vec<Host>,
    checkpoints: Vec<Host>,
    instances: Vec<u64>,
    /// Each action that an agent ever gave, with the run and round that it was for.
    given: BTreeSet<(usize, u64, Round, u16)>,
}

impl World {
    fn new(seed: u64, players: &[String], weather: Weather) -> Self {
        let hosts: Vec<Host> = players
            .iter()
            .map(|id| Host {
                agent: Agent::new(id, None, seed),
                learned: BTreeSet::new(),
            })
            .collect();
        let (rng, instances) = (Pcg64Mcg::seed_from_u64(seed), vec![0; players.len()]);
        Self {
            rng,
            weather,
            now: Duration::ZERO,
            queue: BTreeMap::new(),
            checkpoints: hosts.clone(),
            hosts,
            instances,
            given: BTreeSet::new(),
        }
    }

    fn send(&mut self, packet: Packet) {
        for _ in 0..=u8::from(self.rng.random_bool(self.weather.repeat)) {
            let longest = if self.rng.random_bool(self.weather.delay) {
                3 * DEADLINE
            } else {
                Duration::from_millis(20)
            };
            if !self.rng.random_bool(self.weather.loss) {
                self.queue.insert(
                    (
                        self.now + longest.mul_f64(self.rng.random()),
                        self.rng.random(),
                    ),
                    packet.clone(),
                );
            }
        }
    }

    fn restart(&mut self, player: usize) {
        self.send(Packet::Presence(
            player,
            Presence {
                instance: self.instances[player],
                online: false,
            }
            .encode(),
        ));
        let Host { agent, learned } = self.checkpoints[player].clone();
        let bytes = Checkpoint {
            site: String::new(),
            id: String::new(),
            agent,
        }
        .encode();
        self.hosts[player] = Host {
            agent: Checkpoint::decode(&bytes).unwrap().agent,
            learned,
        };
        self.instances[player] = self.rng.random();
        self.hosts[player]
            .agent
            .set_instance(self.instances[player]);
        self.send(Packet::Presence(
            player,
            Presence {
                instance: self.instances[player],
                online: true,
            }
            .encode(),
        ));
    }

    fn hear(&mut self, player: usize, bytes: &[u8]) {
        let (cost, host) = (Cost::decode(bytes).unwrap(), &mut self.hosts[player]);
        let before = host.agent.learned();
        let Some(answer) = host.agent.handle(&cost).cloned() else {
            return;
        };
        assert!(
            host.agent.learned() == before || host.learned.insert((cost.run, cost.round)),
            "a cost was learned twice"
        );
        if self.rng.random_bool(0.3) {
            self.checkpoints[player] = host.clone();
        }
        self.given
            .insert((player, cost.run, cost.round, answer.action));
        self.send(Packet::Action(player, answer.encode()));
    }

    /// One round, as `run::Rounds` plays it.
    fn round(
        &mut self,
        process: &mut dyn Process,
        collector: &mut Collector,
        round: Round,
    ) -> Vec<Choice> {
        let mut costs = vec![Cost::default(); self.hosts.len()];
        process.measure(round).unwrap();
        process.price(&mut costs);
        collector.open(round, &mut costs, self.now);
        for player in 0..costs.len() {
            if self.rng.random_bool(self.weather.restart) {
                self.restart(player);
            }
        }
        let (began, mut step) = (self.now, Step::Resend);
        loop {
            match step {
                Step::Done => break,
                Step::Resend => collector
                    .unanswered()
                    .for_each(|player| self.send(Packet::Cost(player, costs[player].encode()))),
                Step::Wait(until) => {
                    match self
                        .queue
                        .first_entry()
                        .filter(|next| next.key().0 < until)
                        .map(|next| next.remove_entry())
                    {
                        None => self.now = until,
                        Some(((due, _), packet)) => {
                            self.now = self.now.max(due);
                            match packet {
                                Packet::Cost(player, bytes) => self.hear(player, &bytes),
                                Packet::Action(player, bytes) => {
                                    collector.handle_action(player, &bytes, false)
                                }
                                Packet::Presence(player, bytes) => {
                                    collector.handle_presence(player, &bytes);
                                }
                            }
                        }
                    }
                }
            }
            assert!(self.now <= began + DEADLINE, "the round stalled");
            step = collector.poll(self.now);
        }
        let choices = collector.close(false);
        for (player, choice) in choices.iter().enumerate() {
            if let Choice::Act(action) = *choice {
                assert!(
                    self.given
                        .contains(&(player, costs[player].run, round, action)),
                    "an action came from another round"
                );
            }
        }
        process.apply(&choices).unwrap();
        choices
    }
}

#[test]
fn no_schedule_misplaces_an_action_teaches_a_cost_twice_or_stalls() {
    let Subject::Game(game, _) = subject("games/shapley.toml") else {
        panic!()
    };
    let mut seen = [0; 5];
    for seed in 0..1500 {
        let start = || Match::new(&game, FeedbackMode::Full, Disturbances::Random, seed).unwrap();
        let mut world = World::new(seed, &start().players(), Weather::default());
        let mut chance = |most: f64| world.rng.random::<f64>() * most;
        world.weather = Weather {
            loss: chance(0.6),
            repeat: chance(0.5),
            delay: chance(0.5),
            restart: chance(0.1),
        };
        // The plant is restarted twice, with messages in flight.
        for run in 1..=3 {
            let (mut process, mut collector) = (start(), Collector::new(run, 2, DEADLINE));
            let rounds = world.rng.random_range(1..40);
            (0..rounds)
                .for_each(|round| drop(world.round(&mut process, &mut collector, Round(round))));
            let Counts {
                late,
                repeated,
                stale,
                missed,
                rival,
                ..
            } = collector.counts();
            seen.iter_mut()
                .zip([late, repeated, stale, missed, rival])
                .for_each(|(seen, count)| *seen += count);
            if run == 3 {
                // Once the weather clears and the stragglers are in, both agents are obeyed again.
                world.weather = Weather::default();
                world.now += 3 * DEADLINE;
                let calm: Vec<_> = (rounds..rounds + 10)
                    .map(|round| world.round(&mut process, &mut collector, Round(round)))
                    .collect();
                assert!(
                    calm[5..]
                        .iter()
                        .flatten()
                        .all(|choice| matches!(choice, Choice::Act(_))),
                    "seed {seed}: {calm:?}"
                );
            }
        }
    }
    assert!(seen.iter().all(|&count| count > 100), "{seen:?}");
}

#[test]
fn pressure_is_held_with_a_tenth_of_the_messages_lost() {
    let mut zone = Zone::simulated(
        &Arc::new(Scenario::built_in().unwrap()),
        0,
        FeedbackMode::Full,
    )
    .unwrap();
    let mut world = World::new(
        0,
        &zone.players(),
        Weather {
            loss: 0.1,
            ..Weather::default()
        },
    );
    let (mut collector, mut recorder) = (
        Collector::new(1, 2, DEADLINE),
        Recorder::new(Heading::default(), zone.state(), None).unwrap(),
    );
    for round in (0..8640).map(Round) {
        world.round(&mut zone, &mut collector, round);
        recorder.round(zone.state(), None);
    }
    let within = recorder
        .finish(zone.state(), true)
        .0
        .summary
        .figures
        .unwrap()
        .within_2m_pct;
    assert!(
        within >= 97.0 && collector.counts().missed > 0,
        "{within} {:?}",
        collector.counts()
    );
}

/// A seeded site: either model, a sensor of any timing, noisy meters, slow drives, perhaps a fault.
fn any_site(rng: &mut Pcg64Mcg) -> (String, bool) {
    let mut pick = |choices: &[u32]| choices[rng.random_range(0..choices.len())];
    let timing = format!(
        "period_s = {}, delay_s = {}, lag_s = {}, noise_m = 0.{}, declared = {}",
        pick(&[0, 0, 30, 60, 300, 900, 3600]),
        pick(&[0, 0, 20, 60, 300]),
        pick(&[0, 0, 30, 60, 200]),
        pick(&[0, 1, 3]),
        pick(&[0, 1]) == 1,
    );
    let mut text = sites::two_stations(&sites::hill(&timing));
    text += ["", sites::LEARNED][pick(&[0, 1]) as usize];
    text += &sites::each_pump(&format!(
        "[[drive]], pump = '@', ramp_s = {}",
        pick(&[0, 60, 300])
    ));
    let meter = format!(
        "noise_pct = {}, lag_s = {}",
        pick(&[0, 1, 2]),
        pick(&[0, 0, 20])
    );
    text += &sites::each_pump(&format!("[[sensor]], pump = '@', {meter}"));
    let fault = ["", "", "stuck", "dropout"][pick(&[0, 1, 2, 3]) as usize];
    if !fault.is_empty() {
        let start_s = pick(&[600, 3000, 5000]);
        let span = format!(
            "start = {start_s}, end = {}",
            start_s + pick(&[60, 900, 3600])
        );
        text += &sites::event(&format!("kind = '{fault}', node = 'Hill', {span}"));
    }
    (text, fault.is_empty())
}

#[test]
fn no_sensor_timing_takes_pressure_past_a_hard_limit_in_silence() {
    let mut alarmed = 0;
    for seed in 0..crate::schedule_count(120) {
        let mut rng = Pcg64Mcg::seed_from_u64(seed);
        let (text, is_sound) = any_site(&mut rng);
        // Through the morning's rise, or the evening's fall, from a speed that suits the hour.
        let (hour, speed) = [(4, "0.77"), (19, "0.94")][seed as usize % 2];
        let spec = sites::spec_from(hour, &text.replace("0.78", speed));
        let mut zone = sites::zone(&spec, seed);
        let weather = Weather {
            loss: 0.1 * rng.random::<f64>(),
            delay: 0.02,
            ..Weather::default()
        };
        let mut world = World::new(seed, &zone.players(), weather);
        let (mut collector, mut has_spoken) = (Collector::new(1, 2, DEADLINE), false);
        for round in (0..3 * sites::HOUR as u64).map(Round) {
            world.round(&mut zone, &mut collector, round);
            let moment = Moment::of(&zone, Default::default());
            let is_explained = !moment.alarms.is_empty() && !is_sound;
            has_spoken |= !moment.alarms.is_empty();
            assert!(
                moment.is_inside_limits() || is_explained,
                "seed {seed}, round {round}: {moment:?}\n{text}"
            );
        }
        alarmed += u32::from(has_spoken);
    }
    assert!(alarmed > 30, "{alarmed}");
}

fn open(collector: &mut Collector, round: u64) {
    collector.open(
        Round(round),
        &mut vec![
            Cost {
                allowed: vec![1, 2],
                ..Cost::default()
            };
            collector.seats().len()
        ],
        Duration::ZERO,
    );
}

fn action(run: u64, round: u64, instance: u64, action: u16) -> Vec<u8> {
    Action {
        run,
        round: Round(round),
        instance,
        action,
        ..Action::default()
    }
    .encode()
}

#[test]
fn each_kind_of_bad_action_is_counted_and_ignored() {
    let mut collector = Collector::new(7, 2, DEADLINE);
    open(&mut collector, 5);
    collector.handle_action(0, &action(7, 5, 1, 2), true);
    for bytes in [
        action(7, 4, 1, 2),
        action(6, 5, 1, 2),
        action(7, 6, 1, 2),
        b"2".to_vec(),
        action(7, 5, 1, 3),
        action(7, 5, 1, 1),
        action(7, 5, 1, 2),
        action(7, 5, 9, 2),
    ] {
        collector.handle_action(0, &bytes, false);
    }
    assert!(
        matches!(collector.poll(Duration::ZERO), Step::Wait(_))
            && collector.poll(DEADLINE) == Step::Done
    );
    assert_eq!(
        collector.close(false),
        [
            Choice::Act(1),
            Choice::Silent {
                rounds: 1,
                broker_lost: false
            }
        ]
    );
    let expected = Counts {
        accepted: 1,
        missed: 1,
        late: 1,
        repeated: 1,
        stale: 2,
        retained: 1,
        malformed: 1,
        out_of_range: 1,
        rival: 1,
    };
    assert_eq!(collector.counts(), expected);
}

#[test]
fn of_two_agents_for_one_pump_the_first_keeps_its_seat() {
    let mut collector = Collector::new(7, 1, DEADLINE);
    for round in 0..30 {
        open(&mut collector, round);
        // The second is quicker, and asks for something else.
        for (instance, asked) in [(2, 2), (1, 1)].into_iter().skip(usize::from(round == 0)) {
            collector.handle_action(0, &action(7, round, instance, asked), false);
        }
        assert_eq!(collector.close(false), [Choice::Act(1)]);
    }
    let mut alarms = Vec::new();
    collector.alarms(&["west".to_owned()], &mut alarms);
    assert!(alarms.iter().any(|alarm| alarm.kind == Kind::SecondAgent));
}
